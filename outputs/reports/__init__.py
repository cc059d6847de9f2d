"""A result in words and figures: tables for the terminal, and the HTML report."""

"""Where results come from and go to: their provenance, their inputs and their outputs' places."""

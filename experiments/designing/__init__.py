"""Choosing a scenario's free keys so as to minimise its error."""

from experiments.designing.designer import Design, Performance, design

__all__ = ["Design", "Performance", "design"]

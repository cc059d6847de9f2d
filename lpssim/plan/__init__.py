"""From a scenario to a `Plan`: all that a worker needs, checked and with no file left to read."""

from lpssim.plan.preparation import Plan, prepare, warnings_for

__all__ = ["Plan", "prepare", "warnings_for"]

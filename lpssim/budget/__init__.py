"""The error budget: each fault's error, propagated linearly along the faultless flight.

`linear_cycle` says how an error of a fix enters the state. Each fault has a function that turns it
into such errors, which `sources` finds. `propagation` adds them up over the run, or over each of a
long run's `stretches`. `limits` says where all this stops holding.
"""

from lpssim.budget.limits import makes_gaps, needs_cosimulation, not_covered, parts_left_out
from lpssim.budget.propagation import Error
from lpssim.budget.totals import FlightBudget, even_epochs, flights_of, spread

__all__ = [
    "Error",
    "FlightBudget",
    "even_epochs",
    "flights_of",
    "makes_gaps",
    "needs_cosimulation",
    "not_covered",
    "parts_left_out",
    "spread",
]

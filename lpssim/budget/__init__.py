"""The error budget: each fault's error, propagated linearly along the faultless flight.

`nominal_flight` is that flight, and `linear_cycle` says how an error of a fix enters the state. A
function in one of the `*_source` modules, or in `products`, turns each fault into such errors.
`propagation` adds them up over the run, and `limits` says where all this stops holding.
"""

from lpssim.budget.limits import makes_gaps, needs_cosimulation, not_covered, parts_left_out
from lpssim.budget.propagation import Error
from lpssim.budget.totals import Budget, even_epochs, flights_of, spread

__all__ = [
    "Budget",
    "Error",
    "even_epochs",
    "flights_of",
    "makes_gaps",
    "needs_cosimulation",
    "not_covered",
    "parts_left_out",
    "spread",
]

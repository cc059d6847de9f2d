"""A long run in stretches, of which the linear model holds one at a time.

A fault's error has the covariance Q(G) = Σ_kl G_k C_kl G_lᵀ, for its response G to draws of the
covariance C. Each stretch s sees that response through a window w_s. The windows overlap, and their
squares add up to one. So for draws that forget within an overlap,

    Q(G) = Σ_s Q(w_s G)

A sharp cut would not do, for it would leave uncancelled what successive cycles cancel. This is how
Welch (1967) cuts a record to find its spectrum.

Draws that last longer are slow. For them G is also gathered on *knots*, as g, and the sum gets what
it has missed between the stretches:

    Q(g) − Σ_s Q(w_s g)
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array as Sparse

from lpssim.arrays import Array
from lpssim.core.splines import CATMULL_ROM_WIDTH, catmull_rom
from lpssim.instrument.description import FIRST_EPOCH
from lpssim.plan import Plan

#: The epochs from one knot to the next. A window is zero for as long at the edge of its stretch.
_KNOT_SPACING = 256
#: The epochs in which one window falls and the next rises, and those from one stretch to the next.
OVERLAP, _STRIDE = 16 * _KNOT_SPACING, 48 * _KNOT_SPACING
#: The cycles that are in both of two successive stretches.
_SHARED = OVERLAP + 2 * _KNOT_SPACING
#: A run of up to so many cycles takes no more memory whole than a longer one does in stretches.
_LONGEST_WHOLE = 32_768


def _rising(part: Array) -> Array:
    """Return a smooth rise from 0 to 1, whose square and that of its mirror image add up to one."""
    part = np.clip(part, 0.0, 1.0)
    return np.sin(np.pi / 2 * part**2 * (3 - 2 * part))


class Stretch(NamedTuple):
    """The cycles from the epoch `first` to the epoch `last`, in a run that ends at `end`."""

    first: int
    last: int
    end: int

    @property
    def cycles(self) -> int:
        return self.last - self.first

    @property
    def is_whole(self) -> bool:
        return self.cycles == self.end

    @property
    def epochs(self) -> Array:
        """The epochs whose draws its cycles meet."""
        return np.arange(self.first + FIRST_EPOCH, self.last + 1)

    @property
    def knots(self) -> Array:
        """The epochs of the knots around those. Like them, they begin one step before `first`."""
        first, last = self.first // _KNOT_SPACING, self.last // _KNOT_SPACING
        return _KNOT_SPACING * np.arange(first - 1, last + CATMULL_ROM_WIDTH - 1)

    @property
    def whole(self) -> "Stretch":
        """The run that it is a part of."""
        return Stretch(0, self.end, self.end)

    @property
    def own_knots(self) -> slice:
        """Where its knots are among those of the whole run."""
        start = self.first // _KNOT_SPACING
        return slice(start, start + len(self.knots))

    def window(self, epochs: Array, until: int) -> Array:
        """Return its w at some epochs, for the error at the epoch `until`.

        That epoch never lies in an overlap. The response changes fastest just before it, where the
        knots would be too coarse for a window.
        """
        window = np.ones(len(epochs))
        if self.first:
            window *= _rising((epochs - self.first - _KNOT_SPACING) / OVERLAP)
            window *= until > self.first + _SHARED
        if self.last < until:
            window *= _rising((self.last - _KNOT_SPACING - epochs) / OVERLAP)
        return window

    def from_knots(self) -> Sparse:
        """Return the matrix (epoch, knot) of a Catmull-Rom spline through the whole run's knots.

        Straight lines would misjudge each stretch's part by 0.1 %, and those parts can be far
        larger than their sum.
        """
        spans = np.maximum(self.epochs, self.first) // _KNOT_SPACING
        fractions: Any = self.epochs / _KNOT_SPACING - spans
        weights = np.transpose(catmull_rom(fractions)[0])
        columns = spans[:, None] + np.arange(CATMULL_ROM_WIDTH)
        starts = CATMULL_ROM_WIDTH * np.arange(len(spans) + 1)
        shape = len(spans), len(self.whole.knots)
        return Sparse((weights.ravel(), columns.ravel(), starts), shape=shape)


def in_stretches(end: int) -> list[Stretch]:
    """Return the stretches of a long run that ends at this epoch."""
    firsts = range(0, end - _SHARED, _STRIDE)
    return [Stretch(first, min(first + _STRIDE + _SHARED, end), end) for first in firsts]


def stretches_of(plan: Plan) -> list[Stretch]:
    """Return a plan's stretches. With no altimeter a run must be short anyway, and stays whole."""
    is_cut = plan.epochs > _LONGEST_WHOLE and "altimeter" in plan.instrument.aids
    return in_stretches(plan.epochs) if is_cut else [Stretch(0, plan.epochs, plan.epochs)]

"""The state of the printed navigators, and how they cross a gap in the readings.

In a gap the platform is taken to keep its last acceleration a. The first cycle after a gap of n
epochs measures a + Δ. The gap is then redone as if the acceleration had changed steadily across
it, so that its kth interval had a + k Δ / (n + 1). For a constant jerk j that is exact, except
that the first order's trapezoidal steps leave j T³ / 12 of position in each bridged epoch. The
paper has no gaps. On a shaking platform, `MendedGaps` then corrects the result.
"""

import numpy as np

from lpssim.arrays import Array
from lpssim.core.jit import helper
from lpssim.core.named_state import MATRIX, SCALAR, VECTOR, Record, record
from lpssim.core.vectors import Vec, add, add_scaled, store, sub, vec
from lpssim.instrument.description import Instrument
from lpssim.navigators.gaps.kriging import DifferenceHistory, moved_by

NAVIGATION_STATE = record(
    # The solution at the last tick: X, V, R and Ω.
    position_e=VECTOR,
    velocity_e=VECTOR,
    mat_pe=MATRIX,
    rate_p=VECTOR,
    # For the second order: the tick before, and the step since, which kept apart escapes the
    # rounding of Earth-sized numbers.
    earlier_position_e=VECTOR,
    earlier_mat_pe=MATRIX,
    step_e=VECTOR,
    # R and Ω at the coming tick, unless the cycle finds them: the gimbal's setting, or the gyros'.
    assumed_mat_pe=MATRIX,
    assumed_rate_p=VECTOR,
    # The last interval's acceleration, and its change in the coming one if an IMU tells that.
    acceleration_e=VECTOR,
    forecast_e=VECTOR,
    # The epochs bridged in the present gap, and in all.
    gap_length=SCALAR,
    gaps=SCALAR,
)


def shift(states: Array, position_e: Array, velocity_e: Array, interval: float) -> None:
    """Change each NAVIGATION_STATE's position and velocity (member, 3), and its past to match."""
    step_e = velocity_e * interval
    states["position_e"] += position_e
    states["velocity_e"] += velocity_e
    states["step_e"] += step_e
    states["earlier_position_e"] += position_e - step_e


@helper
def coast(state: Record) -> Vec:
    """Count a bridged epoch, and return the acceleration to assume in it."""
    state.gap_length += 1.0
    state.gaps += 1.0
    acceleration_e = add(vec(state.acceleration_e), vec(state.forecast_e))
    store(state.acceleration_e, acceleration_e)
    return acceleration_e


@helper
def _end_gap(state: Record, acceleration_e: Vec) -> tuple[float, Vec]:
    """Store a measured acceleration. Return the length n of the gap that it ends, or 0, and Δ."""
    assumed_e = add(vec(state.acceleration_e), vec(state.forecast_e))
    length, state.gap_length = state.gap_length, 0.0
    store(state.acceleration_e, acceleration_e)
    return length, sub(acceleration_e, assumed_e)


@helper
def redo_first_order_gap(
    state: Record, acceleration_e: Vec, step_e: Vec, velocity_e: Vec, t: float
) -> tuple[Vec, Vec]:
    """Return a cycle's step plus Δ T² n (2n + 7) / 12, and its velocity plus Δ T n / 2."""
    n, change_e = _end_gap(state, acceleration_e)
    step_e = add_scaled(step_e, t * t * n * (2.0 * n + 7.0) / 12.0, change_e)
    return step_e, add_scaled(velocity_e, t * n / 2.0, change_e)


@helper
def redo_second_order_gap(
    state: Record, acceleration_e: Vec, position_e: Vec, step_e: Vec, t: float
) -> tuple[Vec, Vec]:
    """Return the last position plus Δ T² n (n + 2) / 6, and the step from it plus Δ T² n / 2."""
    n, change_e = _end_gap(state, acceleration_e)
    position_e = add_scaled(position_e, t * t * n * (n + 2.0) / 6.0, change_e)
    return position_e, add_scaled(step_e, t * t * n / 2.0, change_e)


@helper
def redo_referenced_gap(state: Record, acceleration_e: Vec, step_e: Vec, t: float) -> Vec:
    """Return a cycle's step plus (Δ / (n + 1)) T² n (n + 2) / 2.

    A velocity that is told from outside shows all that coasting has missed. So here Δ is the sum
    over the n + 1 intervals, and each gets an equal share.
    """
    n, total_e = _end_gap(state, acceleration_e)
    share = 1.0 / (n + 1.0)
    store(state.acceleration_e, add_scaled(acceleration_e, -n * share, total_e))
    return add_scaled(step_e, share * t * t * n * (n + 2.0) / 2.0, total_e)


class MendedGaps:
    """Replaces the coasted second differences of some NAVIGATION_STATE's path by kriged ones."""

    def __init__(self, instrument: Instrument, states: Array) -> None:
        self._interval, self._order = instrument.interval, instrument.method.order
        self._states, self._history = states, DifferenceHistory(instrument, states["mat_pe"].copy())
        self._step_before_e = states["step_e"].copy()
        self._was_read = np.ones(len(states), bool)
        #: For each open gap, the differences that the member's state holds since its start.
        self._assumed_e: dict[int, Array] = {}

    def before_cycle(self) -> None:
        self._step_before_e[:] = self._states["step_e"]

    def after_cycle(self) -> None:
        """Take the cycle's difference, and correct the members whose gap is due a new estimate."""
        gap_lengths, history = self._states["gap_length"], self._history
        is_known = is_read = gap_lengths == 0
        if self._order == 1:  # a difference takes two of its steps
            is_known, self._was_read = is_read & self._was_read, is_read
        differences_e = self._states["step_e"] - self._step_before_e
        for member in history.remember(differences_e, is_known):
            gap_lengths[member] = 0  # so that the next cycle does not redo it in its own way
            self._mend(member, differences_e[member], bool(is_read[member]))

    def _mend(self, member: int, difference_e: Array, is_read: bool) -> None:
        history, state = self._history, self._states[member : member + 1]
        assumed_e = np.vstack([self._assumed_e.get(member, np.empty((0, 3))), difference_e])
        if history.is_due(member) and (found := history.estimate(member)):
            position_e, step_e = moved_by(found.differences_e - assumed_e)
            shift(state, position_e[None], step_e[None] / self._interval, self._interval)
            assumed_e = found.differences_e
            if not is_read:
                state["acceleration_e"] = assumed_e[-1] / self._interval**2
        self._assumed_e[member] = assumed_e
        if history.is_final(member):
            history.close(member)
            del self._assumed_e[member]

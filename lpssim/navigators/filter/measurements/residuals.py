"""An aid's reading as a measurement, whatever it is a reading of."""

import enum
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.navigators.filter.state import Measurement, StateBlock
from lpssim.navigators.filter.states.launches import TRIGGER, LaunchWindow
from lpssim.navigators.filter.tuning import MANOEUVRE_SD, Tuning

#: Coasting for longer (s) can cost over 10 m, which an aid must then hold.
_LONG_OUTAGE = 5.0


class Motion(enum.Enum):
    """The vectors of a solution, in Earth axes. The turn is the platform's from its mount."""

    POSITION = enum.auto()
    VELOCITY = enum.auto()
    TURN = enum.auto()
    RATE = enum.auto()


class Residual(NamedTuple):
    """An aid's n readings, less what the last solution makes of them.

        value = Σ jacobian[m] × (the true m less the solution's) + Σ jacobian[b] × b + noise

    The sums are over any `Motion` m, and any block b of the state, such as the aid's own errors.
    Each Jacobian is (member, n, size), or is the same for all members.
    """

    value: Array  # (member, n); NaN for a member that has no reading
    jacobian: Mapping[Motion | StateBlock, Array]
    sd: Array | float  # of the noise, (member, n)
    age: Array | float = 0.0  # (member,): how long before the solution's tick it was read, s


class AidMeasurement(Measurement):
    """A residual, once the message after its solution has come.

    A reading that is τ old sees δX − τ δV and δV. X is that of the newest launch, and so is V if
    that message has seen the launch (`is_seen`). If not, the reading's noise would throw that
    unknown velocity by metres a second, so the velocity of the launch before stands in.

    For the first seconds of a gap, the reading counts for the clone from which the solution has
    coasted, and the error of that coasting is more noise. `spans` has the intervals since each
    member's clone, and `unknown` those among them in which its velocity was not measured.
    """

    def __init__(
        self,
        residual: Residual,
        tuning: Tuning,
        window: LaunchWindow,
        is_seen: Array,
        spans: Array,
        unknown: Array,
    ) -> None:
        self._residual, self.size = residual, residual.value.shape[1]
        matrix_of, t = window.state.matrix_of, tuning.interval
        uses_clone = (spans > 0) & (unknown * t < _LONG_OUTAGE)
        since_clone = np.where(uses_clone, (spans + tuning.order - 1) * t, 0.0)
        position = np.where(
            uses_clone[:, None, None],
            matrix_of({window.clone.position_e: 1.0}),
            matrix_of({window.newest.position_e: 1.0}),
        )
        velocity = np.select(
            [uses_clone[:, None, None], is_seen[:, None, None]],
            [matrix_of({window.clone.velocity_e: 1.0}), matrix_of(window.latest_velocity())],
            matrix_of(window.velocity_at(1)),
        )
        #: How each vector follows from the state, (member, 3, state) or (3, state).
        self._from_state = {
            Motion.POSITION: position + (since_clone - residual.age)[:, None, None] * velocity,
            Motion.VELOCITY: velocity,
            Motion.TURN: matrix_of({TRIGGER.turn_e: 1.0}),
            Motion.RATE: matrix_of({TRIGGER.rate_e: 1.0}),
        }
        unseen = t * np.where(uses_clone, unknown, ~is_seen)
        self._coasting_sds = {
            Motion.POSITION: MANOEUVRE_SD * unseen * since_clone / 2,
            Motion.VELOCITY: MANOEUVRE_SD * unseen,
        }

    def write(self, estimate: Array, point: Array, rows: Array, first: int) -> None:
        value, jacobian, sd, _ = self._residual
        own_rows = rows[:, first : first + self.size]
        own_rows[..., -1], sds = value, np.broadcast_to(sd, value.shape)
        for of, derivative in jacobian.items():
            if isinstance(of, Motion):
                own_rows[..., :-1] += derivative @ self._from_state[of]
                if of in self._coasting_sds:
                    gain = np.linalg.norm(derivative, axis=-1)
                    sds = np.hypot(sds, gain * self._coasting_sds[of][:, None])
            elif of.size:
                own_rows[..., of.columns] += derivative
                own_rows[..., -1] -= np.matvec(derivative, estimate[:, of.columns])
        own_rows /= sds[..., None]
        own_rows[np.isnan(value)] = 0.0

"""How the printed navigators cross a gap on a shaking platform: they coast, and mend it later."""

import numpy as np

from lpssim.arrays import Array
from lpssim.instrument.description import Instrument
from lpssim.navigators.gaps.kriging import BendHistory, moved_by
from lpssim.navigators.printed.dead_reckoning import shift


class MendedGaps:
    """Watches each cycle of some NAVIGATION_STATE, and replaces coasted bends by kriged ones."""

    def __init__(self, instrument: Instrument, states: Array) -> None:
        self._interval, self._order = instrument.interval, instrument.method.order
        self._states, self._history = states, BendHistory(instrument, states["mat_pe"].copy())
        self._step_before_e = states["step_e"].copy()
        self._was_read = np.ones(len(states), bool)
        #: For each open gap, the bends that the member's state holds since its start.
        self._assumed_e: dict[int, Array] = {}

    def before_cycle(self) -> None:
        self._step_before_e[:] = self._states["step_e"]

    def after_cycle(self) -> None:
        """Take the cycle's bend, and correct the members whose gap is worth a new estimate."""
        gap_lengths, history = self._states["gap_length"], self._history
        is_known = is_read = gap_lengths == 0
        if self._order == 1:  # a bend takes two of its steps
            is_known, self._was_read = is_read & self._was_read, is_read
        bends_e = self._states["step_e"] - self._step_before_e
        for member in history.remember(bends_e, is_known):
            gap_lengths[member] = 0  # so that the next cycle does not redo it in its own way
            self._mend(member, bends_e[member], bool(is_read[member]))

    def _mend(self, member: int, bend_e: Array, is_read: bool) -> None:
        history, state = self._history, self._states[member : member + 1]
        assumed_e = np.vstack([self._assumed_e.get(member, np.empty((0, 3))), bend_e])
        if history.is_due(member) and (found := history.estimate(member)):
            position_e, step_e = moved_by(found.bends_e - assumed_e)
            shift(state, position_e[None], step_e[None] / self._interval, self._interval)
            assumed_e = found.bends_e
            if not is_read:
                state["acceleration_e"] = assumed_e[-1] / self._interval**2
        self._assumed_e[member] = assumed_e
        if history.is_final(member):
            history.close(member)
            del self._assumed_e[member]

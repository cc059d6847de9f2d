"""The velocity that the platform has gained in each interval, for coasting and for bridging."""

from collections import deque

import numpy as np

from lpssim.arrays import Array
from lpssim.messages import Guide
from lpssim.navigators.gaps.bridging import MEMORY
from lpssim.navigators.optimal.tuning import Tuning


class VelocityIncrements:
    """The recent increments of a batch of members, each as an IMU's part and the rest.

    With an IMU only the rest, which is its slowly changing error, is held or interpolated. With
    none, the rest is the whole increment.
    """

    def __init__(self, tuning: Tuning, first_e: Array) -> None:
        self._tuning = tuning
        self._last_rest_e = first_e.copy()
        #: The IMU's word on each interval since the oldest launch. It speaks from epoch 1 on.
        self._guides: deque[Guide | None] = deque([None] * tuning.order, tuning.order)
        # Twice the memory, so that the history is moved up only once in that many intervals.
        self._rests_e, self._imu_parts_e = np.full((2, 2 * MEMORY, *first_e.shape), np.nan)
        self._count = 0

    def take(self, guide: Guide) -> None:
        """Take what the IMU says of the latest interval."""
        if self._guides[-1] is None:  # so far the rest was the whole increment
            self._last_rest_e -= guide.gain
        self._guides.append(guide)

    def coasting_e(self) -> Array:
        """Return the increment (member, 3) to assume for the latest interval."""
        guide = self._guides[-1]
        return self._last_rest_e if guide is None else self._last_rest_e + guide.gain

    def remember(self, increment_e: Array, is_known: Array) -> None:
        """Add the increment from the oldest launch to the next, for the members that know it."""
        if self._count == 2 * MEMORY:
            for history in (self._rests_e, self._imu_parts_e):
                history[:MEMORY] = history[MEMORY:]
            self._count = MEMORY
        imu_part_e: Array | float = 0.0
        if (told_e := self._imu_part_e()) is not None:
            imu_part_e = told_e
        elif "imu" in self._tuning.instrument.aids:
            # A whole increment would not fit the later rests.
            is_known = np.zeros_like(is_known)
        rest_e = increment_e - imu_part_e
        self._rests_e[self._count] = np.where(is_known[:, None], rest_e, np.nan)
        self._imu_parts_e[self._count] = imu_part_e
        self._count += 1
        self._last_rest_e[is_known] = rest_e[is_known]

    def recent(self, member: int) -> tuple[Array, Array]:
        """Return a member's rests, NaN where not known, and the IMU's parts, each (interval, 3)."""
        remembered = slice(max(self._count - MEMORY, 0), self._count)
        return self._rests_e[remembered, member], self._imu_parts_e[remembered, member]

    def _imu_part_e(self) -> Array | None:
        """Return the IMU's increment from the oldest launch to the next, if it has given one."""
        if self._tuning.launcher_errors.velocity_from_steps:
            latest = self._guides[-1]
            return None if latest is None else latest.bend / self._tuning.interval
        oldest = self._guides[0]
        return None if oldest is None else oldest.gain

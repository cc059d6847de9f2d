"""The altimeter's loop, as the linear model has it.

After each solution the loop takes the readings that have come since the last. Each is off by its
own error n, and is compared with the solution for its instant, which is some `age` before:

    e ← e + K Σ (n − H e),    H e = up · (δX − age δV)

K has the loop's two gains, over the readings' rate. H holds while the age is short against the
loop's time constant, as the scenario's checks make it.
"""

from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.budget.stretches import Stretch
from lpssim.navigators.aids.altimeter import loop_gains
from lpssim.plan import Plan
from lpssim.timing.offsets import Event

#: A reading that comes at a tick itself counts for it, in spite of rounding.
_ROUNDING = 1e-9


class ClosedLoop(NamedTuple):
    """What the loop does at the start of each cycle."""

    counts: Array  # (cycle,): the readings that it takes
    of_reading: Array  # (cycle, 9, 1): the errors at the cycle's end, for a unit n of one of them


def close_loop(plan: Plan, stretch: Stretch, ups_m: Array, transitions: Array) -> ClosedLoop:
    """Put the loop into a stretch's `transitions`. Each cycle starts at a vertical `ups_m`."""
    sheet = plan.scenario.altimeter
    ticks = np.arange(stretch.first - 1, stretch.last) * plan.scenario.interval
    # A solution waits for its own readings, and meanwhile more heights come.
    latency = max(sheet.latency - plan.timeline.delay(Event.DELIVERY), 0.0)
    arrived = np.floor(np.maximum(ticks - latency, 0.0) * sheet.rate + _ROUNDING)
    counts, ages = np.diff(arrived), ticks[1:] - (arrived[:-1] + 1 + arrived[1:]) / 2 / sheet.rate
    compared = counts[:, None] * np.hstack([ups_m, -ages[:, None] * ups_m])  # Σ H
    gains = np.hstack([gain * ups_m for gain in loop_gains(sheet.time_constant)]) / sheet.rate
    of_motion = transitions[..., : gains.shape[1]]  # the columns of δX and δV
    of_reading = of_motion @ gains[..., None]
    of_motion -= of_reading * compared[:, None]
    return ClosedLoop(counts, of_reading)

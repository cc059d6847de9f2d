"""The states of the faults that a calibrating navigator estimates.

A *lasting* fault, which is fixed or wanders, has states for the whole run. One that the readings do
not show keeps its prior, and so acts as a consider parameter: it is never corrected, but it counts
in the covariance. What a launch or a trigger meets is a sum of lasting faults and new ones. That
has states of its own, unless it is a single fixed fault.
"""

import math
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.named_state import COUNT, record
from lpssim.instrument.description import Quantity, Tolerance
from lpssim.navigators.filter.state import ABSENT, Lifetime, StateBlock
from lpssim.navigators.filter.states.processes import Drawn, GaussMarkov, Integral
from lpssim.navigators.filter.tuning import Tuning

#: A sum that has no new part gets this part of an exact constraint's SD, so that its weight is
#: finite.
_FLOOR = 0.1
#: The speed (m/s) that turns such a length into a time. It is above any vehicle's.
_SPEED = 1000.0
#: A force that is known in full has this part of its size for an SD, for the same reason.
_SURE = 1e-9
#: The sensors' faults come last, so that the rangers' disagreements touch few columns.
_OF_SENSORS = Quantity.CHANNEL_TIME, Quantity.RANGE_BIAS, Quantity.RANGE_SCALE

#: The first column of each fault that a launch meets, or ABSENT.
LAUNCH_COLUMNS = record(late=COUNT, phase=COUNT, release=COUNT, velocity=COUNT, acceleration=COUNT)


class Columns(NamedTuple):
    """Where each fault's values begin in the state, for the kernels. Any may be ABSENT."""

    launches: Array  # of LAUNCH_COLUMNS, oldest first
    trigger_late: int
    channel_late: int
    range_bias: int
    range_scale: int
    forces: int


def _lasting_block(fault: Tolerance, interval: float) -> GaussMarkov:
    return GaussMarkov(
        len(fault.labels),
        max(fault.sd, _SURE * abs(fault.known)),
        fault.correlation_time,
        mean=fault.known,
        running_for=interval if fault.from_rest else None,
        names=fault.estimates,
    )


class FaultStates:
    """The `blocks` of all the faults on an instrument's datasheet."""

    def __init__(self, tuning: Tuning) -> None:
        instrument, self._interval = tuning.instrument, tuning.interval
        self._faults = instrument.tolerances or ()
        in_order = sorted(self._faults, key=lambda fault: fault.quantity in _OF_SENSORS)
        self._lasting = [(f, _lasting_block(f, self._interval)) for f in in_order if f.is_lasting]
        length, velocity = _FLOOR * tuning.exact_sd, _FLOOR * tuning.exact_velocity_sd
        time = length / _SPEED

        clock = self._phase(Quantity.CLOCK_RATE, Quantity.CLOCK_DRIFT, time)
        launchers = self._phase(Quantity.LAUNCHER_CLOCK_RATE, Quantity.LAUNCHER_CLOCK_DRIFT, time)
        self.blocks: list[StateBlock] = [clock, launchers, *(block for _, block in self._lasting)]
        # A launcher's own clock makes each launch late by the difference of the two phases.
        apart = {clock: 1.0, launchers: -1.0} if instrument.has_launcher_clock else {}

        trigger, launch = Lifetime.TRIGGER, Lifetime.LAUNCH
        values = 3 * len(instrument.launch_velocities)
        self._trigger_late = self._sum(trigger, Quantity.TRIGGER_TIME, 1, time)
        self._channel_late = self._sum(trigger, Quantity.CHANNEL_TIME, instrument.channels, time)
        self._of_launch = {
            "late": self._sum(launch, Quantity.LAUNCH_TIME, 1, time, apart),
            "phase": self._sum(launch, None, 1, time, {clock: 1.0}),
            "release": self._sum(launch, Quantity.RELEASE_POINT, values, length),
            "velocity": self._sum(launch, Quantity.LAUNCH_VELOCITY, values, velocity),
            "acceleration": self._sum(launch, Quantity.ACCELERATION, values, velocity),
        }

    def _blocks_of(self, quantity: Quantity | None) -> list[StateBlock]:
        return [block for fault, block in self._lasting if fault.quantity is quantity]

    def _new_faults(self, quantity: Quantity | None) -> list[Tolerance]:
        return [f for f in self._faults if f.quantity is quantity and not f.is_lasting]

    def _phase(self, rate: Quantity, drift: Quantity, sd: float) -> Integral:
        """Return a clock's phase, which is zero at epoch 0. Its rate may have a white part."""
        rates, drifts = self._blocks_of(rate), self._blocks_of(drift)
        walk = math.sqrt(self._interval) * math.hypot(*(f.sd for f in self._new_faults(rate)))
        size = 1 if rates or drifts or walk else 0
        return Integral(size, np.array([[sd]]), rates, drifts, walk=walk)

    def _sum(
        self,
        lifetime: Lifetime,
        quantity: Quantity | None,
        size: int,
        floor: float,
        phases: dict[Integral, float] | None = None,
    ) -> StateBlock:
        """Return the block of so many sums of a quantity's faults, and of some clocks' `phases`."""

        def repeated(values: int) -> Array:
            """Return which of a fault's values each sum takes. Shared ones repeat."""
            return np.tile(np.eye(values), (size // values, 1))

        own, new = self._blocks_of(quantity), self._new_faults(quantity)
        of_clocks = [(b, np.array([[sign]])) for b, sign in (phases or {}).items() if b.size]
        times = [fault.correlation_time for fault in self._faults if fault.quantity is quantity]
        if not of_clocks and times in ([], [math.inf]):
            return own[0] if own else StateBlock(0)
        block = Drawn(
            lifetime,
            lasting=[*of_clocks, *((each, repeated(each.size)) for each in own)],
            causes=np.hstack(
                [floor * np.eye(size), *(f.sd * repeated(len(f.labels)) for f in new)]
            ),
            name=next((name for fault in new for name in fault.estimates), ""),
        )
        self.blocks.append(block)
        return block

    def columns(self, launches: int) -> Columns:
        """Return the blocks' places, once they are in a state with so many launches."""

        def first_of(quantity: Quantity) -> int:
            return next((block.first for block in self._blocks_of(quantity)), ABSENT)

        of_launches = np.zeros(launches, LAUNCH_COLUMNS)
        for name, block in self._of_launch.items():
            of_launches[name] = block.firsts or ABSENT
        return Columns(
            launches=of_launches,
            trigger_late=self._trigger_late.first,
            channel_late=self._channel_late.first,
            range_bias=first_of(Quantity.RANGE_BIAS),
            range_scale=first_of(Quantity.RANGE_SCALE),
            forces=first_of(Quantity.FORCE),
        )

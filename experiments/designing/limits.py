"""What a design must keep to: its particles stay clear of the walls, the sensors and each other."""

from typing import NamedTuple

import numpy as np

from experiments.designing.free_keys import VELOCITIES
from experiments.requirements.searches import DISTANCE, LEAST_CLEARANCE
from lpssim import Scenario
from lpssim.arrays import Array
from lpssim.instrument.geometry import NOMINAL_GRAVITY
from lpssim.plan import Plan, prepare
from lpssim.plan.room import room_needed, separations
from lpssim.units import show
from outputs.schema import AXES

#: The part of each side of the chamber that is kept clear. It covers the gravity of any latitude,
#: a launch fix's lead, and rounding the throws to three digits, in a chamber that a fountain fills.
MARGIN = 0.05
#: The centres of two particles stay this many diameters apart, which leaves one between them.
_DIAMETERS_APART = 2
#: A limit binds if less than this part of it is to spare.
_BINDING = 0.01


class Limit(NamedTuple):
    """A length that a design needs, against what it has."""

    key: str
    words: str  # what is needed, and what there is
    #: The part of it that is to spare, as several functions of the design. The least counts.
    spare: Array

    @property
    def binds(self) -> bool:
        return bool(self.spare.min() < _BINDING)

    def __str__(self) -> str:
        return f"{self.key}: {self.words}"


def _taking(needed: Array, available: float) -> str:
    return f"{show(needed.max(), 'm')}, of {show(available, 'm')}"


def _separation(plan: Plan) -> Limit:
    apart, least = separations(plan), _DIAMETERS_APART * 2 * plan.scenario.particles.radius
    how_near = f"pass within {show(apart.min(), 'm')}" if apart.min() > 0 else "collide"
    words = f"particles of successive launches may {how_near}; {show(least, 'm')} is kept between"
    # The fall of one interval gives the distance a scale like that of the other limits.
    fall = NOMINAL_GRAVITY * plan.instrument.interval**2 / 2
    return Limit(VELOCITIES, f"{words} their centres", (apart - least) / fall)


def limits_of(scenario: Scenario, margin: float = MARGIN, kept_apart: bool = True) -> list[Limit]:
    """Return a design's limits, on any flight that its scenario might draw.

    An isolator's travel counts against the chamber's size, so that both fit in that much space.
    """
    plan = prepare(scenario.replace({DISTANCE: None}))  # sensors too near would be refused
    room, found = room_needed(plan, on_any_flight=True), []
    travel = np.zeros(3) if plan.isolator_travel is None else plan.isolator_travel
    for axis, size in enumerate(scenario.chamber.size or ()):
        # The chamber is centred on the paths at rest, so the nearer wall decides.
        needed = size - 2 * (room.clearances[..., axis] - travel[axis]).ravel()
        words = f"along {AXES[axis]}, the particles and the manoeuvres take {_taking(needed, size)}"
        if margin:
            words += f"; {100 * margin:g} % is kept clear"
        found.append(Limit("chamber.size", words, 1 - margin - needed / size))
    if (distance := scenario[DISTANCE]) and not plan.situation.idle_reason(DISTANCE):
        needed = LEAST_CLEARANCE * (room.swept_m * [[-1], [1]]).ravel()
        words = f"to stand clear of the particles, it takes {_taking(needed, distance)}"
        found.append(Limit(DISTANCE, words, 1 - needed / distance))
    if kept_apart:
        found.append(_separation(plan))
    return found

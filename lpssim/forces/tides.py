"""The tides of the Moon and the Sun, as they accelerate a free particle near the Earth."""

import functools
import math
from dataclasses import dataclass

import erfa
import numpy as np

from lpssim.arrays import Array
from lpssim.core.geopotential import SEMIMAJOR_AXIS
from lpssim.core.jit import helper, kernel
from lpssim.core.vectors import (
    ZERO,
    Vec,
    add,
    add_scaled,
    cell,
    dot,
    mat,
    norm,
    row,
    scale,
    store,
    sub,
    to_platform,
)
from lpssim.forces.mechanism import Flying

#: GM of the Moon and of the Sun, m³/s².
BODIES = (4.9028e12, 1.32712440e20)
#: The Love number k₂: the potential of the Earth's tidal bulge over that which raises it.
LOVE_NUMBER = 0.30
#: Straight lines between places this far apart (s) give the tide to 2e-4 of its size.
_STEP = 300.0
_DAY, _JULIAN_DATE_OF_1970 = 86400.0, 2440587.5
#: TT less UTC since 2017 (s). The Moon moves 3e-4 rad in two minutes, so it serves for any year.
_TT_AHEAD = 69.184


@helper
def tide_of(gm: float, body_e: Vec, position_e: Vec) -> Vec:
    """Return the acceleration at X from a body at B, and from the bulge that it raises.

        direct:  GM [(B − X) / |B − X|³ − B / B³]
        bulge:   ∇ [k₂ GM a⁵ P₂(cos ψ) / (B³ X³)],    cos ψ = B · X / (B X)

    The Earth is an elastic sphere of radius a, with no oceans. Upwards, the sum is 1 − 3k₂/2 times
    the direct part. A gravimeter on the ground reads more, for the tide lifts it too.
    """
    apart_e, distance, radius = sub(body_e, position_e), norm(body_e), norm(position_e)
    direct_e = add_scaled(scale(gm / norm(apart_e) ** 3, apart_e), -gm / distance**3, body_e)
    cosine = dot(body_e, position_e) / (distance * radius)
    size = 1.5 * LOVE_NUMBER * gm * SEMIMAJOR_AXIS**5 / (distance**3 * radius**4)
    bulge_e = scale(size * (1.0 - 5.0 * cosine**2) / radius, position_e)
    return add(direct_e, add_scaled(bulge_e, size * 2.0 * cosine / distance, body_e))


@kernel
def tidal_accelerations(
    times: Array, positions_e: Array, mats_pe: Array, places_e: Array, step: float, share: float
) -> Array:
    """Return a `share` of the tide (member, 1, 3) at each member's time and place, in its axes.

    `places_e` (time, body, 3) has the BODIES at the times −`step`, 0, `step` and so on.
    """
    tides_p = np.empty((len(positions_e), 1, 3))
    for i in range(len(positions_e)):
        steps = times[i] / step + 1.0
        before = min(max(int(steps), 0), len(places_e) - 2)
        tide_e = ZERO
        for body in range(len(BODIES)):
            earlier_e, later_e = cell(places_e, before, body), cell(places_e, before + 1, body)
            body_e = add_scaled(earlier_e, steps - before, sub(later_e, earlier_e))
            tide_e = add_scaled(tide_e, share, tide_of(BODIES[body], body_e, row(positions_e, i)))
        store(tides_p[i, 0], to_platform(mat(mats_pe[i]), tide_e))
    return tides_p


@functools.lru_cache(maxsize=8)
def moon_and_sun(start: float, duration: float) -> Array:
    """Return their places (time, body, 3) in Earth axes, from a step before `start` (s since 1970).

    They are ERFA's, which is good to a minute of arc from 1900 to 2100. UTC stands in for UT1.
    """
    days = (start + _STEP * np.arange(-1, math.ceil(duration / _STEP) + 2)) / _DAY
    terrestrial = _JULIAN_DATE_OF_1970, days + _TT_AHEAD / _DAY
    to_earth_axes = erfa.c2t00b(*terrestrial, _JULIAN_DATE_OF_1970, days, 0.0, 0.0)
    earth_from_sun, _ = erfa.epv00(*terrestrial)
    places = np.stack([erfa.moon98(*terrestrial)["p"], -earth_from_sun["p"]], axis=1)
    return erfa.DAU * np.matvec(to_earth_axes[:, None], places)


@dataclass(frozen=True, eq=False)
class Tides:
    """A `share` of the tide at each launch, from the places that `moon_and_sun` gives."""

    places_e: Array
    share: float

    def __call__(self, flying: Flying) -> Array:
        when_and_where = flying.launch_time, flying.platform_position, flying.attitude
        return tidal_accelerations(*when_and_where, self.places_e, _STEP, self.share)

"""The room that the particles need in flight: from the walls, and from each other.

Along each axis a particle follows x = u t + f t² / 2, where f = g − 2 ω × V − X″ is its fall
against the platform. So the flights' least and most f bound it. The vibration and the launcher's
errors widen those bounds. Vectors are in the mount's axes.
"""

import functools
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from lpssim.arrays import Array
from lpssim.core.geopotential import EARTH_SPIN
from lpssim.earth.geodesy import local_axes
from lpssim.earth.gravity import NORMAL
from lpssim.instrument.description import Instrument
from lpssim.instrument.geometry import NOMINAL_GRAVITY, extent_at_rest
from lpssim.scenario import Scenario
from lpssim.trajectories.paths import GeneratedFlights, Paths, flown_points
from lpssim.trajectories.vibration.shaking import Vibration

#: So many generated flights stand for any that might be drawn.
_FLIGHTS_FOR_ALL = 256
#: A budget or a confirmation draws this many flights, however few realisations the scenario has.
_FEWEST_STAND_INS = 32
#: Their manoeuvres are taken as this many times larger, for those that were not among them.
_MARGIN = 1.05
#: A normal error stays within this many SDs in all of the launches of a thousand hours.
_SIGMAS = 6.0
#: Gravity is taken anew at every so many points of a path, between which it changes by 0.02 m/s².
_GRAVITY_STRIDE = 16
_AT_REST = np.array([0.0, 0.0, NOMINAL_GRAVITY])
#: A flight is searched for contacts in at most so many stretches, which bounds time and memory.
_MOST_STRETCHES = 1000


class Planned(Protocol):
    """The parts of a plan that decide where its particles fly."""

    @property
    def scenario(self) -> Scenario: ...
    @property
    def instrument(self) -> Instrument: ...
    @property
    def paths(self) -> Paths: ...
    @property
    def vibration(self) -> Vibration | None: ...
    @property
    def walls_p(self) -> Array: ...
    @property
    def duration(self) -> float: ...


def _falls_along(paths: Paths, trajectory: int, duration: float) -> Array:
    """Return f (point, 3) along one flight. A spline's X″ lies among its points' differences."""
    points_e, step = flown_points(paths, trajectory, duration), paths.spacing
    some = np.ascontiguousarray(points_e[1:-1:_GRAVITY_STRIDE])
    gravity_e = NORMAL.local(some)["gravity_e"].repeat(_GRAVITY_STRIDE, axis=0)
    velocities_e = (points_e[2:] - points_e[:-2]) / (2 * step)
    falls_e = gravity_e[: len(velocities_e)] - 2 * np.cross(EARTH_SPIN, velocities_e)
    return (falls_e - np.diff(points_e, 2, axis=0) / step**2) @ local_axes(points_e[0]).T


@functools.lru_cache(maxsize=16)
def _extreme_falls(paths: Paths, trajectories: int, duration: float) -> Array:
    """Return the least and the most f (2, 3) of the first so many flights."""
    extremes = [_AT_REST]
    for trajectory in range(trajectories):
        falls_m = _falls_along(paths, trajectory, duration)
        extremes += [falls_m.min(axis=0), falls_m.max(axis=0)]
    return _AT_REST + _MARGIN * (np.array([np.min(extremes, 0), np.max(extremes, 0)]) - _AT_REST)


def _flights(plan: Planned, on_any_flight: bool) -> tuple[Paths, int, float]:
    """Return the paths, count and duration of a plan's own flights, or of some that stand for any.

    Flights that each realisation draws get about as many stand-ins, so that the time which they
    take stays a small part of the run's.
    """
    paths, count, scenario = plan.paths, 1, plan.scenario
    if isinstance(paths, GeneratedFlights):
        count = scenario.trajectories
        if scenario.redraw:
            count = max(count * scenario.realisations, _FEWEST_STAND_INS)
        if on_any_flight or count > _FLIGHTS_FOR_ALL:
            paths, count = replace(paths, seed=0), _FLIGHTS_FOR_ALL
    return paths, count, scenario.duration or 0.0


def _launch_errors(plan: Planned) -> tuple[float, float]:
    """Return the SDs of a particle's place (m), with the gimbal's turn, and of its throw (m/s)."""
    instrument, launch = plan.instrument, plan.scenario.launch
    turn = instrument.datasheet.gimbal_angle(plan.duration)
    misplaced = np.hypot(launch.position_bias, launch.position_scatter) + turn * instrument.reach
    return misplaced, np.hypot(launch.velocity_bias, launch.velocity_scatter)


class Room(NamedTuple):
    """The box (particle, 2, 3) that each particle may sweep, and the walls (2, 3)."""

    swept_m: Array
    walls_m: Array

    @property
    def clearances(self) -> Array:
        """How far (particle, 2, 3) each stays from the low and from the high walls."""
        return (self.swept_m - self.walls_m) * [[1], [-1]]

    @property
    def box_m(self) -> Array:
        """The low and the high corner of all that is swept."""
        return np.array([self.swept_m[:, 0].min(axis=0), self.swept_m[:, 1].max(axis=0)])


def room_needed(plan: Planned, on_any_flight: bool = False) -> Room:
    """Return the room for a plan's own flights, or for any that its scenario might draw."""
    falls_m, instrument = _extreme_falls(*_flights(plan, on_any_flight)), plan.instrument
    shaken = [plan.vibration.lines.rms(n) if plan.vibration else np.zeros(3) for n in (0, 1)]
    misplaced, misthrown = _launch_errors(plan)
    outwards = _SIGMAS * np.array([[-1], [1]])
    thrown_m = instrument.launch_velocities[:, None] + outwards * np.hypot(misthrown, shaken[1])

    # Each bound is a parabola, whose extremes lie at the launch, at its apex or at the end.
    with np.errstate(all="ignore"):
        apex = np.nan_to_num(-thrown_m / falls_m)
    end = instrument.flight_time
    times = np.array([np.zeros_like(apex), np.clip(apex, 0, end), np.full_like(apex, end)])
    reached_m = thrown_m * times + falls_m * times**2 / 2
    swept_m = np.stack([reached_m[:, :, 0].min(axis=0), reached_m[:, :, 1].max(axis=0)], axis=1)
    return Room(swept_m + outwards * (misplaced + np.sqrt(2) * shaken[0]), plan.walls_p)


def may_meet_wall(plan: Planned) -> bool:
    """Return whether a particle may reach a wall on the plan's own flights."""
    return plan.scenario.chamber.size is not None and room_needed(plan).clearances.min() < 0


class _Encounters(NamedTuple):
    """Each pair of particles of two launches that fly together, at both ends of that time.

    A time t after the newer launch, which came τ after the older one, the two are apart by

        Δx = u_older (τ + t) − u_newer t + f τ (τ / 2 + t)

    That is linear in t, so its two ends (pair, end, 3) describe it.
    """

    thrown_m: Array  # the part of the throws u
    per_fall: Array  # τ (τ / 2 + t)
    sd: Array  # of what the vibration and the launcher's errors add

    def gaps(self, falls_m: Array) -> Array:
        """Return the least distance (..., pair) of their centres, for f within bounds (..., 2, 3).

        The distance is the largest along any one axis, so the true one is no less. It is negative
        if the bounds of Δx overlap zero along all three.
        """
        least, most = (
            falls_m[..., n, None, None, :] * self.per_fall + self.thrown_m for n in (0, 1)
        )
        faces = np.concatenate([least - _SIGMAS * self.sd, -most - _SIGMAS * self.sd], axis=-1)
        # The largest of these six lines is least at an end, or where two of them cross.
        start, rise = faces[..., 0, :], faces[..., 1, :] - faces[..., 0, :]
        one, other = np.triu_indices(6, 1)
        with np.errstate(all="ignore"):
            crossings = (start[..., one] - start[..., other]) / (rise[..., other] - rise[..., one])
        ends = np.broadcast_to([0.0, 1.0], (*crossings.shape[:-1], 2))
        parts = np.concatenate([ends, np.clip(np.nan_to_num(crossings), 0, 1)], axis=-1)
        return (start[..., None, :] + parts[..., None] * rise[..., None, :]).max(-1).min(-1)


def _shaken_apart(vibration: Vibration | None, lag: float, times: Array) -> Array:
    """Return the variance (time, 3) that a vibration X adds to Δx, for launches a `lag` τ apart.

    It moves the launcher, and adds its velocity V to each throw:

        X(−τ) − X(0) + V(−τ) (τ + t) − V(0) t
    """
    if vibration is None:
        return np.zeros((len(times), 3))
    rates, t = 2j * np.pi * vibration.lines.frequencies, times[:, None]
    gains = np.exp(-rates * lag) * (1 + rates * (lag + t)) - (1 + rates * t)
    return np.abs(gains) ** 2 @ vibration.lines.powers


def _encounters(plan: Planned) -> _Encounters:
    instrument, found = plan.instrument, []
    misplaced, misthrown = _launch_errors(plan)
    throws_m = instrument.launch_velocities
    older_m, newer_m = throws_m.repeat(len(throws_m), axis=0), np.tile(throws_m, (len(throws_m), 1))
    for lag in instrument.interval * np.arange(1, instrument.method.order + 1):
        times = np.array([0.0, instrument.flight_time - lag])
        t = times[:, None]
        thrown_m = older_m[:, None] * (lag + t) - newer_m[:, None] * t
        variance = 2 * misplaced**2 + misthrown**2 * ((lag + t) ** 2 + t**2)
        # Between the ends, the SD is under the line that joins theirs.
        sd = np.sqrt(variance + _shaken_apart(plan.vibration, lag, times))
        found.append(np.broadcast_arrays(thrown_m, lag * (lag / 2 + t), sd))
    return _Encounters(*np.concatenate(found, axis=1))


def separations(plan: Planned) -> Array:
    """Return how near (pair,) the centres of particles of different launches may come, on any
    flight that the scenario might draw."""
    return _encounters(plan).gaps(_extreme_falls(*_flights(plan, on_any_flight=True)))


def _stretches(falls_m: Array) -> Array:
    """Return the bounds of f (stretch, 2, 3) in successive parts of a flight, with no break."""
    size = -(-len(falls_m) // _MOST_STRETCHES)
    firsts = np.arange(0, len(falls_m), size)
    following_m = falls_m[np.minimum(firsts + size, len(falls_m) - 1)]
    bounds = (
        each(each.reduceat(falls_m, firsts), following_m) for each in (np.minimum, np.maximum)
    )
    return np.stack(list(bounds), axis=1)


def may_collide(plan: Planned) -> bool:
    """Return whether particles of different launches may touch on the plan's own flights."""
    encounters, diameter = _encounters(plan), 2 * plan.scenario.particles.radius
    paths, count, duration = _flights(plan, on_any_flight=False)
    is_near = encounters.gaps(_extreme_falls(paths, count, duration)) < diameter
    if not is_near.any():
        return False
    # Those bounds join manoeuvres that never come at once, so look at each stretch by itself.
    near = _Encounters(*(part[is_near] for part in encounters))
    flights = (_stretches(_falls_along(paths, n, duration)) for n in range(count))
    return any(near.gaps(stretches_m).min() < diameter for stretches_m in flights)


def _wall_warning(plan: Planned) -> str:
    instrument, centre_m = plan.instrument, plan.walls_p.mean(axis=0)
    low_m, high_m = extent_at_rest(instrument.launch_velocities, instrument.flight_time)
    needed, when = high_m - low_m, "even at rest"
    if np.all(needed <= plan.walls_p[1] - plan.walls_p[0]):
        needed, when = 2 * np.abs(room_needed(plan).box_m - centre_m).max(axis=0), "in this run"
    sides = " × ".join(f"{side:.3f}" for side in needed)
    return f"chamber.size: {when} the particles need {sides} m, and may meet a wall"


def _collision_warning(plan: Planned) -> str:
    outcome = "yet they pass through each other unless particles.collisions is true"
    if plan.scenario.particles.collisions:
        outcome = "and both are then lost"
    return (
        f"launch.velocities: particles of successive launches may collide, {outcome}; "
        "throw them further sideways, or less high"
    )


def room_warnings(plan: Planned) -> list[str]:
    """Return a warning if the particles may meet a wall, and one if they may meet each other."""
    if plan.scenario.navigator.estimator == "imu":  # it reads no particle
        return []
    warnings = {may_meet_wall: _wall_warning, may_collide: _collision_warning}
    return [warning(plan) for applies, warning in warnings.items() if applies(plan)]

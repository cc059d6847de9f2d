"""The budget's sources in the gravity map: a known difference of two fields, and a random error."""

import functools

import numpy as np
from scipy.sparse import csr_array as Sparse

from lpssim.arrays import Array
from lpssim.budget.chamber_sources import constant_in_flight
from lpssim.budget.propagation import Error, LinearModel
from lpssim.core.harmonic_waves import RADIUS
from lpssim.earth.geodesy import vertical
from lpssim.earth.map_errors import Patches, covariance_along
from lpssim.trajectories.paths import Paths, flown_points

#: A path is cut into so many patches, and one more for each so many seconds. None then lasts over
#: an eighth of the Schuler period.
_LEAST_PATCHES, _SECONDS_PER_PATCH = 256, 300.0
#: That holds up to this duration (s). A longer run gets no more, for memory goes as their square.
LONGEST_PATCHED = 72 * 3600.0


def wrong_map(model: LinearModel, key: str) -> Error:
    """The particles fall by δg t² / 2 + δq s′ t³ / 6 more than the map predicts.

    The second term differs from particle to particle, and so fakes a turn and a rate too.
    """
    flight = model.flight
    map_gravity_m, map_gradient_m = flight.field(model.plan.gravity_map)
    missed = (flight.gravity_m - map_gravity_m)[:, None, :, None]
    launched_m = flight.points[0].ground_velocity_m[..., None]
    growing = (flight.gradient_m - map_gradient_m)[:, None] @ launched_m
    inputs = np.zeros((*model.cycle.units.shape[:2], 1))
    for j, point in enumerate(flight.points[1:], 1):
        t = point.age
        dx, dv = missed * t**2 / 2 + growing * t**3 / 6, missed * t + growing * t**2 / 2
        inputs += model.cycle.measured(j, dx, dv)
    return model.propagate.known({0: inputs})


@functools.lru_cache(maxsize=4)
def _along_flight(
    spectrum: tuple[float, ...], paths: Paths, trajectory: int, duration: float
) -> tuple[Array, Array]:
    """Return the times at which a flight's patches begin, and their errors' covariance.

    Each patch takes the same sum of its parts of the whole time and of the whole distance.
    """
    points_e = flown_points(paths, trajectory, duration)
    times = np.arange(len(points_e)) * paths.spacing
    flown = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points_e, axis=0), axis=1)))
    progress = times / times[-1] + flown / max(flown[-1], 1.0)
    count = _LEAST_PATCHES + int(min(duration, LONGEST_PATCHED) / _SECONDS_PER_PATCH)
    marks = np.interp(np.linspace(0, progress[-1], 2 * count + 1), progress, times)  # and middles
    places_e = np.column_stack([np.interp(marks, times, x) for x in points_e.T])
    ups_e = places_e / np.linalg.norm(places_e, axis=1, keepdims=True)
    heights = np.maximum(vertical(places_e)[1], 0.0)
    patches = Patches(ups_e[1::2], heights[1::2], RADIUS * np.diff(ups_e[::2], axis=0))
    return marks[:-1:2], covariance_along(np.array(spectrum), patches).reshape(3 * count, -1)


def random_map_error(model: LinearModel, key: str) -> Error:
    """All particles have a false acceleration, which is correlated by the distance between places.

    Its gradient is left out.
    """
    plan, flight = model.plan, model.flight
    spectrum, duration = tuple(plan.map_error.tolist()), plan.scenario.duration or 0.0
    starts, covariance_e = _along_flight(spectrum, plan.paths, flight.trajectory, duration)
    # It acts about halfway through a flight.
    times = flight.stretch.epochs * model.cycle.interval + flight.flight_time / 2
    patches = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
    rows = np.arange(len(times) + 1)
    in_patches = Sparse((np.ones(len(times)), patches, rows), shape=(len(times), len(starts)))
    of_earth_axes = np.broadcast_to(flight.mat_me, (flight.cycles, model.cycle.particles, 3, 3))
    by_patch = model.propagate.gathered([constant_in_flight(model, of_earth_axes)], in_patches)

    def covariance(responses: Array) -> Array:
        flat = responses.mT.reshape(len(responses), 3, -1)
        return np.tensordot(flat, covariance_e, 1) @ flat.mT

    return model.propagate.of_whole_run(by_patch, covariance)

"""The budget's sources within the chamber: the sensors, the launcher and the forces."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.budget import draw_statistics
from lpssim.budget.linear_cycle import ArcPoint
from lpssim.budget.propagation import Error, Inputs, LinearModel
from lpssim.core.jit import kernel
from lpssim.core.named_state import PARTICLE
from lpssim.core.vectors import cell, norm, row, sub
from lpssim.forces import Launching, Perturbations

#: With thousands of sensors, inputs for all at once would not fit in memory.
_CHANNELS_AT_ONCE = 12


class Sight(NamedTuple):
    """How some sensors see the particles at one point of the arc."""

    point: ArcPoint
    directions_m: Array  # n, (cycle, particle, 3, sensor)
    ranges: Array  # (cycle, particle, 1, sensor)
    by_velocimeters: bool


def _of_misreading(model: LinearModel, j: int, error: Array, by_velocimeters: bool) -> Array:
    """Return the inputs for an error of the solved velocity, or else position, at point j."""
    if by_velocimeters:
        return model.cycle.measured(j, 0 * error, error)
    return model.cycle.misranged(j, error)


@kernel
def _lines_of_sight(positions_m: Array, sensors_m: Array) -> tuple[Array, Array]:
    """Return a Sight's directions and ranges, for particles (cycle, particle, 3)."""
    cycles, particles, _ = positions_m.shape
    directions_m = np.empty((cycles, particles, 3, len(sensors_m)))
    ranges = np.empty((cycles, particles, 1, len(sensors_m)))
    for k in range(cycles):
        for p in range(particles):
            for n in range(len(sensors_m)):
                line_m = sub(cell(positions_m, k, p), row(sensors_m, n))
                ranges[k, p, 0, n] = distance = norm(line_m)
                for axis in range(3):
                    directions_m[k, p, axis, n] = line_m[axis] / distance
    return directions_m, ranges


def sights(
    model: LinearModel, with_velocimeters: bool, at_once: int = _CHANNELS_AT_ONCE
) -> Iterator[dict[int, Sight]]:
    """Yield how the sensors see each point that is read, for a few channels at a time."""
    instrument = model.plan.instrument
    for by_velocimeters in (False, True) if with_velocimeters else (False,):
        sensors_m = instrument.velocimeters if by_velocimeters else instrument.rangers
        for first in range(0, len(sensors_m), at_once):
            by_point = {}
            for j in instrument.ages:
                point = model.flight.points[j]
                lines = _lines_of_sight(point.position_m, sensors_m[first:][:at_once])
                by_point[j] = Sight(point, *lines, by_velocimeters)
            yield by_point


def misread(
    model: LinearModel, j: int, sight: Sight, misreading: Array | float, mixing: Array | None = None
) -> Array:
    """Return the inputs when sensors misread point j by e, (cycle, particle, 1, sensor).

    Least squares makes of it an error L⁻¹ n e of the solution: see `multilateration`. Each sensor
    is a cause of its own, unless a `mixing` (..., sensor, cause) says how much of each it has.
    """
    lines_m = sight.directions_m * misreading
    spread = model.cycle.geometry(j, sight.by_velocimeters).unit_covariance
    error = spread @ (lines_m if mixing is None else lines_m @ mixing)
    return _of_misreading(model, j, error, sight.by_velocimeters)


def channel_inputs(
    model: LinearModel, misreading: Callable[[Sight], Array | float], with_velocimeters: bool
) -> Iterator[Inputs]:
    """Yield the inputs for each sensor's own `misreading`, for a few channels at a time."""
    for by_point in sights(model, with_velocimeters):
        yield {j: misread(model, j, sight, misreading(sight)) for j, sight in by_point.items()}


def sensor_noise(model: LinearModel, key: str) -> Error:
    """Each fix of each particle has an error of its own, with the covariance σ² L⁻¹."""
    cycle, by_velocimeters = model.cycle, key == "velocimeters.sd"

    def at_point(j: int) -> Error:
        root = np.linalg.cholesky(cycle.geometry(j, by_velocimeters).unit_covariance)
        inputs = _of_misreading(model, j, cycle.apart(root), by_velocimeters)
        return model.propagate.random({j: inputs}, model.plan.scenario[key])

    return model.propagate.total(map(at_point, model.plan.instrument.ages))


def _fixed_ranging_error(
    model: LinearModel, sd: float, misreading: Callable[[Sight], Array | float]
) -> Error:
    groups = channel_inputs(model, misreading, with_velocimeters=False)
    return model.propagate.total(model.propagate.fixed(inputs, sd) for inputs in groups)


def ranger_bias(model: LinearModel, key: str) -> Error:
    """Each ranger adds its own constant to every reading."""
    return _fixed_ranging_error(model, model.plan.scenario[key], lambda sight: 1.0)


def ranger_scale_error(model: LinearModel, key: str) -> Error:
    """Each ranger adds its own part of the range."""
    return _fixed_ranging_error(model, model.plan.scenario[key], lambda sight: sight.ranges)


def _bias_or_scatter(model: LinearModel, key: str, inputs: Inputs) -> Error:
    """A key that ends in bias is alike in every launch, and one that ends in scatter is anew."""
    propagate = model.propagate.fixed if key.endswith("bias") else model.propagate.random
    return propagate(inputs, model.plan.scenario[key])


def launch_velocity(model: LinearModel, key: str) -> Error:
    """Each particle's launch velocity is off along each axis."""
    return _bias_or_scatter(model, key, {0: model.cycle.mislaunched(model.cycle.apart(np.eye(3)))})


def release_point(model: LinearModel, key: str) -> Error:
    """Each particle starts off the origin along each axis."""
    dx = model.cycle.apart(np.eye(3))
    return _bias_or_scatter(model, key, {0: model.cycle.displaced(dx, 0 * dx)})


def settled_force(model: LinearModel, key: str) -> Error:
    """Each fix is off by what a force adds to the flight, less what the navigator takes out."""
    flight, cycle, force = model.flight, model.cycle, model.plan.forces[key]
    launches = np.arange(flight.stretch.first, flight.stretch.last) + 1 - flight.order
    platform = Launching(
        time=launches * cycle.interval - flight.lead,
        position_e=flight.launch_places_e,
        velocity_e=flight.launch_tick_velocity_m @ flight.mat_me,
        acceleration_e=flight.points[0].platform_acceleration_m @ flight.mat_me,
        mat_pe=np.repeat(flight.mat_me[None], flight.cycles, axis=0),
        gravity_e=flight.gravity_m @ flight.mat_me,
    )
    true = Perturbations([force.true], flight.flight_time)
    known = Perturbations([force.known] if force.known else [], flight.flight_time)
    launched_m = flight.launch_velocities_m[None]
    unknown_m = true.along(platform, launched_m) - known.along(platform, launched_m)
    inputs = {}
    for j in model.plan.instrument.ages:
        gains = np.zeros((flight.cycles, cycle.particles), PARTICLE)
        true.add(unknown_m, np.full(flight.cycles, flight.lead + flight.points[j].age), gains)
        inputs[j] = cycle.measured(
            j, gains["position_p"][..., None], gains["velocity_p"][..., None]
        )
    return model.propagate.known(inputs)


def constant_in_flight(model: LinearModel, accelerations_m: Array) -> Inputs:
    """Return the inputs for accelerations b (cycle, particle, 3, m): δx = b t² / 2, δv = b t."""
    flight = model.flight
    flown = {j: flight.lead + flight.points[j].age for j in model.plan.instrument.ages}
    at_fixes = [
        model.cycle.measured(j, accelerations_m * t**2 / 2, accelerations_m * t)
        for j, t in flown.items()
    ]
    return {0: np.sum(at_fixes, axis=0)}


def own_acceleration(model: LinearModel, key: str) -> Error:
    """Each particle has an acceleration of its own along each axis."""
    return _bias_or_scatter(model, key, constant_in_flight(model, model.cycle.apart(np.eye(3))))


def stray_wander(model: LinearModel, key: str) -> Error:
    """A launch's particles share an acceleration, whose correlation falls exponentially."""
    shared_m = np.broadcast_to(np.eye(3), (model.flight.cycles, model.cycle.particles, 3, 3))
    stray = model.plan.scenario.stray
    wander = draw_statistics.wandering(stray.wander, stray.wander_time, model.cycle.interval)
    return model.propagate.lasting(constant_in_flight(model, shared_m), wander)

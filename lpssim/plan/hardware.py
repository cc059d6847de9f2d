"""From a scenario, with its method's defaults filled in, to the instrument's description."""

import numpy as np

from lpssim.arrays import Array
from lpssim.errors import InputError
from lpssim.instrument.description import (
    AltimeterSheet,
    Datasheet,
    Instrument,
    extent_at_rest,
    on_axes,
    spread_out,
)
from lpssim.instrument.methods import METHODS
from lpssim.scenario import Scenario
from lpssim.units import to_ps

MOST_PARTICLES, MOST_SENSORS = 12, 3000


def _dimensions(points: Array) -> int:
    """Return how many directions the points span, ignoring one a thousand times the thinner."""
    if len(points) < 2:
        return 0
    sizes = np.linalg.svd(points - points[0], compute_uv=False)
    return int(np.sum(sizes > 1e-3 * sizes[0]))


def _launch_velocities(scenario: Scenario) -> Array:
    method = METHODS[scenario.method]
    velocities = np.array(scenario.launch.velocities, float).reshape(-1, 3)
    if not method.particles_needed <= len(velocities) <= MOST_PARTICLES:
        raise InputError(
            f"launch.velocities: method {scenario.method} takes {method.particles_needed} to "
            f"{MOST_PARTICLES} particles; give that many"
        )
    if np.abs(velocities).max() > 100:
        raise InputError("launch.velocities: no chamber holds such a throw; stay within 100 m/s")
    if method.particles_needed == 3 and _dimensions(velocities[:3]) < 2:
        raise InputError("launch.velocities: the first three lie on one line; move one off it")
    return velocities


def _layout(given: object, default: Array, name: str, dimensions: int) -> Array:
    if given is None:
        return default
    sensors = np.array(given, float).reshape(-1, 3)
    if len(sensors) > MOST_SENSORS:
        raise InputError(
            f"{name}: {len(sensors)} sensors are too many; give {MOST_SENSORS} at most"
        )
    if _dimensions(sensors) < dimensions:
        flat = "plane" if dimensions == 3 else "line"
        raise InputError(f"{name}: give {dimensions + 1} or more that do not lie in one {flat}")
    return sensors


def _datasheet(scenario: Scenario) -> Datasheet:
    return Datasheet(
        scenario.ranging.sd or 0.0,
        scenario.velocimeters.sd or 0.0,
        scenario.gimbal.sd or 0.0,
        scenario.gimbal.rate,
        scenario.launch.velocity_scatter,
        scenario.launch.velocity_bias,
        **scenario.initial.model_dump(),
    )


def design(scenario: Scenario) -> tuple[Instrument, Array, float]:
    """Return the instrument, its walls (low and high corner) and the default sensors' distance."""
    method, ranging, navigator = METHODS[scenario.method], scenario.ranging, scenario.navigator
    velocities = _launch_velocities(scenario)
    lead = navigator.launch_lead if navigator.launch_fix else 0.0
    if lead > scenario.interval / 2:
        raise InputError("navigator.launch_lead: it is over half of the interval; reduce it")
    extent = extent_at_rest(velocities, method.order * scenario.interval + lead)
    reach = float(np.abs(extent).max())
    # At three times the reach no particle comes near the plane of three sensors, where a fix
    # from them would amplify noise without bound.
    distance = ranging.distance or max(1.0, float(f"{3 * reach:.2g}"))
    if distance <= reach:
        raise InputError(f"ranging.distance: the particles reach {reach:.2f} m; set more than that")

    axes, count = np.eye(3), ranging.per_semiaxis
    default = on_axes(np.vstack([axes, -axes]), count, distance)
    rangers = _layout(ranging.positions, default, "ranging.positions", 3)
    velocimeters = np.empty((0, 3))
    if method.velocimeter_sd is not None:
        default = on_axes(axes, count**2, distance)
        velocimeters = _layout(
            scenario.velocimeters.positions, default, "velocimeters.positions", 2
        )
        if _dimensions(np.vstack([np.zeros(3), velocimeters])) < 3:
            raise InputError("velocimeters.positions: they share a plane with the launch; move one")

    size = np.array(scenario.chamber.size or [np.inf] * 3)
    if size.min() <= 0:
        raise InputError("chamber.size: a side is not positive; give three lengths")
    triggers, odd = divmod(ranging.fixes_per_flight or method.order, method.order)
    if odd:
        raise InputError(
            "ranging.fixes_per_flight: a flight of two intervals needs an even number; add one"
        )
    altimeter, imu, atoms = scenario.altimeter, scenario.imu, scenario.atoms
    instrument = Instrument(
        method,
        to_ps(scenario.interval),
        velocities,
        rangers,
        np.arange(6, dtype=np.int64) if ranging.positions is None else spread_out(rangers),
        velocimeters,
        navigator.launch_fix,
        to_ps(lead),
        scenario.timing.stamps == "measured",
        navigator.rotation_order,
        triggers,
        navigator.estimator,
        navigator.particles == "all",
        _datasheet(scenario),
        AltimeterSheet(altimeter.sd, altimeter.bias, altimeter.rate, altimeter.time_constant)
        if altimeter.on
        else None,
        max(round(imu.rate * scenario.interval), 1) if imu.on else 0,
        bool(imu.on and imu.supplies_attitude),
        atoms.wavenumber if atoms.on else 0.0,
        atoms.ambiguity == "rangers",
    )
    return instrument, extent.mean(axis=0) + np.outer([-0.5, 0.5], size), distance

"""From a scenario, with its method's defaults filled in, to the instrument's description."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.errors import InputError
from lpssim.instrument.description import Algorithm, Datasheet, Instrument
from lpssim.instrument.geometry import (
    dimensions,
    extent_at_rest,
    on_axes,
    reach_at_rest,
    spread_out,
)
from lpssim.instrument.methods import METHODS
from lpssim.scenario import AIDS, Scenario
from lpssim.units import to_ps

MOST_PARTICLES, MOST_SENSORS = 12, 3000
FASTEST_LAUNCH = 100.0  # m/s
#: The default sensors stand this many times the particles' reach out, and at least this far (m).
#: So no particle comes near the plane of three, where their fix would amplify noise without bound.
_DISTANCE_OVER_REACH, _LEAST_DISTANCE = 3, 1.0


class Hardware(NamedTuple):
    """The instrument, and what the navigator need not know of it."""

    instrument: Instrument
    walls_p: Array  # their low and high corner
    sensor_distance: float  # of the innermost default sensors


def _launch_velocities(scenario: Scenario) -> Array:
    method = METHODS[scenario.method]
    velocities_p = np.array(scenario.launch.velocities, float).reshape(-1, 3)
    if not method.particles_needed <= len(velocities_p) <= MOST_PARTICLES:
        raise InputError(
            f"launch.velocities: method {scenario.method} takes {method.particles_needed} to "
            f"{MOST_PARTICLES} particles; give that many"
        )
    if np.abs(velocities_p).max() > FASTEST_LAUNCH:
        raise InputError(
            f"launch.velocities: no chamber holds such a throw; stay within {FASTEST_LAUNCH:g} m/s"
        )
    if method.particles_needed == 3 and dimensions(velocities_p[:3]) < 2:
        raise InputError("launch.velocities: the first three lie on one line; move one off it")
    return velocities_p


def _launch_lead(scenario: Scenario) -> float:
    lead = scenario.navigator.launch_lead if scenario.navigator.launch_fix else 0.0
    if lead > scenario.interval / 2:
        raise InputError("navigator.launch_lead: it is over half of the interval; reduce it")
    return lead


def _sensor_distance(scenario: Scenario, reach: float) -> float:
    rounded = float(f"{_DISTANCE_OVER_REACH * reach:.2g}")
    distance = scenario.ranging.distance or max(_LEAST_DISTANCE, rounded)
    if distance <= reach:
        raise InputError(f"ranging.distance: the particles reach {reach:.2f} m; set more than that")
    return distance


def _placed(scenario: Scenario, key: str, least_dimensions: int) -> Array:
    """Return the places of sensors that the user has set."""
    sensors_p = np.array(scenario[key], float).reshape(-1, 3)
    if len(sensors_p) > MOST_SENSORS:
        raise InputError(
            f"{key}: {len(sensors_p)} sensors are too many; give {MOST_SENSORS} at most"
        )
    if dimensions(sensors_p) < least_dimensions:
        flat = "plane" if least_dimensions == 3 else "line"
        raise InputError(
            f"{key}: give {least_dimensions + 1} or more that do not lie in one {flat}"
        )
    return sensors_p


def _rangers(scenario: Scenario, distance: float) -> tuple[Array, Array]:
    """Return the rangers' places, and the numbers of those that give a first fix."""
    if scenario.ranging.positions is not None:
        rangers_p = _placed(scenario, "ranging.positions", 3)
        return rangers_p, spread_out(rangers_p)
    semiaxes = np.vstack([np.eye(3), -np.eye(3)])
    rangers_p = on_axes(semiaxes, scenario.ranging.per_semiaxis, distance)
    return rangers_p, np.arange(len(semiaxes), dtype=np.int64)


def _velocimeters(scenario: Scenario, distance: float) -> Array:
    if METHODS[scenario.method].velocimeter_sd is None:
        return np.empty((0, 3))
    if scenario.velocimeters.positions is None:
        return on_axes(np.eye(3), scenario.ranging.per_semiaxis**2, distance)
    velocimeters_p = _placed(scenario, "velocimeters.positions", 2)
    if dimensions(np.vstack([np.zeros(3), velocimeters_p])) < 3:
        raise InputError("velocimeters.positions: they share a plane with the launch; move one")
    return velocimeters_p


def _walls(scenario: Scenario, extent_p: Array) -> Array:
    """Return the walls' low and high corner, centred on the box that particles sweep at rest."""
    size = np.array(scenario.chamber.size or [np.inf] * 3)
    if size.min() <= 0:
        raise InputError("chamber.size: a side is not positive; give three lengths")
    return extent_p.mean(axis=0) + np.outer([-0.5, 0.5], size)


def _triggers(scenario: Scenario) -> int:
    order = METHODS[scenario.method].order
    triggers, odd = divmod(scenario.ranging.fixes_per_flight or order, order)
    if odd:
        raise InputError(
            "ranging.fixes_per_flight: a flight of two intervals needs an even number; add one"
        )
    return triggers


def _datasheet(scenario: Scenario) -> Datasheet:
    return Datasheet(
        ranging_sd=scenario.ranging.sd or 0.0,
        velocimeter_sd=scenario.velocimeters.sd or 0.0,
        gimbal_sd=scenario.gimbal.sd or 0.0,
        gimbal_rate=scenario.gimbal.rate,
        gimbal_has_gyros=scenario.gimbal.reference == "gyros",
        launch_scatter=scenario.launch.velocity_scatter,
        launch_bias=scenario.launch.velocity_bias,
        position_sd=scenario.initial.position_sd,
        velocity_sd=scenario.initial.velocity_sd,
        attitude_sd=scenario.initial.attitude_sd,
        heading_sd=scenario.initial.attitude_sds[2],
        exposure=scenario.ranging.exposure,
    )


def _algorithm(scenario: Scenario) -> Algorithm:
    navigator = scenario.navigator
    if navigator.estimator == "optimal" and METHODS[scenario.method].has_reference:
        raise InputError(
            "navigator.estimator: ideal has nothing to estimate; choose another method"
        )
    return Algorithm(
        estimator=navigator.estimator,
        all_particles=navigator.particles == "all",
        rotation_order=navigator.rotation_order,
        corrects_light_time=scenario.ranging.light_time == "corrected",
    )


def _aids(scenario: Scenario) -> dict[str, SimpleNamespace]:
    tables = {name: getattr(scenario, name) for name in AIDS}
    return {name: SimpleNamespace(**dict(table)) for name, table in tables.items() if table.on}


def build_hardware(scenario: Scenario) -> Hardware:
    """Return the hardware that a scenario describes, or raise InputError."""
    method = METHODS[scenario.method]
    velocities_p, lead = _launch_velocities(scenario), _launch_lead(scenario)
    flight_time = method.order * scenario.interval + lead
    distance = _sensor_distance(scenario, reach_at_rest(velocities_p, flight_time))
    rangers_p, initial_rangers = _rangers(scenario, distance)
    instrument = Instrument(
        method=method,
        launch_velocities=velocities_p,
        rangers=rangers_p,
        initial_rangers=initial_rangers,
        velocimeters=_velocimeters(scenario, distance),
        interval_ps=to_ps(scenario.interval),
        triggers=_triggers(scenario),
        launch_fix=scenario.navigator.launch_fix,
        lead_ps=to_ps(lead),
        measured_stamps=scenario.timing.stamps == "measured",
        datasheet=_datasheet(scenario),
        aids=_aids(scenario),
        algorithm=_algorithm(scenario),
    )
    walls_p = _walls(scenario, extent_at_rest(velocities_p, flight_time))
    return Hardware(instrument, walls_p, distance)

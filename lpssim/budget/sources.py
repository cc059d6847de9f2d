"""The budget's sources in what the navigator believes, and the function and group of every one."""

from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

import numpy as np

from lpssim.budget import chamber_sources, timing_sources
from lpssim.budget.draw_statistics import wandering
from lpssim.budget.gimbal_source import gimbal_errors
from lpssim.budget.linear_cycle import ATTITUDE, HEADING, POSITION, TILT, VELOCITY
from lpssim.budget.map_sources import random_map_error, wrong_map
from lpssim.budget.products import products
from lpssim.budget.propagation import Error, LinearModel
from lpssim.budget.vibration_sources import coupling_error, vibration_error, vibration_products
from lpssim.plan import Plan
from lpssim.timing.offsets import Event

_INITIAL_STATES = {
    "initial.position_sd": POSITION,
    "initial.velocity_sd": VELOCITY,
    "initial.attitude_sd": TILT,
    "initial.heading_sd": HEADING,
}
#: From the model and a key to its error, or to None if the method cancels it exactly.
SourceFunction = Callable[[LinearModel, str], Error | None]

_Value = TypeVar("_Value")
#: The sources that no key names.
METHOD, PRODUCTS = "method", "products of sources"
#: What a filter allows for and no fault causes, such as the SDs of its exact constraints.
ALLOWANCES = "the filter's allowances"
#: Each group's tables of keys. Those of the aiding sensors are in none, and make the group "aids".
_TABLES = {
    "timing": ("timing", "clock", "launcher_clock"),
    "ranging": ("ranging", "velocimeters"),
    "gimbal": ("gimbal",),
    "environment": ("vibration", "chamber", "particles", "stray", "gravity"),
    "launcher": ("launch",),
    "initial state": ("initial",),
    "navigator": (METHOD, PRODUCTS, ALLOWANCES),
}


def initial_error(model: LinearModel, key: str) -> Error:
    """Some of the error states start off, and nothing is added later."""
    states, scenario = _INITIAL_STATES[key], model.plan.scenario
    if states == TILT and scenario.initial.heading_sd is None:
        states = ATTITUDE
    return model.propagate.fixed({0: model.cycle.initially(states)}, scenario[key])


def altimeter_error(model: LinearModel, key: str) -> Error:
    """Its loop pulls the solution toward readings that are off."""
    keys, propagate = model.plan.scenario.altimeter, model.propagate
    inputs = model.cycle.misread_heights(are_independent=key == "altimeter.sd")
    if key == "altimeter.sd":
        return propagate.random(inputs, keys.sd)
    if key == "altimeter.bias":
        return propagate.fixed(inputs, keys.bias)
    wander = wandering(keys.wander, keys.wander_time, model.cycle.interval)
    return propagate.lasting(inputs, wander)


def central_difference(model: LinearModel, key: str) -> Error:
    """The second order takes the platform's velocity at a launch from its positions either side."""
    flight = model.flight
    dv = (flight.central_velocity_m - flight.launch_tick_velocity_m)[:, None, :, None]
    dv = np.repeat(dv, model.cycle.particles, axis=1)
    dv[0] = 0.0  # the first cycle starts from the initial state
    return model.propagate.known({0: -model.cycle.started(0 * dv, dv)})


#: By the source's name, or by its table's. The timeline's offsets and the gimbal's parts need none.
_FUNCTIONS: dict[str, SourceFunction] = {
    "method": central_difference,
    "initial": initial_error,
    "gravity.map": wrong_map,
    "gravity.map_error": random_map_error,
    "gimbal.coupling": coupling_error,
    "altimeter": altimeter_error,
    "vibration": vibration_error,
    "launch.velocity_bias": chamber_sources.launch_velocity,
    "launch.velocity_scatter": chamber_sources.launch_velocity,
    "launch.position_bias": chamber_sources.release_point,
    "launch.position_scatter": chamber_sources.release_point,
    "chamber.pressure": chamber_sources.settled_force,
    "gravity.tides": chamber_sources.settled_force,
    "stray.acceleration": chamber_sources.settled_force,
    "stray.wander": chamber_sources.stray_wander,
    "stray.bias": chamber_sources.own_acceleration,
    "stray.scatter": chamber_sources.own_acceleration,
    "ranging.light_time": timing_sources.light_time,
    "ranging.exposure": timing_sources.exposure,
    "ranging.sd": chamber_sources.sensor_noise,
    "ranging.bias": chamber_sources.ranger_bias,
    "ranging.scale_error": chamber_sources.ranger_scale_error,
    "velocimeters.sd": chamber_sources.sensor_noise,
    "timing.stamp_resolution": timing_sources.stamp_rounding,
    "clock": timing_sources.clock_error,
    "launcher_clock": timing_sources.clock_error,
}


def source_function(plan: Plan, name: str) -> SourceFunction:
    """Return the function of a source that a key declares."""
    offset = plan.timeline.offsets.get(name)
    if offset and offset.event is not Event.DELIVERY:
        return timing_sources.offset_error
    if function := _FUNCTIONS.get(name) or _FUNCTIONS.get(name.partition(".")[0]):
        return function
    raise LookupError(
        f"{name} is declared as a source of the budget, but has neither an offset of a launch, a "
        "sample or a channel in lpssim.timing.faults, nor a function in lpssim.budget.sources"
    )


def source_errors(model: LinearModel, only: Collection[str] | None) -> dict[str, Error]:
    """Return the error of each source that acts, or of those among `only`."""
    plan, found = model.plan, {}
    keys = {n: key for n, key in plan.effects.budget_sources.items() if only is None or n in only}
    parts = [key for key in keys.values() if key in plan.gimbal]
    of_gimbal = gimbal_errors(model, parts) if parts else {}  # they share nearly all their work
    for name, key in keys.items():
        found[name] = (
            of_gimbal.get(key) if key in parts else source_function(plan, name)(model, key)
        )
    for name, product in (products(plan) | vibration_products(plan)).items():
        if only is None or name in only:
            found[name] = product(model)
    return {name: error for name, error in found.items() if error is not None}


def group_of(source: str) -> str:
    """Return a source's group. A product of two goes with the first.

    >>> group_of("clock.drift"), group_of("gimbal.sd × timing.launch_jitter"), group_of("imu.rate")
    ('timing', 'gimbal', 'aids')
    """
    table = source.partition(" × ")[0].partition(".")[0]
    return next((group for group, tables in _TABLES.items() if table in tables), "aids")


def by_group(of_sources: Mapping[str, _Value]) -> dict[str, list[_Value]]:
    """Return the sources' values, gathered by their groups."""
    gathered: dict[str, list[_Value]] = {}
    for source, value in of_sources.items():
        gathered.setdefault(group_of(source), []).append(value)
    return gathered

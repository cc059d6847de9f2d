"""The budget's sources in what the navigator believes: its start, its map and its method."""

import numpy as np

from lpssim.budget.linear_cycle import ATTITUDE, POSITION, STATES, VELOCITY
from lpssim.budget.propagation import Error, LinearModel

_INITIAL_STATES = {
    "initial.position_sd": POSITION,
    "initial.velocity_sd": VELOCITY,
    "initial.attitude_sd": ATTITUDE,
}


def initial_error(model: LinearModel, key: str) -> Error:
    """Three of the error states start off, and nothing is added later."""
    no_inputs = {0: np.zeros((model.flight.cycles, STATES, 3))}
    start = np.ascontiguousarray(np.eye(STATES)[:, _INITIAL_STATES[key]])
    return model.propagate.fixed(no_inputs, model.plan.scenario[key], start)


def wrong_map(model: LinearModel, key: str) -> Error:
    """The particles fall by δg t² / 2 + δq s′ t³ / 6 more than the map predicts.

    The second term differs from particle to particle, and so fakes a turn and a rate too.
    """
    flight = model.flight
    map_gravity_m, map_gradient_m = flight.field(model.plan.gravity_map)
    missed = (flight.gravity_m - map_gravity_m)[:, None, :, None]
    launched_m = flight.points[0].ground_velocity_m[..., None]
    growing = (flight.gradient_m - map_gradient_m)[:, None] @ launched_m
    inputs = np.zeros((flight.cycles, STATES, 1))
    for j, point in enumerate(flight.points[1:], 1):
        t = point.age
        dx, dv = missed * t**2 / 2 + growing * t**3 / 6, missed * t + growing * t**2 / 2
        inputs += model.cycle.measured(j, dx, dv)
    return model.propagate.known({0: inputs})


def central_difference(model: LinearModel, key: str) -> Error:
    """The second order takes the platform's velocity at a launch from its positions either side."""
    flight = model.flight
    dv = (flight.central_velocity_m - flight.launch_tick_velocity_m)[:, None, :, None]
    dv = np.repeat(dv, model.cycle.particles, axis=1)
    dv[0] = 0.0  # the first cycle starts from the initial state
    return model.propagate.known({0: -model.cycle.started(0 * dv, dv)})

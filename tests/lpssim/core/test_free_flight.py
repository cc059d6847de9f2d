"""The one free flight, as the budget and the full field use it."""

import numpy as np
from helpers import assert_near, scenario
from scipy.integrate import solve_ivp

from lpssim import physics
from lpssim.core.free_flight import (
    LANES,
    Kinematics,
    blank_flights,
    flight_result,
    fly,
    fly_many,
    fly_side_by_side,
    set_flight,
)
from lpssim.core.geopotential import EARTH_SPIN
from lpssim.plan import prepare


def test_each_place_particle_and_time_has_its_own_flight():
    rng = np.random.default_rng(0)
    gravity, gradient = rng.normal(size=(2, 3)), rng.normal(size=(2, 3, 3))
    spin, (x, v), times = rng.normal(size=3), rng.normal(size=(2, 2, 4, 3)), [0.0, 0.3, -0.7]
    found_x, found_v = fly_many(gravity, gradient, tuple(spin), x, v, times)
    centrifugal = np.linalg.matrix_power(np.cross(spin, np.eye(3)), 2)
    for (j, k, p), _ in np.ndenumerate(found_x[..., 0]):
        exact = physics.propagator(gradient[k] + centrifugal, spin, times[j])
        expected = np.einsum(
            "sjab,jb->sa", np.reshape(exact, (2, 3, 3, 3)), [x[k, p], v[k, p], gravity[k]]
        )
        assert_near([found_x[j, k, p], found_v[j, k, p]], expected, 1e-13)


def test_what_the_roughest_field_adds_is_that_of_an_integration():
    field = prepare(scenario({"gravity.anomaly": 0.1, "gravity.anomaly_length": 100})).gravity
    start, launched, t = np.array([[3e6, -4e6, 3.95e6]]), np.array([150.0, 100, -60]), 0.6
    (linear,) = field.local(start)

    def flown(gravity_at):
        def rates(_, y):
            return [*y[3:], *(gravity_at(y[:3]) - 2 * np.cross(EARTH_SPIN, y[3:]))]

        return solve_ivp(rates, (0, t), [0, 0, 0, *launched], "DOP853", rtol=1e-12, atol=1e-12).y

    full = flown(lambda s: field.local(start + s)["gravity_e"][0])[:, -1]
    added = full - flown(lambda s: linear.gravity_e + linear.gradient_e @ s)[:, -1]
    position, velocity = field.beyond_linear(start, launched[None, None], t)
    # Here the particle ends centimetres from the linear flight, along which the rest is integrated.
    assert_near(position[0, 0], added[:3], 1e-3)
    assert_near(velocity[0, 0], added[3:], 1e-3)


def test_flights_side_by_side_are_those_flown_alone():
    # More than one record of them, and both short flights and ones of several steps.
    rng, count = np.random.default_rng(0), LANES + 3
    flights, alone = blank_flights(count).view(np.recarray), []
    for n, t in enumerate(np.geomspace(0.01, 100, count).tolist()):
        g, v = (tuple(vector) for vector in rng.normal(0, 10, (2, 3)).tolist())
        q = tuple(map(tuple, rng.normal(0, 1e-6, (3, 3)).tolist()))
        set_flight(flights, n, g, q, v, t)
        alone.append(fly(g, q, EARTH_SPIN, Kinematics((0.0, 0.0, 0.0), v), t))
    fly_side_by_side(np.asarray(flights), EARTH_SPIN)
    assert [flight_result(flights, n, EARTH_SPIN) for n in range(count)] == alone

"""The physics against 50-digit reference values, and against other libraries."""

import boule
import numpy as np
import pymap3d
import pytest
from helpers import REFERENCE, assert_near
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from lpssim import physics
from lpssim.core import geopotential
from lpssim.earth.gravity import NORMAL
from lpssim.instrument.methods import METHODS

SPIN = np.array(REFERENCE["constants"]["omega"])
seeds = st.integers(0, 2**32).map(np.random.default_rng)


def cases(topic):
    return pytest.mark.parametrize("case", REFERENCE[topic]["cases"], ids=lambda c: c["name"])


def test_constants():
    c = REFERENCE["constants"]
    assert (c["GM"], c["a"], c["J2"]) == (
        geopotential.GM,
        geopotential.SEMIMAJOR_AXIS,
        geopotential.J2,
    )
    assert 1 / c["inverse_flattening"] == geopotential.FLATTENING
    expected = REFERENCE["normal_field"]["J_2m_for_m_1_to_7"]
    np.testing.assert_allclose(geopotential.ZONALS, expected, rtol=1e-13)


@cases("normal_field")
def test_normal_field(case):
    for name, value in physics.normal_field(case["position"])._asdict().items():
        assert_near(value, case[name], 2e-15)


@pytest.mark.parametrize("latitude", [-90, -33, 0, 45, 52, 89.999, 90])
@pytest.mark.parametrize("height", [0, 12_000])
def test_normal_gravity_agrees_with_boule(latitude, height):
    a, f = geopotential.SEMIMAJOR_AXIS, geopotential.FLATTENING
    earth = boule.Ellipsoid(
        name="paper",
        semimajor_axis=a,
        flattening=f,
        geocentric_grav_const=geopotential.GM,
        angular_velocity=geopotential.EARTH_RATE,
    )
    position = pymap3d.geodetic2ecef(latitude, 20, height, pymap3d.Ellipsoid(a, a * (1 - f)))
    expected = earth.normal_gravity((20, latitude, height), si_units=True)
    # The paper's J2 differs from the one that its other constants imply, by 4.4e-9 m/s².
    assert np.linalg.norm(physics.normal_field(position).gravity) == pytest.approx(
        expected, abs=6e-9
    )


@cases("propagator")
def test_propagator_and_taylor_flight(case):
    for at in case["times"]:
        found = physics.propagator(case["gradient"], case["omega"], at["T"])
        for name, matrix in found._asdict().items():
            assert_near(matrix, at[name], 1e-12)
        for n, name in enumerate(("x_g", "x_x", "x_v")):
            starts = np.eye(9)[3 * n : 3 * n + 3].reshape(3, 3, 3)
            flown = [
                physics.free_flight(g, case["gradient"], case["omega"], x, v, at["T"])
                for g, x, v in starts
            ]
            x, v = np.transpose(flown, (1, 2, 0))
            assert_near(x, at[name], 1e-12)
            assert_near(v, at[f"{name}_dot"], 1e-12)


@cases("propagator")
def test_eigen_form_is_right_or_refuses(case):
    regular = case["name"].startswith(("mid_north", "fast_rotation"))
    for at in case["times"]:
        arguments = case["gradient"], case["omega"], at["T"]
        if regular:
            found = physics.propagator(*arguments, eigen_form=True)
            for name, matrix in found._asdict().items():
                assert_near(matrix, at[name], 1e-8)
        else:
            with pytest.raises(ValueError, match="singular"):
                physics.propagator(*arguments, eigen_form=True)


@cases("free_flight")
def test_flight_in_the_linear_and_the_full_field(case):
    field, start = physics.normal_field(case["position"]), np.array([case["position"]])
    for at in case["times"]:
        x, v = physics.free_flight(
            field.gravity, field.gradient, SPIN, [0, 0, 0], case["velocity"], at["T"]
        )
        beyond = at["displacement_minus_linear_model"]
        assert_near(x + beyond, at["displacement"], 1e-15)
        launched = np.array([[case["velocity"]]])
        position, velocity = NORMAL.beyond_linear(start, launched, at["T"])
        assert_near(position[0, 0], beyond, 1e-3)
        assert_near(v + velocity[0, 0], at["velocity"], 1e-14)


@given(seeds)
def test_particle_in_a_turning_platform_agrees_with_an_integrator(rng):
    start = 6.38e6 * Rotation.random(rng=rng).apply([1, 0, 0])
    speed, thrust, rate, thrown = rng.normal(size=(4, 3)) * [[100], [3], [0.5], [2]]
    mount = Rotation.random(rng=rng).as_matrix()

    def state(t):
        attitude = Rotation.from_rotvec(-rate * t).as_matrix() @ mount
        moved = speed * t + thrust * t**2 / 2
        return physics.PlatformState(start + moved, speed + thrust * t, attitude, rate)

    def falling(t, y):
        g = physics.normal_field(start + y[:3]).gravity
        return np.concatenate([y[3:], g - 2 * np.cross(SPIN, y[3:])])

    y0 = np.concatenate([np.zeros(3), speed + mount.T @ thrown])
    path = solve_ivp(falling, (0, 0.4), y0, "DOP853", dense_output=True, rtol=1e-13, atol=1e-13).sol

    def seen(t):
        return state(t).attitude @ (path(t)[:3] - speed * t - thrust * t**2 / 2)

    x, v = physics.particle_in_platform(state(0), state(0.3), thrown, 0.3)
    np.testing.assert_allclose(x, seen(0.3), rtol=0, atol=3e-9)
    np.testing.assert_allclose(v, (seen(0.3001) - seen(0.2999)) / 2e-4, rtol=0, atol=1e-6)


@cases("rotation_series")
def test_rotation_series(case):
    a, terms = np.array(case["a"]), len(case["delta_coefficients"])
    assert_near(physics.rotation_rate(a, case["b"]), case["f"], 1e-14)
    found = physics.rotation_series(a, a + case["b"], terms)
    assert_near(found.angle, case["delta_coefficients"], 1e-11)
    assert_near(found.axis, case["n_coefficients"][:terms], 1e-11)
    long = physics.rotation_series(a, a + case["b"], 40)
    assert_near(long.rotation_vector, case["true_rotation_vector"], 1e-11)


def test_no_rotation_gives_zero():
    a = np.eye(2, 3)
    assert not physics.rotation_series(a, a, 3).rotation_vector.any()


@cases("trilateration")
def test_trilateration(case):
    found = physics.trilaterate(case["satellites"], case["ranges"])
    assert_near(found, case["solutions"] or [case["foot_point"]] * 2, 1e-12)


@cases("velocimeters")
def test_velocimetry(case):
    found = physics.velocity_from_rates(case["sensors"], case["position"], case["readings"])
    assert_near(found, case["velocity"], 1e-14)


@given(seeds, st.integers(4, 30))
def test_any_layout_finds_the_true_root(rng, count):
    sensors, x = 3 * rng.normal(size=(count, 3)), rng.normal(size=3)
    found = physics.locate(sensors, np.linalg.norm(x - sensors, axis=1))
    np.testing.assert_allclose(found, x, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("method", "size"),
    [
        ("1.1", [0.120, 0.120, 0.194]),
        ("1.2", [0.240, 0.240, 0.471]),
        ("1.3", [1.206, 0.315, 1.707]),
        ("2.1", [2.124, 2.124, 3.187]),
        ("2.2", [3.528, 3.528, 3.964]),
    ],
)
def test_cuboids(method, size):
    about = METHODS[method]
    found = physics.cuboid(about.launch_velocities, 0.3 * about.order)
    np.testing.assert_allclose(found, size, atol=6e-4)


def test_bad_shapes_and_flat_layouts_are_refused():
    with pytest.raises(ValueError, match="shape"):
        physics.normal_field([1, 2])
    with pytest.raises(ValueError, match="plane"):
        physics.locate([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]], [1, 1, 1, 1])

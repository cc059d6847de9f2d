"""The filter's measurement model against its own equations, solved with SciPy's rotations."""

import numpy as np
import pytest
from helpers import assert_near
from scipy.spatial.transform import Rotation

from lpssim import physics
from lpssim.core.geopotential import EARTH_SPIN
from lpssim.core.named_state import unknown_particles
from lpssim.earth.geodesy import ned_axes
from lpssim.instrument.methods import METHODS
from lpssim.navigators.filter.launcher_errors import Launcher, Sensing
from lpssim.navigators.filter.measurements.launch_sums import ROWS_PER_KIND, Window, linearise
from lpssim.navigators.filter.measurements.particles import LAUNCH, TRIGGER, launch_vectors

T, OFFSET, LATE = 0.3, 2e-3, -5e-3
MOUNT = ned_axes(0.8, -2.0)
FIELD = physics.normal_field(-6.37e6 * MOUNT[2])
SPIN = np.cross(EARTH_SPIN, np.eye(3)).T
VELOCITIES_P = np.array(METHODS["1.3"].launch_velocities)
SENSORS_P = np.array([[9.0, 0, 1], [0, 8, -2], [-1, 1, 7], [-6, -5, -4]])
RANGING_SD, VELOCIMETER_SD = 2e-6, 5e-5
OLDEST = launch_vectors(0)
VECTORS = max(launch_vectors(1)) + 1


def estimate():
    """A launch at 200 m/s. The trigger's position is unknown, and so is estimated as zero."""
    state = np.zeros((VECTORS, 3))
    state[OLDEST.velocity_e], state[OLDEST.turn_e] = [150, -120, 50], [1e-3, -2e-3, 5e-4]
    state[OLDEST.position_e] = -(T + OFFSET) * state[OLDEST.velocity_e]
    return state


def true_fixes(state):
    """Return the fixes that a platform in this state would make of the oldest launch."""

    def to_earth(turn_e):
        return Rotation.from_rotvec(turn_e).as_matrix() @ MOUNT.T

    fixes = unknown_particles(2, 1, len(VELOCITIES_P))
    start_e = state[OLDEST.position_e] + LATE * state[OLDEST.velocity_e]
    mat_pe = to_earth(state[TRIGGER.turn_e]).T
    for fix, launched_p in zip(fixes[1, 0], VELOCITIES_P, strict=True):
        launched_e = state[OLDEST.velocity_e] + to_earth(state[OLDEST.turn_e]) @ launched_p
        flight = physics.propagator(FIELD.gradient, EARTH_SPIN, T + OFFSET - LATE)
        s = flight.x_x @ start_e + flight.x_v @ launched_e + flight.x_g @ FIELD.gravity
        ds = flight.x_x_dot @ start_e + flight.x_v_dot @ launched_e + flight.x_g_dot @ FIELD.gravity
        place_e = s - state[TRIGGER.position_e]
        moving_e = ds - state[TRIGGER.velocity_e] - np.cross(state[TRIGGER.rate_e], place_e)
        fix["position_p"], fix["velocity_p"] = mat_pe @ place_e, mat_pe @ moving_e
    return fixes


def equations(fixes):
    """Return the oldest launch's rows [H, z] about `estimate`, of positions and of velocities."""
    launches = np.zeros((2, 1), LAUNCH)
    launches["gravity_e"], launches["gradient_e"] = FIELD.gravity, FIELD.gradient - SPIN @ SPIN
    launches["late"] = LATE
    window = Window(T, launches, np.zeros((2, 1, 3, 3)), fixes, MOUNT[None].copy())
    # Told that the particles show no turn, it stays linear about a trigger's turn of zero.
    launcher = Launcher(VELOCITIES_P, False, True, False, np.zeros((3, 3, 3)), 1.0)
    sensing = Sensing(SENSORS_P, SENSORS_P, RANGING_SD, VELOCIMETER_SD, 0.0)
    rows = np.zeros((1, 4 * ROWS_PER_KIND, 3 * VECTORS + 1))
    linearise(estimate()[None], window, np.array([OFFSET]), launcher, sensing, rows)
    return rows[0, : 2 * ROWS_PER_KIND]


def test_the_residual_is_zero_for_the_estimate_itself():
    assert np.abs(equations(true_fixes(estimate()))[:, -1]).max() < 1e-6  # of an SD


@pytest.mark.parametrize("vector", [*TRIGGER, *OLDEST])
def test_the_jacobian_is_the_residuals_change_with_the_true_state(vector):
    jacobian = equations(true_fixes(estimate()))[:, 3 * vector : 3 * vector + 3]
    found, step = [], 1e-7
    for change in step * np.eye(3):
        above, below = estimate(), estimate()
        above[vector] += change
        below[vector] -= change
        found.append((equations(true_fixes(above)) - equations(true_fixes(below)))[:, -1])
    # Here a step adds to the launch's turn of 2 mrad, and in the filter it follows that turn.
    tolerance = 2e-3 if vector == OLDEST.turn_e else 1e-4
    assert_near(jacobian, np.transpose(found) / (2 * step), tolerance)


def test_the_rows_have_unit_variance_for_the_sensors_noise():
    exact, responses = true_fixes(estimate()), []
    for name, sd in {"position_p": RANGING_SD, "velocity_p": VELOCIMETER_SD}.items():
        for p in range(len(VELOCITIES_P)):
            lines = exact["position_p"][1, 0, p] - SENSORS_P
            lines /= np.linalg.norm(lines, axis=1, keepdims=True)
            for error in sd * np.linalg.pinv(lines).T:  # of the fix, for one sensor's error
                fixes = exact.copy()
                fixes[name][1, 0, p] += error
                responses.append(equations(fixes)[:, -1])
    covariance = np.transpose(responses) @ responses
    for first in range(0, len(covariance), 3):
        assert_near(covariance[first : first + 3, first : first + 3], np.eye(3), 1e-4)

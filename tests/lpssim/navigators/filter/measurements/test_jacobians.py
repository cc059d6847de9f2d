"""The particles' two measurements against their own equations, solved with SciPy's rotations."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import assert_near
from scipy.spatial.transform import Rotation

from lpssim import physics
from lpssim.core.geopotential import EARTH_SPIN
from lpssim.core.lanes import padded
from lpssim.core.named_state import PARTICLE, unknown_particles
from lpssim.earth.geodesy import ned_axes
from lpssim.instrument.methods import METHODS
from lpssim.navigators.filter.measurements import each_particle, launch_sums
from lpssim.navigators.filter.measurements.each_particle import FaultModel
from lpssim.navigators.filter.states.faults import LAUNCH_COLUMNS, Columns
from lpssim.navigators.filter.states.launches import LAUNCH, Window
from lpssim.navigators.filter.tuning import Launcher, Sensing

T, OFFSET, LATE = 0.3, 2e-3, -5e-3
MOUNT = ned_axes(0.8, -2.0)
FIELD = physics.normal_field(-6.37e6 * MOUNT[2])
SPIN = np.cross(EARTH_SPIN, np.eye(3)).T
VELOCITIES_P = np.array(METHODS["1.3"].launch_velocities)
SENSORS_P = np.array([[9.0, 0, 1], [0, 8, -2], [-1, 1, 7], [-6, -5, -4]])
RANGING_SD, VELOCIMETER_SD = 2e-6, 5e-5
SENSING = Sensing(SENSORS_P, SENSORS_P, RANGING_SD, VELOCIMETER_SD, 0.0)
#: A force of known form, for the factor of 1.
FORCE_P = np.array([0.3, -0.2, 0.5])

#: The size of each block of a state. The platform's are those of the trigger and the oldest launch.
PLATFORM = dict.fromkeys(["X", "V", "turn", "rate", "X_l", "W", "launch_turn"], 3)
FAULTS = {"trigger_late": 1, "launch_late": 1, "phase": 1, "newest_phase": 1, "force": 1}
FAULTS |= {"release": 9, "throw": 9, "stray": 9, "channel_late": 8, "bias": 4, "scale": 4}
SIZES = PLATFORM | {"newest_X": 3, "newest_W": 3, "newest_turn": 3} | FAULTS
FIRST = dict(zip(SIZES, np.cumsum([0, *SIZES.values()]).tolist(), strict=False))
SIZE = padded(sum(SIZES.values()) + 1) - 1


def blocks(state):
    return SimpleNamespace(**{name: state[FIRST[name] :][:size] for name, size in SIZES.items()})


def estimate():
    """A launch at 200 m/s. The trigger's position is unknown, and so is estimated as zero."""
    own = blocks(state := np.zeros(SIZE))
    own.W[:], own.launch_turn[:] = [150, -120, 50], [1e-3, -2e-3, 5e-4]
    own.X_l[:] = -(T + OFFSET) * own.W
    return state


def at_rest():
    """The same at rest, where the trigger's V of zero is right, as the sensors' delays need it."""
    blocks(state := np.zeros(SIZE)).launch_turn[:] = [1e-3, -2e-3, 5e-4]
    return state


def to_earth(turn_e):
    return Rotation.from_rotvec(turn_e).as_matrix() @ MOUNT.T


def seen(state, p, delay=0.0):
    """Return particle p of the oldest launch in platform axes, a `delay` after the trigger."""
    own, its = blocks(state), slice(3 * p, 3 * p + 3)
    late = LATE + own.launch_late[0]
    t = T + OFFSET + own.trigger_late[0] - (own.newest_phase - own.phase)[0] - late + delay
    start_e = own.X_l + late * own.W + MOUNT.T @ own.release[its]
    launched_e = own.W + to_earth(own.launch_turn) @ VELOCITIES_P[p] + MOUNT.T @ own.throw[its]
    pull_e = FIELD.gravity + MOUNT.T @ (own.stray[its] + own.force * FORCE_P)
    flight = physics.propagator(FIELD.gradient, EARTH_SPIN, t)
    s = flight.x_x @ start_e + flight.x_v @ launched_e + flight.x_g @ pull_e
    ds = flight.x_x_dot @ start_e + flight.x_v_dot @ launched_e + flight.x_g_dot @ pull_e
    mat_pe, place_e = to_earth(own.turn).T, s - own.X
    return mat_pe @ place_e, mat_pe @ (ds - own.V - np.cross(own.rate, place_e))


def true_fixes(state):
    fixes = unknown_particles(2, 1, len(VELOCITIES_P))
    for p, fix in enumerate(fixes[1, 0]):
        fix["position_p"], fix["velocity_p"] = seen(state, p)
    return fixes


def true_readings(state):
    """Return the ranges and the rates, each (1, particle, sensor), with the sensors' faults."""
    own, readings = blocks(state), np.empty((len(VELOCITIES_P), 2 * len(SENSORS_P)))
    for p, channel in np.ndindex(readings.shape):
        position_p, velocity_p = seen(state, p, own.channel_late[channel])
        line = position_p - SENSORS_P[channel % 4]
        distance = np.linalg.norm(line)
        readings[p, channel] = distance if channel < 4 else line @ velocity_p / distance
    return ((1 + own.scale) * readings[:, :4] + own.bias)[None], readings[None, :, 4:].copy()


def window(fixes):
    launches = np.zeros((2, 1), LAUNCH)
    launches["gravity_e"], launches["gradient_e"] = FIELD.gravity, FIELD.gradient - SPIN @ SPIN
    launches["late"] = LATE
    columns = FIRST["X_l"] + np.arange(0, 18, 3).reshape(2, 3)
    return Window(T, columns, launches, np.zeros((2, 1, 3, 3)), fixes, MOUNT[None].copy())


def sums(fixes):
    """Return the oldest launch's rows [H, z] about `estimate`, of positions and of velocities."""
    # Told that the particles show no turn, it stays linear about a trigger's turn of zero.
    launcher = Launcher(VELOCITIES_P, False, True, False, np.zeros((3, 3, 3)), 1.0)
    rows, offsets = np.zeros((1, 4 * launch_sums.ROWS_PER_KIND, SIZE + 1)), np.array([OFFSET])
    launch_sums.linearise(estimate()[None], window(fixes), offsets, launcher, SENSING, rows, 0)
    return rows[0, : 2 * launch_sums.ROWS_PER_KIND]


def of_each_particle(truth):
    """Return the calibrating filter's rows about `at_rest`, without those of the link."""
    launches = np.zeros(2, LAUNCH_COLUMNS)
    launches[0] = tuple(FIRST[n] for n in ("launch_late", "phase", "release", "throw", "stray"))
    launches[1] = -1, FIRST["newest_phase"], -1, -1, -1
    firsts = (FIRST[n] for n in ("trigger_late", "channel_late", "bias", "scale", "force"))
    model = FaultModel(
        Columns(launches, *firsts), SENSING, VELOCITIES_P, 1, False, 0.0, 4, (1.0, 1.0)
    )
    gains, flown = np.zeros((1, 2, 1, 3), PARTICLE), T + OFFSET - LATE
    gains["position_p"], gains["velocity_p"] = FORCE_P * flown**2 / 2, FORCE_P * flown
    trigger = each_particle.Trigger(np.array([OFFSET]), True, *true_readings(truth), gains)
    rows, point = np.zeros((1, sum(each_particle.row_counts(model)), SIZE + 1)), at_rest()[None]
    each_particle.linearise_faults(point, point, window(true_fixes(truth)), trigger, model, rows, 0)
    return rows[0, 6:]


def differenced(rows_for, state, name, step=1e-7):
    """Return how the residuals change with a block of the true state, and the Jacobian for it."""
    columns = range(FIRST[name], FIRST[name] + SIZES[name])
    changes = step * np.eye(SIZE)[columns]
    found = [(rows_for(state + each) - rows_for(state - each))[:, -1] for each in changes]
    return np.transpose(found) / (2 * step), rows_for(state)[:, columns]


def test_the_residual_is_zero_for_the_estimate_itself():
    assert np.abs(sums(true_fixes(estimate()))[:, -1]).max() < 1e-6  # of an SD


@pytest.mark.parametrize("name", PLATFORM)
def test_the_sums_jacobian_is_the_residuals_change_with_the_true_state(name):
    found, jacobian = differenced(lambda state: sums(true_fixes(state)), estimate(), name)
    # Here a step adds to the launch's turn of 2 mrad, and in the filter it follows that turn.
    assert_near(jacobian, found, 2e-3 if name == "launch_turn" else 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", PLATFORM | FAULTS)
def test_so_is_the_jacobian_of_each_particle_with_every_fault(name):
    assert np.abs(of_each_particle(at_rest())[:, -1]).max() < 1e-6
    found, jacobian = differenced(of_each_particle, at_rest(), name)
    # Positions, velocities and the rangers' disagreements have very different sizes.
    kinds = np.array([0, 0, 0, 1, 1, 1] * 3 + [2] * 12)
    for kind in range(3):
        allowed = 2e-3 * np.abs(found[kinds == kind]).max() + 1e-6 * np.abs(found).max()
        np.testing.assert_allclose(jacobian[kinds == kind], found[kinds == kind], atol=allowed)


def test_the_sums_have_unit_variance_for_the_sensors_noise():
    exact, responses = true_fixes(estimate()), []
    for name, sd in {"position_p": RANGING_SD, "velocity_p": VELOCIMETER_SD}.items():
        for p in range(len(VELOCITIES_P)):
            lines = exact["position_p"][1, 0, p] - SENSORS_P
            lines /= np.linalg.norm(lines, axis=1, keepdims=True)
            for error in sd * np.linalg.pinv(lines).T:  # of the fix, for one sensor's error
                fixes = exact.copy()
                fixes[name][1, 0, p] += error
                responses.append(sums(fixes)[:, -1])
    covariance = np.transpose(responses) @ responses
    for first in range(0, len(covariance), 3):
        assert_near(covariance[first : first + 3, first : first + 3], np.eye(3), 1e-4)

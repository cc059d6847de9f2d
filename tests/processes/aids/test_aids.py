"""The altimeter, the IMU and the atom interferometers."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pymap3d
import pytest
from helpers import NOISELESS, TURNING, assert_near, final, messages_of, rms, run, scenario
from sampling import assert_mean, assert_sd
from scipy import stats
from scipy.spatial.transform import Rotation

from experiments import simulate
from lpssim import InputError, InputWarning, physics
from lpssim.core.geopotential import EARTH_SPIN
from lpssim.messages import Height, Inertial, Phases
from lpssim.navigators import make_navigator

PERFECT_IMU = {"imu.grade": "perfect", "imu.rate": 20}
IMU_ALONE = PERFECT_IMU | {"navigator.estimator": "imu"}
AT_REST = {
    "platform.track": pd.DataFrame({"time": np.arange(0, 601, 60), "lat": 45, "lon": 10}),
    "gravity.anomaly": 0,
}


def sent(kind, *settings, **more):
    """Return the messages of one kind that the navigator got."""
    return [m for m in messages_of(*settings, **more)[1] if isinstance(m, kind)]


def test_the_altimeter_has_its_rate_noise_and_latency():
    keys = {"rate": 4, "sd": 2, "latency": 1}
    heights = sent(Height, AT_REST, altimeter=keys, duration=12, trajectories=64)
    assert [m.stamp_ps for m in heights] == [n * 250 * 10**9 for n in range(1, 45)]
    assert_sd([m.height for m in heights], 2)


def test_each_altimeter_keeps_its_bias():
    heights = sent(Height, AT_REST, altimeter={"sd": 0, "bias": 5}, duration=2.4, trajectories=512)
    first, second = ([m.height for m in heights if m.stamp_ps == n * 10**12] for n in (1, 2))
    assert_sd(first, 5)
    np.testing.assert_allclose(second, first, atol=1e-6)


@pytest.mark.parametrize("tau", [20, 40])
def test_the_height_loop_is_critically_damped_with_its_time_constant(tau):
    keys = {"sd": 0, "rate": 10, "time_constant": tau}
    start = {"initial.position_sd": 10, "method": 1.1, "interval": 0.1}
    result = run(AT_REST, NOISELESS, start, altimeter=keys, duration=60)
    down, t = result["position_error"].sel(axis="down").values.ravel(), result["time"].values
    # The loop's steps are 0.5 % of the shorter time constant.
    assert_near(down, down[0] * (1 - t / tau) * np.exp(-t / tau), 0.01)


@pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
@pytest.mark.parametrize(
    ("aid", "keys", "kind"),
    [
        ("altimeter", {"sd": 2}, Height),
        ("imu", {"rate": 10}, Inertial),
        ("atoms", {"ambiguity": "resolved"}, Phases),
    ],
)
def test_any_key_turns_an_aid_on_unless_its_switch_is_off(aid, keys, kind):
    choices = {}, {"on": True}, keys, keys | {"on": False}
    heard = [bool(sent(kind, {aid: choice}, duration=1.5)) for choice in choices]
    assert heard == [False, True, True, False]


@pytest.mark.parametrize("estimator", ["paper", "optimal"])
@pytest.mark.slow
def test_the_altimeter_bounds_the_vertical_error_for_ten_hours(estimator):
    # A long interval and slow sensors keep this quick; the instability does not depend on them.
    settings = {
        "duration": "10 h",
        "interval": 4,
        "gimbal.rate": 0.5,
        "method": 1.1,
        "trajectories": 2,
    }
    aided = run(settings, {"altimeter.rate": 0.2, "navigator.estimator": estimator})
    vertical_error = aided.lps.error("vertical")
    # The loop passes 5 Δt / (4 τ) of a reading's variance. The bound is that of the largest of
    # these draws, which passes it in one run of 2,000.
    bound = np.sqrt(5 * 5 / (4 * 100)) * stats.norm.isf(1 / 2000 / 2 / vertical_error.size)
    assert vertical_error.max(skipna=False) < bound
    assert run(settings)["status"].all()


@pytest.mark.parametrize("estimator", ["paper", "optimal", "imu"])
def test_a_late_height_counts_for_its_own_instant(estimator):
    climbing = TURNING | NOISELESS | PERFECT_IMU | {"imu.on": False, "duration": 60}
    late = {"altimeter.latency": 5, "altimeter.sd": 0, "altimeter.time_constant": 40}
    result = run(climbing, late, {"navigator.estimator": estimator, "initial.position_sd": 20})
    start, end = result["position_error"].squeeze().sel(axis="down")[[0, -1]]
    assert abs(result["velocity"].sel(axis="down")).mean() > 2  # so 5 s are 10 m
    assert abs(end) < 0.25 * abs(start) < 8


def test_a_perfect_imu_follows_the_truth():
    result = run(IMU_ALONE, TURNING, {"gimbal.sd": 1e-3, "imu.rate": 100}, duration=30)
    assert rms(final(result)) < 1e-4
    assert np.abs(result["attitude_error"]).max() < 1e-12
    assert np.abs(result["rate_error"]).max() < 1e-12


def test_an_imu_at_rest_reads_gravity_and_the_earths_rate():
    sample = sent(Inertial, IMU_ALONE, AT_REST, NOISELESS, duration=1)[0]
    assert_near(sample.push[0] * 20, [0, 0, -9.8062], 1e-5)
    assert_near(sample.turn[0] * 20, 7.292115e-5 * np.sqrt(0.5) * np.array([1, 0, -1]), 1e-9)
    assert_near(sample.rate, sample.turn * 20, 1e-9)


@pytest.mark.slow
def test_the_imu_alone_drifts_as_pyins_does_with_the_same_samples():
    from pyins import strapdown, transform

    def both(grade):
        flight = TURNING | {"gravity.anomaly": 0, "imu.rate": 10, "duration": 600, "gimbal.sd": 0}
        result, messages = messages_of(IMU_ALONE, flight, {"imu.grade": grade})
        start = result.squeeze().isel(time=0)
        state = [
            *(start[n].item() for n in ("latitude", "longitude", "height")),
            *start["velocity"].values,
            0,
            0,
            0,
        ]
        names = ["lat", "lon", "alt", "VN", "VE", "VD", "roll", "pitch", "heading"]
        rows = {
            m.stamp_ps / 1e12: [0.1, *m.turn[0], *m.push[0]]
            for m in messages
            if isinstance(m, Inertial)
        }
        columns = ["dt", *(f"{kind}_{axis}" for kind in ("theta", "dv") for axis in "xyz")]
        increments = pd.DataFrame.from_dict(rows, "index", columns=columns)
        theirs = strapdown.Integrator(pd.Series(state, names, name=0.0)).integrate(increments)
        return final(result)[0], theirs.iloc[-1]

    # The two differ in their gravity, which the difference from a perfect IMU takes out.
    (ours, theirs), (our_base, their_base) = both("navigation"), both("perfect")
    drift = transform.compute_state_difference(theirs, their_base)[["north", "east", "down"]]
    assert rms(ours) > 10
    assert_near(ours - our_base, drift.to_numpy(float), 0.01)


@pytest.mark.parametrize(
    ("key", "axis", "growth"),
    [
        ("accel_bias", 2, lambda t: t**2 / 2),
        ("accel_instability", 2, lambda t: t**2 / 2),
        ("accel_scale_error", 2, lambda t: 9.8 * t**2 / 2),
        ("accel_noise", 2, lambda t: np.sqrt(t**3 / 3)),
        ("gyro_bias", 0, lambda t: 9.8 * t**3 / 6),
        ("gyro_instability", 0, lambda t: 9.8 * t**3 / 6),
        # The north gyro misreads its part of the Earth's rate.
        ("gyro_scale_error", 1, lambda t: 7.292e-5 * np.sqrt(0.5) * 9.8 * t**3 / 6),
        ("gyro_noise", 0, lambda t: 9.8 * np.sqrt(t**5 / 20)),
    ],
)
def test_each_imu_error_grows_as_its_closed_form(key, axis, growth):
    fault = {f"imu.{key}": 1e-4, "gimbal.sd": 0}
    errors = final(run(IMU_ALONE, AT_REST, fault, duration=4.5, trajectories=512))
    assert_sd(errors[:, axis], 1e-4 * growth(4.5))


@pytest.mark.parametrize("tau", [2, 20])
def test_an_imus_offset_wanders_with_its_correlation_time(tau):
    keys = {"imu.gyro_instability": 1e-5, "imu.instability_time": tau, "gimbal.sd": 0}
    samples = sent(Inertial, IMU_ALONE, AT_REST, keys, duration=3, trajectories=16)
    # Over a small part of the correlation time, the changes are all but independent.
    changes = np.diff([m.rate for m in samples], axis=0)
    assert_sd(changes, 1e-5 * np.sqrt(2 * (1 - np.exp(-0.05 / tau))))


def test_without_the_gyros_attitude_the_gimbals_angle_is_an_error():
    def flown(supplies):
        keys = {"gimbal.sd": 1e-4, "imu.supplies_attitude": supplies}
        return run(PERFECT_IMU, keys, method=1.1, duration=3)

    assert np.abs(flown(True)["attitude_error"]).max() < 1e-10
    trusting = flown(False)
    assert_near(trusting["attitude_error"], -trusting["gimbal_angle"], 1e-6)


@pytest.mark.parametrize("method", ["1.1", "2.1"])
def test_the_hybrid_supplies_the_attitude_and_crosses_gaps(method):
    rough = NOISELESS | TURNING | {"method": method, "duration": 30}
    for fault in ({"gimbal.sd": 1e-4}, {"timing.dropout": 0.3}):
        alone, hybrid = (rms(final(run(rough, fault, imu))) for imu in ({}, PERFECT_IMU))
        assert hybrid < 0.005 < alone / 5


@pytest.mark.parametrize("estimator", ["paper", "optimal"])
def test_with_the_hybrid_latency_no_longer_shows_in_the_realtime_error(estimator):
    def realtime(latency, imu):
        settings = {"timing.latency": latency, "timing.compute_time": 0.013, "imu.on": imu}
        result = run(TURNING, settings, {"navigator.estimator": estimator}, duration=9)
        return result.lps.error(of="realtime_error").max()

    assert realtime(2, False) > 100
    assert max(realtime(0, True), realtime(2, True)) < 0.05


@pytest.mark.parametrize("method", ["1.1", "2.1"])
def test_the_hybrid_publishes_the_gyros_rate(method):
    result = run(PERFECT_IMU, {"gimbal.sd": 1e-4}, method=method, duration=3)
    assert np.abs(result["gimbal_rate"]).max() > 1e-3
    assert np.abs(result["rate_error"]).max() < 1e-12


K, T, THROWN = np.array([2e6, -3e6, 1.6e7]), 0.3, np.array([1.0, 2.0, -3.0])
PLACE = np.array(pymap3d.geodetic2ecef(45, 10, 0))
FIELD = physics.normal_field(PLACE)


def phase(acceleration=(0, 0, 0), rate=(0, 0, 0), thrown=THROWN):
    a, rate = np.array(acceleration), np.array(rate)
    states = [
        physics.PlatformState(
            PLACE + a * t**2 / 2, a * t, Rotation.from_rotvec(-rate * t).as_matrix(), rate
        )
        for t in (0, T, 2 * T)
    ]
    return physics.atom_phase(K, states, thrown, T)


def test_the_atom_phase_of_a_uniform_acceleration():
    a = np.array([1.0, -2.0, 3.0])
    assert phase(a) - phase() == pytest.approx(-K @ a * T**2, rel=1e-7)
    assert phase() == pytest.approx(K @ FIELD.gravity * T**2, rel=1e-4)


def test_the_atom_phase_has_the_known_rotation_and_gradient_terms():
    g, spin = FIELD.gravity, np.array([2e-6, 1e-6, -3e-6])
    turning = -np.cross(spin, 2 * THROWN + 3 * g * T)
    assert phase(rate=spin) - phase() == pytest.approx(K @ turning * T**2, rel=1e-3)
    w = np.cross(EARTH_SPIN, np.eye(3)).T
    coriolis, mean_position = -2 * w @ (THROWN + g * T), THROWN * T + 7 / 12 * g * T**2
    rest = phase() - K @ (g + coriolis) * T**2
    assert rest == pytest.approx(K @ (FIELD.gradient + 3 * w @ w) @ mean_position * T**2, rel=1e-3)


@pytest.mark.parametrize(("wavenumber", "sd"), [(1.61e7, 0.01), (4e6, 0.05)])
def test_the_interferometers_read_that_phase_with_their_noise(wavenumber, sd):
    atoms = {"ambiguity": "resolved", "phase_sd": sd, "wavenumber": wavenumber}
    messages = sent(Phases, AT_REST, NOISELESS, atoms=atoms, duration=30, trajectories=16)
    phases = np.concatenate([m.phases for m in messages if m.epoch > 0])
    axes = np.array(pymap3d.ecef2nedv(*np.eye(3), 45, 10))
    still = [physics.PlatformState(PLACE, np.zeros(3), axes, np.zeros(3))] * 3
    expected = [physics.atom_phase(k, still, [1.77, 1.77, 2.37], T) for k in wavenumber * np.eye(3)]
    assert_mean(phases, expected)
    assert_sd(phases - expected, sd)


def test_rangers_count_the_fringes_only_if_they_are_fine_enough():
    def second_differences(ranging_sd, **atoms):
        """Return the error that each flight adds, which is the error of its second difference."""
        keys = {"ranging.sd": ranging_sd, "gimbal.sd": 0, "duration": 9, "trajectories": 32}
        return run(keys, atoms=atoms)["position_error"].diff("time", 2).values

    # A phase this noisy is still finer than the rangers, and well above the 1 nm steps of position.
    assert_sd(second_differences(2e-8, phase_sd=0.1), 0.1 / 1.61e7)
    assert_sd(second_differences(1e-6, phase_sd=0.1, ambiguity="resolved"), 0.1 / 1.61e7)
    with pytest.warns(InputWarning, match="fringes will be miscounted"):
        miscounted = second_differences(1e-6, on=True)
    # Coarse rangers keep their own error, moved to the nearest fringe: uniformly, by up to half.
    fringe = 2 * np.pi / 1.61e7
    moved = (miscounted - second_differences(1e-6)) / fringe
    assert_mean(moved.ravel() ** 2, 1 / 12)


def test_the_optimal_navigator_takes_rare_and_late_heights_with_no_loop_to_shake():
    late = {"altimeter.rate": 0.2, "altimeter.latency": 30, "altimeter.sd": 0.01}
    settings = late | {"initial.position_sd": 10, "duration": 45, "trajectories": 8}
    with pytest.raises(InputError, match="would shake the loop"):
        run(settings)
    assert rms(final(run(settings, {"navigator.estimator": "optimal"}))[:, 2:]) < 0.1


def test_a_tick_whose_sample_is_not_a_number_has_no_solution():
    def navigator(instrument, gravity):
        def update(message):
            if isinstance(message, Inertial) and message.stamp_ps == 3 * instrument.interval_ps:
                message = message._replace(turn=np.nan * message.turn)
            return inertial.update(message)

        inertial = make_navigator(instrument, gravity)
        return SimpleNamespace(update=update)

    result = simulate(scenario({"navigator.estimator": "imu"}, duration=3), navigator=navigator)
    assert result["failure_time"].item() == 0.9

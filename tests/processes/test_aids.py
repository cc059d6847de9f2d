"""The altimeter, the IMU and the atom interferometers."""

import numpy as np
import pandas as pd
import pymap3d
import pytest
from helpers import NOISELESS, TURNING, assert_near, final, messages_of, rms, run
from scipy.spatial.transform import Rotation

from lpssim import InputWarning, physics
from lpssim.core.gravity import EARTH_SPIN
from lpssim.core.inertial import vertical
from lpssim.messages import Height, Inertial, Phases

PERFECT_IMU = {"imu.grade": "perfect", "imu.rate": 20}
IMU_ALONE = PERFECT_IMU | {"navigator.estimator": "imu"}
AT_REST = {
    "platform.track": pd.DataFrame({"time": np.arange(0, 601, 60), "lat": 45, "lon": 10}),
    "gravity.anomaly": 0,
}


@pytest.mark.parametrize("latitude", [-90, -40, 0, 70, 89.99])
def test_height_agrees_with_pymap3d(latitude):
    up, height = vertical(np.array([pymap3d.geodetic2ecef(latitude, 30, 11_000)]))
    assert height[0] == pytest.approx(11_000, abs=1e-6)
    assert_near(up[0], pymap3d.enu2uvw(0, 0, 1, latitude, 30), 1e-11)


def test_the_altimeter_has_its_rate_noise_and_bias():
    keys = {"rate": 4, "sd": 2, "bias": 5, "latency": 1}
    heights = [
        m
        for m in messages_of(AT_REST, altimeter=keys, duration=12, trajectories=64)[1]
        if isinstance(m, Height)
    ]
    assert [m.stamp_ps for m in heights] == [n * 250 * 10**9 for n in range(1, 45)]
    readings = np.array([m.height for m in heights])
    assert readings.std(axis=0, ddof=1).mean() == pytest.approx(2, rel=0.05)
    assert readings.mean(axis=0).std() == pytest.approx(5, rel=0.25)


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
    assert aided.lps.error("vertical").max(skipna=False) < 1.5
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
    sample = next(
        m
        for m in messages_of(IMU_ALONE, AT_REST, NOISELESS, duration=1)[1]
        if isinstance(m, Inertial)
    )
    assert_near(sample.push[0] * 20, [0, 0, -9.8062], 1e-5)
    assert_near(sample.turn[0] * 20, 7.292115e-5 * np.sqrt(0.5) * np.array([1, 0, -1]), 1e-9)
    assert_near(sample.rate, sample.turn * 20, 1e-9)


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
        ("gyro_noise", 0, lambda t: 9.8 * np.sqrt(t**5 / 20)),
    ],
)
def test_each_imu_error_grows_as_its_closed_form(key, axis, growth):
    errors = final(run(IMU_ALONE, AT_REST, {f"imu.{key}": 1e-5}, duration=9, trajectories=256))
    assert errors[:, axis].std() == pytest.approx(1e-5 * growth(9), rel=0.15)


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


def test_the_interferometers_read_that_phase_with_their_noise():
    atoms = {"atoms.ambiguity": "resolved", "atoms.phase_sd": 0.01, "duration": 60}
    messages = messages_of(AT_REST, NOISELESS, atoms)[1]
    phases = np.array([m.phases[0] for m in messages if isinstance(m, Phases) and m.epoch > 0])
    axes = np.array(pymap3d.ecef2nedv(*np.eye(3), 45, 10))
    still = [physics.PlatformState(PLACE, np.zeros(3), axes, np.zeros(3))] * 3
    expected = [physics.atom_phase(k, still, [1.77, 1.77, 2.37], T) for k in 1.61e7 * np.eye(3)]
    np.testing.assert_allclose(phases.mean(axis=0), expected, rtol=0, atol=0.005)
    assert (phases - expected).std() == pytest.approx(0.01, rel=0.5)


def test_rangers_count_the_fringes_only_if_they_are_fine_enough():
    def error(sd, **atoms):
        return rms(
            final(
                run({"ranging.sd": sd, "gimbal.sd": 0}, atoms=atoms, duration=30, trajectories=16)
            )
        )

    assert error(2e-8, on=True) == pytest.approx(error(1e-6, ambiguity="resolved"), rel=0.05)
    assert error(2e-8, on=True) < 0.05 * error(2e-8)
    with pytest.warns(InputWarning, match="fringes will be miscounted"):
        assert error(1e-6, on=True) == pytest.approx(error(1e-6), rel=0.1)

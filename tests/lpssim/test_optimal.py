"""The optimal navigator, and the printed ones with every particle."""

import numpy as np
import pytest
import xarray as xr
from helpers import NOISELESS, TURNING, final, real_file, rms, run, scenario
from hypothesis import given
from hypothesis import strategies as st
from sampling import STANDARD_ERRORS
from scipy.spatial.transform import Rotation

from experiments import run_sweep
from lpssim import InputWarning
from lpssim.core import srif
from lpssim.core.rotation import best_turn
from lpssim.navigators.optimal.bridging import bridge

OPTIMAL = {"navigator.estimator": "optimal"}
HARDWARE = {"method": 2.2, "ranging.sd": 1e-6, "gimbal.sd": 1e-5}
seeds = st.integers(0, 2**32).map(np.random.default_rng)


@given(seeds, st.integers(3, 8), st.sampled_from([1e-6, 1e-2, 0.2]))
def test_the_best_turn_is_that_of_kabsch(rng, count, size):
    a = np.vstack([np.eye(3), rng.normal(size=(5, 3))])[:count]
    turned = Rotation.from_rotvec(size * rng.normal(size=3)).apply(a) + rng.normal(size=3)
    turned += size / 10 * rng.normal(size=a.shape)
    expected = Rotation.align_vectors(turned - turned.mean(0), a - a.mean(0))[0].as_rotvec()
    np.testing.assert_allclose(best_turn(a, turned), -expected, rtol=0, atol=1e-8 * size)


@pytest.mark.parametrize("method", ["1.2", "1.3", "2.1", "2.2"])
def test_all_particles_are_exact_without_noise_and_better_with_it(method):
    every = {"navigator.particles": "all", "method": method, "duration": 15}
    assert rms(final(run(every, NOISELESS))) < 1e-6
    noisy = every | {"gimbal.sd": 0, "trajectories": 192}
    assert rms(final(run(noisy))) < 0.95 * rms(final(run(noisy, {"navigator.particles": "first"})))


def test_three_particles_leave_a_third_of_the_variance():
    settings = {"gimbal.sd": 0, "duration": 15, "trajectories": 256}
    first, every = (rms(final(run(settings, {"navigator.particles": p}))) for p in ("first", "all"))
    # Each rms is of 3 × 256 draws, and the two share a third of their variance.
    standard_error = np.sqrt((1 - 1 / 3) / (3 * 256))
    assert first / every == pytest.approx(np.sqrt(3), rel=STANDARD_ERRORS * standard_error)


@given(seeds)
def test_the_filter_is_least_squares(rng):
    h, z = rng.normal(size=(20, 9)), rng.normal(size=20)
    root, x = np.zeros((9, 9)), rng.normal(size=9)
    for part in (slice(12), slice(12, 15), slice(15, 20)):
        srif.absorb(root, x, np.column_stack([h[part], z[part] - h[part] @ x]))
    np.testing.assert_allclose(x, np.linalg.lstsq(h, z)[0], atol=1e-10)
    covariance, mix = np.linalg.inv(h.T @ h), np.kron([0, 2, -1], np.eye(3))
    found = srif.covariance(root[None], np.array([0, 2.0, -1]))[0]
    np.testing.assert_allclose(found, mix @ covariance @ mix.T, atol=1e-10)
    srif.slide(root[None], 0, 6, 3)
    found = srif.covariance(root[None], np.array([2.0, 0, -1]))[0]
    np.testing.assert_allclose(found, mix @ covariance @ mix.T, atol=1e-10)


def test_a_bridge_is_exact_for_a_quintic_and_knows_its_error_otherwise():
    k = np.arange(40.0)[:, None] - 20
    true = np.hstack([k**5, k**6, 0 * k])
    gains = true.copy()
    gains[-5:-3] = np.nan
    assert bridge(gains[:-1], 4) is None
    found = bridge(gains, 5)
    # The remainder of interpolation is the product of the distances to the nodes, at each place.
    remainder = 2 * (3 * 2 * 1) * (2 * 3 * 4)
    np.testing.assert_allclose((found.gains - true[-5:]).sum(axis=0), [0, remainder, 0], atol=1e-5)
    sd = np.sqrt(np.diag(found.covariance))
    assert sd[0] < 1e-5
    assert remainder < sd[1] < 2 * remainder


@pytest.mark.parametrize("method", ["1.1", "1.3", "2.2"])
def test_it_assumes_nothing_of_the_path(method):
    assert rms(final(run(OPTIMAL, NOISELESS, TURNING, method=method, duration=60))) < 1e-5


@pytest.mark.slow
def test_it_beats_method_22_twenty_times_on_the_same_readings():
    printed, optimal = (run(HARDWARE, how, trajectories=8) for how in ({}, OPTIMAL))
    assert printed.lps.final_error().mean() > 20 * optimal.lps.final_error().mean()


def assert_consistent(result):
    """Check the mean normalised square against its sampling error, on each axis."""
    squares = (final(result) / final(result, "predicted_sd")) ** 2
    np.testing.assert_allclose(
        squares.mean(axis=0), 1, atol=STANDARD_ERRORS * np.sqrt(2 / len(squares))
    )


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": 1.1},
        {"method": 1.3},
        {"ranging.fixes_per_flight": 10},
        {"navigator.launch_fix": True, "timing.sample_delay": 1e-6, "launch.velocity_bias": 1e-4},
        {"timing.stamps": "measured", "timing.sample_jitter": 1e-5, "timing.launch_jitter": 1e-5},
        {"launch.velocity_scatter": 1e-4, "interval": 0.123},
        {"launch.velocity_scatter": 0.1, "launch.velocity_bias": 0.1},
        {"launch.velocity_scatter": 0.1, "navigator.launch_fix": True},
        {"method": 1.2, "launch.velocity_scatter": 1e-2, "launch.velocity_bias": 1e-2},
        {"method": 1.3, "launch.velocity_scatter": 0.1, "navigator.launch_fix": True},
        {"method": 1.2, "ranging.sd": 1e-4},
        {"method": 1.3, "navigator.launch_fix": True, "gimbal.sd": 1e-3, "velocimeters.sd": 1e-6},
        {"timing.stamps": "measured", "timing.launch_jitter": 2e-4, "gimbal.sd": 3e-4},
        {"method": 1.1, "gimbal.rate": 10, "ranging.fixes_per_flight": 30},
        {"initial.position_sd": 100, "initial.velocity_sd": 10},
        {"initial.attitude_sd": 1e-4},
        {"initial.position_sd": 1, "altimeter.sd": 0.05, "altimeter.bias": 0.02},
    ],
    ids=str,
)
def test_its_predicted_sd_is_that_of_the_ensemble(settings):
    assert_consistent(run(HARDWARE, OPTIMAL, TURNING, settings, duration=9, trajectories=192))


@pytest.mark.parametrize("key", ["launch.velocity_scatter", "launch.velocity_bias"])
def test_a_launchers_errors_do_not_become_a_bias(key):
    """With the same sensor noise, it ends about where it would with a perfect launcher."""
    settings = {"duration": 60, "trajectories": 32}
    perfect, real = (run(OPTIMAL, settings, launcher) for launcher in ({}, {key: "1 cm/s"}))
    assert rms(final(real) - final(perfect)) < 0.5 * rms(final(perfect))
    assert rms(final(real)) < rms(final(run(settings, {key: "1 cm/s"})))
    assert rms(final(real, "velocity_error")) < 2 * rms(final(perfect, "velocity_error"))
    assert_consistent(real)


@pytest.mark.parametrize(
    "settings",
    [
        {"ranging.fixes_per_flight": 4},
        {"method": 1.1, "altimeter.on": True},
        {"altimeter.rate": 10, "altimeter.latency": 0.4},
        {"method": 1.1, "imu.grade": "perfect", "imu.rate": 10},
        {"launch.velocity_scatter": 1e-2},
        {"method": 1.2, "launch.velocity_scatter": 1e-2, "navigator.launch_fix": True},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
def test_one_gap_on_a_smooth_flight_stays_within_the_prediction(settings, monkeypatch):
    monkeypatch.setattr("processes.link._losses", lambda *_: [np.arange(62) == 21])
    fine = {"ranging.sd": 2e-8, "velocimeters.sd": 2e-7, "timing.dropout": 0.5, "duration": 18}
    result = run(OPTIMAL, {"method": 2.2}, fine, settings, trajectories=64)
    ratios = np.abs(final(result) / final(result, "predicted_sd"))
    # The median of a normal draw's size is 0.67, and a gap's variance is only estimated.
    assert np.all((np.median(ratios, axis=0) > 0.67 / 3) & (np.median(ratios, axis=0) < 0.67 * 2))
    assert result.lps.error(of="velocity_error").max() < 0.1


@pytest.mark.parametrize("track", [None, "tracks/glider-midnight.igc"])
def test_also_with_lost_readings_and_on_a_glider(track):
    flight = {"platform.track": real_file(track), "platform.start": 1200} if track else {}
    if track:
        assert_consistent(run(HARDWARE, OPTIMAL, flight, duration=60, trajectories=128))
    lossy = {"timing.dropout": 0.01, "realisations": 24, "trajectories": 2, "duration": 90}
    result = run(HARDWARE, OPTIMAL, flight, lossy)
    assert result["gaps"].mean() > 4
    squares = ((result["position_error"] / result["predicted_sd"]) ** 2).sel(time=slice(60, None))
    # Members that share their gaps are not independent, so only realisations and axes count.
    assert squares.mean() == pytest.approx(1, abs=3 * np.sqrt(2 / 72))


def test_more_fixes_help():
    def predicted(fixes):
        result = run(HARDWARE, OPTIMAL, {"ranging.fixes_per_flight": fixes}, duration=9)
        return final(result, "predicted_sd")[0, 2]

    assert predicted(30) < 0.6 * predicted(2)


@pytest.mark.parametrize(
    "settings",
    [
        {"timing.sample_delay": 1e-8},
        {"gravity.flight": "full"},
        {"gimbal.sd": 1e-2},
        {"initial.attitude_sd": 1e-2},
        {"gimbal.rate": 1},
        {"navigator.launch_fix": True, "timing.sample_delay": 0.01},
        TURNING | {"method": 1.1, "timing.stamps": "measured", "timing.launch_jitter": 0.01},
    ],
    ids=lambda settings: [*settings][-1],
)
def test_it_says_what_its_prediction_leaves_out(settings):
    with pytest.warns(InputWarning, match=f"leaves out.*{[*settings][-1]}"):
        run(OPTIMAL, settings, duration=1)


def test_every_navigator_works_in_one_sweep_and_resumes():
    vary = {"navigator.estimator": ["paper", "optimal", "imu"], "altimeter.on": [False, True]}
    in_memory = run_sweep(scenario(duration=3), vary)
    assert in_memory["predicted_sd"].notnull().all(
        ["realisation", "trajectory", "time", "axis"]
    ).values.tolist() == [[False] * 2, [True] * 2, [False] * 2]
    run_sweep(
        scenario(duration=3), vary | {"navigator.estimator": ["paper"]}, output="r.nc"
    ).close()
    assert "predicted_sd" not in xr.load_dataset("r.nc")
    with run_sweep(scenario(duration=3), vary, output="r.nc") as saved:
        xr.testing.assert_identical(saved, in_memory)

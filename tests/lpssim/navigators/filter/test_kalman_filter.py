"""The optimal navigator."""

import numpy as np
import pytest
import xarray as xr
from helpers import NOISELESS, TURNING, final, real_file, rms, run, scenario
from sampling import STANDARD_ERRORS, assert_sd

from experiments import run_sweep
from lpssim import InputWarning

OPTIMAL = {"navigator.estimator": "optimal"}
HARDWARE = {"method": 2.2, "ranging.sd": 1e-6, "gimbal.sd": 1e-5}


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


@pytest.mark.slow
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


def glider():
    return {"platform.track": real_file("tracks/glider-midnight.igc"), "platform.start": 1200}


def squares_with_losses(*flight):
    lossy = {"timing.dropout": 0.01, "realisations": 24, "trajectories": 2, "duration": 90}
    result = run(HARDWARE, OPTIMAL, *flight, lossy)
    assert result["gaps"].mean() > 4
    squares = (result["position_error"] / result["predicted_sd"]) ** 2
    return float(squares.sel(time=slice(60, None)).mean())


@pytest.mark.parametrize("is_recorded", [False, True])
def test_also_with_lost_readings_on_a_smooth_flight(is_recorded):
    flight = glider() | {"platform.smoothing": 3} if is_recorded else {}
    # Members that share their gaps are not independent, so only realisations and axes count.
    assert squares_with_losses(flight) == pytest.approx(1, abs=3 * np.sqrt(2 / 72))


@pytest.mark.slow
def test_also_on_a_glider_as_it_flew():
    assert_consistent(run(HARDWARE, OPTIMAL, glider(), duration=60, trajectories=128))
    # A few gaps in its sudden turns make the error. The manual allows half the true SD for that.
    assert 0.5 < squares_with_losses(glider()) < 2**2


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


@pytest.mark.slow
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


@pytest.mark.parametrize("method", ["1.3", "2.2"])
@pytest.mark.parametrize("calibrate", [False, True])
def test_the_sds_of_velocity_and_attitude_are_those_of_the_ensemble(method, calibrate):
    start = {"initial.velocity_sd": 1e-3, "initial.attitude_sd": 1e-5}
    settings = OPTIMAL | HARDWARE | start | {"navigator.calibrate": calibrate}
    result = run(settings, method=method, duration=6, trajectories=64)
    for name in ("velocity", "attitude"):
        assert_sd(final(result, f"{name}_error") / final(result, f"predicted_{name}_sd"), 1.0)


def test_the_second_orders_velocity_sd_counts_what_a_manoeuvre_adds():
    fine = OPTIMAL | {"method": 2.2, "ranging.sd": 1e-9, "output.step": 0.3}
    result = run(fine, TURNING, duration=60).isel(time=slice(70, None))
    errors, sds = (result[name].values for name in ("velocity_error", "predicted_velocity_sd"))
    assert rms(errors) > 1e3 * fine["ranging.sd"]  # so no state of the filter accounts for it
    assert 0.5 < rms(errors) / rms(sds) < 2

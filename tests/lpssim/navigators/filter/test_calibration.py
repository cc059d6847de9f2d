"""The navigator that calibrates: what it finds, what it cannot see, and what it is told."""

import numpy as np
import pytest
import xarray as xr
from helpers import ROOT, TURNING, final, rms, run, scenario
from sampling import STANDARD_ERRORS, assert_mean, assert_sd

from experiments import run_sweep, simulate, trace_events
from lpssim import InputError, InputWarning, Scenario
from lpssim.instrument.methods import METHODS
from lpssim.navigators import make_navigator
from lpssim.plan import prepare

CALIBRATING = {"navigator.calibrate": True}
MISTIMED = {"timing.sample_delay": 1e-6, "timing.sample_jitter": 1e-5}
SCATTER = {"launch.velocity_scatter": 1e-3}


def at_end(result, name, key):
    """Return the last values (member, value) of one key's estimates, SDs or truth."""
    own = result[name].isel(parameter=result["parameter"].str.startswith(key).values)
    own = own.isel(time=-1, missing_dims="ignore")
    return own.values.reshape(-1, own.sizes["parameter"])


def assert_consistent(result):
    """Check the mean of (error / SD)² on each axis, whose standard error is √(2 / n)."""
    squares = (final(result) / final(result, "predicted_sd")) ** 2
    np.testing.assert_allclose(
        squares.mean(axis=0), 1, atol=STANDARD_ERRORS * (2 / len(squares)) ** 0.5
    )


@pytest.mark.parametrize("method", ["1.1", "2.1"])
def test_with_no_fault_it_is_the_optimal_navigator(method):
    short = {"method": method, "duration": 12, "realisations": 8}
    ours, plain = run(short, CALIBRATING), run(short, {"navigator.estimator": "optimal"})
    assert rms(final(ours) - final(plain)) < 0.05 * rms(final(plain))
    assert "calibration" not in ours


@pytest.mark.parametrize(
    ("duration", "realisations"), [(30, 48), pytest.param(3600, 16, marks=pytest.mark.slow)]
)
def test_it_takes_out_an_unknown_delay_and_jitter(duration, realisations):
    members = {"duration": duration, "realisations": realisations}
    mistimed, faultless = (
        run(members, CALIBRATING, MISTIMED),
        run(members, {"navigator.estimator": "optimal"}),
    )
    assert rms(final(mistimed)) < 1.5 * rms(final(faultless))
    assert rms(final(run(members, MISTIMED))) > 10 * rms(final(faultless))
    assert_consistent(mistimed)


def test_each_trigger_is_timed_as_well_as_the_particles_speeds_allow():
    """A lateness δt stretches each launch by its relative velocities times δt."""
    settings = scenario(
        CALIBRATING, {"timing.sample_jitter": 1e-5, "output.step": 0.3}, duration=60
    )
    result = simulate(settings).squeeze()
    true = trace_events(settings, 0, 60)["offset"].sel(event="sample", epoch=slice(2, 200)).values
    thrown = np.array(METHODS["2.1"].launch_velocities)
    spread = np.sqrt(2 * np.sum((thrown - thrown.mean(axis=0)) ** 2))  # of two launches
    best = 1e-6 / np.sqrt(2) / spread  # two rangers face each way
    assert best == pytest.approx(0.12e-6, rel=0.05)
    assert result["calibration_sd"][-1] == pytest.approx(best, rel=0.1)
    assert_sd(result["calibration"].values[2:] - true, result["calibration_sd"][-1].item())


@pytest.mark.parametrize(
    ("key", "size", "hardware"),
    [
        ("timing.sample_delay", -1e-5, {}),
        ("timing.launch_delay", 1e-5, {"navigator.launch_fix": True} | SCATTER),
        ("timing.channel_skew", 1e-5, {}),
        ("ranging.bias", 1e-4, {}),
        ("ranging.scale_error", 1e-5, {}),
        ("ranging.bias", 1e-4, {"method": 1.3}),
        ("chamber.pressure", 0.1, {"navigator.known_drag": 0.5}),
        ("chamber.pressure", 0.1, {"navigator.launch_fix": True} | SCATTER),
        ("clock.frequency_offset", 1e-4, {"altimeter.sd": 0.01, "method": 1.1}),
        ("launch.position_bias", 1e-4, {"navigator.launch_fix": True}),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
def test_what_the_readings_show_is_found_within_its_sd(key, size, hardware):
    result = run(CALIBRATING, hardware, {key: size}, duration=12, realisations=48)
    names = "calibration", "calibration_sd", "calibration_truth"
    estimates, sds, truth = (at_end(result, name, key) for name in names)
    assert rms(sds) < 0.3 * rms(truth)
    assert_sd((estimates - truth) / sds, 1.0, independent=48)


@pytest.mark.parametrize(
    ("key", "size", "hardware"),
    [
        ("timing.sample_delay", 1e-6, {"method": 1.1}),
        ("timing.sample_delay", 1e-6, {"launch.velocities": [[0, 0, 2]]}),
        ("clock.frequency_offset", 1e-6, {"method": 1.1}),
        ("stray.acceleration", 1e-5, {}),
    ],
    ids=str,
)
def test_what_they_do_not_show_still_counts_in_the_predicted_sd(key, size, hardware):
    fine = {"velocimeters.sd": 1e-6} if "method" in hardware else {"ranging.sd": 1e-7}
    result = run(CALIBRATING, hardware, fine, {key: size}, duration=24, realisations=8)
    assert at_end(result, "calibration_sd", key) == pytest.approx(size, rel=0.02)
    down, sd = final(result)[:, 2], final(result, "predicted_sd")[:, 2]
    assert np.abs(down).mean() == pytest.approx(sd.mean(), rel=0.1)


def test_launch_scatter_hides_the_trigger():
    def timed_to(*more):
        jittered = run(CALIBRATING, {"timing.sample_jitter": 1e-5}, *more, duration=6)
        return at_end(jittered, "calibration_sd", "timing.sample_jitter").item()

    assert timed_to() < 2e-7
    assert timed_to(SCATTER) > 5e-6


def test_it_is_told_sizes_and_never_signs_or_drawn_values():
    def told(sign, seed):
        signed = {"timing.sample_delay": 1e-6, "clock.drift": 1e-9, "stray.acceleration": 1e-5}
        faults = {key: sign * size for key, size in signed.items()} | {"ranging.bias": 1e-6}
        plan = prepare(scenario(CALIBRATING, faults, duration=3, seed=seed))
        return [(each.key, each.sd, each.known) for each in plan.instrument.tolerances]

    assert told(1, 0) == told(-1, 1)
    assert sorted(sd for _, sd, _ in told(-1, 0)) == [1e-9, 1e-6, 1e-6, 1e-5]


def test_the_sign_of_a_force_does_not_reach_it_through_the_forces_form():
    def unit_force(sign):
        plan = prepare(scenario(CALIBRATING, {"stray.acceleration": sign * 1e-5}, duration=3))
        return plan.instrument.tolerances[0].force(None)

    np.testing.assert_allclose(unit_force(1), unit_force(-1))


@pytest.mark.parametrize(
    ("duration", "realisations"), [(12, 32), pytest.param(120, 64, marks=pytest.mark.slow)]
)
def test_the_predicted_sd_covers_all_of_the_realistic_example(duration, realisations):
    example = Scenario.load(ROOT / "examples" / "realistic.toml").replace(CALIBRATING)
    assert prepare(example).doubts == ()
    exact_start = {"initial.position_sd": 0}  # which would hide all else in so short a run
    assert_consistent(
        simulate(example.replace(exact_start, duration=duration, realisations=realisations))
    )


def test_a_launcher_that_scatters_does_not_seem_to_show_the_tilt():
    """Throws so alike cannot show it by the Earth's spin, so it must cost the full g t² / 2."""
    tilted = {"initial.attitude_sd": 1e-4, "launch.velocity_scatter": 1e-2, "ranging.sd": 1e-7}
    alike = {"launch.velocities": [[0.1, 0, -3], [0, 0.1, -3], [0, 0, -3]], "gimbal.sd": 1e-7}
    result = run(CALIBRATING, tilted, alike, {"navigator.launch_fix": True}, duration=60)
    np.testing.assert_allclose(
        final(result, "predicted_sd")[0, :2], 1e-4 * 9.8 * 60**2 / 2, rtol=0.02
    )


@pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
@pytest.mark.parametrize("method", ["1.1", "2.1"])
def test_across_gaps_a_scattering_launcher_costs_it_no_more_than_the_plain_filter(method):
    fine = {"ranging.sd": 2e-8, "velocimeters.sd": 2e-7, "gimbal.sd": 1e-8, "interval": 0.123}
    lossy = {"navigator.launch_fix": True, "timing.dropout": 0.02, "method": method}
    ours, plain = (
        np.median(np.abs(final(run(fine, lossy, SCATTER, navigator, duration=12, realisations=24))))
        for navigator in (CALIBRATING, {"navigator.estimator": "optimal"})
    )
    assert ours < 2 * plain


@pytest.mark.filterwarnings("ignore:imu.on")
def test_its_estimates_are_reported_with_an_imu_too():
    biased = CALIBRATING | {"ranging.bias": 1e-5, "duration": 3}
    with run_sweep(scenario(biased, {"imu.on": True}), output="r.nc") as hybrid:
        xr.testing.assert_allclose(
            hybrid["calibration_sd"], run(biased)["calibration_sd"], rtol=0.01
        )


def test_it_chooses_the_optimal_navigator_unless_another_is_set():
    assert "chooses the optimal navigator" in run(CALIBRATING, duration=1).attrs["notes"]
    with pytest.warns(InputWarning, match="navigator.calibrate has no effect unless"):
        printed = run(CALIBRATING, {"navigator.estimator": "paper"}, duration=1)
    assert "predicted_sd" not in printed
    with pytest.raises(InputError, match="up to 64 sensors and there are 66"):
        run(CALIBRATING, {"ranging.per_semiaxis": 11}, duration=1)


def test_a_sweep_keeps_each_points_own_estimates_in_memory_and_on_disk():
    base = scenario(TURNING, CALIBRATING, {"ranging.bias": 1e-5}, duration=3, realisations=2)
    vary = {"ranging.per_semiaxis": [1, 2], "timing.sample_delay": [0, 1e-6]}
    run_sweep(base.replace(realisations=1), vary, output="r.nc", workers=1).close()
    on_disk, in_memory = (
        run_sweep(base, vary, output="r.nc", workers=1),
        run_sweep(base, vary, workers=1),
    )
    for name in ("calibration", "calibration_sd", "calibration_truth"):
        xr.testing.assert_equal(on_disk[name], in_memory[name])
    counts = on_disk["calibration"].isel(time=-1, realisation=1, trajectory=0).count("parameter")
    assert counts.values.tolist() == [[6, 7], [12, 13]]
    assert on_disk["parameter_unit"].sel(parameter="timing.sample_delay") == "s"
    alone = simulate(base.replace({"timing.sample_delay": 1e-6}))["calibration"]
    own = on_disk["calibration"][0, 1].sel(parameter=alone["parameter"])
    np.testing.assert_array_equal(own, alone)


def test_the_run_the_report_and_the_accessor_show_it(cli):
    arguments = (
        "--set=navigator.calibrate=true",
        "--set=timing.sample_delay=1us",
        "--set=duration=6",
    )
    status, said, _ = cli("run", *arguments, "-o", "r.nc")
    assert status == 0
    assert "timing.sample_delay" in said.partition("Calibration")[2]
    assert cli("report", "r.nc")[0] == 0
    with open("r.html", encoding="utf-8") as page:
        assert "The error of each estimated fault" in page.read()
    with xr.open_dataset("r.nc") as result:
        (ax,) = result.isel(realisation=0).lps.plot_calibration().axes
    assert ax.get_title() == "timing.sample_delay"
    with pytest.raises(ValueError, match="no fault was estimated"):
        run(duration=1).lps.plot_calibration()


def test_a_users_navigator_that_wraps_it_gives_no_blank_estimates():
    mistimed = scenario(CALIBRATING, MISTIMED, duration=3)
    wrapped = simulate(mistimed, navigator=lambda *handed: make_navigator(*handed))
    assert "calibration" not in wrapped
    np.testing.assert_array_equal(final(wrapped), final(simulate(mistimed)))


@pytest.mark.parametrize(
    ("key", "size", "settings"),
    [
        ("clock.frequency_offset", 1e-4, {"ranging.fixes_per_flight": 4}),
        ("clock.frequency_offset", 1e-5, {"stray.acceleration": 0.01, "navigator.known_stray": 1}),
        ("launcher_clock.frequency_offset", 2e-5, {"method": 1.3, "velocimeters.sd": 2e-7}),
    ],
)
def test_a_clock_that_is_beyond_its_model_is_named(key, size, settings):
    fine = scenario(CALIBRATING, {"method": 2.2, "ranging.sd": 2e-8, "duration": 10}, settings)
    assert key in prepare(fine.replace({key: size})).unmodelled
    assert key not in prepare(fine.replace({key: size / 1000})).unmodelled


def test_so_is_a_light_time_whose_correction_an_altimeter_spoils():
    far = {"ranging.sd": 2e-8, "ranging.distance": 30, "ranging.light_time": "corrected"}
    alone = scenario(CALIBRATING, far, duration=10)
    assert prepare(alone).unmodelled == ()
    assert prepare(alone.replace({"altimeter.on": True})).unmodelled == ("ranging.light_time",)


def test_estimating_a_launchs_lateness_leaves_no_false_acceleration():
    """A lateness l adds g l² / 2 to all three fixes of a flight, and so must cancel."""
    late = {"timing.launch_jitter": 1e-4, "navigator.launch_fix": True, "interval": 0.135}
    drop = {"launch.velocities": [[0, 0.07, 0]], "launch.position_scatter": 1e-5}
    settings = {"navigator.calibrate": True, "ranging.sd": 1e-7, "duration": 12}
    assert_mean(final(run(settings, late, drop, realisations=128)), 0.0)

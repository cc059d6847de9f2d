"""What vibration does to a run, against closed forms and the budget."""

import numpy as np
import pytest
import xarray as xr
from closed_forms import QUIET, G, T, from_kicks
from helpers import TURNING, final, messages_of, real_file, rms, run, scenario
from sampling import STANDARD_ERRORS, assert_sd
from scipy.signal import lsim

from experiments import error_budget, run_sweep
from lpssim import InputError, InputWarning
from lpssim.core.geopotential import EARTH_RATE
from lpssim.messages import Height, Inertial
from lpssim.plan import prepare
from lpssim.trajectories.vibration.signals import derivatives
from processes.cosimulation import cosimulate

pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
A_RMS, LOW, HIGH = 10.0, 20.0, 200.0
V_RMS = A_RMS / (2 * np.pi * np.sqrt(LOW * HIGH))
FAST = {"vibration.rms": A_RMS, "vibration.band": [LOW, HIGH]}
STAMPED = {"timing.stamps": "measured"}


def test_alone_it_does_the_first_order_no_harm():
    assert rms(final(run(QUIET, FAST, method=1.3, duration=60))) < 1e-7


def test_the_second_order_misjudges_each_launchs_coriolis_force():
    on_equator = {"platform.latitude": 0, "duration": 30, "trajectories": 256}
    down = final(run(QUIET, FAST, on_equator))[:, 2]
    assert_sd(down, from_kicks(2 * EARTH_RATE * V_RMS * T, 30))


@pytest.mark.parametrize(("method", "kick"), [("1.1", A_RMS), ("2.1", 2**0.5 * V_RMS / T)])
def test_measured_stamps_leave_the_jitter_times_the_vibration(method, kick):
    # The second order misses the speed at the late sample, and as much again at the launch.
    jitter = STAMPED | {"timing.sample_jitter": 1e-4, "vibration.rms": [0, 0, A_RMS]}
    down = final(run(QUIET, FAST, jitter, method=method, duration=30, realisations=512))[:, 2]
    assert_sd(down, from_kicks(kick * 1e-4, 30))


PRODUCTS = {
    "stamped sample jitter": STAMPED | {"timing.sample_jitter": 1e-4},
    "correlated": STAMPED
    | {"timing.sample_jitter": 1e-4, "timing.sample_shape.kind": "correlated"}
    | {"timing.sample_shape.time": 2},
    "stamped launch jitter": STAMPED | {"timing.launch_jitter": 2e-4},
    "cancelled delay": {"timing.sample_delay": 1e-4, "navigator.launch_fix": True},
    "channel jitter": {"timing.channel_jitter": 1e-6},
    "corrected light time": {"ranging.light_time": "corrected", "ranging.distance": 1e4},
    "exposure": {"ranging.exposure": 1e-3, "navigator.launch_fix": True},
}
SHAKES = {"fast": FAST, "tones": {"vibration.tones": [[10, 3], [31.7, 10]]}}
SHAKES["slow"] = {"vibration.rms": 1, "vibration.band": [0.2, 1]}


@pytest.mark.parametrize("method", ["1.2", "2.1"])
@pytest.mark.parametrize("fault", PRODUCTS)
@pytest.mark.parametrize(
    "shake", ["fast", *(pytest.param(name, marks=pytest.mark.slow) for name in ("tones", "slow"))]
)
def test_the_budget_has_its_products_with_the_faults_that_remedies_leave(shake, fault, method):
    settings = QUIET | SHAKES[shake] | PRODUCTS[fault] | {"method": method, "duration": 6}
    budget = error_budget(scenario(settings))
    assert budget.attrs["not_covered"] == "{}"
    errors = final(run(settings, realisations=256))
    tolerance = STANDARD_ERRORS / np.sqrt(2 * 256)
    assert rms(errors) == pytest.approx(rms(budget["rms"][-1]), rel=tolerance)


def test_the_budget_knows_that_the_navigator_follows_a_slow_sway_through_the_lead():
    sway = {"vibration.rms": 0.5, "vibration.band": [0.2, 1.4], "interval": 0.123, "duration": 3}
    early = {"navigator.launch_fix": True, "navigator.launch_lead": 0.02}
    predicted = rms(error_budget(scenario(QUIET, sway, early))["rms"][-1])
    assert rms(final(run(QUIET, sway, early, realisations=256))) == pytest.approx(
        predicted, rel=0.15
    )


def test_the_budget_names_a_vibration_that_throws_the_particles_beyond_their_reach():
    heaving = {"vibration.rms": 4, "vibration.band": [0.2, 1.4], "ranging.distance": 30}
    with pytest.warns(InputWarning, match="vibration.rms: .* throws them too far"):
        error_budget(scenario(heaving, method=1.2, duration=3))


def test_the_budget_names_a_vibration_that_is_too_fast_for_the_jitter():
    budget = error_budget(scenario(FAST, {"timing.sample_jitter": 1e-3}, method=1.1, duration=3))
    assert "too fast" in budget.attrs["not_covered"]


def test_it_takes_no_events():
    def events(settings):
        (group,) = cosimulate(prepare(scenario(settings, duration=9)), [0], range(1), [0])
        return next(group.context.env._eid)

    assert events({"vibration.preset": "jet"}) == events({})


@pytest.mark.parametrize("flight", [{}, TURNING], ids=["generated", "recorded"])
def test_it_rides_on_the_path_and_the_imu_and_the_altimeter_feel_it(flight):
    aids = {"imu.grade": "perfect", "imu.rate": 1000, "altimeter.sd": 0, "altimeter.rate": 50}
    tone = {"vibration.tones": [[7, 0, 0, 3]]}
    (still, calm), (shaken, felt) = (
        messages_of(QUIET, flight, aids, each, duration=3, output={"step": T})
        for each in ({}, tone)
    )

    def change(kind, field):
        own, without = (
            [getattr(m, field) for m in ms if isinstance(m, kind)] for ms in (felt, calm)
        )
        return np.subtract(own, without)

    swing = 3 / (2 * np.pi * 7) ** 2
    assert np.abs(shaken["height"] - still["height"]).max() == pytest.approx(swing, rel=0.06)
    assert np.abs(change(Height, "height")).max() == pytest.approx(swing, rel=0.01)
    np.testing.assert_allclose(
        np.abs(1000 * change(Inertial, "push")).max(axis=0)[0], [0, 0, 3], atol=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "how"),
    [
        ("car-imu-100hz.csv", ["vibration.record_unit=g", "vibration.record_columns=1,2,3"]),
        ("drone-imu-120hz.csv", ["vibration.record_unit=m/s^2"]),
    ],
)
def test_a_real_log_drives_a_run_as_its_budget_predicts(cli, name, how):
    faults = ["timing.stamps=measured", "timing.sample_jitter=100us", "method=1.1", "duration=30"]
    settings = [
        f"--set={each}"
        for each in (f"vibration.record={real_file(f'motion/{name}')}", *how, *faults)
    ]
    status, said, _ = cli("run", *settings, "--set=realisations=128", "--workers=1", "-o", "run.nc")
    assert (status, "vibration.record: acceleration in" in said) == (0, True)
    assert cli("budget", *settings, "-o", "budget.nc")[0] == 0
    with xr.open_dataset("run.nc") as result, xr.open_dataset("budget.nc") as budget:
        assert budget["source"][0] == "vibration × timing.sample_jitter"
        assert rms(final(result)) == pytest.approx(rms(budget["rms"][-1]), rel=0.2)


@pytest.mark.slow
def test_the_isolators_travel_is_that_of_a_simulated_spring():
    base = {"vibration.rms": 5, "vibration.band": [2, 50], "duration": 200}
    standing = "time,latitude,longitude,height_m\n" + "".join(f"{t},48,8,0\n" for t in range(300))
    base |= {"platform.track": standing}
    generators = [np.random.default_rng(n) for n in range(2)]
    signal = prepare(scenario(base)).vibration.signal(generators[0], generators[1:])
    t = np.arange(100_000) / 500
    acceleration = derivatives(signal, np.rint(t * 1e12).astype(np.int64))[2]
    omega, damping = 2 * np.pi * 4, 0.2
    stretches = [lsim(([-1], [1, 2 * damping * omega, omega**2]), a, t)[1] for a in acceleration.T]
    travel = prepare(scenario(base, {"isolator.frequency": 4})).isolator_travel
    np.testing.assert_allclose(travel, np.mean(np.abs(stretches).max(axis=1)), rtol=0.15)


def test_a_sweep_reports_each_isolators_travel_with_that_of_manoeuvres():
    faint = scenario(TURNING, {"vibration.rms": 1e-6}, duration=60)
    result = run_sweep(faint, {"isolator.frequency": ["none", 1, 2]}, workers=1, output="r.nc")
    without, soft, stiff = result["isolator_travel"].values
    assert np.isnan(without).all()
    np.testing.assert_allclose(soft, 4 * stiff, rtol=1e-3)
    velocity = result["velocity"].isel(isolator_frequency=0).squeeze()
    turning = np.abs(velocity.differentiate("time")).max("time")[:2]
    np.testing.assert_allclose(soft[:2], turning / (2 * np.pi) ** 2, rtol=0.1)
    assert f"sags by {1e3 * G / (2 * np.pi) ** 2:.0f} mm" in result.attrs["notes"]
    assert "isolator_travel" not in run(duration=1)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"vibration.rms": -1}, "vibration.rms: it is negative"),
        ({"vibration.rms": [1, 2]}, "vibration.rms: the list has the wrong shape"),
        ({"vibration.rms": 1, "vibration.band": [10, 2500]}, "vibration.band: it reaches 2500 Hz"),
        ({"vibration.rms": 1, "vibration.band": [0, 10]}, "vibration.band: it reaches 0 Hz"),
        ({"vibration.rms": 1, "vibration.band": [10, 5]}, "vibration.band: its ends do not rise"),
        ({"vibration.rms": 1, "vibration.band": [1e-3, 1]}, "vibration.rms: it moves the vehicle"),
        ({"vibration.rms": 1e6}, "vibration.rms: the vibration is over"),
        ({"vibration.spectrum": [[5, 1], [50, -1]]}, "vibration.spectrum: .* 50 Hz is negative"),
        ({"vibration.spectrum": [[50, 1], [5, 1]]}, "vibration.spectrum: 5 Hz follows 50 Hz"),
        ({"vibration.spectrum": [[5, 1], [5000, 1]]}, "vibration.spectrum: it reaches 5000 Hz"),
        ({"vibration.spectrum": [[5, 1]]}, "vibration.spectrum: give two or more rows"),
        ({"vibration.spectrum": [[5, "1 g"], [9, 1]]}, "vibration.spectrum: the unit 'g' does not"),
        ({"vibration.tones": [[3000, 1]]}, "vibration.tones: it reaches 3000 Hz"),
        ({"vibration.tones": [[30, -1]]}, "vibration.tones: an amplitude is negative"),
        ({"vibration.tones": [30, 1]}, "vibration.tones: give rows"),
        ({"vibration.preset": "ship"}, "vibration.preset: 'ship' does not fit"),
        ({"vibration.record": "none.csv"}, "vibration.record: there is no file"),
    ],
)
def test_bad_vibration_is_refused_in_one_line_that_names_the_key(settings, said):
    with pytest.raises(InputError, match=f"^{said}[^\n]*$"):
        prepare(scenario(settings))

"""`require`: its answers against closed forms, and what it does when a confirmation misses."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import NOISELESS, TURNING, final, real_file, rms, run, scenario
from sampling import STANDARD_ERRORS

from experiments import error_budget, require, run_sweep
from experiments.budgets import trials
from experiments.engine.runner import Runner
from lpssim import InputError, InputWarning
from lpssim.budget import Error, FlightBudget
from lpssim.plan import prepare
from outputs.intervals import stratified_level
from processes.link import packet_count


def test_the_allowed_delay_is_that_of_the_closed_form():
    quiet = scenario(NOISELESS, {"gravity.anomaly": 0}, method=1.1)
    found = require(quiet, "10 m", "timing.sample_delay", confirm=2, workers=1)
    assert found["value"].item() == pytest.approx(10 / (9.8 / 0.3 * 9.0e7), rel=0.03)
    assert found["simulated"].item() == pytest.approx(10, rel=0.02)


def test_a_percentile_of_a_vertical_error_is_that_of_a_normal_law():
    arguments = scenario(NOISELESS, method=1.1), 10, "timing.sample_jitter"
    by_rms, by_95 = (require(*arguments, percentile=p, confirm=0)["value"] for p in (None, 95))
    assert (by_rms / by_95).item() == pytest.approx(1.96, rel=0.02)


def test_the_sensor_count_is_the_least_that_does():
    count = require(scenario(), "15 m", "ranging.per_semiaxis", confirm=0)["value"].item()
    sizes = [
        rms(error_budget(scenario({"ranging.per_semiaxis": n}))["rms"][-1])
        for n in (count - 1, count)
    ]
    assert sizes[0] > 15 >= sizes[1]


def test_a_target_that_is_already_missed_names_the_cause():
    found = require(scenario(), "10 m", "timing.sample_jitter", confirm=0)
    assert np.isnan(found["value"].item())
    assert "the largest is ranging.sd" in found["remark"].item()
    with pytest.raises(InputError, match="sweep it"):
        require(scenario(), "10 m", "interval")


@pytest.mark.slow
def test_stamped_jitter_is_limited_through_the_gimbal():
    stamped = {"method": 1.3, "timing.stamps": "measured", "ranging.sd": 0, "velocimeters.sd": 0}
    found = require(scenario(stamped), "150 m", "timing.launch_jitter", confirm=0)
    # The error is in proportion to the jitter, and an hour's co-simulation gives 242 m at 100 µs.
    assert found["value"].item() == pytest.approx(100e-6 * 150 / 242, rel=0.1)
    assert json.loads(found.attrs["not_covered"]) == {}


def test_what_the_budget_leaves_out_at_the_answer_is_named():
    stamped = scenario({"timing.stamps": "measured"}, duration=30)
    found = require(stamped, "1 m", "timing.sample_jitter", confirm=0)
    assert "timing.sample_jitter" in json.loads(found.attrs["not_covered"])


def test_a_key_that_cannot_apply_is_not_solved_for():
    with pytest.raises(InputError, match="which has no velocimeters"):
        require(scenario(duration=3), 1, "velocimeters.sd")


@pytest.fixture
def realisations_run(monkeypatch):
    """Return a list that gets the realisation numbers of each co-simulation that `require` runs."""
    seen, cosimulated = [], trials.cosimulated

    def tapped(runner, samples, *more):
        seen.extend(set(numbers) for _, numbers in samples)
        return cosimulated(runner, samples, *more)

    monkeypatch.setattr(trials, "cosimulated", tapped)
    return seen


@pytest.fixture
def hopeful_budget(monkeypatch):
    """Make the budget wrong: it gives a tenth of every error."""

    class Hopeful(FlightBudget):
        def errors(self, *arguments):
            found = super().errors(*arguments).items()
            return {name: Error(e.mean / 10, e.covariance / 100) for name, e in found}

    monkeypatch.setattr("experiments.budgets.linear.FlightBudget", Hopeful)


SHORT = NOISELESS | {"method": 1.1, "duration": 6}


@pytest.mark.usefixtures("hopeful_budget")
def test_after_a_miss_the_cosimulation_finds_the_value(realisations_run):
    found = require(scenario(SHORT), 0.01, "timing.sample_delay", confirm=2, workers=1)
    # A delay τ is a false acceleration g τ / T. The search stops within 5 % below the target.
    right = 0.01 / (9.8 / 0.3 * 6**2 / 2)
    assert 0.94 * right < found["value"].item() < 1.01 * right
    assert found["verdict"].item() == "met"
    assert "found by co-simulation: the budget's" in found["remark"].item()
    first, *search, last = realisations_run
    assert last.isdisjoint(first.union(*search))


@pytest.mark.slow
def test_after_a_miss_the_sensor_count_is_raised(request):
    noisy = scenario({"gimbal.sd": 0}, duration=6, trajectories=64)
    target = rms(error_budget(noisy)["rms"][-1]) / np.sqrt(5.5)
    request.getfixturevalue("hopeful_budget")  # only now, so that the target is the true budget's
    found = require(noisy, target, "ranging.per_semiaxis", confirm=16, workers=1)
    assert 5 <= found["value"].item() <= 7


@pytest.mark.usefixtures("hopeful_budget")
def test_with_no_confirmed_value_there_is_no_answer(cli):
    """The sensors alone miss this target, though the budget does not think so."""
    asked = "require", "--target=0.1 mm", "--for=timing.sample_delay", "--workers=1", "--confirm=8"
    status, out, err = cli(*asked, "--set=duration=6", "--set=method=1.1", "--json")
    assert status == 1
    assert (json.loads(out)["value"], json.loads(out)["verdict"]) == (None, "missed")
    assert "timing.sample_delay: the co-simulation confirmed no value" in err
    with pytest.warns(InputWarning, match="confirmed no value"):
        found = require(scenario(method=1.1, duration=6), 1e-4, "timing.sample_delay", confirm=8)
    assert np.isnan(found["value"].item())


@pytest.mark.slow
def test_rare_losses_are_weighted_by_their_chance(realisations_run, monkeypatch):
    """The right dropout comes from losing each epoch in turn, which needs no random numbers."""
    t = np.arange(0, 12.1, 0.25)
    bumpy = pd.DataFrame({"time": t, "lat": 45, "lon": 10, "height [m]": 0.2 * np.sin(2 * t)})
    flight = NOISELESS | {"platform.track": bumpy, "method": 1.1, "duration": 9}
    packets = 32

    def losing(packet):
        with monkeypatch.context() as patch:
            patch.setattr("processes.link._losses", lambda *_: [np.arange(packets) == packet])
            return rms(final(run(flight, {"timing.dropout": 0.5})))

    squares = np.array([losing(packet) for packet in range(packets)]) ** 2
    dropout = 1e-6  # so that one run in 30,000 has a loss
    target = np.sqrt(dropout * squares.sum())
    found = require(scenario(flight), target, "timing.dropout", workers=1)
    standard_error = squares.std() / squares.mean() / np.sqrt(8 * 32)
    # The search may stop with the error 5 % low, and so with the dropout 10 % low.
    assert abs(np.log(found["value"].item() / dropout)) < 0.1 + STANDARD_ERRORS * standard_error
    assert found["simulated_low"] < target
    searched, confirmed = (
        {n for numbers in realisations_run for n in numbers if (n < 2**32) == first}
        for first in (True, False)
    )
    assert min(len(searched), len(confirmed)) >= 8 * 32


@pytest.mark.slow
def test_the_dropout_that_a_light_aircraft_allows(monkeypatch):
    """The right dropout comes from one run for each packet, in which only that one is lost."""
    flight = {"platform.track": real_file("tracks/light-aircraft.gpx"), "duration": 200}
    packets, target = packet_count(prepare(scenario(flight))), 0.1

    def squared_errors(dropout):
        each = scenario(flight, {"timing.dropout": dropout}, realisations=packets)
        return run_sweep(each, workers=1).lps.final_error().values ** 2

    without_loss = squared_errors(0).mean()
    with monkeypatch.context() as patch:
        patch.setattr("processes.link._losses", lambda _, run: [np.arange(packets) == run])
        added_by_each = squared_errors(0.5) - without_loss
    right = (target**2 - without_loss) / added_by_each.sum()

    found = require(scenario(flight), target, "timing.dropout", workers=1)["value"].item()
    assert right / 1.5 < found < 1.5 * right


@pytest.mark.parametrize(("percentile", "right"), [(None, np.sqrt(0.9 + 0.1 * 100)), (95, 6.77)])
def test_the_interval_of_a_mixture_covers_the_truth(percentile, right):
    """Nine runs in ten have an SD of 1, and the others of 10."""
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        common, rare = np.abs(rng.standard_normal((2, 128, 1)))
        _, low, high = stratified_level([(0.9, common), (0.1, 10 * rare)], percentile)
        covered.append(low < right < high < 3 * right or low < right < high == np.inf)
    assert np.mean(covered) > 0.95 - STANDARD_ERRORS * np.sqrt(0.95 * 0.05 / 300)


HALF_A_MINUTE = NOISELESS | {"duration": 30}
SHAKEN = {"timing.sample_jitter": 1e-5, "timing.stamps": "measured", "method": 1.1}


@pytest.mark.parametrize(
    ("asked", "solved", "settings"),
    [
        *((key, key, {}) for key in ("ranging.exposure", "chamber.pressure", "gimbal.drift")),
        *((key, key, {}) for key in ("gimbal.random_walk", "launch.position_bias", "stray.bias")),
        *((key, key, {}) for key in ("stray.acceleration", "stray.wander", "stray.scatter")),
        ("launch.position_scatter", "launch.position_scatter", {}),
        ("vibration.rms", "vibration.rms", SHAKEN),
        ("vibration.rms", "vibration.scale", SHAKEN | {"vibration.rms": [0, 1, 2]}),
        ("vibration.preset", "vibration.scale", SHAKEN | {"vibration.preset": "truck"}),
        ("gimbal.spectrum", "gimbal.scale", {"gimbal.spectrum": [[1, 1e-12], [9, 1e-12]]}),
        ("ranging.light_time", "ranging.distance", {"ranging.light_time": "uncorrected"}),
        ("gravity.tides", "navigator.known_tides", {"gravity.tides": True, "duration": 90}),
        ("navigator.known_drag", "navigator.known_drag", {"chamber.pressure": 1e-2}),
        ("navigator.known_stray", "navigator.known_stray", {"stray.acceleration": 1e-5}),
    ],
)
def test_each_effect_of_a_real_chamber_can_be_solved_for(asked, solved, settings):
    found = require(scenario(HALF_A_MINUTE, settings), "1 mm", asked, confirm=0).squeeze()
    assert found["key"] == solved
    at_value = run(HALF_A_MINUTE, settings, {solved: found["value"].item()}, realisations=64)
    assert rms(final(at_value)) == pytest.approx(1e-3, rel=STANDARD_ERRORS / np.sqrt(2 * 64))


def test_a_share_is_the_least_that_must_be_known(cli):
    arguments = "require", "--for=gravity.tides", "--set=method=ideal", "--set=duration=30"
    assert "it is off" in cli(*arguments, "--target=1m")[2]
    _, said, _ = cli(*arguments, "--target=1m", "--set=gravity.tides=true", "--confirm=2")
    assert re.search(r"at least(.|\n)*navigator.known_tides +0 (.|\n)*none of it known", said)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "settings", "remedy", "said"),
    [
        ("timing.dropout", {}, {"vibration.rms": 0.1}, "does not vibrate"),
        (
            "timing.sample_jitter",
            {"timing.stamps": "measured"},
            {"vibration.rms": 1},
            "not vibrate",
        ),
        ("timing.sample_delay", {}, {"ranging.light_time": "corrected"}, "light takes no time"),
    ],
)
def test_an_answer_says_which_effect_it_takes_as_off(key, settings, remedy, said):
    def remark(*more):
        short = scenario(NOISELESS, settings, *more, duration=6)
        found = require(short, "1 cm", key, confirm=2 * (key == "timing.dropout"), workers=1)
        assert found["value"].item() > 0
        return found["remark"].item()

    assert said in remark()
    assert said not in remark(remedy)


@pytest.mark.slow
def test_under_vibration_the_rare_losses_at_the_start_are_weighted_too():
    shaken = {"vibration.rms": 1, "vibration.band": [0.5, 5], "timing.dropout": 2e-3}
    lossy = scenario(NOISELESS, shaken, duration=15)
    with Runner(workers=1) as runner:
        measured = trials.Trial(0, 4, None, False, runner).measure(prepare(lossy))
    plainly = final(run(lossy.given(), realisations=4000))
    assert measured.low < rms(plainly) < measured.high
    assert measured.high < 2 * measured.low


OPTIMAL = {"navigator.estimator": "optimal"}
LINEAR, BY_FILTER = "the linear model", "the filter's own predicted_sd"


@pytest.mark.parametrize(
    ("part", "key", "found_by"),
    [
        (OPTIMAL, "ranging.sd", BY_FILTER),
        (OPTIMAL, "timing.sample_delay", "co-simulation"),
        ({"navigator.calibrate": True, "method": 1.1}, "timing.sample_jitter", BY_FILTER),
        ({"altimeter.sd": 0.01, "altimeter.time_constant": 7}, "stray.scatter", LINEAR),
        ({"navigator.estimator": "imu", "imu.grade": "perfect"}, "imu.accel_bias", "co-simulation"),
        ({"atoms.ambiguity": "resolved"}, "clock.frequency_offset", "co-simulation"),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
def test_a_fault_is_solved_for_with_any_part(part, key, found_by):
    settings = NOISELESS | {"duration": 6} | part
    found = require(scenario(settings), "1 cm", key, confirm=0, workers=1).squeeze()
    assert (found["found_by"], found["verdict"]) == (found_by, "not simulated")
    at_value = rms(final(run(settings, {key: found["value"].item()}, realisations=128)))
    # The search has 32 runs of its own, and stops up to 5 % low.
    assert abs(np.log(at_value / 0.01)) < 0.05 + STANDARD_ERRORS * np.sqrt(1 / 64 + 1 / 256)


def test_the_optimal_navigator_needs_fewer_sensors_than_the_printed_one():
    steady, key = {"gimbal.sd": 0, "duration": 6}, "ranging.per_semiaxis"
    target = rms(error_budget(scenario(steady))["rms"][-1]) / 3.1
    printed, optimal = (
        require(scenario(steady, part), target, key, confirm=0)["value"].item()
        for part in ({}, OPTIMAL)
    )
    fewer, enough = (
        rms(final(run(steady, OPTIMAL, {key: n}), "predicted_sd")) for n in (optimal - 1, optimal)
    )
    assert optimal < printed
    assert fewer > target >= enough


def test_an_imu_that_carries_the_solution_allows_more_latency():
    carrying = {"imu.grade": "perfect", "imu.rate": 20, "imu.supplies_attitude": False}
    alone, carried = (
        require(scenario(TURNING, part, duration=3), 1, "timing.latency", confirm=2, workers=1)
        for part in ({}, carrying)
    )
    assert carried["value"].item() > 20 * alone["value"].item() > 0

"""Timing faults against closed forms for the unstable vertical channel."""

import numpy as np
import pandas as pd
import pytest
from closed_forms import QUIET, G, T, from_bias
from helpers import METHODS, NOISELESS, assert_near, final, rms, run, scenario
from hypothesis import assume, given
from hypothesis import strategies as st
from sampling import STANDARD_ERRORS, assert_sd

from experiments import trace_events
from lpssim.plan import prepare
from processes.cosimulation import cosimulate

V_DOWN = 2.37


def per_late_reading(method, epochs):
    """Return the last downward error for each second by which the reading of epoch k is late.

    A late reading finds the particle further on by its velocity, and faster by g. The run must be
    too short for the vertical channel to grow.
    """
    left = epochs - np.arange(epochs + 1)
    if method == "1.1":
        thrown_down = -0.99
        weights = -(thrown_down + G * T) - G * T * left
        weights[0] = 0  # that flight ended before the navigator started
        return weights
    # A reading ends one flight and is the middle of the next, in x(2T) − 2 x(T) + x(0).
    as_end = -(V_DOWN + 2 * G * T) * (left + 1)
    as_end[0] = 0
    return as_end + 2 * (V_DOWN + G * T) * left


@pytest.mark.parametrize(
    ("method", "key", "bias_per_unit"),
    [
        ("1.1", "timing.sample_delay", -G / T),
        ("1.3", "timing.sample_delay", -G / T),
        ("1.1", "timing.launch_delay", G / T),
        ("2.1", "timing.sample_delay", V_DOWN / T**2),
        ("2.1", "timing.launch_delay", -V_DOWN / T**2),
        ("1.1", "clock.frequency_offset", G),
        ("2.1", "clock.frequency_offset", 2 * G),
    ],
)
def test_delay_and_clock_offset(method, key, bias_per_unit):
    # The closed form has one channel. Through the Coriolis force and the Earth's curvature, the
    # sideways throw of method 2.1 would take 5 % off it.
    straight = {"launch.velocities": [[0, 0, V_DOWN]]} if method == "2.1" else {}
    down = final(run(QUIET, straight, {key: 1e-8}, method=method))[0, 2]
    assert down == pytest.approx(from_bias(bias_per_unit * 1e-8), rel=0.03)


@pytest.mark.parametrize("method", ["1.1", "2.1"])
def test_sample_jitter(method):
    settings = QUIET | {"timing.sample_jitter": 1e-6, "method": method, "duration": 3}
    down, weights = final(run(settings, realisations=400))[:, 2], per_late_reading(method, 10)
    assert_sd(down, 1e-6 * np.linalg.norm(weights))
    traces = [trace_events(scenario(settings), realisation=n) for n in range(4)]
    late = [trace["offset"].sel(event="sample") for trace in traces]
    assert_near(down[:4], np.dot(late, weights), 0.01)


def test_launch_jitter():
    settings = QUIET | {"timing.launch_jitter": 1e-6, "method": 1.1, "output.step": T}
    down = run(settings, duration=600)["velocity_error"].sel(axis="down")
    # Each flight is short by its launch's delay, and the particle slower by g times that.
    assert_sd(down.diff("time"), G * 1e-6)


@pytest.mark.parametrize("latency", [0.02, 0.3, 1.0])
@pytest.mark.parametrize("method", ["ideal", "1.2", "2.1"])
def test_latency_only_makes_the_solution_stale(method, latency):
    prompt, late = (run({"timing.latency": t}, method=method, duration=300) for t in (0, latency))
    np.testing.assert_array_equal(late["position_error"], prompt["position_error"])
    assert np.all(prompt["solution_age"] == 0)
    assert np.all(late["solution_age"] == latency)
    moved = final(late, "realtime_error") - final(late)
    assert rms(moved + latency * final(late, "velocity")) < 0.01 * rms(moved)


def test_reordered_readings_change_no_solution():
    settings = {"timing.latency": 1, "timing.latency_jitter": 0.8}
    delivered = trace_events(scenario(settings), 0, 30)["true_time"].sel(event="delivery")
    assert (delivered.diff("epoch") < 0).any()
    np.testing.assert_array_equal(final(run(settings, duration=30)), final(run(duration=30)))


def test_a_slow_navigator_falls_behind():
    result = run({"timing.compute_time": 0.4}, duration=30).squeeze()
    np.testing.assert_allclose(result["solution_age"], 0.4 + 0.1 * np.arange(101), atol=1e-12)
    assert result["backlog"].max() == 100 - 74  # epoch 74 is published as the last one arrives


def test_a_deadline_turns_late_readings_into_gaps():
    settings = {"timing.latency": 0.1, "timing.latency_jitter": 0.05, "duration": 300}
    arrivals = trace_events(scenario(settings), 0, 300)["offset"].sel(event="delivery")
    result = run(settings, {"timing.deadline": 0.2}, method=1.1)
    assert result["missed_deadlines"].item() == (arrivals > 0.2).sum() > 20
    assert result["gaps"].item() == result["missed_deadlines"].item()
    assert result["solution_age"].max() == 0.2
    assert run({"timing.latency": 0.2, "timing.deadline": 0.2}, duration=3)["gaps"].item() == 0


@pytest.mark.parametrize("method", ["1.1", "2.1"])
def test_gaps_are_bridged_to_second_order(method):
    result = run(QUIET, {"timing.dropout": 0.1}, method=method, duration=600)
    binomial_sd = np.sqrt(2000 * 0.1 * 0.9)
    assert result["lost_readings"].item() == pytest.approx(200, abs=STANDARD_ERRORS * binomial_sd)
    assert result["gaps"].item() >= result["lost_readings"].item() - 2
    # Holding the last acceleration would leave metres.
    assert rms(final(result)) < 0.1


def test_ideal_recovers_from_one_gap_after_another():
    assert rms(final(run(QUIET, {"timing.dropout": 0.7}, method="ideal", duration=600))) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("delay", [1e-6, -1e-6])
def test_the_launch_fix_cancels_a_constant_delay(delay):
    without, fixed = (
        rms(final(run(NOISELESS, {"timing.sample_delay": delay, "navigator.launch_fix": on})))
        for on in (False, True)
    )
    assert without > 2000
    assert fixed < 1


@pytest.mark.parametrize("method", ["1.1", "2.1"])
def test_measured_stamps_leave_only_their_resolution(method):
    def error(resolution, realisations):
        timing = {"sample_jitter": 1e-5, "stamps": "measured", "stamp_resolution": resolution}
        result = run(QUIET, timing=timing, method=method, duration=3, realisations=realisations)
        return final(result) - final(run(QUIET, method=method, duration=3))

    per_second = np.linalg.norm(per_late_reading(method, 10))
    assert rms(error(0, 16)) < 1e-3 * 1e-5 * per_second
    assert_sd(error(1e-6, 256)[:, 2], 1e-6 / np.sqrt(12) * per_second)


def test_equal_channel_delays_are_a_sample_delay():
    common = final(run(QUIET, {"timing.sample_delay": 1e-6}, method=1.2, duration=30))
    each = final(run(QUIET, {"timing.channel_delays": [1e-6] * 9}, method=1.2, duration=30))
    np.testing.assert_array_equal(each, common)


def test_a_launcher_on_its_own_clock_drifts_away_from_the_sensors():
    down = final(run(QUIET, {"launcher_clock.frequency_offset": 1e-9}, method=1.1, duration=60))[
        0, 2
    ]
    # The flights lengthen by y t, like a growing sample delay.
    assert down == pytest.approx(-G / T * 1e-9 * 60**3 / 6, rel=0.03)


def test_the_trace_shows_each_event_to_the_picosecond():
    timing = {"launch_delay": -3e-12, "sample_delay": 7e-12, "latency": 0.5, "compute_time": 0.1}
    offsets = trace_events(scenario(timing=timing), "30 s", "33 s")["offset"].to_pandas()
    assert offsets.index.tolist() == list(range(100, 111))
    expected = {"tick": 0, "launch": -3, "sample": 7, "delivery": 5e11 + 7, "update": 6e11 + 7}
    assert ((offsets[list(expected)] * 1e12).round() == pd.Series(expected)).all(axis=None)


def either(*values):
    return st.sampled_from(values)


@pytest.mark.slow
@given(
    st.fixed_dictionaries(
        {
            "method": either(*METHODS),
            "seed": st.integers(0, 1000),
            "navigator.launch_fix": st.booleans(),
            "navigator.estimator": either("paper", "optimal", "imu"),
            "ranging.fixes_per_flight": either(None, 2),
            "imu.on": st.booleans(),
            "imu.rate": st.just(10),
            "altimeter.on": st.booleans(),
            "timing.dropout": either(0, 0.05, 0.5, 1),
            "timing.latency": either(0, 0.1, 0.3, 2),
            "timing.latency_jitter": either(0, 0.1, 1),
            "timing.deadline": either(None, 0, 0.3, 1),
            "timing.compute_time": either(0, 0.3, 0.7),
            "timing.sample_delay": either(0, -1e-4, 0.1),
            "timing.sample_jitter": either(0, 1e-5),
            "timing.channel_jitter": either(0, 1e-5),
            "timing.stamps": either("nominal", "measured"),
            "clock.frequency_offset": either(0, -0.005, 0.005),
        }
    )
)
def test_no_mix_of_faults_hangs_leaks_or_hides_a_nan(settings):
    assume((settings["method"], settings["navigator.estimator"]) != ("ideal", "optimal"))
    (done,) = cosimulate(prepare(scenario(settings, duration=12)), [0], range(2), range(41))
    (found,) = done.results(np.arange(41))
    assert isinstance(done.context.env.now, int)
    assert not done.computer.waiting
    assert len(done.chamber.in_flight) <= 2
    for name, values in found.items():
        assert not np.isnan(values[found["status"] == 0]).any(), name
    unused = found["lost_readings"] + found["missed_deadlines"]
    assert np.all(found["gaps"] <= 3 * unused)
    assert settings["navigator.estimator"] == "imu" or np.all(found["gaps"] >= unused - 3)

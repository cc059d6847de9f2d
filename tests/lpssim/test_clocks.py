"""Clocks against allantools, and jitter against SciPy's distributions."""

import itertools
from pathlib import Path

import allantools
import numpy as np
import pytest
from helpers import NOISELESS, assert_near, final, real_file, run, scenario
from numpy.lib.stride_tricks import sliding_window_view
from sampling import STANDARD_ERRORS, assert_sd
from scipy import stats

from experiments import trace_events
from lpssim import InputError, InputWarning, Scenario
from lpssim.plan import prepare
from lpssim.timing.clocks import PRESETS, read_phase

TAUS = np.array([0.3, 1.2, 9.6, 76.8, 614.4])
NOISE_SLOPES = {"white_noise": -0.5, "flicker_noise": 0, "random_walk": 0.5}
#: Each clock, and an event that keeps its time.
CLOCKS = {"clock": "tick", "launcher_clock": "launch"}


def timeline(*settings):
    return prepare(scenario(*settings)).timeline


def offsets(event, *settings, duration):
    """Return how late an event is in the co-simulation, at each epoch from 0 that has one."""
    trace = trace_events(scenario(*settings, duration=duration), 0, duration)
    return trace["offset"].sel(event=event).dropna("epoch").values


def long_phase(settings):
    blocks = timeline(settings).clock.leads(np.random.default_rng(1), 0.3, 1e5)
    return np.concatenate(list(itertools.islice(blocks, 300)))


def assert_allan_deviation(phase, taus, expected):
    """Allow for the degrees of freedom of the frequency noise that leaves the fewest."""
    found = allantools.oadev(phase, rate=1 / 0.3, taus=taus)[1]
    for tau, ratio in zip(taus, found / expected, strict=True):
        freedom = min(
            allantools.edf_greenhall(alpha, 2, round(tau / 0.3), len(phase), overlapping=True)
            for alpha in (0, -1, -2)
        )
        assert ratio == pytest.approx(1, abs=STANDARD_ERRORS / np.sqrt(2 * freedom)), tau


def preset_deviation(name, taus):
    white, flicker, walk, drift = PRESETS[name]
    return np.sqrt(white**2 / taus + flicker**2 + walk**2 * taus + (drift * taus) ** 2 / 2)


@pytest.mark.parametrize(("key", "slope"), NOISE_SLOPES.items())
def test_each_noise_has_its_allan_deviation(key, slope):
    assert_allan_deviation(long_phase({f"clock.{key}": 1e-11}), TAUS, 1e-11 * TAUS**slope)


@pytest.mark.parametrize("name", PRESETS)
def test_presets_have_their_allan_deviation(name):
    assert_allan_deviation(long_phase({"clock.preset": name}), TAUS, preset_deviation(name, TAUS))


def test_a_datasheet_is_matched():
    sheet = np.array([[1.2, 3e-11], [12, 1.1e-11], [120, 9e-12]])
    assert_allan_deviation(long_phase({"clock.allan": sheet}), *sheet.T)


@pytest.mark.parametrize(
    ("keys", "deviation"),
    [
        *(({key: 1e-9}, 1e-9 * TAUS**slope) for key, slope in NOISE_SLOPES.items()),
        ({"preset": "tcxo"}, preset_deviation("tcxo", TAUS)),
        ({"allan": [[1, 1e-9], [100, 1e-10]]}, 1e-9 / np.sqrt(TAUS)),
    ],
    ids=[*NOISE_SLOPES, "preset", "allan"],
)
def test_launches_have_the_allan_deviation_of_the_launchers_clock(keys, deviation):
    phase = offsets("launch", {"launcher_clock": keys}, duration=600)
    assert_allan_deviation(phase, TAUS[:3], deviation[:3])


@pytest.mark.parametrize(("clock", "event"), CLOCKS.items())
def test_a_drifting_clock_gains_as_the_square_of_time(clock, event):
    late = offsets(event, {f"{clock}.drift": 1e-8}, duration=9)
    t = 0.3 * np.arange(len(late))
    np.testing.assert_allclose(late, -1e-8 * t**2 / 2, rtol=0, atol=1e-12)


@pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
@pytest.mark.parametrize(
    ("keys", "fast_by"),
    [
        ({}, 1e-8),
        ({"separate": True}, 0),
        ({"frequency_offset": 3e-8}, 3e-8),
        ({"frequency_offset": 3e-8, "separate": False}, 1e-8),
    ],
)
def test_the_launcher_follows_the_main_clock_unless_it_has_its_own(keys, fast_by):
    late = offsets("launch", {"clock.frequency_offset": 1e-8, "launcher_clock": keys}, duration=3)
    assert late[5] == pytest.approx(-fast_by * 1.5, rel=0, abs=1e-12)


def assert_replays(leads, phase):
    """Check that a clock's leads are some stretch of a record, to the picosecond."""
    stretches = sliding_window_view(phase, len(leads))
    misses = np.abs(stretches - stretches[:, :1] - leads).max(axis=1)
    assert misses.min() < 1e-12


@pytest.mark.parametrize("holds", ["phase", "frequency"])
@pytest.mark.parametrize(("clock", "event"), CLOCKS.items())
def test_a_clock_replays_its_record(clock, event, holds):
    # One value for each interval of 0.3 s.
    frequency_error = np.random.default_rng(0).normal(2e-8, 1e-8, 50)
    phase = np.append(0, np.cumsum(0.3 * frequency_error))
    keys = {"record": "r.csv", "record_holds": holds, "record_interval": 0.3, "record_column": "b"}
    values = phase
    if holds == "frequency":
        keys["nominal_frequency"], values = "5 MHz", 5e6 * (1 + frequency_error)
    Path("r.csv").write_text("a;b\n" + "".join(f"0;{value:.17g}\n" for value in values))
    assert_replays(-offsets(event, {clock: keys}, duration=6), phase)


def test_a_datasheet_that_cannot_be_matched_is_reported():
    sheet = [[1, 1e-9], [10, 1e-11], [100, 1e-13]]
    assert "cannot give these figures" in timeline({"clock.allan": sheet}).warnings[0]


@pytest.mark.parametrize(
    ("name", "keys", "published", "tolerance"),
    [
        ("counter-noise-phase", {}, [1.7702e-11, 4.4374e-12, 1.1110e-12, 1.7663e-14], 1e-4),
        ("gps-1pps-phase-head", {}, [6.2721e-09, 1.7231e-09, 6.1359e-10, 1.2395e-11], 1e-4),
        (
            "ocxo-frequency",
            {"record_holds": "frequency", "nominal_frequency": "10 MHz"},
            [7.6143e-11, 1.8816e-11, 6.2088e-12, 6.5443e-12],
            1e-3,
        ),
    ],
)
def test_real_clock_records(name, keys, published, tolerance):
    keys = {"record": real_file(f"timing/{name}.txt"), "record_holds": "phase"} | keys
    phase = read_phase(Scenario(clock=keys).clock, "clock")
    found = allantools.oadev(phase, taus=[1, 4, 16, 1024])[1]
    np.testing.assert_allclose(found, published, rtol=tolerance)
    assert_replays(-offsets("tick", {"clock": keys, "interval": 1}, duration=30), phase)


def test_a_record_of_a_steady_offset_acts_as_that_offset():
    Path("f.txt").write_text("# a counter's log\n" + "10000000.1\n" * 100)
    keys = {"record": "f.txt", "record_holds": "frequency", "nominal_frequency": 1e7}
    replayed = final(run(clock=keys, duration=60))
    steady = final(run(clock={"frequency_offset": 1e-8}, duration=60))
    np.testing.assert_allclose(replayed, steady, atol=1e-6)
    with pytest.raises(InputError, match="lasts 100 s"):
        run(clock=keys, duration=101)


def draws(event, shape, count=100_000):
    """Return an event's deviations from its mean, in units of the SD that was asked for."""
    keys = {f"{event}_jitter": 1e-6, f"{event}_shape": shape, "latency": 1e-3}
    jitter = getattr(timeline({"timing": keys}), event)
    sequence = jitter.deviations_ps(np.random.default_rng(0))
    return np.fromiter(sequence, float, count) / 1e6


@pytest.mark.parametrize("event", ["launch", "sample", "latency"])
@pytest.mark.parametrize(
    ("shape", "law"),
    [
        ({"kind": "normal"}, stats.norm()),
        ({"kind": "uniform"}, stats.uniform()),
        ({"kind": "lognormal", "spread": 0.7}, stats.lognorm(0.7)),
        ({"kind": "periodic", "time": np.pi}, stats.arcsine()),
    ],
)
def test_jitter_has_its_distribution(shape, law, event):
    assert stats.kstest(law.mean() + law.std() * draws(event, shape), law.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("event", "law"),
    [("launch", stats.norm()), ("sample", stats.norm()), ("latency", stats.lognorm(0.5))],
)
def test_only_latency_is_lognormal_by_default(event, law):
    shape = {"spread": 0.5} if event == "latency" else {}
    assert stats.kstest(law.mean() + law.std() * draws(event, shape), law.cdf).pvalue > 0.01


@pytest.mark.parametrize("event", ["launch", "sample", "latency"])
def test_correlated_jitter_has_its_time_constant(event):
    x, lag = draws(event, {"kind": "correlated", "time": 3}, 400_000), 10
    # Bartlett's formula for a Gauss-Markov sequence whose correlation falls to 1/e at this lag.
    redundancy = 1 / np.tanh(1 / lag)
    assert_sd(x, 1, independent=len(x) / redundancy)
    standard_error = np.sqrt((redundancy + (redundancy + 2 * lag) * np.exp(-2)) / len(x))
    covariance = np.mean(x[lag:] * x[:-lag])
    assert covariance == pytest.approx(np.exp(-1), abs=STANDARD_ERRORS * standard_error)


@pytest.mark.parametrize("values", ["offsets", "stamps"])
@pytest.mark.parametrize(
    ("shape", "event"),
    [("launch_shape", "launch"), ("sample_shape", "sample"), ("latency_shape", "delivery")],
)
def test_each_event_follows_its_own_trace(shape, event, values):
    # Symmetric, so that the line fitted to the stamps has the nominal period.
    late_us = np.array([1, 7, 3, 9, 9, 3, 7, 1])
    listed, keys = late_us, {}
    if values == "stamps":  # they give no mean, so it is set
        listed = 10_000 * np.arange(8) + late_us
        keys = {{"launch": "launch_delay", "sample": "sample_delay"}.get(event, "latency"): 5e-6}
    Path("t.csv").write_text("run;us\n" + "".join(f"0;{value}\n" for value in listed))
    keys[shape] = {"file": "t.csv", "unit": "us", "column": "us", "values": values}
    found_us = offsets(event, {"timing": keys}, duration=6)[:8] * 1e6
    assert any(np.allclose(found_us, np.roll(late_us, start)) for start in range(8))


def test_a_trace_is_replayed_in_order():
    Path("t.csv").write_text("Trigger log\nrun;delay\n-;µs\n1;1,5\n2;2,5\n3;6,5\n4;1,5\n", "utf-16")
    shape = {"file": "t.csv", "unit": "us", "column": "Delay"}
    jitter = timeline({"timing.sample_shape": shape}).sample
    assert jitter.mean == pytest.approx(3e-6)
    found = np.fromiter(jitter.deviations_ps(np.random.default_rng(0)), int, 8) / 1e6 + 3
    assert "1.5 2.5 6.5 1.5" in " ".join(map(str, found))
    for missing in ("unit", "column"):
        with pytest.raises(InputError, match=f"sample_shape.{missing}"):
            timeline({"timing.sample_shape": shape | {missing: None}})


@pytest.mark.parametrize(
    ("text", "kind", "cause"),
    [
        ("run,delay\n1,n/a\n2,5\n3,6\n4,5\n", {"unit": "us", "column": "delay"}, "line 2"),
        ("30 0\n900 1\n4 2\n", {"kind": "histogram"}, "does not rise"),
    ],
)
def test_a_damaged_record_is_refused(text, kind, cause):
    Path("t.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        timeline({"timing.sample_shape": kind | {"file": "t.txt"}})


def test_a_histogram_that_hides_its_tail_says_so():
    Path("h.txt").write_text(
        "# Histogram\n000000 000000\n000001 000030\n000002 000010\n"
        "# Max Latencies: 00900\n# Histogram Overflows: 00002\n"
    )
    settings = {"timing.latency_shape": {"kind": "histogram", "file": "h.txt"}}
    assert timeline(settings).latency.mean == pytest.approx(1.25e-6)
    with pytest.warns(InputWarning, match="hides its tail: 2 latencies of up to 900 µs"):
        ages = run(settings, duration=30)["solution_age"].values
    assert set(ages.flat) == {1e-6, 2e-6}


@pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
@pytest.mark.parametrize(
    ("name", "shape", "figure", "value"),
    [
        ("cyclictest-histogram.txt", {"kind": "histogram"}, "mean", 1.201e-6),
        ("rtai-latency-loaded.txt", {"unit": "ns", "column": "lat avg"}, "mean", 1237e-9),
        ("imu-100hz-stamps-head.csv", {"unit": "ms", "column": 7, "values": "stamps"}, "", 571e-6),
    ],
)
def test_real_latency_records(name, shape, figure, value):
    settings = {"timing.sample_shape": shape | {"file": real_file(f"timing/{name}")}}
    jitter = timeline(settings).sample
    found = jitter.mean if figure else jitter.sd * np.diff(jitter.shape.values).std()
    assert found == pytest.approx(value, rel=1e-3)
    # In the first order, a reading that is late by d takes g d off the downward velocity.
    flown = NOISELESS | settings | {"method": 1.1, "platform.latitude": "45 deg"}
    late = offsets("sample", flown, duration=6)[1:]
    recorded = jitter.mean + jitter.sd * jitter.shape.values
    assert np.abs(late[:, None] - recorded).min(axis=1).max() < 2e-12
    down = run(flown, duration=6)["velocity_error"].sel(axis="down").squeeze()
    assert_near(np.diff(down), -9.806 * late, 0.01)

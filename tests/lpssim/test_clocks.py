"""Clocks against allantools, and jitter against SciPy's distributions."""

import itertools
from pathlib import Path

import allantools
import numpy as np
import pytest
from helpers import final, real_file, run, scenario
from scipy import stats

from lpssim import InputError, InputWarning, Scenario
from lpssim.clocks import PRESETS, read_phase
from lpssim.plan import prepare

TAUS = np.array([0.3, 1.2, 9.6, 76.8, 614.4])


def timeline(*settings):
    return prepare(scenario(*settings)).timeline


def allan_deviation(settings, taus=TAUS):
    """Return the measured deviations of a long run of a clock, and their relative sampling SD."""
    blocks = timeline(settings).clock.leads(np.random.default_rng(1), 0.3, 1e5)
    phase = np.concatenate(list(itertools.islice(blocks, 300)))
    _, found, *_ = allantools.oadev(phase, rate=1 / 0.3, taus=taus)
    return found, np.sqrt(0.6 * taus / 0.3 / len(phase))


@pytest.mark.parametrize(
    ("key", "slope"), [("white_noise", -0.5), ("flicker_noise", 0), ("random_walk", 0.5)]
)
def test_each_noise_has_its_allan_deviation(key, slope):
    found, sampling = allan_deviation({f"clock.{key}": 1e-11})
    assert np.all(np.abs(found / (1e-11 * TAUS**slope) - 1) < 3.5 * sampling)


@pytest.mark.parametrize("name", PRESETS)
def test_presets_have_their_allan_deviation(name):
    white, flicker, walk, drift = PRESETS[name]
    asked = np.sqrt(white**2 / TAUS + flicker**2 + walk**2 * TAUS + (drift * TAUS) ** 2 / 2)
    found, sampling = allan_deviation({"clock.preset": name})
    assert np.all(np.abs(found / asked - 1) < 3.5 * sampling)


def test_a_datasheet_is_matched():
    sheet = np.array([[1.2, 3e-11], [12, 1.1e-11], [120, 9e-12]])
    found, sampling = allan_deviation({"clock.allan": sheet}, sheet[:, 0])
    assert np.all(np.abs(found / sheet[:, 1] - 1) < 3.5 * sampling)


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
    assert np.abs(final(run(clock=keys, duration=30)) - final(run(duration=30))).max() > 0


def test_a_record_of_a_steady_offset_acts_as_that_offset():
    Path("f.txt").write_text("# a counter's log\n" + "10000000.1\n" * 100)
    keys = {"record": "f.txt", "record_holds": "frequency", "nominal_frequency": 1e7}
    replayed = final(run(clock=keys, duration=60))
    steady = final(run(clock={"frequency_offset": 1e-8}, duration=60))
    np.testing.assert_allclose(replayed, steady, atol=1e-6)
    with pytest.raises(InputError, match="lasts 100 s"):
        run(clock=keys, duration=101)


def draws(shape, count=100_000):
    jitter = timeline({"timing.sample_jitter": 1e-6, "timing.sample_shape": shape}).sample
    sequence = jitter.deviations_ps(np.random.default_rng(0))
    return np.fromiter(sequence, float, count) / 1e6


@pytest.mark.parametrize(
    ("shape", "law"),
    [
        ({}, stats.norm()),
        ({"kind": "uniform"}, stats.uniform()),
        ({"kind": "lognormal", "spread": 0.7}, stats.lognorm(0.7)),
        ({"kind": "periodic", "time": np.pi}, stats.arcsine()),
    ],
)
def test_jitter_has_its_distribution(shape, law):
    assert stats.kstest(law.mean() + law.std() * draws(shape), law.cdf).pvalue > 0.01


def test_correlated_jitter_has_its_time_constant():
    x = draws({"kind": "correlated", "time": 3})
    assert x.std() == pytest.approx(1, abs=0.03)
    assert np.mean(x[10:] * x[:-10]) == pytest.approx(np.exp(-1), abs=0.04)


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
    assert np.abs(final(run(settings, duration=30)) - final(run(duration=30))).max() > 1e-3

"""Jitter against SciPy's distributions, and against the records that it replays."""

from pathlib import Path

import numpy as np
import pytest
from helpers import NOISELESS, assert_near, offsets, real_file, run, timeline
from sampling import STANDARD_ERRORS, assert_sd
from scipy import stats

from lpssim import InputError, InputWarning
from lpssim.arrays import Rows
from lpssim.timing.offsets import Event, total_blocks_ps


def deviations_us(jitter, count):
    return Rows(total_blocks_ps([jitter], lambda key: np.random.default_rng(0))).take(count) / 1e6


def draws(event, shape, count=100_000):
    """Return an event's deviations from its mean, in units of the SD that was asked for."""
    keys = {f"{event}_jitter": 1e-6, f"{event}_shape": shape, "latency": 1e-3}
    return deviations_us(timeline({"timing": keys}).jitter(f"timing.{event}_jitter"), count)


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
    traced = timeline({"timing.sample_shape": shape})
    assert traced.delay(Event.SAMPLE) == pytest.approx(3e-6)
    found = deviations_us(traced.jitter("timing.sample_jitter"), 8) + 3
    assert "1.5 2.5 6.5 1.5" in " ".join(map(str, found))
    Path("t.csv").write_text("a;b\n5;1,5\n2;2,5\n3;6,5\n4;1,5\n")
    shape["column"] = "b"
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
    assert timeline(settings).delay(Event.DELIVERY) == pytest.approx(1.25e-6)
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
    traced = timeline(settings)
    mean, jitter = traced.delay(Event.SAMPLE), traced.jitter("timing.sample_jitter")
    found = mean if figure else jitter.sd * np.diff(jitter.shape.values).std()
    assert found == pytest.approx(value, rel=1e-3)
    # In the first order, a reading that is late by d takes g d off the downward velocity.
    flown = NOISELESS | settings | {"method": 1.1, "platform.latitude": "45 deg"}
    late = offsets("sample", flown, duration=6)[1:]
    recorded = mean + jitter.sd * jitter.shape.values
    assert np.abs(late[:, None] - recorded).min(axis=1).max() < 2e-12
    down = run(flown, duration=6)["velocity_error"].sel(axis="down").squeeze()
    assert_near(np.diff(down), -9.806 * late, 0.01)

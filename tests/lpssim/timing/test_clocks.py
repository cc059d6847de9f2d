"""Clocks against allantools."""

import itertools
from pathlib import Path

import allantools
import numpy as np
import pytest
from helpers import final, offsets, real_file, run, timeline
from numpy.lib.stride_tricks import sliding_window_view
from sampling import STANDARD_ERRORS

from lpssim import InputError, Scenario
from lpssim.timing.clock_records import read_record
from lpssim.timing.clocks import PRESETS

TAUS = np.array([0.3, 1.2, 9.6, 76.8, 614.4])
NOISE_SLOPES = {"white_noise": -0.5, "flicker_noise": 0, "random_walk": 0.5}
#: Each clock, and an event that keeps its time.
CLOCKS = {"clock": "tick", "launcher_clock": "launch"}


def long_phase(settings):
    blocks = timeline(settings).clock.phases(np.random.default_rng(1), 0.3, 1e5)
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


def assert_replays(phases, phase):
    """Check that a clock's phases are some stretch of a record, to the picosecond."""
    stretches = sliding_window_view(phase, len(phases))
    misses = np.abs(stretches - stretches[:, :1] - phases).max(axis=1)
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
    phase = read_record(Scenario(clock=keys).clock, "clock").phase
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

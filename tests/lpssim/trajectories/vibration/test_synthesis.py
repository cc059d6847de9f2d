"""Generated vibration has the spectrum that was asked for, and is one smooth function of time."""

import numpy as np
import pytest
from helpers import assert_near, real_file, scenario
from sampling import assert_sd, assert_uncorrelated
from scipy.signal import freqs, welch

from lpssim.plan import prepare
from lpssim.trajectories.vibration.signals import derivatives

G = 9.80665
SLOPED = [[5, 0.02], [40, 0.5], [300, 0.5], [2000, 0.01]]
LOGS = {
    "car-imu-100hz.csv": {"vibration.record_unit": "g", "vibration.record_columns": [1, 2, 3]},
    "drone-imu-120hz.csv": {"vibration.record_unit": "m/s^2"},
}


def motion(settings, times_ps, members=1):
    """Return the displacement, velocity and acceleration, each (time, member, axis)."""
    generators = [np.random.default_rng(n) for n in range(members)]
    signal = prepare(scenario(settings)).vibration.signal(np.random.default_rng(99), generators)
    found = derivatives(signal, np.repeat(np.asarray(times_ps, np.int64), members))
    return found.reshape(3, -1, members, 3)


def sampled(settings, rate, count=2**19):
    return motion(settings, np.arange(count) * round(1e12 / rate))[:, :, 0]


def in_bands(frequencies, values, edges):
    return np.array(
        [part.mean(axis=0) for part in np.split(values, frequencies.searchsorted(edges))[1:-1]]
    )


def welch_over_asked(settings, rate, edges, asked):
    frequencies, found = welch(sampled(settings, rate)[2], rate, nperseg=2**14, axis=0)
    return (
        in_bands(frequencies, found, edges)
        / in_bands(frequencies, asked(frequencies), edges)[:, None]
    )


@pytest.mark.parametrize("band", [(1, 2.5), (20, 2000)], ids=str)
def test_a_flat_band(band):
    low, high = band
    settings, rate = {"vibration.rms": [1, 2, 3], "vibration.band": band}, 4.1 * high
    edges = np.geomspace(1.1 * low, 0.98 * high, 5)
    ratios = welch_over_asked(settings, rate, edges, lambda f: 0 * f + 1 / (high - low))
    np.testing.assert_allclose(ratios, np.tile([1, 4, 9], (4, 1)), rtol=0.07)
    outside = [0.3 * low, 0.8 * low, 1.1 * high, 2 * high]
    assert welch_over_asked(settings, rate, outside, lambda f: 0 * f + 1 / high)[::2].max() < 1e-3

    _, velocity, acceleration = sampled(settings, rate).std(axis=1)
    np.testing.assert_allclose(acceleration, [1, 2, 3], rtol=0.01)
    np.testing.assert_allclose(
        velocity, acceleration / (2 * np.pi * np.sqrt(low * high)), rtol=0.03
    )


@pytest.mark.parametrize("isolator", [None, 30])
def test_a_table_is_straight_on_log_log_axes_behind_any_isolator(isolator):
    def asked(frequencies):
        f = np.maximum(frequencies, 1e-3)
        density = np.exp(np.interp(np.log(f), *np.log(SLOPED).T))
        if isolator is None:
            return density
        spring, damper = (2 * np.pi * isolator) ** 2, 2 * 0.1 * 2 * np.pi * isolator
        return density * np.abs(freqs([damper, spring], [1, damper, spring], 2 * np.pi * f)[1]) ** 2

    settings = {
        "vibration.spectrum": SLOPED,
        "isolator.frequency": isolator,
        "isolator.damping": 0.1,
    }
    ratios = welch_over_asked(settings, 4500, [6, 20, 40, 100, 300, 900, 1950], asked)
    np.testing.assert_allclose(ratios, 1, rtol=0.08)


@pytest.mark.parametrize(
    ("preset", "published"),
    [
        ("truck", G * np.array([0.76, 0.21, 1.08])),
        ("jet", 4.02 * G),
        ("jet-c5", 2.11 * G),
        ("jet-737", 3.54 * G),
        # No rms is published for these. They are the integrals of Peterson's curves.
        ("quiet-ground", 3.65e-8),
        ("noisy-ground", 4.93e-5),
    ],
)
def test_a_preset_gives_its_published_rms(preset, published):
    acceleration = motion({"vibration.preset": preset}, np.arange(20_000) * 10**12 // 7)[2]
    np.testing.assert_allclose(acceleration.std(axis=(0, 1)), published, rtol=0.03)


@pytest.mark.parametrize(
    "settings",
    [{"vibration.preset": "jet", "vibration.tones": [[1999, 5]]}, {"vibration.rms": 1}],
    ids=str,
)
def test_position_velocity_and_acceleration_agree_at_any_picosecond(settings):
    # Late in a long run, and at so many instants that some lie on every kind of seam.
    instants = np.random.default_rng(0).integers(-(10**12), 10**16, 20_000)
    step_ps = 100_000
    before, at, after = (motion(settings, instants + n * step_ps) for n in (-1, 0, 1))
    for n in (0, 1):
        assert_near((after[n] - before[n]) / (2e-12 * step_ps), at[n + 1], 1e-4)
    next_ps = motion(settings, instants + 1)
    assert np.abs(next_ps[0] - at[0]).max() < 1e-12


def test_no_seam_between_segments_shows():
    _, velocity, acceleration = sampled({"vibration.rms": 1, "vibration.band": [10, 20]}, 2000)
    gained = (acceleration[1:] + acceleration[:-1]) / 2 / 2000
    assert_near(np.diff(velocity, axis=0), gained, 1e-3)


def test_members_and_axes_are_independent_and_never_repeat():
    velocity = motion({"vibration.rms": 1}, np.arange(12_000) * 3 * 10**11, members=200)[1]
    assert_uncorrelated(velocity[:, 0], velocity[:, 1])
    assert_uncorrelated(velocity[:, :9, 0], velocity[:, :9, 1])
    # A table that repeated would add up to far more, or far less, than independent draws.
    assert_sd(velocity.sum(axis=0), velocity.std() * np.sqrt(12_000))


def test_a_second_difference_responds_to_a_tone_as_its_closed_form():
    omega, t = 2 * np.pi * 1.3, 0.3
    position = motion({"vibration.tones": [[1.3, "0.1 g"]]}, np.arange(1000) * 3 * 10**11)[0]
    amplitude = np.sqrt(2) * np.diff(position, 2, axis=0).std(axis=0)
    np.testing.assert_allclose(
        amplitude, 0.1 * G * 4 * np.sin(omega * t / 2) ** 2 / omega**2, rtol=0.01
    )


def test_a_log_is_replayed_as_it_was_recorded():
    t = np.arange(6000) / 200
    bump = np.exp(-(((t - 12) / 0.2) ** 2)) * np.sin(2 * np.pi * 15 * t)
    rows = np.column_stack([t, 0.3 * t, 0 * t + 1, bump])
    np.savetxt("log.csv", rows, delimiter=",", header="t [s],x [g],y [g],z [g]", comments="")
    _, y, z = sampled({"vibration.record": "log.csv"}, 200, 60_000)[2].T
    assert np.abs(y).max() < 1e-9  # gravity is not vibration
    matches = np.correlate(z, G * bump[2200:2600]) / np.sum((G * bump) ** 2)
    assert matches.max() == pytest.approx(1, abs=0.01)
    assert z.std() == pytest.approx(G * bump.std(), rel=0.15)  # ten laps, each from a new place


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sds"),
    [("car-imu-100hz.csv", [0.49, 0.50, 0.57]), ("drone-imu-120hz.csv", [2.45, 0.96, 5.01])],
)
def test_real_logs_keep_their_sd_above_one_hertz(name, sds):
    settings = LOGS[name] | {"vibration.record": real_file(f"motion/{name}")}
    np.testing.assert_allclose(sampled(settings, 131)[2].std(axis=0), sds, rtol=0.03)

"""The fit flies what was recorded: made-up flights whose truth is known, and real ones thinned."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pymap3d
import pytest
from helpers import real_file, rms
from sampling import assert_sd
from scipy.linalg import expm

from lpssim import Scenario
from lpssim.trajectories.recorded import load_path
from lpssim.trajectories.recorded.maximum_likelihood import Nodes, _smooth
from lpssim.trajectories.recorded.smoother import intensity_for, smoothing_time, step_matrices

PLACE = 47, 8, 3000
G = 9.8


def fitted(frame, **keys):
    return load_path(Scenario(platform={"track": frame} | keys).platform)


def flight(duration, step, sd, turn=None, lift=None, speed=100, stamps=0, spoil=None, **keys):
    """Log a flight with these accelerations to its side and upwards, and fit the log.

    A fix is taken up to `stamps` seconds after its stamp, and `spoil` changes the log.
    """
    fine, rng = np.arange(0, duration + 2, 0.01), np.random.default_rng(1)
    sideways, upwards = (f(fine) if f else 0 * fine for f in (turn, lift))
    course = np.cumsum(sideways / speed) * 0.01
    velocity = speed * np.sin(course), speed * np.cos(course), np.cumsum(upwards) * 0.01
    t = np.arange(0, duration, step)
    taken = t + stamps * rng.random(len(t))
    truth = np.array([np.interp(taken, fine, np.cumsum(v) * 0.01) for v in velocity])
    logged = truth + rng.normal(0, sd, truth.shape)
    east, north, up = spoil(t, logged) if spoil else logged
    lat, lon, _ = pymap3d.enu2geodetic(east, north, 0, *PLACE)
    path = fitted(pd.DataFrame({"t [s]": t, "lat": lat, "lon": lon, "h [m]": 3000 + up}), **keys)
    at = np.arange(0, t[-1], 0.25)
    position, acceleration = path.curve.flown(at)
    local = pymap3d.ecef2enuv(*acceleration.T, *pymap3d.ecef2geodetic(*position.T)[:2])
    return SimpleNamespace(
        t=at,
        sideways=np.hypot(*local[:2]),
        upwards=local[2],
        figures=path.figures(t[-1]),
        warnings=" ".join(path.warnings(t[-1])),
    )


def during(t, start, end):
    return (start < t) & (t < end)


def steep_turn(t):
    return 10.0 * during(t, 200, 260)


def parabolas(t):
    return 0.8 * G * during(t % 180, 60, 109.5) - 1.8 * G * during(t % 180, 73.75, 95.75)


@pytest.mark.parametrize("share", [1e-4, 0.05, 1])
def test_the_model_steps_as_van_loans_exponential_does(share):
    memory, step = 20, 20 * share
    scale = np.array([step**2, step, 1])  # in these units every entry is of the order of one
    drift = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -share]])
    both = expm(np.block([[-drift, np.diag([0, 0, 1])], [np.zeros((3, 3)), drift.T]]))
    (transition,), (wander,) = step_matrices(np.array([step]), memory)
    np.testing.assert_allclose(transition, scale[:, None] * both[3:, 3:].T / scale, atol=1e-20)
    expected = 2 * share * np.outer(scale, scale) * (both[3:, 3:].T @ both[:3, 3:])
    np.testing.assert_allclose(wander, expected, rtol=1e-10)


def test_the_smoother_is_the_regression_of_the_whole_track():
    rng = np.random.default_rng(0)
    time = np.append(0, np.cumsum(rng.uniform(0.5, 2, 11)))
    nodes, fixes = Nodes.of(time, time, 20), rng.normal(0, 3, (12, 1))
    noise, intensity = rng.uniform(1, 4, 12), rng.uniform(0.5, 2, 11)
    states, of_noise, of_intensity = _smooth(nodes, fixes, 1, noise, intensity)

    # Each position as a sum of the first state and of every step's disturbance.
    reach = np.zeros((12, 3, 12, 3))
    for k in range(12):
        reach[k] = np.tensordot(nodes.transitions[k - 1], reach[k - 1], 1) if k else 0
        reach[k, :, k] = np.eye(3)
    reach = reach[:, 0]
    vague = 1e4 * noise[0], 1e4 * (noise[:2].sum() / time[1] ** 2 + intensity[0] * time[1] ** 2)
    parts = [reach[:, k + 1] @ nodes.wander[k] @ reach[:, k + 1].T for k in range(11)]
    signal = reach[:, 0] * [*vague, intensity[0]] @ reach[:, 0].T + np.tensordot(
        intensity, parts, 1
    )
    prior = fixes[0] + time * (fixes[1] - fixes[0]) / time[1]
    inverse = np.linalg.inv(signal + np.diag(noise))
    pull = inverse @ (fixes[:, 0] - prior)
    np.testing.assert_allclose(states[:, 0, 0], prior + signal @ pull, atol=1e-6)
    np.testing.assert_allclose(of_noise, [pull**2, np.diag(inverse)], rtol=1e-5)
    expected = [[pull @ part @ pull, np.trace(inverse @ part)] for part in parts]
    np.testing.assert_allclose(np.transpose(of_intensity), expected, rtol=1e-5)


@pytest.mark.parametrize("smoothing", [2, 30])
def test_the_smoothing_time_is_that_of_a_wave_which_is_halved(smoothing):
    t = np.arange(0, 200 * smoothing, smoothing / 8)
    intensity = intensity_for(smoothing, 4 * t[1], 20)
    assert smoothing_time(intensity, 4 * t[1], 20) == pytest.approx(smoothing, rel=1e-3)
    wave = np.sin(t / smoothing)
    model = np.full(len(t), 4.0), np.full(len(t) - 1, intensity)
    path = _smooth(Nodes.of(t, t, 20), wave[:, None], 1, *model)[0][:, 0, 0]
    np.testing.assert_allclose(path[400:-400], wave[400:-400] / 2, atol=1e-3)


@pytest.mark.parametrize(("step", "sd"), [(1, 0.1), (1, 3), (0.1, 1), (1, 30)])
def test_a_steep_turn_is_flown_and_the_noise_is_found(step, sd):
    flown = flight(500, step, sd, steep_turn)
    assert np.median(flown.sideways[during(flown.t, 210, 250)]) == pytest.approx(10, rel=0.05)
    assert flown.sideways[~during(flown.t, 170, 290)].max() < 2  # through the fixes, 75 for 30 m
    assert flown.figures["noise_horizontal_rms_m"] == pytest.approx(sd * 2**0.5, rel=0.15)
    assert flown.figures["noise_vertical_rms_m"] == pytest.approx(sd, rel=0.15)
    # Level flight is smoothed far more than the turn.
    assert np.abs(flown.upwards).max() < 0.05
    assert "noise is" not in flown.warnings


@pytest.mark.parametrize("stamps", [0, 1])
def test_a_parabolic_flight_is_weightless(stamps):
    def in_steps_of_25_feet(t, logged):
        return *logged[:2], np.round(logged[2] / 7.62) * 7.62

    flown = flight(700, 1, 2, lift=parabolas, speed=200, stamps=stamps, spoil=in_steps_of_25_feet)
    weight = 1 + flown.upwards[during(flown.t % 180, 80, 90)] / G
    assert np.abs(weight.mean()) < 0.08
    assert flown.sideways.max() < 0.2


def test_stamps_in_whole_seconds_make_no_acceleration_and_hide_no_turn():
    flown = flight(500, 1, 3, steep_turn, speed=200, stamps=1)
    assert flown.figures["noise_horizontal_rms_m"] == pytest.approx(200 / 12**0.5, rel=0.15)
    assert np.median(flown.sideways[during(flown.t, 215, 245)]) == pytest.approx(10, rel=0.08)
    assert flown.sideways[~during(flown.t, 160, 300)].max() < 2  # through the fixes, 140


@pytest.mark.parametrize("cruise", [0, 350])
def test_circles_of_three_fixes_are_not_taken_for_noise(cruise):
    def circling(t):
        return 6.8 * (t % 600 >= cruise) * (1 + 0.15 * np.sin(t / 17))

    flown = flight(1801, 8, 3, circling, speed=28)
    assert flown.figures["flown_km"] == pytest.approx(28 * 1.8, rel=0.06)
    assert np.median(flown.sideways[flown.t % 600 > 370]) == pytest.approx(6.8, rel=0.1)
    assert "too far apart for its turns" in flown.warnings


@pytest.mark.parametrize("lasts", [1, 4, 1000])
@pytest.mark.parametrize("axis", [0, 2])
def test_a_jump_is_no_manoeuvre_and_is_named(lasts, axis):
    def jumping(t, logged):
        logged[axis] += 25 * ((t >= 100) & (t < 100 + lasts))
        return logged

    flown = flight(300, 1, 0.3, spoil=jumping)
    assert flown.figures["peak_acceleration_m_s2"] < 3  # through the fixes it would be 60 or more
    assert "they jump there" in flown.warnings


def test_a_slow_climb_in_coarse_steps_is_smooth():
    flown = flight(600, 1, 0, spoil=lambda t, x: (*x[:2], np.round(t / 100) * 7.62))
    assert np.abs(flown.upwards).max() < 0.05


def test_a_hard_manoeuvre_is_not_capped():
    flown = flight(120, 1, 2, lambda t: 70.0 * during(t, 50, 65), speed=250)
    assert np.median(flown.sideways[during(flown.t, 53, 62)]) == pytest.approx(70, rel=0.05)
    assert "if the vehicle did not" in flown.warnings


def test_a_given_smoothing_that_erases_motion_is_named():
    assert "takes real motion away" in flight(500, 1, 1, steep_turn, smoothing=15).warnings
    circles = flight(400, 8, 1, lambda t: 6.8 + 0 * t, speed=28, smoothing=8)
    assert "turns are smoothed away" in circles.warnings
    assert not flight(500, 1, 1, steep_turn, smoothing=1).warnings


@pytest.mark.parametrize("count", [2, 3, 5, 12])
def test_a_few_fixes_fly(count):
    lat = 47 + 1e-3 * np.arange(count)
    path = fitted(pd.DataFrame({"time": np.arange(count), "lat": lat, "lon": 8, "alt_m": 5}))
    assert path.figures(count - 1)["peak_acceleration_m_s2"] < 0.01
    assert path.misfit.max() < 0.01


def test_a_long_gap_is_crossed_along_the_great_circle():
    t = np.append(np.arange(100), 5000 + np.arange(100))
    climbing = 1000 + 5 * np.minimum(t, 99)
    path = fitted(pd.DataFrame({"time": t, "lat": 0, "lon": 10 + 1e-3 * t, "alt_m": climbing}))
    lat, _, height = pymap3d.ecef2geodetic(*path.curve.at(np.arange(100.0, 5000)).T)
    assert np.abs(lat).max() < 1e-6
    assert np.abs(height - 1495).max() < 100  # the climb, carried on, would add kilometres


@pytest.mark.parametrize(("name", "every"), [("glider-midnight.igc", 3), ("car-reference.pos", 5)])
def test_a_thinned_real_track_finds_the_fixes_that_were_left_out(name, every):
    whole = fitted(real_file(f"tracks/{name}")).track
    columns = {"time": whole.time, "lat": whole.latitude_deg, "lon": whole.longitude_deg}
    thinned = fitted(pd.DataFrame(columns | {"alt_m": whole.height})[::every])
    straight = [np.interp(whole.time, whole.time[::every], x[::every]) for x in whole.position.T]
    curved, lines = (
        rms(np.cross(places - whole.position, whole.up)[:-every])
        for places in (thinned.curve.at(whole.time), np.transpose(straight))
    )
    assert curved < 0.6 * lines
    assert thinned.figures(whole.time[-1])["flown_km"] == pytest.approx(
        whole.length / 1e3, rel=0.05
    )


def test_the_airliner_cruises_calmly():
    path = fitted(real_file("tracks/airliner.csv"))
    t = np.arange(3500.0, 11500)
    # Its stamps alone would make 0.72 m/s² rms here.
    assert rms(path.curve.flown(t)[1]) < 0.3


def smoothing_gain(frequency, smoothing):
    """Return how much of a wave of this angular frequency a smoothing spline keeps."""
    return 1 / (1 + (frequency * smoothing) ** 4)


@pytest.mark.parametrize("smoothing", [4, 8])
def test_the_smoothing_time_damps_a_wave_as_its_closed_form(smoothing):
    t, frequency = np.arange(400.0), 1 / 6
    wave = 10 * np.sin(frequency * t)
    frame = pd.DataFrame({"time": t, "lat": 50, "lon": 10 + t * 1e-3, "height_m": 1000 + wave})
    path = load_path(Scenario(platform={"track": frame, "smoothing": smoothing}).platform)
    height = pymap3d.ecef2geodetic(*path.curve.at(t).T)[2]
    expected = 1000 + smoothing_gain(frequency, smoothing) * wave
    np.testing.assert_allclose(height[100:-100], expected[100:-100], rtol=0, atol=0.05)


def filtered_noise(gain):
    """Return the SD of unit white noise after a filter, and how many draws its squares are worth.

    `gain` is given at the frequencies of the noise's discrete Fourier transform.
    """
    return np.sqrt(np.mean(gain**2)), np.sum(gain**2) ** 2 / np.sum(gain**4)


def test_a_given_smoothing_keeps_a_turn_and_invents_no_acceleration():
    t, rng = np.arange(600.0), np.random.default_rng(0)
    # 2 m/s² round a circle, with noise that a spline through the fixes would turn into 5 g.
    circle = 5000 * np.array([np.cos(t / 50), np.sin(t / 50)])
    east, north = circle + rng.normal(0, 5, (2, 600))
    lat, lon, height = pymap3d.enu2geodetic(east, north, 0 * t, 50, 10, 3000)
    frame = pd.DataFrame({"time": t, "lat": lat, "lon": lon, "height_m": height})
    path = load_path(Scenario(platform={"track": frame, "smoothing": 2.7}).platform)
    figures = path.figures(600)
    assert 2 < figures["peak_acceleration_m_s2"] < 5
    flown = np.array(pymap3d.ecef2enu(*path.curve.flown(t)[0].T, 50, 10, 3000))[:2].T
    misfit = rms(flown - np.column_stack([east, north]))
    assert figures["misfit_horizontal_rms_m"] == pytest.approx(misfit, rel=1e-3)
    # Away from its ends, the fit leaves the noise that its filter passes, on each of two axes.
    inner = slice(20, -20)
    frequency = 2 * np.pi * np.fft.fftfreq(len(t[inner]))
    gain = smoothing_gain(frequency, 2.7)
    sd, independent = filtered_noise(gain)
    assert_sd((flown - circle.T)[inner], 5 * sd, 2 * independent)
    assert sd < 0.6
    acceleration = np.array(pymap3d.ecef2enuv(*path.curve.flown(t)[1].T, 50, 10))[:2]
    sd, independent = filtered_noise(frequency**2 * gain)
    assert_sd((acceleration + circle / 50**2).T[inner], 5 * sd, 2 * independent)

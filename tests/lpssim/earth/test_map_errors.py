"""The map's random error: its spectra, its draws and its covariance."""

import numpy as np
import pytest
from helpers import assert_near, real_file
from sampling import STANDARD_ERRORS, assert_sd
from scipy.special import j0

from lpssim.core.elementary import arc_cosine, fading
from lpssim.core.harmonic_waves import RADIUS
from lpssim.earth import map_errors
from lpssim.earth.geodesy import from_normal, ned_axes
from lpssim.earth.gravity import NORMAL, Field
from lpssim.earth.icgem import read_model
from lpssim.earth.map_errors import MILLIGAL, WAVENUMBERS, Patches

AXES = ned_axes(0.7, 2.0)
DRAWS = 2000


def place(north=0.0, east=0.0, height=0.0):
    up = -AXES[2] + (north * AXES[0] + east * AXES[1]) / RADIUS
    return from_normal(up / np.linalg.norm(up), np.array(height))


def drawn(spectrum, places, draws=DRAWS):
    """Return the error and its gradient (place, draw, ...) in Earth axes."""
    rng = np.random.default_rng(0)
    waves = np.array([map_errors.drawn_waves(spectrum, rng) for _ in range(draws)])
    everywhere = np.repeat(places, draws, axis=0)
    true, known = Field(NORMAL.waves, unmapped=waves).local(everywhere), NORMAL.local(everywhere)
    parts = (true[name] - known[name] for name in ("gravity_e", "gradient_e"))
    return [each.reshape(len(places), draws, *each.shape[1:]) for each in parts]


def test_the_quick_functions_are_as_good_as_they_say():
    cosines, sizes = np.linspace(-1, 1, 1001), np.linspace(0, 50, 1001)
    np.testing.assert_allclose(list(map(arc_cosine, cosines)), np.arccos(cosines), 0, 1e-9)
    np.testing.assert_allclose(list(map(fading, sizes)), np.exp(-sizes), 0, 1e-7)


def test_a_draw_is_harmonic_and_its_gradient_is_its_own():
    steps = np.vstack([np.eye(3), -np.eye(3)])
    middle = place(height=300)
    pulls, gradients = drawn(1e-8 * map_errors.by_length(20e3), [middle, *(middle + steps)], 3)
    differences = np.moveaxis(pulls[1:4] - pulls[4:], 0, -1) / 2
    assert_near(differences, gradients[0], 0.02)  # the Earth's curvature makes the rest
    assert_near(differences, differences.mT, 0.02)
    traces = np.trace(differences, axis1=1, axis2=2)
    assert np.abs(traces).max() < 0.02 * np.abs(differences).max()


def test_it_has_its_size_and_its_length_and_the_level_axes_share_as_much():
    (here, there), _ = drawn(4e-10 * map_errors.by_length(20e3), [place(), place(east=20e3)])
    north, east, down = AXES @ here.T
    assert_sd(down, 2e-5)
    assert_sd([north, east], 2e-5 / np.sqrt(2))
    correlation = np.corrcoef(down, there @ AXES[2])[0, 1]
    assert correlation == pytest.approx(1 / np.e, abs=STANDARD_ERRORS / np.sqrt(DRAWS))


def test_its_spectrum_gives_its_correlation():
    distances = np.linspace(0, 100e3, 21)
    x = 0.6252 * distances / 20e3
    found = j0(np.outer(distances, WAVENUMBERS)) @ map_errors.by_length(20e3)
    np.testing.assert_allclose(found, (1 - x / 2) * np.exp(-x), atol=0.01)


def test_waves_of_one_length_fade_with_height_at_their_own_number():
    one_degree = map_errors.by_degree(np.eye(2001)[2000])
    (low, high), _ = drawn(one_degree, [place(), place(height=RADIUS / 2000)], 200)
    assert high.std() / low.std() == pytest.approx(1 / np.e, rel=0.08)  # a bin is 15 % wide


def test_the_budgets_covariance_is_that_of_the_draws():
    places = np.array([place(), place(9e3, 5e3, 2e3), place(-20e3, 30e3, 500), place()])
    spectrum = map_errors.by_length(20e3)
    pulls = drawn(spectrum, places, 4 * DRAWS)[0].swapaxes(0, 1).reshape(4 * DRAWS, -1)
    ups = places / np.linalg.norm(places, axis=1, keepdims=True)
    patches = Patches(ups, np.array([0, 2e3, 500, 0]), 0 * ups)
    expected = map_errors.covariance_along(spectrum, patches).reshape(12, 12)
    tolerance = STANDARD_ERRORS * expected.max() * np.sqrt(2 / len(pulls))
    np.testing.assert_allclose(pulls.T @ pulls / len(pulls), expected, atol=tolerance)


def test_the_earths_anomalies_are_those_that_tscherning_and_rapp_give():
    """Their variance is 1795 mGal²."""
    variances = map_errors.earths_anomalies() / MILLIGAL**2
    assert variances.sum() == pytest.approx(1795, rel=0.002)
    assert np.sqrt([variances[361:].sum(), variances[2191:].sum()]).round().tolist() == [25, 11]


@pytest.mark.parametrize(("preset", "rms"), [("egm2008", 5.5), ("egm96", 11.7), ("normal", 46.5)])
def test_a_presets_draws_have_its_published_rms(preset, rms):
    (pulls,), _ = drawn(map_errors.by_preset(preset), [place()])
    assert_sd(pulls @ AXES[2], rms * MILLIGAL)


@pytest.mark.parametrize("preset", ["egm2008", "egm96", "normal"])
def test_a_spectrums_bands_make_it_up(preset):
    spectrum = map_errors.by_preset(preset)
    np.testing.assert_array_equal(sum(map_errors.in_decades(spectrum)), spectrum)


def test_the_preset_of_egm96_has_its_real_errors_at_low_degrees():
    """Up to degree 120, EGM2008 is so much better that their difference is the error of EGM96."""
    names = "egm2008-120", "egm96-360"
    new, old = (read_model(real_file(f"gravity/{name}.gfc")).departures(120) for name in names)
    real = map_errors.by_degree(np.sum((old - new) ** 2, axis=(0, 2)))
    for lowest, highest in ((20, 50), (50, 110)):
        within = (lowest < WAVENUMBERS * RADIUS) & (highest > WAVENUMBERS * RADIUS)
        ours = map_errors.by_preset("egm96")[within].sum()
        assert np.sqrt(ours / real[within].sum()) == pytest.approx(1, abs=0.1)

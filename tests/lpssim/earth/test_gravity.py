"""The anomaly, spherical-harmonic models, and a map that differs from the truth."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pymap3d
import pytest
from helpers import METHODS, NOISELESS, assert_near, final, real_file, run, scenario, write_model
from sampling import assert_mean

from experiments import error_budget
from lpssim import InputError, physics
from lpssim.core.geopotential import EARTH_RATE, GM, SEMIMAJOR_AXIS
from lpssim.earth.gravity import NORMAL
from lpssim.earth.icgem import read_model
from lpssim.plan import prepare

C22, C99 = 2e-6, 1e-5


@pytest.fixture
def model():
    """The normal field, and one sectoral term whose gravitation has a short closed form."""
    return write_model("m.gfc", f"2 2 {C22} 0")


def sectoral(x):
    """The gradient of GM a² C22 (√15 / 2) (x² − y²) / r⁵."""
    r, size = np.linalg.norm(x), GM * SEMIMAJOR_AXIS**2 * C22 * np.sqrt(15) / 2
    return size * (2 * x * [1, -1, 0] / r**5 - 5 * (x[0] ** 2 - x[1] ** 2) * x / r**7)


def ninth_sectoral(position):
    """The gradient of GM a⁹ C99 N Re (x + i y)⁹ / r¹⁹, with N = √(38 × 18!) / (2⁹ × 9!)."""
    r, across = np.linalg.norm(position), complex(*position[:2])
    normalisation = math.sqrt(38 * math.factorial(18)) / (2**9 * math.factorial(9))
    slope = 9 * across**8 * np.array([1, 1j, 0])
    gradient = slope / r**19 - 19 * across**9 * position / r**21
    return GM * SEMIMAJOR_AXIS**9 * C99 * normalisation * gradient.real


def test_the_anomaly_has_its_rms_and_is_the_gradient_of_a_potential():
    keys = {"anomaly": "50 mGal", "anomaly_length": "1 km", "anomaly_waves": 7}
    field = prepare(scenario(gravity=keys)).gravity
    waves = field.waves
    assert waves.shape == (4, 7)
    x = 6.4e6 + 1e5 * np.random.default_rng(0).normal(size=(20_000, 3))
    found = field.at(x) - NORMAL.at(x)
    assert_mean(np.sum(found[0] ** 2, axis=1), 5e-4**2)
    k, h = waves[:3].T, waves[3]
    assert_near(found[0], (h * np.sin(x @ k.T)) @ k, 1e-9)
    assert_near(found[1:], np.einsum("nw,wa,wb->anb", h * np.cos(x @ k.T), k, k), 1e-9)
    assert np.all((np.abs(k) >= 2 * np.pi / 3000) & (np.abs(k) <= 2 * np.pi / 1000))


@pytest.mark.parametrize("latitude", [-90, -20, 0, 55, 89.9999])
def test_a_model_gives_its_closed_form(model, latitude):
    x = np.array(pymap3d.geodetic2ecef(latitude, 70, 9000))
    np.testing.assert_allclose(read_model(model).disturbance(x, 14), sectoral(x), atol=1e-9)


def test_the_sampled_field_follows_the_model_along_each_flight(model):
    plan = prepare(scenario({"gravity.model": model}, trajectories=2, duration=900))
    for x in next(plan.paths.points([0, 1], 0))[::37]:
        found = (plan.gravity.at(x) - NORMAL.at(x))[0]
        np.testing.assert_allclose(found, [sectoral(place) for place in x], atol=1e-9)


def assert_false_acceleration(result, unmapped):
    """Check a short run from rest against the gravitation `unmapped(x)` that its map lacks."""
    lat, lon, height = (result[n].values.flat[0] for n in ("latitude", "longitude", "height"))
    missed = unmapped(np.array(pymap3d.geodetic2ecef(lat, lon, height)))
    t = result["time"].values[-1]
    assert_near(final(result)[0], -np.array(pymap3d.ecef2nedv(*missed, lat, lon)) * t**2 / 2, 0.01)


def test_an_unmapped_field_is_a_false_acceleration(model):
    settings = NOISELESS | {"gravity.model": model, "duration": 60, "method": 1.1}
    assert np.abs(final(run(settings))).max() < 1e-6
    blind, half = (run(settings, {"gravity.map_fraction": part}) for part in (0, 0.5))
    assert_false_acceleration(blind, sectoral)
    assert_near(final(half), final(blind) / 2, 1e-3)


@pytest.mark.parametrize(
    ("keys", "unmapped"),
    [
        ({"map_degree": 8}, ninth_sectoral),
        ({"map_model": "ninth.gfc"}, sectoral),
        ({"degree": 8, "map_degree": 9}, lambda x: -ninth_sectoral(x)),
    ],
    ids=["map_degree", "map_model", "degree"],
)
def test_the_terms_that_truth_and_map_do_not_share_are_a_false_acceleration(keys, unmapped):
    # Truncating at degree 8 also drops the normal field's last zonal terms, but they are tiny.
    both = write_model("both.gfc", f"2 2 {C22} 0", f"9 9 {C99} 0")
    write_model("ninth.gfc", f"9 9 {C99} 0")
    result = run(NOISELESS, gravity=keys | {"model": both}, method=1.1, duration=60)
    assert_false_acceleration(result, unmapped)


@pytest.mark.parametrize("method", METHODS)
def test_the_budget_predicts_the_error_of_a_map(method):
    settings = NOISELESS | {"gravity.map_fraction": 0.2, "duration": 900, "method": method}
    predicted = error_budget(scenario(settings))["bias"][-1]
    assert_near(predicted, final(run(settings))[0], 0.02)


def test_the_full_field_shows_what_the_linear_flight_hides():
    speed, interval, t = 250, 2, 120
    times = np.arange(0, 201, 10)
    eastward = {"time": times, "lat": 0, "lon": 10 + np.degrees(speed * times / SEMIMAJOR_AXIS)}
    settings = NOISELESS | {"platform.track": pd.DataFrame(eastward), "gravity.anomaly": 0}
    linear, full = (
        final(run(settings, {"gravity.flight": flight}, method=1.1, interval=interval, duration=t))
        for flight in ("linear", "full")
    )
    assert np.abs(linear).max() < 1e-6
    # At a distance s along the tangent, gravity's downward part is weaker by 1.5 g (s / a)². The
    # mean of s² over a flight is a third of its last value.
    weaker = 1.5 * 9.8 * (speed * interval / SEMIMAJOR_AXIS) ** 2 / 3
    assert full[0, 2] == pytest.approx(weaker * t**2 / 2, rel=0.02)


@pytest.mark.parametrize(("kind", "spin"), [("gravity", EARTH_RATE), ("gravitation", 0)])
def test_egm96_matches_icgem(kind, spin):
    egm96 = read_model(real_file("gravity/egm96-360.gfc"))
    text = Path(real_file(f"gravity/egm96-{kind}-icgem.gdf")).read_text()
    grid = np.loadtxt(text.partition("end_of_head")[2].splitlines()[1:])
    assert len(grid) == 703
    for lon, lat, *_, mgal in grid:
        x = np.array(pymap3d.geodetic2ecef(lat, lon, 0))
        g = physics.normal_field(x).gravitation + egm96.disturbance(x, 360)
        assert np.linalg.norm(g + spin**2 * x * [1, 1, 0]) / 1e-5 == pytest.approx(mgal, abs=1e-3)


def test_a_model_that_ends_early_says_so():
    plan = prepare(scenario({"gravity.model": real_file("gravity/egm2008-20.gfc")}, duration=30))
    assert "states degree 90, but its rows end at 20" in plan.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("end_of_head", "", "not an ICGEM"),
        ("errors no", "norm unnormalized", "not fully normalised"),
        ("gfc 2 2", "gfct 2 2", "varies with time"),
        ("max_degree 14", "max_degree 99999", "limit is 2190"),
        ("gfc 2 0 -", "gfc 2 0 ", "flattening"),
        ("2e-06 0", "2e-06", "damaged"),
    ],
)
def test_a_doubtful_model_is_refused(model, old, new, cause):
    Path(model).write_text(Path(model).read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_model(model)


def with_header(name, line):
    path = Path(write_model(name, "4 2 1e-6 0"))
    path.write_text(f"{line}\n{path.read_text()}")
    return str(path)


def test_a_static_model_may_be_marked_as_the_second_format():
    marked, plain = (
        read_model(with_header(*each)) for each in (("a", "format icgem2.0"), ("b", ""))
    )
    np.testing.assert_array_equal(marked.coefficients, plain.coefficients)


def test_a_models_tide_system_is_stated_and_a_map_in_another_is_named():
    truth, other = (with_header(name, f"tide_system {name}") for name in ("tide_free", "zero_tide"))
    plan = prepare(scenario({"gravity.model": truth, "gravity.map_model": other}, duration=3))
    assert "Its tide system, tide_free, is kept" in plan.notes[0]
    assert any("are tide_free and zero_tide" in text for text in plan.warnings)

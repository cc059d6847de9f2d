"""The anomaly, spherical-harmonic models, and a map that differs from the truth."""

from pathlib import Path

import numpy as np
import pymap3d
import pytest
from helpers import METHODS, NOISELESS, assert_near, final, real_file, run, scenario

from experiments import error_budget
from lpssim import InputError, physics
from lpssim.core.gravity import EARTH_RATE, GM, SEMIMAJOR_AXIS, ZONALS
from lpssim.fields import anomaly_waves
from lpssim.gravity import NORMAL, Field
from lpssim.harmonics import read_model
from lpssim.plan import prepare

C22 = 2e-6


@pytest.fixture
def model():
    """The normal field, and one sectoral term whose gravitation has a short closed form."""
    rows = [f"gfc {2 * m} 0 {-j / np.sqrt(4 * m + 1):.17e} 0" for m, j in enumerate(ZONALS, 1)]
    header = f"product_type gravity_field\nearth_gravity_constant {GM}\nradius {SEMIMAJOR_AXIS}"
    lines = [header, "max_degree 14", "errors no", "end_of_head", "gfc 0 0 1 0", *rows]
    Path("m.gfc").write_text("\n".join([*lines, f"gfc 2 2 {C22} 0"]))
    return str(Path("m.gfc").resolve())


def sectoral(x):
    """The gradient of GM a² C22 (√15 / 2) (x² − y²) / r⁵."""
    r, size = np.linalg.norm(x), GM * SEMIMAJOR_AXIS**2 * C22 * np.sqrt(15) / 2
    return size * (2 * x * [1, -1, 0] / r**5 - 5 * (x[0] ** 2 - x[1] ** 2) * x / r**7)


def test_the_anomaly_has_its_rms_and_is_the_gradient_of_a_potential():
    waves = anomaly_waves(0, 3e-4, 3000, 20)
    x = 6.4e6 + 1e5 * np.random.default_rng(0).normal(size=(20_000, 3))
    found = Field(waves).at(x) - NORMAL.at(x)
    assert np.sqrt(np.mean(np.sum(found[0] ** 2, axis=1))) == pytest.approx(3e-4, rel=0.02)
    k, h = waves[:3].T, waves[3]
    assert_near(found[0], (h * np.sin(x @ k.T)) @ k, 1e-9)
    assert_near(found[1:], np.einsum("nw,wa,wb->anb", h * np.cos(x @ k.T), k, k), 1e-9)
    assert np.all((np.abs(k) >= 2 * np.pi / 9000) & (np.abs(k) <= 2 * np.pi / 3000))


@pytest.mark.parametrize("latitude", [-90, -20, 0, 55, 89.9999])
def test_a_model_gives_its_closed_form(model, latitude):
    x = np.array(pymap3d.geodetic2ecef(latitude, 70, 9000))
    np.testing.assert_allclose(read_model(model).disturbance(x, 14), sectoral(x), atol=1e-9)


def test_the_sampled_field_follows_the_model_along_each_flight(model):
    plan = prepare(scenario({"gravity.model": model}, trajectories=2, duration=900))
    for x in next(plan.paths.points([0, 1], 0))[::37]:
        found = (plan.gravity.at(x) - NORMAL.at(x))[0]
        np.testing.assert_allclose(found, [sectoral(place) for place in x], atol=1e-9)


def test_an_unmapped_field_is_a_false_acceleration(model):
    settings = NOISELESS | {"gravity.model": model, "duration": 60, "method": 1.1}
    assert np.abs(final(run(settings))).max() < 1e-6
    blind, half = (run(settings, {"gravity.map_fraction": part}) for part in (0, 0.5))
    lat, lon, height = (blind[n].values.flat[0] for n in ("latitude", "longitude", "height"))
    missed = sectoral(np.array(pymap3d.geodetic2ecef(lat, lon, height)))
    assert_near(final(blind)[0], -np.array(pymap3d.ecef2nedv(*missed, lat, lon)) * 60**2 / 2, 0.01)
    assert_near(final(half), final(blind) / 2, 1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_budget_predicts_the_error_of_a_map(method):
    settings = NOISELESS | {"gravity.map_fraction": 0.2, "duration": 900, "method": method}
    predicted = error_budget(scenario(settings))["bias"][-1]
    assert_near(predicted, final(run(settings))[0], 0.02)


def test_the_full_field_shows_what_the_linear_flight_hides():
    settings = NOISELESS | {"method": 1.1, "duration": 900}
    linear, full = (final(run(settings, {"gravity.flight": f})) for f in ("linear", "full"))
    assert np.abs(linear).max() < 1e-6 < np.abs(full).max() < 1e-2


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

"""What a report finds, and how it draws it."""

import re
import shutil
from pathlib import Path

import numpy as np
import pymap3d.vincenty
import pytest
from helpers import NOISELESS, ROOT, scenario
from matplotlib import pyplot

from experiments import require, run_sweep, simulate
from experiments.budgets.limiting_sources import limiting_sources
from lpssim import failures, units
from outputs import plots
from outputs.plots import results
from outputs.reports import findings

DELAY, JITTER = "timing.sample_delay", "timing.sample_jitter"
BASE = scenario(duration=9, realisations=8)
FILE = Path("r.nc")


@pytest.fixture(scope="module")
def result():
    vary = {"method": [1.1, 2.1], DELAY: [0, 1e-6, 1e-4], JITTER: [0, 1e-6]}
    return run_sweep(BASE, vary, workers=1)


def test_the_crossing_is_where_require_puts_it(result):
    headline, *lines = findings.sentences(result, 0.01)
    assert "met at 8 of 12 points" in headline
    line = next(each for each in lines if each.startswith("With method 2.1, sample_jitter 0"))
    assert "between 1 µs and 100 µs" in line and line.endswith("met below that.")
    near = units.parse(re.search(r"at about (.*?),", line)[1], "s")
    assert near == pytest.approx(require(BASE, 0.01, DELAY, confirm=0)["value"].item(), rel=0.05)
    assert all("met at every value" in each for each in findings.sentences(result, 10)[1:])
    assert not any("target" in each for each in findings.sentences(result, None))


def test_so_it_is_for_an_exposure_whose_error_grows_as_its_square():
    exact, key = scenario(NOISELESS, duration=9), "ranging.exposure"
    _, line = findings.sentences(run_sweep(exact, {key: [0, 0.01]}, workers=1), 0.001)
    near = units.parse(re.search(r"at about (.*?),", line)[1], "s")
    assert near == pytest.approx(require(exact, 0.001, key, confirm=0)["value"].item(), rel=0.05)


def test_a_point_with_a_diverged_member_never_meets_the_target(result):
    failed = result.sel({"method": "2.1"}).isel(timing_sample_jitter=0).copy(deep=True)
    failed["position_error"][2, 0, 0, 5:] = np.nan
    failed["status"][2, 0, 0] = failures.DIVERGED
    headline, line = findings.sentences(failed, 10)
    assert "divergence of 1 of 8 members" in headline and "met at 2 of 3" in headline
    assert "between 1 µs and 100 µs, and met" in line
    failed["position_error"][:, 0, 0, 5:] = np.nan
    failed["status"][:, 0, 0] = failures.DIVERGED
    assert "diverged members at every value" in findings.sentences(failed, 10)[1]


def test_each_methods_limit_is_named_if_the_budget_agrees(result):
    first, second = limiting_sources(result, FILE)
    assert "method 1.1" in first and "limited by velocimeters.sd" in first
    assert "method 2.1" in second and "limited by ranging.sd" in second
    tripled = result.assign(position_error=3 * result["position_error"])
    assert all("does not agree" in each for each in limiting_sources(tripled, FILE))
    aided = simulate(scenario({"imu.on": True}, duration=3))
    assert "does not cover" in limiting_sources(aided, FILE)[0]
    exact = simulate(scenario(NOISELESS, method="ideal", duration=3))
    assert "no source" in limiting_sources(exact, FILE)[0]


def test_the_page_starts_with_its_finding_and_needs_no_input_file(cli):
    shutil.copyfile(ROOT / "examples" / "flight.csv", "own.csv")
    run_sweep(scenario({"platform.track": "own.csv"}, duration=3), output=FILE).close()
    Path("own.csv").unlink()
    assert cli("report", FILE, "--target", "1 nm")[0] == 0
    page = Path("r.html").read_text(encoding="utf-8")
    order = (
        "1 nm is missed, but one realisation",
        "own.csv, which is not there",
        "Method 2.1 finds",
        "<img",
    )
    places = [page.index(text) for text in order]
    assert places == sorted(places)
    for command in (("report", FILE), ("run",), ("budget",)):
        assert "--target" in cli(*command, "--target", "5 s")[2]


def test_a_far_target_is_named_and_squashes_nothing(result):
    free, far, near = (result.lps.plot_sensitivity(DELAY, target=t) for t in (None, 10, 0.01))
    assert far.get_ylim() == free.get_ylim()
    assert [text.get_text() for text in far.texts] == ["↑ target, 10 m"]
    assert near.lines[-1].get_label() == "target, 10 mm"
    pyplot.close("all")


def test_there_is_a_heat_map_for_each_method_on_one_scale(result):
    results.heat_maps(result, figure := plots.new_figure())
    first, second = (ax for ax in figure.axes if ax.images)
    assert "method 1.1" in first.get_title() and "method 2.1" in second.get_title()
    assert first.images[0].get_clim() == second.images[0].get_clim()
    rms = result.lps.summary()["rms"].sel(part="total").values
    np.testing.assert_allclose(second.images[0].get_array(), rms[1].T)


def test_paths_leave_one_point_with_their_true_distance_and_bearing():
    flights = simulate(scenario(method="ideal", interval=1, trajectories=2))
    *paths, _ = flights.lps.plot_track().axes[0].lines
    for number, path in enumerate(paths):
        east_km, north_km = path.get_data()
        ends = flights.isel(realisation=0, trajectory=number, time=[0, -1])
        start, end = zip(ends["latitude"].values, ends["longitude"].values, strict=True)
        distance, bearing = pymap3d.vincenty.vdist(*start, *end)
        expected = distance / 1e3 * np.exp(1j * np.radians(bearing))
        assert east_km[0] == north_km[0] == 0
        assert complex(north_km[-1], east_km[-1]) == pytest.approx(expected, rel=1e-3)
    assert len(paths) == 2
    pyplot.close("all")

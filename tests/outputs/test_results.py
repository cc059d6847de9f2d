"""The dataset, its file, the accessor and the report."""

import json
import shlex
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from compliance_checker.runner import CheckSuite, ComplianceChecker
from helpers import DATA, ROOT, scenario
from matplotlib import pyplot

from experiments import run_sweep
from lpssim import InputError, Scenario, failures
from outputs import open_result


@pytest.fixture(scope="module")
def result():
    vary = {"method": [1.1, 2.1], "timing.sample_jitter": [0, 1e-6, 1e-5]}
    return run_sweep(scenario(duration=9, realisations=5, trajectories=3), vary, workers=1)


def with_one_failure(result):
    point = result.isel(method=0, timing_sample_jitter=0).copy(deep=True)
    point["position_error"][0, 0, 20:] = np.nan
    point["status"][0, 0] = failures.DIVERGED
    return point


def test_every_variable_is_labelled_and_documented(result):
    page = (ROOT / "docs" / "dataset.md").read_text(encoding="utf-8")
    for variable in result.variables.values():
        assert {"units", "long_name"} <= variable.attrs.keys()
    for name in (*result.data_vars, *result.attrs):
        assert f"`{name}`" in page
    assert json.loads(result.attrs["scenario"])["interval"] == 0.3
    assert json.loads(result.attrs["scenario_by_point"])["gimbal.sd"] == [1e-7] * 3 + [1e-6] * 3


def test_the_summary_is_what_numpy_gives(result):
    ends = result["position_error"].values[..., -1, :].reshape(2, 3, 15, 3)
    for part, axes in {"total": [0, 1, 2], "horizontal": [0, 1], "vertical": [2]}.items():
        sizes, found = np.linalg.norm(ends[..., axes], axis=-1), result.lps.summary().sel(part=part)
        np.testing.assert_allclose(found["mean"], sizes.mean(-1))
        np.testing.assert_allclose(found["rms"], np.sqrt(np.mean(sizes**2, -1)))
        np.testing.assert_allclose(found["p95"], np.percentile(sizes, 95, axis=-1))
    np.testing.assert_allclose(result.lps.cep(), np.median(np.hypot(*ends.T[:2]), axis=0).T)


def test_a_failed_member_is_never_hidden(result):
    point = with_one_failure(result)
    summary = point.lps.summary().sel(part="total")
    assert (summary["failed"], summary["members"], summary["p95"]) == (1, 15, np.inf)
    exceeded = point.lps.time_to_exceed("1 km")
    assert exceeded[0, 0] == 6
    assert np.isinf(exceeded).sum() == 14


def test_time_to_exceed(result):
    member = result.isel(method=0, timing_sample_jitter=2, realisation=1, trajectory=1)
    sizes = np.linalg.norm(member["position_error"], axis=1)
    assert (
        member.lps.time_to_exceed(sizes[-1] / 2) == member["time"][np.argmax(sizes > sizes[-1] / 2)]
    )


def test_intervals_and_durations_line_up_in_time():
    result = run_sweep(scenario(), {"interval": [0.2, 0.3], "duration": [3, 7]}, workers=1)
    lag = result["time"] - result["epoch_time"]
    assert ((lag > -1e-9) & (lag < result["interval"]) | lag.isnull()).all()
    np.testing.assert_allclose(result["epoch_time"].max("time"), [[3, 7], [3, 6.9]])
    alone = run_sweep(scenario(interval=0.2, duration=3)).lps.final_error()
    assert result.lps.final_error().sel(interval=0.2, duration=3).item() == alone.item()


def test_the_plots_show_the_summary(result):
    rms = result.lps.summary()["rms"].sel(part="total")
    curves = result.lps.plot_sensitivity(target="1 cm").lines
    np.testing.assert_allclose([line.get_ydata() for line in curves[:2]], rms)
    assert curves[2].get_ydata()[0] == 0.01
    np.testing.assert_allclose(result.lps.plot_heatmap().images[0].get_array(), rms)
    median = result.isel(method=0, timing_sample_jitter=0).lps.plot_growth().lines[0]
    assert median.get_ydata()[-1] == result.lps.summary()["median"][0, 0, 0]
    assert "1 diverged" in with_one_failure(result).lps.plot_growth().lines[0].get_label()
    assert len(result.lps.plot_track().axes[1].lines) == 3
    pyplot.close("all")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "command",
    [
        "sweep --vary method=1.1 --vary navigator.launch_fix=false,true --vary interval=0.2",
        "budget",
        "trace",
        "require --target 1 --confirm 0 --for timing.sample_jitter",
    ],
)
def test_files_pass_a_cf_checker(cli, command):
    assert cli(*command.split(), "--set=duration=3", "-o", "r.nc")[0] == 0
    CheckSuite.load_all_available_checkers()
    # This rule demands a calendar of any dimension named "time". CF gives names no meaning, and
    # the checker's issue 1245 reports it.
    by_name = ["check_spatiotemporal_dims_have_coordinate_vars"]
    _, crashed = ComplianceChecker.run_checker(
        "r.nc",
        ["cf:1.8"],
        0,
        "lenient",
        skip_checks=by_name,
        output_filename="cf.json",
        output_format="json",
    )
    found = json.loads(Path("cf.json").read_text())["cf:1.8"]
    assert [message for check in found["high_priorities"] for message in check["msgs"]] == []
    assert not crashed


def test_a_file_of_format_1_opens_whole(cli):
    with open_result(DATA / "format-1.nc") as old:
        assert old.attrs["format_version"] == 1
        xr.testing.assert_identical(old.load(), xr.load_dataset(DATA / "format-1.nc"))
        assert old.lps.summary()["members"].values.tolist() == [[2, 2], [2, 2]]
        again = run_sweep(
            Scenario(**json.loads(old.attrs["scenario_given"])), json.loads(old.attrs["vary"])
        )
    for name in old.data_vars:
        np.testing.assert_allclose(again[name], old[name], rtol=1e-6, atol=1e-7, err_msg=name)
    assert cli("report", DATA / "format-1.nc", "-o", "old.html")[0] == 0


def test_a_result_whose_track_had_the_first_releases_smoothing_says_so(cli):
    old = xr.load_dataset(DATA / "format-1.nc")
    resolved = json.loads(old.attrs["scenario"]) | {"platform.smoothing": 4.0}
    old.assign_attrs(scenario=json.dumps(resolved)).to_netcdf("old.nc")
    assert "flown with platform.smoothing=4" in cli("sweep", "old.nc", "--dry-run")[2]
    assert "flown with" not in cli("sweep", DATA / "format-1.nc", "--dry-run")[2]


def test_a_file_from_a_later_version_is_refused():
    xr.load_dataset(DATA / "format-1.nc").assign_attrs(format_version=99).to_netcdf("new.nc")
    with pytest.raises(InputError, match="upgrade"):
        open_result("new.nc")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = [], [], {}
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.setdefault(self.tags[-1] if self.tags else "", []).append(data)


def test_the_report_keeps_text_as_text_and_its_command_makes_the_result_again(cli):
    name = "<script>$x^{ `id` [red]'&.csv"
    for path in (name, "b.csv"):
        Path(path).write_text((ROOT / "examples" / "flight.csv").read_text())
    settings = "--set=duration=9", "--set=navigator.divergence_limit=1 mm", "-o", "<b>.nc"
    varied = f"--vary=platform.track={name},b.csv", "--vary=timing.sample_delay=0,1us"
    assert cli("sweep", *settings, *varied)[1].count(name) == 2
    assert cli("report", "<b>.nc")[0] == 0
    page = Page(Path("<b>.html").read_text(encoding="utf-8"))
    assert not {"script", "b"} & set(page.tags)
    assert name in page.texts["td"]
    assert any("members diverged." in text for text in page.texts["p"])
    assert [link[:15] for link in page.links] == ["data:image/png;"] * 3
    assert cli(*shlex.split(page.texts["pre"][0])[1:])[0] == 0
    xr.testing.assert_equal(xr.load_dataset("again.nc"), xr.load_dataset("<b>.nc"))

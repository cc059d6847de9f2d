"""The accessor and the report give the right answer after ordinary xarray steps."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import scenario
from matplotlib import pyplot

from experiments import run_sweep
from experiments.budgets.limiting_sources import limiting_sources
from lpssim import InputError, InputWarning
from outputs.reports import findings, report, tables

KEY, DIM = "timing.sample_jitter", "timing_sample_jitter"
VALUES = [0, 1e-6, 1e-4, 1e-3]
BASE = scenario(method=1.1, duration=6, realisations=4)
pytestmark = pytest.mark.filterwarnings("ignore:saving variable", "ignore:invalid value")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    studies = {"whole": (VALUES, 4), "low": (VALUES[:2], 4), "high": (VALUES[2:], 4)}
    for name, (values, count) in (studies | {"more": (VALUES[2:], 8)}).items():
        more = BASE.replace(realisations=count)
        run_sweep(more, {KEY: values}, workers=1, output=folder / f"{name}.nc").close()
    return folder


@pytest.fixture
def load(folder):
    return lambda name="whole", **how: xr.open_dataset(folder / f"{name}.nc", **how)


def singles(load):
    """Return each point as a result of its own, joined along a dimension that the user names."""
    each = [run_sweep(BASE.replace({KEY: value}), workers=1) for value in VALUES]
    return xr.concat(each, xr.Variable(DIM, VALUES), data_vars="different", compat="equals")


def backwards(*dims):
    return dict.fromkeys(dims, slice(None, None, -1))


#: Each step leaves just the members of the whole result.
STEPS = {
    "sortby": lambda load: load().sortby(DIM, ascending=False),
    "reversed": lambda load: load().isel(backwards("time", "axis", "realisation")),
    "transpose": lambda load: load().transpose("axis", "time", "trajectory", "realisation", DIM),
    "squeeze": lambda load: load().squeeze(),
    "where": lambda load: (ds := load()).where(ds["status"] == 0),
    "where along time": lambda load: (ds := load()).where(ds["time"] < 100),
    "reindex": lambda load: load().reindex({"realisation": range(6), DIM: [*VALUES, 1e-2]}),
    "concat": lambda load: xr.concat([load("high"), load("low")], DIM, data_vars="minimal"),
    "concat of members": lambda load: xr.concat(
        [load().isel(realisation=part) for part in ([2, 3], [0, 1])], "realisation", data_vars="all"
    ),
    "concat of runs": singles,
    "merge": lambda load: xr.merge(
        [load("high"), load("low")], join="outer", compat="no_conflicts"
    ),
    "chunks": lambda load: load(chunks={}),
    "small chunks": lambda load: load().chunk({"realisation": 3, "time": 8, "axis": 2}),
}


def answers(result):
    found = result.lps.summary().merge(result.lps.cep_interval())
    found.update({"final": result.lps.final_error(), "past": result.lps.time_to_exceed("1 mm")})
    found = found.squeeze().drop_vars("trajectory").sel({DIM: VALUES, "realisation": range(4)})
    return found.transpose(DIM, ...).compute()


def page_of(cli, result):
    result.to_netcdf("r.nc")
    status, _, refusal = cli("report", "r.nc", "--target=1 cm")
    assert status == 0, refusal
    return Path("r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
@pytest.mark.slow
def test_the_accessor_and_the_findings_are_those_of_the_whole(load, step):
    whole, changed = load(), step(load)
    xr.testing.assert_allclose(answers(changed), answers(whole))
    assert findings.sentences(changed, 0.01) == findings.sentences(whole, 0.01)
    assert limiting_sources(changed, Path("r.nc")) == limiting_sources(whole, Path("r.nc"))
    assert all(
        row in tables.summary_table(changed).rows for row in tables.summary_table(whole).rows
    )


@pytest.mark.slow
@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
def test_so_are_the_plots_and_the_page(load, step, cli):
    whole, changed = load(), step(load)
    for plot in ("plot_sensitivity", "plot_growth"):
        ours, theirs = (
            getattr(each.lps, plot)().lines[0].get_xydata() for each in (changed, whole)
        )
        np.testing.assert_allclose(ours[: len(theirs)], theirs)
    changed.lps.plot_track()
    pyplot.close("all")
    assert findings.sentences(whole, 0.01)[0] in page_of(cli, changed)


@pytest.mark.parametrize("label", [[1e-4], 1e-4])
def test_a_selected_point_is_blamed_on_its_own_fault(load, label, cli):
    page = page_of(cli, load().sel({DIM: label}))
    assert re.search(r"limited by timing.sample_jitter \((99|100) %\)", page)
    assert "timing.sample_jitter=0.0001 -o" in page and "joined from several" not in page


def test_a_selected_time_is_compared_with_the_budget_of_that_time(load):
    (early,) = limiting_sources(load().sel(time=slice(3)), Path("r.nc"))
    (short,) = limiting_sources(run_sweep(BASE.replace(duration=3), {KEY: VALUES}), Path("r.nc"))
    assert early == short and "limited by" in early


@pytest.mark.slow
@pytest.mark.parametrize(
    "step",
    [
        lambda ds: ds.transpose(*reversed(list(ds.dims))),
        lambda ds: ds.chunk(),
        lambda ds: ds.sel(time=slice(4, None)),
    ],
)
def test_failed_members_and_unequal_durations_survive_the_steps(step, cli):
    vary = {"chamber.size": [None, [0.1] * 3], "duration": [3, 6], KEY: [0, 1e-6]}
    with pytest.warns(InputWarning):
        changed = step(run_sweep(BASE.replace(trajectories=2), vary, workers=1))
    failed = changed.lps.summary()["failed"].sel({"duration": 6, DIM: 0})
    assert failed.values.tolist() == [0, 8]
    assert "met a wall" in page_of(cli, changed)
    assert "met a wall" not in page_of(cli, changed.where(changed["status"] == 0))


@pytest.mark.slow
def test_what_the_labels_no_longer_tell_is_not_guessed(load, cli):
    unlabelled = load().sel({DIM: 1e-4}, drop=True)
    assert page_of(cli, unlabelled).count(f"lost its label of {KEY}") == 2
    cases = xr.concat([unlabelled, unlabelled], "case", data_vars="all")
    assert "dimension case is no key" in page_of(cli, cases)


def test_the_padding_of_a_join_was_never_run(load, cli):
    joined = xr.concat([load("low"), load("more")], DIM, join="outer", data_vars="all")
    summary = joined.lps.summary()
    assert summary["members"].values.tolist() == [4, 4, 8, 8] and not summary["failed"].any()
    page = page_of(cli, joined)
    assert re.findall(r"<td>(\d of \d)</td>", page) == ["0 of 4"] * 2 + ["0 of 8"] * 2
    assert "gaps" not in tables.summary_table(xr.load_dataset("r.nc")).header[-1]
    assert "joined from several" in page


@pytest.mark.slow
def test_files_that_are_opened_as_one_are_made_again_as_one(folder, load, cli):
    joined = xr.open_mfdataset([folder / "low.nc", folder / "high.nc"], data_vars="minimal")
    xr.testing.assert_allclose(answers(joined), answers(load()))
    joined.to_netcdf("joined.nc")
    for again in (
        shlex.split(report.command(joined, "joined.nc"))[1:],
        ["sweep", "joined.nc", "-o", "again.nc"],
    ):
        assert cli(*again, "--workers=1", "--overwrite")[0] == 0
        xr.testing.assert_equal(xr.load_dataset("again.nc"), load())


@pytest.mark.parametrize(
    "step",
    [
        STEPS["sortby"],
        STEPS["reversed"],
        lambda load: load().isel(time=slice(None, None, 2)),
        lambda load: load().drop_sel(realisation=1).reindex(realisation=range(4)),
    ],
)
def test_a_sweep_builds_on_no_file_that_was_reordered_or_cut(load, step):
    step(load).to_netcdf("r.nc")
    with run_sweep(BASE, {KEY: VALUES}, workers=1, output="r.nc", overwrite=True) as again:
        xr.testing.assert_equal(again, load())


@pytest.mark.parametrize(
    ("step", "said"),
    [
        (lambda ds: ds.sel(axis="down"), "lacks an axis"),
        (lambda ds: ds.drop_vars("status"), "lacks status"),
        (lambda ds: ds.stack(member=["realisation", "trajectory"]), "unstack it"),
        (lambda ds: ds.sel(time=slice(100, 200)), "is empty"),
    ],
)
def test_a_selection_that_has_no_summary_is_refused(load, step, said):
    with pytest.raises(InputError, match=said):
        step(load()).lps.summary()


def test_a_missing_variable_or_a_damaged_attribute_gets_one_line(load, cli):
    whole = load("low").load()
    damaged = {name: whole.drop_vars(name) for name in (*report.NEEDED, "time")}
    del damaged["time"], damaged["status"]
    for name in (
        "scenario",
        "scenario_given",
        "scenario_by_point",
        "vary",
        "versions",
        "precision",
    ):
        damaged |= {
            f"{name} {n}": whole.assign_attrs({name: bad}) for n, bad in enumerate(("{", "[1]", 5))
        }
    damaged |= {
        "vary 3": whole.assign_attrs(vary=json.dumps({KEY: 1})),
        "precision 3": whole.assign_attrs(precision="{}"),
        "method": whole.assign_attrs(scenario='{"method": "9"}'),
        "notes": whole.assign_attrs(notes=1),
        "input_files": whole.assign_attrs(input_files="?"),
        "not the result": whole.assign_attrs(format_version="one"),
    }
    for name, result in damaged.items():
        result.to_netcdf("r.nc")
        status, out, err = cli("report", "r.nc")
        assert (status, out, err.count("\n")) == (2, "", 1) and name.rstrip(" 0123") in err, name

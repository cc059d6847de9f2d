"""The command line, as a user meets it."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from helpers import ROOT, scenario

from experiments import error_budget, run_sweep
from experiments.commands import sweep
from experiments.sweeps import paper_claims, study
from experiments.sweeps.grid import Grid
from lpssim import Scenario
from lpssim.scenario import KEYS
from lpssim.units import show
from outputs.files import store


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("--set timing.sample_jiter=1", "did you mean timing.sample_jitter"),
        ("--set ranging.sd=-1", "ranging.sd: -1.0 does not fit"),
        ("--set gimbal.sd=nan", "gimbal.sd: 'nan' is not finite"),
        ("--set 'timing.latency=3 m'", "timing.latency: the unit 'm' does not fit"),
        ("--set method=3", "method: '3' does not fit"),
        ("--set seed", "seed: it has no value"),
        ("--set platform.track=gone.csv", "platform.track: there is no file gone.csv"),
        ("gone.toml", "there is no file gone.toml"),
        ("-o taken/r.nc", "-o: cannot write"),
        ("-o r.csv", "-o: r.csv does not end in .nc"),
        ("--vary timing.sample_jitter=0,0.1", "timing.sample_jitter: so large that"),
        ("--set timing.launch_jitter=0.1", "timing.launch_jitter: so large that"),
        ("--set timing.sample_delay=-0.3", "timing.sample_delay: so large that"),
        ("--vary seed=1,1", "seed: a value is listed twice"),
        ("--set seed=1 --vary seed=2,3", "seed: it is both set and varied"),
        ("--set seed=1 --workers 0", "--workers: 0 does not fit"),
        ("--set 'duration=20 d' --set interval=0.01", "172,800,000 cycles and the limit"),
        ("--set ranging.per_semiaxis=1000", "less than or equal to 30"),
        ("--set realisations=1000000 --set trajectories=100", "100,000,000 runs and the limit"),
        ("--set realisations=1000000 --set output.step=0.3", "GiB and the limit"),
        ("--set 'bad\x1b[31m\nkey=1'", "unknown key"),
        ("--set method=1.1 --set atoms.on=true", "atoms.on: only methods 2.1 and 2.2"),
        ("--set method=ideal --set navigator.estimator=optimal", "navigator.estimator: ideal"),
        ("--set altimeter.latency=60", "altimeter.time_constant: readings up to"),
        ("--set ranging.fixes_per_flight=3", "needs an even number"),
        ("--precision 5", "--precision: '5' is no share between 0 and 1"),
        ("--precision nan%", "--precision: 'nan%' is no share"),
        ("--precision 5% --most-realisations 1", "--most-realisations: 1 does not fit"),
        ("--most-realisations 100", "it only caps --precision"),
        ("--precision 5% --vary realisations=2,4", "--precision chooses it"),
        ("--frobnicate", "unrecognized arguments"),
    ],
)
def test_bad_input_is_refused_in_one_line_before_any_work(cli, arguments, said):
    Path("taken").touch()
    status, out, err = cli("sweep", *shlex.split(arguments))
    assert (status, out) == (2, "")
    assert said in err
    assert err[:-1].isprintable()
    assert not list(Path().rglob("*.nc*"))


@pytest.mark.parametrize(("realisations", "said"), [(1000, "runs and the limit"), (400, "free")])
def test_a_grid_that_is_too_large_is_refused_before_its_points_are_prepared(
    cli, monkeypatch, realisations, said
):
    prepared, prepare = [], study.prepare
    monkeypatch.setattr(study, "prepare", lambda point: prepared.append(point) or prepare(point))
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(total=2**37, free=2**36))
    values = ",".join(f"{n}ns" for n in range(140))
    varied = (f"--vary=timing.{event}_delay={values}" for event in ("launch", "sample"))
    status, _, err = cli("sweep", f"--set=realisations={realisations}", *varied)
    assert status == 2
    assert said in err
    assert len(prepared) <= 1


def test_a_bad_key_is_refused_without_loading_the_numerical_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "experiments.sweep", "--set", "x=1"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert "pydantic" in done.stderr
    assert not any(word in done.stderr for word in ("numba", "xarray", "Traceback"))


def test_a_sweep_gives_a_table_a_plot_and_a_file_that_runs_again(cli):
    Path("s.toml").write_text('duration = 6\nrealisations = 3\n[vary]\nmethod = [1.1, "2.1"]')
    varied = "--vary", "timing.sample_jitter=1 µs,0,100ns"
    status, out, _ = cli("sweep", "s.toml", *varied, "-o", "out/a.nc")
    assert status == 0
    assert all(word in out for word in ("rms", "p95", "horizontal", "vertical", "interval"))
    assert out.count("0 of 3") == 6
    assert sorted(path.name for path in Path("out").iterdir()) == ["a.nc", "a.png"]
    first = xr.load_dataset("out/a.nc")
    assert first["position_error"].dims == (
        "method",
        "timing_sample_jitter",
        *("realisation", "trajectory", "time", "axis"),
    )
    assert first["timing_sample_jitter"].values.tolist() == [0, 1e-7, 1e-6]
    assert cli("sweep", "out/a.nc", "-o", "b.nc")[0] == 0
    xr.testing.assert_identical(xr.load_dataset("b.nc"), first)
    in_memory = run_sweep(Scenario.load("s.toml"), json.loads(first.attrs["vary"]), workers=1)
    xr.testing.assert_equal(in_memory, first)


@pytest.mark.slow
def test_no_arguments_run_the_demonstration(cli, monkeypatch):
    short = {
        stem: Grid.of(grid.base.replace(duration=14.4), grid.vary)
        for stem, grid in sweep.DEMONSTRATION.items()
    }
    monkeypatch.setattr(sweep, "DEMONSTRATION", short)
    figures, save = [], store.save_figure
    monkeypatch.setattr(store, "save_figure", lambda *to: figures.append(to[0]) or save(*to))
    status, out, _ = cli("sweep", "--workers=1")
    assert status == 0
    result = xr.load_dataset("results/demonstration.nc")
    assert result["status"].shape == (2, 4, 3, 64, 1)

    worst = result.lps.summary()["rms"].sel(part="total")[:, -1, 0].values
    finding = " ".join(out.split("\n\n")[-2].split())
    assert f"jitter makes it {show(worst[0], 'm', 2)} and {show(worst[1], 'm', 2)}." in finding
    for ax in figures[0].axes:
        colours = {line.get_label()[:10]: line.get_color() for line in ax.lines[:4]}
        assert colours == {"method 1.1": "C0", "method 2.1": "C1"}
        for budget, simulated in (ax.lines[:2], ax.lines[2:4]):
            x, found = simulated.get_data()
            # 64 runs give an rms to 9 %, and the flight has hardly begun to move.
            np.testing.assert_allclose(np.interp(x, *budget.get_data()), found, rtol=0.3)


@pytest.mark.slow
def test_the_demonstration_fits_the_terminal_and_agrees_with_the_budget(cli):
    status, out, _ = cli("sweep")
    assert status == 0
    assert max(map(len, out.splitlines())) <= 100
    covered, rows = map(int, re.search(r"lies within (\d+) of these (\d+)", out).groups())
    assert rows == len(re.findall(r"(?m)^ +[12]\.1 .* 64 .*\(.*\(", out)) == 30
    assert covered >= 27
    with xr.open_dataset("results/demonstration.nc") as result:
        jittered = result.lps.summary().sel(part="total")[{"method": 0, "timing_sample_jitter": -1}]
    p95 = error_budget(scenario({"timing.sample_jitter": 1e-5}, method=1.1))["p95"]
    assert jittered["p95_low"][0] < p95 < jittered["p95_high"][0]


def test_a_dry_run_writes_nothing_and_knows_the_size(cli):
    arguments = "run", "--set=duration=30", "--set=trajectories=60"
    out = cli(*arguments, "--dry-run")[1]
    assert "60 runs" in out
    assert not list(Path().iterdir())
    cli(*arguments)
    estimate = float(out.split(" MiB")[0].split()[-1])
    assert Path("results/run.nc").stat().st_size / 2**20 == pytest.approx(estimate, rel=0.15)


def test_the_example_scenarios_are_sound(cli):
    examples = sorted((ROOT / "examples").glob("*.toml"))
    assert examples
    for path in examples:
        assert cli("sweep", path, "--set=duration=3", "--dry-run")[0] == 0


def test_every_key_is_listed(cli):
    listed = [line.split()[0] for line in cli("keys")[1].splitlines()]
    assert listed == list(KEYS)


@pytest.mark.slow
def test_the_paper_command_judges_from_its_results(cli, monkeypatch):
    monkeypatch.setattr(paper_claims, "FLIGHTS", scenario(duration=6, trajectories=3))
    status, out, _ = cli("paper", "--quick", "--workers=1", "-o", "p")
    assert status == 0
    assert len(list(Path("p").glob("f*.png"))) == 4
    rows = {line.split("  ")[0]: line for line in out.splitlines()}
    assert "differs: lower; ranging.sd" in rows["2.1, n_x = 1"]  # six seconds are no hour
    assert "agrees" in rows["1.3, cuboid in m"]
    assert "need more down" in rows["2.1, cuboid in m"]
    mean = xr.load_dataset("p/ideal.nc").lps.final_error().mean().item()
    assert f"{np.round(mean * 1e6, 2):g} µm" in rows["ideal, mean error"]
    assert cli("paper", "--quick", "--workers=1", "-o", "p")[0] == 0  # over its own files

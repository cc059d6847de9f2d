"""`precision` adds realisations until each rms is known that well, whatever happens on the way."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import TURNING, scenario

from experiments import error_budget, run_sweep
from experiments.engine import simulations
from experiments.engine.jobs import Wanted
from experiments.engine.progress import Progress
from experiments.engine.runner import Runner
from experiments.sweeps import running
from experiments.sweeps.grid import Grid, Precision
from experiments.sweeps.running import run_to_file
from experiments.sweeps.study import Study
from lpssim import InputError, InputWarning
from outputs import intervals
from outputs.reports import report

BASE = scenario({"timing.sample_jitter": 1e-5, "output.step": 3}, duration=3)
#: Noise needs many realisations, and a fixed error few.
VARY = {"timing.sample_delay": [0, 1e-3]}


@pytest.fixture(scope="module")
def unbroken():
    return run_sweep(BASE, VARY, precision="5%", workers=1)


def counts(result):
    return result.lps.summary()["members"].values.tolist()


def to_file(share=0.05, progress=None):
    study = Study(Grid.of(BASE, VARY), precision=Precision.of(share, None))
    with Runner(workers=1, progress=progress) as runner:
        return run_to_file(study, Path("r.nc"), runner)


def test_each_point_gets_what_it_needs_and_not_much_more(unbroken):
    summary = unbroken.lps.summary().sel(part="total")
    assert (summary["rms_high"] <= 1.05 * summary["rms"]).all()
    assert (summary["rms_low"] >= 0.95 * summary["rms"]).all()
    assert summary["rms_high"][0] > 1.03 * summary["rms"][0]
    assert counts(unbroken)[0] > 300
    assert counts(unbroken)[1] == 32


def test_the_runs_are_those_of_a_plain_sweep(unbroken):
    plain = run_sweep(BASE.replace(realisations=unbroken.sizes["realisation"]), workers=1)
    xr.testing.assert_equal(unbroken.isel(timing_sample_delay=0, drop=True), plain)


@pytest.mark.slow
def test_stopping_at_a_narrow_interval_keeps_its_coverage():
    asked, rng, errors = Precision.of("10%", None), np.random.default_rng(0), []
    for _ in range(4000):
        squares, count = np.empty(0), asked.first_count(1)
        while len(squares) < count:
            squares = np.append(squares, rng.normal(size=count - len(squares)) ** 2)
            low, high = np.sqrt(intervals.jackknife(squares, np.ones(count), 0.95))
            rms = np.sqrt(squares.mean())
            count = asked.next_count(count, float(intervals.reach(rms, low, high)), False)
        errors.append((abs(rms - 1) < 0.1, low < 1 < high))
    within, covered = np.mean(errors, axis=0)
    assert within > 0.95
    assert covered == pytest.approx(0.95, abs=0.012)  # 3.5 standard errors


@pytest.mark.slow
def test_the_cosimulated_rms_is_as_near_to_the_budgets_as_was_asked():
    result = run_sweep(BASE, {"seed": range(100)}, precision=0.1, workers=1)
    # Each seed has its own flight, which within three seconds hardly matters.
    truth = np.linalg.norm(error_budget(BASE)["rms"][-1])
    misses = abs(result.lps.summary()["rms"].sel(part="total") / truth - 1)
    assert (misses < 0.1).sum() >= 95
    assert misses.max() > 0.05


@pytest.mark.slow
def test_two_workers_and_a_file_give_the_same_numbers(unbroken):
    with run_sweep(BASE, VARY, precision=0.05, workers=2, output="r.nc") as filed:
        xr.testing.assert_identical(filed, unbroken)
    assert to_file() == 0


def test_it_resumes_in_any_round(unbroken, recwarn):
    ready = []

    class Interrupting(Progress):
        def advance(self, runs, were_saved=False):
            ready.append(runs)
            if len(ready) == 4:
                raise KeyboardInterrupt

    for _ in range(3):
        ready.clear()
        with pytest.raises(KeyboardInterrupt):
            to_file(progress=Interrupting())
    assert 0 < to_file() < sum(counts(unbroken)) - 200
    xr.testing.assert_identical(xr.load_dataset("r.nc"), unbroken)
    assert [path.name for path in Path().iterdir()] == ["r.nc"]
    assert not [each for each in recwarn if each.category is InputWarning]


def test_a_finer_precision_builds_on_a_result_and_a_coarser_does_not_replace_it(unbroken):
    coarse = to_file(0.2)
    assert 0 < to_file() == sum(counts(unbroken)) - coarse
    xr.testing.assert_identical(xr.load_dataset("r.nc"), unbroken)
    with pytest.raises(InputError, match="more realisations"):
        to_file(0.2)


@pytest.mark.slow
def test_the_cap_is_reported_and_the_command_can_be_repeated(cli):
    settings = [f"--set={key}={value}" for key, value in BASE.given().items()]
    asked = "--precision=5%", "--most-realisations=40", "--vary=timing.sample_delay=0,1ms"
    status, out, err = cli("sweep", *settings, *asked, "--workers=1", "-o", "r.nc")
    assert status == 0
    assert "72/72 runs" in err
    assert "† The rms is not known to ±5 % at 1 of 2 points: 1 reached the cap of 40" in out
    assert out.count("†") == 2
    result = xr.load_dataset("r.nc")
    assert counts(result) == [40, 32]
    assert cli("sweep", "r.nc", "--workers=1", "-o", "same.nc")[0] == 0
    assert cli(*shlex.split(report.command(result, "r.nc"))[1:], "--workers=1")[0] == 0
    for name in ("same.nc", "again.nc"):
        xr.testing.assert_identical(xr.load_dataset(name), result)
    assert cli("report", "r.nc")[0] == 0
    assert "first round, of 32" in cli("sweep", "r.nc", "--dry-run")[1]


def test_python_warns_of_the_cap_which_memory_may_lower(monkeypatch):
    monkeypatch.setattr(running, "MOST_BYTES_IN_MEMORY", 50_000)
    with pytest.warns(InputWarning, match=r"reached the cap of \d+ realisations"):
        result = run_sweep(BASE, precision=0.01, workers=1)
    assert 40_000 < result.nbytes < 51_000


def test_an_interval_that_has_missed_the_rare_events_does_not_end_it():
    case = BASE.replace(TURNING, timing={"dropout": 0.001, "sample_delay": 1e-3})
    with pytest.warns(InputWarning, match="reached the cap of 100"):
        summary = run_sweep(case, precision=0.5, most_realisations=100, workers=1).lps.summary()
    total = summary.sel(part="total")
    assert total["rare_events"]
    assert total["rms_high"] < 1.5 * total["rms"]


def test_a_point_that_has_all_diverged_ends_at_once():
    with pytest.warns(InputWarning, match="had only members that diverged"):
        result = run_sweep(BASE.replace({"navigator.divergence_limit": 1e-9}), precision=0.05)
    assert counts(result) == 32


def test_readings_that_pile_up_make_the_groups_smaller():
    def largest(**timing):
        study = Study(Grid.of(scenario(realisations=64, timing=timing), None))
        with Runner() as runner:
            return max(task.runs for task in runner.tasks([Wanted(study.points[0], range(64))]))

    assert largest(latency=0.1) == simulations._MOST_MEMBERS
    assert largest(compute_time=0.6) == largest(latency=1800) == 16

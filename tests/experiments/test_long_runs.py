"""`budget`, `require` and `design` resume, spread out over workers, and show their progress."""

import contextlib
import functools
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import NOISELESS, scenario

from experiments import design, error_budget, require
from experiments.engine import progress, workers
from experiments.engine.workbook import Workbook
from lpssim import InputError, Scenario

pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
SHORT = {"duration": 3, "timing.sample_delay": 1e-6, "timing.sample_jitter": 1e-5}
KEYS = ["timing.sample_delay", "timing.launch_jitter", "timing.latency"]
TOGETHER = "require", "--target=1", "--together", f"--for={','.join(KEYS)}", "--confirm=4"
DESIGN = "design", "--free", "interval=0.1:0.5", "ranging.per_semiaxis=1:3", "--evaluations=10"
#: Each command's arguments, and the output that it is given.
COMMANDS = {
    "budget": (("budget", "--by=simulation", "--runs=8"), "r.nc"),
    "require": (TOGETHER, "r.nc"),
    "require by co-simulation": ((*TOGETHER, "--set=altimeter.on=true"), "r.nc"),
    "design": ((*DESIGN, "--confirm=4"), "r.toml"),
}
each_command = pytest.mark.parametrize("name", COMMANDS)


def command(name, *more):
    arguments, output = COMMANDS[name]
    settings = (f"--set={key}={value}" for key, value in SHORT.items())
    return *arguments, *settings, "--json", "-o", output, *more


class Tasks(list):
    """The tasks that this process has finished. A Ctrl-C comes once there are `most`."""

    most = None

    @property
    def runs(self):
        return sum(task.runs for task in self)


@pytest.fixture
def tasks(monkeypatch):
    done, run_task = Tasks(), workers.run_task

    def counted(task):
        if len(done) == done.most:
            raise KeyboardInterrupt
        rows = run_task(task)
        done.append(task)
        return rows

    monkeypatch.setattr(workers, "run_task", counted)
    return done


def files():
    """Return the contents of the results and scenarios here, and the names of any other files."""
    readers = {
        ".nc": lambda path: json.dumps(xr.load_dataset(path).to_dict()),
        ".toml": Path.read_text,
    }
    return {p.name: readers.get(p.suffix, str)(p) for p in Path().iterdir() if p.is_file()}


def unbroken(cli, name):
    """Return what a command prints and leaves behind, in a folder of its own."""
    Path("unbroken").mkdir()
    with contextlib.chdir("unbroken"):
        status, answer, _ = cli(*command(name, "--workers=1"))
        assert status == 0
        return answer, files()


@each_command
def test_after_two_interruptions_it_gives_the_same_answer_and_has_redone_nothing(cli, tasks, name):
    expected = unbroken(cli, name)
    count, runs = len(tasks), tasks.runs
    tasks.clear()
    for tasks.most in (count // 3, count - 1):
        status, _, said = cli(*command(name, "--workers=1"))
        assert (status, "the same command resumes" in said) == (130, True)
    tasks.most = None
    _, answer, said = cli(*command(name, "--workers=1"))
    assert (answer, files()) == expected
    assert (tasks.runs, "does not use" in said) == (runs, False)


@pytest.mark.slow
@each_command
def test_after_a_kill_it_gives_the_same_answer_and_redoes_little(cli, tasks, name):
    expected = unbroken(cli, name)
    runs, workbook = tasks.runs, Workbook.path_for(Path(COMMANDS[name][1]))
    tasks.clear()
    # It stops itself in the middle of its work, so that the kill is not a race.
    stopping = f"""
import os, signal, sys
from experiments import cli
from experiments.engine.progress import TerminalBar
ready = []
def advance(self, runs, were_saved=False):
    ready.append(runs)
    if sum(ready) > {runs // 2}:
        os.kill(os.getpid(), signal.SIGKILL)
TerminalBar.advance = advance
cli.main(sys.argv[1:])
"""
    arguments = [sys.executable, "-c", stopping, *command(name, "--workers=2")]
    assert subprocess.run(arguments, capture_output=True).returncode == -signal.SIGKILL
    assert workbook.exists()
    _, answer, _ = cli(*command(name, "--workers=1"))
    assert (answer, files()) == expected
    assert tasks.runs < runs / 2


def test_an_interrupted_design_keeps_its_best_so_far(cli, tasks):
    tasks.most = 24  # six designs, of four flights each
    assert cli(*command("design", "--workers=1"))[0] == 130
    tasks.most = None
    start, best = scenario(SHORT), Scenario.load("r.best-so-far.toml")
    errors = [error_budget(each)["rms"][-1].values for each in (start, best)]
    assert np.linalg.norm(errors[1]) < 0.9 * np.linalg.norm(errors[0])


@pytest.mark.slow
def test_the_work_of_other_settings_is_neither_used_nor_lost(cli, tasks):
    tasks.most = 2
    cli(*command("budget", "--workers=1"))
    tasks.most, other = None, "--set=timing.sample_delay=2e-6"
    _, answer, said = cli(*command("budget", "--workers=1", other))
    assert "holds unfinished runs that this study does not use" in said
    Path("r.nc.unfinished").unlink()
    assert cli(*command("budget", "--workers=1", other))[1] == answer


def test_a_second_command_on_the_same_output_answers_but_saves_nothing(cli):
    with contextlib.closing(Workbook(Path("r.nc"))):
        status, _, said = cli(*command("budget", "--workers=1"))
    assert (status, "this one saves no work" in said) == (0, True)


FUNCTIONS = {
    "budget": functools.partial(error_budget, by="simulation", runs=8),
    "require": functools.partial(require, target=1, key=KEYS, together=True, confirm=4),
    "design": functools.partial(design, free={"interval": (0.1, 0.5)}, evaluations=6, confirm=4),
}
each_function = pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)


def assert_same(found, expected):
    if isinstance(found, xr.Dataset):
        xr.testing.assert_identical(found, expected)
    else:
        assert found == expected


@pytest.mark.slow
@each_function
def test_from_python_it_resumes_from_a_checkpoint(tasks, function):
    expected = function(scenario(SHORT), workers=1)
    count, runs = len(tasks), tasks.runs
    tasks.clear()
    tasks.most = count // 2
    with pytest.raises(KeyboardInterrupt):
        function(scenario(SHORT), workers=1, checkpoint="work")
    tasks.most = None
    assert_same(function(scenario(SHORT), workers=1, checkpoint="work"), expected)
    assert (tasks.runs, os.listdir()) == (runs, [])


@pytest.mark.slow
def test_local_workers_and_a_dask_cluster_give_the_same_answers():
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster:
        for function in FUNCTIONS.values():
            here = function(scenario(SHORT), workers=1)
            assert_same(function(scenario(SHORT), workers=2), here)
            assert_same(function(scenario(SHORT), scheduler=cluster), here)


def test_the_searches_of_several_keys_ask_for_their_runs_together(monkeypatch):
    at_once, run_locally = [], workers.run_locally

    def counted(tasks, *rest):
        at_once.append(len(tasks))
        return run_locally(tasks, *rest)

    monkeypatch.setattr(workers, "run_locally", counted)
    keys = ["timing.sample_jitter", "timing.launch_jitter", "ranging.bias"]
    found = require(scenario(SHORT), 1, keys, confirm=0, workers=1)
    assert np.median([count for count in at_once if count]) == len(keys)
    for key in keys:
        alone = require(scenario(SHORT), 1, key, confirm=0, workers=1)
        assert alone["value"].item() == found["value"].sel(key=key).item()


@pytest.mark.slow
@each_command
def test_a_bar_keeps_its_total_and_is_full_only_when_its_stage_ends(cli, monkeypatch, tasks, name):
    stages = {}

    def draw(bar, anew):
        stages.setdefault(bar.title, []).append((bar.ready, bar.total, len(tasks)))

    monkeypatch.setattr(progress.TerminalBar, "_draw", draw)
    cli(*command(name, "--workers=1"))
    assert len(stages) >= 2
    for title, drawn in stages.items():
        (total,) = {total for _, total, _ in drawn}
        last_ready, _, tasks_at_end = drawn[-1]
        assert total is None or last_ready == total or title.endswith("at most")
        assert all(done == tasks_at_end for ready, _, done in drawn if ready == total)
    assert stages[title][-1][1] is not None  # that of the last stage is always known


def test_a_stage_that_outgrows_its_total_drops_it_before_it_goes_on(cli, monkeypatch):
    drawn = []
    monkeypatch.setattr(
        progress.TerminalBar, "_draw", lambda bar, anew: drawn.append((bar.ready, bar.total))
    )
    monkeypatch.setattr("experiments.budgets.trials.Trial.runs_for", lambda trial, plan: 2)
    cli(*command("require", "--workers=1"))
    assert (4, 4) in drawn  # the final error is confirmed, and the real-time error is yet to be
    assert drawn[drawn.index((4, 4)) + 1] == (4, None)


def pushing(context):
    return lambda flying: np.array([1e-3, 0, 0])


#: A steady force of 1 mm/s² is a t² / 2 off after 3 s.
PUSHED, EXACT = 4.5e-3, NOISELESS | {"method": 1.1, "duration": 3}


def test_a_budget_counts_own_parts_with_the_method():
    budget = error_budget(scenario(EXACT), runs=2, forces=[pushing], workers=1)
    assert np.linalg.norm(budget["source_rms"].sel(source="method")[-1]) == pytest.approx(
        PUSHED, 0.01
    )
    assert json.loads(budget.attrs["parts"]) == {"forces": ["pushing"]}
    with pytest.raises(InputError, match="knows nothing of your own parts"):
        error_budget(scenario(EXACT), by="linear", forces=[pushing])


def test_a_requirement_leaves_room_for_own_parts():
    find = functools.partial(require, scenario(EXACT), 5e-3, "initial.position_sd", workers=1)
    pushed, alone = find(confirm=8, forces=[pushing]), find(confirm=8)
    assert pushed["others"].item() == pytest.approx(PUSHED, 0.01)
    assert pushed["value"].item() < 0.7 * alone["value"].item()


def test_a_design_is_judged_with_own_parts():
    free, effort = {"interval": (0.25, 0.5)}, {"evaluations": 3, "confirm": 2, "workers": 1}
    found = design(scenario(EXACT), free, forces=[pushing], **effort)
    assert found.found_by == "co-simulation"
    assert found.before.simulated == pytest.approx(PUSHED, 0.01)


def test_saved_work_is_not_used_for_parts_that_have_changed_unseen(tasks, monkeypatch):
    def from_environment(context):
        return lambda flying: np.array([float(os.environ["PUSH"]), 0, 0])

    noisy = scenario(EXACT, {"ranging.sd": 1e-9})
    budget = functools.partial(error_budget, noisy, runs=8, forces=[from_environment], workers=1)
    monkeypatch.setenv("PUSH", "1e-2")
    tasks.most = 2
    with pytest.raises(KeyboardInterrupt):
        budget(checkpoint="work")
    monkeypatch.setenv("PUSH", "1e-3")
    tasks.most = None
    assert_same(budget(checkpoint="work"), budget())

"""Working outside the clone, in a notebook, and under the rules of Windows."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from helpers import PACKAGES, ROOT, scenario

from experiments import run_sweep
from lpssim import InputError, Scenario
from lpssim.plan import prepare
from outputs.plots.one_run import instrument_figure

SHORT = scenario(duration=1, realisations=3)


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=120)


@pytest.mark.slow
def test_plain_folders_of_our_names_hide_nothing():
    for name in PACKAGES:
        Path(name).mkdir()
    Path("script.py").write_text("import outputs, experiments; print(outputs.open_result)")
    assert "function open_result" in python("script.py").stdout
    assert "timing.sample_jitter" in python("-m", "lpssim", "keys").stdout


def test_the_examples_are_copied_out_and_replace_nothing(cli):
    assert cli("examples")[0] == 0
    assert Path("examples/flight.csv").read_bytes() == (ROOT / "examples/flight.csv").read_bytes()
    Path("examples/tutorial.ipynb").write_text("my own work")
    assert "are kept: tutorial.ipynb" in cli("examples")[1]
    assert Path("examples/tutorial.ipynb").read_text() == "my own work"
    assert "is a file" in cli("examples", "examples/flight.csv")[2]


def test_the_drawing_has_every_sensor_where_it_stands(cli):
    plan = prepare(Scenario(method=1.3, ranging={"per_semiaxis": 2}))
    lines = {line.get_label(): line for line in instrument_figure(plan).axes[0].lines}
    for name in ("rangers", "velocimeters"):
        drawn = list(zip(*lines[name].get_data_3d(), strict=True))
        assert drawn == list(map(tuple, getattr(plan.instrument, name)))
    assert cli("draw", ROOT / "examples" / "cube.toml")[0] == 0
    assert Path("chamber.png").exists()


def test_a_scenario_shows_what_was_given_and_keeps_text_as_text():
    shown = Scenario(timing={"latency": "20 ms"}, platform={"track": "<b>.csv"})
    assert eval(repr(shown)) == shown
    assert "timing.latency = 20 ms" in str(shown)
    assert "&lt;b&gt;.csv" in shown._repr_html_() and "<b>" not in shown._repr_html_()


def test_progress_shows_where_someone_watches(capsys, monkeypatch):
    run_sweep(SHORT)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run_sweep(SHORT, progress=False)
    assert capsys.readouterr().err == ""
    run_sweep(SHORT)
    assert "3/3" in capsys.readouterr().err


def test_a_notebook_gets_one_bar_that_is_updated(monkeypatch):
    shown = []

    def show(data, raw):
        shown.append(data["text/plain"].partition(",")[0])

    display = SimpleNamespace(DisplayHandle=lambda: SimpleNamespace(display=show, update=show))
    shell = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None))
    monkeypatch.setitem(sys.modules, "IPython", shell)
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    run_sweep(SHORT, output="r.nc").close()
    assert (shown[0], shown[-1]) == ("Simulating: 0 of 3 runs", "Simulating: 3 of 3 runs")


@pytest.mark.slow
def test_a_worker_ends_with_its_sweep_though_its_own_parent_lives():
    worker = """
import subprocess, sys, time
from experiments.engine.workers import _start_worker
sweep = subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE)
_start_worker(sweep.pid, "")
time.sleep(0.7)
print("alive", flush=True)
sweep.kill()
time.sleep(60)
print("still alive")
"""
    assert python("-c", worker).stdout == "alive\n"


@pytest.fixture
def as_on_windows(monkeypatch):
    """No file that is open can be replaced or removed."""

    def unless_open(function, place):
        def guarded(*arguments, **options):
            path = os.path.realpath(arguments[place])
            if any(file.path == path for file in psutil.Process().open_files()):
                raise PermissionError(13, "Access is denied")
            return function(*arguments, **options)

        return guarded

    monkeypatch.setattr(os, "replace", unless_open(os.replace, 1))
    monkeypatch.setattr(os, "unlink", unless_open(os.unlink, 0))


def test_a_result_that_is_open_is_replaced_where_that_is_forbidden(as_on_windows):
    first = run_sweep(SHORT, output="r.nc")
    with run_sweep(SHORT.replace(realisations=4), output="r.nc") as second:
        assert second.sizes["realisation"] == 4
    assert os.listdir() == ["r.nc"]
    with pytest.raises(InputError, match="replaced"):
        first["position_error"].load()


def test_one_that_another_program_holds_is_named_and_the_work_is_kept(as_on_windows):
    run_sweep(SHORT, output="r.nc").close()
    with open("r.nc", "rb"), pytest.raises(PermissionError, match="close it"):
        run_sweep(SHORT.replace(realisations=4), output="r.nc")
    assert Path("r.nc.unfinished").exists()

"""Sweeps give the same numbers however they are split, killed, resumed or extended."""

import contextlib
import os
import resource
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import xarray as xr
from helpers import ROOT, scenario

from experiments import run_sweep
from experiments.engine import workers
from experiments.engine.progress import Progress
from experiments.engine.runner import Runner
from experiments.engine.workbook import Workbook
from experiments.sweeps import running, study
from experiments.sweeps.grid import Grid
from lpssim import InputError, InputWarning

BASE = scenario({"timing.sample_jitter": 1e-6}, duration=30, realisations=8, trajectories=2)
VARY = {"timing.latency": [n / 100 for n in range(12)]}
COMMAND = [
    *(sys.executable, "-m", "experiments.sweep", "-o", "r.nc"),
    *(f"--set={key}={value}" for key, value in BASE.given().items()),
    f"--vary=timing.latency={','.join(map(str, VARY['timing.latency']))}",
]
SMALL = BASE.replace(duration=3, realisations=2)
WORKBOOK = Path("r.nc.unfinished")


@pytest.fixture(scope="module")
def unbroken():
    return run_sweep(BASE, VARY, workers=1)


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def size():
    return WORKBOOK.stat().st_size if WORKBOOK.exists() else 0


@contextlib.contextmanager
def started(*command, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes | options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def new_runs(base, vary=None, **options):
    with Runner(workers=1) as runner:
        return running.run_to_file(
            study.Study(Grid.of(base, vary)), Path("r.nc"), runner, **options
        )


def test_two_workers_give_the_same_numbers(unbroken):
    xr.testing.assert_identical(run_sweep(BASE, VARY, workers=2), unbroken)


@pytest.mark.slow
def test_a_sweep_killed_again_and_again_ends_as_an_unbroken_one(unbroken):
    for how, after in ((signal.SIGKILL, 0), (signal.SIGINT, 6e5), (signal.SIGKILL, 1.5e6)):
        # A background shell would hand down an ignored SIGINT.
        hearing = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}
        with started(*COMMAND, "--workers=1", **hearing) as sweep:
            wait_for(lambda after=after: size() > after)
            os.killpg(sweep.pid, how)
            err = sweep.communicate()[1]
        assert sweep.returncode == (130 if how == signal.SIGINT else -how)
        assert "Traceback" not in err
        assert not Path("r.nc").exists()
    assert 0 < new_runs(BASE, VARY) < 192
    xr.testing.assert_identical(xr.load_dataset("r.nc"), unbroken)
    assert os.listdir() == ["r.nc"]


def test_an_error_that_a_ctrl_c_causes_counts_as_the_interruption(cli, monkeypatch):
    def interrupted_then_failing(args):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        raise IndexError

    monkeypatch.setattr("experiments.commands.sweep.run", interrupted_then_failing)
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        status, _, said = cli("run")
    finally:
        signal.signal(signal.SIGINT, inherited)
    assert (status, said.startswith("lpssim: interrupted")) == (130, True)


@pytest.mark.slow
def test_a_kill_while_the_file_is_written_loses_nothing():
    code = (
        "import os, sys, experiments.cli; os.fsync = lambda _: os._exit(9);"
        "experiments.cli.main(['run', '--set=duration=3', '-o', 'r.nc'])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 9
    assert new_runs(scenario(duration=3)) == 0
    xr.testing.assert_identical(xr.load_dataset("r.nc"), run_sweep(scenario(duration=3)))


@pytest.mark.slow
def test_a_dead_worker_is_replaced_and_a_second_sweep_kept_out(unbroken):
    with started(*COMMAND, "--workers=2") as sweep:
        wait_for(lambda: size() > 1e5)
        family = psutil.Process(sweep.pid).children()
        next(child for child in family if "popen_loky" in " ".join(child.cmdline())).kill()
        with pytest.raises(InputError, match="another command is writing"):
            new_runs(SMALL)
        err = sweep.communicate()[1]
    assert sweep.returncode == 0, err
    xr.testing.assert_identical(xr.load_dataset("r.nc"), unbroken)


@pytest.mark.slow
def test_a_full_disk_loses_nothing(unbroken):
    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**21, 2**21))

    with started(*COMMAND, "--workers=1", preexec_fn=little_room) as sweep:
        err = sweep.communicate()[1]
    assert sweep.returncode == 1
    assert err.strip().endswith("the same command resumes")
    assert 0 < new_runs(BASE, VARY) < 192
    xr.testing.assert_identical(xr.load_dataset("r.nc"), unbroken)


def test_only_what_is_new_is_computed():
    more, wider = SMALL.replace(realisations=3), {"timing.latency": [0, 0.1]}
    assert new_runs(SMALL, {"timing.latency": [0.1]}) == 4
    assert new_runs(more, {"timing.latency": [0.1]}) == 2
    assert new_runs(more, wider) == 6
    assert new_runs(more, wider) == 0
    xr.testing.assert_identical(xr.load_dataset("r.nc"), run_sweep(more, wider))


@pytest.mark.parametrize("change", ["setting", "input file", "version"])
def test_another_studys_work_is_neither_mixed_in_nor_overwritten(change, monkeypatch):
    Path("t.csv").write_text(track := (ROOT / "examples" / "flight.csv").read_text())
    base = SMALL.replace({"platform.track": Path("t.csv").resolve()})
    with monkeypatch.context() as patch:
        patch.setattr(Workbook, "forget", lambda *_: None)  # as if killed at the very end
        new_runs(base)
    before = Path("r.nc").read_bytes()
    if change == "setting":
        base = base.replace(seed=1)
    elif change == "input file":
        Path("t.csv").write_text(track.replace(",47.0", ",47.00"))
    else:
        monkeypatch.setitem(study.digests.versions(), "code", "another")
    with pytest.raises(InputError, match="add --overwrite"):
        new_runs(base)
    assert Path("r.nc").read_bytes() == before
    with pytest.warns(InputWarning, match="--overwrite removes them"):
        assert new_runs(base, overwrite=True) == 4


def test_a_foreign_file_is_not_overwritten():
    Path("r.nc").write_text("years of work")
    with pytest.raises(InputError, match="add --overwrite"):
        new_runs(SMALL)
    assert os.listdir() == ["r.nc"]


def test_a_result_too_large_for_memory_goes_to_its_file_in_pieces(monkeypatch):
    whole = run_sweep(SMALL, {"duration": [3, 6]})
    monkeypatch.setattr(running, "MOST_BYTES_IN_MEMORY", 1000)
    monkeypatch.setattr(study, "_BLOCK_BYTES", 1)
    with pytest.raises(InputError, match="give an output file"):
        run_sweep(SMALL)
    with run_sweep(SMALL, {"duration": [3, 6]}, output="r.nc") as lazy:
        assert not lazy["position_error"].variable._in_memory
        xr.testing.assert_identical(lazy, whole)


@contextlib.contextmanager
def dask_cluster(workers):
    """Yield the address of a scheduler of our own, its process, and that of its last worker.

    They are ready by then. On a busy machine they take longer to start than a sweep would wait.
    """
    from distributed import Client

    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    dask = sys.executable, "-m", "dask"
    local = "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    worker = *dask, "worker", address, "--host=127.0.0.1", "--nthreads=1", "--no-nanny", *local
    Path("elsewhere").mkdir()
    with contextlib.ExitStack() as stack:
        scheduler = stack.enter_context(
            started(*dask, "scheduler", f"--host={address}", *local, **quiet)
        )
        for _ in range(workers):
            last = stack.enter_context(started(*worker, cwd="elsewhere", **quiet))
        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield address, scheduler, last


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_numbers(unbroken, cli):
    from distributed import Client

    Path("t.csv").write_text((ROOT / "examples" / "flight.csv").read_text())
    with (
        dask_cluster(workers=2) as (address, _, victim),
        Client(address, timeout=120, set_as_default=False) as client,
    ):

        class Killing(Progress):
            def advance(self, runs, were_saved=False):
                super().advance(runs)
                if self.ready >= 32:
                    victim.kill()

        with Runner(scheduler=client, progress=Killing()) as runner:
            result = running.run_in_memory(study.Study(Grid.of(BASE, VARY)), runner)
        assert workers.cluster_threads(client) == 1
        xr.testing.assert_identical(result, unbroken)
        precise = {"precision": 0.1, "scheduler": client}
        xr.testing.assert_identical(run_sweep(SMALL, **precise), run_sweep(SMALL, precision=0.1))
        # The worker cannot see t.csv.
        flown = "run", "--set=platform.track=t.csv", "--set=duration=3"
        assert cli(*flown, "--scheduler", address, "-o", "far.nc")[0] == 0
    assert cli(*flown, "-o", "near.nc")[0] == 0
    xr.testing.assert_identical(xr.load_dataset("far.nc"), xr.load_dataset("near.nc"))


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT], ids=["killed", "stopped"])
def test_a_dask_scheduler_that_goes_away_gets_one_line_and_the_work_is_kept(how):
    with (
        dask_cluster(workers=1) as (address, scheduler, _),
        started(*COMMAND, "--set=duration=300", "--scheduler", address) as sweep,
    ):
        wait_for(lambda: size() > 100_000 or sweep.poll() is not None)
        scheduler.send_signal(how)
        _, err = sweep.communicate(timeout=120)
    said = [line for line in err.splitlines() if not line.startswith("Simulating")]
    assert sweep.returncode == 1 and size() > 100_000, err
    assert len(said) == 1 and "scheduler" in said[0] and "the same command resumes" in said[0], err

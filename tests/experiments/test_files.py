"""Files that are locked, damaged, moved, too large or not ours are named, and never lost."""

import contextlib
import os
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import xarray as xr
from helpers import ROOT, scenario
from matplotlib.figure import Figure

from experiments import run_sweep
from experiments.engine.runner import Runner
from experiments.engine.workbook import Workbook
from experiments.sweeps import running
from experiments.sweeps.grid import Grid
from experiments.sweeps.study import Study
from lpssim import InputError, InputWarning
from outputs.files import store

SHORT = scenario(duration=3, realisations=4)
SETTINGS = "--set=duration=3", "--set=realisations=4"
RUN = "run", *SETTINGS, "--workers=1"
TRACK = ROOT / "examples" / "flight.csv"
WORKBOOK = Path("r.nc.unfinished")


def new_runs(base=SHORT, **options):
    with Runner(workers=1) as runner:
        return running.run_to_file(Study(Grid.of(base, None)), Path("r.nc"), runner, **options)


def refusal(cli, *arguments):
    """Return the one line with which a command is refused."""
    status, out, err = cli(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1), err
    return err


def change_a_number(path):
    """Flip one bit of a position error that is stored in the file."""
    number = run_sweep(SHORT)["position_error"].values[2, 0, 5, 0].tobytes()
    data = bytearray(path.read_bytes())
    data[data.index(number) + 6] ^= 1
    path.write_bytes(data)


def cut_short(path):
    os.truncate(path, path.stat().st_size // 2)


# Locked and damaged results


@contextlib.contextmanager
def open_for_writing_elsewhere(path):
    code = "import netCDF4, sys; f = netCDF4.Dataset(sys.argv[1], 'a'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code, path], **pipes) as other:
        assert other.stdout.readline() == "\n"
        yield
        other.communicate("\n")


def test_a_locked_result_is_named_and_never_replaced(cli):
    assert cli(*RUN)[0] == 0
    path = "results/run.nc"
    with open_for_writing_elsewhere(path):
        for command in (RUN, ("budget", *SETTINGS)):
            for more in ((), ("--overwrite",)):
                said = refusal(cli, *command, "-o", path, *more)
                assert f"{path} is locked" in said
                assert "overwrite" not in said
        assert "is locked" in refusal(cli, "report", path)
        assert "is locked" in refusal(cli, "run", path)
        _, out, err = cli(*RUN, "--overwrite")
    assert f"{path} is locked" in err
    assert "Wrote results/run-2.nc" in out


@pytest.mark.parametrize("damage", [cut_short, change_a_number])
def test_a_damaged_result_is_named_and_replaced_only_on_request(cli, damage):
    new_runs()
    damage(path := Path("r.nc"))
    before = path.read_bytes()
    for command in ((*RUN, "-o", path), ("report", path)):
        said = refusal(cli, *command)
        assert "r.nc is damaged" in said
        assert "overwrite" not in said
    assert path.read_bytes() == before
    assert new_runs(overwrite=True) == 4
    xr.testing.assert_identical(xr.load_dataset(path), run_sweep(SHORT))


def test_a_damaged_result_is_passed_over_when_a_name_is_chosen(cli):
    budget = "budget", *SETTINGS
    assert cli(*budget)[0] == 0
    cut_short(Path("results/budget.nc"))
    _, out, err = cli(*budget)
    assert "results/budget.nc is damaged" in err
    assert "Wrote results/budget-2.nc" in out
    assert "Wrote results/budget.nc" in cli(*budget, "--overwrite")[1]


# Unfinished work


@pytest.fixture
def unfinished(monkeypatch):
    """Leave all runs of SHORT in the workbook, and no result."""
    with monkeypatch.context() as patch:
        patch.setattr(Workbook, "forget", lambda *_: None)
        new_runs()
    os.remove("r.nc")


def test_a_damaged_number_in_unfinished_work_is_named_and_computed_again(unfinished):
    change_a_number(WORKBOOK)
    with pytest.warns(InputWarning, match="r.nc.unfinished is damaged in 1 of"):
        assert new_runs() == 1
    xr.testing.assert_identical(xr.load_dataset("r.nc"), run_sweep(SHORT))


def test_damage_during_the_sweep_does_not_reach_the_result(unfinished, monkeypatch):
    change_a_number(WORKBOOK)
    with monkeypatch.context() as patch:
        patch.setattr(Workbook, "drop_damaged", lambda *_: 0)  # as if it came after this
        with pytest.raises(OSError, match="unfinished was damaged"):
            new_runs()
    assert not Path("r.nc").exists()


def test_damage_to_any_page_of_unfinished_work_is_named_and_the_file_kept(cli, unfinished):
    sound, page = WORKBOOK.read_bytes(), 4096
    for start in range(0, len(sound), page):
        WORKBOOK.write_bytes(damaged := sound[:start] + b"\xff" * page + sound[start + page :])
        said = refusal(cli, *RUN, "-o", "r.nc", "--overwrite")
        assert "r.nc.unfinished is damaged" in said
        assert "remove it" in said
        assert WORKBOOK.read_bytes() == damaged


def test_an_older_releases_unfinished_work_is_neither_used_nor_dropped_in_silence(unfinished):
    with contextlib.closing(sqlite3.connect(WORKBOOK)) as db, db:
        # It has a digest of other code, and no checksums.
        db.execute("UPDATE members SET digest = 'old', data = substr(data, 1, length(data) - 4)")
    with pytest.warns(InputWarning, match="does not use .* they stay there"):
        assert new_runs() == 4
    with contextlib.closing(sqlite3.connect(WORKBOOK)) as db:
        assert db.execute("SELECT digest FROM members").fetchall() == [("old",)] * 4
    with pytest.warns(InputWarning, match="--overwrite removes them"):
        new_runs(overwrite=True)
    assert not WORKBOOK.exists()


# Room on the disk


def leave_free(monkeypatch, free):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=2**40, free=free))


def test_a_result_that_the_disk_cannot_hold_twice_is_refused_before_any_work(cli, monkeypatch):
    leave_free(monkeypatch, 1.5 * Study(Grid.of(SHORT, None)).size)
    status, out, _ = cli(*RUN, "-o", "new/r.nc", "--dry-run")
    assert status == 0
    assert "would be refused" in out
    assert "free; make room" in out
    assert not os.listdir()
    assert "free; make room" in refusal(cli, *RUN, "-o", "r.nc")
    assert not os.listdir()


def test_saved_work_needs_no_more_room_and_a_replaced_file_gives_none(cli, unfinished, monkeypatch):
    size = Study(Grid.of(SHORT, None)).size
    leave_free(monkeypatch, size)
    assert "refused" not in cli(*RUN, "-o", "r.nc", "--dry-run")[1]
    assert new_runs() == 0
    leave_free(monkeypatch, size - 1)
    with pytest.raises(InputError, match="make room"):
        new_runs()
    store.partial_path(Path("r.nc")).write_text("left by a kill")
    assert new_runs() == 0


# Pictures and pages


def draw(path, inches=(6.4, 4.8)):
    Figure(inches).savefig(path, dpi=100)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ((*RUN, "-o", "photo.nc"), "photo.png"),
        (("sweep", *SETTINGS, "--vary=seed=1,2", "-o", "photo.nc", "--overwrite"), "photo.png"),
        (("budget", *SETTINGS, "-o", "photo.nc"), "photo.png"),
        (("trace", *SETTINGS, "-o", "photo.nc"), "photo.png"),
        (("report", "r.nc"), "r.html"),
        *((("track", TRACK, "--plot", name), name) for name in ("t.png", "t.svg", "t.pdf")),
    ],
)
def test_a_users_picture_or_page_is_kept_and_our_own_is_replaced(cli, command, name):
    new_runs()
    path = Path(name)
    if path.suffix == ".html":
        path.write_text("<!doctype html><body><h1>Holiday</h1>")
    else:
        draw(path)
    before = path.read_bytes()
    assert f"would replace {name}" in refusal(cli, *command)
    assert path.read_bytes() == before
    assert set(os.listdir()) == {name, "r.nc"}
    path.unlink()
    assert [cli(*command)[0] for _ in range(2)] == [0, 0]


@pytest.mark.parametrize("name", ["f5-methods.png", "claims.md"])
def test_the_paper_command_keeps_a_users_file(cli, name):
    Path(name).write_text("mine")
    assert f"would replace {name}" in refusal(cli, "paper", "--quick", "-o", ".")
    assert os.listdir() == [name]


@pytest.mark.parametrize("name", ["t.png", "t.svg", "t.pdf"])
def test_our_pictures_are_known_by_their_mark_alone(cli, name):
    store.save_figure(Figure((3, 3)), Path(name))
    assert cli("track", TRACK, "--plot", name)[0] == 0
    for inches in ((7, 4.5), (12, 6.5)):  # the sizes of two of our own
        draw(name, inches=inches)
        mine = Path(name).read_bytes()
        assert "lpssim did not write" in refusal(cli, "track", TRACK, "--plot", name)
        assert Path(name).read_bytes() == mine


def test_a_picture_matters_only_to_a_command_that_draws_one(cli):
    Path("results").mkdir()
    draw("results/run.png")
    assert "Wrote results/run-2.nc" in cli(*RUN)[1]
    require = "require", *SETTINGS, "--target=1", "--confirm=0", "--for=timing.sample_jitter"
    assert cli(*require, "-o", "results/run.nc")[0] == 0


# Running a result again


def write_inputs(folder):
    """Write two tracks and a jitter trace."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "out.csv").write_text(TRACK.read_text())
    (folder / "back.csv").write_text(TRACK.read_text().replace(",47.", ",46."))
    (folder / "jitter.txt").write_text("\n".join(f"{n % 7}e-7" for n in range(200)))


@pytest.mark.filterwarnings("ignore:constrained_layout")  # whole paths make long labels
@pytest.mark.parametrize(
    ("typed_in", "inputs", "output", "first_release"),
    [
        (".", ".", "r.nc", True),
        (".", "data", "results/r.nc", True),
        ("work", "../data", "r.nc", True),
        (".", "{project}/data", "results/r.nc", True),
        ("data", ".", "../results/r.nc", True),
        ("data/may/raw", ".", "../../../results/may/r.nc", False),
    ],
)
@pytest.mark.slow
def test_a_moved_result_runs_again_from_another_folder(
    cli, typed_in, inputs, output, first_release
):
    start, inputs = Path("project", typed_in), inputs.format(project=Path("project").resolve())
    start.mkdir(parents=True)
    with contextlib.chdir(start):
        write_inputs(Path(inputs))
        files = (
            f"--vary=platform.track={inputs}/out.csv,{inputs}/back.csv",
            "--set=timing.sample_shape.kind=trace",
            f"--set=timing.sample_shape.file={inputs}/jitter.txt",
            "--set=timing.sample_shape.unit=s",
        )
        status, _, err = cli("sweep", "--set=duration=3", *files, "--workers=1", "-o", output)
        assert status == 0, err
        old = xr.load_dataset(output)
        if first_release:
            del old.attrs["input_places"]
            old.to_netcdf(output)
    Path("project").rename("moved")
    Path("out.csv").write_text("a namesake")
    status, _, err = cli("sweep", Path("moved", typed_in, output), "--workers=1", "-o", "new.nc")
    assert status == 0, err
    new = xr.load_dataset("new.nc")
    assert new.attrs["points"] == old.attrs["points"]
    xr.testing.assert_equal(*(result.drop_vars("platform_track") for result in (new, old)))


def test_a_changed_or_missing_input_is_named_unless_it_is_replaced(cli):
    write_inputs(Path())
    assert cli(*RUN, "--set=platform.track=out.csv", "-o", "r.nc")[0] == 0
    shutil.copy("back.csv", "out.csv")
    assert "out.csv has changed since r.nc was made" in refusal(cli, "run", "r.nc")
    assert cli("run", "r.nc", "--set=platform.track=back.csv", "--workers=1")[0] == 0
    os.remove("out.csv")
    assert "put it beside the result" in refusal(cli, "run", "r.nc")

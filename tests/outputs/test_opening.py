"""An open result is bound to its own file, and a file that cannot be read is given its cause."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import DATA, scenario

from experiments import run_sweep
from lpssim import InputError
from outputs import open_result
from outputs.files import opening

SHORT = scenario(duration=3, realisations=2)


def sweep(**changes):
    """Run a study into r.nc, over whatever is there."""
    return run_sweep(SHORT.replace(**changes), output="r.nc", overwrite=True, workers=1)


@pytest.mark.parametrize("opener", [open_result, xr.open_dataset])
def test_a_sweep_returns_its_own_numbers_while_the_earlier_result_is_open(opener):
    sweep().close()
    with opener("r.nc") as earlier, sweep(seed=1) as later:
        xr.testing.assert_identical(later, run_sweep(SHORT.replace(seed=1)))
        xr.testing.assert_identical(earlier, run_sweep(SHORT))


@pytest.mark.parametrize("opener", [open_result, xr.open_dataset])
def test_a_larger_result_is_protected_while_the_earlier_one_is_open(opener):
    sweep().close()
    with opener("r.nc"):
        run_sweep(SHORT.replace(realisations=8), output="r.nc", workers=1).close()
        with pytest.raises(InputError, match="would not make again"):
            run_sweep(SHORT.replace(realisations=4), output="r.nc", workers=1)
    assert xr.load_dataset("r.nc").sizes["realisation"] == 8


def test_commands_read_the_present_file_while_the_earlier_one_is_open(cli):
    assert cli("budget", "--set=duration=3", "-o", "r.nc")[0] == 0
    with xr.open_dataset("r.nc"):
        sweep(seed=12345).close()
        assert "holds something else" in cli("budget", "--set=duration=3", "-o", "r.nc")[2]
        assert cli("report", "r.nc")[0] == 0
        assert cli("run", "r.nc", "-o", "again.nc")[0] == 0
    assert "seed=12345" in Path("r.html").read_text(encoding="utf-8")
    xr.testing.assert_identical(xr.load_dataset("again.nc"), xr.load_dataset("r.nc"))


@pytest.mark.parametrize("handle", ["closed", "evicted", "pickled"])
def test_a_dataset_that_lost_its_handle_never_gives_the_replacements_numbers(handle):
    earlier = sweep()
    if handle == "evicted":
        with xr.set_options(file_cache_maxsize=1):
            xr.load_dataset(DATA / "format-1.nc")
    else:
        pickled = pickle.dumps(earlier)
        earlier.close()
    sweep(seed=1).close()
    with pytest.raises(InputError, match="has changed since this dataset was opened"):
        (pickle.loads(pickled) if handle == "pickled" else earlier)["position_error"].load()


def test_a_result_is_lazy_and_can_be_pickled_and_read_after_closing(monkeypatch):
    with sweep() as result:
        pickled = pickle.dumps(result)
    assert result.encoding["source"] == str(Path("r.nc").resolve())
    monkeypatch.chdir("..")
    for dataset in (result, pickle.loads(pickled)):
        assert not dataset["position_error"].variable._in_memory
        xr.testing.assert_identical(dataset, run_sweep(SHORT))


def test_a_sound_file_in_other_conventions_is_not_called_damaged():
    xr.Dataset({"t": ("t", [1.0], {"units": "fortnights since lunch"})}).to_netcdf("other.nc")
    with pytest.raises(InputError, match="name a result of lpssim"):
        open_result("other.nc")


@pytest.mark.parametrize("shape", [(), (7,), (3, 101, 3), (2, 997, 1), (5, 11, 13)])
def test_blocks_are_bounded_and_cover_an_array_once(shape):
    visits = np.zeros(shape, int)
    for block in opening.blocks(shape, 100):
        assert visits[block].size <= 100
        visits[block] += 1
    assert (visits == 1).all()

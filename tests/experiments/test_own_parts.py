"""Users' parts in sweeps: the same numbers anywhere, and no saved work for changed parts."""

import functools
import importlib
import json
import subprocess
import sys
import threading
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import NOISELESS, scenario

from experiments import run_sweep, simulate
from experiments.engine import simulations
from experiments.engine.fingerprints import Fingerprint
from lpssim import InputError, InputWarning

BASE = scenario(method=1.1, duration=3, realisations=2)
VARY = {"parts.gain": [1, 2], "timing.latency": [0, 0.01]}
#: A module of a user's, which is not installed and so cannot be imported by a worker.
SOURCE = """
import numpy as np
from lpssim.navigators import make_navigator

PUSH = 1e-6

def size():
    return PUSH

def force(context, gain=1):
    return lambda flying: np.array([gain * size(), 0, 0])

def sensor(probe):
    yield probe.env.timeout(-probe.env.now)
    probe.send(np.array([rng.normal() for rng in probe.generators(1000)]))

class Gimbal:
    def __init__(self, context, gain=1):
        self.angle = np.array([0, 0, 1e-7 * gain])

    def angles(self):
        return self.angle, np.zeros(3)

class Navigator:
    def __init__(self, instrument, gravity):
        self.inner, self.shift = make_navigator(instrument, gravity), np.zeros(1)

    def update(self, message):
        if isinstance(message, np.ndarray):
            self.shift = message
        elif solution := self.inner.update(message):
            return solution._replace(position=solution.position + self.shift[:, None])
"""


@pytest.fixture
def load(monkeypatch):
    def loaded(source=SOURCE):
        Path("mine.py").write_text(source)
        spec = importlib.util.spec_from_file_location("mine", Path("mine.py").resolve())
        monkeypatch.setitem(sys.modules, "mine", module := importlib.util.module_from_spec(spec))
        exec(compile(source, spec.origin, "exec"), vars(module))
        Path("mine.py").unlink()
        return module

    return loaded


def parts_of(mine):
    several = {"sensors": [mine.sensor], "forces": [mine.force]}
    return {"gimbal": mine.Gimbal, "navigator": mine.Navigator, **several}


@pytest.fixture
def runs(monkeypatch):
    """The realisations that have been simulated in this process."""
    done, cosimulate = [], simulations.cosimulate

    def counted(plan, realisations, *rest):
        done.extend(realisations)
        return cosimulate(plan, realisations, *rest)

    monkeypatch.setattr(simulations, "cosimulate", counted)
    return done


def test_a_varied_parameter_reaches_its_part(load):
    exact, force = scenario(NOISELESS, method=1.1, duration=6), load().force
    result = run_sweep(exact, {"parts.gain": [1, 3]}, forces=[force])
    north = result["position_error"].sel(axis="north").isel(time=-1).squeeze()
    np.testing.assert_allclose(north, -1e-6 * np.array([1, 3]) * 6**2 / 2, rtol=0.01)
    alone = simulate(exact, forces=[functools.partial(force, gain=3)])
    np.testing.assert_array_equal(result["position_error"][1], alone["position_error"])
    assert json.loads(result.attrs["parts"]) == {"forces": ["force"]}


@pytest.mark.slow
def test_local_workers_and_a_dask_cluster_give_the_same_numbers(load):
    from distributed import LocalCluster

    parts = parts_of(load())
    here = run_sweep(BASE, VARY, workers=1, **parts)
    assert here.lps.final_error().min() > 0.01  # the sensor's draw has reached the navigator
    xr.testing.assert_identical(run_sweep(BASE, VARY, workers=2, **parts), here)
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster:
        xr.testing.assert_identical(run_sweep(BASE, VARY, scheduler=cluster, **parts), here)
        changed = parts_of(load(SOURCE.replace("1e-6", "1e-3")))
        there = run_sweep(BASE, VARY, scheduler=cluster, **changed)
    xr.testing.assert_identical(there, run_sweep(BASE, VARY, workers=1, **changed))
    assert not there.equals(here)


def test_saved_work_serves_the_same_parts_and_no_others(load, runs, cli):
    sweep = functools.partial(run_sweep, BASE, workers=1, output="r.nc")
    first = sweep({"parts.gain": [1]}, **parts_of(load())).load()
    sweep({"parts.gain": [1, 2]}, **parts_of(load("\n\n# moved down" + SOURCE))).close()
    assert len(runs) == 5  # two at each point, and a saved one again

    changed = parts_of(load(SOURCE.replace("1e-6", "2e-6")))
    with pytest.raises(InputError, match="other settings, inputs, parts"):
        sweep({"parts.gain": [1, 2]}, **changed)
    with sweep({"parts.gain": [1]}, overwrite=True, **changed) as second:
        assert len(runs) == 7
        assert not second["position_error"].equals(first["position_error"])

    assert "own parts" in cli("sweep", "r.nc")[2]
    assert cli("report", "r.nc")[0] == 0
    assert "Only the program" in Path("r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("PUSH = 1e-6", "PUSH = 2e-6"),
        ("return PUSH", "return -PUSH"),
        ("def force(context, gain=1)", "def force(context, gain=2)"),
        ("1e-7 * gain", "1e-7 / gain"),
        ("rng.normal()", "rng.uniform()"),
        ("solution.position + self", "solution.position - self"),
    ],
)
def test_any_edit_changes_the_digest(load, old, new):
    before, again, after = (
        Fingerprint(parts_of(load(text))).digest
        for text in (SOURCE, SOURCE, SOURCE.replace(old, new))
    )
    assert before == again != after


def test_so_does_a_change_of_data_or_of_a_named_file():
    table, path = np.zeros(3), Path("gains.txt")

    def part(context):
        return table, path

    digests = []
    for value, text in ((0, "1"), (1, "1"), (1, "2"), (0, "1")):
        table[1] = value
        path.write_text(text)
        digests.append(Fingerprint(part).digest)
    assert len(set(digests)) == 3
    assert digests[0] == digests[-1]


def test_the_digest_is_the_same_in_another_process():
    code = f"{SOURCE}\nNAMES = {{'a', 'b', 'c'}}\nfrom {Fingerprint.__module__} import Fingerprint"
    code += "\nprint(Fingerprint(force, sensor, Gimbal, Navigator, NAMES).digest)"
    first, second = (subprocess.check_output([sys.executable, "-c", code]) for _ in range(2))
    assert first == second


def test_what_cannot_be_sent_is_said():
    lock = threading.Lock()

    def force(context):
        with lock:
            return lambda flying: np.zeros(3)

    with pytest.raises(InputError, match="workers=1"):
        run_sweep(BASE, forces=[force], workers=2)


#: Ways to hide the size of a force, 1e-6, from a digest of code.
HIDDEN = {
    "a wrapped partial": """
import functools
def pushing(size, context):
    return lambda flying: [size, 0, 0]
force = functools.update_wrapper(functools.partial(pushing, 1e-6), pushing)
""",
    "a class decorator": """
import functools
class scaled:
    def __init__(self, make):
        functools.update_wrapper(self, make)
    def __call__(self, context):
        return lambda flying: [1e-6 * self.__wrapped__(context), 0, 0]
@scaled
def force(context):
    return 1
""",
    "globals()": """
SIZE = 1e-6
def force(context):
    return lambda flying: [globals()["SIZE"], 0, 0]
""",
    "the environment": """
import os
os.environ["LPSSIM_TEST_SIZE"] = "1e-6"
def force(context):
    return lambda flying: [float(os.environ["LPSSIM_TEST_SIZE"]), 0, 0]
""",
}


def north(result):
    return result["position_error"].sel(axis="north").isel(time=-1).values.ravel()


@pytest.mark.parametrize("source", HIDDEN.values(), ids=HIDDEN)
def test_an_edit_that_no_digest_may_see_never_returns_the_old_numbers(load, source, monkeypatch):
    monkeypatch.setenv("LPSSIM_TEST_SIZE", "")
    exact = scenario(NOISELESS, method=1.1, duration=6, realisations=2)
    sweep = functools.partial(run_sweep, workers=1, output="r.nc")
    sweep(exact, forces=[load(source).force]).close()
    edited = load(source.replace("1e-6", "3e-6")).force
    for larger in (exact, exact.replace(trajectories=2)):
        with pytest.raises(InputError, match="other settings, inputs, parts"):
            sweep(larger, forces=[edited])
    with sweep(exact, forces=[edited], overwrite=True) as result:
        np.testing.assert_allclose(north(result), -3e-6 * 6**2 / 2, rtol=0.01)


@pytest.mark.parametrize("is_edited", [False, True])
def test_nor_does_it_finish_the_old_parts_work(load, runs, monkeypatch, is_edited):
    exact, source = scenario(NOISELESS, method=1.1, duration=6, realisations=3), HIDDEN["globals()"]
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("outputs.files.store.save_pieces", lambda *_: 1 / 0)
        run_sweep(exact, forces=[load(source).force], workers=1, output="r.nc")
    size = 3e-6 if is_edited else 1e-6
    force = load(source.replace("1e-6", str(size))).force
    with pytest.warns(InputWarning, match="they stay there") if is_edited else nullcontext():
        result = run_sweep(exact, forces=[force], workers=1, output="r.nc")
    np.testing.assert_allclose(north(result), -size * 6**2 / 2, rtol=0.01)
    assert (len(runs), Path("r.nc.unfinished").exists()) == (7 if is_edited else 4, is_edited)


@pytest.mark.slow
@pytest.mark.parametrize(
    "place",
    ["import space.sizes\ndef force(context):", "def force(context):\n    import space.sizes"],
)
def test_an_edited_namespace_package_reaches_the_workers_too(load, monkeypatch, place):
    exact = scenario(NOISELESS, method=1.1, duration=6, realisations=2)
    Path("space").mkdir()
    monkeypatch.syspath_prepend(Path.cwd())
    for size in (1e-6, 3.0e-5):
        Path("space/sizes.py").write_text(f"SIZE = {size:f}{' ' * (size > 1e-6)}")
        for name in ("space", "space.sizes"):
            monkeypatch.delitem(sys.modules, name, raising=False)
        force = load(place + "\n    return lambda flying: [space.sizes.SIZE, 0, 0]").force
        with run_sweep(exact, forces=[force], workers=2, output="r.nc", overwrite=True) as result:
            np.testing.assert_allclose(north(result), -size * 6**2 / 2, rtol=0.01)


def test_bad_parts_are_refused(load):
    mine = load()
    for arguments, cause in [
        ({"vary": {"parts.loss": [1]}, "forces": [mine.force]}, "no part has an argument loss"),
        ({"vary": {"parts.gain": [1]}}, "no part has"),
        ({"vary": {"parts.gain": [print]}, "forces": [mine.force]}, "cannot label"),
        ({"forces": mine.force}, "give a list"),
        ({"gimbal": mine.Gimbal(None)}, "made already"),
        ({"scheduler": 8786}, "a cluster or a client"),
    ]:
        with pytest.raises(InputError, match=cause):
            run_sweep(BASE, **arguments)

"""A kernel is compiled again if its cache is damaged or stale, and only then."""

import collections
import subprocess
import sys
import types

import pytest

from lpssim.core import jit


def double(x):
    return 2 * x


def cut_short(data):
    return data[: len(data) // 2]


def emptied(data):
    return b""


def garbled(data):
    middle = len(data) // 2
    return (
        data[:middle]
        + bytes(byte ^ 0xFF for byte in data[middle : middle + 8])
        + data[middle + 8 :]
    )


def is_compiled_anew(argument=21):
    """Call the kernel as a new process would, with only the files to go by."""
    kernel = jit.kernel(double)
    assert kernel(argument) == 2 * argument
    return not kernel.stats.cache_hits


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_CACHE", tmp_path)


@pytest.mark.parametrize("damage", [cut_short, emptied, garbled])
def test_a_damaged_cache_file_is_rebuilt(tmp_path, damage):
    assert is_compiled_anew()
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(damage(path.read_bytes()))
    assert is_compiled_anew()
    assert not is_compiled_anew()


def test_the_code_of_another_signature_is_not_taken(tmp_path):
    assert is_compiled_anew(21)
    assert is_compiled_anew(0.25)
    one, other = tmp_path.rglob("*.nbc")
    swapped = other.read_bytes(), one.read_bytes()
    for path, data in zip((one, other), swapped, strict=True):
        path.write_bytes(data)
    assert is_compiled_anew(0.25)


CALLED = """
import numpy as np
from typing import NamedTuple
from lpssim.core.jit import helper

FACTOR, TABLE = 2.0, np.array([1.0, 2.0])

class Pair(NamedTuple):
    a: float
    b: float

@helper
def scaled(x):
    "A docstring."
    return FACTOR * x + TABLE[1] + Pair(1.0, 0.0).a

@helper
def unused(x):
    return x + 1
"""
CALLER = """
import called
from lpssim.core.jit import kernel

@kernel
def outer(x):
    return called.scaled(x)
"""


def in_a_new_module(folder, called, caller=CALLER):
    """Return what the kernel gives for 10, and whether it came from the cache."""
    for name, text in {"called": called, "caller": caller}.items():
        (path := folder / f"{name}.py").write_text(text)
        sys.modules[name] = module = types.ModuleType(name)
        exec(compile(text, path, "exec"), vars(module))
    try:
        return module.outer(10.0), bool(module.outer.stats.cache_hits)
    finally:
        del sys.modules["called"], sys.modules["caller"]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("FACTOR * x", "FACTOR / x", (3.2, False)),
        ("= 2.0,", "= 3.0,", (33.0, False)),
        ("[1.0, 2.0]", "[1.0, 5.0]", (26.0, False)),
        ("a: float\n    b: float", "b: float\n    a: float", (22.0, False)),
        ("A docstring.", "Another.", (23.0, True)),
        ("x + 1", "x + 2", (23.0, True)),
    ],
)
def test_a_kernel_is_compiled_anew_only_if_what_it_calls_has_changed(tmp_path, old, new, expected):
    assert in_a_new_module(tmp_path, CALLED) == (23.0, False)
    assert in_a_new_module(tmp_path, CALLED.replace(old, new), "# Moved.\n" + CALLER) == expected


def test_the_fields_of_an_argument_count_too():
    def first(pair):
        return pair.a

    for fields, expected in (("a b", 1.0), ("b a", 2.0)):
        assert jit.kernel(first)(collections.namedtuple("Pair", fields)(1.0, 2.0)) == expected


@pytest.mark.slow
def test_every_kernel_has_the_same_digest_in_another_process():
    """It would not if it described an object by its address, and so would never be found."""
    code = (
        "import sys, experiments.designing, lpssim.physics, lpssim.core.jit as jit\n"
        "for name in sorted(n for n in sys.modules if n.startswith(('lpssim', 'processes'))):\n"
        "    for each in vars(sys.modules[name]).values():\n"
        "        if hasattr(each, 'py_func'): print(jit.code_digest(each.py_func))"
    )
    first, second = (subprocess.check_output([sys.executable, "-c", code]) for _ in range(2))
    assert first == second and len(set(first.split())) > 70

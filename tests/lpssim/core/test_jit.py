"""A damaged compile cache is compiled again."""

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


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
@pytest.mark.parametrize("damage", [cut_short, emptied, garbled])
def test_a_damaged_cache_file_is_rebuilt(tmp_path, suffix, damage):
    assert is_compiled_anew()
    (path,) = tmp_path.rglob(f"*{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert is_compiled_anew()
    assert not is_compiled_anew()


def test_the_code_of_another_signature_is_not_taken(tmp_path):
    assert is_compiled_anew(21)
    assert is_compiled_anew(0.25)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert is_compiled_anew(0.25)


def test_a_change_to_any_compiled_module_changes_the_cache(tmp_path):
    (tmp_path / "caller.py").write_text("f()")
    (tmp_path / "called.py").write_text("x = 1")
    before = jit.source_digest(tmp_path)
    (tmp_path / "called.py").write_text("x = 2")
    assert jit.source_digest(tmp_path) != before

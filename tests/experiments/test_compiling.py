"""A run says that it compiles, and only if it does."""

import queue

import numba

from experiments.engine import compiling


def test_compiling_is_told_of_once_and_leaves_no_file(monkeypatch):
    monkeypatch.setattr(compiling, "_PERIOD", 0.01)
    told, compiled_before = queue.Queue(), numba.njit(lambda: 1)
    compiled_before()
    with compiling.watching(told.put) as flag, compiling.flagging(flag):
        compiled_before()
        assert not flag.exists()
        numba.njit(lambda: 2)()
        assert told.get(timeout=60) == compiling.NOTICE
    assert told.empty() and not flag.exists()

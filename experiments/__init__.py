"""Simulations, sweeps and the studies built on them."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.budgets.dataset import error_budget
    from experiments.designing.designer import design
    from experiments.readings import record_readings, replay
    from experiments.requirements.specifier import require
    from experiments.sweeps.running import run_sweep, simulate
    from experiments.tracing import trace_events

__all__ = [
    "design",
    "error_budget",
    "record_readings",
    "replay",
    "require",
    "run_sweep",
    "simulate",
    "trace_events",
]
_HOMES = {
    "design": "designing",
    "error_budget": "budgets.dataset",
    "record_readings": "readings",
    "replay": "readings",
    "require": "requirements.specifier",
    "run_sweep": "sweeps.running",
    "simulate": "sweeps.running",
    "trace_events": "tracing",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that --help and the refusal of bad input need not wait for numba.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

"""Simulations, sweeps and the studies built on them."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.budgets.dataset import error_budget as error_budget
    from experiments.designing.designer import design as design
    from experiments.readings import record_readings as record_readings
    from experiments.readings import replay as replay
    from experiments.requirements.specifier import require as require
    from experiments.sweeps.running import run_sweep as run_sweep
    from experiments.sweeps.running import simulate as simulate
    from experiments.tracing import trace_events as trace_events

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
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that --help and the refusal of bad input need not wait for numba.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

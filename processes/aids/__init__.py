"""The aiding sensors' true readings. The sensor `name` of a scenario has the module `name` here.

That has one of two functions. `sensor(probe)` is a process of its own, which sends its messages
straight to the navigator. `rider(context)` returns a `sensors.Rider`, which the chamber's trigger
fires.
"""

import importlib
from collections.abc import Callable
from types import ModuleType

from processes.context import Context
from processes.events import Process
from processes.probe import Probe
from processes.sensors import Rider


def _modules(context: Context) -> list[ModuleType]:
    return [importlib.import_module(f"{__name__}.{name}") for name in context.plan.instrument.aids]


def own_processes(context: Context) -> list[Callable[[Probe], Process]]:
    """Return the aids that are on and have a process of their own."""
    return [module.sensor for module in _modules(context) if not hasattr(module, "rider")]


def riders(context: Context) -> list[Rider]:
    """Return the aids that are on and ride on the chamber's trigger."""
    return [module.rider(context) for module in _modules(context) if hasattr(module, "rider")]

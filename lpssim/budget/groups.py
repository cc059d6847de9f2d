"""The groups in which a budget adds up its sources."""

from collections.abc import Mapping
from typing import TypeVar

_Value = TypeVar("_Value")
#: The sources that no key names.
METHOD, PRODUCTS = "method", "products of sources"
GAPS = "gaps"
#: Each group's tables of keys. Those of the aiding sensors are in none, and make the group "aids".
_TABLES = {
    "timing": ("timing", "clock", "launcher_clock"),
    "ranging": ("ranging", "velocimeters"),
    "gimbal": ("gimbal",),
    "environment": ("vibration", "chamber", "particles", "stray", "gravity"),
    "launcher": ("launch",),
    "initial state": ("initial",),
    "navigator": (METHOD, PRODUCTS),
}


def group_of(source: str) -> str:
    """Return a source's group. A product of two goes with the first.

    >>> group_of("clock.drift"), group_of("gimbal.sd × timing.launch_jitter"), group_of("imu.rate")
    ('timing', 'gimbal', 'aids')
    """
    table = source.partition(" × ")[0].partition(".")[0]
    return next((group for group, tables in _TABLES.items() if table in tables), "aids")


def by_group(of_sources: Mapping[str, _Value]) -> dict[str, list[_Value]]:
    """Return the sources' values, gathered by their groups."""
    gathered: dict[str, list[_Value]] = {}
    for source, value in of_sources.items():
        gathered.setdefault(group_of(source), []).append(value)
    return gathered

"""A track as a reader found it, and telling several vehicles from one whose name changes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lpssim.arrays import Array
from lpssim.earth.geodesy import MEAN_RADIUS, ned_axes
from lpssim.errors import InputError
from lpssim.readers.dates import Calendar
from lpssim.scenario.flight_keys import PlatformKeys

#: How many names of vehicles a message lists.
NAMES_SHOWN = 8
#: A name may change in a pause of this many seconds, or as long as any under one name.
_LONGEST_PAUSE = 600
#: In it the vehicle may go this many times as fast as it does at other times, speed up by this
#: much (m/s²), and be off by this much noise (m).
_FASTER, _ACCELERATION, _NOISE = 3.0, 1.0, 100.0
#: Names that change more often than this, and in over this part of the steps, take turns.
_FEW_CHANGES, _MOST_CHANGES = 4, 0.1


@dataclass
class Fixes:
    """Every record of a file, in file order, with NaN for what a record lacks.

    Times are seconds, since 1970 if `dated`. Angles are degrees, as in all these formats.
    """

    format: str
    time: Array
    latitude: Array
    longitude: Array
    height: Array
    dated: bool
    understood: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    height_advice: str = ""  # for the warning that it has no heights


def calendar_of(settings: PlatformKeys) -> Calendar:
    return Calendar("platform", settings.date_order, settings.time_zone)


def distinct(names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, names)))


def list_names(names: Sequence[str]) -> str:
    found = distinct(names)
    shown = [repr(name[:40]) for name in found[:NAMES_SHOWN]]
    return ", ".join(shown + ["..."] * (len(found) > NAMES_SHOWN))


def choose_vehicle(names: Sequence[str], wanted: str, what: str) -> str:
    """Return the one of the `names` that a scenario asks for."""
    for name in distinct(names):
        if name.lower() == wanted.strip().lower():
            return name
    raise InputError(
        f"{wanted!r} is not among its {what} ({list_names(names)}); correct platform.vehicle"
    )


def _is_one_path(names: Array, time: Array, latitude: Array, longitude: Array) -> bool:
    order = np.flatnonzero((names != "") & np.isfinite(time + latitude + longitude))
    order = order[np.argsort(time[order], kind="stable")]
    changes = names[order][1:] != names[order][:-1]
    if changes.all() or changes.sum() > max(_FEW_CHANGES, _MOST_CHANGES * len(changes)):
        return not changes.any()
    down = ned_axes(np.radians(latitude[order]), np.radians(longitude[order]))[:, 2]
    steps, chords = (
        np.diff(time[order]),
        MEAN_RADIUS * np.linalg.norm(np.diff(down, axis=0), axis=1),
    )
    own = ~changes & (steps > 0)
    fast = np.percentile(chords[own] / steps[own], 95) if own.any() else 0.0
    reach = _FASTER * fast * np.maximum(steps, 1) + _ACCELERATION * steps**2 / 2 + _NOISE
    is_joined = (chords <= reach) & (steps <= steps[own].max(initial=_LONGEST_PAUSE))
    return bool(is_joined[changes].all())


def check_one_vehicle(
    names: Sequence[str], time: Array, latitude: Array, longitude: Array, what: str
) -> list[str]:
    """Refuse fixes whose names are not of one continuous path. Return any remark on them."""
    if (count := len(distinct(names))) < 2:
        return []
    if not _is_one_path(np.array(names, object), time, latitude, longitude):
        raise InputError(
            f"it holds {count} {what} ({list_names(names)}); set platform.vehicle to one"
        )
    return [f"{list_names(names)} follow each other on one path"]

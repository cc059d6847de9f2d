"""Dropping the fixes that cannot be right, and counting them."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from lpssim import units
from lpssim.arrays import Array
from lpssim.earth.geodesy import from_normal, ned_axes
from lpssim.errors import InputError
from lpssim.readers.dates import read_dates
from lpssim.scenario.flight_keys import PlatformKeys
from lpssim.scenario.settings import MOST_DURATION
from lpssim.trajectories.recorded.fixes import Fixes, calendar_of

#: What a sound track stays within: an acceleration (m/s²), a fix's noise (m), a stamp's error (s),
#: as from rounding to whole seconds, and a speed (m/s), which is above that of an orbit.
_HARDEST_TURN, _POSITION_NOISE, _STAMP_NOISE, _FASTEST = 15.0, 30.0, 1.0, 10_000.0
#: The fixes that a running median takes, so that a run of up to ten wrong ones cannot move it.
_NEIGHBOURS = 21
#: A step counts for no more than this (s) in how far a fix may stray: a gap must not excuse all.
_LONGEST_STEP = 30.0
#: A step is a gap if it is this many times the usual one, or than a second if that is longer.
_GAP_RATIO = 10
#: A fix at 0°, 0° is taken as real if another lies within this many degrees of it.
_NEAR_ZERO = 2
#: After a repeated position, jumps (m) under these may be noise: for the test of a sudden stop, and
#: for that of a speed which is kept to within this part.
_SUDDEN_JUMP, _STEADY_JUMP, _SAME_SPEED = 10, 5, 0.25
#: An end point is to blame for a kink beside it if the next is this many times smaller.
_END_KINK_RATIO = 4
#: With fewer fixes, an outlier cannot be told from the rest. Each pass drops one fix of a kink.
_FEWEST_FOR_OUTLIERS, _MOST_PASSES = 5, 50
#: A height (m) beyond this is a logger's mark for "none".
_HIGHEST = 1e7
#: Two fixes of one instant that are this far apart (m) are of two vehicles. If such fixes and
#: outliers are over this part of all, the file mixes vehicles.
_TWO_PLACES, _MOST_CONFLICTS = 1000, 0.3
#: A warning comes if over this part of the records is dropped, or if a long step back is one of at
#: most so many: more are a file in no order.
_MOST_LOSSES, _FEW_STEPS_BACK = 0.1, 3


@dataclass(frozen=True)
class Track:
    """The kept fixes. Times are seconds after `start`, which counts from 1970 if it is known."""

    source: Fixes
    start: float | None
    time: Array
    up: Array  # the ellipsoid's unit normal
    height: Array
    dropped: dict[str, int]

    @property
    def position(self) -> Array:
        return from_normal(self.up, self.height)

    @property
    def latitude_deg(self) -> Array:
        return np.degrees(np.arctan2(self.up[:, 2], np.hypot(self.up[:, 0], self.up[:, 1])))

    @property
    def longitude_deg(self) -> Array:
        return np.degrees(np.arctan2(self.up[:, 1], self.up[:, 0]))

    @property
    def dropped_text(self) -> str:
        return _listed(self.dropped)

    @property
    def median_step(self) -> float:
        return float(np.median(np.diff(self.time)))

    @property
    def ground_steps(self) -> Array:
        """The distances between the fixes along the ellipsoid, m."""
        chords = _steps(from_normal(self.up, 0 * self.height))
        half_angles = np.arcsin(np.minimum(_steps(self.up) / 2, 1))
        return chords / np.sinc(half_angles / np.pi)

    @property
    def length(self) -> float:
        """The horizontal path, m."""
        return float(self.ground_steps.sum())

    @property
    def is_gap(self) -> Array:
        """Flags for the steps over ten times the usual one, and over 10 s."""
        return np.diff(self.time) > _GAP_RATIO * max(self.median_step, 1.0)

    @property
    def gaps(self) -> Array:
        """Rows of the start and the length of each gap."""
        return np.column_stack([self.time[:-1], np.diff(self.time)])[self.is_gap]


def _listed(dropped: dict[str, int]) -> str:
    return ", ".join(f"{why}: {count}" for why, count in dropped.items()) or "none"


def _steps(points: Array) -> Array:
    return np.linalg.norm(np.diff(points, axis=0), axis=1)


def _void(fixes: Fixes) -> Array:
    lat, lon = fixes.latitude, fixes.longitude
    void = ~(np.isfinite(fixes.time) & (np.abs(lat) <= 90) & (np.abs(lon) <= 360))
    # Receivers write 0,0 when they have no fix. It is a place only on a track that passes by.
    zero = (lat == 0) & (lon == 0)
    return void if np.any(~void & ~zero & (np.hypot(lat, lon) < _NEAR_ZERO)) else void | zero


def _stale(time: Array, place: Array) -> Array:
    """Flag repeats of a position that no stop explains: it is too sudden, or costs no time."""
    moved = np.flatnonzero(np.append(True, _steps(place) > 0))
    if len(moved) < 2:
        return np.zeros(len(time), bool)
    jump, last_step = _steps(place[moved]), np.diff(time)[moved[1:] - 1]
    mean_speed = jump / np.diff(time[moved])
    before = np.append(mean_speed[1:2] if len(jump) > 1 else 0.0, mean_speed[:-1])
    braking = before / np.diff(time)[moved[:-1]]
    acceleration = np.maximum(2 * jump / last_step**2, braking / 2)
    too_sudden = (jump > _SUDDEN_JUMP) & (acceleration > _HARDEST_TURN)
    kept_going = (jump > _STEADY_JUMP) & (np.abs(mean_speed - before) < _SAME_SPEED * before)
    repeats = np.repeat(np.append(too_sudden | kept_going, False), np.diff(moved, append=len(time)))
    repeats[moved] = False
    return repeats


def _speeds(time: Array, position: Array) -> Array:
    """Return the usual speed around each fix."""
    speeds = median_filter(_steps(position) / np.diff(time), _NEIGHBOURS, mode="mirror")
    return np.append(speeds, speeds[-1])


def _far_off(time: Array, position: Array) -> Array:
    """Flag fixes, or short runs of them, further from their neighbours than could be travelled."""
    window = min(_NEIGHBOURS, len(time) - 1 + len(time) % 2)
    half = window // 2
    centre = np.clip(np.arange(len(time)), half, len(time) - 1 - half)
    middle = np.column_stack([median_filter(x, window) for x in position.T])[centre]
    span = time[centre + half] - time[centre - half]
    step = np.minimum(np.gradient(time), _LONGEST_STEP)
    reach = 2 * _speeds(time, position) * span + _HARDEST_TURN * step**2 + 3 * _POSITION_NOISE
    return np.linalg.norm(position - middle, axis=1) > reach


def _kinks(time: Array, position: Array) -> Array:
    """Flag the worst fix of each kink that is too sharp for a vehicle."""
    before, after = np.diff(time)[:-1], np.diff(time)[1:]
    between = position[:-2] + (before / (before + after))[:, None] * (position[2:] - position[:-2])
    off = np.linalg.norm(position[1:-1] - between, axis=1)
    allowed = _HARDEST_TURN * before * after / 2 + _POSITION_NOISE
    excess = np.pad(off / (allowed + _STAMP_NOISE * _speeds(time, position)[1:-1]), 1)
    # A wrong end point shows as a kink beside it, with none at the next fix.
    for end, beside, further in ((0, 1, 2), (-1, -2, -3)):
        if excess[further] < excess[beside] / _END_KINK_RATIO:
            excess[end], excess[beside] = excess[beside], 0.0
    padded = np.pad(excess, 1)
    return (excess > 1) & (excess >= padded[:-2]) & (excess > padded[2:])


def _instant(text: str, name: str, start: float | None, settings: PlatformKeys) -> float:
    """Return an end of the window in seconds after the first fix."""
    try:
        return units.parse(text, "s")
    except ValueError:
        instant = read_dates([text], calendar_of(settings)).seconds[0]
    if start is None or np.isnan(instant):
        dated = ", or a date like 2024-09-17T08:00:00Z" if start is not None else ""
        raise InputError(f"platform.{name} is {text!r}; give a time like '10 min'{dated}")
    return float(instant - start)


def _note_order(fixes: Fixes, time: Array) -> None:
    """Say so if the fixes are out of order. One long step back may be a clock that starts anew."""
    steps = np.diff(time)
    if not (back := int(np.sum(steps < 0))):
        return
    fixes.understood.append(f"sorted by time, which runs back in {back} steps")
    if back <= _FEW_STEPS_BACK < len(steps) and -steps.min() > np.ptp(time) / 2:
        fixes.warnings.append(
            f"its time runs back by {-steps.min():g} s after {np.argmin(steps) + 1} fixes, and "
            "they are flown in order of time; if the clock started anew, cut the file there"
        )


def _note_losses(fixes: Fixes, dropped: dict[str, int]) -> None:
    """Warn if so many fixes are dropped that the file may have been misread."""
    lost = {why: count for why, count in dropped.items() if why != "stale position"}
    if sum(lost.values()) > _MOST_LOSSES * len(fixes.time):
        fixes.warnings.append(
            f"many of its {len(fixes.time)} records are dropped ({_listed(lost)})"
        )


def clean(fixes: Fixes, settings: PlatformKeys) -> Track:
    """Return the fixes that are sound and in the window, in order of time."""
    kept = np.arange(len(fixes.time))
    dropped: dict[str, int] = {}

    def drop(reason: str, flags: Array) -> None:
        nonlocal kept
        kept = kept[~flags]
        if flags.any():
            dropped[reason] = dropped.get(reason, 0) + int(flags.sum())
        if len(kept) < 2:
            counts = _listed(dropped)
            raise InputError(f"under two fixes are left (dropped {counts}); give more of the track")

    drop("void", _void(fixes))
    _note_order(fixes, fixes.time[kept])
    kept = kept[np.argsort(fixes.time[kept], kind="stable")]
    first = fixes.time[kept[0]]
    time = np.round(fixes.time - first, 6)
    with np.errstate(invalid="ignore"):
        up = -ned_axes(np.radians(fixes.latitude), np.radians(fixes.longitude))[:, 2]
    known = kept[np.abs(fixes.height[kept]) < _HIGHEST]
    height = np.interp(time, time[known], fixes.height[known]) if len(known) else np.zeros(len(up))
    height[known] = fixes.height[known]
    if not len(known):
        fixes.understood.append("no height, so 0 m")
        fixes.warnings.append(f"it has no heights, so it is flown at 0 m{fixes.height_advice}")
    elif len(known) < len(kept):
        fixes.understood.append(f"{len(kept) - len(known)} missing heights, interpolated")
    position, ground = from_normal(up, height), from_normal(up, np.zeros(len(up)))

    usable, repeated = len(kept), np.append(False, np.diff(time[kept]) == 0)
    conflicts = np.sum(repeated[1:] & (_steps(ground[kept]) > _TWO_PLACES))
    drop("repeated time", repeated)
    drop("stale position", _stale(time[kept], ground[kept]))
    if len(kept) >= _FEWEST_FOR_OUTLIERS:
        drop("outlier", _far_off(time[kept], position[kept]))
    for _ in range(_MOST_PASSES):
        if len(kept) < _FEWEST_FOR_OUTLIERS:
            break
        if not (flags := _kinks(time[kept], position[kept])).any():
            break
        drop("outlier", flags)
    if conflicts + dropped.get("outlier", 0) > _MOST_CONFLICTS * usable:
        raise InputError(
            "its fixes jump about as if from several vehicles; "
            "set platform.columns.vehicle and platform.vehicle"
        )
    if np.median(_steps(position[kept]) / np.diff(time[kept])) > _FASTEST:
        raise InputError("it moves faster than 10 km/s; check platform.time_unit and the columns")

    _note_losses(fixes, dropped)
    start = float(first) if fixes.dated else None
    if settings.start:
        drop("outside the window", time[kept] < _instant(settings.start, "start", start, settings))
    if settings.end:
        drop("outside the window", time[kept] > _instant(settings.end, "end", start, settings))
    offset = time[kept[0]]
    if (days := (time[kept[-1]] - offset) / 86400) > MOST_DURATION / 86400:
        raise InputError(
            f"it spans {days:.0f} days, over 30; set platform.start and platform.end, or "
            "platform.time_unit if its times are misread"
        )
    start = None if start is None else start + offset
    return Track(fixes, start, np.round(time[kept] - offset, 6), up[kept], height[kept], dropped)

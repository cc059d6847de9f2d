"""A measured clock: a record of its phase, of its frequency, or of the instants of its ticks."""

import functools
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpssim import units
from lpssim.arrays import Array
from lpssim.errors import InputError, under_key
from lpssim.readers.summary import Summary, gaps_of
from lpssim.readers.table_files import read_table
from lpssim.readers.text import file_version
from lpssim.readers.time_columns import TimeRules, find_ticks, holds_dates, is_even
from lpssim.readers.timing_logs import CHANNEL_TAG, Request, Series, choose_series, size_of_offset
from lpssim.readers.titles import Role, size_in
from lpssim.scenario.timing_keys import ClockKeys
from lpssim.timing.instants import RowTimes, lists_periods, read_instants, read_row_times

#: No real clock is further off than this, and the check of the events' order relies on it.
MOST_RATE_ERROR = 0.02
#: The poorest crystals are off by less than this.
CRYSTAL = 2e-4
#: The most values, once the gaps are filled.
_MOST_VALUES = 20_000_000
#: Uneven rows have a gap where a step is over this many usual ones.
_GAP_RATIO = 3.0
_STEP_IN_BANNER = re.compile(
    r"(?i)\W*(?:(?:data|sampl\w+) )?(?:interval|period|tau0?|step|gate(?: time)?)\s*[:=]?\s*"
    r"(\d[\d.]*(?:e[-+]?\d+)? ?[a-zµ]*)\W*"
)
#: The words in a title that tell what a column holds.
_WORDS = {
    "frequency": r"freq\w*|hz|khz|mhz|ppm|ppb|ppt",
    "phase": "phase|offset|tie|time (?:error|interval|difference|deviation)",
    "stamps": r"time ?stamps?|stamps?|instants?",
}
_ROLES = {
    "frequency": Role("", (_WORDS["frequency"],), unless="sd|err"),
    "phase": Role("", (_WORDS["phase"],), unless=f"sd|{_WORDS['frequency']}"),
    None: Role("", (_WORDS["phase"], _WORDS["frequency"]), unless="sd|err"),
}


class Spacing(NamedTuple):
    """Where a record's rows lie among even steps."""

    step: float
    places: Array  # in steps from the first row: whole numbers, unless the rows are uneven
    gaps: Array  # rows of a start and a length, s

    def filled(self, values: Array) -> Array:
        """Return the rows' values at every step."""
        return np.interp(np.arange(int(self.places[-1]) + 1), self.places, values)


def round_step(step: float) -> float | None:
    """Return a step or a rate of one or two digits, or a power of two, that is nearly this."""
    rounded = (float(f"{step:.2g}"), 1 / float(f"{1 / step:.2g}"), 2.0 ** round(np.log2(step)))
    return next((each for each in rounded if abs(each / step - 1) < CRYSTAL), None)


def checked(spacing: Spacing, series: Series, given: float | None, name: str) -> Spacing:
    """Return a spacing with the step that is `given`, if the record's times agree with that."""
    label = series.table.label
    if given and abs(spacing.step / given - 1) > MOST_RATE_ERROR:
        raise InputError(
            f"{name}.record_interval: the rows of {label} are {spacing.step:.6g} s apart; unset it"
        )
    if spacing.places[-1] > _MOST_VALUES:
        raise InputError(f"{label} spans over {_MOST_VALUES:,} steps; cut it at its long gaps")
    if len(spacing.gaps):
        series.warnings.append(
            f"{label} has gaps ({len(spacing.gaps)}, the longest "
            f"{units.show(spacing.gaps[:, 1].max(), 's')}), across which the clock has no noise"
        )
    return spacing._replace(step=given or spacing.step)


def _step_in_banner(series: Series) -> float | None:
    for match in filter(None, map(_STEP_IN_BANNER.fullmatch, series.table.banner)):
        try:
            return units.parse(match[1], "s") or None
        except ValueError:
            continue
    return None


def _stated_step(series: Series, rows: RowTimes | None, given: float | None, name: str) -> float:
    """Return the step of a record whose rows have no times in seconds."""
    in_banner, key = _step_in_banner(series), f"{name}.record_interval"
    if given and in_banner and abs(given / in_banner - 1) > MOST_RATE_ERROR:
        series.warnings.append(
            f"the banner of {series.table.label} speaks of steps of {in_banner:g} s, and {key} of "
            f"{given:g} s, which is used"
        )
    if not given:
        series.understood.append(f"the step is {'in the banner' if in_banner else 'the default'}")
    if rows and not (given or in_banner) and (usual := np.median(rows.steps)) != 1:
        series.warnings.append(
            f"column {series.time} has steps of {usual:g} in no known unit, and they are taken as "
            f"1 s; set {key}"
        )
    return given or in_banner or 1.0


def find_spacing(series: Series, given: float | None, name: str) -> Spacing:
    """Return the rows' places. `given` is the `record_interval` under `name`, if that is set."""
    table, stated = series.table, given or _step_in_banner(series)
    rows = read_row_times(series, stated)
    as_listed = np.arange(len(table)), np.empty((0, 2))
    if rows is None:
        return Spacing(_stated_step(series, rows, given, name), *as_listed)
    steps = rows.steps
    for back in np.flatnonzero(steps < 0)[:1]:
        raise InputError(f"time runs back at line {table.lines[back + 1]} of {table.label}; cut it")
    if not steps.all():
        if not (stated and steps.any()) or steps.max() > _GAP_RATIO * np.median(steps[steps > 0]):
            raise InputError(
                f"{name}.record_interval: rows of {table.label} share a time; set it and cut the "
                f"file at any gap, or set {name}.record_channel if they are of several clocks"
            )
        series.warnings.append(f"rows of {table.label} share a time, and are taken as even steps")
        return Spacing(stated, *as_listed)
    if is_even(steps) and (ticks := find_ticks(steps)).lateness.std() < ticks.period / 2:
        places, period, is_gap = ticks.numbers, ticks.period, ticks.missing > 0
    else:
        period = given if given and rows.are_seconds else float(np.median(steps))
        places, is_gap = np.append(0, np.cumsum(steps)) / period, steps > _GAP_RATIO * period
        series.warnings.append(
            f"the rows of {table.label} are unevenly spaced, and are interpolated, which lowers "
            "the noise over the shortest times"
        )
    if rows.are_seconds:
        step = round_step(period) or period
    else:
        step = _stated_step(series, rows, given, name)
    spacing = Spacing(step, places, gaps_of(steps * step / period, is_gap))
    return checked(spacing, series, given, name)


@dataclass(frozen=True)
class ClockRecord:
    """A clock's phase (s) at even steps."""

    phase: Array
    summary: Summary

    @property
    def step(self) -> float:
        assert self.summary.step is not None
        return self.summary.step

    def without_rate(self) -> tuple[float, Array]:
        """Return the slope of a fitted line, and the phase less that. Its ends are too noisy."""
        t, gained = np.arange(len(self.phase)) * self.step, self.phase - self.phase[0]
        rate = float(np.polynomial.Polynomial.fit(t, gained, 1).deriv()(0.0))
        return rate, gained - rate * t

    def allan_deviation(self) -> tuple[Array, Array]:
        """Return times τ (s) an octave apart, and the overlapping Allan deviation σ at each.

            σ² = ⟨(x(t + 2τ) − 2 x(t + τ) + x(t))²⟩ / 2τ²

        Filled gaps count like the rest, and so lower it.
        """
        x = self.phase
        lags = 2 ** np.arange(max(len(x) // 4, 1).bit_length())
        bends = [np.mean((x[2 * m :] - 2 * x[m:-m] + x[: -2 * m]) ** 2) for m in lags]
        return lags * self.step, np.sqrt(np.array(bends) / 2) / (lags * self.step)


def _from_stamps(
    series: Series, request: Request, given: float | None, name: str
) -> tuple[Array, Spacing, str]:
    """Return the phase x = k T − t of ticks k at the instants t: a fast clock ticks early."""
    rules = TimeRules(None, f"set {name}.record_unit")
    steps, unit = read_instants(series, request, rules)
    ticks = find_ticks(steps)
    if not (nominal := given or round_step(ticks.period)):
        raise InputError(
            f"{name}.record_interval: the instants in {series.table.label} are "
            f"{ticks.period:.9g} s apart; set it to what they should be"
        )
    spacing = Spacing(ticks.period, ticks.numbers, gaps_of(steps, ticks.missing > 0))
    spacing = checked(spacing, series, nominal, name)
    phase = np.append(0.0, np.cumsum(np.diff(ticks.numbers) * nominal - steps))
    return phase, spacing, unit


def _from_phase(series: Series, request: Request, spacing: Spacing, name: str) -> tuple[Array, str]:
    table = series.table
    values, typed = table.whole_column(series.column, size_of_offset)
    if not (size := series.unit(size_of_offset, "s", request, typed)):
        with under_key(f"{name}.record_unit"):
            table.check_brackets(series.column, size_of_offset)
    phase = values * (size or 1.0)
    # A counter between two pulses a second goes from 0 to 1 s as one passes the other.
    if np.ptp(phase) <= 1 and np.any(np.abs(np.diff(phase)) > 1 - CRYSTAL):
        unwrapped = np.unwrap(phase, period=1.0)
        if np.any(np.diff(phase) % 1) and np.abs(np.diff(unwrapped)).max() < CRYSTAL:
            phase = unwrapped
            series.understood.append("unwrapped at 1 s")
    rates = np.abs(np.diff(phase)) / np.maximum(np.diff(spacing.places) * spacing.step, 1e-15)
    for jump in np.flatnonzero(rates > MOST_RATE_ERROR)[:1]:
        raise InputError(
            f"its phase moves by {units.show(abs(phase[jump + 1] - phase[jump]), 's')} at line "
            f"{table.lines[jump + 1]} of {table.label}, more than any clock's can; set "
            f"{name}.record_unit, or {name}.record_holds to stamps if it lists instants, or cut it"
        )
    if not size and np.median(rates) > CRYSTAL:
        series.warnings.append(
            f"{table.label} gives no unit, and as seconds it is a poorer clock than any crystal; "
            f"set {name}.record_unit"
        )
    return phase, units.name_of(size, "s") if size else "s, as none is stated"


def _relative_frequency(
    series: Series, request: Request, nominal: float | None, name: str
) -> tuple[Array, str]:
    """Return y = (f − f₀) / f₀, from frequencies f, from f − f₀, or from y in ppm or the like."""
    table, column = series.table, series.column
    if request.unit:
        is_hertz = request.unit == "hz"
    else:
        is_hertz = bool(nominal or column.unit(size_in("Hz"))) and not column.unit(size_in(""))
    si_unit = "Hz" if is_hertz else ""
    values, typed = table.whole_column(column, size_in(si_unit))
    size = series.unit(size_in(si_unit), si_unit, request, typed)
    scaled = values * (size or 1.0)
    if is_hertz and nominal:
        # A nominal frequency may have been given in the record's own unit.
        for each in (scaled, values):
            if np.abs(relative := (each - nominal) / nominal).max() <= MOST_RATE_ERROR:
                return relative, units.name_of(size or 1.0, "Hz")
        if size and np.abs(scaled).max() <= MOST_RATE_ERROR * nominal:
            return scaled / nominal, f"{units.name_of(size, 'Hz')} off the nominal frequency"
    elif not is_hertz and np.abs(scaled).max() <= MOST_RATE_ERROR:
        if not size and np.median(np.abs(scaled)) > CRYSTAL:
            series.warnings.append(
                f"{table.label} gives no unit, and as plain ratios it is a poorer clock than any "
                f"crystal; set {name}.record_unit"
            )
        return scaled, units.name_of(size, "") if size else "a plain ratio"
    raise InputError(
        f"{name}.nominal_frequency: {table.label} does not hold small relative errors; set the "
        f"frequency in Hz that its values lie near, or {name}.record_unit to ppm or ppb"
    )


def _integrated(frequency_errors: Array, spacing: Spacing) -> Array:
    """Return the phase. A gap has the mean frequency: its two ends are too noisy to set it."""
    errors = spacing.filled(frequency_errors)
    if not np.any(spacing.places % 1):
        errors[np.setdiff1d(np.arange(len(errors)), spacing.places)] = frequency_errors.mean()
    return np.append(0.0, np.cumsum(errors)) * spacing.step


def _lists_instants(series: Series) -> bool:
    """Return whether the values are dates or periods, or rise as a counter's timestamps."""
    table, column = series.table, series.column
    if holds_dates(table, column) or (column.says("periods?") and lists_periods(series)):
        return True
    is_tagged = not column.title and table.mostly(table.beside(column), CHANNEL_TAG)
    is_titled = column.says(_WORDS["stamps"]) or is_tagged
    if not is_titled:
        return False
    values = table.numbers(column, size_of_offset)[0]
    return bool(np.median(np.diff(values)) > (MOST_RATE_ERROR if is_tagged else 0))


def _holds(series: Series, settings: ClockKeys, name: str) -> str:
    """Return what the values are: by the key, or else by the title, the unit or the banner."""
    table, column, given = series.table, series.column, settings.record_holds
    if given != "frequency" and _lists_instants(series):
        return "stamps"  # they are a phase too, with the nominal ticks left in
    by_title = next((holds for holds in ("frequency", "phase") if column.says(_WORDS[holds])), None)
    if given and by_title and given != by_title:
        series.warnings.append(f"column {column} is taken as {given}, as {name}.record_holds says")
    if settings.record_unit:
        by_title = by_title or ("phase" if settings.record_unit.endswith("s") else "frequency")
    banner = " ".join(table.banner).lower()
    in_banner = [holds for holds in ("phase", "frequency") if re.search(rf"\b{holds}\b", banner)]
    holds = given or by_title or (in_banner[0] if len(in_banner) == 1 else None)
    if holds is None:
        raise InputError(
            f"{name}.record_holds: {table.label} does not say what it holds; set phase, frequency "
            "or stamps"
        )
    return holds


@functools.lru_cache(maxsize=8)
def _read(settings: ClockKeys, given: float | None, name: str, version: object) -> ClockRecord:
    assert settings.record is not None
    how = settings.record_unit, settings.record_column, settings.record_channel
    request, wanted = Request(f"{name}.record_", *how), settings.record_holds
    table = read_table(settings.record)
    series = choose_series(table, request, _ROLES.get(wanted, _ROLES[None]), wanted == "stamps")
    holds = _holds(series, settings, name)
    if holds == "stamps":
        values, spacing, unit = _from_stamps(series, request, given, name)
    elif holds == "phase":
        spacing = find_spacing(series, given, name)
        values, unit = _from_phase(series, request, spacing, name)
    else:
        spacing = find_spacing(series, given, name)
        values, unit = _relative_frequency(series, request, settings.nominal_frequency, name)
    phase = _integrated(values, spacing) if holds == "frequency" else spacing.filled(values)
    summary = series.summary(
        holds=holds,
        step=spacing.step,
        gaps=spacing.gaps,
        unit=unit,
        si_unit="" if holds == "frequency" else "s",
        mean=[float(values.mean())],
        sd=[float(values.std())],
    )
    return ClockRecord(phase, summary)


def read_record(settings: ClockKeys, name: str) -> ClockRecord:
    """Read the record of the keys under `name`. A sweep's points share one reading."""
    given = settings.record_interval if "record_interval" in settings.model_fields_set else None
    with under_key(f"{name}.record"):
        return _read(settings, given, name, file_version(settings.record or ""))

"""A measured clock: a record of its phase, of its frequency, or of the instants of its ticks."""

import functools
import re
from dataclasses import dataclass

import numpy as np

from lpssim import units
from lpssim.arrays import Array
from lpssim.errors import InputError, under_key
from lpssim.readers.counted_times import TimeRules
from lpssim.readers.sampling import find_ticks
from lpssim.readers.summary import Summary, gaps_of
from lpssim.readers.table_files import read_table
from lpssim.readers.text import file_version
from lpssim.readers.time_columns import holds_dates
from lpssim.readers.timing_logs import CHANNEL_TAG, Request, Series, choose_series, size_of_offset
from lpssim.readers.titles import Role, size_in
from lpssim.scenario.timing_keys import ClockKeys
from lpssim.timing.instants import lists_periods, read_instants
from lpssim.timing.record_spacing import (
    CRYSTAL,
    MOST_RATE_ERROR,
    Spacing,
    checked,
    find_spacing,
    round_step,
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

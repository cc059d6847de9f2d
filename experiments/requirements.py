"""How large a fault may be: found with the budget, then put to the co-simulation."""

import dataclasses
import itertools
import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from experiments import provenance
from experiments.trials import Measured, Trial, largest_meeting
from lpssim import InputError, Scenario, units
from lpssim.budget import Budget, Error, not_covered, parts_left_out, spread
from lpssim.errors import warn
from lpssim.plan import Plan, prepare
from lpssim.plan.idle_keys import idle_keys
from lpssim.scenario import KEYS
from lpssim.scenario.keys import check_name
from lpssim.timing.clocks import NOISE_KEYS
from outputs.schema import cf_unit

TITLE = "LPS requirements"
SENSOR_COUNT, DROPOUT, ROUNDING = (
    "ranging.per_semiaxis",
    "timing.dropout",
    "timing.stamp_resolution",
)
#: These only make a solution stale, so the real-time error at its worst moment limits them.
LAGS = ("timing.latency", "timing.compute_time")
_CLOCK = ("frequency_offset", "drift", *NOISE_KEYS)
TIMING_FAULTS = (
    *(f"timing.{event}_{fault}" for event in ("sample", "launch") for fault in ("delay", "jitter")),
    "timing.channel_skew",
    "timing.channel_jitter",
    ROUNDING,
    *(f"clock.{name}" for name in _CLOCK),
    *(f"launcher_clock.{name}" for name in _CLOCK),
    *LAGS,
    DROPOUT,
)
FAULTS = (
    *TIMING_FAULTS,
    *(f"ranging.{name}" for name in ("sd", "bias", "scale_error")),
    *(f"initial.{name}_sd" for name in ("position", "velocity", "attitude")),
    "velocimeters.sd",
    "gimbal.sd",
    "launch.velocity_bias",
    "launch.velocity_scatter",
    SENSOR_COUNT,
)
_SIGNED = ("_delay", ".frequency_offset", ".drift")
MISSED = "missed"
MOST_SENSORS = 30
#: After this many confirmations have missed, there is no answer.
_MOST_CONFIRMATIONS = 3
#: A search starts at most this far below a refuted value, and from there goes down as it must.
_MOST_RETREAT = 0.9
_FIRST_DROPOUT = 0.01


@dataclass(frozen=True)
class Requirement:
    """The answer for one key, in SI. NaN stands for none."""

    key: str
    value: float
    predicted: float  # the budget's error at that value
    others: float  # the error without this fault
    largest_other: str
    remark: str = ""
    simulated: float = math.nan
    simulated_low: float = math.nan
    simulated_high: float = math.nan
    verdict: str = "not simulated"


def _rounded_down(value: float) -> float:
    digit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.floor(value / digit) * digit:.3g}")


def _largest(meets: Callable[[float], bool], low: float, high: float, ratio: float) -> float:
    """Bisect on a log scale for the largest value that meets a target, rounded down; or 0."""
    start = low
    while high / low > ratio:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if meets(middle) else (low, middle)
    return 0.0 if low == start else _rounded_down(low)


def _changed(before: dict[str, Error], after: dict[str, Error]) -> set[str]:
    """Return the sources that are not the same in two budgets."""

    def same(a: Error, b: Error) -> bool:
        return np.array_equal(a.mean, b.mean) and np.array_equal(a.covariance, b.covariance)

    common = before.keys() & after.keys()
    return (before.keys() | after.keys()) - {n for n in common if same(before[n], after[n])}


class Designer:
    """Answers for one scenario and target. `percentile` is None for an rms target."""

    def __init__(
        self,
        scenario: Scenario,
        target: float | str,
        percentile: float | None,
        confirm: int,
        workers: int | None = None,
        scheduler: Any = None,
    ) -> None:
        try:
            self.target = units.parse(target, "m")
        except ValueError as error:
            raise InputError(f"--target: {error}") from None
        if self.target <= 0:
            raise InputError("--target: it must be positive; give a length like '10 m'")
        if percentile is not None and not 1 <= percentile <= 99.9:
            raise InputError(f"--percentile: {percentile:g} does not fit; give 1 to 99.9, like 95")
        if confirm < 0 or confirm == 1:
            raise InputError("--confirm: an interval needs two realisations or more; or give 0")
        self.scenario, self.plan = scenario, prepare(scenario)
        for key in parts_left_out(self.plan):
            raise InputError(
                f"{key}: the budget that require needs does not cover it; sweep the fault instead"
            )
        self.percentile, self._confirm, self._pool = percentile, confirm, (workers, scheduler)
        self._final = Budget(self.plan, 1)
        self._left_out = not_covered(self.plan, self.target)  # and then at each answer

    def keys(self, key: str | None) -> list[str]:
        """Return the one key, checked, or else the timing faults that the scenario can have."""
        if key is None:
            return [name for name in TIMING_FAULTS if not self._idle(name)]
        check_name(key := key.strip().lower(), KEYS)
        if key not in FAULTS:
            raise InputError(
                f"{key}: require solves for a fault's size or {SENSOR_COUNT}; sweep it"
            )
        if reason := self._idle(key):
            raise InputError(f"{key}: it has no effect {reason}; change that, or the key")
        return [key]

    def _idle(self, key: str) -> str:
        """Return why a key cannot apply to the scenario, if it cannot."""
        filled = self.plan.scenario
        # No fault is a key of the track, so the track's format does not matter.
        idle = idle_keys(self.scenario.replace({key: filled[key]}), filled, track_format=None)
        return idle[key].reason if key in idle else ""

    def _with(self, key: str, value: float) -> Plan:
        return prepare(self.scenario.replace({key: value}))

    def _size(self, model: Budget, error: Error, lag: float | None) -> float:
        if lag is None:
            return spread(error, self.percentile)
        stale = Error(error.mean - model.velocity * lag, error.covariance)
        return max(spread(stale, self.percentile, t) for t in range(len(model.epochs)))

    def _sensor_count(self) -> Requirement:
        for count in range(1, MOST_SENSORS + 1):
            plan = self._with(SENSOR_COUNT, count)
            errors = (model := Budget(plan, 1)).errors(plan)
            size = spread(sum(errors.values(), model.none()), self.percentile)
            largest = max(errors, key=lambda name: spread(errors[name], None), default="")
            if size <= self.target:
                return Requirement(SENSOR_COUNT, count, size, math.nan, largest)
            fixed = [e for name, e in errors.items() if name.startswith(("clock", "timing.s"))]
            if count == 1 and spread(sum(fixed, model.none()), self.percentile) > 2 * self.target:
                break  # no number of sensors averages a common fault away
        remark = f"no count up to {MOST_SENSORS} meets the target; the largest source is {largest}"
        return Requirement(SENSOR_COUNT, math.nan, math.nan, size, largest, remark)

    def _solve(self, key: str) -> tuple[Requirement, float]:
        """Return the budget's requirement, and the signed value that is worst or NaN for none."""
        model = Budget(self.plan, 24) if key in LAGS else self._final
        without = self._with(key, 0.0)
        errors = model.errors(without)
        other_lag = sum(without.scenario[name] for name in LAGS)
        others = self._size(
            model, sum(errors.values(), model.none()), other_lag if key in LAGS else None
        )
        largest = max(errors, key=lambda name: spread(errors[name], None), default="")
        if others > self.target:
            alone = units.show(spread(errors[largest], None), "m") if largest else ""
            cause = f"the largest is {largest}, with {alone} rms" if largest else "a lag causes it"
            remark = f"the other sources already give {units.show(others, 'm')}; {cause}"
            return Requirement(key, math.nan, math.nan, others, largest, remark), math.nan
        if key == DROPOUT:  # the budget knows no more than that a probability is at most 1
            return Requirement(key, math.nan, math.nan, others, largest, "needs --confirm"), 1.0
        moved, refusal = {key}, ""  # the sources that depend on the key, so far as is known

        def total_size(value: float, sources: dict[str, Error]) -> float:
            lag = other_lag + value if key in LAGS else None
            return self._size(model, sum(sources.values(), model.none()), lag)

        def size(value: float) -> float:
            nonlocal refusal
            try:
                plan = self._with(key, value)
            except InputError as error:
                refusal = str(error)
                return math.inf
            if key == "timing.compute_time" and value > plan.scenario.interval:
                refusal = "a navigator slower than the interval falls ever further behind"
                return math.inf
            rest = {name: error for name, error in errors.items() if name not in moved}
            return total_size(value, rest | model.errors(plan, moved))

        signs = (1, -1) if key.endswith(_SIGNED) else (1,)
        while True:
            value = _largest(
                lambda v: all(size(s * v) <= self.target for s in signs), 1e-24, 1e5, 1.002
            )
            worst = max((sign * value for sign in signs), key=size)
            # One fault can act through another's source, as jitter does through the gimbal's.
            whole = model.errors(self._with(key, worst))
            more = _changed(errors, whole) - moved
            if not more or math.isclose(total_size(worst, whole), size(worst), rel_tol=1e-4):
                break
            moved |= more
        remark = "limited by the real-time error at its worst moment" if key in LAGS else ""
        if math.inf in [size(sign * 1.02 * value) for sign in signs]:
            remark = (
                f"the target does not limit it, but beyond this: {refusal.removeprefix(key + ': ')}"
            )
        return Requirement(key, value, size(worst), others, largest, remark), worst

    def _search(self, key: str, most: float, trial: Trial) -> float | None:
        """Return the largest value, up to a signed `most`, that meets the target in a trial."""
        sign, most = math.copysign(1.0, most), abs(most)

        def error_at(value: float) -> float:
            return trial.measure(self.scenario.replace({key: sign * value})).error

        if key == DROPOUT:  # independent losses add in squares
            found = largest_meeting(error_at, self.target, min(_FIRST_DROPOUT, most), most, 0.5)
        else:
            found = largest_meeting(error_at, self.target, most, most, 1.0)
        return sign * _rounded_down(found) if found else None

    def _after_miss(self, key: str, value: float, missed: Measured, trial: Trial) -> float | None:
        """Return the next value to confirm, which is never the refuted one; or None."""
        if key != SENSOR_COUNT:
            return self._search(key, value * max(self.target / missed.low, _MOST_RETREAT), trial)
        # The rangers' noise falls as the root of their count.
        count = math.ceil(min(value * (missed.error / self.target) ** 2, MOST_SENSORS))
        return count if count > value else None

    def _confirmed(self, found: Requirement, first: float) -> tuple[Requirement, float]:
        """Put a value to the co-simulation. After a miss, search on and confirm on fresh seeds."""
        key, searched = found.key, found.key == DROPOUT
        trials = (
            Trial(number, self._confirm, self.percentile, key in LAGS, *self._pool)
            for number in itertools.count()
        )
        value = self._search(key, first, next(trials)) if searched else first
        why = "the budget does not cover gaps"
        for attempt in range(1, _MOST_CONFIRMATIONS + 1):
            if value is None:
                break
            measured = next(trials).measure(self.scenario.replace({key: value}))
            error, low, high, settled = measured
            found = dataclasses.replace(
                found, simulated=error, simulated_low=low, simulated_high=high
            )
            if low <= self.target:
                remarks = [f"found by co-simulation: {why}" if searched else found.remark]
                remarks += ["a few rare losses make up the error; raise --confirm"] * (not settled)
                return dataclasses.replace(
                    found,
                    value=abs(value),
                    predicted=math.nan if searched else found.predicted,
                    remark="; ".join(filter(None, remarks)),
                    verdict="met" if high <= self.target and settled else "consistent",
                ), value
            if not searched:
                shown = units.show(abs(value), KEYS[key].unit or "")
                searched, why = True, f"the budget's {shown} gave {units.show(error, 'm', 4)}"
            if attempt < _MOST_CONFIRMATIONS:
                value = self._after_miss(key, value, measured, next(trials))
        remark = f"the co-simulation confirmed no value: {why}"
        none = dataclasses.replace(found, value=math.nan, predicted=math.nan)
        return dataclasses.replace(none, remark=remark, verdict=MISSED), math.nan

    def answer(self, key: str) -> Requirement:
        """Return the requirement for a key, with the co-simulation's verdict."""
        if key == SENSOR_COUNT:
            found = self._sensor_count()
            worst = found.value
        else:
            found, worst = self._solve(key)
        if self._confirm and not math.isnan(worst):
            found, worst = self._confirmed(found, worst)
        if key != DROPOUT and not math.isnan(worst):
            self._left_out |= not_covered(self._with(key, worst), self.target)
        return found

    def dataset(self, answers: list[Requirement]) -> xr.Dataset:
        """Return answers along the dimension `key`."""
        meanings = {
            "value": (
                "largest size of the fault, or least count, in the SI unit given by unit",
                "1",
            ),
            "predicted": ("error that the budget predicts at that value", "m"),
            "others": ("error from the other sources", "m"),
            "largest_other": ("the largest of the other sources", "1"),
            "remark": ("remark", "1"),
            "simulated": ("error in the co-simulation at that value", "m"),
            "simulated_low": ("low end of its 95 % interval", "m"),
            "simulated_high": ("high end of its 95 % interval", "m"),
            "verdict": ("where the target lies against that interval", "1"),
            "unit": ("unit of value", "1"),
            "key": ("scenario key", "1"),
        }
        rows = [dataclasses.asdict(a) | {"unit": cf_unit(KEYS[a.key].unit)} for a in answers]
        attrs = provenance.plan_attributes(TITLE, self.scenario, self.plan)
        attrs |= {
            "target_m": self.target,
            "statistic": "rms" if self.percentile is None else f"p{self.percentile:g}",
            "confirming_realisations": self._confirm,
            "not_covered": json.dumps(self._left_out),
        }
        variables = {
            name: ("key", [row[name] for row in rows], {"long_name": meaning, "units": unit})
            for name, (meaning, unit) in meanings.items()
        }
        return xr.Dataset(variables, attrs=attrs)


def require(
    scenario: Scenario,
    target: float | str,
    key: str | None = None,
    *,
    percentile: float | None = None,
    confirm: int = 32,
    workers: int | None = None,
    scheduler: Any = None,
) -> xr.Dataset:
    """Return the largest `value` of a fault, or least sensor count, that meets `target`.

    The target is for the final error's rms, or its `percentile`. The scenario's other faults stay
    on. With no `key` there is one row for each timing fault. `confirm` realisations of the
    co-simulation check each. A value that they refute is replaced by one that the co-simulation
    finds; if that fails too, the `value` is NaN, the `verdict` is "missed", and a warning says so.
    """
    designer = Designer(scenario, target, percentile, confirm, workers, scheduler)
    warn(designer.plan.warnings)
    answers = [designer.answer(name) for name in designer.keys(key)]
    warn(f"{a.key}: {a.remark}" for a in answers if a.verdict == MISSED)
    return designer.dataset(answers)

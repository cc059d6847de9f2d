"""How large a fault may be: found with the budget, then put to the co-simulation."""

import dataclasses
import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from experiments import provenance
from experiments.grid import Grid
from experiments.running import run_in_memory
from experiments.study import Study
from lpssim import InputError, Scenario, units
from lpssim.budget import Budget, Error, not_covered, parts_left_out, spread
from lpssim.clocks import NOISE_KEYS
from lpssim.errors import warn
from lpssim.keys import check_name
from lpssim.plan import prepare
from lpssim.scenario import KEYS
from outputs import statistics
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


def _largest(meets: Callable[[float], bool], low: float, high: float, ratio: float) -> float:
    """Bisect on a log scale for the largest value that meets a target, rounded down; or 0."""
    start = low
    while high / low > ratio:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if meets(middle) else (low, middle)
    digit = 10.0 ** (math.floor(math.log10(low)) - 2)
    return 0.0 if low == start else float(f"{math.floor(low / digit) * digit:.3g}")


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

    def keys(self, key: str | None) -> list[str]:
        """Return the one key, checked, or else the timing faults that the scenario can have."""
        absent = {ROUNDING} if not self.plan.instrument.measured_stamps else set()
        if self.plan.timeline.launcher_clock is None:
            absent |= {name for name in FAULTS if name.startswith("launcher_clock.")}
        if key is None:
            return [name for name in TIMING_FAULTS if name not in absent]
        check_name(key := key.strip().lower(), KEYS)
        if key not in FAULTS:
            raise InputError(
                f"{key}: require solves for a fault's size or {SENSOR_COUNT}; sweep it"
            )
        if key in absent:
            needed = "timing.stamps=measured" if key == ROUNDING else "launcher_clock.separate=true"
            raise InputError(f"{key}: it has no effect in this scenario; add --set {needed}")
        return [key]

    def _size(self, model: Budget, error: Error, lag: float | None) -> float:
        if lag is None:
            return spread(error, self.percentile)
        stale = Error(error.mean - model.velocity * lag, error.covariance)
        return max(spread(stale, self.percentile, t) for t in range(len(model.epochs)))

    def _sensor_count(self) -> Requirement:
        for count in range(1, 31):
            plan = prepare(self.scenario.replace({SENSOR_COUNT: count}))
            errors = (model := Budget(plan, 1)).errors(plan)
            size = spread(sum(errors.values(), model.none()), self.percentile)
            largest = max(errors, key=lambda name: spread(errors[name], None), default="")
            if size <= self.target:
                return Requirement(SENSOR_COUNT, count, size, math.nan, largest)
            fixed = [e for name, e in errors.items() if name.startswith(("clock", "timing.s"))]
            if count == 1 and spread(sum(fixed, model.none()), self.percentile) > 2 * self.target:
                break  # no number of sensors averages a common fault away
        remark = f"no count up to 30 meets the target; the largest source is {largest}"
        return Requirement(SENSOR_COUNT, math.nan, math.nan, size, largest, remark)

    def _solve(self, key: str) -> tuple[Requirement, float]:
        """Return the requirement, and the signed value that is worst."""
        model = Budget(self.plan, 24) if key in LAGS else self._final
        without = prepare(self.scenario.replace({key: 0.0}))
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
        rest = sum((e for name, e in errors.items() if name != ROUNDING), model.none())
        refusal = ""

        def size(value: float) -> float:
            nonlocal refusal
            try:
                plan = prepare(self.scenario.replace({key: value}))
            except InputError as error:
                refusal = str(error)
                return math.inf
            if key == "timing.compute_time" and value > plan.scenario.interval:
                refusal = "a navigator slower than the interval falls ever further behind"
                return math.inf
            total = sum(model.errors(plan, {key, ROUNDING}).values(), rest)
            return self._size(model, total, other_lag + value if key in LAGS else None)

        signs = (1, -1) if key.endswith(_SIGNED) else (1,)
        if key == DROPOUT:
            if not self._confirm:
                return Requirement(
                    key, math.nan, math.nan, others, largest, "needs --confirm"
                ), math.nan
            value = _largest(lambda v: self._simulate(key, v)[0] <= self.target, 1e-6, 1.0, 1.3)
            remark = "found by co-simulation, to 30 %: the budget does not cover gaps"
            return Requirement(key, value, math.nan, others, largest, remark), value
        value = _largest(
            lambda v: all(size(s * v) <= self.target for s in signs), 1e-24, 1e5, 1.002
        )
        worst = max((sign * value for sign in signs), key=size)
        remark = "limited by the real-time error at its worst moment" if key in LAGS else ""
        if math.inf in [size(sign * 1.02 * value) for sign in signs]:
            remark = (
                f"the target does not limit it, but beyond this: {refusal.removeprefix(key + ': ')}"
            )
        return Requirement(key, value, size(worst), others, largest, remark), worst

    def _simulate(self, key: str, value: float) -> tuple[float, float, float]:
        """Return the co-simulation's error at a value, and its 95 % interval."""
        settings = {key: value, "realisations": self._confirm}
        result = run_in_memory(Study(Grid.of(self.scenario.replace(settings), None)), *self._pool)
        if key in LAGS:
            errors = statistics.size(result["realtime_error"], "total")
            errors = errors[
                {"time": int((errors.fillna(1e100) ** 2).mean(errors.dims[:2]).argmax("time"))}
            ]
        else:
            errors = result.lps.final_error()
        return statistics.level(errors.fillna(np.inf).values, self.percentile)

    def answer(self, key: str) -> Requirement:
        """Return the requirement for a key, with the co-simulation's verdict."""
        if key == SENSOR_COUNT:
            found = self._sensor_count()
            worst = found.value
        else:
            found, worst = self._solve(key)
        if math.isnan(worst) or not self._confirm:
            return found
        simulated, low, high = self._simulate(key, worst)
        verdict = "met" if high <= self.target else "consistent" if low <= self.target else "missed"
        return dataclasses.replace(
            found, simulated=simulated, simulated_low=low, simulated_high=high, verdict=verdict
        )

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
            "not_covered": json.dumps(not_covered(self.plan, self.target)),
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
    co-simulation check each.
    """
    designer = Designer(scenario, target, percentile, confirm, workers, scheduler)
    warn(designer.plan.warnings)
    return designer.dataset([designer.answer(name) for name in designer.keys(key)])

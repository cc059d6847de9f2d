"""How large a fault may be: predicted, and then put to the co-simulation."""

import itertools
import json
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from experiments.budgets.linear import LinearBudget
from experiments.budgets.predictions import LAGS, PROBE, REAL_TIMES, PredictionMethod, Predictor
from experiments.budgets.trials import (
    DEFAULT_RUNS,
    MOST_CONFIRMATIONS,
    Measured,
    Trial,
    check_confirm,
)
from experiments.engine.own_parts import OwnParts
from experiments.engine.runner import Runner, python_runner
from experiments.files import provenance
from experiments.requirements.allocation import Allocator, shared_by_default
from experiments.requirements.answers import (
    LIMITED_BY_GAPS,
    MISSED,
    RARE_LOSSES,
    STALE,
    Requirement,
    as_dataset,
    failing,
    too_much_already,
)
from experiments.requirements.searches import (
    DISTANCE,
    LinearSearch,
    PredictedSearch,
    SearchVariable,
    largest_meeting,
    largest_source,
    least_count,
    rounded_down,
)
from lpssim import InputError, Scenario, units
from lpssim.budget import not_covered, parts_left_out, spread
from lpssim.errors import warn
from lpssim.instrument.methods import parse_target
from lpssim.plan import prepare
from lpssim.scenario import KEYS
from lpssim.scenario.effects import Kind, Topic
from lpssim.scenario.keys import check_name

TITLE = "LPS requirements"
SENSOR_COUNT, DROPOUT = "ranging.per_semiaxis", "timing.dropout"
#: The faults that are declared solvable: those that the budget has, then lags, then gaps.
FAULTS = sorted(
    (name for name, key in KEYS.items() if key.effect.solvable),
    key=lambda name: {Kind.LAG: 1, Kind.GAPS: 2}.get(KEYS[name].effect.kind, 0),
)
TIMING_FAULTS = [name for name in FAULTS if KEYS[name].topic in (Topic.TIMING, Topic.CLOCKS)]
#: A dropout whose error is surely under this part of the target has been limited by something else.
_FAR_BELOW = 0.5
MOST_SENSORS = 30
#: The sources that all sensors share, by how their names begin. More sensors do not average them.
_SHARED_SOURCES = "clock", "timing.sample_", "timing.stamp_"
#: So no count is tried if they alone are this many times the target.
_HOPELESS = 2
#: A search starts at most this far below a refuted value, and from there goes down as it must.
_MOST_RETREAT = 0.9
#: The search for a dropout starts here, where every run has losses.
_FIRST_DROPOUT = 0.01


class Specifier:
    """Answers for one scenario and target. `percentile` is None for an rms target."""

    def __init__(
        self,
        scenario: Scenario,
        target: float | str,
        percentile: float | None,
        confirm: int,
        runner: Runner,
    ) -> None:
        self.target = parse_target(target)
        if percentile is not None and not 1 <= percentile <= 99.9:
            raise InputError(f"--percentile: {percentile:g} does not fit; give 1 to 99.9, like 95")
        check_confirm(confirm)
        self.scenario, self.plan = scenario, prepare(scenario)
        self.percentile, self._confirm, self._runner = percentile, confirm, runner
        #: With every value of a joint specification at its limit, once there is one.
        self.specified: Scenario | None = None
        # The linear model serves if it has all the parts. Gaps then show in the confirmation.
        is_linear = not (parts_left_out(self.plan) or runner.own.parts)
        self._final = LinearBudget(self.plan, 1, runner, is_reused=True) if is_linear else None
        self._left_out = not_covered(self.plan, self.target) if self._final else {}

    def keys(self, asked: str | Sequence[str] | None, together: bool) -> list[str]:
        """Return the keys that are asked for, checked, or else the usual ones for the scenario."""
        if asked is None:
            timing = [key for key in TIMING_FAULTS if not self.plan.effects.idle_reason(key)]
            return shared_by_default(self.plan, timing) if together else timing
        names = asked.split(",") if isinstance(asked, str) else asked
        if not (keys := list(dict.fromkeys(map(self._checked, names)))):
            raise InputError("--for: it names no key; give one, or leave it out")
        for key in {SENSOR_COUNT, DISTANCE} & set(keys) if together else ():
            raise InputError(f"{key}: it is no fault that can share a target; use lpssim design")
        return keys

    def _checked(self, key: str) -> str:
        idle_reason = self.plan.effects.idle_reason
        check_name(key := key.strip().lower(), KEYS)
        if in_its_stead := self._solved_by(key):
            if not self.plan.effects.acts(key):
                raise InputError(f"{key}: it is off; set it, and require then finds {in_its_stead}")
            key = in_its_stead
        if key not in (*FAULTS, SENSOR_COUNT):
            raise InputError(
                f"{key}: require solves for a fault's size or {SENSOR_COUNT}; sweep it"
            )
        if reason := idle_reason(key):
            raise InputError(f"{key}: it has no effect {reason}; change that, or the key")
        return key

    def _solved_by(self, key: str) -> str:
        """Return the key that gives a size to one that has none of its own, or ""."""
        has_axes = key == "vibration.rms" and isinstance(self.scenario[key], tuple)
        return "vibration.scale" if has_axes else KEYS[key].effect.solved_by

    def _at(self, key: str, size: float) -> Scenario:
        """Return the scenario with a key at a size of its `SearchVariable`."""
        return self.scenario.replace({key: self._value(key, size)})

    def _value(self, key: str, size: float) -> float:
        return SearchVariable.of(key, self.plan).value(size)

    def _trial(self, number: int, real_time: bool) -> Trial:
        runs = self._confirm or DEFAULT_RUNS
        return Trial(number, runs, self.percentile, real_time, self._runner)

    def _predict(self, key: str) -> tuple[Requirement, float]:
        """Return what `_solve` does, for a scenario with parts that the linear model lacks."""
        probed = prepare(self._at(key, 1 if key == SENSOR_COUNT else PROBE))
        method = PredictionMethod.of(probed, self._runner.own, key in LAGS)
        variable = SearchVariable.of(key, self.plan)
        # Its trial is one that no confirmation uses.
        trial = self._trial(2 * MOST_CONFIRMATIONS, key in LAGS)
        predictor = Predictor(self.scenario, method, trial, only_faults=False)
        none = Requirement(key, math.nan, math.nan, math.nan, "", found_by=method.value)
        if key == SENSOR_COUNT:
            count = least_count(lambda n: predictor.error({key: n}), self.target, MOST_SENSORS)
            if count is None:
                failure = predictor.failure(probed)
                remark = failing(failure) if failure else "no count that can be run meets it"
                return replace(none, remark=remark), math.nan
            return replace(none, value=count, predicted=predictor.error({key: count})), count

        search = PredictedSearch(predictor, variable, {})
        none = replace(none, others=search.error(0.0))
        if none.others >= self.target:
            return none.without_margin(predictor.failure(prepare(self._at(key, 0.0)))), math.nan
        if key == DROPOUT:
            return replace(none, remark="needs --confirm"), 1.0
        worst, is_most = search.largest_meeting(self.target)
        remark = STALE if key in LAGS else ""
        remark = "the target does not limit it, but no more can be run" if is_most else remark
        value, predicted = variable.value(abs(worst)), search.error(worst)
        return replace(none, value=value, predicted=predicted, remark=remark), worst

    def _sensor_count(self) -> Requirement:
        for count in range(1, MOST_SENSORS + 1):
            plan = prepare(self._at(SENSOR_COUNT, count))
            errors = (budget := LinearBudget(plan, 1, self._runner)).errors(plan)
            size = spread(budget.total(errors.values()), self.percentile)
            largest = largest_source(errors)
            if size <= self.target:
                return Requirement(SENSOR_COUNT, count, size, math.nan, largest)
            shared = budget.total(
                e for name, e in errors.items() if name.startswith(_SHARED_SOURCES)
            )
            if count == 1 and spread(shared, self.percentile) > _HOPELESS * self.target:
                break
        remark = f"no count up to {MOST_SENSORS} meets the target; the largest source is {largest}"
        return Requirement(SENSOR_COUNT, math.nan, math.nan, size, largest, remark)

    def _solve(self, key: str, final: LinearBudget) -> tuple[Requirement, float]:
        """Return the budget's requirement, and the signed size that is worst or NaN for none."""
        budget = final
        if key in LAGS:
            budget = LinearBudget(self.plan, REAL_TIMES, self._runner, is_reused=True)
        search = LinearSearch(
            budget, self.scenario, SearchVariable.of(key, self.plan), self.percentile
        )
        others, largest = search.size_without(), largest_source(search.other_errors)
        unanswered = Requirement(key, math.nan, math.nan, others, largest)
        if others > self.target:
            cause = "a lag causes it"
            if largest:
                alone = units.show(spread(search.other_errors[largest], None), "m")
                cause = f"the largest is {largest}, with {alone} rms"
            return replace(unanswered, remark=too_much_already(others, cause)), math.nan
        if key == DROPOUT:  # the budget knows no more than that a probability is at most 1
            return replace(unanswered, remark="needs --confirm"), 1.0

        worst = search.largest_meeting(self.target)
        remark = STALE if key in LAGS else ""
        if refusal := search.refusal_beyond(worst):
            remark = f"the target does not limit it, but beyond this: {refusal}"
            if KEYS[key].effect.kind is Kind.SHARE:
                worst, remark = 1.0, "the target is met with none of it known"
        value = self._value(key, abs(worst))
        return Requirement(key, value, search.size(worst), others, largest, remark), worst

    def _search(self, key: str, most: float, trial: Trial) -> float | None:
        """Return the largest value, up to a signed `most`, that meets the target in a trial."""
        sign, most = math.copysign(1.0, most), abs(most)

        def error_at(value: float) -> float:
            return trial.measure(prepare(self._at(key, sign * value))).error

        if key == DROPOUT:  # independent losses add in squares
            found = largest_meeting(error_at, self.target, min(_FIRST_DROPOUT, most), most, 0.5)
        else:
            found = largest_meeting(error_at, self.target, most, most, 1.0)
        return sign * rounded_down(found) if found else None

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
        trials = (self._trial(number, key in LAGS) for number in itertools.count())
        value = self._search(key, first, next(trials)) if searched else first
        why, measured = "the budget does not cover gaps", None
        for attempt in range(1, MOST_CONFIRMATIONS + 1):
            if value is None:
                break
            measured = next(trials).measure(prepare(self._at(key, value)))
            found = found.after_trial(measured, self.target)
            if found.verdict != MISSED:
                remarks = [f"found by co-simulation: {why}" if searched else found.remark]
                if not measured.settled:
                    remarks.append(RARE_LOSSES)
                if key == DROPOUT and measured.high < _FAR_BELOW * self.target:
                    remarks.append(LIMITED_BY_GAPS)
                return replace(
                    found,
                    value=self._value(key, abs(value)),
                    predicted=math.nan if searched else found.predicted,
                    remark="; ".join(filter(None, remarks)),
                    found_by=PredictionMethod.SIMULATED.value if searched else found.found_by,
                ), value
            if not searched:
                shown = units.show(self._value(key, abs(value)), KEYS[key].unit or "")
                whose = "the budget's" if self._final else "the first search's"
                searched, why = True, f"{whose} {shown} gave {units.show(measured.error, 'm', 4)}"
                if math.isinf(measured.error):
                    why = f"at {whose} {shown}, {failing(measured.failure)}"
            if attempt < MOST_CONFIRMATIONS:
                value = self._after_miss(key, value, measured, next(trials))
        if key == DROPOUT:  # with no value to confirm, the search's first runs have the cause
            measured = measured or self._trial(0, False).measure(prepare(self._at(key, 0.0)))
            why = failing(measured.failure) if math.isinf(measured.error) else why
        remark = f"the co-simulation confirmed no value: {why}"
        none = replace(found, value=math.nan, predicted=math.nan)
        return replace(none, remark=remark, verdict=MISSED), math.nan

    def _first_answer(self, key: str) -> tuple[Requirement, float]:
        """Return what `_solve` does, by whichever method serves the key."""
        if self._final is None:
            return self._predict(key)
        if key == SENSOR_COUNT:
            found = self._sensor_count()
            return found, found.value
        return self._solve(key, self._final)

    def _each_alone(self, keys: list[str]) -> list[Requirement]:
        """Return the requirement for each key, with the co-simulation's verdict."""
        runner = self._runner
        runner.progress.stage("Solving")
        found = dict(zip(keys, runner.side_by_side(self._first_answer, keys, "keys"), strict=True))
        if self._confirm:
            valued = [key for key in keys if not math.isnan(found[key][1])]
            runs = None if DROPOUT in valued else self._trial(0, False).runs_for(self.plan)
            runner.progress.stage("Confirming", runs and runs * len(valued))
            confirmed = runner.side_by_side(lambda key: self._confirmed(*found[key]), valued)
            found |= dict(zip(valued, confirmed, strict=True))
        answers = []
        for key, (answer, worst) in found.items():
            if key != DROPOUT and not math.isnan(worst):
                method = (
                    PredictionMethod.LINEAR if self._final else PredictionMethod(answer.found_by)
                )
                self._left_out |= method.left_out(prepare(self._at(key, worst)), self.target)
            assumed = [] if math.isnan(answer.value) else self.plan.effects.assumptions(key)
            remarks = filter(None, [answer.remark, *assumed])
            answers.append(replace(answer, remark="; ".join(remarks)))
        return answers

    def _shared(self, keys: list[str]) -> list[Requirement]:
        """Return the requirements for keys that are all to be at their limits at once."""
        allocator = Allocator(self.scenario, keys, self._trial, self._runner)
        found = allocator.allocate(self.target, bool(self._confirm))
        row = Requirement(
            "", math.nan, found.predicted, found.others, "", found_by=found.method.value
        )
        if not found.sizes:
            row = row.without_margin(found.failure)
        elif found.measured:
            row = row.after_trial(found.measured, self.target)
            if row.verdict == MISSED:
                cause = found.measured.failure and f": {failing(found.measured.failure)}"
                row = replace(row, remark=f"the co-simulation confirmed no values{cause}")
        if row.remark:
            return [replace(row, key=key) for key in keys]

        self.specified = self.scenario.replace(allocator.settings(found.sizes))
        self._left_out, answers = found.method.left_out(prepare(self.specified), self.target), []
        for key in keys:
            applies = {
                "the target does not limit it": key in found.unlimited,
                STALE: key in LAGS,
                RARE_LOSSES: found.measured and not found.measured.settled,
            }
            remarks = [remark for remark in applies if applies[remark]]
            remarks += self.plan.effects.assumptions(key)
            value = self._value(key, abs(found.sizes[key]))
            answers.append(replace(row, key=key, value=value, remark="; ".join(remarks)))
        return answers

    def answers(self, keys: list[str], together: bool) -> list[Requirement]:
        """Return the requirement for each key, alone or `together`."""
        return self._shared(keys) if together else self._each_alone(keys)

    def dataset(self, answers: list[Requirement]) -> xr.Dataset:
        """Return answers as a dataset that says what was asked."""
        attrs = provenance.plan_attributes(TITLE, self.scenario, self.plan)
        attrs |= self._runner.own.attributes() | {
            "target_m": self.target,
            "statistic": "rms" if self.percentile is None else f"p{self.percentile:g}",
            "confirming_realisations": self._confirm,
            "not_covered": json.dumps(self._left_out),
        }
        if self.specified is not None:
            attrs["scenario_specified"] = json.dumps(self.specified.given())
        return as_dataset(answers, attrs)


def require(
    scenario: Scenario,
    target: float | str,
    key: str | Sequence[str] | None = None,
    *,
    together: bool = False,
    percentile: float | None = None,
    confirm: int = 32,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    gimbal: Callable[..., Any] | None = None,
    navigator: Callable[..., Any] | None = None,
    sensors: Sequence[Callable[..., Any]] = (),
    forces: Sequence[Callable[..., Any]] = (),
) -> xr.Dataset:
    """Return the largest fault, or the least sensor count or known share, that meets a target.

    Parameters
    ----------
    scenario
        The settings. Its other faults stay on.
    target
        The final position error, in metres or as a text like "1 km".
    key
        The dotted key to solve for, or several. By default there is one row for each timing
        fault.
    together
        Whether the keys share the target, so that it is met with all of them at their
        limits. By default they are then the timing faults and the others that are on.
    percentile
        The target is for this percentile of the error, such as 95. By default it is for the
        rms.
    confirm
        How many realisations of the co-simulation test each value. One that they refute is
        replaced by one that the co-simulation finds. If that fails too, a warning says so.
    workers, scheduler, checkpoint, progress, gimbal, navigator, sensors, forces
        As for `error_budget`.

    Returns
    -------
    xarray.Dataset
        Along ``key``, the ``value`` in SI units or NaN, the ``predicted`` and ``simulated``
        error (m), and the ``verdict``. With `together`, the attribute
        ``scenario_specified`` has the scenario at those limits, as JSON.

    Examples
    --------
    >>> found = require(Scenario(duration="1 min"), "1 m", "timing.sample_delay", confirm=0)
    >>> round(1e6 * found["value"].item())  # µs
    14
    """
    own = OwnParts.of(gimbal, navigator, sensors, forces)
    with python_runner(workers, scheduler, progress, own, checkpoint) as runner:
        specifier = Specifier(scenario, target, percentile, confirm, runner)
        warn(specifier.plan.warnings)
        answers = specifier.answers(specifier.keys(key, together), together)
    warn(f"{a.key}: {a.remark}" for a in answers if a.verdict == MISSED)
    return specifier.dataset(answers)

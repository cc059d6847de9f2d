"""Finding how large one fault may be, or how few the sensors.

The linear model is so quick for one source that it is searched by bisection. Any other prediction
is costly, and gets as few steps as will do.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from experiments.budgets.linear import LinearBudget
from experiments.budgets.predictions import LAGS, Predictor, runnable, stale_spread
from lpssim import InputError, Scenario
from lpssim.budget import Error, spread
from lpssim.plan import Plan
from lpssim.scenario import KEYS
from lpssim.scenario.effects import Kind

DISTANCE = "ranging.distance"
#: The nearest sensors that are tried stand this many times the particles' reach out.
LEAST_CLEARANCE = 1.1
#: Every fault's answer lies between these, in SI units.
_SMALLEST, _LARGEST = 1e-24, 1e5
#: A bisection brackets it to this ratio.
_BRACKET = 1.002
#: A value this many times an answer is past it, in spite of the bracket and the rounding down.
_JUST_BEYOND = 1.02
#: Sources that change the error by less than this part need not follow the key.
_SETTLED = 1e-4
#: The search for a fault that is off starts here (SI), which is below most answers and can be run.
_FIRST_SIZE = 1e-8
#: The steps of a costly search.
_MOST_STEPS = 12
#: What a value adds is taken as within this factor of what it may, so that its logarithm is finite.
_WIDEST_RATIO = 1e9
#: The least and the most that one step multiplies a value by.
_STEP_FACTORS = 1e-3, 1e2
#: Within a bracket, a step keeps this part of it from either end, so that the bracket shrinks.
_BRACKET_MARGIN = 0.2
#: Such a search ends this near to the error that the fault may add.
_CLOSE = 0.95
#: Or it ends with a bracket this narrow.
_NARROW = 1.1


def rounded_down(value: float) -> float:
    """Return a value that is not negative with three digits."""
    if not value:
        return 0.0
    digit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.floor(value / digit) * digit:.3g}")


class SearchVariable(NamedTuple):
    """How a key's value follows from the *size* of its fault, which is 0 where it harms least."""

    key: str
    origin: float = 0.0
    direction: int = 1

    @classmethod
    def of(cls, key: str, plan: Plan) -> "SearchVariable":
        """Return that of a key. Most keys are their own size."""
        if KEYS[key].effect.kind is Kind.SHARE:  # the fault is the share that is not known
            return cls(key, 1.0, -1)
        if key == DISTANCE:
            return cls(key, rounded_down(LEAST_CLEARANCE * plan.instrument.reach))
        return cls(key)

    @property
    def signs(self) -> tuple[int, ...]:
        """The signs that its fault can have."""
        return (1, -1) if KEYS[self.key].effect.signed else (1,)

    def refusal(self, scenario: Scenario, size: float, held: Mapping[str, object]) -> str:
        """Return why a size, with either sign and other settings `held`, cannot be run; or ""."""
        refusal = ""
        for sign in self.signs:
            try:
                runnable(scenario, {**held, self.key: self.value(sign * size)})
            except InputError as error:
                refusal = str(error).removeprefix(f"{self.key}: ")
        return refusal

    def value(self, size: float) -> float:
        """Return the key's value at a size."""
        if not self.origin:
            return size + 0.0  # and so never minus zero
        return float(f"{self.origin + self.direction * size:.12g}")  # without the sum's rounding


def largest_source(errors: dict[str, Error]) -> str:
    """Return the name of the source with the largest final rms, or "" if there is none."""
    return max(errors, key=lambda name: spread(errors[name], None), default="")


def largest_where(meets: Callable[[float], bool]) -> float:
    """Return the largest value that `meets` a test, found on a log scale and rounded down; or 0."""
    low, high = _SMALLEST, _LARGEST
    while high / low > _BRACKET:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if meets(middle) else (low, middle)
    return 0.0 if low == _SMALLEST else rounded_down(low)


def largest_meeting(
    error_at: Callable[[float], float], target: float, start: float, most: float, power: float
) -> float | None:
    """Return about the largest value up to `most` whose error meets the target, or None.

    Each error is costly. So each step from `start` takes what the value adds, in squares, to the
    error at zero for a power of it: the given `power` at first, then that between the two values
    that bracket the target.
    """
    others = error_at(0.0)
    if others >= target:
        return None
    allowed = math.sqrt(target**2 - others**2)
    aim, value = (1 + _CLOSE) / 2, start
    meeting = missing = None  # each a value, and what it adds as a part of `allowed`
    for _ in range(_MOST_STEPS):
        added = math.sqrt(max(error_at(value) ** 2 - others**2, 0.0)) / allowed
        added = float(np.clip(added, 1 / _WIDEST_RATIO, _WIDEST_RATIO))
        if added <= 1:
            meeting = value, added
        else:
            missing = value, added
        if meeting and (meeting[1] >= _CLOSE or meeting[0] >= most):
            break
        if meeting and missing:
            ratio = missing[0] / meeting[0]
            if ratio < _NARROW:
                break
            part = math.log(aim / meeting[1]) / math.log(missing[1] / meeting[1])
            value = meeting[0] * ratio ** float(np.clip(part, _BRACKET_MARGIN, 1 - _BRACKET_MARGIN))
        else:
            value = min(value * float(np.clip((aim / added) ** (1 / power), *_STEP_FACTORS)), most)
    return meeting[0] if meeting else None


def _changed(before: dict[str, Error], after: dict[str, Error]) -> set[str]:
    """Return the sources that are not the same in two budgets."""

    def same(a: Error, b: Error) -> bool:
        return np.array_equal(a.mean, b.mean) and np.array_equal(a.covariance, b.covariance)

    common = before.keys() & after.keys()
    return (before.keys() | after.keys()) - {n for n in common if same(before[n], after[n])}


class LinearSearch:
    """The error as a function of one fault, with the scenario's other faults as they are.

    Its size is the rms, or a `percentile`. Only the sources that depend on the key are computed
    again for each value. Values here are sizes of the key's `SearchVariable`.
    """

    def __init__(
        self,
        budget: LinearBudget,
        scenario: Scenario,
        variable: SearchVariable,
        percentile: float | None,
    ) -> None:
        self._budget, self._percentile = budget, percentile
        self._scenario, self._variable, self._key = scenario, variable, variable.key
        without = self._plan(0.0)
        #: Each source's error without the fault.
        self.other_errors = budget.errors(without)
        self._other_lags = sum(without.scenario[name] for name in LAGS)
        self._dependent = {variable.key}  # the sources that depend on the key, so far as is known

    def size_without(self) -> float:
        """Return the error with none of the fault."""
        return self._size_of(self.other_errors, 0.0)

    def size(self, value: float) -> float:
        """Return the error at a value, which is infinite if that cannot be run."""
        try:
            plan = self._plan(value)
        except InputError:
            return math.inf
        others = {n: error for n, error in self.other_errors.items() if n not in self._dependent}
        return self._size_of(others | self._budget.errors(plan, self._dependent), value)

    def largest_meeting(self, target: float) -> float:
        """Return the largest value that meets a target with either sign, with the worse sign."""
        while True:
            size = largest_where(
                lambda size: all(self.size(s * size) <= target for s in self._variable.signs)
            )
            worst = max((sign * size for sign in self._variable.signs), key=self.size)
            if not self._finds_more_dependent(worst):
                return worst

    def refusal_beyond(self, value: float) -> str:
        """Return why a value just larger than this, of either sign, cannot be run; or ""."""
        return self._variable.refusal(self._scenario, _JUST_BEYOND * abs(value), {})

    def _plan(self, value: float) -> Plan:
        return runnable(self._scenario, {self._key: self._variable.value(value)})

    def _size_of(self, errors: dict[str, Error], value: float) -> float:
        """Return the final error, or for a lag the real-time error at its worst moment."""
        total = self._budget.total(errors.values())
        if self._key not in LAGS:
            return spread(total, self._percentile)
        return stale_spread(self._budget, total, self._other_lags + value, self._percentile)

    def _finds_more_dependent(self, value: float) -> bool:
        """Compare with the whole budget at a value, and note other sources that follow the key.

        One fault can act through another's source, as jitter does through the gimbal's.
        """
        whole = self._budget.errors(self._plan(value))
        more = _changed(self.other_errors, whole) - self._dependent
        is_settled = math.isclose(self._size_of(whole, value), self.size(value), rel_tol=_SETTLED)
        if is_settled or not more:
            return False
        self._dependent |= more
        return True


class PredictedSearch:
    """The error against the size of a `SearchVariable`, with some other settings `held`."""

    def __init__(
        self, predictor: Predictor, variable: SearchVariable, held: Mapping[str, object]
    ) -> None:
        self._predictor, self._variable, self._held = predictor, variable, held

    def error(self, size: float, sign: int = 1) -> float:
        """Return the error at a signed size."""
        return self._predictor.error(
            {**self._held, self._variable.key: self._variable.value(sign * size)}
        )

    def largest_meeting(self, target: float, power: float = 1.0) -> tuple[float, bool]:
        """Return about the largest size that meets a target with either sign, or 0 if none does.

        It has the worse sign. Also return whether it is only the largest that can be run.
        """
        scenario, variable = self._predictor.scenario, self._variable
        present = scenario[variable.key]
        is_size = isinstance(present, float) and not variable.origin
        most = largest_where(lambda size: not variable.refusal(scenario, size, self._held))
        size, worse = min((is_size and abs(present)) or _FIRST_SIZE, most), 1
        for sign in self._variable.signs:
            if size and (sign == 1 or self.error(-size) > target):
                most_now = most if sign == 1 else size
                error_at = functools.partial(self.error, sign=sign)
                found = largest_meeting(error_at, target, size, most_now, power)
                size, worse = found or 0.0, sign
        return worse * rounded_down(size) if size else 0.0, size >= most


def least_count(error_at: Callable[[int], float], target: float, most: int) -> int | None:
    """Return the least count up to `most` that meets a target, for an error that falls with it.

    An infinite error, beyond a finite one, marks a count that is too large to run.
    """
    missing, count = 0, 1
    while (error := error_at(count)) > target:
        if math.isinf(error) and missing:
            most = count - 1
        else:
            missing = count
        if missing >= most:
            return None
        count = min(max(2 * missing, 1), most)
    while count - missing > 1:
        middle = (missing + count) // 2
        missing, count = (missing, middle) if error_at(middle) <= target else (middle, count)
    return count

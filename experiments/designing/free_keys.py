"""The keys that a design may choose, their bounds, and the coordinates that an optimiser moves."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpssim import InputError, Scenario, units
from lpssim.arrays import Array
from lpssim.errors import under_key
from lpssim.plan import Plan, prepare
from lpssim.scenario import KEYS
from lpssim.scenario.effects import Kind, Topic
from lpssim.scenario.keys import check_name

VELOCITIES = "launch.velocities"
#: Bounds that hold what might be built, for a user who gives none. Any other key may move by a
#: factor of _SPAN from its value.
_USUAL_BOUNDS: dict[str, tuple[float, float]] = {
    VELOCITIES: (-10.0, 10.0),
    "interval": (0.05, 2.0),
    "ranging.distance": (0.1, 100.0),
    "ranging.per_semiaxis": (1, 10),
    "isolator.frequency": (0.5, 200.0),
    "isolator.damping": (0.05, 1.0),
}
_SPAN = 10.0
#: A key whose bounds are positive moves by its logarithm, and any other in this part of its range.
_STEP_OF_RANGE = 0.1
#: Values are kept to so many digits, so that the design which is tried is the one that is written.
_DIGITS = 4
MOST_NUMBERS = 60
#: No key has a use for a bound beyond this, or for a range narrower than its inverse squared (SI).
_FARTHEST_BOUND = 1e12
#: A step of the optimiser's coordinates that is a tenth of its first.
_SMALL_STEP = 0.03

Bounds = tuple[float | str, float | str] | None


@dataclass(frozen=True)
class FreeKey:
    """A number, or a list of them that share their bounds."""

    key: str
    low: float
    high: float
    shape: tuple[int, ...]

    @property
    def is_count(self) -> bool:
        return int in KEYS[self.key].types

    def coordinates(self, value: Any) -> Array:
        """Return the optimiser's coordinates of a value, which is first brought within bounds."""
        within = np.clip(np.ravel(value).astype(float), self.low, self.high)
        return np.log(within) if self.low > 0 else within / self._step

    def value(self, coordinates: Array) -> Any:
        """Undo `coordinates`, to a few digits."""
        if self.low > 0:
            values = [float(f"{each:.{_DIGITS}g}") for each in np.exp(coordinates)]
        else:
            places = _DIGITS - 1 - math.floor(math.log10(self._step))
            values = (np.round(coordinates * self._step, places) + 0.0).tolist()
        return np.clip(values, self.low, self.high).reshape(self.shape).tolist()

    @property
    def _step(self) -> float:
        return _STEP_OF_RANGE * (self.high - self.low)

    def holds(self, value: Any) -> bool:
        """Return whether a value is within the bounds. None, for a part that is absent, is not."""
        return value is not None and self.low <= np.min(value) and np.max(value) <= self.high

    def bound_met(self, value: Any) -> str:
        """Return in words the bound that a value is at, or ""."""
        for word, bound in (("lower", self.low), ("upper", self.high)):
            if np.abs(self.coordinates(value) - self.coordinates(bound)).min() < 0.01:
                shown = units.show(bound, KEYS[self.key].unit or "")
                return f"{self.key} is at its {word} bound of {shown}"
        return ""


def parse_free(texts: Iterable[str]) -> dict[str, Bounds]:
    """Return the bounds, if any, of each of the texts KEY or KEY=LOW:HIGH."""
    found: dict[str, Bounds] = {}
    for text in texts:
        key, equals, bounds = text.partition("=")
        if text.lower().endswith((".toml", ".nc")):
            raise InputError(f"--free: {text!r} is no key; put the scenario before --free")
        low, colon, high = bounds.partition(":")
        if equals and not (colon and low.strip() and high.strip()):
            raise InputError(f"--free: {text!r} does not fit; write KEY or KEY=LOW:HIGH")
        found[key] = (low, high) if equals else None
    return found


def _check_is_number(key: str) -> None:
    declared = KEYS[key]
    if declared.unit is None and int not in declared.types:
        raise InputError(f"{key}: design chooses numbers; compare its values with lpssim sweep")
    is_of_run = declared.topic is Topic.RUN and key != "interval"
    if is_of_run or key in ("chamber.size", "navigator.divergence_limit"):
        raise InputError(f"{key}: it sets the task, and is no part of a design; set it")


def _default_bounds(key: str, present: Any) -> tuple[float, float]:
    if key in _USUAL_BOUNDS:
        low, high = _USUAL_BOUNDS[key]
        own = np.ravel(low if present is None else present)
        return min(low, own.min().item()), max(high, own.max().item())
    if KEYS[key].effect.kind is Kind.SHARE:
        return 0.0, 1.0
    if not (isinstance(present, int | float) and present > 0):
        raise InputError(f"{key}: it has no usual bounds; write --free {key}=LOW:HIGH")
    least, most = KEYS[key].limits
    return max(present / _SPAN, least), min(present * _SPAN, most)


def _given_bounds(key: str, typed: tuple[float | str, float | str]) -> tuple[float, float]:
    with under_key(key):
        try:
            low, high = (units.parse(each, KEYS[key].unit or "") for each in typed)
        except (TypeError, ValueError) as error:
            raise InputError(f"its bounds must be two values, low and high: {error}") from None
        if not low < high:
            raise InputError("its lower bound must be under its upper one; swap or widen them")
        if max(-low, high) > _FARTHEST_BOUND or high - low < _FARTHEST_BOUND**-2:
            raise InputError(
                f"no design has a use for {low:g} to {high:g}; give bounds it can reach"
            )
    return low, high


def _free_key(key: str, typed: Bounds, plan: Plan) -> FreeKey:
    _check_is_number(key)
    present = plan.scenario[key]
    low, high = _default_bounds(key, present) if typed is None else _given_bounds(key, typed)
    if key == VELOCITIES and plan.instrument.algorithm.estimator == "paper":
        present = plan.instrument.velocities_used  # the others would only take room
    if present is None and not {float, int} & set(KEYS[key].types):
        raise InputError(f"{key}: it has no value to start from; set one")
    free = FreeKey(key, low, high, np.shape(present))
    if free.is_count:
        free = FreeKey(key, math.ceil(low), math.floor(high), ())
        if free.low > free.high:
            raise InputError(f"{key}: no whole number lies within its bounds; widen them")
    for bound in (free.low, free.high) if not free.shape else ():
        Scenario(**{key: bound})  # which refuses one that is beyond the key's own limits
    return free


def _check_can_move(free: FreeKey, scenario: Scenario, start: dict[str, Any]) -> None:
    """Refuse bounds so wide that a small part of them, either way, is more than can be run."""

    def can_run(step: float) -> bool:
        moved = free.value(free.coordinates(start[free.key]) + step)
        try:
            prepare(scenario.replace(start | {free.key: moved}))
        except InputError:
            return False
        return not step or not np.array_equal(moved, start[free.key])  # a bound may have held it

    if can_run(0.0) and not (can_run(_SMALL_STEP) or can_run(-_SMALL_STEP)):
        raise InputError(f"{free.key}: its bounds are far wider than what can be run; narrow them")


def free_keys(
    scenario: Scenario, free: Mapping[str, Bounds] | Iterable[str]
) -> tuple[list[FreeKey], dict[str, Any]]:
    """Return the free keys, checked, and the value of each at the start, within its bounds."""
    texts = [free] if isinstance(free, str) else free
    asked = free if isinstance(free, Mapping) else parse_free(texts)
    if not asked:
        raise InputError("--free: it names no key; give one, like interval")
    plan, keys, start = prepare(scenario), [], {}
    for name, typed in asked.items():
        if not (key := name.strip().lower()):
            raise InputError("--free: one of its keys is empty; give one, like interval")
        check_name(key, KEYS)
        keys.append(each := _free_key(key, typed, plan))
        present = plan.scenario[key]
        if present is None:
            middle = (each.coordinates(each.low) + each.coordinates(each.high)) / 2
            present = each.value(middle)
        within = np.clip(present[: each.shape[0]] if each.shape else present, each.low, each.high)
        start[key] = round(float(within)) if each.is_count else within.tolist()
    if (numbers := sum(math.prod(each.shape) for each in keys)) > MOST_NUMBERS:
        raise InputError(f"--free: {numbers} numbers are too many; free {MOST_NUMBERS} at most")
    unset = {key: value for key, value in start.items() if plan.scenario[key] is None}
    effects = prepare(scenario.replace(unset)).effects
    for key in start:
        if reason := effects.idle_reason(key):
            raise InputError(f"{key}: it has no effect {reason}; change that, or the key")
    for each in keys:
        if each.low <= 0 and not each.is_count:  # only then do the bounds set the size of a step
            _check_can_move(each, scenario, start)
    return keys, start

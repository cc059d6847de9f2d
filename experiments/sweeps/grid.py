"""What a sweep is asked for: its points, and how many realisations a precision takes at each."""

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from lpssim import InputError, Scenario, units
from lpssim.scenario import KEYS
from lpssim.scenario.keys import check_name, flatten

MOST_POINTS = 20_000
#: A varied name that starts so is a parameter of a user's parts, and no key of the scenario.
PARAMETER = "parts."
#: The default cap is enough for ±2 %. The highest is that of the key `realisations`.
MOST_REALISATIONS, _HIGHEST_CAP = 10_000, 1_000_000
#: With fewer, an interval that is narrow by chance would too often end the search.
FIRST_ROUND = 32
#: A round aims this much beyond the count that seems needed, so that it is usually the last. It
#: multiplies the count by no more than the second, since a wide interval is a poor guide.
_MARGIN, _MOST_GROWTH = 1.1, 8


def _parameter_value(name: str, value: Any) -> Any:
    """Return a parameter's value as a result can store it."""
    value = units.plain(value) if hasattr(value, "dtype") else value
    if isinstance(value, list | tuple):
        return tuple(_parameter_value(name, item) for item in value)
    if not (value is None or isinstance(value, int | float | str)) or value != value:
        raise InputError(f"{name}: {str(value)[:40]} cannot label a result; give numbers or texts")
    return value


@dataclass(frozen=True)
class Grid:
    """A scenario and the values of its varied keys: checked, in SI, numbers in rising order."""

    base: Scenario
    vary: dict[str, list[Any]]

    @classmethod
    def of(cls, base: Scenario, vary: Mapping[str, Any] | None) -> "Grid":
        listed = {}
        for key, values in flatten(vary or {}).items():
            if not key.startswith(PARAMETER):
                check_name(key, KEYS)
            if isinstance(values, str) or not isinstance(values, Iterable):
                raise InputError(f"{key}: {values!r} is one value; vary it over a list")
            listed[key] = list(itertools.islice(values, MOST_POINTS + 1))
            if not listed[key]:
                raise InputError(f"{key}: it is varied over nothing; list its values")
        if (count := math.prod(map(len, listed.values()))) > MOST_POINTS:
            longest = max(listed, key=lambda key: len(listed[key]))
            raise InputError(
                f"{longest}: the grid has {count:,} points or more and the limit is "
                f"{MOST_POINTS:,}; vary fewer values"
            )
        checked = {}
        for key, typed in listed.items():
            if key.startswith(PARAMETER):
                values = [_parameter_value(key, value) for value in typed]
            else:
                values = [Scenario(**{key: value})[key] for value in typed]
            if len(set(values)) < len(values):
                raise InputError(f"{key}: a value is listed twice; list each once")
            numeric = all(isinstance(value, int | float) for value in values)
            checked[key] = sorted(values) if numeric else values
        return cls(base, checked)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.vary.values()))

    def values(self, key: str) -> list[Any]:
        """Return the values that a key takes, whether it is varied or not."""
        return self.vary.get(key) or [self.base[key]]

    def _combinations(self) -> Iterator[dict[str, Any]]:
        for values in itertools.product(*self.vary.values()):
            yield dict(zip(self.vary, values, strict=True))

    def scenarios(self) -> list[Scenario]:
        """Return every point's scenario, the last key changing fastest."""
        return [
            self.base.replace({k: v for k, v in point.items() if not k.startswith(PARAMETER)})
            for point in self._combinations()
        ]

    def parameters(self) -> list[dict[str, Any]]:
        """Return the values that every point gives to the user's parts, in the same order."""
        return [
            {name: value for name, value in point.items() if name.startswith(PARAMETER)}
            for point in self._combinations()
        ]


def _share(value: float | str) -> float:
    """Return a share that is given as a number or as a percentage."""
    text = str(value).strip()
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = math.nan
    if not 0 < share < 1:
        raise InputError(f"--precision: {text!r} is no share between 0 and 1; write 5% or 0.05")
    return share


@dataclass(frozen=True)
class Precision:
    """The most that the 95 % interval of the final rms error may reach to either side, as a share.

    Each round's count follows from the realisations before it, and from nothing else. So the
    outcome is the same on any workers, and however often the sweep is stopped.
    """

    share: float
    most_realisations: int

    @classmethod
    def of(cls, precision: float | str | None, most_realisations: int | None) -> "Precision | None":
        """Return what a user asks for, checked."""
        if precision is None:
            if most_realisations is not None:
                raise InputError("--most-realisations: it only caps --precision; give that too")
            return None
        most: Any = MOST_REALISATIONS if most_realisations is None else most_realisations
        if most not in range(2, _HIGHEST_CAP + 1):
            raise InputError(
                f"--most-realisations: {most!r} does not fit; give 2 to {_HIGHEST_CAP:,}"
            )
        return cls(_share(precision), int(most))

    def as_json(self) -> str:
        """Return the attribute `precision` of a result."""
        return json.dumps({"share": self.share, "most_realisations": self.most_realisations})

    def first_count(self, realisations: int) -> int:
        """Return the count of the first round, which is at least the scenario's `realisations`."""
        return max(realisations, min(FIRST_ROUND, self.most_realisations))

    def next_count(self, count: int, reach: float, is_rare: bool) -> int:
        """Return the count of the next round, or the same if this one is the last.

        The interval of `count` realisations has this `reach`, which falls as 1 / √count. If it
        rests on rare events, it is not trusted however narrow it is. NaN means that all failed.
        """
        if math.isnan(reach) or (reach <= self.share and not is_rare):
            return count
        growth = max(_MARGIN * min(reach / self.share, _MOST_GROWTH) ** 2, 2.0 if is_rare else 1.0)
        wanted = math.ceil(count * min(growth, _MOST_GROWTH) / FIRST_ROUND) * FIRST_ROUND
        return max(min(wanted, self.most_realisations), count)

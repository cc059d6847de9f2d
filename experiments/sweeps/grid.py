"""The points of a sweep."""

import itertools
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

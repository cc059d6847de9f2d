"""The points of a sweep."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from lpssim import InputError, Scenario
from lpssim.scenario import KEYS
from lpssim.scenario.keys import check_name, flatten

MOST_POINTS = 20_000


@dataclass(frozen=True)
class Grid:
    """A scenario and the values of its varied keys: checked, in SI, numbers in rising order."""

    base: Scenario
    vary: dict[str, list[Any]]

    @classmethod
    def of(cls, base: Scenario, vary: Mapping[str, Any] | None) -> "Grid":
        listed = {}
        for key, values in flatten(vary or {}).items():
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

    def scenarios(self) -> list[Scenario]:
        """Return every point's scenario, the last key changing fastest."""
        combinations = itertools.product(*self.vary.values())
        return [self.base.replace(dict(zip(self.vary, c, strict=True))) for c in combinations]

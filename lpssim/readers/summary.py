"""What was understood of a timing record or a log, for every run and for `lpssim record`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpssim.arrays import Array
from lpssim.units import show, show_each


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The figures are in the SI unit, and the `mean` and `sd` are one for each column."""

    label: str
    format: str
    holds: str
    count: int
    step: float | None
    gaps: Array  # rows of the start and the length of each step that misses rows, s
    unit: str  # the file's
    si_unit: str
    mean: Sequence[float]
    sd: Sequence[float]
    understood: Sequence[str]
    warnings: Sequence[str]

    def facts(self) -> dict[str, str]:
        """Return the count, step, gaps, unit, mean and SD in words."""
        gaps = "none" if self.step else "not known"
        if len(self.gaps):
            start, length = self.gaps[np.argmax(self.gaps[:, 1])]
            gaps = f"{len(self.gaps)}, the longest {show(length, 's')} at {show(start, 's', 6)}"
        return {
            "count": f"{self.count:,}",
            "step": show(self.step, "s", 6) if self.step else "not known",
            "gaps": gaps,
            "unit": self.unit,
            "mean": show_each(self.mean, self.si_unit, 4),
            "SD": show_each(self.sd, self.si_unit, 4),
        }

    def note(self, key: str) -> str:
        """Return all of it as one line."""
        facts = "; ".join(f"{name} {text}" for name, text in self.facts().items())
        return f"{key}: {self.holds} in {self.label}; {'; '.join([facts, *self.understood])}."

    def doubts(self, key: str) -> list[str]:
        return [f"{key}: {text}" for text in self.warnings]


def gaps_of(steps: Array, is_gap: Array) -> Array:
    """Return the start and the length of the steps that are flagged."""
    return np.column_stack([np.cumsum(steps) - steps, steps])[is_gap]

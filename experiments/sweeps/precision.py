"""How many realisations a point needs, for its rms to be known to a given precision."""

import json
import math
from dataclasses import dataclass
from typing import Any

from lpssim import InputError

#: The default cap is enough for ±2 %. The highest is that of the key `realisations`.
MOST_REALISATIONS, _HIGHEST_CAP = 10_000, 1_000_000
#: With fewer, an interval that is narrow by chance would too often end the search.
FIRST_ROUND = 32
#: A round aims this much beyond the count that seems needed, so that it is usually the last. It
#: multiplies the count by no more than the second, since a wide interval is a poor guide.
_MARGIN, _MOST_GROWTH = 1.1, 8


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

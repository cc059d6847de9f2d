"""The even ticks that a record was sampled at, and those that it misses."""

from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array

#: A step is regular within this part of the usual one. A record is even if half of its steps are.
_REGULAR = 0.3


class EvenTicks(NamedTuple):
    """The tick of each row, counted from 0, and the line that fits their instants."""

    numbers: Array
    period: float
    lateness: Array  # after that line

    @property
    def missing(self) -> Array:
        """How many ticks are missing in each step. −1 marks a row too many."""
        return np.diff(self.numbers) - 1


def _fitted(steps: Array, counts: Array) -> EvenTicks:
    """Fit a line. Only what differs from the usual step is summed, so that no digit is lost."""
    numbers, usual = np.append(0, np.cumsum(counts)), float(np.median(steps))
    late = np.append(0.0, np.cumsum(steps - counts * usual))
    centred = numbers - numbers.mean()
    slope = float(centred @ late / (centred @ centred))
    return EvenTicks(numbers, usual + slope, late - late.mean() - slope * centred)


def is_even(steps: Array) -> bool:
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(np.abs(steps / usual - 1) < _REGULAR) >= 0.5)


def find_ticks(steps: Array) -> EvenTicks:
    """Return the ticks of instants that are these steps apart.

    A long step hides missing ticks, unless short ones beside it make up for it: then a stamp was
    late. Ticks count as missing only if the instants then lie nearer to a line.
    """
    as_listed = _fitted(steps, np.ones(len(steps), int))
    if not is_even(steps):
        return as_listed
    is_odd = np.abs(steps / np.median(steps) - 1) >= _REGULAR
    periods, counts = steps / steps[~is_odd].mean(), np.ones(len(steps), int)
    for start, end in np.flatnonzero(np.diff(is_odd, prepend=False, append=False)).reshape(-1, 2):
        run = periods[start:end]
        if run.min() > 1:
            counts[start:end] = np.round(run)
        elif missing := round(run.sum()) - len(run):
            counts[start + (run.argmax() if missing > 0 else run.argmin())] += missing
    mended = _fitted(steps, counts) if counts.any() else as_listed
    return mended if mended.lateness.std() < as_listed.lateness.std() else as_listed

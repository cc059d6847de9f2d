"""The messages that reach the navigator outside the epochs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpssim.arrays import Array
from lpssim.group_messages import withheld
from processes.context import Context


@dataclass
class _Held:
    message: Any
    arrivals_ps: Array  # ([sample,] member)
    earliest_ps: int
    is_passed: Array | None = None  # of the same shape, once some of it has gone


class AidQueue:
    """Gives each member's navigator the messages that have come before an update, and no others.

    With parts of a user's own they are passed on as they come. Otherwise they are held until the
    computer knows its members' instants, and one may then go to some members ahead of the rest.
    """

    def __init__(self, context: Context, update: Callable[[Any], object]) -> None:
        self._context, self._update = context, update
        self._held: list[_Held] = []
        self._passes_at_once = False

    def send(self, message: Any, arrivals_ps: Array | None = None) -> None:
        """Take a message that arrives now, or whose parts ([sample,] member) have just arrived."""
        if self._passes_at_once:
            self._update(message)
            return
        if arrivals_ps is None:
            arrivals_ps = np.full(self._context.members, int(self._context.env.now))
        self._held.append(
            _Held(message, arrivals_ps, min(arrivals_ps.flat[: self._context.members]))
        )

    def open(self) -> None:
        """Take note that the navigator has its initial state, before which it is told nothing."""
        if not self._context.decoupling.holds_messages:
            self._passes_at_once, early, self._held = True, self._held, []
            for held in early:
                self._update(held.message)

    def pass_on(self, latest_ps: int, clocks_ps: Array) -> None:
        """Pass on what has arrived by each member's own instant, the latest of which is given."""
        if self._held:
            self._held = [
                held
                for held in self._held
                if held.earliest_ps > latest_ps or not self._pass_arrived(held, clocks_ps)
            ]

    def _pass_arrived(self, held: _Held, clocks_ps: Array) -> bool:
        """Pass on the part of a message that has newly arrived. Return whether all of it has."""
        has_arrived = held.arrivals_ps <= clocks_ps
        is_new = has_arrived if held.is_passed is None else has_arrived & ~held.is_passed
        new, held.is_passed = np.count_nonzero(is_new), has_arrived
        if new == is_new.size:
            self._update(held.message)
            return True
        if new:
            self._update(withheld(held.message, ~is_new))
        return bool(has_arrived.all())

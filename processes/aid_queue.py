"""The messages that reach the navigator outside the epochs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpssim.arrays import Array
from lpssim.group_messages import withheld
from processes.context import Context
from processes.queueing import NEVER_PS, count_arrivals


@dataclass(slots=True)
class _Held:
    message: Any
    arrivals_ps: Array  # (sample, member)
    is_burst: bool  # if not, the message has no axis for its one sample
    passed_ps: Array  # (member,): what had arrived by then has been passed on


class AidQueue:
    """Gives each member's navigator the messages that have come before an update, and no others.

    With parts of a user's own they are passed on as they come. Otherwise they are held until the
    computer knows its members' instants, and one may then go to some members ahead of the rest.
    """

    def __init__(self, context: Context, update: Callable[[Any], object]) -> None:
        self._context, self._update = context, update
        self._held: list[_Held] = []
        self._passes_at_once = False
        self._long_ago_ps = np.full(context.members, -NEVER_PS)

    def send(self, message: Any, burst_ps: Array | None = None) -> None:
        """Take a message that arrives now, or a burst with its instants (sample, member)."""
        if self._passes_at_once:
            self._update(message)
        elif burst_ps is None:
            now_ps = np.full((1, self._context.members), int(self._context.env.now))
            self._held.append(_Held(message, now_ps, False, self._long_ago_ps))
        else:
            self._held.append(_Held(message, burst_ps, True, self._long_ago_ps))

    def open(self) -> None:
        """Take note that the navigator has its initial state, before which it is told nothing."""
        if not self._context.decoupling.holds_messages:
            self._passes_at_once, early, self._held = True, self._held, []
            for held in early:
                self._update(held.message)

    def pass_on(self, clocks_ps: Array) -> None:
        """Pass on what has newly arrived by each member's own instant."""
        waiting, self._held = self._held, []
        for held in waiting:
            arrivals_ps = held.arrivals_ps
            new, to_come = count_arrivals(arrivals_ps, held.passed_ps, clocks_ps)
            if new == arrivals_ps.size:
                self._update(held.message)
            elif new:
                is_not_new = (arrivals_ps <= held.passed_ps) | (arrivals_ps > clocks_ps)
                self._update(withheld(held.message, is_not_new if held.is_burst else is_not_new[0]))
                held.passed_ps = clocks_ps.copy()
            if to_come:
                self._held.append(held)

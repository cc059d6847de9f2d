"""When a member has failed, and the words for how and why.

A navigator without readings coasts on its last acceleration. On a platform at rest that is perfect,
so the size of the error cannot tell a working instrument from one that reads nothing. The gaps can.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lpssim.arrays import Array

#: How a member ends: the values of a result's `status`, and their names.
NAVIGATED, DIVERGED, NOT_RUN, BLIND, UNBRIDGED = range(5)
STATUS_NAMES = "navigated", "diverged", "not_run", "blind", "unbridged_gap"
_HOW = {
    DIVERGED: "diverged",
    BLIND: "went without a fix for most of the run",
    UNBRIDGED: "coasted through a gap that could not be bridged",
}
FAILED = tuple(_HOW)
#: A member is blind if its navigator had to bridge more than this share of the epochs.
MOST_BRIDGED = 0.5
#: No gap of more intervals counts as bridged. It is the longest that every navigator attempts.
LONGEST_GAP = 160
#: A gap is over after so many epochs with a fix, which is what the filter's bridge takes.
_FIXES_TO_END_GAP = 3
#: A run may end in a gap of up to so many intervals. Chance losses hardly make a longer one: with
#: a quarter of all packets lost, that happens to one run of the second order in 130,000.
LONGEST_LAST_GAP = 20
#: Each variable of a member that counts a cause of gaps, with the words for its sum.
CAUSES = {
    "met_wall": "particles met a wall in {:,} of them (chamber.size)",
    "collisions": "{:,} pairs of particles collided (particles.collisions)",
    "lost_readings": "the link lost {:,} packets (timing.dropout)",
    "missed_deadlines": "{:,} packets came too late (timing.deadline)",
}


class GapWatch:
    """Follows the count of bridged epochs that a navigator publishes for each of its members."""

    def __init__(self, members: int) -> None:
        self.bridged = np.zeros(members)
        self._bridged_bytes = b""
        # Epochs, or infinity where there is none yet:
        self._first_bridged = np.full(members, np.inf)
        self._last_bridged = np.full(members, -np.inf)
        self._gap_start = np.full(members, np.inf)  # of the last gap, with any short breaks in it
        self._coasting_since = np.full(members, np.inf)  # the same, with no break
        self._unbridged_start = np.full(members, np.inf)  # of the first gap that was too long

    def see(self, epoch: int, bridged: Any) -> None:
        """Take the count (member,) of an epoch's solution."""
        counts = np.asarray(bridged)
        if (as_bytes := counts.tobytes()) == self._bridged_bytes:  # as it is in nearly every epoch
            return
        is_bridged, fixes_since = counts > self.bridged, epoch - self._last_bridged - 1
        self.bridged[:], self._bridged_bytes = counts, as_bytes
        self._first_bridged[is_bridged & np.isinf(self._first_bridged)] = epoch
        self._gap_start[is_bridged & (fixes_since >= _FIXES_TO_END_GAP)] = epoch
        self._coasting_since[is_bridged & (fixes_since > 0)] = epoch
        self._last_bridged[is_bridged] = epoch
        is_too_long = self._last_bridged - self._gap_start >= LONGEST_GAP
        self._unbridged_start = np.where(
            is_too_long & np.isinf(self._unbridged_start), self._gap_start, self._unbridged_start
        )

    def verdict(self, last_epoch: int) -> tuple[Array, Array]:
        """Return each member's status by its gaps, and the epoch from which it failed, or inf."""
        ends_in_gap = self._last_bridged == last_epoch
        coasted = np.where(ends_in_gap, last_epoch - self._coasting_since + 1, 0)
        last_gap_start = np.where(coasted > LONGEST_LAST_GAP, self._coasting_since, np.inf)
        unbridged_start = np.minimum(self._unbridged_start, last_gap_start)
        is_blind = self.bridged > MOST_BRIDGED * last_epoch
        status = np.select([is_blind, np.isfinite(unbridged_start)], [BLIND, UNBRIDGED], NAVIGATED)
        return status, np.where(is_blind, self._first_bridged, unbridged_start)


def verb(status: Any) -> str:
    """Return "diverged" if no member of these statuses has failed in another way, else "failed"."""
    return "failed" if np.isin(status, (BLIND, UNBRIDGED)).any() else "diverged"


def _members(count: int) -> str:
    return f"{count:,} member{'s' * (count != 1)}"


def _causes(members: Mapping[Any, Any], chosen: Array, names: Any = CAUSES) -> str:
    sums = {name: int(np.asarray(members[name])[chosen].sum()) for name in names if name in members}
    return ", and ".join(CAUSES[name].format(count) for name, count in sums.items() if count)


def describe(members: Mapping[Any, Any], has_failed: Any = None) -> str:
    """Return a sentence on how members have failed and what made their gaps, or "" if none has.

    `members` has their `status`, and any of the CAUSES. `has_failed` may choose fewer of them.

    >>> describe({"status": [0, 3, 3], "met_wall": [0, 1, 1]})
    '2 members went without a fix for most of the run: particles met a wall in 2 of them (chamber.size).'
    """  # noqa: E501
    status = np.asarray(members["status"])
    chosen = np.isin(status, FAILED) if has_failed is None else np.asarray(has_failed)
    counts = {how: int(np.sum(status[chosen] == code)) for code, how in _HOW.items()}
    if not (ways := [f"{_members(count)} {how}" for how, count in counts.items() if count]):
        return ""
    return ": ".join(filter(None, [", and ".join(ways), _causes(members, chosen)])) + "."


def describe_lost_particles(members: Mapping[Any, Any]) -> str:
    """Return a sentence on the members that lost particles and yet navigated, or "" for none."""
    names = [name for name in ("met_wall", "collisions") if name in members]
    lost = sum(np.asarray(members[name]) for name in names)
    chosen = (np.asarray(members["status"]) == NAVIGATED) & (lost > 0)
    if not chosen.any():
        return ""
    causes = _causes(members, chosen, names)
    return f"{_members(int(chosen.sum()))} lost particles, but did not fail: {causes}."

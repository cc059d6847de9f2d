"""When each member's computer takes up an epoch, in whole picoseconds."""

import numpy as np

from lpssim.arrays import Array
from lpssim.core.jit import kernel

#: Longer than any run, and yet no overflow when an instant is added to it.
NEVER_PS = 2**62


@kernel
def take_up(
    sent_ps: Array,
    transit_ps: Array,
    ticks_ps: Array,
    wait_ps: int,
    waits_for_tick: bool,
    ready_ps: Array,
    is_missed: Array,
    clocks_ps: Array,
) -> tuple[int, int, bool]:
    """Move each member's clock, from when it has finished an epoch to when it starts the next.

        ready = min(sent + transit, tick + wait),    start = max(finished, ready)

    The epoch is missed if its packet comes after the deadline, tick + wait. Arrays are (member,),
    and the last three are filled. Return the latest start, how many members have missed the epoch,
    and whether it has had to queue in any.
    """
    latest_ps, missed, has_queued = -NEVER_PS, 0, False
    for i in range(len(clocks_ps)):
        arrival_ps, deadline_ps = sent_ps[i] + transit_ps[i], ticks_ps[i] + wait_ps
        ready_ps[i], is_missed[i] = min(arrival_ps, deadline_ps), arrival_ps > deadline_ps
        has_queued |= ready_ps[i] <= clocks_ps[i]
        clocks_ps[i] = max(clocks_ps[i], ready_ps[i])
        if waits_for_tick:
            clocks_ps[i] = max(clocks_ps[i], ticks_ps[i])
        latest_ps, missed = max(latest_ps, clocks_ps[i]), missed + is_missed[i]
    return latest_ps, missed, has_queued


@kernel
def add_to_backlogs(ready_ps: Array, published_ps: Array, count: int, steps: Array) -> None:
    """Count an epoch as waiting behind each earlier solution that came out once it was ready.

    `published_ps` (member, solution) holds `count` such solutions so far. The backlogs are the
    running sums of `steps` (member, solution + 1), so that a long queue costs no more than a short.
    """
    for i in range(len(ready_ps)):
        steps[i, np.searchsorted(published_ps[i, :count], ready_ps[i])] += 1
        steps[i, count] -= 1


@kernel
def count_arrivals(arrivals_ps: Array, after_ps: Array, until_ps: Array) -> tuple[int, int]:
    """Return how many of `arrivals_ps` (sample, member) lie after one instant of their member and
    no later than another, and how many are later."""
    within = later = 0
    for k in range(arrivals_ps.shape[0]):
        for i in range(arrivals_ps.shape[1]):
            within += after_ps[i] < arrivals_ps[k, i] <= until_ps[i]
            later += arrivals_ps[k, i] > until_ps[i]
    return within, later

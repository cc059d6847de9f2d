"""Which patterns of gaps count as a failure."""

import numpy as np
import pytest

from lpssim.failures import BLIND, LONGEST_GAP, NAVIGATED, UNBRIDGED, GapWatch, describe
from lpssim.navigators.filter import gap_filling
from lpssim.navigators.gaps import bridging, kriging

EPOCHS = 1000
PATTERNS = {
    "no gap": ([], NAVIGATED, np.inf),
    "half of the epochs, in short gaps": (
        [e for e in range(1, 1001) if e % 10 < 5],
        NAVIGATED,
        np.inf,
    ),
    "most of them": ([e for e in range(7, 1001) if e % 10 < 6], BLIND, 10),
    "the longest gap": (range(100, 260), NAVIGATED, np.inf),
    "one interval more": ([5, *range(100, 261), 900], UNBRIDGED, 100),
    "never three fixes in a row": (range(300, 600, 3), UNBRIDGED, 300),
    "always three": (range(300, 600, 4), NAVIGATED, np.inf),
    "the last few": (range(981, 1001), NAVIGATED, np.inf),
    "the last many": (range(980, 1001), UNBRIDGED, 980),
    "the same, with a fix at the end": (range(900, 1000), NAVIGATED, np.inf),
}


def test_each_member_is_judged_by_its_own_gaps():
    bridged, statuses, failed_from = zip(*PATTERNS.values(), strict=True)
    counts = np.cumsum([np.isin(range(EPOCHS + 1), list(own)) for own in bridged], axis=1)
    watch = GapWatch(len(PATTERNS))
    for epoch, so_far in enumerate(counts.T):
        watch.see(epoch, so_far)
    np.testing.assert_array_equal(watch.verdict(EPOCHS), (statuses, failed_from))


def test_every_navigator_attempts_a_gap_that_counts_as_bridged():
    assert (
        min(kriging._LONGEST_SPAN, gap_filling._LONGEST_SPAN - bridging._QUINTIC_SIDE)
        >= LONGEST_GAP
    )


@pytest.mark.parametrize(
    ("members", "said"),
    [
        ({"status": [0, 2], "lost_readings": [5, 0]}, ""),
        ({"status": [1, 0], "lost_readings": [0, 5]}, "1 member diverged."),
        (
            {"status": [4, 4, 0], "lost_readings": [900, 300, 5], "collisions": [1, 1, 0]},
            "2 members coasted through a gap that could not be bridged: 2 pairs of particles "
            "collided (particles.collisions), and the link lost 1,200 packets (timing.dropout).",
        ),
    ],
)
def test_only_the_failed_members_give_the_cause(members, said):
    assert describe(members) == said

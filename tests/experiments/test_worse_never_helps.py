"""A worse fault or a smaller chamber never improves a result, unless the run is marked as failed.

A platform at rest is the hard case, since there a navigator that reads nothing is perfect.
"""

import combinations
import numpy as np
import pytest
from combinations import FAULTS
from covering import covering_rows
from helpers import METHODS, TURNING, run, scenario
from sampling import STANDARD_ERRORS

from lpssim.failures import NAVIGATED
from lpssim.plan import prepare
from lpssim.plan.room import room_needed

pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")

REALISATIONS, CYCLES = 32, 60
AT_REST = {"platform.track": "still.csv"}
OPTIONS = {
    "flight": {"at rest": AT_REST, "generated": {}, "turning": TURNING},
    "method": {method: {"method": method} for method in METHODS},
    "navigator": {
        "printed": {},
        "launch fix": {"navigator.launch_fix": True},
        "optimal": {"navigator.estimator": "optimal"},
    },
    "vibration": {"calm": {}, "swaying": {"vibration.rms": 0.3, "vibration.band": [0.5, 2.5]}},
}
#: From the mildest to the worst. The chamber's sides are these parts of the room that is needed.
GAP_LADDERS = {
    "chamber.size": [1.1, 0.98, 0.9, 0.5],
    "timing.dropout": [0, 0.05, 0.6, 0.99],
    "timing.deadline": [1, 0.18, 0.1, 0],
    "particles.radius": [1e-3, 0.06, 0.3, 1],
}
NEEDS = {
    "timing.deadline": FAULTS["timing.deadline"].needs,
    "particles.radius": {"particles.collisions": True},
}
#: The other faults that have a size, and where they are off.
SIZED = {
    key: fault
    for key, fault in FAULTS.items()
    if isinstance(fault.size, float)
    and key not in GAP_LADDERS
    and not key.startswith(("atoms.", "gravity."))
}


def _allowed(row):
    return (row.get("method"), row.get("navigator")) != ("ideal", "optimal")


def _rows():
    """Return rows in which each fault meets each flight, and gaps do so with each other option."""
    levels = {factor: list(named) for factor, named in OPTIONS.items()}
    triples = [("key", "flight", factor) for factor in ("method", "navigator", "vibration")]
    of_gaps = covering_rows({"key": list(GAP_LADDERS)} | levels, triples, _allowed, 0)
    return of_gaps + covering_rows({"key": list(SIZED)} | levels, [("key", "flight")], _allowed, 0)


@pytest.fixture(autouse=True)
def _with_the_files(_in_scratch_folder, tmp_path):
    combinations.at_rest(tmp_path / "still.csv")


def ladder(row, seed):
    """Return the settings of a row, from its mildest to its worst."""
    key, base = row["key"], {"seed": seed, "duration": 0.3 * CYCLES, "output.step": 1e3}
    for factor, named in OPTIONS.items():
        base |= named[row[factor]]
    if key in SIZED:
        sizes = [0.0, SIZED[key].size / 30, SIZED[key].size]
        return [base | (SIZED[key].needs or {}) | {key: size} for size in sizes]
    sizes = GAP_LADDERS[key]
    if key == "chamber.size":
        room = room_needed(prepare(scenario(base, {key: [1, 1, 1]})))
        needed = 1 - 2 * room.clearances.min(axis=(0, 1))
        sizes = [part * needed for part in sizes]
    return [base | NEEDS.get(key, {}) | {key: size} for size in sizes]


def gains(results):
    """Return by how many standard errors each result is better than the first.

    That is by the mean logarithm of the error, over the members that are not marked as failed.
    """
    first, *others = (np.log(each.lps.final_error().values.ravel()) for each in results)
    found = []
    for errors in others:
        kept = errors[~np.isnan(errors)]
        spread = np.std(first) * np.sqrt(1 / len(first) + 1 / max(len(kept), 1))
        found.append((first.mean() - kept.mean()) / spread if len(kept) else 0.0)
    return found


@pytest.mark.parametrize(
    ("seed", "row"),
    [
        pytest.param(n, row, id=", ".join(row.values()), marks=[pytest.mark.slow] * bool(n % 70))
        for n, row in enumerate(_rows())
    ],
)
def test_worse_is_no_better_unless_it_is_marked_as_failed(seed, row):
    results = [run(settings, realisations=REALISATIONS) for settings in ladder(row, seed)]
    assert (results[0]["status"] == NAVIGATED).all()
    assert max(gains(results)) < STANDARD_ERRORS


@pytest.mark.parametrize("key", GAP_LADDERS)
def test_it_would_find_each_kind_of_blindness_if_that_were_not_marked(key):
    row = {"key": key, "flight": "at rest", "method": "2.1", "navigator": "printed"}
    mildest, *_, worst = ladder(row | {"vibration": "calm"}, seed=0)
    results = [run(settings, realisations=REALISATIONS) for settings in (mildest, worst)]
    unmarked = [each.assign(status=0 * each["status"]) for each in results]
    assert gains(results) == [0] and gains(unmarked)[0] > STANDARD_ERRORS


@pytest.mark.slow
def test_the_one_real_gain_from_losses_is_warned_of():
    """In a gap method 2.2 falls back on the gimbal, which in time is the better attitude."""
    coarse = {"method": 2.2, "ranging.sd": 1e-6, "duration": 900, "realisations": 64}
    lossy = coarse | {"timing.dropout": 0.01}
    assert gains([run(coarse), run(lossy)])[0] > STANDARD_ERRORS
    assert any("better than with no loss" in text for text in prepare(scenario(lossy)).warnings)

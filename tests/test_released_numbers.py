"""The same scenario and seed keep their numbers, to rounding.

`data/released_errors.json` holds varied scenarios, each with the final position errors (member,
axis) that a release gave. A change that corrects a wrong result renews that entry, and says why.
Some set what the release chose for them: a track's smoothing time, or the gimbal's reference. A
filter's entry that has its `predicted_sd` may move by a tenth of that.
"""

import json

import numpy as np
import pytest
from helpers import DATA, ROOT, final, run

RELEASED = json.loads((DATA / "released_errors.json").read_text())
#: A position at the Earth's radius moves in steps of 1 nm, and a run adds up a few hundred.
ROUNDING = 1e-7


@pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
@pytest.mark.parametrize("name", RELEASED)
def test_a_scenario_ends_where_it_did(name, monkeypatch):
    monkeypatch.chdir(ROOT)
    released = RELEASED[name]
    result, expected = run(released["scenario"]), np.array(released["final_error"])
    if sd := released.get("predicted_sd"):
        np.testing.assert_allclose(final(result, "predicted_sd"), sd, rtol=0.1)
        np.testing.assert_allclose((final(result) - expected) / sd, 0, atol=0.1)
    else:
        np.testing.assert_allclose(final(result), expected, rtol=1e-6, atol=ROUNDING)

"""`require --together`: with every value at its limit, a scenario still meets its target."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import NOISELESS, TURNING, final, rms, run, scenario

from experiments import error_budget, require, simulate
from lpssim import InputError, Scenario

pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
SHORT = {"duration": 12}


def specified(found):
    return Scenario(**json.loads(found.attrs["scenario_specified"]))


def test_independent_faults_take_equal_shares_of_the_margin():
    keys = ["timing.sample_jitter", "timing.launch_jitter", "clock.white_noise", "stray.scatter"]
    quiet = scenario(NOISELESS, SHORT, method=1.1)
    together, apart = (require(quiet, "1 cm", keys, together=t, confirm=0) for t in (True, False))
    # Four add in squares, and 80 % of the margin is given out. Each search stops up to 5 % low.
    np.testing.assert_allclose(together["value"] / apart["value"], 0.8 / 2, rtol=0.07)


def test_fixed_faults_meet_the_target_whatever_their_signs():
    keys = ["timing.sample_delay", "timing.launch_delay", "clock.frequency_offset"]
    quiet = scenario(NOISELESS, SHORT, method=1.1)
    found = require(quiet, "1 cm", ",".join(keys), together=True, confirm=0)
    errors = [
        rms(final(run(quiet.given(), dict(zip(keys, signs * found["value"].values, strict=True)))))
        for signs in itertools.product((1, -1), repeat=3)
    ]
    assert 0.007 < max(errors) < 0.0081
    assert rms(final(simulate(specified(found)))) == pytest.approx(max(errors), rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "target"),
    [
        (TURNING | SHORT | {"chamber.pressure": 1e-3, "gravity.tides": True}, 0.01),
        pytest.param({"method": 2.1}, 10.0, marks=pytest.mark.slow),
    ],
)
def test_with_every_fault_at_its_limit_the_cosimulation_meets_the_target(settings, target):
    found = require(scenario(settings), target, together=True, workers=1)
    assert {"timing.channel_skew", "timing.latency", "ranging.sd"} <= set(found["key"].values)
    assert (found["value"] > 0).all()
    assert (found["verdict"] == "met").all()
    result = simulate(specified(found).replace(realisations=64))  # which require has not used
    assert 0.4 * target < rms(final(result)) < target
    stale = np.sqrt((result.lps.error(of="realtime_error") ** 2).mean("realisation"))
    assert stale.max() < target


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "keys", "found_by"),
    [
        ({"navigator.calibrate": True}, "ranging.sd,stray.acceleration", "predicted_sd"),
        ({"atoms.ambiguity": "resolved"}, "atoms.phase_sd,timing.sample_delay", "co-simulation"),
        (TURNING | {"timing.dropout": 0.01}, "timing.dropout,ranging.sd", "co-simulation"),
    ],
)
def test_so_it_does_where_the_linear_model_does_not_serve(settings, keys, found_by):
    asked = scenario(settings, duration=4.5)
    found = require(asked, "3 mm", keys, together=True, confirm=16, workers=1)
    assert found_by in found["found_by"].values[0]
    assert 0.3 * 0.003 < rms(final(simulate(specified(found).replace(realisations=256)))) < 0.003


@pytest.mark.parametrize("together", [False, True])
def test_a_value_beyond_the_filters_model_is_named(together):
    shaken = scenario({"navigator.calibrate": True, "vibration.rms": 1}, duration=3)
    found = require(shaken, "1 m", "timing.channel_skew", together=together, confirm=0, workers=1)
    assert "predicted_sd" in found["found_by"].item()
    assert "timing.channel_skew" in json.loads(found.attrs["not_covered"])


def test_there_are_no_values_if_the_other_sources_leave_nothing():
    found = require(scenario(SHORT), "1 um", "clock.drift,timing.sample_delay", together=True)
    assert found["value"].isnull().all()
    assert "the other sources already give" in found["remark"].values[0]
    assert "scenario_specified" not in found.attrs
    with pytest.raises(InputError, match="use lpssim design"):
        require(scenario(SHORT), 1, "ranging.per_semiaxis", together=True)


@pytest.mark.slow
def test_the_command_writes_the_scenario_at_its_limits_and_keeps_an_edited_one(cli):
    asked = "require", "--together", "--target=1cm", "--set=duration=6", "--confirm=0", "-o", "s.nc"
    assert "all at their limits" in cli(*asked)[1]
    found = json.loads(cli(*asked, "--json")[1])
    at_limits = Scenario.load(found["scenario_file"])
    for row in found["requirements"]:
        assert abs(at_limits[row["key"]]) == row["value"]
    assert rms(error_budget(at_limits)["rms"][-1]) == pytest.approx(row["predicted"])
    Path("s.toml").write_text(Path("s.toml").read_text() + "# my note\n")
    assert "is not as lpssim wrote it" in cli(*asked)[2]
    assert Path("s.toml").read_text().endswith("# my note\n")

"""Wrong numbers live where options meet, so every pair of them is tried, with each fault dominant.

`combinations.py` has the rows. One in 47 runs with the quick tests, and the rest are slow.
"""

import json

import combinations
import numpy as np
import pytest
from combinations import FAULTS, NO_BEARING, OPTIONS, settings_of
from covering import covering_rows
from helpers import final, rms, run, scenario
from sampling import STANDARD_ERRORS

from experiments import error_budget
from lpssim import budget
from lpssim.budget.sources import ALLOWANCES
from lpssim.budget.totals import MOST_FLIGHTS
from lpssim.instrument.description import Quantity
from lpssim.plan import prepare
from lpssim.scenario import AIDS, KEYS

ROWS = combinations.rows()
NOT_LINEAR = [aid for aid in AIDS if aid != "altimeter"]
OPTIMAL = {"navigator.estimator": "optimal"}
FILTERS = {"optimal": OPTIMAL, "calibrating": OPTIMAL | {"navigator.calibrate": True}}
#: Faults that are beyond the calibrating filter's limits at the size at which they dominate.
SHRUNK = {"clock.frequency_offset", "clock.drift", "clock.white_noise", "chamber.pressure"}
SHRUNK |= {key for key in FAULTS if key.startswith(("timing.channel_", "launcher_clock."))}
SHRUNK -= {"launcher_clock.record"}
#: The budget names these only if what it misses of them shows beside its rms.
JUDGED_BY_RMS = {"navigator.rotation_order", "navigator.launch_lead", "chamber.pressure"}
JUDGED_BY_RMS |= {"altimeter.on", "initial.heading_sd"}
#: What the linear budget and the filter's model may be off by, beyond the sampling error.
MODEL_ERROR = 0.1
#: A gap's variance is estimated from the path's past. A warning says how far off that may be.
GAP_ERRORS = np.log([1 / 10, 2])
#: Under vibration it is kriged. With sensors this fine, docs/realistic.md allows a factor of two.
KRIGED_ERRORS = np.log([1 / 2, 2])
#: The rounding of Earth-sized numbers, m.
ROUNDING = 1e-7


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return combinations.write_files(tmp_path_factory.mktemp("inputs"))


@pytest.fixture(autouse=True)
def _beside_the_files(folder, _in_scratch_folder, monkeypatch):
    monkeypatch.chdir(folder)


def rows_where(wanted):
    """Return rows as parameters. Each has its own seed, so that no one draw decides for all."""
    return [
        pytest.param(
            row,
            settings_of(row) | {"seed": number, "output.step": 1e3},
            id=", ".join(row.values()),
            marks=[pytest.mark.slow] * bool(number % 47),
        )
        for number, row in enumerate(ROWS)
        if wanted(row)
    ]


def without(aids, settings):
    return {key: value for key, value in settings.items() if key.partition(".")[0] not in aids}


def is_linear(row):
    """Return whether the linear budget has the fault. Of the aids it has only the altimeter."""
    return row["fault"].partition(".")[0] not in NOT_LINEAR


def for_the_budget(row, settings):
    """Return the settings without those aids. An altimeter stays, if it hides no other fault."""
    settings = without(NOT_LINEAR, settings)
    if row["fault"].startswith("altimeter.") or "altimeter.on" not in settings:
        return settings
    exact = settings | {"altimeter.sd": 0}
    return without(AIDS, settings) if "altimeter.on" in not_covered(exact) else exact


def assert_on_a_sample(row, misses):
    """Check that each of `misses(members)` is zero, within the model's and the sampling error.

    A miss is the logarithm of a ratio, with its standard error. A small sample passes if it is
    within two of those, as most are. Otherwise one eight times as large decides.
    """
    kind, count = ("realisations", 24) if FAULTS[row["fault"]].shared else ("trajectories", 48)
    for size, allowed in ((count, 2.0), (8 * count, STANDARD_ERRORS)):
        bad = {
            name: f"{np.exp(miss):.3g}"
            for name, (miss, standard_error) in misses({kind: size}).items()
            if not abs(miss) <= MODEL_ERROR + allowed * standard_error
        }
        if not bad:
            return
    pytest.fail(f"off by these factors: {bad}")


def not_covered(settings):
    """Return what the budget names, with the rms that it finds where that decides."""
    named = budget.not_covered(prepare(scenario(settings)), rms=0.0)
    if named.keys() & JUDGED_BY_RMS:
        return json.loads(error_budget(scenario(settings), by="linear").attrs["not_covered"])
    return named


@pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
@pytest.mark.parametrize(("row", "settings"), rows_where(is_linear))
def test_the_budget_agrees_with_the_cosimulation_or_names_the_key(row, settings):
    switches = {f"{aid}.on" for aid in NOT_LINEAR} & settings.keys()
    assert switches <= not_covered(settings).keys()
    settings = for_the_budget(row, settings)
    if named := not_covered(settings):
        assert named.keys() <= {*settings, "navigator.launch_lead", "navigator.rotation_order"}
        pytest.skip(f"not compared: the budget names {', '.join(named)}")

    def misses(members):
        if getattr(KEYS[row["fault"]].effect.budget, "name", "") == "gravity.map":
            # Each flight meets another part of a fixed field, and the budget takes the first few.
            members = {"trajectories": MOST_FLIGHTS, "realisations": members["trajectories"] // 8}
        errors = final(run(settings, members))
        predicted = rms(error_budget(scenario(settings, members), by="linear")["rms"][-1])
        # The standard error is largest if the error is all along one axis.
        miss = np.log(np.hypot(rms(errors), ROUNDING) / np.hypot(predicted, ROUNDING))
        return {"co-simulation / budget": (miss, 1 / np.sqrt(2 * len(errors)))}

    assert_on_a_sample(row, misses)


def unmodelled(settings, navigator):
    """Return what the warning names as left out of the filter's model."""
    prefix = "predicted_sd leaves out what the filter has no model of: "
    texts = [t for t in prepare(scenario(settings, navigator)).warnings if t.startswith(prefix)]
    return texts[0].removeprefix(prefix).split(". ")[0].split(", ") if texts else []


def within_the_model(row, settings, navigator):
    """Return the settings, with a fault shrunk until the filter no longer names it for its size."""
    key = row["fault"]
    if navigator is OPTIMAL or key not in SHRUNK:
        return settings
    for factor in (1, 0.1, 0.01, 0.001):
        shrunk = settings | {key: np.multiply(factor, settings[key]).tolist()}
        if not unmodelled(shrunk, navigator):
            return shrunk
    return settings


def typical(values, heavy_tailed):
    """Return the SD of values about zero, and its relative standard error.

    The errors of gaps have heavy tails, so their SD is taken from the median of their size.
    """
    if heavy_tailed:
        return np.median(np.abs(values)) / 0.6745, 1.17 / np.sqrt(len(values))
    return np.sqrt(np.mean(values**2)), 1 / np.sqrt(2 * len(values))


def errs_on_the_safe_side(row, settings, instrument):
    """Return whether `predicted_sd` may be too large here. It must never be too small."""
    if row["fault"] == "timing.channel_delays":  # they are one draw, which all members share
        return True
    if row["fault"] == "gimbal.coupling":  # its angles are told as white, and as unseen
        return True
    if row["method"].startswith("1"):
        if row["fault"] == "ranging.sd":  # it also turns the velocimeters' lines, as a new error
            return True
        # The acceleration that is allowed for within the lead hides a rate that would show.
        return instrument.calibrates and instrument.launch_fix and row["fault"] == "gimbal.sd"
    # From a late trigger back to its tick the second order allows for any velocity, which shows
    # only with such fine sensors.
    jittered = row["stamps"] == "measured" and settings.get("timing.sample_jitter")
    return bool(jittered or instrument.unknown_lateness(Quantity.TRIGGER_TIME))


def assert_its_budget_names_the_dominant_fault(given):
    """A source that the filter's budget has missed would be left among its allowances."""
    shares = error_budget(given, runs=2, workers=1)["share"].to_series()
    assert shares.get(ALLOWANCES, 0.0) < 0.5


def has_a_filter(row):
    return row["method"] != "ideal" and not row["fault"].startswith("atoms.")


@pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
@pytest.mark.parametrize(("row", "settings"), rows_where(has_a_filter))
@pytest.mark.parametrize("navigator", FILTERS.values(), ids=FILTERS)
def test_the_optimal_navigator_is_consistent_and_no_worse_or_warns(row, settings, navigator):
    # It has no use for atoms, nor for the gyros' attitude, so the printed one goes without too.
    settings = within_the_model(row, without(["atoms"], settings), navigator)
    if "imu.on" in settings:
        settings["imu.supplies_attitude"] = False
    gaps = row["fault"] in combinations.GAP_FAULTS
    plan = prepare(scenario(settings, navigator))
    if gaps and plan.instrument.kriging_covariances is None:
        assert any(row["fault"] in text and "far too large" in text for text in plan.warnings)
    is_kriged = plan.vibration and plan.instrument.kriging_covariances is not None
    gap_errors = KRIGED_ERRORS if is_kriged else GAP_ERRORS
    if row["fault"] in combinations.BLINDING:
        pytest.skip("not compared: the fault blinds the navigator")
    if any("by its mean over the Earth" in text for text in plan.warnings):
        pytest.skip("not compared: the filter warns that this map's error is one of many")
    if named := unmodelled(settings, navigator):
        pytest.skip(f"not compared: the filter warns of {', '.join(named)}")
    may_overrate = errs_on_the_safe_side(row, settings, plan.instrument)
    if not (gaps or may_overrate):
        assert_its_budget_names_the_dominant_fault(scenario(settings, navigator))

    def misses(members):
        result, printed = run(settings, members, navigator), final(run(settings, members))
        errors, sd = final(result), final(result, "predicted_sd")
        bridged = sd[:, 0] < 100 * np.median(sd[:, 0])
        found = {}
        for axis, ratios in zip(result["axis"].values, (errors / sd)[bridged].T, strict=True):
            size, standard_error = typical(ratios, gaps)
            miss = max(np.log(size), 0.0) if may_overrate else np.log(size)
            if gaps:
                miss -= np.clip(miss, *(gap_errors + np.array([MODEL_ERROR, -MODEL_ERROR])))
            found[f"{axis} error / predicted_sd"] = miss, standard_error
        (ours, standard_error), (theirs, _) = (
            typical(np.linalg.norm(each[bridged], axis=1), gaps) for each in (errors, printed)
        )
        found["optimal / printed"] = max(np.log(ours / theirs), 0.0), np.sqrt(2) * standard_error
        return found

    assert_on_a_sample(row, misses)


def test_every_key_is_a_fault_or_an_option_or_has_no_bearing():
    tried = {key for row in ROWS for key in scenario(settings_of(row)).given()}
    excused = tuple(name for names in NO_BEARING.values() for name in names)
    assert [key for key in KEYS if key not in tried and not key.startswith(excused)] == []
    assert [name for name in excused if not any(key.startswith(name) for key in KEYS)] == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
def test_naming_a_key_is_the_exception_and_each_fault_does_dominate():
    """Otherwise the rows above could all be skipped, or compare errors of some other cause."""
    printed = [(r["fault"], for_the_budget(r, settings_of(r))) for r in ROWS if is_linear(r)]
    compared = [(f, settings) for f, settings in printed if not not_covered(settings)]
    assert len(compared) > 0.7 * len(printed)
    never_covered = {*combinations.GAP_FAULTS, "gravity.flight"}
    for fault in {fault for fault, _ in printed} - never_covered:
        source = KEYS[fault].effect.budget.name or fault
        budgets = (
            error_budget(scenario(settings), by="linear") for f, settings in compared if f == fault
        )
        # Vibration does its harm through products.
        shares = (b["share"].where(b["source"].str.startswith(source)).sum() for b in budgets)
        assert any(share > 0.9 for share in shares), fault

    filtered = [row for row in ROWS if has_a_filter(row)]
    judged = {}
    for name, navigator in FILTERS.items():
        tried = (
            within_the_model(r, without(["atoms"], settings_of(r)), navigator) for r in filtered
        )
        rows = [
            r for r, each in zip(filtered, tried, strict=True) if not unmodelled(each, navigator)
        ]
        judged[name] = {row["fault"] for row in rows}
        for option, levels in OPTIONS.items():
            assert levels.keys() - {row[option] for row in rows} <= {"ideal", "3 Hz"}, option
    modelled = {"ranging.sd", "velocimeters.sd", "launch.velocity_bias", "launch.velocity_scatter"}
    modelled |= {"gimbal.sd", "timing.sample_jitter", "initial.attitude_sd", "timing.dropout"}
    assert modelled <= judged["optimal"]
    estimated = {k for k in FAULTS if KEYS[k].effect.calibrating != KEYS[k].effect.filter}
    estimated.remove("ranging.light_time")  # it only has a further limit, once it is corrected
    assert modelled | estimated <= judged["calibrating"]


def test_a_covering_set_has_every_allowed_pair_in_few_rows():
    levels = dict.fromkeys("abcdef", range(3))
    groups = [(a, b) for a in levels for b in levels if a < b]
    rows = covering_rows(levels, groups, lambda row: (row.get("a"), row.get("b")) != (0, 0), 0)
    for first, second in groups:
        assert len({(row[first], row[second]) for row in rows}) == 9 - (first + second == "ab")
    assert len(rows) < 20

"""Each key declares its effect once. These tests hold the declarations to what really happens."""

import json
from pathlib import Path

import combinations
import pytest
from helpers import ROOT, scenario

from docs import key_tables
from experiments import error_budget
from experiments.requirements import specifier
from lpssim.budget import limits, sources
from lpssim.budget.sources import group_of
from lpssim.plan import filter_limits, prepare
from lpssim.plan.preparation import faults_on, without
from lpssim.scenario import AIDS, KEYS
from lpssim.scenario.effects import Covered, Kind, LeftOut, Source, WithItsPart
from lpssim.scenario.keys import Table, fault, keys_of

FAULTS = [name for name, key in KEYS.items() if key.effect.is_fault]
NOT_LAGS = [name for name in FAULTS if KEYS[name].effect.kind is not Kind.LAG]


def test_a_key_that_does_not_declare_its_effect_is_refused():
    class Careless(Table):
        wobble: float = 0.0

    with pytest.raises(TypeError, match="wobble does not say what it does"):
        keys_of(Careless)
    with pytest.raises(TypeError, match="'budget' and 'filter'"):
        fault(0.0, "a wobble", "s", kind=Kind.FIXED)


def test_the_combinations_try_every_declared_fault():
    unmatched = combinations.FAULTS.keys() ^ set(NOT_LAGS)
    assert not unmatched, "FAULTS in tests/combinations.py must have just the declared faults"


@pytest.mark.parametrize("key", NOT_LAGS)
def test_a_fault_has_a_source_in_the_budget_or_is_declared_as_left_out(key):
    how, is_of_gaps = KEYS[key].effect.budget, KEYS[key].effect.kind is Kind.GAPS
    assert not isinstance(how, Covered) or (is_of_gaps and how.limited)  # as long as it makes none


def with_fault(key):
    """Return a short scenario in which a fault acts."""
    combinations.write_files(Path.cwd())
    method = "2.1" if key.startswith(("atoms.", "vibration.")) else "1.1"
    row = {factor: next(iter(levels)) for factor, levels in combinations.OPTIONS.items()}
    row |= {"fault": key, "method": method}
    row |= {"stamps": "measured"} if key == "timing.stamp_resolution" else {}
    return scenario(combinations.settings_of(row), duration=3)


def is_left_out(key, how):
    """Return whether it is so in `with_fault`, where the coupling meets no tones and no log."""
    return isinstance(how, LeftOut) and key != "gimbal.coupling"


@pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
@pytest.mark.parametrize("key", NOT_LAGS)
def test_the_budget_treats_a_fault_as_declared(key):
    how, budget = KEYS[key].effect.budget, error_budget(with_fault(key), by="linear")
    named = json.loads(budget.attrs["not_covered"])
    if isinstance(how, Source):
        assert budget["source_rms"].sel(source=how.name or key).max() > 0
    elif isinstance(how, WithItsPart):
        assert f"{key.partition('.')[0]}.on" in named
    else:
        assert named[key] == getattr(how, "reason", named[key]) != ""


@pytest.mark.parametrize("key", [k for k in NOT_LAGS if not k.startswith("atoms.")])
def test_the_filter_names_a_fault_if_it_is_declared_as_left_out(key):
    warnings = prepare(with_fault(key).replace({"navigator.estimator": "optimal"})).warnings
    named = any("has no model of" in text and key in text for text in warnings)
    assert named == is_left_out(key, KEYS[key].effect.filter)


@pytest.mark.parametrize("key", [k for k in NOT_LAGS if not k.startswith("atoms.")])
def test_the_calibrating_filter_is_told_the_size_of_each_fault_that_only_it_covers(key):
    plan, effect = prepare(with_fault(key).replace({"navigator.calibrate": True})), KEYS[key].effect
    if is_left_out(key, effect.calibrating):
        assert key in plan.unmodelled
    elif is_left_out(key, effect.filter) and key != "ranging.exposure":  # which it corrects
        told = {each.key for each in plan.instrument.tolerances}
        assert {key, f"{key.partition('.')[0]}.noise"} & told


@pytest.mark.parametrize("key", NOT_LAGS)
def test_a_fault_can_be_switched_off_and_is_in_a_group(key):
    plan, kinds = prepare(with_fault(key)), (Kind.FIXED, Kind.RANDOM, Kind.GAPS)
    assert key in faults_on(plan, *kinds)
    assert key not in faults_on(without(plan, [key]), *kinds)
    assert (group_of(key) == "aids") == (key.partition(".")[0] in AIDS)


def test_every_source_and_limit_has_its_function_and_no_function_is_left_over():
    plan = prepare(scenario())
    declared = {name: key.effect.budget for name, key in KEYS.items()}
    names = {how.name or key for key, how in declared.items() if isinstance(how, Source)}
    gimbals_parts = {n for n in names if n.startswith("gimbal.")} - {"gimbal.coupling"}
    used = {sources.source_function(plan, name) for name in names - gimbals_parts}
    assert used >= set(sources._FUNCTIONS.values())
    assert limits.LIMITS.keys() == {key for key, how in declared.items() if how.limited}
    assert filter_limits.LIMITS.keys() == {
        n for n, key in KEYS.items() if key.effect.filter.limited
    }
    assert filter_limits.CALIBRATING_LIMITS.keys() == {
        n for n, key in KEYS.items() if key.effect.calibrating.limited
    }
    assert plan.timeline.offsets.keys() <= set(FAULTS)


def test_requires_rows_keep_their_order():
    clock = ["frequency_offset", "drift", "white_noise", "flicker_noise", "random_walk"]
    released = [f"timing.{e}_{part}" for e in ("sample", "launch") for part in ("delay", "jitter")]
    released += ["timing.channel_skew", "timing.channel_jitter", "timing.stamp_resolution"]
    released += [f"{name}.{key}" for name in ("clock", "launcher_clock") for key in clock]
    released += ["timing.latency", "timing.compute_time", "timing.dropout"]
    assert [key for key in specifier.TIMING_FAULTS if key in released] == released


def test_the_manuals_tables_are_those_of_the_declarations():
    page = (ROOT / "docs" / "scenario.md").read_text(encoding="utf-8")
    assert key_tables.renewed(page) == page, "run make key-tables"
    assert [key for key in KEYS if f"`{key}`" not in page and not key_tables.is_repeat(key)] == []

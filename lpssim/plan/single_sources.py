"""Plans in which only some of a scenario's faults act, while the navigator stays as it was told."""

from collections.abc import Collection
from dataclasses import replace

from lpssim.instrument.description import Instrument
from lpssim.plan.preparation import Plan, prepare
from lpssim.scenario import KEYS
from lpssim.scenario.effects import Kind, Source


def faults_on(plan: Plan, *kinds: Kind) -> list[str]:
    """Return the keys of these kinds that are not off, and can apply."""
    return [
        name
        for name, key in KEYS.items()
        if key.effect.kind in kinds
        and plan.scenario[name] != key.off
        and not plan.effects.idle_reason(name)
    ]


def sources_of(plan: Plan) -> dict[str, list[str]]:
    """Return the keys of each source of error, by its name. Gaps and lags are not among them."""
    found: dict[str, list[str]] = {}
    for key in faults_on(plan, Kind.FIXED, Kind.RANDOM):
        how = KEYS[key].effect.budget
        found.setdefault((isinstance(how, Source) and how.name) or key, []).append(key)
    return found


def _told_as(whole: Instrument, reduced: Instrument, off: Collection[str]) -> Instrument:
    """Return a description with the weights of the whole, and only the corrections still due."""
    tolerances = whole.tolerances and tuple(
        replace(each, known=0.0) if each.key in off else each
        for each in whole.tolerances
        if each.sd or each.key not in off
    )
    return replace(
        whole,
        datasheet=replace(whole.datasheet, exposure=reduced.datasheet.exposure),
        algorithm=reduced.algorithm,
        known_forces=reduced.known_forces,
        tolerances=tolerances,
    )


def without(plan: Plan, keys: Collection[str]) -> Plan:
    """Return the plan with these faults off in the truth. The others keep their random numbers."""
    reduced = prepare(plan.scenario.replace({key: KEYS[key].off for key in keys}))
    return replace(reduced, instrument=_told_as(plan.instrument, reduced.instrument, keys))

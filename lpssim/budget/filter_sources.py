"""The optimal navigator's own budget, from how its predicted variance changes with each source.

With given gains, the filter's error is linear in its sources, so its variance is Σ σ_s² c_s. The
gains are the best ones, and so a small change of them changes that sum only to second order. Hence

    source s's part = σ_s² c_s = σ_s² ∂P/∂σ_s²

where P is the variance that the filter predicts when it is told σ_s. The derivative is a difference
between two filters that take the same readings, of which one is told that σ_s is a little smaller.

This holds as far as `predicted_sd` does. It takes every fault as independent of the others and as
likely of either sign, as the filter does. Source: Gelb, "Applied Optimal Estimation" (1974),
chapter 7, for budgets with given gains.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lpssim.arrays import Array
from lpssim.budget.propagation import Error
from lpssim.budget.sources import ALLOWANCES
from lpssim.instrument.description import Instrument, Tolerance
from lpssim.navigators.aids import REGISTRY
from lpssim.navigators.aids.aid import MeasuringAid
from lpssim.plan import Plan, prepare
from lpssim.plan.preparation import sources_of
from lpssim.scenario import KEYS
from lpssim.scenario.effects import Kind

#: A variant's SD is this part of the whole's.
_WEAKENED = 0.99
#: In an hour, rounding moves a predicted variance by about 1e-9 of itself, and so a source's share
#: by 5e-8. A source that has under this share is not listed.
_LEAST_SHARE = 1e-6
#: The allowances are what the sources leave over. Under this share, that may be the sources' error.
_LEAST_ALLOWANCE = 0.01


def _weakened_keys(plan: Plan, keys: Sequence[str]) -> dict[str, object]:
    """Return the settings with which the source of these keys is _WEAKENED, if it has a size."""
    settings: dict[str, object] = {}
    for key in {KEYS[key].effect.solved_by for key in keys} - {""} or keys:
        value, effect = plan.scenario[key], KEYS[key].effect
        if effect.kind is Kind.SHARE:
            settings[key] = 1 - _WEAKENED * (1 - value)
        elif key.endswith(".scale") or (effect.is_fault and (effect.solvable or KEYS[key].unit)):
            settings[key] = np.multiply(_WEAKENED, value).tolist()
    return settings


def _with_sds(whole: Sequence[Tolerance], other: Sequence[Tolerance]) -> tuple[Tolerance, ...]:
    """Return the whole's tolerances, with the SDs and the times of any that the other has too."""
    left, found = list(other), []
    for fault in whole:
        own = next((t for t in left if (t.key, t.quantity) == (fault.key, fault.quantity)), fault)
        left = [each for each in left if each is not own]
        found.append(replace(fault, sd=own.sd, correlation_time=own.correlation_time))
    return tuple(found)


def weakened_sources(plan: Plan) -> dict[str, Instrument]:
    """Return, for each source that has a weight in the filter, the description with less of it."""
    whole, found = plan.instrument, {}
    measuring = [name for name in whole.aids if issubclass(REGISTRY[name], MeasuringAid)]
    for name, keys in sources_of(plan).items():
        other = prepare(plan.scenario.replace(_weakened_keys(plan, keys))).instrument
        sheet = replace(other.datasheet, exposure=whole.datasheet.exposure)  # which is no SD
        tolerances = whole.tolerances and _with_sds(whole.tolerances, other.tolerances or ())
        aids = {**whole.aids, **{aid: other.aids[aid] for aid in measuring}}
        if (sheet, tolerances, aids) != (whole.datasheet, whole.tolerances, whole.aids):
            found[name] = replace(whole, datasheet=sheet, tolerances=tolerances, aids=aids)
    return found


def unbiased(variances: Array) -> Error:
    """Return the error that has these variances (..., 3), and whose axes are independent."""
    return Error(np.zeros_like(variances), variances[..., None] * np.eye(3))


def parts_of(whole: Array, weakened: Mapping[str, Array]) -> dict[str, Error]:
    """Return each source's error, from the filters' predicted variances (flight, time, 3)."""
    parts = {name: (whole - own) / (1 - _WEAKENED**2) for name, own in weakened.items()}
    parts[ALLOWANCES] = whole - sum(parts.values())
    least = dict.fromkeys(weakened, _LEAST_SHARE) | {ALLOWANCES: _LEAST_ALLOWANCE}
    return {
        name: unbiased(np.maximum(own, 0.0))
        for name, own in parts.items()
        if own[:, -1].sum() >= least[name] * whole[:, -1].sum()
    }

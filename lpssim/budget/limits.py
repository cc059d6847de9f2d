"""What the budget leaves out, by the key that brings it in and with the reason."""

import numpy as np

from lpssim.budget.gimbal import follows_attitude
from lpssim.core.splines import THROUGH_CURVATURE
from lpssim.instrument.description import NEGLIGIBLE, NOMINAL_GRAVITY
from lpssim.plan import Plan
from lpssim.plan.aiding import AIDS
from lpssim.timing.jitter import Jitter, LogNormal, Normal, Uniform
from lpssim.units import show, to_ps

# Each of these limits keeps what is left out under about 5 % of the rms.
#: Stamped jitter, in periods of the gimbal, up to which the platform turns steadily within it.
_MOST_JITTER_IN_SAMPLES = 0.03
#: The gimbal's samples in an interval from which on the epochs see independent angles.
_LEAST_SAMPLES_APART = 4


def parts_left_out(plan: Plan) -> dict[str, str]:
    """Return the keys of the parts that the linear model does not have, with the reason."""
    scenario, without = plan.scenario, "the figures are for the instrument without it"
    found = {f"{name}.on": without for name in AIDS if scenario[f"{name}.on"]}
    if scenario.navigator.estimator != "paper":
        found["navigator.estimator"] = "the figures are for the printed navigator"
    return found


def _stamps(plan: Plan) -> dict[str, str]:
    scenario, step = plan.scenario, plan.scenario.timing.stamp_resolution
    if not plan.instrument.measured_stamps:
        return {}
    on_grid = to_ps(scenario.interval) % max(to_ps(step), 1) == 0

    def rounds_white(jitter: Jitter) -> bool:
        if on_grid and (jitter.sd < step / 8 or type(jitter.shape) is Normal):
            return True
        return jitter.sd > step and type(jitter.shape) in (Normal, Uniform, LogNormal)

    found = {}
    slow_gimbal = scenario.gimbal.rate * scenario.interval < _LEAST_SAMPLES_APART
    for event in ("launch", "sample"):
        jitter, key = getattr(plan.timeline, event), f"timing.{event}_jitter"
        if step and not rounds_white(jitter):
            found["timing.stamp_resolution"] = "its rounding is taken as white, but is not"
        if not (scenario.gimbal.sd and jitter.sd):
            continue
        if jitter.sd * scenario.gimbal.rate > _MOST_JITTER_IN_SAMPLES:
            found[key] = "the gimbal's rate is taken as steady within the jitter, but is not"
        elif slow_gimbal and follows_attitude(plan) and jitter.shape.is_correlated():
            found[key] = "its product with so slow a gimbal is taken as white, but is not"
    return found


def _rotation_series(plan: Plan, rms: float) -> dict[str, str]:
    """S terms miss a turn σ by about σ^(S+1). At worst that tilts the attitude steadily."""
    design, t = plan.instrument, plan.duration
    if not design.method.finds_attitude or design.all_particles:
        return {}
    missed = (2**0.5 * design.datasheet.gimbal_sd) ** (design.rotation_order + 1)
    error = NOMINAL_GRAVITY * missed / plan.scenario.interval * t**3 / 6
    if error <= max(NEGLIGIBLE * rms, 1e-6):
        return {}
    return {"navigator.rotation_order": "the series is taken as exact, but has too few terms"}


def _initial_rate(plan: Plan, rms: float) -> dict[str, str]:
    """The initial rate is that of the tick, but the first fix comes a little before or after it.

    Times the lead, its error turns the first throws, and with them any attitude that is found.
    """
    design, sample, t = plan.instrument, plan.timeline.sample, plan.duration
    if not (design.launch_fix and design.method.finds_rate):
        return {}
    change = 2 * THROUGH_CURVATURE * design.datasheet.gimbal_sd * design.datasheet.gimbal_rate**2
    turn = change * np.hypot(sample.mean, sample.sd) * plan.scenario.navigator.launch_lead
    tilting = NOMINAL_GRAVITY * t**2 / 2 * design.method.finds_attitude
    if turn * (np.abs(design.launch_velocities).max() * t + tilting) <= NEGLIGIBLE * rms:
        return {}
    return {"navigator.launch_lead": "the gimbal's rate is taken as exact at the first fix"}


def not_covered(plan: Plan, rms: float) -> dict[str, str]:
    """Return the keys whose effect a budget that ends at `rms` leaves out, with the reason."""
    scenario = plan.scenario
    gaps = dict.fromkeys(plan.timeline.gap_keys(scenario), "it makes gaps, which are not linear")
    found = parts_left_out(plan) | gaps | _stamps(plan) | _rotation_series(plan, rms)
    found |= _initial_rate(plan, rms)
    if plan.instrument.method.has_reference and plan.instrument.launch_fix:
        found["navigator.launch_fix"] = "with ideal, the velocity at the fix is taken as nominal"
    if scenario.gravity.flight == "full":
        found["gravity.flight"] = "the field is taken as linear over a flight"
    limit = scenario.navigator.divergence_limit
    if scenario.gravity.anomaly or scenario.gravity.model:
        limit = min(limit, scenario.gravity.anomaly_length)
    if rms > limit:
        found["duration"] = f"errors beyond {show(limit, 'm')} are no longer linear"
    return found

"""What the budget leaves out, by the key that brings it in and with the reason.

Some keys are declared as left out at any size. Others are covered only up to a limit, and each of
those has a function here. It returns a reason if the limit is passed, and "" if not. The limits
keep what is missed under about 5 % of the rms.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from lpssim.budget.draw_statistics import correlation
from lpssim.budget.gimbal_source import MEASURED_PARTS, follows_attitude
from lpssim.budget.map_sources import LONGEST_PATCHED
from lpssim.budget.stretches import OVERLAP, stretches_of
from lpssim.budget.timing_sources import UNRESOLVED_JITTER, stamps_lie_on_grid
from lpssim.core.splines import CATMULL_ROM_CURVATURE
from lpssim.instrument.description import NEGLIGIBLE
from lpssim.instrument.geometry import NOMINAL_GRAVITY
from lpssim.plan import Plan
from lpssim.plan.fields import faked_turn, misjudged_drag
from lpssim.plan.room import may_collide, may_meet_wall
from lpssim.plan.vehicle_motion import peak_manoeuvre
from lpssim.scenario import KEYS
from lpssim.scenario.effects import Kind
from lpssim.scenario.environment_keys import VIBRATION_PARTS
from lpssim.timing.jitter import LogNormal, Normal, Uniform
from lpssim.timing.offsets import Delay, Event, Jitter
from lpssim.trajectories.vibration.gimbal_angles import SpectralAngles
from lpssim.units import show

#: Stamped jitter, in periods of the gimbal, up to which the platform turns steadily within it.
_MOST_JITTER_IN_SAMPLES = 0.03
#: The gimbal's samples in an interval from which on the epochs see independent angles.
_LEAST_SAMPLES_APART = 4
#: The phase (rad) of the vibration within a lateness, up to which their product is good to 5 %.
_MOST_PHASE = 0.6
#: The part of the velocimeters' distance by which vibration may move a flight's end, as an rms.
#: They stand on one side only. From about 0.1, rare particles near their plane make the error.
_MOST_STRAYING = 0.08
#: The mean correlation over an overlap of two stretches, up to which their windows hardly matter.
_MOST_LASTING = 0.2
#: An error (m) that is never worth a word, even in a budget of zero.
_UNNOTICED = 1e-6


def _stamp_rounding(plan: Plan, key: str, rms: float) -> str:
    step = plan.scenario[key]
    if not (plan.instrument.measured_stamps and step):
        return ""
    on_grid = stamps_lie_on_grid(step, plan.scenario.interval)

    def rounds_white(jitter: Jitter) -> bool:
        if on_grid and (jitter.sd < UNRESOLVED_JITTER * step or type(jitter.shape) is Normal):
            return True
        return jitter.sd > step and type(jitter.shape) in (Normal, Uniform, LogNormal)

    jitters = (plan.timeline.jitter(f"timing.{event}_jitter") for event in ("launch", "sample"))
    return "" if all(map(rounds_white, jitters)) else "its rounding is taken as white, but is not"


def _stamped_jitter(plan: Plan, key: str, rms: float) -> str:
    jitter, gimbal = plan.timeline.jitter(key), plan.scenario.gimbal
    if not (plan.instrument.measured_stamps and plan.gimbal and jitter.sd):
        return ""
    if jitter.sd * gimbal.rate > _MOST_JITTER_IN_SAMPLES:
        return "the gimbal's rate is taken as steady within the jitter, but is not"
    is_slow = gimbal.rate * plan.scenario.interval < _LEAST_SAMPLES_APART
    if is_slow and follows_attitude(plan) and jitter.shape.is_correlated():
        return "its product with so slow a gimbal is taken as white, but is not"
    return ""


def _rotation_series(plan: Plan, key: str, rms: float) -> str:
    """S terms miss a turn σ by about σ^(S+1). At worst that tilts the attitude steadily."""
    instrument, t = plan.instrument, plan.duration
    if not instrument.method.finds_attitude or instrument.algorithm.all_particles:
        return ""
    sheet, interval = instrument.datasheet, instrument.interval
    turn = math.hypot(
        2**0.5 * sheet.gimbal_sd, sheet.slow_turn(interval), sheet.gimbal_drift * interval
    )
    missed = turn ** (instrument.algorithm.rotation_order + 1)
    error = NOMINAL_GRAVITY * missed / plan.scenario.interval * t**3 / 6
    if error <= max(NEGLIGIBLE * rms, _UNNOTICED):
        return ""
    return "the series is taken as exact, but has too few terms"


def _initial_rate(plan: Plan, key: str, rms: float) -> str:
    """The initial rate is that of the tick, but the first fix comes a little before or after it.

    Times the lead, its error turns the first launch, and with that any attitude that is found.
    """
    instrument, sheet, t = plan.instrument, plan.instrument.datasheet, plan.duration
    if not (instrument.launch_fix and instrument.method.finds_rate):
        return ""
    change_of_rate = 2 * CATMULL_ROM_CURVATURE * sheet.gimbal_roughness * sheet.gimbal_rate**2
    late = np.hypot(plan.timeline.delay(Event.SAMPLE), sheet.sample_jitter)
    turn = change_of_rate * late * plan.scenario[key]
    tilting = NOMINAL_GRAVITY * t**2 / 2 if instrument.method.finds_attitude else 0.0
    if turn * (np.abs(instrument.launch_velocities).max() * t + tilting) <= NEGLIGIBLE * rms:
        return ""
    return "the gimbal's rate is taken as exact at the first fix"


def _vibration(plan: Plan, key: str, rms: float) -> str:
    """Its products are linear in each lateness, and leave out that of a launcher's own clock."""
    if not (plan.vibration and plan.effects.acts(key)):
        return ""
    instrument, timeline, lines = plan.instrument, plan.timeline, plan.vibration.lines
    # A late range sees the vibration's velocity, and a late rate its acceleration.
    seen = 2 if len(instrument.velocimeters) else 1
    offsets = [each for each in timeline.offsets.values() if each.event is not Event.DELIVERY]
    latest = max(np.abs(o.seconds).max() if isinstance(o, Delay) else o.sd for o in offsets)
    if latest * lines.rms(seen + 1).max() > _MOST_PHASE * lines.rms(seen).max():
        return "it is taken as steady within each delay and jitter, but is too fast for that"
    if (
        instrument.method.order == 2
        and follows_attitude(plan)
        and plan.gimbal.keys() & MEASURED_PARTS
    ):
        return "its product with a gimbal's spectrum or log is taken as white, but need not be"
    nearest = np.linalg.norm(instrument.velocimeters, axis=1).min(initial=np.inf)
    strayed = lines.rms(1).max() * instrument.flight_time
    if strayed > min(_MOST_STRAYING * nearest, NEGLIGIBLE * instrument.reach):
        return "the particles' paths are taken as nominal, but it throws them too far"
    # Against gravity's part of that error, it averages out over the cycles, unless it is a tone.
    averaged = 1 if len(plan.vibration.tones.frequencies) else math.sqrt(plan.epochs)
    is_strong = lines.rms(2).max() > NEGLIGIBLE * NOMINAL_GRAVITY * averaged
    if timeline.launcher_clock and not instrument.launch_fix and is_strong:
        return "its product with the errors of the launcher's own clock is left out"
    return ""


def _shaken_heading(plan: Plan, key: str, rms: float) -> str:
    """A wrong heading also turns the vibration's velocity at the start, which then stays."""
    speed = plan.vibration.lines.rms(1).max() if plan.vibration else 0.0
    if (plan.scenario[key] or 0.0) * speed * plan.duration <= max(NEGLIGIBLE * rms, _UNNOTICED):
        return ""
    return "its product with the vibration is left out"


def _known_drag(plan: Plan, key: str, rms: float) -> str:
    error = misjudged_drag(plan.scenario, plan.instrument, plan.paths, plan.vibration)
    if error <= max(NEGLIGIBLE * rms, _UNNOTICED):
        return ""
    return "the navigator is taken to know the velocity on which its known drag acts"


def _map_error(plan: Plan, key: str, rms: float) -> str:
    if plan.effects.acts(key) and plan.duration > LONGEST_PATCHED:
        return f"beyond {LONGEST_PATCHED / 3600:g} h, it is taken over too long pieces of the path"
    if not (plan.effects.acts(key) and plan.instrument.method.finds_attitude):
        return ""
    turn = faked_turn(plan.map_error, plan.paths, plan.duration, plan.instrument.interval)
    return "its gradient is left out, but fakes a turn" if turn.ratio > NEGLIGIBLE else ""


def _walls(plan: Plan, key: str, rms: float) -> str:
    return "particles may meet a wall, and gaps are not linear" if may_meet_wall(plan) else ""


def _collisions(plan: Plan, key: str, rms: float) -> str:
    is_clear = not (plan.effects.acts(key) and may_collide(plan))
    return "" if is_clear else "particles may collide, and gaps are not linear"


def largest_linear_error(plan: Plan) -> float:
    """Return the position error (m) up to which the gravity that it misjudges is linear in it."""
    gravity, limit = plan.scenario.gravity, plan.scenario.navigator.divergence_limit
    return min(limit, gravity.anomaly_length) if gravity.anomaly or gravity.model else limit


def _outlasting_stretches(plan: Plan) -> Iterator[str]:
    """Yield the keys that stay correlated beyond an overlap, and that no knots stand for."""
    lags, t, timeline = np.arange(OVERLAP, dtype=float), plan.scenario.interval, plan.timeline
    offsets = (
        each for event in Event if event is not Event.DELIVERY for each in timeline.on(event)
    )
    for offset in offsets:
        if isinstance(offset, Jitter) and abs(correlation(offset, lags).mean()) > _MOST_LASTING:
            yield offset.key
    # A tone that is nearly in step with the launches acts as a slow one.
    omegas = plan.vibration.tones.omegas if plan.vibration else np.empty(0)
    if any(abs(np.cos(omega * t * lags).mean()) > _MOST_LASTING for omega in omegas):
        yield "vibration.tones"
    spectral = plan.gimbal.get("gimbal.spectrum")
    if isinstance(spectral, SpectralAngles) and spectral.spectrum.band[0] * OVERLAP * t < 1:
        yield "gimbal.spectrum"
    if "gimbal.record" in plan.gimbal:
        yield "gimbal.record"


def _duration(plan: Plan, key: str, rms: float) -> str:
    if rms > (limit := largest_linear_error(plan)):
        return f"errors beyond {show(limit, 'm')} are no longer linear"
    if len(stretches_of(plan)) > 1 and (keys := ", ".join(_outlasting_stretches(plan))):
        overlap = show(OVERLAP * plan.scenario.interval, "s")
        return f"in so long a run, {keys} is taken to forget its past within {overlap}"
    return ""


def _misjudged_climb(plan: Plan, key: str, rms: float) -> str:
    """The loop goes back to a reading's instant along a straight line between two ticks.

    That misses up to a T² / 8 of an acceleration a, and about v T of a vibration's speed v.
    """
    if not plan.effects.acts(key):
        return ""
    t, speed = plan.scenario.interval, plan.vibration.lines.rms(1).max() if plan.vibration else 0.0
    climbing = peak_manoeuvre(plan.paths, plan.duration)[2]
    if climbing * t**2 / 8 + speed * t <= max(NEGLIGIBLE * rms, _UNNOTICED):
        return ""
    return "its loop is taken to know the climb since each reading"


#: For each key that is declared `limited` for the budget: its reason, for a budget of this rms.
LIMITS: dict[str, Callable[[Plan, str, float], str]] = {
    "duration": _duration,
    "altimeter.on": _misjudged_climb,
    "gravity.map_error": _map_error,
    "initial.heading_sd": _shaken_heading,
    "chamber.size": _walls,
    "particles.collisions": _collisions,
    "chamber.pressure": _known_drag,
    "timing.launch_jitter": _stamped_jitter,
    "timing.sample_jitter": _stamped_jitter,
    "timing.stamp_resolution": _stamp_rounding,
    "navigator.launch_lead": _initial_rate,
    "navigator.rotation_order": _rotation_series,
    **dict.fromkeys(VIBRATION_PARTS, _vibration),
}


def makes_gaps(plan: Plan) -> bool:
    """Return whether readings can be lost or too late, or particles meet a wall or each other."""
    return any(key not in LIMITS or LIMITS[key](plan, key, 0.0) for key in plan.effects.gap_keys())


def parts_left_out(plan: Plan) -> list[str]:
    """Return the keys of the parts that the linear model does not have."""
    left_out = plan.effects.left_out("budget")
    return [key for key in left_out if KEYS[key].effect.kind is Kind.PART]


def needs_cosimulation(plan: Plan) -> bool:
    """Return whether a plan has something of which the linear model knows nothing at all."""
    return bool(plan.effects.left_out("budget")) or makes_gaps(plan)


def not_covered(plan: Plan, rms: float) -> dict[str, str]:
    """Return the keys whose effect a budget that ends at `rms` leaves out, with the reason."""
    reasons = {key: LIMITS[key](plan, key, rms) for key in plan.effects.limited("budget")}
    return plan.effects.left_out("budget") | {key: why for key, why in reasons.items() if why}

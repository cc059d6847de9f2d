"""The budget's sources in the timing: offsets of events, light time, stamps and clocks.

All are linear in a lateness, and so hold while that is short against the flight. Inputs are per
second of it. v and a are a particle's velocity and acceleration against the platform.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from lpssim.arrays import Array
from lpssim.budget import draw_statistics
from lpssim.budget.chamber_sources import Sight, channel_inputs, misread, sights
from lpssim.budget.linear_cycle import VELOCITY, ArcPoint
from lpssim.budget.propagation import Error, Inputs, LinearModel, add_inputs
from lpssim.core.multilateration import SPEED_OF_LIGHT
from lpssim.timing.clocks import Clock
from lpssim.timing.offsets import Delay, Event, Jitter, Offset, Skew
from lpssim.units import to_ps

#: A jitter under this part of the stamps' step hardly ever reaches the next step: 4 SDs to half.
UNRESOLVED_JITTER = 1 / 8
#: From that jitter on, this many terms of `rounding_sd`'s series reach rounding.
_ROUNDING_TERMS = 12


def _believed_acceleration_m(model: LinearModel) -> Array:
    """Return the acceleration of the parabola along which `retime` slides the fixes."""
    flight, t = model.flight, model.flight.flight_time
    return 2 * (flight.points[-1].position_m - t * flight.launch_velocities_m) / t**2


def _as_believed(model: LinearModel, point: ArcPoint) -> ArcPoint:
    """Return a point with that parabola's acceleration, and its velocity unless that is read."""
    flight, acceleration_m = model.flight, _believed_acceleration_m(model)
    velocity_m = point.velocity_m
    if not model.cycle.has_velocimeters:
        velocity_m = flight.launch_velocities_m + (flight.lead + point.age) * acceleration_m
    return point._replace(velocity_m=velocity_m, acceleration_m=acceleration_m)


def _launch_stamp(model: LinearModel) -> Inputs:
    """Return the part of a late launch's inputs that its stamp lets the navigator take back."""
    dx = -model.flight.points[0].velocity_m[..., None]
    dv = -_believed_acceleration_m(model)[..., None]
    if model.plan.instrument.launch_fix:  # which has measured x, and with velocimeters v
        dx, dv = 0 * dx, 0 * dv if model.cycle.has_velocimeters else dv
    return {0: model.cycle.started(dx, dv)}


def _sample_stamp(model: LinearModel) -> Inputs:
    """Return the part of a late sample's inputs that its stamp lets the navigator take back."""
    inputs = {}
    for j in model.plan.instrument.ages:
        point = _as_believed(model, model.flight.points[j])
        dx, dv = point.velocity_m[..., None], point.acceleration_m[..., None]
        inputs[j] = model.cycle.measured(j, dx, dv)
    return inputs


def _late_launch(model: LinearModel) -> Inputs:
    """Return the inputs for a late launch: at its tick, its particles lack v and a."""
    first = model.flight.points[0]
    dx, dv = -first.velocity_m[..., None], -first.acceleration_m[..., None]
    return {0: model.cycle.displaced(dx, dv)}


def _late_sample(model: LinearModel) -> Inputs:
    """Return the inputs for a late trigger: each fix is off by v and a."""
    inputs, points = {}, model.flight.points
    for j in model.plan.instrument.ages:
        dx, dv = points[j].velocity_m[..., None], points[j].acceleration_m[..., None]
        inputs[j] = model.cycle.measured(j, dx, dv)
    if model.cycle.method.has_reference:  # the velocity that it is told is late too
        inputs[1] += model.cycle.units[..., VELOCITY] @ points[1].platform_acceleration_m[..., None]
    return inputs


def _late_reading(sight: Sight) -> Array:
    """Return a reading's rate: n·v for a range, and n·a + (v² − (n·v)²) / range for its rate."""
    v, a = sight.point.velocity_m[..., None, :], sight.point.acceleration_m[..., None, :]
    range_rate = v @ sight.directions_m
    if not sight.by_velocimeters:
        return range_rate
    return a @ sight.directions_m + (v @ v.swapaxes(2, 3) - range_rate**2) / sight.ranges


_LATE = {Event.LAUNCH: _late_launch, Event.SAMPLE: _late_sample}
_STAMP = {Event.LAUNCH: _launch_stamp, Event.SAMPLE: _sample_stamp}


def _propagated(model: LinearModel, offset: Offset, inputs: Inputs, channels: slice) -> Error:
    """Return the error from an offset, given the inputs for a second of it on these channels."""
    match offset:
        case Delay(seconds=np.ndarray() as seconds):
            own = seconds[channels, None]
            return model.propagate.known({j: unit @ own for j, unit in inputs.items()})
        case Delay():
            together = {j: unit.sum(axis=-1, keepdims=True) for j, unit in inputs.items()}
            return model.propagate.known(together, offset.seconds)
        case Skew():
            return model.propagate.fixed(inputs, offset.sd)
        case Jitter():
            return model.propagate.random(inputs, offset.sd, draw_statistics.like(offset))


def offset_error(model: LinearModel, key: str) -> Error:
    """The timeline moves a launch, a sample or each channel, and any stamp takes some back."""
    offset = model.plan.timeline.offsets[key]
    if offset.event is not Event.CHANNEL:
        inputs = _LATE[offset.event](model)
        if offset.is_stamped and model.plan.instrument.measured_stamps:
            inputs = add_inputs(inputs, _STAMP[offset.event](model), -1)
        return _propagated(model, offset, inputs, slice(None))
    total, first = model.propagate.none(), 0
    for inputs in channel_inputs(model, _late_reading, with_velocimeters=True):
        end = first + next(iter(inputs.values())).shape[-1]
        total += _propagated(model, offset, inputs, slice(first, end))
        first = end
    return total


def _known_misreading(model: LinearModel, misreading: Callable[[Sight], Array]) -> Error:
    """Return the error when every channel is off by a value that is the same in every run."""
    inputs: Inputs = {}
    for by_point in sights(model, with_velocimeters=True):
        for j, sight in by_point.items():
            together = np.ones((sight.ranges.shape[-1], 1))
            inputs = add_inputs(inputs, {j: misread(model, j, sight, misreading(sight), together)})
    return model.propagate.known(inputs)


def light_time(model: LinearModel, key: str) -> Error:
    """Each reading is early by its own d / c. A correction leaves what the parabola misses."""

    def misreading(sight: Sight) -> Array:
        rate = _late_reading(sight)
        if model.plan.instrument.algorithm.corrects_light_time:
            rate = rate - _late_reading(sight._replace(point=_as_believed(model, sight.point)))
        return -sight.ranges / SPEED_OF_LIGHT * rate

    return _known_misreading(model, misreading)


def exposure(model: LinearModel, key: str) -> Error:
    """A mean over a time E is off by E² / 24 times the reading's second derivative.

    That is d″ for a range d, and d‴ = 3 (v · a − d′ d″) / d for its rate, with a taken as steady.
    """

    def misreading(sight: Sight) -> Array:
        rate, curvature = (_late_reading(sight._replace(by_velocimeters=b)) for b in (False, True))
        if sight.by_velocimeters:
            power = np.vecdot(sight.point.velocity_m, sight.point.acceleration_m)[..., None, None]
            curvature = 3 * (power - rate * curvature) / sight.ranges
        return model.plan.scenario[key] ** 2 / 24 * curvature

    return _known_misreading(model, misreading)


def stamps_lie_on_grid(step: float, interval: float) -> bool:
    """Return whether every nominal stamp is a whole number of steps."""
    return to_ps(interval) % max(to_ps(step), 1) == 0


def rounding_sd(jitter_sd: float, step: float, interval: float) -> float:
    """Return the rms error of stamps that are rounded to a `step` q.

    Off the grid it is uniform. On it, for a normal jitter σ, the sawtooth's Fourier series gives

        rms² = q² [1/12 + Σ (−1)^k exp(−2 (π k σ / q)²) / (π k)²]
    """
    if not stamps_lie_on_grid(step, interval):
        return step / math.sqrt(12)
    if jitter_sd < UNRESOLVED_JITTER * step:
        return jitter_sd  # the stamps stay nominal
    k = np.arange(1, _ROUNDING_TERMS + 1)
    series = (-1.0) ** k / k**2 * np.exp(-2 * (np.pi * k * jitter_sd / step) ** 2)
    return step * math.sqrt(1 / 12 + series.sum() / np.pi**2)


def stamp_rounding(model: LinearModel, key: str) -> Error:
    """Each stamp is off by its rounding, which is white unless it is the whole jitter."""
    scenario, total = model.plan.scenario, model.propagate.none()
    for event, stamp in _STAMP.items():
        jitter = model.plan.timeline.jitter(f"timing.{event.value}_jitter")
        sd = rounding_sd(jitter.sd, scenario[key], scenario.interval)
        rounding = jitter if sd == jitter.sd else draw_statistics.white_like(jitter)
        total += model.propagate.random(stamp(model), sd, draw_statistics.like(rounding))
    return total


def _late_ticks(model: LinearModel) -> Inputs:
    """Return the inputs for late ticks of the main clock.

    The truth is taken at those ticks, so all that counts is how long the particles really fly.
    """
    inputs = {}
    for j, point in enumerate(model.flight.points[1:], 1):
        dx, dv = point.ground_velocity_m[..., None], point.ground_acceleration_m[..., None]
        inputs[j] = model.cycle.measured(j, dx, dv)
    inputs[0] = -np.sum(list(inputs.values()), axis=0)
    if model.plan.timeline.launcher_clock:  # the launch stays, and so is early against its tick
        return add_inputs(inputs, _late_launch(model), -1)
    return inputs


def clock_error(model: LinearModel, key: str) -> Error:
    """A clock whose phase is x ticks early by x."""
    plan, interval = model.plan, model.plan.scenario.interval
    name, _, part = key.partition(".")
    clock: Clock = getattr(plan.timeline, name)
    inputs = _late_ticks(model) if name == "clock" else _late_launch(model)
    times = model.flight.stretch.epochs * interval
    if part in ("frequency_offset", "drift"):
        steady = Clock(**{part: getattr(clock, part)})
        return model.propagate.known(inputs, -steady.steady_phase(times))
    if part == "record":  # the mean square of its replays
        phases = draw_statistics.replayed_phases(
            clock, np.maximum(times, 0), plan.scenario.duration or 0.0
        )
        errors = model.propagate.gathered([inputs], phases)[:, :, 0]
        return model.propagate.of_whole_run(errors / math.sqrt(phases.shape[1]))
    noise = functools.partial(draw_statistics.clock_noise, clock, part, interval)
    return model.propagate.lasting(inputs, noise)

"""The budget's sources in the vibration ξ: what it does alone, and its products with timing.

Successive differences cancel ξ itself. But a timing fault misplaces a fix by its lateness times the
particle's velocity or acceleration against the platform, and ξ changes both. Those changes are
linear filters of ξ. Each function of s = iω below is such a filter's gain, with time counted from
the tick at which the fault is drawn. The vibration's axes are taken as independent.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.budget import draw_statistics
from lpssim.budget.chamber_sources import Sight, misread, sights
from lpssim.budget.gimbal_source import follows_attitude
from lpssim.budget.linear_cycle import VELOCITY
from lpssim.budget.propagation import Error, LinearModel
from lpssim.core.multilateration import SPEED_OF_LIGHT
from lpssim.core.rotation import skew
from lpssim.instrument.description import FIRST_EPOCH
from lpssim.plan import Plan
from lpssim.timing.offsets import Delay, Event, Jitter, Offset, Skew
from lpssim.trajectories.vibration.coupling import DOWN

Gain = Callable[[Array], Array]


class Shaking(NamedTuple):
    """A filter of ξ at the tick of an arc's point, and the inputs (cycle, n, axis) for its unit."""

    point: int
    gain: Gain
    inputs: Array


def _error(model: LinearModel, terms: list[Shaking], jitter: Jitter | None = None) -> Error:
    """Return the error from the sum of some terms, times any jitter's sequence of unit SD."""
    vibration, cycles = model.plan.vibration, model.flight.cycles
    assert vibration is not None
    correlations = np.ones(cycles + 1 - FIRST_EPOCH)
    if jitter:
        by_lag = draw_statistics.correlation(jitter, np.arange(len(correlations), dtype=float))
        correlations = np.trim_zeros(by_lag, "b")
    covariances = vibration.covariances(
        lambda omegas: np.array([term.gain(1j * omegas) for term in terms]),
        model.cycle.interval,
        len(correlations),
    )
    covariance = draw_statistics.along_axes(
        lambda a, b, axis: correlations * covariances.between(a, b, axis), len(correlations)
    )
    return model.propagate.jointly([{term.point: term.inputs} for term in terms], 1.0, covariance)


def _times(factor: Array | float, terms: Iterable[Shaking]) -> list[Shaking]:
    return [term._replace(inputs=factor * term.inputs) for term in terms]


def _in_common(model: LinearModel) -> Array:
    """Return the errors (cycle, particle, 3, axis) that are a unit along each axis for all."""
    return np.tile(np.eye(3), (model.flight.cycles, model.cycle.particles, 1, 1))


def _at_launch(model: LinearModel, j: int, s: Array) -> Array:
    """ξ at the launch whose point j this is."""
    return np.exp(-s * (j * model.cycle.interval + model.flight.lead))


def _parabola(model: LinearModel, j: int, s: Array, flown: float | None = None) -> Array:
    """δf = 2 [ξ(0) + τ ξ′(0) − ξ(τ)] / τ², of that launch's parabola until τ, or else its end."""
    t = flown or model.flight.flight_time
    return 2 * _at_launch(model, j, s) * (s * t - np.expm1(s * t)) / t**2


def _velocity(model: LinearModel, j: int, believed_from: int | None, s: Array) -> Array:
    """δv = ξ′(launch) − ξ′ at point j, less any that the navigator allows for.

    That is all of it with velocimeters, or else the parabola's of the launch `believed_from`.
    """
    true = s * (_at_launch(model, j, s) - 1)
    if believed_from is None:
        return true
    if model.cycle.has_velocimeters:
        return 0 * true
    flown = model.flight.lead + j * model.cycle.interval
    return true - flown * _parabola(model, believed_from, s)


def _acceleration(model: LinearModel, believed_from: int | None, s: Array) -> Array:
    """δa = −ξ″, less any parabola's."""
    return -(s**2) - (0 if believed_from is None else _parabola(model, believed_from, s))


def _late_sample(model: LinearModel, is_stamped: bool) -> Iterator[Shaking]:
    cycle, unit = model.cycle, _in_common(model)
    for j in model.plan.instrument.ages:
        believed_from = j if is_stamped else None
        velocity = functools.partial(_velocity, model, j, believed_from)
        yield Shaking(j, velocity, cycle.measured(j, unit, 0 * unit))
        if cycle.has_velocimeters:
            acceleration = functools.partial(_acceleration, model, believed_from)
            yield Shaking(j, acceleration, cycle.measured(j, 0 * unit, unit))
    if cycle.method.has_reference:  # the velocity that it is told is late too
        yield Shaking(1, lambda s: s**2, cycle.units[..., VELOCITY].copy())


def _late_launch(model: LinearModel, is_stamped: bool) -> Iterator[Shaking]:
    """The platform has gained ξ″ of velocity, of which a stamp lets the parabola allow for some."""
    cycle, unit = model.cycle, _in_common(model)
    yield Shaking(0, lambda s: s**2 * _at_launch(model, 0, s), cycle.mislaunched(unit))
    if is_stamped and not (model.plan.instrument.launch_fix and cycle.has_velocimeters):
        yield Shaking(0, functools.partial(_parabola, model, 0), cycle.started(0 * unit, unit))


def _curved_launch(model: LinearModel, jitter: Jitter) -> Error:
    """A launch that is δ late also starts ξ″ δ² / 2 off, which even the second order sees."""
    unit = _in_common(model)
    size = jitter.sd**2 / 2 * math.sqrt(jitter.shape.fourth_moment())
    inputs = size * model.cycle.displaced(unit, 0 * unit)
    return _error(model, [Shaking(0, lambda s: s**2, inputs)], draw_statistics.white_like(jitter))


def _late_channels(
    model: LinearModel, by_point: dict[int, Sight], lateness: Callable[[Sight], Array | float]
) -> dict[tuple[int, bool], Array]:
    """Return some sensors' inputs together, by point and by whether they are for δa and not δv.

    A range is off by n · δv, and a rate by n · δa + 2 (v − d′ n) · δv / d, times the lateness.
    """
    inputs = {}
    for j, sight in by_point.items():
        along = by_velocity = sight.directions_m.swapaxes(2, 3)  # (cycle, particle, sensor, 3)
        if sight.by_velocimeters:
            inputs[j, True] = misread(model, j, sight, lateness(sight), along)
            v, ranges = sight.point.velocity_m[..., None, :], sight.ranges.swapaxes(2, 3)
            by_velocity = 2 * (v - along @ v.swapaxes(2, 3) * along) / ranges
        inputs[j, False] = misread(model, j, sight, lateness(sight), by_velocity)
    return inputs


def _of_channels(
    model: LinearModel,
    channels: Iterable[dict[tuple[int, bool], Array]],
    believed_from: int | None = None,
) -> list[Shaking]:
    """Return the terms for the sum of some sensors' inputs."""
    total: dict[tuple[int, bool], Array] = {}
    for inputs in channels:
        total |= {at: total[at] + own if at in total else own for at, own in inputs.items()}
    acceleration = functools.partial(_acceleration, model, believed_from)
    return [
        Shaking(
            j, acceleration if is_a else functools.partial(_velocity, model, j, believed_from), own
        )
        for (j, is_a), own in total.items()
    ]


def _each_channel(model: LinearModel) -> Iterator[dict[tuple[int, bool], Array]]:
    """Yield `_late_channels` of each sensor, for a second of lateness."""
    for by_point in sights(model, with_velocimeters=True, at_once=1):
        yield _late_channels(model, by_point, lambda sight: 1.0)


def _of_trigger(model: LinearModel, offset: Offset) -> Iterator[Shaking]:
    """Return the terms for a second of a launch's or a sample's offset."""
    late = _late_launch if offset.event is Event.LAUNCH else _late_sample
    return late(model, offset.is_stamped and model.plan.instrument.measured_stamps)


def _by_delay(model: LinearModel, delay: Delay) -> list[Shaking]:
    if delay.event is not Event.CHANNEL:
        return _times(delay.seconds, _of_trigger(model, delay))
    seconds = np.broadcast_to(delay.seconds, model.plan.instrument.channels)
    each = zip(seconds, _each_channel(model), strict=True)
    return _of_channels(model, ({k: t * own for k, own in unit.items()} for t, unit in each))


def _by_drawn_offset(model: LinearModel, offset: Jitter | Skew) -> Error:
    jitter = offset if isinstance(offset, Jitter) else None
    if offset.event is Event.CHANNEL:
        each = (_times(offset.sd, _of_channels(model, [unit])) for unit in _each_channel(model))
        return model.propagate.total(_error(model, terms, jitter) for terms in each)
    error = _error(model, _times(offset.sd, _of_trigger(model, offset)), jitter)
    if jitter and offset.event is Event.LAUNCH:
        return error + _curved_launch(model, jitter)
    return error


def _by_light_time(model: LinearModel) -> list[Shaking]:
    """Each reading is early by d / c. A correction goes by the parabola of the oldest launch."""
    early = (
        _late_channels(model, by_point, lambda sight: -sight.ranges / SPEED_OF_LIGHT)
        for by_point in sights(model, with_velocimeters=True)
    )
    order, is_corrected = model.flight.order, model.plan.instrument.algorithm.corrects_light_time
    terms = _of_channels(model, early, order if is_corrected else None)
    if is_corrected and order == 2:  # at the first middle fix, its own launch is the oldest
        (middle,) = (term.inputs for term in terms if term.point == 1)
        first, flown = np.zeros_like(middle), model.flight.lead + model.cycle.interval
        first[0] = flown * middle[0]
        terms.append(
            Shaking(1, lambda s: _parabola(model, 2, s) - _parabola(model, 1, s, flown), first)
        )
    return terms


def _by_exposure(model: LinearModel) -> list[Shaking]:
    """A reading sees ξ weakened by sinc(ωE/2), but a launch meets all of it."""
    cycle, unit, terms = model.cycle, _in_common(model), []

    def unseen(s: Array) -> Array:
        return 1 - np.sinc(s.imag / (2 * np.pi) * model.plan.timeline.exposure.duration)

    for j in model.plan.instrument.ages:
        terms.append(Shaking(j, unseen, cycle.measured(j, unit, 0 * unit)))
        if cycle.has_velocimeters:
            terms.append(Shaking(j, lambda s: s * unseen(s), cycle.measured(j, 0 * unit, unit)))
    return terms


def _before_tick(model: LinearModel, s: Array) -> Array:
    """ξ′ at a launch, less what the navigator's parabola allows for between it and its tick."""
    return s * _at_launch(model, 0, s) - model.flight.lead * _parabola(model, 0, s)


def unknown_launch_velocity(model: LinearModel, s: Array) -> Array:
    """The second order takes ξ′ at a launch for [ξ(T) − ξ(−T)] / 2T. This is the excess."""
    t = model.cycle.interval
    return np.sinh(s * t) / t - _before_tick(model, s)


def _alone(model: LinearModel) -> list[Shaking]:
    """The second order misjudges each launch's velocity, and so its Coriolis force.

    The first cycle has 2 [ξ(T) − ξ(0)] / T − ξ′(T) from the initial state. The first order measures
    that velocity, and has no error.
    """
    if model.flight.order == 1:
        return []
    t, unit = model.cycle.interval, _in_common(model)
    later = -model.cycle.started(0 * unit, unit)
    first = np.zeros_like(later)
    first[0], later[0] = later[0], 0.0

    def in_first_cycle(s: Array) -> Array:
        return 2 * np.expm1(s * t) / t - s * np.exp(s * t) - _before_tick(model, s)

    in_later_cycles = functools.partial(unknown_launch_velocity, model)
    return [Shaking(0, in_first_cycle, first), Shaking(0, in_later_cycles, later)]


def _offsets(plan: Plan) -> list[Offset]:
    events = Event.LAUNCH, Event.SAMPLE, Event.CHANNEL
    return [offset for event in events for offset in plan.timeline.on(event)]


def vibration_error(model: LinearModel, key: str) -> Error | None:
    """Return what it does alone, and through the timing that is the same in every run.

    All of these follow the one ξ, so they add before they are squared.
    """
    plan = model.plan
    if plan.vibration is None:
        return None
    terms = _alone(model)
    for offset in _offsets(plan):
        terms += _by_delay(model, offset) if isinstance(offset, Delay) else []
    if plan.scenario.ranging.light_time != "off":
        terms += _by_light_time(model)
    if plan.timeline.exposure.duration:
        terms += _by_exposure(model)
    return _error(model, terms) if terms else None


def coupling_error(model: LinearModel, key: str) -> Error | None:
    """The gimbal turns by K d × ξ″, and a method that takes it as unturned misreads the fixes.

    As in `gimbal_source`, that is linear in ξ. Its product with ξ adds a mean.
    """
    if not (coupling := model.plan.coupling) or follows_attitude(model.plan):
        return None
    cycle, flight = model.cycle, model.flight
    turn, down = coupling.compliance * skew(np.array(DOWN)), _in_common(model)[..., 2:]
    terms = [Shaking(0, lambda s: s**2 * _at_launch(model, 0, s), cycle.turned_at_launch(turn))]
    means = {}
    for j in model.plan.instrument.ages:
        x, v = skew(flight.points[j].position_m) @ turn, skew(flight.points[j].velocity_m) @ turn
        terms.append(Shaking(j, lambda s: s**2, cycle.measured(j, x, v)))
        if cycle.has_velocimeters:
            terms.append(Shaking(j, lambda s: s**3, cycle.measured(j, 0 * x, x)))
        position, velocity = coupling.mean_misreading(flight.lead + flight.points[j].age)
        means[j] = cycle.measured(j, position * down, velocity * down)
    return _error(model, terms) + model.propagate.known(means)


def vibration_products(plan: Plan) -> dict[str, Callable[[LinearModel], Error]]:
    """Return, for each jitter or skew that is on, the function that gives its product's error."""
    return {
        f"vibration × {offset.key}": functools.partial(_by_drawn_offset, offset=offset)
        for offset in _offsets(plan)
        if plan.vibration and not isinstance(offset, Delay)
    }

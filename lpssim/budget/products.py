"""Errors that are the product of two faults, where a method cancels one or both of them alone.

Measured stamps cancel jitter by sliding each fix to its tick, along a velocity that the gimbal and
the launcher make slightly wrong. The second order cancels a wrong launch velocity, but in axes that
the gimbal has turned meanwhile. A method that follows the attitude cancels the gimbal, but not its
turn within a random offset. The two factors are independent and have zero mean, so a product is
uncorrelated with every other source. It is named by both keys. Each part of the gimbal's angle has
products of its own, and `vibration_sources` has those of vibration with timing.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from lpssim.arrays import Array
from lpssim.budget import draw_statistics
from lpssim.budget.gimbal_source import follows_attitude, neighbours_covariance, turn_sd
from lpssim.budget.propagation import Error, Inputs, LinearModel, add_inputs
from lpssim.budget.vibration_sources import unknown_launch_velocity
from lpssim.core.rotation import skew
from lpssim.plan import Plan
from lpssim.timing.offsets import Delay, Event, Jitter, Skew

SCATTER, BIAS = "launch.velocity_scatter", "launch.velocity_bias"
LAUNCH_JITTER, SAMPLE_JITTER = "timing.launch_jitter", "timing.sample_jitter"
LEAD, VIBRATION = "navigator.launch_lead", "vibration"
#: The positive half of a Gauss-Hermite rule, for a mean over a normal distribution.
_NODES, _WEIGHTS = (half[3:] for half in np.polynomial.hermite_e.hermegauss(6))


def _size(model: LinearModel, *keys: str) -> float:
    return float(np.prod([model.plan.scenario[key] for key in keys]))


def _misplaced(model: LinearModel, j: int, dx: Array, dv: Array) -> Array:
    """Return the inputs when the navigator itself misplaces point j."""
    return model.cycle.measured(j, dx, dv) if j else -model.cycle.started(dx, dv)


def _slid(
    model: LinearModel, j: int, d_end: Array, d_velocity: Array, d_acceleration: Array
) -> Array:
    """Return the inputs when point j is slid back by a second, along a wrong parabola.

    The parabola leaves with the nominal launch velocity and passes through the flight's end, which
    is off by `d_end`. The particle's own velocity and acceleration there are off by the others.
    """
    flight = model.flight
    d_parabola = 2 * d_end / flight.flight_time**2
    if model.cycle.has_velocimeters:
        dv = d_acceleration - d_parabola
        return _misplaced(model, j, 0 * dv, dv)
    dx = d_velocity - (flight.lead + flight.points[j].age) * d_parabola
    return _misplaced(model, j, dx, 0 * dx)


def _launcher_by_jitter(model: LinearModel, jitter: str) -> Inputs:
    """Return the inputs for a unit error of each launch velocity, times a second of jitter."""
    dv = model.cycle.apart(np.eye(3))
    points = model.plan.instrument.ages if jitter == SAMPLE_JITTER else [0]
    return {j: _slid(model, j, model.flight.flight_time * dv, dv, 0 * dv) for j in points}


def _bias_by_jitter(model: LinearModel, jitter: str) -> Error:
    inputs, size = _launcher_by_jitter(model, jitter), _size(model, BIAS, jitter)
    return model.propagate.random(
        inputs, size, draw_statistics.like(model.plan.timeline.jitter(jitter))
    )


def _scatter_by_jitter(model: LinearModel, jitter: str) -> Error:
    # Launches are independent, but the jitters at the points of one launch may not be.
    inputs = _launcher_by_jitter(model, jitter)
    points = np.array(list(inputs), float)
    apart = np.abs(points - points[:, None])
    mixing = draw_statistics.square_root(
        draw_statistics.correlation(model.plan.timeline.jitter(jitter), apart)
    )
    mixed = np.concatenate(np.tensordot(mixing.T, list(inputs.values()), 1), axis=-1)
    return model.propagate.random({0: mixed}, _size(model, SCATTER, jitter))


def _gimbal_by_jitter(model: LinearModel, gimbal: str, jitter: str) -> Error:
    """The platform turns by Ω δ between a launch and a sample that are δ apart.

    It also turns within a flight, which bends the parabola that the fixes are slid along. This is
    linear in δ, so it holds while δ is short against the gimbal's period.
    """
    cycle, points, order = model.cycle, model.flight.points, model.flight.order
    size = _size(model, jitter)
    # Independent causes, three axes of each, that make the angles near an epoch and its rate.
    mixing = draw_statistics.square_root(neighbours_covariance(model, gimbal, order))
    *angles, rate = np.kron(mixing, np.eye(3)).reshape(len(mixing), 3, -1)
    turned_at_launch = cycle.turned_at_launch(rate)
    if jitter == LAUNCH_JITTER:
        # Slid to its tick a particle starts at −δ u, and the first order adds Ω × that to u.
        times = 2 if order == 1 else 1
        return model.propagate.random({0: times * turned_at_launch}, size)
    inputs = add_inputs({0: -turned_at_launch}, cycle.misaligned(-rate))
    for j in model.plan.instrument.ages:
        at_launch, at_point, at_end = angles[order - j], angles[order], angles[2 * order - j]
        point, turn = points[j], at_point - at_launch
        x, v, a = skew(point.position_m), skew(point.velocity_m), skew(point.acceleration_m)
        d_end = skew(points[-1].position_m) @ (at_end - at_launch)
        slid = _slid(model, j, d_end, v @ turn, a @ turn)
        if cycle.has_velocimeters:
            # The measured velocity, along which x slides, holds x × Ω of the true instant.
            slid += _misplaced(model, j, -x @ rate, v @ rate)
        inputs = add_inputs(inputs, {j: slid})
    error = model.propagate.random(inputs, size)
    return error + _curvature(model, gimbal) if cycle.has_velocimeters else error


def _curvature(model: LinearModel, gimbal: str) -> Error:
    """Sliding along measured velocities undoes the turn Ω δ, but not the next term, Ω′ δ² / 2.

    It is small, but unlike the others it adds up in the attitude.
    """
    jitter = model.plan.timeline.jitter(SAMPLE_JITTER)
    left = turn_sd(model, gimbal, jitter.sd, rate_is_used=True)
    left *= np.sqrt(jitter.shape.fourth_moment())
    inputs = {0: model.cycle.turned_at_launch(np.eye(3))}
    return model.propagate.random(inputs, left)


def _gimbal_by_unstamped(model: LinearModel, gimbal: str, offset: Jitter | Skew) -> Error:
    """The platform turns between a launch and its sample, and the method takes the two axes as one.

    A late sample also takes the initial attitude, which is the tick's, for its own. The turn is
    taken as white. Its size levels off within a period of the gimbal, so it is averaged over the
    offset's distribution, which is taken as normal.
    """
    cycle, inputs = model.cycle, {}
    if offset.event is Event.SAMPLE:
        inputs = cycle.misaligned(np.eye(3))
    # A trusted launcher's baselines are turned by the solved rate, for the age that they show.
    at_launch = cycle.turned_at_launch(0 * np.eye(3) if cycle.trusts_launcher else np.eye(3))
    squares = [turn_sd(model, gimbal, z * offset.sd, rate_is_used=False) ** 2 for z in _NODES]
    size = np.sqrt(np.average(squares, weights=_WEIGHTS))
    return model.propagate.random(add_inputs(inputs, {0: at_launch}), size)


def _launch_errors(model: LinearModel, key: str) -> Array:
    """Return the errors δu (cycle, particle, 3, cause) of the launch velocities from a fault."""
    plan, flight = model.plan, model.flight
    if key == SCATTER:
        return _size(model, key) * model.cycle.apart(np.eye(3))
    if key == LAUNCH_JITTER:  # a late launch has had less time to fall
        return _size(model, key) * flight.points[0].acceleration_m[..., None]
    if key == VIBRATION:
        assert plan.vibration is not None
        lines = plan.vibration.lines
        errors = np.diag(lines.filtered(unknown_launch_velocity(model, 1j * lines.omegas)).rms())
    else:  # the platform has turned between the launch and its fix
        turns = (turn_sd(model, gimbal, flight.lead, rate_is_used=False) for gimbal in plan.gimbal)
        errors = math.hypot(*turns) * skew(flight.launch_velocities_m)
    return np.broadcast_to(errors, (flight.cycles, model.cycle.particles, 3, 3))


def _gimbal_by_launch(model: LinearModel, gimbal: str, key: str) -> Error:
    """An error δu at launch leaves 2T δu × θ in the second difference, for a turn θ in between."""
    cycle, du = model.cycle, _launch_errors(model, key)
    turned = np.sqrt(max(neighbours_covariance(model, gimbal, 1)[0, 0], 0.0))
    dx = 2 * cycle.interval * np.concatenate(skew(np.moveaxis(du, -1, 0)), axis=-1)
    return model.propagate.random({2: cycle.measured(2, dx, 0 * dx)}, turned)


Product = Callable[[LinearModel], Error]


def _stamped_jitters(plan: Plan) -> list[str]:
    if not plan.instrument.measured_stamps:
        return []
    # A launch fix leaves no use for the launch's stamp.
    jitters = [SAMPLE_JITTER] if plan.instrument.launch_fix else [SAMPLE_JITTER, LAUNCH_JITTER]
    return [jitter for jitter in jitters if plan.scenario[jitter]]


def _with_gimbal(plan: Plan, gimbal: str) -> dict[str, Product]:
    """Return the products of one part of a gimbal that the method follows, by the other factor."""
    instrument, scenario = plan.instrument, plan.scenario
    found: dict[str, Product] = {
        jitter: partial(_gimbal_by_jitter, gimbal=gimbal, jitter=jitter)
        for jitter in _stamped_jitters(plan)
    }
    for offset in plan.timeline.on(Event.LAUNCH) + plan.timeline.on(Event.SAMPLE):
        is_stamped = offset.is_stamped and instrument.measured_stamps
        if not (isinstance(offset, Delay) or is_stamped):  # a delay is in the gimbal's source
            found[offset.key] = partial(_gimbal_by_unstamped, gimbal=gimbal, offset=offset)
    if instrument.method.order == 2:
        # A fix has measured the launch, so its jitter's entry replaces the turn within that jitter.
        is_fixed_late = instrument.launch_fix and not instrument.measured_stamps
        is_on = {
            SCATTER: scenario[SCATTER],
            VIBRATION: plan.vibration,
            LEAD: instrument.launch_fix,
            LAUNCH_JITTER: is_fixed_late and scenario[LAUNCH_JITTER],
        }
        found |= {k: partial(_gimbal_by_launch, gimbal=gimbal, key=k) for k in is_on if is_on[k]}
    return found


def products(plan: Plan) -> dict[str, Product]:
    """Return, for each product whose two faults are on, the function that gives its error."""
    found: dict[str, Product] = {}
    for jitter in _stamped_jitters(plan):
        for key, function in {SCATTER: _scatter_by_jitter, BIAS: _bias_by_jitter}.items():
            if plan.scenario[key]:
                found[f"{key} × {jitter}"] = partial(function, jitter=jitter)
    for gimbal in plan.gimbal if follows_attitude(plan) else ():
        found |= {f"{gimbal} × {key}": each for key, each in _with_gimbal(plan, gimbal).items()}
    return found

"""The gimbal in the budget, at the mean instants of launches and samples.

Its angle and rate at any instant are weighted sums of its four nearest samples, which are
independent. So whatever depends on them is a sparse matrix times white noise.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array as Sparse
from scipy.sparse import vstack

from lpssim.arrays import Array
from lpssim.budget.propagation import Error, Inputs, LinearModel, add_inputs
from lpssim.core.rotation import skew
from lpssim.core.splines import CATMULL_ROM_WIDTH, catmull_rom
from lpssim.instrument.description import FIRST_EPOCH
from lpssim.plan import Plan
from lpssim.timing.offsets import Event
from lpssim.units import PS_PER_S, to_ps


class GimbalWeights(NamedTuple):
    """Matrices (epoch, gimbal sample) that give, about any one axis, what each epoch meets."""

    launch_angle: Sparse
    sample_angle: Sparse
    sample_rate: Sparse
    tick_angle: Sparse


def follows_attitude(plan: Plan) -> bool:
    """Return whether the navigator finds, or is told, the attitude at each sample."""
    return plan.instrument.method.finds_attitude or plan.instrument.method.has_reference


def _instants_ps(plan: Plan) -> Array:
    """Return the instants (3, epoch) of launches, samples and ticks, less their random parts."""
    timeline, instrument = plan.timeline, plan.instrument
    nominal_ps = np.arange(FIRST_EPOCH, plan.epochs + 1) * instrument.interval_ps
    tick_late = -timeline.clock.steady_phase(nominal_ps / PS_PER_S)
    launcher_late = -(timeline.launcher_clock or timeline.clock).steady_phase(nominal_ps / PS_PER_S)
    launch_late = launcher_late + timeline.delay(Event.LAUNCH) - instrument.lead
    late = np.array([launch_late, tick_late + timeline.delay(Event.SAMPLE), tick_late])
    return nominal_ps + np.rint(late * PS_PER_S).astype(np.int64)


def _curve_weights(plan: Plan, instants_ps: Array) -> list[tuple[Sparse, Sparse]]:
    """Return, for each row of instants, the matrices that give the angle and the rate there."""
    rate = plan.scenario.gimbal.rate
    period_ps = to_ps(1 / rate)
    piece, part = np.divmod(instants_ps, period_ps)
    fractions: Any = part / period_ps
    angles, slopes = np.moveaxis(np.array(catmull_rom(fractions)), 1, -1)
    # Only the samples that some instant depends on get a column.
    used, columns = np.unique(piece[..., None] + np.arange(CATMULL_ROM_WIDTH), return_inverse=True)
    epochs = instants_ps.shape[1]
    starts = CATMULL_ROM_WIDTH * np.arange(epochs + 1)

    def matrix(values: Array, own: Array) -> Sparse:
        return Sparse((values.ravel(), own.ravel(), starts), shape=(epochs, len(used)))

    rows = zip(angles, rate * slopes, columns.reshape(angles.shape), strict=True)
    return [(matrix(angle, own), matrix(slope, own)) for angle, slope, own in rows]


def _weights(plan: Plan) -> GimbalWeights:
    (launch, _), (sample, rate), (tick, _) = _curve_weights(plan, _instants_ps(plan))
    return GimbalWeights(launch, sample, rate, tick)


def turn_sd(plan: Plan, late: float, rate_is_used: bool) -> float:
    """Return the SD of θ(t) − θ(t + δ) at the samples, for δ = ±`late` and a gimbal of unit SD.

    If the rate at the later instant is used to take that turn out, δ θ′(t + δ) is added to it.
    """
    shifts_ps = to_ps(late) * np.array([[0], [1], [-1]])
    (angle, _), *shifted = _curve_weights(plan, _instants_ps(plan)[1] + shifts_ps)
    squares = []
    for (moved, rate), shift_ps in zip(shifted, shifts_ps[1:, 0], strict=True):
        turn = angle - moved + shift_ps / PS_PER_S * rate if rate_is_used else angle - moved
        squares.append(turn.power(2).sum() / angle.shape[0])
    return float(np.sqrt(np.mean(squares)))


def neighbours_covariance(plan: Plan, reach: int) -> Array:
    """Return the covariance, about one axis, of what the gimbal does around a sample.

    The variables are the angles at the samples from `reach` epochs before it to `reach` after,
    then the rate at that sample. It is the mean over the run, for a gimbal of unit SD.
    """
    _, angle, rate, _ = _weights(plan)
    middles = np.arange(reach, max(angle.shape[0] - reach, reach + 1))  # one, in the shortest run
    around = np.clip(middles + np.arange(-reach, reach + 1)[:, None], 0, angle.shape[0] - 1)
    variables = [*(angle[rows] for rows in around), rate[middles]]
    return np.array([[(a * b).sum() for a in variables] for b in variables]) / len(middles)


def _when_followed(model: LinearModel) -> tuple[list[Sparse], Inputs]:
    """Return the causes and their inputs for a method that follows the attitude.

    It takes the axes of each sample for its own, so only two turns are left: from each launch to
    the sample at its tick, and from the tick of the initial state to its sample.
    """
    weights, cycle = _weights(model.plan), model.cycle
    since_launch = weights.launch_angle - weights.sample_angle
    if cycle.trusts_launcher:  # it allows for the rate since the launch
        launches_ps, samples_ps, _ = _instants_ps(model.plan)
        since_launch += weights.sample_rate.multiply((samples_ps - launches_ps)[:, None] / PS_PER_S)
    of_launch, of_tick = np.eye(6).reshape(2, 3, 6)
    inputs = add_inputs({0: cycle.turned_at_launch(of_launch)}, cycle.misaligned(of_tick))
    return [since_launch, weights.tick_angle - weights.sample_angle], inputs


def _when_ignored(model: LinearModel) -> tuple[list[Sparse], Inputs]:
    """Return the causes and their inputs for a method that takes the platform as unturned.

    A turn θ of the platform changes a launch velocity u by θ × u, a fix x by x × θ, and a fix v by
    v × θ + x × Ω.
    """
    weights, cycle = _weights(model.plan), model.cycle
    causes = [weights.sample_angle, weights.sample_rate]
    # With no delay or lead the two angles are one, which saves a third of the work.
    if (weights.launch_angle - weights.sample_angle).count_nonzero():
        causes.append(weights.launch_angle)
    of_sample, of_rate, *own = np.eye(3 * len(causes)).reshape(len(causes), 3, -1)
    if cycle.method.finds_rate:
        of_rate = 0 * of_rate
    inputs: Inputs = {0: cycle.turned_at_launch(own[0] if own else of_sample)}
    for j in model.plan.instrument.ages:
        x, v = skew(model.flight.points[j].position_m), skew(model.flight.points[j].velocity_m)
        misread = cycle.measured(j, x @ of_sample, v @ of_sample + x @ of_rate)
        inputs = add_inputs(inputs, {j: misread})
    return causes, inputs


def gimbal_error(model: LinearModel, key: str) -> Error | None:
    """Return the error from the gimbal's angles and rates, or None if the method cancels them."""
    is_followed = follows_attitude(model.plan)
    if is_followed and not np.diff(_instants_ps(model.plan), axis=0).any():
        return None  # launch, sample and tick are one instant
    causes, inputs = _when_followed(model) if is_followed else _when_ignored(model)
    epochs = causes[0].shape[0]
    by_epoch = np.arange(len(causes) * epochs).reshape(len(causes), epochs).T.ravel()
    mixing = vstack(causes, format="csr")[by_epoch]
    gram = mixing @ mixing.T  # the causes' covariance about one axis, (epoch × cause) squared

    def covariance(response: Array) -> Array:
        by_draw = response.reshape(3, len(causes), 3, -1).transpose(3, 1, 2, 0).reshape(-1, 9)
        mixed = gram[: len(by_draw), : len(by_draw)] @ by_draw
        return by_draw.reshape(-1, 3).T @ mixed.reshape(-1, 3)

    return model.propagate.random(inputs, model.plan.scenario[key], covariance)

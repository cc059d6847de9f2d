"""The gimbal in the budget, at the mean instants of launches and samples.

Its angle and rate at any instant are weighted sums of its four nearest samples. So whatever
depends on them is a sparse matrix times those samples, whose statistics each of its parts gives.
"""

import functools
import itertools
import math
import operator
from collections.abc import Sequence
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
from lpssim.trajectories.vibration.gimbal_angles import AnglePart
from lpssim.units import PS_PER_S, to_ps


class GimbalWeights(NamedTuple):
    """Matrices (epoch, gimbal sample) that give, about any one axis, what each epoch meets."""

    launch_angle: Sparse
    sample_angle: Sparse
    sample_rate: Sparse
    tick_angle: Sparse
    numbers: Array  # of the samples that have a column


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


def _curve_weights(plan: Plan, instants_ps: Array) -> tuple[list[tuple[Sparse, Sparse]], Array]:
    """Return the angle's and the rate's matrix for each row of instants, and `numbers`."""
    rate = plan.scenario.gimbal.rate
    period_ps = to_ps(1 / rate)
    piece, part = np.divmod(instants_ps, period_ps)
    fractions: Any = part / period_ps
    angles, slopes = np.moveaxis(np.array(catmull_rom(fractions)), 1, -1)
    # Only the samples that some instant depends on get a column.
    used = np.unique(np.unique(piece)[:, None] + np.arange(CATMULL_ROM_WIDTH) - 1)
    columns = np.searchsorted(used, piece - 1)[..., None] + np.arange(CATMULL_ROM_WIDTH)
    epochs = instants_ps.shape[1]
    starts = CATMULL_ROM_WIDTH * np.arange(epochs + 1)

    def matrix(values: Array, own: Array) -> Sparse:
        return Sparse((values.ravel(), own.ravel(), starts), shape=(epochs, len(used)))

    rows = zip(angles, rate * slopes, columns, strict=True)
    return [(matrix(angle, own), matrix(slope, own)) for angle, slope, own in rows], used


def _weights(plan: Plan) -> GimbalWeights:
    launches_ps, samples_ps, ticks_ps = _instants_ps(plan)
    exposed_ps, shares = plan.timeline.exposure.quadrature()
    instants_ps = np.vstack([launches_ps, ticks_ps, samples_ps + exposed_ps[:, None]])
    ((launch, _), (tick, _), *exposed), numbers = _curve_weights(plan, instants_ps)
    angle, rate = (
        functools.reduce(operator.add, map(operator.mul, matrices, shares))
        for matrices in zip(*exposed, strict=True)
    )
    return GimbalWeights(launch, angle, rate, tick, numbers)


def _by_row(matrix: Sparse, numbers: Array) -> tuple[Array, Array]:
    """Return each row's samples and their weights, (row, n), padded with weights of zero."""
    counts = np.diff(matrix.indptr)[:, None]
    if not matrix.nnz:
        return np.zeros_like(counts), np.zeros(counts.shape)
    slots = np.arange(counts.max())
    places = np.minimum(matrix.indptr[:-1, None] + np.minimum(slots, counts - 1), matrix.nnz - 1)
    return numbers[matrix.indices[places]], matrix.data[places] * (slots < counts)


def _mean_covariances(part: AnglePart, sums: list[Sparse], numbers: Array) -> Array:
    """Return the covariances of some sums of samples about one axis, as a mean over their rows.

    Each row's weights add up to zero. So with the variogram V, that is −Σ a_i b_j V(|i − j|) / 2.
    """
    rows, by_lag = [_by_row(matrix, numbers) for matrix in sums], {}
    for a, b in itertools.combinations_with_replacement(range(len(sums)), 2):
        (samples_a, weights_a), (samples_b, weights_b) = rows[a], rows[b]
        products = weights_a[:, :, None] * weights_b[:, None]
        apart = np.abs(samples_a[:, :, None] - samples_b[:, None]) * (products != 0)
        by_lag[a, b] = by_lag[b, a] = np.bincount(apart.ravel(), products.ravel()) / len(products)
    lags = np.unique(np.concatenate([[0], *map(np.flatnonzero, by_lag.values())]))
    variogram = np.zeros(max(map(len, by_lag.values())))
    variogram[lags] = part.variogram(lags)
    found = np.empty((len(sums), len(sums)))
    for pair, own in by_lag.items():
        found[pair] = -own @ variogram[: len(own)] / 2
    return found


def turn_sd(plan: Plan, key: str, late: float, rate_is_used: bool) -> float:
    """Return the SD of θ(t) − θ(t + δ) at the samples, for δ = ±`late` and the part of this `key`.

    If the rate at the later instant is used to take that turn out, δ θ′(t + δ) is added to it.
    """
    shifts_ps = to_ps(late) * np.array([[0], [1], [-1]])
    ((angle, _), *shifted), numbers = _curve_weights(plan, _instants_ps(plan)[1] + shifts_ps)
    squares = []
    for (moved, rate), shift_ps in zip(shifted, shifts_ps[1:, 0], strict=True):
        turn = angle - moved + shift_ps / PS_PER_S * rate if rate_is_used else angle - moved
        squares.append(_mean_covariances(plan.gimbal[key], [turn], numbers))
    return math.sqrt(max(float(np.mean(squares)), 0.0))


def neighbours_covariance(plan: Plan, key: str, reach: int) -> Array:
    """Return the covariance, about one axis, of what the part of a `key` does around a sample.

    The variables are the turns from that sample to those from `reach` epochs before it to `reach`
    after, then the rate at it. It is the mean over the run.
    """
    _, angle, rate, _, numbers = _weights(plan)
    middles = np.arange(reach, max(angle.shape[0] - reach, reach + 1))  # one, in the shortest run
    around = np.clip(middles + np.arange(-reach, reach + 1)[:, None], 0, angle.shape[0] - 1)
    variables = [*(angle[rows] - angle[around[reach]] for rows in around), rate[around[reach]]]
    return _mean_covariances(plan.gimbal[key], variables, numbers)


def _when_followed(model: LinearModel, weights: GimbalWeights) -> list[tuple[Sparse, Inputs]]:
    """Return each cause with its inputs, for a method that follows the attitude.

    It takes the axes of each sample for its own, so only two turns are left: from each launch to
    the sample at its tick, and from the tick of the initial state to its sample.
    """
    cycle = model.cycle
    since_launch = weights.launch_angle - weights.sample_angle
    if cycle.trusts_launcher:  # it allows for the rate since the launch
        launches_ps, samples_ps, _ = _instants_ps(model.plan)
        since_launch += weights.sample_rate.multiply((samples_ps - launches_ps)[:, None] / PS_PER_S)
    return [
        (since_launch, {0: cycle.turned_at_launch(np.eye(3))}),
        (weights.tick_angle - weights.sample_angle, cycle.misaligned(np.eye(3))),
    ]


def _when_ignored(model: LinearModel, weights: GimbalWeights) -> list[tuple[Sparse, Inputs]]:
    """Return each cause with its inputs, for a method that takes the platform as unturned.

    A turn θ of the platform changes a launch velocity u by θ × u, a fix x by x × θ, and a fix v by
    v × θ + x × Ω.
    """
    cycle, points = model.cycle, model.flight.points
    x = {j: skew(points[j].position_m) for j in model.plan.instrument.ages}
    of_sample = {j: cycle.measured(j, x[j], skew(points[j].velocity_m)) for j in x}
    of_launch = {0: cycle.turned_at_launch(np.eye(3))}
    causes: list[tuple[Sparse, Inputs]]
    if (weights.launch_angle - weights.sample_angle).count_nonzero():
        causes = [(weights.sample_angle, of_sample), (weights.launch_angle, of_launch)]
    else:  # with no delay or lead the two angles are one, which saves work
        causes = [(weights.sample_angle, add_inputs(of_sample, of_launch))]
    if cycle.has_velocimeters and not cycle.method.finds_rate:
        causes.append((weights.sample_rate, {j: cycle.measured(j, 0 * x[j], x[j]) for j in x}))
    return causes


def gimbal_errors(model: LinearModel, keys: Sequence[str]) -> dict[str, Error]:
    """Return the errors from some parts of the gimbal's angle, or none if the method cancels it."""
    plan, is_followed = model.plan, follows_attitude(model.plan)
    is_one_instant = not (
        np.diff(_instants_ps(plan), axis=0).any() or plan.timeline.exposure.duration
    )
    if is_followed and is_one_instant:  # launch, sample and tick
        return {}
    weights = _weights(plan)
    causes, inputs = zip(
        *(_when_followed if is_followed else _when_ignored)(model, weights), strict=True
    )
    epochs = causes[0].shape[0]
    by_epoch = np.arange(len(causes) * epochs).reshape(len(causes), epochs).T.ravel()
    mixing = vstack(causes, format="csr")[by_epoch]

    def covariances(response: Array) -> Array:
        by_draw = response.reshape(3, len(causes), 3, -1).transpose(3, 1, 2, 0).reshape(-1, 9)
        so_far = mixing[: len(by_draw)]
        count = so_far.indices.max(initial=0) + 1
        numbers, by_sample = weights.numbers[:count], (so_far.T @ by_draw)[:count].reshape(-1, 3, 3)
        return np.array([plan.gimbal[key].covariance(numbers, by_sample) for key in keys])

    of_all = model.propagate.jointly(inputs, 1.0, covariances)
    return {key: Error(of_all.mean, of_all.covariance[:, n]) for n, key in enumerate(keys)}

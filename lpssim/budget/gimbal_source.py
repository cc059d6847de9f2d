"""The gimbal in the budget, at the mean instants of launches and samples.

Its angle and rate at any instant are weighted sums of its four nearest samples. So whatever
depends on them is a sparse matrix times those samples, whose statistics each of its parts gives.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array as Sparse
from scipy.sparse import vstack

from lpssim.arrays import Array
from lpssim.budget.draw_statistics import Covariance
from lpssim.budget.propagation import Error, Inputs, LinearModel, add_inputs
from lpssim.core.rotation import skew
from lpssim.core.splines import CATMULL_ROM_WIDTH, catmull_rom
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
    since_launch: Array  # (epoch,): the time from its launch to its sample, s


#: From the weights of some epochs to a cause's matrix (epoch, gimbal sample).
_Cause = Callable[[GimbalWeights], Sparse]
#: The parts that knots cannot stand for: they would mistake quick changes for slow ones.
MEASURED_PARTS = "gimbal.spectrum", "gimbal.record"


def follows_attitude(plan: Plan) -> bool:
    """Return whether the navigator finds, or is told, the attitude at each sample."""
    return plan.instrument.method.finds_attitude or plan.instrument.method.has_reference


def _instants_ps(plan: Plan, epochs: Array) -> Array:
    """Return the instants (3, epoch) of launches, samples and ticks, less their random parts."""
    timeline, instrument = plan.timeline, plan.instrument
    nominal_ps = epochs * instrument.interval_ps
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


def _weights(plan: Plan, epochs: Array) -> GimbalWeights:
    launches_ps, samples_ps, ticks_ps = _instants_ps(plan, epochs)
    exposed_ps, shares = plan.timeline.exposure.quadrature()
    instants_ps = np.vstack([launches_ps, ticks_ps, samples_ps + exposed_ps[:, None]])
    ((launch, _), (tick, _), *exposed), numbers = _curve_weights(plan, instants_ps)
    angle, rate = (
        functools.reduce(operator.add, map(operator.mul, matrices, shares))
        for matrices in zip(*exposed, strict=True)
    )
    return GimbalWeights(launch, angle, rate, tick, numbers, (samples_ps - launches_ps) / PS_PER_S)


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


def turn_sd(model: LinearModel, key: str, late: float, rate_is_used: bool) -> float:
    """Return the SD of θ(t) − θ(t + δ) at the samples, for δ = ±`late` and the part of this `key`.

    If the rate at the later instant is used to take that turn out, δ θ′(t + δ) is added to it.
    """
    plan, shifts_ps = model.plan, to_ps(late) * np.array([[0], [1], [-1]])
    _, samples_ps, _ = _instants_ps(plan, model.flight.stretch.epochs)
    ((angle, _), *shifted), numbers = _curve_weights(plan, samples_ps + shifts_ps)
    squares = []
    for (moved, rate), shift_ps in zip(shifted, shifts_ps[1:, 0], strict=True):
        turn = angle - moved + shift_ps / PS_PER_S * rate if rate_is_used else angle - moved
        squares.append(_mean_covariances(plan.gimbal[key], [turn], numbers))
    return math.sqrt(max(float(np.mean(squares)), 0.0))


def neighbours_covariance(model: LinearModel, key: str, reach: int) -> Array:
    """Return the covariance, about one axis, of what the part of a `key` does around a sample.

    The variables are the turns from that sample to those from `reach` epochs before it to `reach`
    after, then the rate at it. It is the mean over the stretch.
    """
    _, angle, rate, _, numbers, _ = _weights(model.plan, model.flight.stretch.epochs)
    middles = np.arange(reach, max(angle.shape[0] - reach, reach + 1))  # one, in the shortest run
    around = np.clip(middles + np.arange(-reach, reach + 1)[:, None], 0, angle.shape[0] - 1)
    variables = [*(angle[rows] - angle[around[reach]] for rows in around), rate[around[reach]]]
    return _mean_covariances(model.plan.gimbal[key], variables, numbers)


def _when_followed(model: LinearModel) -> list[tuple[_Cause, Inputs]]:
    """Return each cause with its inputs, for a method that follows the attitude.

    It takes the axes of each sample for its own, so only two turns are left: from each launch to
    the sample at its tick, and from the tick of the initial state to its sample.
    """
    cycle, trusts_launcher = model.cycle, model.cycle.trusts_launcher

    def since_launch(weights: GimbalWeights) -> Sparse:
        turn = weights.launch_angle - weights.sample_angle
        if trusts_launcher:  # it allows for the rate since the launch
            turn += weights.sample_rate.multiply(weights.since_launch[:, None])
        return turn

    return [
        (since_launch, {0: cycle.turned_at_launch(np.eye(3))}),
        (lambda weights: weights.tick_angle - weights.sample_angle, cycle.misaligned(np.eye(3))),
    ]


def _when_ignored(model: LinearModel, launches_at_sample: bool) -> list[tuple[_Cause, Inputs]]:
    """Return each cause with its inputs, for a method that takes the platform as unturned.

    A turn θ of the platform changes a launch velocity u by θ × u, a fix x by x × θ, and a fix v by
    v × θ + x × Ω.
    """
    cycle, points = model.cycle, model.flight.points
    x = {j: skew(points[j].position_m) for j in model.plan.instrument.ages}
    of_sample = {j: cycle.measured(j, x[j], skew(points[j].velocity_m)) for j in x}
    of_launch = {0: cycle.turned_at_launch(np.eye(3))}
    causes: dict[str, Inputs] = {"sample_angle": of_sample, "launch_angle": of_launch}
    if launches_at_sample:  # the two angles are one, which saves work
        causes = {"sample_angle": add_inputs(of_sample, of_launch)}
    if cycle.has_velocimeters and not cycle.method.finds_rate:
        causes["sample_rate"] = {j: cycle.measured(j, 0 * x[j], x[j]) for j in x}
    return [(operator.attrgetter(name), inputs) for name, inputs in causes.items()]


def _covariances_at(
    plan: Plan, pole_m: Array, causes: Sequence[_Cause], keys: Sequence[str], epochs: Array
) -> Covariance:
    """For the causes at some epochs. It gives a covariance for the part of each of the keys."""
    weights = _weights(plan, epochs)
    by_epoch = np.arange(len(causes) * len(epochs)).reshape(len(causes), -1).T.ravel()
    mixing = vstack([cause(weights) for cause in causes], format="csr")[by_epoch]
    all_numbers = weights.numbers

    def covariances(response: Array) -> Array:
        by_draw = response.reshape(3, len(causes), 3, -1).transpose(3, 1, 2, 0).reshape(-1, 9)
        so_far = mixing[: len(by_draw)]
        count = so_far.indices.max(initial=0) + 1
        numbers, by_sample = all_numbers[:count], (so_far.T @ by_draw)[:count].reshape(-1, 3, 3)
        return np.squeeze([plan.gimbal[key].covariance(numbers, by_sample, pole_m) for key in keys])

    return covariances


def gimbal_errors(model: LinearModel, keys: Sequence[str]) -> dict[str, Error]:
    """Return the errors from some parts of the gimbal's angle, or none if the method cancels it."""
    plan, propagate, stretch = model.plan, model.propagate, model.flight.stretch
    # Clocks part steadily, so the run's two ends tell whether any instants differ.
    launches_ps, samples_ps, ticks_ps = _instants_ps(plan, np.array([0, stretch.end]))
    launches_at_sample = (launches_ps == samples_ps).all() and not plan.timeline.exposure.duration
    if not follows_attitude(plan):
        causes, inputs = zip(*_when_ignored(model, launches_at_sample), strict=True)
    elif launches_at_sample and (samples_ps == ticks_ps).all():
        return {}
    else:
        causes, inputs = zip(*_when_followed(model), strict=True)

    of_parts = functools.partial(_covariances_at, plan, model.flight.mat_me[:, 2], causes)
    within = propagate.jointly(inputs, 1.0, of_parts(keys, stretch.epochs)).covariance
    by_key = within.reshape(len(within), len(keys), 3, 3).swapaxes(0, 1)
    errors = {k: Error(propagate.none().mean, own) for k, own in zip(keys, by_key, strict=True)}
    lasting = [key for key in keys if key not in MEASURED_PARTS]
    processes = [functools.partial(of_parts, [key]) for key in lasting]
    between = propagate.between_stretches(inputs, processes)
    return errors | {key: errors[key] + own for key, own in zip(lasting, between, strict=True)}

"""The gimbal in the budget, at the mean instants of launches and samples.

Its angle and rate at any instant are weighted sums of its four nearest samples, which are
independent. So whatever depends on them is a sparse matrix times white noise.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array as Sparse
from scipy.sparse import vstack

from lpssim.arrays import Array
from lpssim.budget.cycle import Cycle
from lpssim.budget.terms import Error, Propagator, add_kicks
from lpssim.core.splines import THROUGH_WIDTH, through_samples
from lpssim.earth.geodesy import skew
from lpssim.instrument.description import FIRST_EPOCH
from lpssim.plan import Plan
from lpssim.units import PS_PER_S, to_ps


class Weights(NamedTuple):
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
    line, design = plan.timeline, plan.instrument
    nominal_ps = np.arange(FIRST_EPOCH, plan.epochs + 1) * design.interval_ps
    tick_late = -line.clock.steady_phase(nominal_ps / PS_PER_S)
    launcher_late = -(line.launcher_clock or line.clock).steady_phase(nominal_ps / PS_PER_S)
    launch_late = launcher_late + line.launch.mean - design.lead_ps / PS_PER_S
    late = np.array([launch_late, tick_late + line.sample.mean, tick_late])
    return nominal_ps + np.rint(late * PS_PER_S).astype(np.int64)


def _curve_weights(plan: Plan, instants_ps: Array) -> list[tuple[Sparse, Sparse]]:
    """Return, for each row of instants, the matrices that give the angle and the rate there."""
    rate = plan.scenario.gimbal.rate
    period_ps = to_ps(1 / rate)
    piece, part = np.divmod(instants_ps, period_ps)
    fractions: Any = part / period_ps
    angles, slopes = np.moveaxis(np.array(through_samples(fractions)), 1, -1)
    # Only the samples that some instant depends on get a column.
    used, columns = np.unique(piece[..., None] + np.arange(THROUGH_WIDTH), return_inverse=True)
    epochs = instants_ps.shape[1]
    starts = THROUGH_WIDTH * np.arange(epochs + 1)

    def matrix(values: Array, own: Array) -> Sparse:
        return Sparse((values.ravel(), own.ravel(), starts), shape=(epochs, len(used)))

    rows = zip(angles, rate * slopes, columns.reshape(angles.shape), strict=True)
    return [(matrix(angle, own), matrix(slope, own)) for angle, slope, own in rows]


def _weights(plan: Plan) -> Weights:
    (launch, _), (sample, rate), (tick, _) = _curve_weights(plan, _instants_ps(plan))
    return Weights(launch, sample, rate, tick)


def curvature_sd(plan: Plan, late: float) -> float:
    """Return the SD of θ(t) − θ(t + δ) + δ θ′(t + δ) at the samples, for δ = ±`late` and unit SD.

    This is what is left of the turn since t, once the rate at the later instant takes it out.
    """
    shifts_ps = to_ps(late) * np.array([[0], [1], [-1]])
    (angle, _), *shifted = _curve_weights(plan, _instants_ps(plan)[1] + shifts_ps)
    squares = [
        (angle - moved + shift_ps / PS_PER_S * rate).power(2).sum() / angle.shape[0]
        for (moved, rate), shift_ps in zip(shifted, shifts_ps[1:, 0], strict=True)
    ]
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


def gimbal_matters(plan: Plan) -> bool:
    """Return whether the gimbal gives an error even with no jitter."""
    if not plan.scenario.gimbal.sd:
        return False
    return not follows_attitude(plan) or bool(np.any(np.diff(_instants_ps(plan), axis=0)))


def gimbal_error(plan: Plan, cycle: Cycle, propagator: Propagator) -> Error:
    """Return the error from the gimbal's angles and rates.

    A turn θ of the platform changes a throw u by θ × u, a reading x by x × θ, and a reading v by
    v × θ + x × Ω. A method that follows the attitude takes the axes of each sample for its own,
    so for it only two turns are left: from each launch to the sample at its tick, and from the
    tick of the initial state to its sample.
    """
    flight, (launch, sample, rate, tick) = cycle.flight, _weights(plan)
    if follows_attitude(plan):
        launch = launch - sample
        if cycle.trusts_throws:  # it allows for the rate since the launch
            ages = np.diff(_instants_ps(plan)[:2], axis=0).T / PS_PER_S
            launch = launch + rate.multiply(ages)
        causes = [launch, tick - sample]
        of_launch, of_tick = np.eye(6).reshape(2, 3, 6)
        thrown = {0: cycle.thrown(-skew(flight.thrown) @ of_launch)}
        kicks = add_kicks(thrown, cycle.misaligned(of_tick))
    else:
        # With no delay or lead the two angles are one, which saves a third of the work.
        causes = [sample, rate, launch] if (launch - sample).count_nonzero() else [sample, rate]
        of_sample, of_rate, *own = np.eye(3 * len(causes)).reshape(len(causes), 3, -1)
        of_launch = own[0] if own else of_sample
        if cycle.method.finds_rate:
            of_rate = 0 * of_rate
        kicks = {0: cycle.thrown(-skew(flight.thrown) @ of_launch)}
        for j in plan.instrument.ages:
            x, v = skew(flight.x[j]), skew(flight.v[j])
            read = cycle.measured(j, x @ of_sample, v @ of_sample + x @ of_rate)
            kicks = add_kicks(kicks, {j: read})
    epochs = sample.shape[0]
    by_epoch = np.arange(len(causes) * epochs).reshape(len(causes), epochs).T.ravel()
    mixing = vstack(causes, format="csr")[by_epoch]
    gram = mixing @ mixing.T  # the causes' covariance about one axis, (epoch × cause) squared

    def covariance(response: Array) -> Array:
        by_draw = response.reshape(3, len(causes), 3, -1).transpose(3, 1, 2, 0).reshape(-1, 9)
        mixed = gram[: len(by_draw), : len(by_draw)] @ by_draw
        return by_draw.reshape(-1, 3).T @ mixed.reshape(-1, 3)

    return propagator.random(kicks, plan.scenario.gimbal.sd or 0.0, covariance)

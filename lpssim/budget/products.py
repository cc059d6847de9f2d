"""Errors that are the product of two faults, where a method cancels each of them alone.

Measured stamps cancel jitter by sliding each fix to its tick, along a velocity that the gimbal and
the launcher make slightly wrong. The second order cancels a wrong throw, but in axes that the
gimbal has turned meanwhile. The two factors are independent and have zero mean, so a product is
uncorrelated with every other source. It is named by both keys.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from lpssim.arrays import Array
from lpssim.budget import terms
from lpssim.budget.cycle import Cycle
from lpssim.budget.gimbal import curvature_sd, follows_attitude, neighbours_covariance
from lpssim.budget.terms import Error, Kicks, Propagator, add_kicks
from lpssim.earth.geodesy import skew
from lpssim.plan import Plan
from lpssim.timing.jitter import Normal

GIMBAL, SCATTER, BIAS = "gimbal.sd", "launch.velocity_scatter", "launch.velocity_bias"
LAUNCH_JITTER, SAMPLE_JITTER = "timing.launch_jitter", "timing.sample_jitter"


class Products:
    """The products of a plan's faults along one flight."""

    def __init__(self, plan: Plan, cycle: Cycle, propagator: Propagator) -> None:
        self._plan, self._cycle, self._flight, self._to = plan, cycle, cycle.flight, propagator
        self._design = plan.instrument

    def listed(self) -> dict[str, Callable[[], Error]]:
        """Return, for each product that is on, a function that gives its error."""
        design, scenario = self._design, self._plan.scenario
        found: dict[tuple[str, str], Callable[[], Error]] = {}
        if design.measured_stamps:
            # A launch fix leaves no use for the launch's stamp.
            stamped = [SAMPLE_JITTER] + [LAUNCH_JITTER] * (not design.launch_fix)
            for jitter in stamped:
                found[SCATTER, jitter] = partial(self._scatter_by_jitter, jitter)
                found[BIAS, jitter] = partial(self._bias_by_jitter, jitter)
                if follows_attitude(self._plan):
                    found[GIMBAL, jitter] = partial(self._gimbal_by_jitter, jitter)
        if design.method.order == 2 and design.method.finds_attitude:
            found[GIMBAL, SCATTER] = partial(self._gimbal_by_throw, SCATTER)
            if design.launch_fix and not design.measured_stamps:
                found[GIMBAL, LAUNCH_JITTER] = partial(self._gimbal_by_throw, LAUNCH_JITTER)
        on = {pair: compute for pair, compute in found.items() if all(scenario[k] for k in pair)}
        return {" × ".join(pair): compute for pair, compute in on.items()}

    def _size(self, *keys: str) -> float:
        return float(np.prod([self._plan.scenario[key] for key in keys]))

    def _slid(self, j: int, d_end: Array, d_velocity: Array, d_acceleration: Array) -> Array:
        """Return the kicks when point j is slid back by a second, along a wrong parabola.

        The parabola leaves with the nominal throw and passes through the flight's end, which is off
        by `d_end`. The particle's own velocity and acceleration at the point are off by the others.
        """
        flight = self._flight
        d_parabola = 2 * d_end / flight.flight_time**2
        if len(self._design.velocimeters):
            dv = d_acceleration - d_parabola
            return self._placed(j, 0 * dv, dv)
        dx = d_velocity - (flight.lead + flight.ages[j]) * d_parabola
        return self._placed(j, dx, 0 * dx)

    def _placed(self, j: int, dx: Array, dv: Array) -> Array:
        """Return the kicks when the navigator itself misplaces point j."""
        return self._cycle.measured(j, dx, dv) if j else -self._cycle.started(dx, dv)

    def _throws_by_jitter(self, jitter: str) -> Kicks:
        """Return the kicks for a unit error of each throw, times a second of stamped jitter."""
        dv = self._cycle.apart(np.eye(3))
        points = self._design.ages if jitter == SAMPLE_JITTER else [0]
        return {j: self._slid(j, self._flight.flight_time * dv, dv, 0 * dv) for j in points}

    def _bias_by_jitter(self, jitter: str) -> Error:
        statistics = terms.stationary(*self._sequence(jitter))
        return self._to.random(self._throws_by_jitter(jitter), self._size(BIAS, jitter), statistics)

    def _scatter_by_jitter(self, jitter: str) -> Error:
        # Launches are independent, but the jitters at the points of one launch may not be.
        kicks, (shape, stride) = self._throws_by_jitter(jitter), self._sequence(jitter)
        points = np.array(list(kicks), float)
        mixing = terms.square_root(shape.correlation(stride * np.abs(points - points[:, None])))
        mixed = np.concatenate(np.tensordot(mixing.T, list(kicks.values()), 1), axis=-1)
        return self._to.random({0: mixed}, self._size(SCATTER, jitter))

    def _sequence(self, jitter: str) -> tuple[Normal, int]:
        """Return a jitter's shape, and how many of its values pass in an epoch."""
        line = self._plan.timeline
        if jitter == SAMPLE_JITTER:
            return line.sample.shape, self._design.triggers
        return line.launch.shape, 1

    def _gimbal_by_jitter(self, jitter: str) -> Error:
        """The platform turns by Ω δ between a launch and a sample that are δ apart.

        It also turns within a flight, which bends the parabola that the fixes are slid along. This
        is linear in δ, so it holds while δ is short against the gimbal's period.
        """
        cycle, flight, order = self._cycle, self._flight, self._design.method.order
        # Independent causes, three axes of each, that make the angles near an epoch and its rate.
        mixing = terms.square_root(neighbours_covariance(self._plan, order))
        *angles, rate = np.kron(mixing, np.eye(3)).reshape(len(mixing), 3, -1)
        turned_throws = cycle.thrown(-skew(flight.thrown) @ rate)
        if jitter == LAUNCH_JITTER:
            # Slid to its tick a throw u starts at −δ u, and the first order adds Ω × that to it.
            times = 2 if order == 1 else 1
            return self._to.random({0: times * turned_throws}, self._size(GIMBAL, jitter))
        kicks = add_kicks({0: -turned_throws}, cycle.misaligned(-rate))
        for j in self._design.ages:
            at_launch, at_point, at_end = angles[order - j], angles[order], angles[2 * order - j]
            x, v, f = skew(flight.x[j]), skew(flight.v[j]), skew(flight.f[j])
            turn, d_end = at_point - at_launch, skew(flight.x[-1]) @ (at_end - at_launch)
            slid = self._slid(j, d_end, v @ turn, f @ turn)
            if len(self._design.velocimeters):
                # The measured velocity, along which x slides, holds x × Ω of the true instant.
                slid += self._placed(j, -x @ rate, v @ rate)
            kicks = add_kicks(kicks, {j: slid})
        error = self._to.random(kicks, self._size(GIMBAL, jitter))
        return error + self._curvature() if len(self._design.velocimeters) else error

    def _curvature(self) -> Error:
        """Sliding along measured velocities undoes the turn Ω δ, but not the next term, Ω′ δ² / 2.

        It is small, but unlike the others it adds up in the attitude.
        """
        jitter = self._plan.timeline.sample
        left = curvature_sd(self._plan, jitter.sd) * np.sqrt(jitter.shape.fourth_moment())
        kicks = {0: self._cycle.thrown(-skew(self._flight.thrown))}
        return self._to.random(kicks, left * self._size(GIMBAL))

    def _gimbal_by_throw(self, key: str) -> Error:
        """A throw's error δu leaves 2T δu × θ in the second difference, for a turn θ in between."""
        cycle = self._cycle
        throws = cycle.apart(np.eye(3)) if key == SCATTER else self._flight.f[0][..., None]
        covariance = neighbours_covariance(self._plan, 1)
        turn_sd = np.sqrt(max(covariance[0, 0] + covariance[1, 1] - 2 * covariance[0, 1], 0.0))
        dx = 2 * cycle.t * np.concatenate(skew(np.moveaxis(throws, -1, 0)), axis=-1)
        kicks = {2: cycle.measured(2, dx, 0 * dx)}
        return self._to.random(kicks, turn_sd * self._size(GIMBAL, key))

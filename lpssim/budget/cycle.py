"""The navigation cycle made linear: how errors in an arc kick the state, and how it moves on.

The error state is position, velocity and the turn ψ of the believed axes, in the mount's axes. An
error of an arc is (cycle, particle, 3, m) and a kick (cycle, 9, m), for m separate causes.
"""

import numpy as np

from lpssim.arrays import Array
from lpssim.budget.flight import Flight
from lpssim.core.covariance_analysis import STATES, geometry
from lpssim.core.rotation import fit_crosses, solve_crosses
from lpssim.earth.geodesy import skew
from lpssim.instrument.launch_fix import trusts_throws
from lpssim.plan import Plan

X, V, PSI = slice(0, 3), slice(3, 6), slice(6, 9)


def _cross_solver(throws: Array, fitted: bool) -> Array:
    """Return the turn (3, 3 × particles) that is found from errors of particles at `throws`."""
    units = np.eye(throws.size).reshape(-1, *throws.shape)
    if fitted:
        return np.array([fit_crosses(throws, errors) for errors in units]).T
    a1, a2 = map(tuple, throws[0] - throws[1:])
    return np.array([solve_crosses(a1, a2, *map(tuple, e[0] - e[1:])) for e in units]).T


class Cycle:
    """The linear cycle of a plan's method along one flight."""

    def __init__(self, plan: Plan, flight: Flight) -> None:
        self.flight, self.instrument = flight, plan.instrument
        self.method, self.t = plan.instrument.method, plan.scenario.interval
        self.particles = plan.instrument.particles_used
        self.trusts_throws = trusts_throws(plan.instrument)
        self._weights = plan.instrument.particle_weights
        self._from_x, self._from_v, rate_from_x, rate_from_v = self._kick_matrices()
        self.transitions = self._transitions(
            flight.field(plan.gravity_map.along([flight.trajectory]))[1]
        )
        self._geometry: dict[tuple[int, bool], Array] = {}
        # Free flight from a changed start: blocks of (x, v) by (x0, v0), for each later point.
        one, c, q = np.eye(3), flight.coriolis, flight.q[:, None]
        self._carry = [
            (
                (one + t**2 / 2 * q, t * one + t**2 / 2 * c + t**3 / 6 * (q + c @ c)),
                (t * q, one + t * c + t**2 / 2 * (q + c @ c)),
            )
            for t in flight.ages
        ]
        if self.method.finds_rate and self.instrument.launch_fix:
            # The solved rate also starts the next flight. Its kick there is counted a cycle early.
            from_rate = self._from_starting_rate()
            self._from_x += from_rate @ rate_from_x
            self._from_v += from_rate @ rate_from_v

    def _kick_matrices(self) -> tuple[Array, Array, Array, Array]:
        """Return the kicks (cycle, 9, 3 × particles) for errors of the last x and of the last v.

        The errors (3, 3 × particles) of the solved rate, for the same two, follow.
        """
        flight, method, t = self.flight, self.method, self.t
        x, v = skew(self._weights @ flight.x[-1]), skew(self._weights @ flight.v[-1])
        first = np.kron(self._weights, np.eye(3))
        from_x, from_v = np.zeros((2, flight.cycles, STATES, 3 * self.particles))
        turn = rate_from_x = rate_from_v = 0 * first
        if method.particles_needed == 3:
            solver = _cross_solver(
                flight.thrown * flight.flight_time, self.instrument.all_particles
            )
            turn = solver if method.finds_attitude else turn
            if method.finds_rate:
                # A wrong turn is taken out of the leads' velocities too, which fakes a rate.
                rate_from_x, rate_from_v = -turn / flight.flight_time, solver
        from_x[:, X], from_x[:, PSI] = x @ turn - first, turn
        if method.order == 2:
            from_x[:, V] = from_x[:, X] / t
        elif not method.has_reference:
            from_x[:, V], from_v[:, V] = v @ turn + x @ rate_from_x, x @ rate_from_v - first
        return from_x, from_v, rate_from_x, rate_from_v

    def _from_starting_rate(self) -> Array:
        """Return the kicks for an error of the rate Ω at a launch fix, which adds Ω × x to v."""
        flight = self.flight
        dv = -skew(flight.x[0])
        if not self.trusts_throws:
            return -self.started(0 * dv, dv)
        turned = flight.lead * skew(flight.thrown - self._weights @ flight.thrown)
        return -self.started(0 * dv + flight.lead * turned, self._in_common(dv) + turned)

    def _in_common(self, errors: Array) -> Array:
        """Return errors in which every particle has that of the particles' weighted mean."""
        mean = np.einsum("p,npam->nam", self._weights, errors)
        return np.repeat(mean[:, None], self.particles, axis=1)

    def apart(self, matrices: Array) -> Array:
        """Return errors in which each particle's matrix (3, 3) acts on three causes of its own."""
        count = self.particles
        matrices = np.broadcast_to(matrices, (self.flight.cycles, count, 3, 3))
        out = np.zeros((self.flight.cycles, count, 3, count, 3))
        for p in range(count):
            out[:, p, :, p] = matrices[:, p]
        return out.reshape(-1, count, 3, 3 * count)

    def _transitions(self, q: Array) -> Array:
        flight, t = self.flight, self.t
        rates = np.zeros((flight.cycles, STATES, STATES))
        rates[:, X, V], rates[:, V, X], rates[:, V, V] = np.eye(3), q, flight.coriolis
        rates[:, V, PSI] = skew((flight.f[0][:, 0] + flight.f[-1][:, 0]) / 2)
        if self.method.finds_attitude:
            rates[:, PSI, PSI] = flight.coriolis / 2  # a wrong attitude stays put in space
        step = t * rates
        transitions = np.eye(STATES) + step + step @ step / 2
        if self.method.has_reference:
            transitions[:, X, PSI], transitions[:, 3:] = -t * skew(self._weights @ flight.v[0]), 0.0
        return transitions

    def geometry(self, j: int, velocimeters: bool) -> tuple[Array, Array]:
        """Return the two matrices of `linear.geometry` at point j, each (cycle, particle, 3, 3)."""
        if (j, velocimeters) not in self._geometry:
            sensors = self.instrument.velocimeters if velocimeters else self.instrument.rangers
            x, v = self.flight.x[j], self.flight.v[j]
            found = geometry(x.reshape(-1, 3), v.reshape(-1, 3), sensors)
            self._geometry[j, velocimeters] = found.reshape(*x.shape[:2], 2, 3, 3)
        both = self._geometry[j, velocimeters]
        return both[:, :, 0], both[:, :, 1]

    def _later(self, j: int, dx: Array, dv: Array) -> Array:
        """Return the kicks for errors of the point j > 0."""
        shape = self.flight.cycles, 3 * self.particles, dx.shape[-1]
        kicks = self._from_x @ dx.reshape(shape)
        if len(self.instrument.velocimeters):
            kicks += self._from_v @ dv.reshape(shape)
        return kicks if j == self.method.order else -2 * kicks

    def started(self, dx: Array, dv: Array) -> Array:
        """Return the kicks when the particles start off differently from what is believed."""
        kicks = (
            self._later(j, xx @ dx + xv @ dv, vx @ dx + vv @ dv)
            for j, ((xx, xv), (vx, vv)) in enumerate(self._carry)
            if j
        )
        return sum(kicks, np.zeros(()))

    def measured(self, j: int, dx: Array, dv: Array) -> Array:
        """Return the kicks when the position and velocity measured at point j are off."""
        if j:
            return self._later(j, dx, dv)
        if self.trusts_throws:
            dx, dv = self._in_common(dx), self._in_common(dv)
        return -self.started(dx, dv * bool(len(self.instrument.velocimeters)))

    def launched(self, dx: Array, dv: Array) -> Array:
        """Return the kicks for a real change at the first point, which a launch fix would see."""
        kicks = self.started(dx, dv)
        return kicks + self.measured(0, dx, dv) if self.instrument.launch_fix else kicks

    def thrown(self, dv: Array) -> Array:
        """Return the kicks for a real change of the launch velocities."""
        dv = np.broadcast_to(dv, (self.flight.cycles, *dv.shape[-3:]))
        return self.launched(self.flight.lead * dv, dv)

    def misaligned(self, turn: Array) -> dict[int, Array]:
        """Return the kicks, by point, for an attitude that is off by `turn` (3, m) at epoch 0."""
        kicks = np.zeros((self.flight.cycles, STATES, turn.shape[1]))
        kicks[0] = self.transitions[0][:, PSI] @ turn
        return {self.method.order - 1: kicks}

    def located(self, j: int, dx: Array) -> Array:
        """Return the kicks for a ranging error, which also turns the velocimeters' lines."""
        turned = self.geometry(j, True)[1] @ dx if len(self.instrument.velocimeters) else dx
        return self.measured(j, dx, turned)

"""The printed cycle made linear: how errors in an arc enter the state, and how that moves on.

The error state is position δX, velocity δV and the turn ψ of the believed axes, in the mount's
axes. Each is the solution less the truth. An error of an arc's positions (dx) or velocities (dv) is
(cycle, particle, 3, m), and the *input* that it gives to the state is (cycle, 9, m), for m separate
causes. This holds while errors are small against the scale on which gravity changes, and angles
against a radian.

If only the end of the run matters, the state is instead the position error that those nine will
have made by then. That never changes by itself, and its inputs are only (cycle, 3, m).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from lpssim.arrays import Array
from lpssim.budget.height_loop import close_loop
from lpssim.budget.stretches import Stretch
from lpssim.core.free_flight import fly_many
from lpssim.core.geopotential import EARTH_SPIN
from lpssim.core.jit import kernel
from lpssim.core.multilateration import lines_of_sight
from lpssim.core.rotation import fit_crosses, skew, solve_crosses
from lpssim.core.splines import QUINTIC_WIDTH
from lpssim.core.vectors import IDENTITY, inverse, product, row, scale_matrix, store_matrix
from lpssim.earth.geodesy import local_axes, vertical
from lpssim.earth.gravity import Field
from lpssim.instrument.launch_fix import trusts_launcher
from lpssim.plan import Plan
from lpssim.trajectories.paths import BLOCK

#: The second order's first cycle launches at epoch −1, and its central difference looks one back.
_EARLIEST_EPOCH = -2
#: The errors of position, velocity and attitude.
STATES = 9
POSITION, VELOCITY, ATTITUDE = slice(0, 3), slice(3, 6), slice(6, 9)
#: The attitude's errors about the level axes, and about the vertical.
TILT, HEADING = slice(6, 8), slice(8, 9)


def path_of(plan: Plan, trajectory: int) -> BSpline:
    """Return the path that the platform process flies, in Earth axes, from the earliest epoch."""
    spacing, margin = plan.paths.spacing, QUINTIC_WIDTH // 2
    first = -margin - math.ceil(-_EARLIEST_EPOCH * plan.scenario.interval / spacing)
    count = math.ceil((plan.duration / spacing + margin + 1 - first) / BLOCK)
    blocks = plan.paths.points([trajectory], first)
    points_e = np.concatenate([next(blocks)[:, 0] for _ in range(count)])
    knots = (np.arange(len(points_e) + QUINTIC_WIDTH) + first - margin) * spacing
    return BSpline(knots, points_e, QUINTIC_WIDTH - 1)


class ArcPoint(NamedTuple):
    """The particles (cycle, particle, 3) a whole number of intervals after their launch's tick."""

    age: float
    # As the platform sees them: x, v and a.
    position_m: Array
    velocity_m: Array
    acceleration_m: Array
    # Against the Earth: s′ and s″.
    ground_velocity_m: Array
    ground_acceleration_m: Array
    #: The platform's own acceleration then, (cycle, 3).
    platform_acceleration_m: Array


class NominalFlight:
    """A stretch of the faultless flight about which the budget is linear, in the mount's axes."""

    def __init__(self, plan: Plan, trajectory: int, path_e: BSpline, stretch: Stretch) -> None:
        instrument, t = plan.instrument, plan.scenario.interval
        self.order, self.trajectory = instrument.method.order, trajectory
        self.stretch, self.cycles = stretch, stretch.cycles
        self.launch_velocities_m = instrument.velocities_used
        #: A launch comes this long before its tick, and this long before its last fix.
        self.lead, self.flight_time = instrument.lead, instrument.lead + self.order * t

        times = np.arange(stretch.first + _EARLIEST_EPOCH, stretch.last + 1) * t
        self.mat_me = local_axes(path_e(0.0))
        #: The platform's position at each epoch from the stretch's first.
        self.positions_e = path_e(times[-_EARLIEST_EPOCH:])
        # About its first point, so that differences keep their digits.
        path_m = BSpline(path_e.t, (path_e.c - path_e.c[0]) @ self.mat_me.T, path_e.k)
        places_m, velocities_m, accelerations_m = (path_m(times, n) for n in range(3))

        from_start_m = self._at_age(places_m, 0) - places_m[-_EARLIEST_EPOCH]
        #: Where each cycle's launch is made.
        self.launch_places_e = self.positions_e[0] + from_start_m @ self.mat_me
        #: The true field at each launch.
        self.gravity_m, self.gradient_m = self.field(plan.gravity)
        self.spin_m = self.mat_me @ EARTH_SPIN
        #: −2 [ω]×, which takes a velocity to its Coriolis acceleration.
        self.coriolis_m = -2 * skew(self.spin_m)
        #: The platform's velocity at each launch's tick, and what the second order takes for it.
        self.launch_tick_velocity_m = self._at_age(velocities_m, 0)
        self.central_velocity_m = (self._at_age(places_m, 1) - self._at_age(places_m, -1)) / (2 * t)
        #: The points at which a launch's particles may be read, from its tick to its last fix.
        self.points = self._arc(t, places_m, velocities_m, accelerations_m)

    def field(self, gravity: Field) -> tuple[Array, Array]:
        """Return a field's gravity (cycle, 3) and gradient (cycle, 3, 3) at the launches."""
        fields, mat_me = gravity.along([self.trajectory]).local(self.launch_places_e), self.mat_me
        return fields["gravity_e"] @ mat_me.T, mat_me @ fields["gradient_e"] @ mat_me.T

    def fly(
        self, gravity_m: Array, positions_m: Array, velocities_m: Array, ages: list[float]
    ) -> tuple[Array, Array]:
        """Return `fly_many` in each cycle's gradient, for starts (cycle, n, 3)."""
        spin = self.spin_m[0], self.spin_m[1], self.spin_m[2]
        return fly_many(gravity_m, self.gradient_m, spin, positions_m, velocities_m, np.array(ages))

    def _at_age(self, per_epoch: Array, age: int) -> Array:
        """Return, from values since the earliest epoch, each cycle's at this age of its launch."""
        first_launch = 1 - self.order
        return per_epoch[first_launch + age - _EARLIEST_EPOCH :][: self.cycles]

    def _ground_acceleration(self, flown_m: Array, ground_velocity_m: Array) -> Array:
        """Return s″ = g + q s − 2 ω × s′."""
        from_gradient_m = flown_m @ self.gradient_m.swapaxes(1, 2)
        return self.gravity_m[:, None] + from_gradient_m + ground_velocity_m @ self.coriolis_m.T

    def _arc(
        self, t: float, places_m: Array, velocities_m: Array, accelerations_m: Array
    ) -> list[ArcPoint]:
        # Over the short lead, the particles' acceleration against the platform is constant.
        launched_m = self.launch_tick_velocity_m[:, None] + self.launch_velocities_m
        falling_m = self._ground_acceleration(np.zeros_like(launched_m), launched_m)
        falling_m -= self._at_age(accelerations_m, 0)[:, None]
        at_tick_m = self.lead * (self.launch_velocities_m + self.lead / 2 * falling_m)
        ages = [j * t for j in range(self.order + 1)]
        flights = self.fly(self.gravity_m, 0 * launched_m, launched_m + self.lead * falling_m, ages)

        points = []
        for j, (flown_m, ground_velocity_m) in enumerate(zip(*flights, strict=True)):
            moved_m = self._at_age(places_m, j) - self._at_age(places_m, 0)
            ground_acceleration_m = self._ground_acceleration(flown_m, ground_velocity_m)
            platform_acceleration_m = self._at_age(accelerations_m, j)
            point = ArcPoint(
                age=ages[j],
                position_m=at_tick_m + flown_m - moved_m[:, None],
                velocity_m=ground_velocity_m - self._at_age(velocities_m, j)[:, None],
                acceleration_m=ground_acceleration_m - platform_acceleration_m[:, None],
                ground_velocity_m=ground_velocity_m,
                ground_acceleration_m=ground_acceleration_m,
                platform_acceleration_m=platform_acceleration_m,
            )
            points.append(point)
        return points


@kernel
def fix_geometry(positions_p: Array, velocities_p: Array, sensors_p: Array) -> tuple[Array, Array]:
    """Return L⁻¹ and −L⁻¹ M of `lines_of_sight`, each (n, 3, 3), for particles (n, 3).

    They are a solution's covariance for readings of unit SD, and the change of a solved velocity
    with an error of the position.
    """
    covariances, changes = np.empty((len(positions_p), 3, 3)), np.empty((len(positions_p), 3, 3))
    for k in range(len(positions_p)):
        position_p, velocity_p = row(positions_p, k), row(velocities_p, k)
        lines, turning = lines_of_sight(position_p, velocity_p, sensors_p, IDENTITY)
        covariance = inverse(lines)
        store_matrix(covariances[k], covariance)
        store_matrix(changes[k], scale_matrix(-1.0, product(covariance, turning)))
    return covariances, changes


@kernel
def sensitivities(transitions: Array, epoch: int, of_state: Array) -> Array:
    """Return how the input of each cycle k before an `epoch` moves a position, (cycle, 3, n).

    That is A Φ_epoch−1 ⋯ Φ_k+1, for a position that the matrix A (3, n) makes `of_state` then.
    """
    states = transitions.shape[1]
    out = np.zeros((epoch, 3, states))
    for a in range(3):
        for c in range(states):
            out[epoch - 1, a, c] = of_state[a, c]
    for k in range(epoch - 1, 0, -1):
        for a in range(3):
            for c in range(states):
                total = 0.0
                for b in range(states):
                    total += out[k, a, b] * transitions[k, b, c]
                out[k - 1, a, c] = total
    return out


class _Responses(NamedTuple):
    """Something's change for errors of the particles, as matrices (..., n, 3 × particles)."""

    to_positions: Array
    to_velocities: Array

    def to(self, dx: Array, dv: Array | None) -> Array:
        """Return the change (cycle, n, m) for errors (cycle, particle, 3, m). None is no error."""
        if dv is None or not dv.any():
            return self.to_positions @ _stacked(dx)
        change = self.to_velocities @ _stacked(dv)
        if dx.any():
            change += self.to_positions @ _stacked(dx)
        return change


def _stacked(errors: Array) -> Array:
    """Return errors (cycle, particle, 3, m) as (cycle, 3 × particles, m)."""
    return errors.reshape(len(errors), -1, errors.shape[-1])


class FixGeometry(NamedTuple):
    """Two matrices (cycle, particle, 3, 3) of a set of sensors, as `fix_geometry` gives them."""

    unit_covariance: Array
    velocity_per_position: Array


def _cross_solver(baselines_m: Array, fitted: bool) -> Array:
    """Return the turn (3, 3 × particles) that is found from errors of particles at these places."""
    units = np.eye(baselines_m.size).reshape(-1, *baselines_m.shape)
    if fitted:
        return np.array([fit_crosses(baselines_m, errors) for errors in units]).T
    a1, a2 = map(tuple, baselines_m[0] - baselines_m[1:])
    return np.array([solve_crosses(a1, a2, *map(tuple, e[0] - e[1:])) for e in units]).T


class LinearCycle:
    """The linear cycle of a plan's method along one flight, which may serve `only_the_end`."""

    def __init__(self, plan: Plan, flight: NominalFlight, only_the_end: bool) -> None:
        self.flight, self.instrument = flight, plan.instrument
        self.method, self.interval = plan.instrument.method, plan.scenario.interval
        self.particles = plan.instrument.particles_used
        self.has_velocimeters = len(plan.instrument.velocimeters) > 0
        self.trusts_launcher = trusts_launcher(plan.instrument)
        self._weights = plan.instrument.particle_weights
        self._geometries: dict[tuple[int, bool], FixGeometry] = {}
        #: Φ (cycle, n, n) of the state.
        self.transitions = self._transitions(flight.field(plan.gravity_map)[1])
        if "altimeter" in plan.instrument.aids:
            ups_m = vertical(flight.positions_e[:-1])[0] @ flight.mat_me.T
            self._loop = close_loop(plan, flight.stretch, ups_m, self.transitions)
        #: The inputs (cycle, n, 9) for units of the nine errors.
        self.units = np.broadcast_to(np.eye(STATES), self.transitions.shape)
        first_transition = self.transitions[0]
        if only_the_end:
            self.units = sensitivities(self.transitions, flight.cycles, np.eye(3, STATES))
            self.transitions = np.tile(np.eye(3), (flight.cycles, 1, 1))
        self._of_initial = self.units[0] @ first_transition
        turn, rate = self._rotation_responses()
        self._inputs = _Responses(
            *(self.units @ each for each in self._input_responses(turn, rate))
        )
        self._of_start = self._start_responses()
        if self.method.finds_rate and self.instrument.launch_fix:
            # The solved rate also starts the next flight. Its input there is counted a cycle early.
            from_rate = self._from_starting_rate()
            self._inputs = _Responses(
                self._inputs.to_positions + from_rate @ rate.to_positions,
                self._inputs.to_velocities + from_rate @ rate.to_velocities,
            )
            self._of_start = self._start_responses()

    def _transitions(self, map_gradient_m: Array) -> Array:
        """Return the transition over T, to second order, of an inertial navigator's errors.

            δX′ = δV,    δV′ = q δX − 2 ω × δV + a × ψ,    ψ′ = −ω × ψ

        a is the particles' acceleration against the platform, which is minus the specific force. ψ
        stays as it is if the method trusts a gimbal that is held against the Earth. A method that
        is told V, R and Ω keeps only δX.
        """
        flight, t = self.flight, self.interval
        first, last = flight.points[0], flight.points[-1]
        rates = np.zeros((flight.cycles, STATES, STATES))
        rates[:, POSITION, VELOCITY] = np.eye(3)
        rates[:, VELOCITY, POSITION] = map_gradient_m
        rates[:, VELOCITY, VELOCITY] = flight.coriolis_m
        rates[:, VELOCITY, ATTITUDE] = skew((first.acceleration_m + last.acceleration_m)[:, 0] / 2)
        if self.method.finds_attitude or self.instrument.datasheet.gimbal_has_gyros:
            rates[:, ATTITUDE, ATTITUDE] = flight.coriolis_m / 2  # it stays put in space
        transitions = rates @ rates  # I + (F + F² T / 2) T, in place
        transitions *= t / 2
        transitions += rates
        transitions *= t
        transitions += np.eye(STATES)
        if self.method.has_reference:
            transitions[:, POSITION, ATTITUDE] = -t * skew(self._weights @ first.velocity_m)
            transitions[:, VELOCITY] = transitions[:, ATTITUDE] = 0.0
        return transitions

    def _rotation_responses(self) -> tuple[Array, _Responses]:
        """Return the errors of the solved turn, from positions, and of the solved rate."""
        flight, none = self.flight, np.zeros((3, 3 * self.particles))
        if not (self.method.finds_attitude or self.method.finds_rate):
            return none, _Responses(none, none)
        spread_m = flight.launch_velocities_m * flight.flight_time
        solver = _cross_solver(spread_m, self.instrument.algorithm.all_particles)
        turn = solver if self.method.finds_attitude else none
        if not self.method.finds_rate:
            return turn, _Responses(none, none)
        # A wrong turn is taken out of the baselines' velocities too, which fakes a rate.
        return turn, _Responses(-turn / flight.flight_time, solver)

    def _input_responses(self, turn: Array, rate: _Responses) -> _Responses:
        """Return the inputs (cycle, 9, 3 × particles) for errors of the last fixes.

        With the main particle's x and v, `platform_from_particle` gives

            δX = x × ψ − δx,    δV = v × ψ + x × δΩ − δv

        The second order's velocity is its step over T.
        """
        flight, last = self.flight, self.flight.points[-1]
        x, v = skew(self._weights @ last.position_m), skew(self._weights @ last.velocity_m)
        main = np.kron(self._weights, np.eye(3))
        of_positions, of_velocities = np.zeros((2, flight.cycles, STATES, 3 * self.particles))
        of_positions[:, POSITION], of_positions[:, ATTITUDE] = x @ turn - main, turn
        if self.method.order == 2:
            of_positions[:, VELOCITY] = of_positions[:, POSITION] / self.interval
        elif not self.method.has_reference:
            of_positions[:, VELOCITY] = v @ turn + x @ rate.to_positions
            of_velocities[:, VELOCITY] = x @ rate.to_velocities - main
        return _Responses(of_positions, of_velocities)

    def _start_responses(self) -> _Responses:
        """Return the inputs for errors at the start of the flights, which later points see."""
        flight, shape = self.flight, (self.flight.cycles, -1, 3)
        units = np.broadcast_to(np.eye(6), (flight.cycles, 6, 6))
        ages = [point.age for point in flight.points[1:]]
        flown = flight.fly(0 * flight.gravity_m, units[..., :3], units[..., 3:], ages)
        # How x and v change with the start (cycle, 3, 6), as the later points count together.
        weights = [self._weight_of(j) for j in range(1, len(flight.points))]
        x, v = (np.tensordot(weights, each, 1).swapaxes(1, 2) for each in flown)
        both = self._inputs.to_positions.reshape(shape) @ x
        if self.has_velocimeters:
            both += self._inputs.to_velocities.reshape(shape) @ v
        return _Responses(
            *(half.reshape(flight.cycles, -1, 3 * self.particles) for half in np.split(both, 2, 2))
        )

    def _from_starting_rate(self) -> Array:
        """Return the inputs for an error of the rate Ω at a launch fix, which adds Ω × x to v."""
        flight = self.flight
        dv = -skew(flight.points[0].position_m)
        if not self.trusts_launcher:
            return -self.started(0 * dv, dv)
        baselines_m = flight.launch_velocities_m - self._weights @ flight.launch_velocities_m
        turned = flight.lead * skew(baselines_m)
        return -self.started(0 * dv + flight.lead * turned, self._in_common(dv) + turned)

    def _in_common(self, errors: Array) -> Array:
        """Return errors in which every particle has that of the main particle."""
        main = np.einsum("p,npam->nam", self._weights, errors)
        return np.repeat(main[:, None], self.particles, axis=1)

    def apart(self, matrices: Array) -> Array:
        """Return errors in which each particle's matrix (3, 3) acts on three causes of its own."""
        count = self.particles
        matrices = np.broadcast_to(matrices, (self.flight.cycles, count, 3, 3))
        errors = np.zeros((self.flight.cycles, count, 3, count, 3))
        for p in range(count):
            errors[:, p, :, p] = matrices[:, p]
        return errors.reshape(-1, count, 3, 3 * count)

    def geometry(self, j: int, velocimeters: bool) -> FixGeometry:
        """Return the geometry at point j of the velocimeters, or else of the rangers."""
        if (j, velocimeters) not in self._geometries:
            sensors_p = self.instrument.velocimeters if velocimeters else self.instrument.rangers
            x, v = self.flight.points[j].position_m, self.flight.points[j].velocity_m
            found = fix_geometry(x.reshape(-1, 3), v.reshape(-1, 3), sensors_p)
            self._geometries[j, velocimeters] = FixGeometry(
                *(m.reshape(*x.shape, 3) for m in found)
            )
        return self._geometries[j, velocimeters]

    def _weight_of(self, j: int) -> float:
        """Return how often an error at the point j > 0 counts: a middle one −2 times."""
        return 1.0 if j == self.method.order else -2.0

    def _as_fixed(self, dx: Array, dv: Array) -> tuple[Array, Array]:
        """Return what a launch fix makes of errors at its point."""
        if self.trusts_launcher:
            dx, dv = self._in_common(dx), self._in_common(dv)
        return dx, dv if self.has_velocimeters else 0 * dv

    def started(self, dx: Array, dv: Array) -> Array:
        """Return the inputs when the particles start off differently from what is believed."""
        return self._of_start.to(*np.broadcast_arrays(dx, dv))

    def measured(self, j: int, dx: Array, dv: Array) -> Array:
        """Return the inputs when the position and velocity measured at point j are off."""
        if not j:
            return self.started(*map(np.negative, self._as_fixed(dx, dv)))
        weight = self._weight_of(j)
        return self._inputs.to(weight * dx, weight * dv if self.has_velocimeters else None)

    def misranged(self, j: int, dx: Array) -> Array:
        """Return the inputs for a ranging error, which also turns the velocimeters' lines."""
        if not self.has_velocimeters:
            return self.measured(j, dx, dx)  # which takes no notice of dv
        return self.measured(j, dx, self.geometry(j, True).velocity_per_position @ dx)

    def displaced(self, dx: Array, dv: Array) -> Array:
        """Return the inputs for a real change at the first point, which a launch fix would see."""
        if not self.instrument.launch_fix:
            return self.started(dx, dv)
        seen_dx, seen_dv = self._as_fixed(dx, dv)
        return self.started(dx - seen_dx, dv - seen_dv)

    def mislaunched(self, dv: Array) -> Array:
        """Return the inputs for a real change of the launch velocities."""
        dv = np.broadcast_to(dv, (self.flight.cycles, *dv.shape[-3:]))
        return self.displaced(self.flight.lead * dv, dv)

    def turned_at_launch(self, turn: Array) -> Array:
        """Return the inputs for a `turn` (3, m) of the platform, which adds turn × u to each u."""
        return self.mislaunched(-skew(self.flight.launch_velocities_m) @ turn)

    def misread_heights(self, are_independent: bool) -> dict[int, Array]:
        """Return the inputs, by point, for a unit error of each of an altimeter's readings."""
        counts, of_reading = self._loop
        together = np.sqrt(counts) if are_independent else counts
        return {self.method.order - 1: self.units @ of_reading * together[:, None, None]}

    def initially(self, errors: slice) -> Array:
        """Return the inputs for units of some of the nine `errors` at epoch 0."""
        inputs = np.zeros((*self.transitions.shape[:2], errors.stop - errors.start))
        inputs[0] = self._of_initial[:, errors]
        return inputs

    def misaligned(self, turn: Array) -> dict[int, Array]:
        """Return the inputs, by point, for an attitude that is off by `turn` (3, m) at epoch 0."""
        return {self.method.order - 1: self.initially(ATTITUDE) @ turn}

"""A trigger's fixes as two sums over each launch's particles, for a filter that does not calibrate.

The sum of the particles' equations tells their centre, and their moment about it tells their turn.
What is left is a change of shape, and tells nothing about the platform.

A launch's W and φ take up the mean and the common turn of the launcher's errors, which so need no
states. For an exact launcher, the reference u_p is the nominal launch velocity at the present
estimate of φ. Any other launcher's errors would make such a model wrong by their square, in every
cycle alike. So its reference moves to the measured launch velocities, once they are seen well.
"""

import numpy as np

from lpssim.arrays import Array
from lpssim.core.jit import helper, kernel
from lpssim.core.rotation import best_turn
from lpssim.core.vectors import (
    ZERO,
    Mat,
    Vec,
    add,
    add_matrices,
    add_scaled,
    apply,
    cross,
    cross_matrix,
    diagonal,
    mat,
    mean_row,
    row,
    sandwich,
    scale,
    store,
    store_row,
    sub,
    to_earth,
    to_platform,
    transpose,
    vec,
)
from lpssim.messages import Missed, Readings
from lpssim.navigators.filter.measurements.constraints import Constraint, CorrelatedConstraints
from lpssim.navigators.filter.measurements.particles import (
    EXPECTED,
    InFlight,
    ParticleEquation,
    Transition,
    coasted,
    expect,
    is_seen,
    position_equation,
    transition,
    turn_from_reference,
    turned_mount,
    velocity_equation,
    whiten,
)
from lpssim.navigators.filter.measurements.pseudo_measurements import PseudoMeasurements
from lpssim.navigators.filter.state import Measurement, StateBlock
from lpssim.navigators.filter.states.launches import (
    TRIGGER,
    LaunchColumns,
    LaunchWindow,
    Window,
    launch_columns,
    store_vector,
    vector,
)
from lpssim.navigators.filter.tuning import Launcher, Sensing, Tuning, sensing_of

#: The rows of one launch's positions, or of its velocities: three of the sum, three of the moment.
ROWS_PER_KIND = 6
#: From this age on, in intervals, a launch's particles are far enough apart to show their turn.
_SPREAD_AGE = 0.25


@helper
def _refer_to_nominal(estimate: Array, launch: InFlight, mount: Mat, launcher: Launcher) -> None:
    """Make the nominal launch velocities, at the launch's present turn, its reference."""
    turn_e = vector(estimate, launch.columns.turn_e)
    store(launch.known.reference_turn_e, turn_e)
    launch.known.is_measured = 0.0
    mat_pe = turned_mount(mount, turn_e)
    for p in range(len(launcher.velocities_p)):
        store_row(launch.reference_e, p, to_earth(mat_pe, row(launcher.velocities_p, p)))


@helper
def _launch_velocity_errors(
    estimate: Array, launch: InFlight, mat_pe: Mat, expected: Array, from_velocities: bool
) -> Array:
    """Return by how much (particle, 3) the fixes show each particle to be faster than `expected`.

    That is the residual of its velocity, or that of its position over the time that it has flown.
    The platform is taken to have coasted since the launch's tick, which holds only at a launch fix.
    Later on, only the differences between the particles mean anything.
    """
    platform_e = coasted(estimate, launch, ZERO, launch.age)
    errors_e = launch.reference_e.copy()
    for p in range(len(expected)):
        if from_velocities:
            seen_e = add(platform_e.velocity, to_earth(mat_pe, vec(launch.fixes[p].velocity_p)))
            error_e = sub(seen_e, vec(expected[p].velocity_e))
        else:
            seen_e = add(platform_e.position, to_earth(mat_pe, vec(launch.fixes[p].position_p)))
            residual_e = sub(seen_e, vec(expected[p].position_e))
            error_e = scale(1.0 / (launch.age - launch.known.late), residual_e)
        store_row(errors_e, p, error_e)
    return errors_e


@helper
def _refer_to_measured(
    estimate: Array,
    launch: InFlight,
    mount: Mat,
    launcher: Launcher,
    errors_e: Array,
    mean_is_known: bool,
) -> None:
    """Move a launch's reference by the `errors_e` that `_launch_velocity_errors` has found.

    Their common turn goes into φ₀, so that φ keeps its meaning. W keeps its meaning too, unless the
    errors' mean is known: then the reference takes that up, and W becomes the platform's velocity.
    """
    count, turn_e = len(errors_e), turn_from_reference(estimate, launch)
    mean_reference_e = mean_row(launch.reference_e)
    mean_change_e = common_turn_e = ZERO
    for p in range(count):
        reference_e = row(launch.reference_e, p)
        change_e = add(row(errors_e, p), cross(turn_e, reference_e))
        store_row(launch.reference_e, p, add(reference_e, change_e))
        mean_change_e = add_scaled(mean_change_e, 1.0 / count, change_e)
        own_turn_p = apply(mat(launcher.turn_per_error[p]), to_platform(mount, change_e))
        common_turn_e = add(common_turn_e, to_earth(mount, own_turn_p))
    store(launch.known.reference_turn_e, add(vec(launch.known.reference_turn_e), common_turn_e))
    if not mean_is_known:
        shift_e = sub(cross(common_turn_e, mean_reference_e), mean_change_e)
        for p in range(count):
            store_row(launch.reference_e, p, add(row(launch.reference_e, p), shift_e))


@helper
def _add_column(rows: Array, column: int, lever: Vec, values: Vec) -> None:
    """Add a particle's `values` to the three rows of the sum, and lever × them to the moment's."""
    moment = cross(lever, values)
    for axis in range(3):
        rows[axis, column] += values[axis]
        rows[3 + axis, column] += moment[axis]


@kernel
def _add_block(rows: Array, first: int, lever: Vec, block: Mat) -> None:
    columns = transpose(block)
    for axis in range(3):
        _add_column(rows, first + axis, lever, columns[axis])


@helper
def _add_particle(rows: Array, launch: LaunchColumns, lever: Vec, own: ParticleEquation) -> None:
    _add_block(rows, launch.position_e, lever, own.by_launch_position)
    _add_block(rows, launch.velocity_e, lever, own.by_launch_velocity)
    _add_block(rows, launch.turn_e, lever, own.by_launch_turn)
    _add_block(rows, TRIGGER.position_e, lever, own.by_position)
    _add_block(rows, TRIGGER.velocity_e, lever, own.by_velocity)
    _add_block(rows, TRIGGER.turn_e, lever, own.by_turn)
    _add_block(rows, TRIGGER.rate_e, lever, own.by_rate)
    _add_column(rows, rows.shape[1] - 1, lever, own.residual)


@helper
def _write_launch(
    rows: Array,
    of_velocities: bool,
    launch: InFlight,
    expected: Array,
    phi: Transition,
    mat_pe: Mat,
    sensing: Sensing,
) -> None:
    """Fill six `rows` with Σ_p (equation p) and Σ_p l_p × (equation p), for levers l = u − mean(u).

    Each three are scaled to independent errors of unit variance. The errors of the sum and the
    moment are taken as independent, as they are where all particles are fixed equally well.
    """
    mean_e = mean_row(launch.reference_e)
    of_sum = of_moment = diagonal(0.0)
    for p in range(len(expected)):
        if of_velocities:
            own = velocity_equation(launch, p, expected[p], phi, mat_pe, sensing)
        else:
            own = position_equation(launch, p, expected[p], phi, mat_pe, sensing)
        lever = sub(row(launch.reference_e, p), mean_e)
        _add_particle(rows, launch.columns, lever, own)
        of_sum = add_matrices(of_sum, own.covariance)
        of_moment = add_matrices(of_moment, sandwich(cross_matrix(lever), own.covariance))
    whiten(rows[:3], of_sum)
    whiten(rows[3:], of_moment)


@helper
def _is_spread(launch: InFlight, t: float) -> bool:
    return launch.age > _SPREAD_AGE * t


@helper
def _is_unmeasured(launch: InFlight, launcher: Launcher) -> bool:
    """Return whether a launch's reference is still the nominal one of a launcher that errs."""
    return not (launcher.is_exact or launch.known.is_measured)


@helper
def _first_turn(launch: InFlight, expected: Array, mount: Mat, launcher: Launcher, t: float) -> Vec:
    """Return the platform's turn about which the model is to be linear, from a launch's fixes.

    That is zero while its particles are close together. Else it is the turn that best explains
    them, or the platform's share of that if the launcher's errors may have turned them too.
    """
    if not _is_spread(launch, t):
        return ZERO
    expected_e, seen_e = np.empty((len(expected), 3)), np.empty((len(expected), 3))
    for p in range(len(expected)):
        store_row(expected_e, p, vec(expected[p].position_e))
        store_row(seen_e, p, to_earth(mount, vec(launch.fixes[p].position_p)))
    share = launcher.turn_share if _is_unmeasured(launch, launcher) else 1.0
    return scale(share, best_turn(expected_e, seen_e))


@helper
def _shows_launch_velocities(launch: InFlight, at_fix: bool, launcher: Launcher, t: float) -> bool:
    """Return whether these fixes are the first to show the launch velocities well enough.

    A launch fix is, if the datasheet says so. Otherwise the particles must have spread.
    """
    if at_fix and launcher.is_measured_at_fix:
        return True
    return _is_spread(launch, t) and _is_unmeasured(launch, launcher)


@kernel
def linearise(
    estimates: Array,
    window: Window,
    offsets: Array,
    launcher: Launcher,
    sensing: Sensing,
    rows: Array,
    first_row: int,
) -> None:
    """Write the equations of a trigger, stamped `offsets` (s) after the newest launch's tick.

    Each launch's positions take ROWS_PER_KIND, and any velocities as many. Those of a launch that
    is not seen stay zero. This also chooses where the model is linear, and so sets the `estimates`
    of the trigger's turn and of the newest launch's.
    """
    newest, t = len(window.launches) - 1, window.interval
    has_velocimeters = len(sensing.velocimeters_p) > 0
    kinds = 2 if has_velocimeters else 1
    expected = np.empty(len(launcher.velocities_p), EXPECTED)
    for i in range(len(estimates)):
        estimate, mount, own_sensing = estimates[i], mat(window.mounts[i]), sensing_of(sensing, i)
        needs_first_turn = launcher.shows_turn
        for number in range(newest + 1):
            launch = InFlight(
                launch_columns(window, number),
                window.launches[number, i],
                window.references_e[number, i],
                window.fixes[newest - number, i],
                (newest - number) * t + offsets[i],
            )
            is_newest = number == newest  # which only a launch fix can see
            if is_newest:  # nothing is known of its turn yet, so that may start anywhere
                store_vector(estimate, launch.columns.turn_e, vector(estimate, TRIGGER.turn_e))
            if is_newest or launcher.is_exact:
                _refer_to_nominal(estimate, launch, mount, launcher)
            if not is_seen(launch.fixes, has_velocimeters):
                continue
            expect(estimate, launch, expected)

            if needs_first_turn:  # the oldest launch that is seen gives it
                turn_e = _first_turn(launch, expected, mount, launcher, t)
                store_vector(estimate, TRIGGER.turn_e, turn_e)
                needs_first_turn = False
            mat_pe = turned_mount(mount, vector(estimate, TRIGGER.turn_e))
            if _shows_launch_velocities(launch, is_newest, launcher, t):
                by_velocimeters = is_newest and has_velocimeters
                errors_e = _launch_velocity_errors(
                    estimate, launch, mat_pe, expected, by_velocimeters
                )
                _refer_to_measured(estimate, launch, mount, launcher, errors_e, is_newest)
                # Rangers alone show them only roughly at a launch fix, so they are measured again.
                launch.known.is_measured = 1.0 if by_velocimeters or _is_spread(launch, t) else 0.0
                expect(estimate, launch, expected)

            phi = transition(window.launches[:, i], number, t, launch.age)
            for kind in range(kinds):
                first = first_row + ROWS_PER_KIND * (number * kinds + kind)
                own_rows = rows[i, first : first + ROWS_PER_KIND]
                _write_launch(own_rows, kind == 1, launch, expected, phi, mat_pe, own_sensing)


class LaunchSums(Measurement):
    """The measurement of each trigger, with the states of the launcher's bias as its `blocks`.

    Those are the fixed parts of φ − θ and of V − W: see `tuning`.
    """

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._errors = tuning, tuning.launcher_errors
        kinds = 2 if len(tuning.instrument.velocimeters) else 1
        self.size = ROWS_PER_KIND * kinds * (tuning.order + 1)
        self.blocks = [StateBlock(3), StateBlock(3)] if self._errors.bias_p.any() else []

    def start(self, window: LaunchWindow) -> None:
        """Take the window, whose state now has the blocks, and give those their joint prior."""
        self._window, mounts = window, window.contents.mounts
        self._scatter_p = self._tuning.of_each(lambda each: each.launcher_errors.scatter_p)
        if biases := [
            Constraint({b.first: 1.0}, 0.0, self._tuning.exact_turn_sd) for b in self.blocks
        ]:
            bias_p = self._tuning.of_each(lambda each: each.launcher_errors.bias_p)
            window.state.update(CorrelatedConstraints(biases, bias_p, mounts))

    def see(self, message: Readings | Missed, offsets: Array) -> None:
        """Move on to the trigger that the window has just seen, stamped `offsets` (s) late."""
        self._offsets = offsets

    def write(self, estimate: Array, point: Array, rows: Array, first: int) -> None:
        model = self._errors.launcher, self._tuning.sensing
        linearise(estimate, self._window.contents, self._offsets, *model, rows, first)

    def tie_launch(
        self, by_design: PseudoMeasurements
    ) -> tuple[list[Constraint], list[Measurement]]:
        """Say that the newest launch shares the state of the trigger at its tick.

        Return the constraints that the launcher's errors leave alone, and those that they enter.
        """
        turn, (position, *velocity) = by_design.launch_turn(), by_design.launch_motion()
        if self._errors.needs_fix:
            # A launch that misses its fix is never read, so its velocity is the platform's own.
            return [position, *velocity], [self._with_launcher_errors([turn])]
        if self._errors.velocity_sd:
            return [position], [self._with_launcher_errors([turn, *velocity])]
        return [turn, position, *velocity], []

    def _with_launcher_errors(self, constraints: list[Constraint]) -> CorrelatedConstraints:
        """Add the launcher's bias and scatter to the constraints of φ − θ and of V − W."""
        for constraint, bias in zip(constraints, self.blocks, strict=False):
            constraint.factors[bias.first] = -1.0
        mounts = self._window.contents.mounts
        return CorrelatedConstraints(constraints, self._scatter_p, mounts)

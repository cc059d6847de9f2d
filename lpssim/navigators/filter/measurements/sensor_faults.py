"""The sensors' own faults, in the calibrating navigator's measurement model.

Ranger j has a bias b_j, a scale error k_j and a delay c_j, and is exposed for a time E. So it reads

    r_j = (1 + k_j) ρ + b_j + ρ′ c_j + ρ″ (c_j² / 2 + E² / 24)

for its range ρ. Light time adds −ρ / c to the delay. A velocimeter reads the same of ρ′, with no
bias or scale error. It holds while the platform's acceleration is steady within c_j and E.
"""

from typing import NamedTuple

from lpssim.arrays import Array
from lpssim.core.jit import helper, kernel
from lpssim.core.light_time import SPEED_OF_LIGHT
from lpssim.core.multilateration import fit_lines, lines_of_sight
from lpssim.core.vectors import (
    IDENTITY,
    ZERO,
    Mat,
    Vec,
    add,
    apply,
    dot,
    inverse,
    norm,
    product,
    row,
    scale,
    scale_matrix,
    sub,
    transpose,
)
from lpssim.navigators.filter.launcher_errors import Sensing
from lpssim.navigators.filter.state import ABSENT
from lpssim.navigators.filter.states.faults import Columns


class FaultModel(NamedTuple):
    """What the calibrating navigator's kernels need, and stays the same throughout a run."""

    columns: Columns
    sensing: Sensing
    velocities_p: Array
    first_age: int  # of the launches that are read
    corrects_light_time: bool
    exposure: float
    disagreements: int  # the rows for them of each particle: 0, or one for each ranger
    link_sds: tuple[float, float]  # of X and V at a tick, about the newest launch's


class Relative(NamedTuple):
    """A particle's x, v and a against the platform, as the sensors' delays need them."""

    position_p: Vec
    velocity_p: Vec
    acceleration_p: Vec


@helper
def value_at(estimate: Array, column: int, k: int) -> float:
    """Return the k-th value of the fault that begins at a column, or 0 if it is ABSENT."""
    return 0.0 if column == ABSENT else estimate[column + k]


@helper
def add_column(rows: Array, column: int, k: int, values: Vec) -> None:
    """Add to three rows the derivative by the k-th value of such a fault."""
    if column != ABSENT:
        for axis in range(3):
            rows[axis, column + k] += values[axis]


@helper
def _range_series(seen: Relative, sensor_p: Vec) -> tuple[Vec, tuple[float, float, float, float]]:
    """Return the line of sight n, and the range ρ with its first three derivatives.

    ρ′ = n · v,    ρ″ = n · a + (v² − ρ′²) / ρ,    ρ‴ = 3 (v · a − ρ′ ρ″) / ρ
    """
    v, a, line = seen.velocity_p, seen.acceleration_p, sub(seen.position_p, sensor_p)
    distance = norm(line)
    line = scale(1.0 / distance, line)
    rate = dot(line, v)
    second = dot(line, a) + (dot(v, v) - rate**2) / distance
    return line, (distance, rate, second, 3.0 * (dot(v, a) - rate * second) / distance)


@helper
def _mistimed(
    late: float, distance: float, slope: float, curvature: float, model: FaultModel
) -> float:
    """Return what a channel's delay, the light time and the exposure add to a reading."""
    if model.corrects_light_time:
        late -= distance / SPEED_OF_LIGHT
    return slope * late + curvature * (late**2 / 2.0 + model.exposure**2 / 24.0)


@kernel
def corrected_position(
    estimate: Array, seen: Relative, ranges: Array, model: FaultModel, corrected: Array
) -> Vec:
    """Fill `corrected` (1, 1, sensor) with the ranges less their faults, and return their fix."""
    columns, rangers_p = model.columns, model.sensing.rangers_p
    for j in range(len(rangers_p)):
        _, (distance, rate, second, _) = _range_series(seen, row(rangers_p, j))
        unbiased = ranges[j] - value_at(estimate, columns.range_bias, j)
        unscaled = unbiased / (1.0 + value_at(estimate, columns.range_scale, j))
        late = value_at(estimate, columns.channel_late, j)
        corrected[0, 0, j] = unscaled - _mistimed(late, distance, rate, second, model)
    position_p = seen.position_p
    for _ in range(2):  # each step squares the error, which starts as small as the faults
        position_p = add(position_p, fit_lines(position_p, rangers_p, corrected, 0, 0, True))
    return position_p


@kernel
def corrected_velocity(
    estimate: Array, seen: Relative, rates: Array, model: FaultModel, corrected: Array
) -> Vec:
    """Return the velocity from the rates less their faults, which `corrected` has room for."""
    velocimeters_p, first = model.sensing.velocimeters_p, len(model.sensing.rangers_p)
    for j in range(len(velocimeters_p)):
        _, (distance, _, second, third) = _range_series(seen, row(velocimeters_p, j))
        late = value_at(estimate, model.columns.channel_late, first + j)
        corrected[0, 0, j] = rates[j] - _mistimed(late, distance, second, third, model)
    return fit_lines(seen.position_p, velocimeters_p, corrected, 0, 0, False)


@kernel
def _add_rangers(rows: Array, seen: Relative, response: Mat, model: FaultModel) -> None:
    """Add the rangers' faults to rows in which an error y of ranger j shows as `response` n_j y."""
    columns, rangers_p = model.columns, model.sensing.rangers_p
    for j in range(len(rangers_p)):
        line, (distance, rate, _, _) = _range_series(seen, row(rangers_p, j))
        moved = apply(response, line)
        add_column(rows, columns.range_bias, j, moved)
        add_column(rows, columns.range_scale, j, scale(distance, moved))
        add_column(rows, columns.channel_late, j, scale(rate, moved))


@helper
def _to_fix(position_p: Vec, sensors_p: Array) -> Mat:
    """Return L⁻¹, with which an error y of one reading moves the fix by L⁻¹ n y."""
    return inverse(lines_of_sight(position_p, ZERO, sensors_p, IDENTITY)[0])


@helper
def add_to_position(rows: Array, seen: Relative, mat_pe: Mat, model: FaultModel) -> None:
    """Add the rangers' faults to a position's rows."""
    to_fix = _to_fix(seen.position_p, model.sensing.rangers_p)
    _add_rangers(rows, seen, product(transpose(mat_pe), to_fix), model)


@kernel
def add_to_velocity(rows: Array, seen: Relative, mat_pe: Mat, model: FaultModel) -> None:
    """Add the sensors' faults to a velocity's rows. Those of the rangers turn its lines."""
    sensing = model.sensing
    lines, turning = lines_of_sight(
        seen.position_p, seen.velocity_p, sensing.velocimeters_p, IDENTITY
    )
    response = product(transpose(mat_pe), inverse(lines))
    for j in range(len(sensing.velocimeters_p)):
        line, (_, _, second, _) = _range_series(seen, row(sensing.velocimeters_p, j))
        moved = scale(second, apply(response, line))
        add_column(rows, model.columns.channel_late, len(sensing.rangers_p) + j, moved)
    misread = product(product(response, turning), _to_fix(seen.position_p, sensing.rangers_p))
    _add_rangers(rows, seen, scale_matrix(-1.0, misread), model)


@kernel
def write_disagreements(rows: Array, seen: Relative, corrected: Array, model: FaultModel) -> None:
    """Write what each ranger's residual, after the fix, says of the faults y of them all.

        r_j − ρ_j = y_j − n_j · L⁻¹ Σ_k n_k y_k + noise

    That is a projection, so the rows may count as independent though three of them are redundant.
    """
    columns, sensing = model.columns, model.sensing
    to_fix = _to_fix(seen.position_p, sensing.rangers_p)
    for k in range(len(rows)):
        line, (distance, rate, _, _) = _range_series(seen, row(sensing.rangers_p, k))
        moved = apply(to_fix, line)
        rows[k, -1] = (corrected[0, 0, k] - distance) / sensing.ranging_sd
        for j in range(len(rows)):
            other = sub(seen.position_p, row(sensing.rangers_p, j))
            left = ((j == k) - dot(other, moved) / norm(other)) / sensing.ranging_sd
            if columns.range_bias != ABSENT:
                rows[j, columns.range_bias + k] = left
            if columns.range_scale != ABSENT:
                rows[j, columns.range_scale + k] = left * distance
            if columns.channel_late != ABSENT:
                rows[j, columns.channel_late + k] = left * rate

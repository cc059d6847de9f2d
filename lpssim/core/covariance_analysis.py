"""The loops of the linear error budget. An error state is position, velocity and attitude."""

import numpy as np

from lpssim.core.jit import kernel
from lpssim.core.multilateration import lines_of_sight
from lpssim.core.vectors import (
    Array,
    add_outer,
    add_scaled,
    apply,
    diagonal,
    point,
    scale,
    solve,
)

STATES = 9


@kernel
def propagate(transitions: Array, kicks: Array, start: Array) -> Array:
    """Return the position errors (epoch, 3, m) from a `start` (9, m) and each cycle's `kicks`."""
    columns = start.shape[1]
    out, state, new = np.empty((len(kicks) + 1, 3, columns)), start.copy(), start.copy()
    for k in range(len(kicks) + 1):
        for a in range(3):
            for m in range(columns):
                out[k, a, m] = state[a, m]
        if k < len(kicks):
            for a in range(STATES):
                for m in range(columns):
                    total = kicks[k, a, m]
                    for b in range(STATES):
                        total += transitions[k, a, b] * state[b, m]
                    new[a, m] = total
            state, new = new, state
    return out


@kernel
def influences(transitions: Array, epoch: int) -> Array:
    """Return how the kick of each earlier cycle moves the position at `epoch`, (cycle, 3, 9)."""
    out = np.zeros((epoch, 3, STATES))
    for a in range(3):
        out[epoch - 1, a, a] = 1.0
    for k in range(epoch - 1, 0, -1):
        for a in range(3):
            for c in range(STATES):
                total = 0.0
                for b in range(STATES):
                    total += out[k, a, b] * transitions[k, b, c]
                out[k - 1, a, c] = total
    return out


@kernel
def project(influence: Array, kicks: Array, shift: int, out: Array) -> None:
    """Add each cycle's `influence` times its `kicks` to `out` (3, m, draw), `shift` draws on."""
    for k in range(len(influence)):
        for m in range(kicks.shape[2]):
            for a in range(3):
                total = 0.0
                for b in range(STATES):
                    total += influence[k, a, b] * kicks[k, b, m]
                out[a, m, k + shift] += total


@kernel
def phase_covariance(gains: Array, poles: Array) -> Array:
    """Return the covariance (3, 3) from a clock's `poles` (5, pole), see `clocks.Poles`.

    `gains` (3, step) is the error for a unit of phase gained in each step.
    """
    out = np.zeros((3, 3))
    for j in range(poles.shape[1]):
        keep, kick, gain, shared, own = (
            poles[0, j],
            poles[1, j],
            poles[2, j],
            poles[3, j],
            poles[4, j],
        )
        total, later = diagonal(0.0), (0.0, 0.0, 0.0)
        for k in range(gains.shape[1] - 1, -1, -1):
            now = gains[0, k], gains[1, k], gains[2, k]
            first = add_scaled(scale(shared, now), kick * gain, later)
            total = add_outer(add_outer(total, first, first), scale(own * own, now), now)
            later = add_scaled(now, keep, later)
        for a in range(3):
            for b in range(3):
                out[a, b] += total[a][b]
    return out


@kernel
def geometry(x: Array, v: Array, sensors: Array) -> Array:
    """Return, for particles at x with velocity v, two matrices (n, 2, 3, 3) of least squares.

    They are the inverse of Σ n nᵀ over the lines of sight n, and the change of a solved velocity
    with an error in the position that gave those lines.
    """
    out = np.empty((len(x), 2, 3, 3))
    for k in range(len(x)):
        lines, turning = lines_of_sight(point(x, k), point(v, k), sensors, diagonal(1.0))
        for b in range(3):
            axis = diagonal(1.0)[b]
            unit, change = solve(lines, axis), solve(lines, scale(-1.0, apply(turning, axis)))
            for a in range(3):
                out[k, 0, a, b], out[k, 1, a, b] = unit[a], change[a]
    return out

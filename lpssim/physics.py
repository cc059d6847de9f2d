"""The paper's physics for use on its own, with NumPy arguments.

These functions run the code that the simulation runs, where each equation stands with its
limits. "Dubetsky" is the paper, arXiv:2108.00328.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, NDArray

from lpssim.arrays import Array
from lpssim.core import geopotential, multilateration, rotation
from lpssim.core.free_flight import Kinematics, fly
from lpssim.core.named_state import PARTICLE, POSE
from lpssim.earth.gravity import NORMAL
from lpssim.instrument.geometry import extent_at_rest, spread_out
from lpssim.navigators.printed import cycle
from lpssim.truth.chamber import empty_boxes
from lpssim.truth.flights import FLIGHT, observe, release
from lpssim.units import PS_PER_S

__all__ = [
    "NormalField",
    "PlatformState",
    "Propagator",
    "RotationSeries",
    "atom_phase",
    "cuboid",
    "free_flight",
    "locate",
    "normal_field",
    "particle_in_platform",
    "propagator",
    "rotation_rate",
    "rotation_series",
    "trilaterate",
    "velocity_from_rates",
]
# Past this condition number the closed form would keep fewer than about eight digits.
_WORST_CONDITION = 1e8
# The same limit for a root, for the distance of two roots, and for an eigenvector's length, each
# against the largest root or its square.
_SMALLEST_ROOT, _CLOSEST_ROOTS, _SHORTEST_VECTOR = 1e-8, 1e-4, 1e-9


def _array(value: ArrayLike, *shape: int) -> Array:
    """Return a float array of this shape (−1 is any length): kernels check no bounds."""
    array = np.ascontiguousarray(value, dtype=float)
    if array.ndim != len(shape) or any(
        n not in (-1, m) for n, m in zip(shape, array.shape, strict=True)
    ):
        raise ValueError(f"expected an array of shape {shape}, not {array.shape}")
    return array


def _vec(value: ArrayLike) -> Any:
    return tuple(_array(value, 3).tolist())


def _q(gradient: ArrayLike, spin: ArrayLike) -> Array:
    """Return q = Γ − [ω]× [ω]×, the gradient with its centrifugal part."""
    w = rotation.skew(_array(spin, 3))
    return _array(gradient, 3, 3) - w @ w


def _spanning(sensors: ArrayLike, dimensions: int) -> Array:
    points = _array(sensors, -1, 3)
    if np.linalg.matrix_rank(points - points[0]) < dimensions:
        raise ValueError(
            f"the sensors must not lie in one {'plane' if dimensions == 3 else 'line'}"
        )
    return points


class NormalField(NamedTuple):
    """The normal field in ECEF axes.

    Attributes
    ----------
    potential
        Of the gravitation, negative, m²/s².
    gravitation, gravity
        Vectors (3,), m/s². Only gravity holds the centrifugal part.
    gradient
        Of the gravitation (3, 3), 1/s².
    """

    potential: float
    gravitation: Array
    gravity: Array
    gradient: Array


def normal_field(position: ArrayLike) -> NormalField:
    """Return the Earth's normal field at an ECEF position (m).

    Parameters
    ----------
    position
        The point (3,), in metres.

    Examples
    --------
    >>> print(normal_field([0, 0, 6356751.936]).gravity.round(4) + 0)
    [ 0.      0.     -9.8322]
    """
    potential, gravitation, gradient = geopotential.normal_field(_vec(position))
    with_spin = NORMAL.local(_array(position, 3)[None])["gravity_e"][0]
    return NormalField(potential, np.array(gravitation), with_spin, np.array(gradient))


class Propagator(NamedTuple):
    """Matrices for x(t) = x_x x(0) + x_v v(0) + x_g g, and for v(t) with the dotted ones."""

    x_x: Array
    x_v: Array
    x_g: Array
    x_x_dot: Array
    x_v_dot: Array
    x_g_dot: Array


def propagator(
    gradient: ArrayLike, spin: ArrayLike, t: float, *, eigen_form: bool = False
) -> Propagator:
    """Return the exact free flight over t (s) in a frame that turns at `spin` (rad/s).

    They are the first two block rows of exp(A t), where A has the block rows (0, I, 0),
    (q, −2 [ω]×, I) and (0, 0, 0). `gradient` (1/s²) has no centrifugal part, which q adds. This
    holds for any input, and is independent of the simulation's own series. The paper's
    `eigen_form`, Dubetsky's Eq. (38), raises ValueError where it is singular.

    Parameters
    ----------
    gradient
        The gradient (3, 3) of the gravitation, 1/s².
    spin
        The frame's rate of turn (3,), rad/s.
    t
        The time of flight, s.
    eigen_form
        Whether to use the paper's form.

    Examples
    --------
    >>> print(propagator(np.zeros((3, 3)), [0, 0, 0], 2.0).x_g.diagonal().round(9))
    [2. 2. 2.]
    """
    q, spin = _q(gradient, spin), _array(spin, 3)
    if eigen_form:
        blocks = _eigen_blocks(q, spin, t)
    else:
        # In units of t all blocks are of one size, so each keeps its relative precision.
        system = np.eye(9, k=3)
        system[3:6, :6] = np.hstack([q * t**2, -2 * t * rotation.skew(spin)])
        powers = np.repeat([0, 1, 2], 3) - np.repeat([[0], [1]], 3, axis=0)
        blocks = scipy.linalg.expm(system)[:6] * float(t) ** powers if t else np.eye(6, 9)
    return Propagator(*(blocks[i : i + 3, j : j + 3] for i in (0, 3) for j in (0, 3, 6)))


def free_flight(
    g: ArrayLike, gradient: ArrayLike, spin: ArrayLike, x: ArrayLike, v: ArrayLike, t: float
) -> tuple[Array, Array]:
    """Return position and velocity t (s) after (x, v), x counted from where gravity is `g`.

    It solves x″ = g + q x − 2 ω × x′, as `propagator` does: Dubetsky, Eq. (18).

    Parameters
    ----------
    g
        Gravity (3,) at the origin, m/s².
    gradient
        The gradient (3, 3) of the gravitation, 1/s².
    spin
        The frame's rate of turn (3,), rad/s.
    x, v
        The position (m) and the velocity (m/s) at the start.
    t
        The time of flight, s.

    Examples
    --------
    >>> x, v = free_flight([0, 0, 10], np.zeros((3, 3)), [0, 0, 0], [0, 0, 0], [1, 0, 0], 2)
    >>> print(x.round(9))
    [ 2.  0. 20.]
    """
    q: Any = tuple(map(_vec, _q(gradient, spin)))
    flown = np.array(fly(_vec(g), q, _vec(spin), Kinematics(_vec(x), _vec(v)), float(t)))
    if np.isnan(flown).any():  # too many turns for the series
        flown = np.einsum(
            "sjab,jb->sa", np.reshape(propagator(gradient, spin, t), (2, 3, 3, 3)), [x, v, g]
        )
    return flown[0], flown[1]


class PlatformState(NamedTuple):
    """ECEF position (m) and velocity (m/s), attitude (3, 3), and rate (rad/s, platform axes)."""

    position: Array
    velocity: Array
    attitude: Array
    rate: Array


def _poses(state: PlatformState) -> Array:
    poses = np.zeros(1, POSE)
    poses["position_e"] = poses["origin_e"] = state.position
    poses["velocity_e"], poses["rate_p"] = state.velocity, state.rate
    poses["mat_pe"] = state.attitude
    return poses


def particle_in_platform(
    at_launch: PlatformState, later: PlatformState, launch_velocity: ArrayLike, t: float
) -> tuple[Array, Array]:
    """Return, in platform axes, a particle t (s) after it left the origin in the normal field.

    With its `free_flight` s, that is x = R [s − (X − X(0))] and v = R (s′ − V) − Ω × x: Dubetsky,
    Eq. (44).

    Parameters
    ----------
    at_launch, later
        The platform's state at the launch, and t later.
    launch_velocity
        The throw (3,), in platform axes, m/s.
    t
        The time of flight, s.

    Returns
    -------
    tuple
        The position (m) and the velocity (m/s).

    Examples
    --------
    >>> pole = np.array([0, 0, 6356752.0])
    >>> rest = PlatformState(pole, np.zeros(3), np.diag([1.0, -1, -1]), np.zeros(3))
    >>> print(particle_in_platform(rest, rest, [0, 0, 0], 1.0)[0][2].round(3))
    4.916
    """
    flights, particles = np.zeros((1, 1, 1), FLIGHT), np.empty((1, 1, 1), PARTICLE)
    zero, velocities_p = np.zeros(1, np.int64), _array(launch_velocity, 3)[None, None]
    release(_poses(at_launch), zero, velocities_p, NORMAL.compiled, flights[0])
    times_ps = np.array([float(t) * PS_PER_S])  # not rounded to whole picoseconds
    boxes = empty_boxes(np.outer([-np.inf, np.inf], [1, 1, 1]), 1)
    observe(flights, zero, times_ps, _poses(later), boxes, particles)
    return particles["position_p"][0, 0, 0], particles["velocity_p"][0, 0, 0]


def atom_phase(
    wave_vector: ArrayLike, states: Sequence[PlatformState], launch_velocity: ArrayLike, t: float
) -> float:
    """Return k · (x(2t) − 2 x(t) + x(0)), for a cloud that leaves the origin at the first pulse.

    `states` are the platform's at the three pulses, and k (1/m) is fixed in its axes.

    Parameters
    ----------
    wave_vector
        k (3,), in 1/m. The phase is in radians.
    states
        Three states of the platform.
    launch_velocity
        The throw (3,), in platform axes, m/s.
    t
        The time between pulses, s.

    Examples
    --------
    >>> pole = np.array([0, 0, 6356752.0])
    >>> rest = PlatformState(pole, np.zeros(3), np.diag([1.0, -1, -1]), np.zeros(3))
    >>> round(atom_phase([0, 0, 1], [rest] * 3, [0, 0, 0], 1.0), 3)
    9.832
    """
    first, *later = states
    x1, x2 = (
        particle_in_platform(first, s, launch_velocity, n * t)[0] for n, s in enumerate(later, 1)
    )
    return float(_array(wave_vector, 3) @ (x2 - 2 * x1))


def trilaterate(sensors: ArrayLike, ranges: ArrayLike) -> Array:
    """Return both points (2, 3) at three `ranges` from three `sensors` (3, 3).

    The first lies on the side of (s2 − s1) × (s3 − s1). Ranges too short to meet give the nearest
    point of the sensors' plane twice.

    Parameters
    ----------
    sensors
        Their places, m.
    ranges
        The distances from them, m.

    Examples
    --------
    >>> print(trilaterate([[0, 0, 0], [3, 0, 0], [0, 3, 0]], [4, 5, 5]).round(9) + 0)
    [[ 0.  0.  4.]
     [ 0.  0. -4.]]
    """
    s1, s2, s3 = map(_vec, _array(_spanning(sensors, 2), 3, 3))
    foot, normal, height2 = multilateration.trilaterate(s1, s2, s3, _vec(ranges))
    return np.array(foot) + np.outer([1, -1], normal) * np.sqrt(max(height2, 0.0))


def locate(sensors: ArrayLike, ranges: ArrayLike) -> Array:
    """Return the least-squares position from four or more `sensors` (n, 3), not in one plane.

    Parameters
    ----------
    sensors
        Their places, m.
    ranges
        The distances (n,) from them, m.

    Examples
    --------
    >>> sensors = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [-1, 0, 0]])
    >>> ranges = np.linalg.norm(sensors - [0.1, 0.2, 0.3], axis=1)
    >>> print(locate(sensors, ranges).round(9))
    [0.1 0.2 0.3]
    """
    points = _spanning(sensors, 3)
    readings, fixes = _array(ranges, len(points))[None, None], np.empty((1, 1, 1), PARTICLE)
    multilateration.locate(readings, readings, points, spread_out(points), np.empty((0, 3)), fixes)
    return fixes["position_p"][0, 0, 0]


def velocity_from_rates(sensors: ArrayLike, position: ArrayLike, rates: ArrayLike) -> Array:
    """Return the least-squares velocity from range `rates`, positive when the particle recedes.

    Parameters
    ----------
    sensors
        Their places (n, 3), m.
    position
        The particle's place (3,), m.
    rates
        The range rates (n,), m/s.

    Examples
    --------
    >>> print(velocity_from_rates(np.eye(3), [0, 0, 0], [1, 2, 3]).round(9))
    [-1. -2. -3.]
    """
    points = _spanning(np.vstack([_array(position, 3), _array(sensors, -1, 3)]), 3)[1:]
    readings = _array(rates, len(points))[None, None]
    return np.array(multilateration.fit_lines(_vec(position), points, readings, 0, 0, False))


def rotation_rate(a: ArrayLike, b: ArrayLike) -> Array:
    """Return Ω with a_i × Ω = b_i, for two pairs given as rows (2, 3).

    Parameters
    ----------
    a
        Two baselines that are not parallel, m.
    b
        Their rates of change, m/s. Ω is in rad/s.

    Examples
    --------
    >>> a = np.eye(3)[:2]
    >>> print(rotation_rate(a, np.cross(a, [0.1, 0.2, 0.3])).round(9))
    [0.1 0.2 0.3]
    """
    _spanning(np.vstack([np.zeros(3), _array(a, 2, 3)]), 2)
    (a1, a2), (b1, b2) = map(_vec, _array(a, 2, 3)), map(_vec, _array(b, 2, 3))
    return np.array(rotation.solve_crosses(a1, a2, b1, b2))


class RotationSeries(NamedTuple):
    """δ = (Σ angle[k] σ^(k+1)) (Σ axis[k] σ^k), in radians."""

    rotation_vector: Array
    angle: Array
    axis: Array


def rotation_series(a: ArrayLike, turned: ArrayLike, order: int) -> RotationSeries:
    """Return δ with exp(−[δ]×) a_i = turned_i from `order` terms, for two pairs of rows (2, 3).

    The series converges for angles up to about 80°. Beyond 90° it can converge to a wrong one.

    Parameters
    ----------
    a, turned
        Two baselines before and after the turn, in any one unit.
    order
        The number of terms.

    Examples
    --------
    >>> c, s = np.cos(0.01), np.sin(0.01)
    >>> series = rotation_series(np.eye(3)[:2], [[c, -s, 0], [s, c, 0]], 3)
    >>> print(series.rotation_vector.round(6) + 0)
    [0.   0.   0.01]
    """
    if order < 1:
        raise ValueError("the series needs at least one term")
    _spanning(np.vstack([np.zeros(3), _array(a, 2, 3)]), 2)
    (a1, a2), (b1, b2) = map(_vec, _array(a, 2, 3)), map(_vec, _array(turned, 2, 3))
    terms = cycle.blank_terms(order)
    delta = cycle.rotation_series(a1, a2, b1, b2, terms)
    return RotationSeries(np.array(delta), terms["angle"][1:], terms["axis"][:-1])


def cuboid(launch_velocities: ArrayLike, flight_time: float) -> Array:
    """Return the size (m; north, east, down) that the particles need on a platform at rest.

    Parameters
    ----------
    launch_velocities
        The throws (particle, 3), m/s.
    flight_time
        From the launch to the last reading, s.

    Examples
    --------
    >>> print(cuboid([[-0.4, -0.4, -0.99]], 0.3).round(3))
    [0.12  0.12  0.194]
    """
    low, high = extent_at_rest(launch_velocities, flight_time)
    return high - low


def _refuse(cause: str) -> ValueError:
    return ValueError(f"the eigen form is singular here ({cause}); use the matrix exponential")


def _eigen_blocks(q: Array, spin: Array, t: float) -> Array:
    """Return the first two block rows (6, 9) of the propagator of x″ = g + q x − 2 Ω × x′.

    Its modes x exp(−iωt) have (q + ω² I + 2iω [Ω]×) x = 0, which is a cubic in ω². Source:
    Dubetsky, Eqs. (21) to (38), with the sign of (38d) corrected. It is singular for a zero or a
    double root, and where an eigenvector vanishes, as on the equator and at the poles.
    """
    w = np.cross(spin, np.eye(3)).T
    trace = np.trace(q)
    cubic = [1, trace - 4 * spin @ spin, (trace**2 - np.trace(q @ q)) / 2 - 4 * spin @ q @ spin]
    squares = np.roots([*cubic, np.linalg.det(q)]).astype(complex)
    largest = np.abs(squares).max()
    if np.abs(squares).min() <= _SMALLEST_ROOT * largest:
        raise _refuse("a root is zero")
    if np.abs(squares - np.roll(squares, 1)).min() <= _CLOSEST_ROOTS * largest:
        raise _refuse("two roots are equal")
    omega = np.sqrt(squares)

    def modes(frequencies: NDArray[np.complex128]) -> NDArray[np.complex128]:
        a = [q + f**2 * np.eye(3) + 2j * f * w for f in frequencies]
        vectors = np.array([np.cross(m[1], m[2]) for m in a]).T
        lengths = np.linalg.norm(vectors, axis=0)
        if (
            lengths.min() <= _SHORTEST_VECTOR * largest**2
            or np.linalg.cond(vectors / lengths) > _WORST_CONDITION
        ):
            raise _refuse("an eigenvector vanishes, as on the equator and at the poles")
        return vectors / lengths

    plus, minus = modes(omega), modes(-omega)
    # Each column of Y solves the free equation; Y(t) Y(0)⁻¹ is the transition matrix.
    rate = np.concatenate([-1j * omega, 1j * omega])
    x = np.hstack([plus, minus])
    y = np.vstack([x, x * rate])
    start = np.linalg.inv(y)
    transition = (y * np.exp(rate * t)) @ start
    forced = (y * np.expm1(rate * t) / rate) @ start[:, 3:]
    return np.hstack([transition, forced]).real

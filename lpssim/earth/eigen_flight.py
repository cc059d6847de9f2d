"""The paper's closed form of free flight, from the eigenfrequencies of the motion."""

import numpy as np
from numpy.typing import NDArray

from lpssim.arrays import Array

# Past this condition number the closed form would keep fewer than about eight digits.
_WORST_CONDITION = 1e8
# The same limit for a root, for the distance of two roots, and for an eigenvector's length, each
# against the largest root or its square.
_SMALLEST_ROOT, _CLOSEST_ROOTS, _SHORTEST_VECTOR = 1e-8, 1e-4, 1e-9


def _refuse(cause: str) -> ValueError:
    return ValueError(f"the eigen form is singular here ({cause}); use the matrix exponential")


def eigen_blocks(q: Array, spin: Array, t: float) -> Array:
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

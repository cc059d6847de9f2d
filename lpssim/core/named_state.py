"""Record types for the state that several kernels share.

Python reads a field of all members at once, as `poses["velocity_e"]` (member, 3). A kernel takes
one member's record, and reads it as `vec(pose.velocity_e)` or writes it with `store`.
"""

from typing import Any

import numpy as np

#: One element of a record array, in annotations.
Record = Any
#: The types that a field can have.
SCALAR, VECTOR, MATRIX = np.dtype(float), np.dtype((float, 3)), np.dtype((float, (3, 3)))
FLAG, COUNT = np.dtype(bool), np.dtype(np.int64)
#: A second, in the whole picoseconds in which instants are given.
SECOND_PS = 10**12


def record(**fields: np.dtype) -> np.dtype:
    """Return a record type with these fields."""
    return np.dtype((np.record, list(fields.items())))


#: Gravity g (m/s²) and its gradient q = ∂g/∂X (1/s²) at a point. Both hold the centrifugal part.
LOCAL_FIELD = record(gravity_e=VECTOR, gradient_e=MATRIX)

#: A particle's position x (m) and velocity v (m/s), as the platform sees them. NaN if not known.
PARTICLE = record(position_p=VECTOR, velocity_p=VECTOR)

#: The platform's true state: X (m), V (m/s), R and Ω (rad/s). At the Earth's radius a float moves
#: in steps of 1 nm, so X is also kept as a nearby origin plus an offset, for taking differences.
POSE = record(
    position_e=VECTOR,
    origin_e=VECTOR,
    offset_e=VECTOR,
    velocity_e=VECTOR,
    mat_pe=MATRIX,
    rate_p=VECTOR,
)


def copied(records: np.ndarray) -> np.ndarray:
    """Return a copy of records. NumPy's own goes field by field, and takes many times as long."""
    return np.ndarray(records.shape, records.dtype, bytearray(records.tobytes()))


def unknown_particles(*shape: int) -> np.ndarray:
    """Return PARTICLE records that are all NaN."""
    return np.full((*shape, 6), np.nan).view(PARTICLE)[..., 0]

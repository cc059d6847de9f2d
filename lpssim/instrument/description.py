"""The instrument as its drawings describe it: all that the navigator knows of the hardware."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lpssim.arrays import Array
from lpssim.instrument.methods import Method
from lpssim.units import PS_PER_S

NOMINAL_GRAVITY = 9.806
#: The instrument starts one interval before the navigator, whose first solution is epoch 0.
FIRST_EPOCH = -1
#: The least SDs (m, m/s) that a filter takes its sensors to have: zero is an infinite weight.
FINEST_RANGE, FINEST_RATE = 1e-8, 1e-7
#: An error this much smaller than another adds, in squares, under 5 % to it.
NEGLIGIBLE = 0.3
#: About how far a vehicle's acceleration at a launch is from that of the interval before, m/s².
ACCELERATION_CHANGE = 0.1


def extent_at_rest(velocities: ArrayLike, flight_time: float) -> Array:
    """Return the low and high corner (2, 3) of the box that particles sweep on a level platform."""
    v = np.reshape(velocities, (-1, 3))
    apex_time = np.clip(-v[:, 2] / NOMINAL_GRAVITY, 0, flight_time)
    t = np.stack([0 * apex_time, apex_time, 0 * apex_time + flight_time])[..., None]
    points = v * t + 0.5 * np.array([0, 0, NOMINAL_GRAVITY]) * t**2
    return np.stack([points.min(axis=(0, 1)), points.max(axis=(0, 1))])


def on_axes(directions: Array, count: int, distance: float) -> Array:
    """Return `count` points along each direction, from `distance` to under twice that."""
    radii = distance * (1 + np.arange(count) / count)
    return np.reshape(radii[:, None, None] * directions, (-1, 3))


def spread_out(rangers: Array) -> NDArray[np.int64]:
    """Return three rangers that span a large triangle, then up to three far from its plane."""
    chosen = [int(np.argmax(np.linalg.norm(rangers - rangers.mean(axis=0), axis=1)))]
    rest = rangers - rangers[chosen[0]]
    for _ in range(2):
        chosen.append(int(np.argmax(np.linalg.norm(rest, axis=1))))
        direction = rest[chosen[-1]] / np.linalg.norm(rest[chosen[-1]])
        rest = rest - np.outer(rest @ direction, direction)
    farthest = np.argsort(-np.linalg.norm(rest, axis=1), kind="stable")
    return np.array(chosen + [j for j in farthest if j not in chosen][:3], dtype=np.int64)


@dataclass(frozen=True)
class Datasheet:
    """The SDs that the hardware is known to have."""

    ranging_sd: float
    velocimeter_sd: float
    gimbal_sd: float
    gimbal_rate: float
    launch_scatter: float
    launch_bias: float
    position_sd: float
    velocity_sd: float
    attitude_sd: float
    launch_jitter: float = 0.0
    sample_jitter: float = 0.0


@dataclass(frozen=True)
class AltimeterSheet:
    sd: float
    bias: float
    rate: float
    time_constant: float


@dataclass(frozen=True)
class Instrument:
    """The nominal design. Vectors are rows, in platform axes; particles leave the origin."""

    method: Method
    interval_ps: int
    launch_velocities: Array
    rangers: Array
    seeds: NDArray[np.int64]  # the rangers of the closed form, then the mirror set
    velocimeters: Array
    launch_fix: bool
    lead_ps: int  # how long before its tick a launch is due
    measured_stamps: bool
    rotation_order: int
    triggers: int  # in each interval
    estimator: str
    all_particles: bool
    datasheet: Datasheet
    altimeter: AltimeterSheet | None
    imu_samples: int  # in each interval; 0 with no IMU
    imu_attitude: bool  # the gyros supply R and Ω
    wavenumber: float  # of the atom interferometers; 0 with none
    wrapped_phases: bool

    @property
    def particles_used(self) -> int:
        """How many particles the printed methods use."""
        return len(self.launch_velocities) if self.all_particles else self.method.particles_needed

    @property
    def particle_weights(self) -> Array:
        """How much each particle that the printed methods use counts for position and velocity."""
        count = self.particles_used
        return np.full(count, 1 / count) if self.all_particles else np.eye(count)[0]

    @property
    def ages(self) -> range:
        """The ages, in intervals, at which a launch's particles are read."""
        return range(0 if self.launch_fix else 1, self.method.order + 1)

    @property
    def reach(self) -> float:
        """How far (m) the particles get along any axis, on a platform at rest."""
        flight_time = (self.method.order * self.interval_ps + self.lead_ps) / PS_PER_S
        return float(np.abs(extent_at_rest(self.launch_velocities, flight_time)).max())

    @property
    def channels(self) -> int:
        return len(self.rangers) + len(self.velocimeters)

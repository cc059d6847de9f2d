"""The instrument as its drawings describe it: all that the navigator knows of the hardware."""

import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from lpssim.arrays import Array
from lpssim.forces import Force
from lpssim.instrument.geometry import reach_at_rest
from lpssim.instrument.methods import Method
from lpssim.units import PS_PER_S

#: The instrument starts one interval before the navigator, whose first solution is epoch 0.
FIRST_EPOCH = -1
#: An error this much smaller than another adds, in squares, under 5 % to it.
NEGLIGIBLE = 0.3
#: About how far a vehicle's acceleration at a launch is from that of the interval before, m/s².
ACCELERATION_CHANGE = 0.1
#: The least SDs (m, m/s) that a filter takes its sensors to have: zero is an infinite weight.
_FINEST_RANGE, _FINEST_RATE = 1e-8, 1e-7


class Quantity(enum.Enum):
    """What a fault changes. Times are in seconds late, and vectors in platform axes."""

    # One number.
    TRIGGER_TIME = enum.auto()
    LAUNCH_TIME = enum.auto()
    # One for each sensor, rangers first.
    CHANNEL_TIME = enum.auto()
    # One for each ranger.
    RANGE_BIAS = enum.auto()
    RANGE_SCALE = enum.auto()
    # A vector for each particle.
    RELEASE_POINT = enum.auto()
    LAUNCH_VELOCITY = enum.auto()
    ACCELERATION = enum.auto()
    # The factor on a force whose form is known.
    FORCE = enum.auto()
    # A clock's relative error of frequency, and its steady change.
    CLOCK_RATE = enum.auto()
    CLOCK_DRIFT = enum.auto()
    LAUNCHER_CLOCK_RATE = enum.auto()
    LAUNCHER_CLOCK_DRIFT = enum.auto()


@dataclass(frozen=True)
class Tolerance:
    """The SD of one fault. Neither its sign nor any drawn value is told."""

    key: str
    quantity: Quantity
    sd: float
    #: What tells its independent values apart. A vector that all particles share has three.
    labels: tuple[str, ...] = ("",)
    #: Infinite for a fault that is fixed, 0 for one that is new each time, or else Gauss-Markov.
    correlation_time: float = math.inf
    from_rest: bool = False  # such a process starts at zero
    #: For a force: its form at a factor of 1, and the factor that is known.
    force: Force | None = None
    known: float = 0.0

    @property
    def is_lasting(self) -> bool:
        return self.correlation_time > 0

    @property
    def estimates(self) -> list[str]:
        """The names of its values, if a result is to hold their estimates."""
        is_fixed = self.correlation_time == math.inf and self.sd > 0
        is_reported = is_fixed or self.key == "timing.sample_jitter"
        return [self.key + label for label in self.labels] if is_reported else []


@dataclass(frozen=True, kw_only=True)
class Datasheet:
    """The SDs that the hardware is known to have.

    Attributes
    ----------
    ranging_sd, velocimeter_sd
        Of a reading, in m and m/s.
    gimbal_sd, gimbal_rate
        Of the gimbal's white angles (rad), and how often it draws them (Hz).
    launch_scatter, launch_bias
        Of the launch velocities (m/s): anew at each launch, and fixed for a run.
    position_sd, velocity_sd, attitude_sd, heading_sd
        Of the initial state, in m, m/s and rad. The last is about the vertical, and the one before
        about the two level axes.
    launch_jitter, sample_jitter
        Of the instants, s.
    """

    ranging_sd: float
    velocimeter_sd: float
    gimbal_sd: float
    gimbal_rate: float
    launch_scatter: float
    launch_bias: float
    position_sd: float
    velocity_sd: float
    attitude_sd: float
    heading_sd: float
    launch_jitter: float = 0.0
    sample_jitter: float = 0.0
    # The gimbal's slower angles: a Gauss-Markov one with its time, a random walk and a drift.
    gimbal_wander: float = 0.0
    gimbal_wander_time: float = math.inf
    gimbal_walk: float = 0.0
    gimbal_drift: float = 0.0
    #: Whether what those two add up to, and the initial error, stay fixed among the stars.
    gimbal_has_gyros: bool
    #: The size (m/s²) of the false acceleration that it makes by turning with the vibration.
    rectified_sd: float = 0.0
    #: The spectrum of the gravity map's error, as a sum of bands: see `earth.map_errors`.
    map_error_bands: tuple[tuple[float, ...], ...] = ()
    #: How long each reading takes, s.
    exposure: float = 0.0

    def slow_turn(self, time: float) -> float:
        """Return the SD (rad) of what the wander and the random walk change in this time."""
        wandered = -2 * self.gimbal_wander**2 * math.expm1(-time / self.gimbal_wander_time)
        return math.sqrt(wandered + self.gimbal_walk**2 * time)

    @property
    def initial_turn(self) -> float:
        """The larger SD (rad) of the initial attitude's error."""
        return max(self.attitude_sd, self.heading_sd)

    @property
    def gimbal_roughness(self) -> float:
        """The SD of white angles that would change as much from one sample to the next."""
        return math.hypot(self.gimbal_sd, self.slow_turn(1 / self.gimbal_rate) / math.sqrt(2))

    def gimbal_angle(self, time: float) -> float:
        """Return the SD (rad) of the gimbal's whole angle at a time since epoch 0."""
        growing = self.gimbal_walk * math.sqrt(time), self.gimbal_drift * time
        return math.hypot(self.gimbal_sd, self.gimbal_wander, *growing)

    @property
    def filter_ranging_sd(self) -> float:
        """The rangers' SD as a filter takes it."""
        return max(self.ranging_sd, _FINEST_RANGE)

    @property
    def filter_velocimeter_sd(self) -> float:
        """The velocimeters' SD as a filter takes it."""
        return max(self.velocimeter_sd, _FINEST_RATE)


@dataclass(frozen=True, kw_only=True)
class Algorithm:
    """How the readings are to become a solution."""

    estimator: str
    all_particles: bool  # the printed methods use every particle, not just those that they need
    rotation_order: int  # terms of the rotation series
    corrects_light_time: bool


@dataclass(frozen=True, kw_only=True)
class Instrument:
    """The nominal design. Vectors are rows (n, 3) in platform axes; particles leave the origin.

    A navigator of your own may rely on these attributes, and on `interval`, `lead` and `ages`.

    Attributes
    ----------
    launch_velocities
        Each particle's nominal throw, m/s.
    rangers, velocimeters
        Their nominal places, m.
    interval_ps
        The time between launches, ps.
    triggers
        How many readings an interval has.
    launch_fix
        Whether a launch is read at its own tick too.
    lead_ps
        How long before its tick a launch is due, ps.
    measured_stamps
        Whether stamps give the clock's time of an event, and not the nominal one.
    datasheet
        The `Datasheet`.
    """

    method: Method
    launch_velocities: Array
    rangers: Array
    #: The numbers of three rangers for the closed form, and of those that pick its root.
    initial_rangers: Array
    velocimeters: Array

    interval_ps: int
    triggers: int
    launch_fix: bool
    lead_ps: int
    measured_stamps: bool

    datasheet: Datasheet
    #: The keys of each aiding sensor that is on, by its name. They hold sizes, never drawn values.
    aids: Mapping[str, SimpleNamespace]
    algorithm: Algorithm
    #: The parts of the forces on the particles that are known, as the gravity map is.
    known_forces: tuple[Force, ...] = ()
    #: If gaps are to be kriged: the covariance (lag, axis) that the vibration's spectrum gives to
    #: second differences of the position.
    kriging_covariances: Array | None = None
    #: The rms (m/s) of the vibration's velocity along each of the mount's axes.
    vibration_speeds: tuple[float, ...] = (0.0, 0.0, 0.0)
    #: If the navigator is to calibrate: the size of each fault, and whether there are two clocks.
    tolerances: tuple[Tolerance, ...] | None = None
    has_launcher_clock: bool = False
    #: For the filter's own budget: the description whose SDs weight each member's filter. These
    #: differ from this one only in the SDs of their datasheets and tolerances.
    variants: tuple["Instrument", ...] = ()

    @property
    def calibrates(self) -> bool:
        return self.tolerances is not None

    @property
    def estimates(self) -> list[str]:
        """The names of the faults' values that the navigator reports."""
        return [name for each in self.tolerances or () for name in each.estimates]

    def unknown_lateness(self, of: Quantity, of_new_faults: bool = False) -> float:
        """Return the SD (s) of an instant about its stamp, by all tolerances or the new ones."""
        own = (each for each in self.tolerances or () if each.quantity is of)
        return math.hypot(*(each.sd for each in own if not (of_new_faults and each.is_lasting)))

    @property
    def interval(self) -> float:
        """The time between launches, T, in seconds."""
        return self.interval_ps / PS_PER_S

    @property
    def lead(self) -> float:
        """How long before its tick a launch is due, in seconds."""
        return self.lead_ps / PS_PER_S

    @property
    def particles_used(self) -> int:
        """How many particles the printed methods use."""
        uses_all = self.algorithm.all_particles
        return len(self.launch_velocities) if uses_all else self.method.particles_needed

    @property
    def velocities_used(self) -> Array:
        """The launch velocities of the particles that the printed methods use."""
        return self.launch_velocities[: self.particles_used]

    @property
    def particle_weights(self) -> Array:
        """How much each particle that the printed methods use counts for position and velocity."""
        count = self.particles_used
        return np.full(count, 1 / count) if self.algorithm.all_particles else np.eye(count)[0]

    @property
    def ages(self) -> range:
        """The ages, in intervals, at which a launch's particles are read."""
        return range(0 if self.launch_fix else 1, self.method.order + 1)

    @property
    def flight_time(self) -> float:
        """The time from a launch to its last fix, in seconds."""
        return self.method.order * self.interval + self.lead

    @property
    def reach(self) -> float:
        """How far (m) the particles get along any axis, on a platform at rest."""
        return reach_at_rest(self.launch_velocities, self.flight_time)

    @property
    def channels(self) -> int:
        """The number of rangers and velocimeters."""
        return len(self.rangers) + len(self.velocimeters)

    @property
    def imu_samples(self) -> int:
        """The IMU's samples in each interval, or 0 if there is none."""
        return max(round(self.aids["imu"].rate * self.interval), 1) if "imu" in self.aids else 0

    @property
    def gyros_supply_attitude(self) -> bool:
        """Whether the printed methods take R and Ω from an IMU."""
        return "imu" in self.aids and self.aids["imu"].supplies_attitude

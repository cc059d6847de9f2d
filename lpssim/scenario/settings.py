"""Every setting of a run. docs/scenario.md explains them."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ValidationError

from lpssim.scenario.keys import Table, check_name, explain, file_key, flatten, key, keys_of, nest
from lpssim.scenario.toml_file import read_scenario

Vector = tuple[float, float, float]
MOST_DURATION = 30 * 86400.0


class Columns(Table):
    time: str | None = key(None, "the track's column of times")
    latitude: str | None = key(None, "its column of latitudes")
    longitude: str | None = key(None, "its column of longitudes")
    height: str | None = key(None, "its column of heights")
    vehicle: str | None = key(None, "its column that tells vehicles apart")


class Platform(Table):
    track: str | None = file_key("a recorded track to fly in place of generated flights")
    smoothing: float | None = key(None, "smoothing time of the track's fit", "s", ge=0.05, le=3600)
    start: str | None = key(
        None, "start of the track's window: time since its first fix, or a date"
    )
    end: str | None = key(None, "end of that window")
    vehicle: str | None = key(None, "the vehicle to take from a file that holds several")
    columns: Columns = Columns()
    height_unit: Literal["m", "ft"] | None = key(None, "unit of the track's heights")
    time_unit: Literal["s", "ms", "us", "ns", "min", "h", "day"] | None = key(
        None, "unit of the track's times, if they are numbers"
    )
    date_order: Literal["day_first", "month_first"] | None = key(None, "how to read 01/02/2024")
    time_zone: str | None = key(None, "zone of times that name none, such as Europe/Oslo")
    latitude: float | None = key(
        None,
        "where generated flights start",
        "rad",
        ge=-math.pi / 2 - 1e-12,
        le=math.pi / 2 + 1e-12,
    )
    longitude: float | None = key(None, "where generated flights start", "rad", ge=-6.3, le=6.3)
    heading: float | None = key(None, "their mean course, east of north", "rad", ge=-6.3, le=6.3)


class Gimbal(Table):
    sd: float | None = key(None, "SD of the gimbal's angle about each axis", "rad", ge=0, le=0.1)
    rate: float = key(100.0, "gimbal samples per second", "Hz", ge=0.1, le=10_000)


class Launch(Table):
    velocities: tuple[Vector, ...] | None = key(
        None, "launch velocities, as [[north, east, down], ...]", "m/s"
    )
    velocity_bias: float = key(
        0.0, "SD of each launcher's fixed error, per axis", "m/s", ge=0, le=1
    )
    velocity_scatter: float = key(0.0, "SD of each launch's own error, per axis", "m/s", ge=0, le=1)


class Ranging(Table):
    sd: float | None = key(None, "SD of one range reading", "m", ge=0, le=0.1)
    per_semiaxis: int = key(1, "rangers on each of the six semi-axes", ge=1, le=30)
    fixes_per_flight: int | None = key(None, "how often each flight is read", ge=1, le=1000)
    distance: float | None = key(None, "distance of the innermost sensors", "m", ge=0.01, le=1e4)
    positions: tuple[Vector, ...] | None = key(
        None, "rangers of your own, as [[north, east, down], ...]", "m"
    )
    bias: float = key(0.0, "SD of each ranger's fixed offset", "m", ge=0, le=0.1)
    scale_error: float = key(0.0, "SD of each ranger's fixed relative error", "", ge=0, le=0.01)


class Velocimeters(Table):
    sd: float | None = key(None, "SD of one range-rate reading", "m/s", ge=0, le=1)
    positions: tuple[Vector, ...] | None = key(
        None, "velocimeters of your own, as [[north, east, down], ...]", "m"
    )


class Chamber(Table):
    size: Vector | None = key(None, "the walls' inner size, as [north, east, down]", "m")


class Gravity(Table):
    anomaly: float | None = key(None, "rms of the sinusoidal anomaly", "m/s^2", ge=0, le=0.1)
    anomaly_length: float = key(3000.0, "its length scale", "m", ge=100, le=1e7)
    anomaly_waves: int = key(20, "the number of its sinusoids", ge=1, le=1000)
    model: str | None = file_key("an ICGEM .gfc model of the true field")
    degree: int | None = key(None, "where to truncate it", ge=2)
    map_model: str | None = file_key("another model for the navigator's map")
    map_degree: int | None = key(None, "where the map's model is truncated", ge=2)
    map_fraction: float = key(1.0, "how much of the anomalies the map knows", "", ge=0, le=1)
    flight: Literal["linear", "full"] = key("linear", "the field that the particles fall in")


class Initial(Table):
    position_sd: float = key(0.0, "SD of the initial position's error, per axis", "m", ge=0, le=1e4)
    velocity_sd: float = key(0.0, "the same for the velocity", "m/s", ge=0, le=100)
    attitude_sd: float = key(0.0, "the same for the attitude", "rad", ge=0, le=0.1)


class Shape(Table):
    kind: (
        Literal["normal", "uniform", "lognormal", "correlated", "periodic", "trace", "histogram"]
        | None
    ) = key(None, "the distribution")
    time: float | None = key(None, "correlation time, or period", "s", gt=0)
    spread: float | None = key(None, "SD of the logarithm, for lognormal", "", ge=0.01, le=3)
    file: str | None = file_key("the measured trace or cyclictest histogram")
    unit: Literal["s", "ms", "us", "ns", "ps"] | None = key(None, "unit of the file's values")
    column: str | None = key(None, "the trace's column, by name or counted from 1")
    values: Literal["offsets", "stamps"] = key("offsets", "whether the trace lists instants")

    def kind_for(self, positive: bool) -> str:
        """Return the kind. If unset, that of a `positive` quantity like a latency is log-normal."""
        return self.kind or ("trace" if self.file else "lognormal" if positive else "normal")


class Timing(Table):
    launch_delay: float = key(0.0, "how much later than its stamp a launch happens", "s")
    launch_jitter: float = key(0.0, "SD of the launch instant", "s", ge=0)
    launch_shape: Shape = Shape()
    sample_delay: float = key(0.0, "how much later than its stamp a reading is taken", "s")
    sample_jitter: float = key(0.0, "SD of the sampling trigger", "s", ge=0)
    sample_shape: Shape = Shape()
    channel_skew: float = key(0.0, "SD of each sensor's fixed delay after the trigger", "s", ge=0)
    channel_jitter: float = key(0.0, "SD of each sensor's own jitter", "s", ge=0)
    channel_delays: tuple[float, ...] | None = key(
        None, "each sensor's delay, as [rangers..., velocimeters...]", "s"
    )
    stamps: Literal["nominal", "measured"] = key("nominal", "which time a stamp carries")
    stamp_resolution: float = key(0.0, "step of measured stamps", "s", ge=0)
    latency: float = key(0.0, "mean transport time of a reading", "s", ge=0, le=3600)
    latency_jitter: float = key(0.0, "SD of the transport time", "s", ge=0, le=100)
    latency_shape: Shape = Shape()
    dropout: float = key(0.0, "probability that an epoch's readings are lost", "", ge=0, le=1)
    deadline: float | None = key(
        None, "how long after its tick an epoch's readings may arrive", "s", ge=0, le=86400
    )
    compute_time: float = key(0.0, "the navigator's time for one epoch", "s", ge=0, le=60)


class Clock(Table):
    preset: Literal["tcxo", "ocxo", "rubidium", "caesium"] | None = key(None, "a typical clock")
    frequency_offset: float = key(0.0, "positive when the clock runs fast", "", ge=-0.01, le=0.01)
    drift: float = key(0.0, "change of that offset with time", "1/s")
    white_noise: float = key(0.0, "white frequency noise: Allan deviation at 1 s", "", ge=0)
    flicker_noise: float = key(0.0, "flicker frequency noise: the deviation's floor", "", ge=0)
    random_walk: float = key(0.0, "random-walk frequency noise: deviation at 1 s", "", ge=0)
    allan: tuple[tuple[float, float], ...] | None = key(
        None, "a datasheet's Allan deviations, as [[seconds, deviation], ...]", ""
    )
    record: str | None = file_key("a measured record of phase or frequency to replay")
    record_holds: Literal["phase", "frequency"] | None = key(None, "which of the two it holds")
    record_interval: float = key(1.0, "time between its values", "s", gt=0)
    record_column: str | None = key(None, "its column, by name or counted from 1")
    nominal_frequency: float | None = key(None, "for a record in hertz", "Hz", gt=0)


class LauncherClock(Clock):
    separate: bool = key(False, "whether the launcher has a clock of its own")


class Altimeter(Table):
    on: bool | None = key(None, "whether there is an altimeter")
    sd: float = key(1.0, "SD of one height reading", "m", ge=0, le=1e4)
    rate: float = key(1.0, "readings per second", "Hz", ge=1e-3, le=1000)
    bias: float = key(0.0, "SD of its fixed offset", "m", ge=0, le=1e4)
    latency: float = key(0.0, "transport time of a reading", "s", ge=0, le=600)
    time_constant: float = key(100.0, "of the loop that holds the height", "s", gt=0, le=1e4)


class Imu(Table):
    on: bool | None = key(None, "whether there are gyros and accelerometers")
    grade: Literal["perfect", "strategic", "navigation", "tactical"] = key(
        "navigation", "typical values for the errors that are not set"
    )
    rate: float = key(100.0, "samples per second", "Hz", ge=1, le=10_000)
    gyro_bias: float | None = key(None, "SD of each gyro's fixed offset", "rad/s", ge=0, le=0.1)
    gyro_noise: float | None = key(None, "angle random walk", "rad/s^0.5", ge=0, le=0.1)
    gyro_instability: float = key(0.0, "SD of its wandering offset", "rad/s", ge=0, le=0.1)
    gyro_scale_error: float | None = key(None, "SD of its relative error", "", ge=0, le=0.1)
    accel_bias: float | None = key(None, "SD of each accelerometer's offset", "m/s^2", ge=0, le=1)
    accel_noise: float | None = key(None, "velocity random walk", "m/s^1.5", ge=0, le=1)
    accel_instability: float = key(0.0, "SD of its wandering offset", "m/s^2", ge=0, le=1)
    accel_scale_error: float | None = key(None, "SD of its relative error", "", ge=0, le=0.1)
    instability_time: float = key(1000.0, "correlation time of the wandering offsets", "s", gt=0)
    supplies_attitude: bool = key(True, "whether the printed methods take R and Ω from the gyros")


class Atoms(Table):
    on: bool | None = key(None, "whether there are atom interferometers")
    wavenumber: float = key(1.61e7, "effective wave number k", "1/m", ge=1, le=1e11)
    phase_sd: float = key(1e-3, "SD of one phase reading", "rad", ge=0, le=10)
    ambiguity: Literal["rangers", "resolved"] = key("rangers", "what tells the whole fringes")


class Navigator(Table):
    launch_fix: bool = key(False, "measure the start of each flight instead of trusting it")
    launch_lead: float = key(1e-3, "with the launch fix, time from launch to first fix", "s", gt=0)
    estimator: Literal["paper", "optimal", "imu"] = key("paper", "how readings become a solution")
    particles: Literal["first", "all"] = key("first", "which particles the printed methods use")
    rotation_order: int = key(3, "terms of the rotation series", ge=1, le=40)
    divergence_limit: float = key(1e5, "error at which a member counts as diverged", "m", gt=0)


class Output(Table):
    step: float | None = key(None, "time between stored epochs", "s", gt=0)


class Scenario(Table):
    """The settings of one run. It cannot be changed; `replace` makes a variant.

    Keys are given nested or dotted, and quantities in SI or with a unit. A key left at None takes
    a default that depends on other keys; a result's attributes show what it became.

    >>> scenario = Scenario(method=1.1, timing={"sample_jitter": "1 us"})
    >>> scenario.replace({"timing.latency": "20 ms"})["timing.latency"]
    0.02
    """

    method: Literal["ideal", "1.1", "1.2", "1.3", "2.1", "2.2"] = key("2.1", "navigation method")
    duration: float | None = key(None, "navigation time", "s", gt=0, le=MOST_DURATION)
    interval: float = key(0.3, "time between launches, T", "s", ge=1e-3, le=10)
    seed: int = key(0, "seed of all random numbers", ge=0, lt=2**31)
    realisations: int = key(1, "independent timelines", ge=1, le=1_000_000)
    trajectories: int = key(1, "members that share each timeline", ge=1, le=10_000)
    platform: Platform = Platform()
    gimbal: Gimbal = Gimbal()
    launch: Launch = Launch()
    ranging: Ranging = Ranging()
    velocimeters: Velocimeters = Velocimeters()
    chamber: Chamber = Chamber()
    gravity: Gravity = Gravity()
    initial: Initial = Initial()
    timing: Timing = Timing()
    clock: Clock = Clock()
    launcher_clock: LauncherClock = LauncherClock()
    altimeter: Altimeter = Altimeter()
    imu: Imu = Imu()
    atoms: Atoms = Atoms()
    navigator: Navigator = Navigator()
    output: Output = Output()

    def __init__(self, /, **settings: Any) -> None:
        flat = flatten(settings)
        for name in flat:
            check_name(name, KEYS)
        try:
            super().__init__(**nest(flat))
        except ValidationError as error:
            raise explain(error, KEYS) from None

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a scenario file, without its `[vary]` table."""
        return cls(**read_scenario(path, KEYS)[0])

    def __getitem__(self, name: str) -> Any:
        """Return the value of a dotted key."""
        check_name(name, KEYS)
        value = self
        for part in name.split("."):
            value = getattr(value, part)
        return value

    def given(self) -> dict[str, Any]:
        """Return the keys that were set, by dotted name."""
        return flatten(self.model_dump(exclude_unset=True))

    def replace(self, settings: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """Return a copy with other values for some keys."""
        return type(self)(**(self.given() | flatten(settings or {}) | flatten(more)))


KEYS = keys_of(Scenario)

"""The keys of the chamber's hardware, and of the initial state."""

from lpssim.instrument.methods import METHODS
from lpssim.scenario.effects import (
    COVERED,
    NOT_LINEAR,
    Covered,
    InContext,
    Kind,
    LeftOut,
    Source,
    Topic,
    When,
)
from lpssim.scenario.keys import Table, fault, setting

Vector = tuple[float, float, float]


def _has_velocimeters(key: InContext) -> bool:
    return METHODS[key.scenario.method].velocimeter_sd is not None


def _all_sensors_are_placed(key: InContext) -> bool:
    velocimeters_placed = key.scenario.velocimeters.positions or not _has_velocimeters(key)
    return bool(key.scenario.ranging.positions and velocimeters_placed)


def _extra_fixes_go_unused(key: InContext) -> bool:
    has_extra = (key.table.fixes_per_flight or 0) > METHODS[key.scenario.method].order
    return has_extra and key.scenario.navigator.estimator != "optimal"


IMU_ALONE = When(
    "on the solution of the IMU alone", lambda key: key.scenario.navigator.estimator == "imu"
)
_PLACED = When("when ranging.positions places the sensors", _all_sensors_are_placed)


class GimbalKeys(Table):
    topic = Topic.INSTRUMENT

    sd: float | None = fault(
        None,
        "SD of the gimbal's angle about each axis",
        "rad",
        kind=Kind.RANDOM,
        budget=Source(),
        filter=Covered(limited=True),
        default_in_words="by method",
        ge=0,
        le=0.1,
    )
    rate: float = setting(
        100.0,
        "gimbal samples per second",
        "Hz",
        filter=Covered(limited=True),
        idle=[When("while gimbal.sd is 0", lambda key: not key.table.sd)],
        ge=0.1,
        le=10_000,
    )


class LaunchKeys(Table):
    topic = Topic.INSTRUMENT
    idle = (IMU_ALONE,)

    velocities: tuple[Vector, ...] | None = setting(
        None,
        "launch velocities, as [[north, east, down], ...]",
        "m/s",
        default_in_words="by method",
    )
    velocity_bias: float = fault(
        0.0,
        "SD of each launcher's fixed error, per axis",
        "m/s",
        kind=Kind.FIXED,
        budget=Source(),
        filter=COVERED,
        ge=0,
        le=1,
    )
    velocity_scatter: float = fault(
        0.0,
        "SD of each launch's own error, per axis",
        "m/s",
        kind=Kind.RANDOM,
        budget=Source(),
        filter=COVERED,
        ge=0,
        le=1,
    )


class RangingKeys(Table):
    topic = Topic.INSTRUMENT
    idle = (IMU_ALONE,)

    sd: float | None = fault(
        None,
        "SD of one range reading",
        "m",
        kind=Kind.RANDOM,
        budget=Source(),
        filter=COVERED,
        default_in_words="by method",
        ge=0,
        le=0.1,
    )
    per_semiaxis: int = setting(
        1, "rangers on each of the six semi-axes", idle=[_PLACED], ge=1, le=30
    )
    fixes_per_flight: int | None = setting(
        None,
        "how often each flight is read",
        idle=[When("unless navigator.estimator is optimal", _extra_fixes_go_unused)],
        default_in_words="1, or 2 for the second order",
        ge=1,
        le=1000,
    )
    distance: float | None = setting(
        None,
        "distance of the innermost sensors",
        "m",
        idle=[_PLACED],
        default_in_words="3 × the particles' reach",
        ge=0.01,
        le=1e4,
    )
    positions: tuple[Vector, ...] | None = setting(
        None, "rangers of your own, as [[north, east, down], ...]", "m"
    )
    bias: float = fault(
        0.0,
        "SD of each ranger's fixed offset",
        "m",
        kind=Kind.FIXED,
        budget=Source(),
        filter=LeftOut(),
        ge=0,
        le=0.1,
    )
    scale_error: float = fault(
        0.0,
        "SD of each ranger's fixed relative error",
        "",
        kind=Kind.FIXED,
        budget=Source(),
        filter=LeftOut(),
        ge=0,
        le=0.01,
    )


class VelocimeterKeys(Table):
    topic = Topic.INSTRUMENT
    idle = (
        When(
            "with method {key.scenario.method}, which has no velocimeters",
            lambda key: not _has_velocimeters(key),
        ),
        IMU_ALONE,
    )

    sd: float | None = fault(
        None,
        "SD of one range-rate reading",
        "m/s",
        kind=Kind.RANDOM,
        budget=Source(),
        filter=COVERED,
        default_in_words="by method",
        ge=0,
        le=1,
    )
    positions: tuple[Vector, ...] | None = setting(
        None, "velocimeters of your own, as [[north, east, down], ...]", "m"
    )


class ChamberKeys(Table):
    topic = Topic.INSTRUMENT

    size: Vector | None = fault(
        None,
        "the walls' inner size, as [north, east, down]",
        "m",
        kind=Kind.GAPS,
        budget=NOT_LINEAR,
        filter=COVERED,
        solvable=False,
        default_in_words="no walls",
    )


class InitialKeys(Table):
    topic = Topic.INSTRUMENT

    position_sd: float = fault(
        0.0,
        "SD of the initial position's error, per axis",
        "m",
        kind=Kind.FIXED,
        budget=Source(),
        filter=COVERED,
        ge=0,
        le=1e4,
    )
    velocity_sd: float = fault(
        0.0,
        "the same for the velocity",
        "m/s",
        kind=Kind.FIXED,
        budget=Source(),
        filter=COVERED,
        ge=0,
        le=100,
    )
    attitude_sd: float = fault(
        0.0,
        "the same for the attitude",
        "rad",
        kind=Kind.FIXED,
        budget=Source(),
        filter=Covered(limited=True),
        ge=0,
        le=0.1,
    )

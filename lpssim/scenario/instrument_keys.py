"""The keys of the chamber's hardware, and of the initial state."""

from typing import Any, Literal

from lpssim.instrument.methods import METHODS
from lpssim.scenario.effects import (
    COVERED,
    WITHIN_LIMITS,
    Covered,
    InContext,
    Kind,
    LeftOut,
    Source,
    Topic,
    When,
)
from lpssim.scenario.keys import (
    Table,
    calibrated_fault,
    fault,
    limited_fault,
    modelled_fault,
    setting,
)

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
NO_GAS = When("while chamber.pressure is 0", lambda key: not key.scenario.chamber.pressure)
_UNCORRECTED = When("uncorrected", lambda key: key.table.light_time != "corrected")
_PLACED = When("when ranging.positions places the sensors", _all_sensors_are_placed)


def unless_known(share: str, limited: bool = False) -> LeftOut:
    """Declare a force as left out of the filter, unless the navigator knows all of it."""
    is_partly_known = When(f"with {share} under 1", lambda key: key.scenario[share] < 1)
    return LeftOut(when=is_partly_known, limited=limited)


class LaunchKeys(Table):
    topic = Topic.INSTRUMENT
    idle = (IMU_ALONE,)

    velocities: tuple[Vector, ...] | None = setting(
        None,
        "launch velocities, as [[north, east, down], ...]",
        "m/s",
        default_in_words="by method",
    )
    velocity_bias: float = modelled_fault(
        0.0, "SD of each launcher's fixed error, per axis", "m/s", kind=Kind.FIXED, ge=0, le=1
    )
    velocity_scatter: float = modelled_fault(
        0.0, "SD of each launch's own error, per axis", "m/s", kind=Kind.RANDOM, ge=0, le=1
    )
    position_bias: float = calibrated_fault(
        0.0,
        "SD of each release point's fixed offset, per axis",
        "m",
        kind=Kind.FIXED,
        ge=0,
        le=0.01,
    )
    position_scatter: float = calibrated_fault(
        0.0, "SD of each release's own offset, per axis", "m", kind=Kind.RANDOM, ge=0, le=0.01
    )


class RangingKeys(Table):
    topic = Topic.INSTRUMENT
    idle = (IMU_ALONE,)

    sd: float | None = modelled_fault(
        None,
        "SD of one range reading",
        "m",
        kind=Kind.RANDOM,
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
        solvable=True,
        default_in_words="3 × the particles' reach",
        ge=0.01,
        le=1e4,
    )
    positions: tuple[Vector, ...] | None = setting(
        None, "rangers of your own, as [[north, east, down], ...]", "m"
    )
    bias: float = calibrated_fault(
        0.0, "SD of each ranger's fixed offset", "m", kind=Kind.FIXED, ge=0, le=0.1
    )
    scale_error: float = calibrated_fault(
        0.0, "SD of each ranger's fixed relative error", "", kind=Kind.FIXED, ge=0, le=0.01
    )
    light_time: Literal["off", "uncorrected", "corrected"] = fault(
        "off",
        "whether light takes time, for velocimeters too",
        kind=Kind.FIXED,
        budget=Source(),
        filter=LeftOut(when=_UNCORRECTED),
        calibrating=LeftOut(when=_UNCORRECTED, limited=True),
        solved_by="ranging.distance",
    )
    exposure: float = limited_fault(
        0.0,
        "time over which a reading averages, for velocimeters too",
        "s",
        kind=Kind.FIXED,
        ge=0,
        le=0.02,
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

    sd: float | None = modelled_fault(
        None,
        "SD of one range-rate reading",
        "m/s",
        kind=Kind.RANDOM,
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
        budget=WITHIN_LIMITS,
        filter=COVERED,
        solvable=False,
        default_in_words="no walls",
    )
    pressure: float = fault(
        0.0,
        "of the residual nitrogen",
        "Pa",
        kind=Kind.FIXED,
        budget=Source(limited=True),
        filter=unless_known("navigator.known_drag", limited=True),
        calibrating=WITHIN_LIMITS,
        idle=[IMU_ALONE],
        ge=0,
    )
    temperature: float = setting(293.0, "of that gas", "K", idle=[NO_GAS], ge=1, le=2000)


class ParticleKeys(Table):
    topic = Topic.INSTRUMENT

    radius: float = setting(
        1e-3,
        "of each sphere, for its drag and collisions",
        "m",
        idle=[
            When(
                "while chamber.pressure is 0 and particles.collisions is false",
                lambda key: not (key.scenario.chamber.pressure or key.table.collisions),
            )
        ],
        ge=1e-8,
        le=1,
    )
    density: float = setting(7800.0, "of its material", "kg/m^3", idle=[NO_GAS], ge=1, le=1e5)
    collisions: bool = fault(
        False,
        "whether particles of different launches that touch are lost",
        kind=Kind.GAPS,
        budget=WITHIN_LIMITS,
        filter=COVERED,
        solvable=False,
        idle=[IMU_ALONE],
    )


def _initial_turn(default: float | None, meaning: str, budget: Source, **more: Any) -> Any:
    return fault(
        default,
        meaning,
        "rad",
        kind=Kind.FIXED,
        budget=budget,
        filter=Covered(limited=True),
        ge=0,
        le=0.1,
        **more,
    )


class InitialKeys(Table):
    topic = Topic.INSTRUMENT

    position_sd: float = modelled_fault(
        0.0, "SD of the initial position's error, per axis", "m", kind=Kind.FIXED, ge=0, le=1e4
    )
    velocity_sd: float = modelled_fault(
        0.0, "the same for the velocity", "m/s", kind=Kind.FIXED, ge=0, le=100
    )
    attitude_sd: float = _initial_turn(0.0, "the same for the attitude", Source())
    heading_sd: float | None = _initial_turn(
        None,
        "another SD for its error about the vertical",
        Source(limited=True),
        default_in_words="initial.attitude_sd",
    )

    @property
    def attitude_sds(self) -> Vector:
        """The SDs of the attitude's error about north, east and down."""
        heading_sd = self.attitude_sd if self.heading_sd is None else self.heading_sd
        return self.attitude_sd, self.attitude_sd, heading_sd

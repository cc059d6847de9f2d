"""The keys of the navigator and of the aiding sensors."""

import math
from typing import Any, ClassVar, Literal

from lpssim import units
from lpssim.errors import InputError
from lpssim.instrument.methods import METHODS
from lpssim.scenario.effects import (
    COVERED,
    WITHIN_LIMITS,
    Covered,
    InContext,
    Kind,
    LeftOut,
    Topic,
    Treatment,
    When,
    WithItsPart,
)
from lpssim.scenario.environment_keys import NO_STRAY
from lpssim.scenario.flight_keys import NO_TIDES
from lpssim.scenario.instrument_keys import IMU_ALONE, NO_GAS
from lpssim.scenario.keys import Table, fault, keys_of, modelled_fault, setting

_NOT_PRINTED = When(
    "unless navigator.estimator is paper", lambda key: key.scenario.navigator.estimator != "paper"
)


def _has_no_gaps(key: InContext) -> bool:
    scenario, timing = key.scenario, key.scenario.timing
    loses_particles = scenario.chamber.size or scenario.particles.collisions
    return not (timing.dropout or timing.deadline is not None or loses_particles)


def _known_share(of: str, absent: When) -> Any:
    """Declare how much of a force the navigator knows, and takes out of its fixes."""
    meaning, idle = f"how much of {of} it knows", [absent, IMU_ALONE]
    return setting(0.0, meaning, "", kind=Kind.SHARE, idle=idle, solvable=True, ge=0, le=1)


class NavigatorKeys(Table):
    topic = Topic.NAVIGATION

    launch_fix: bool = setting(
        False,
        "measure the start of each flight instead of trusting it",
        budget=LeftOut(
            "with ideal, the velocity at the fix is taken as nominal",
            When("with method ideal", lambda key: METHODS[key.scenario.method].has_reference),
        ),
        idle=[IMU_ALONE],
    )
    launch_lead: float = setting(
        1e-3,
        "with the launch fix, time from launch to first fix",
        "s",
        budget=Covered(limited=True),
        filter=Covered(limited=True),
        calibrating=COVERED,
        idle=[When("without navigator.launch_fix", lambda k: not k.table.launch_fix), IMU_ALONE],
        gt=0,
    )
    estimator: Literal["paper", "optimal", "imu"] = setting(
        "paper",
        "how readings become a solution",
        kind=Kind.PART,
        budget=LeftOut("the figures are for the printed navigator"),
        default_in_words="paper; optimal if it is to calibrate",
    )
    calibrate: bool = setting(
        False,
        "whether the optimal navigator estimates the faults too",
        idle=[
            When("unless navigator.estimator is optimal", lambda k: k.table.estimator != "optimal")
        ],
    )
    particles: Literal["first", "all"] = setting(
        "first",
        "which particles the printed methods use",
        idle=[
            _NOT_PRINTED,
            When("with one particle", lambda key: len(key.scenario.launch.velocities) == 1),
        ],
    )
    rotation_order: int = setting(
        3,
        "terms of the rotation series",
        budget=Covered(limited=True),
        idle=[
            _NOT_PRINTED,
            When(
                "with method {key.scenario.method}, which finds no turn",
                lambda key: not METHODS[key.scenario.method].finds_attitude,
            ),
            When(
                "while the gyros supply the attitude",
                lambda key: key.scenario.imu.on and key.scenario.imu.supplies_attitude,
            ),
            When("when navigator.particles is all", lambda key: key.table.particles == "all"),
        ],
        ge=1,
        le=40,
    )
    gap_filling: Literal["smooth", "shaking"] | None = setting(
        None,
        "what the platform is taken to do in a gap",
        filter=Covered(limited=True),
        idle=[
            When("unless readings can be lost or late, or particles lost", _has_no_gaps),
            When(
                "with method ideal, which is told its velocity",
                lambda key: METHODS[key.scenario.method].has_reference,
            ),
            IMU_ALONE,
        ],
        default_in_words="shaking with vibration and no IMU",
    )
    known_drag: float = _known_share("the gas's drag", NO_GAS)
    known_stray: float = _known_share("stray.acceleration", NO_STRAY)
    known_tides: float = _known_share("the tides", NO_TIDES)
    divergence_limit: float = setting(1e5, "error at which a member counts as diverged", "m", gt=0)

    @property
    def implied_estimator(self) -> str:
        """The estimator that these keys ask for: calibration alone chooses the optimal one."""
        is_open = "estimator" not in self.model_fields_set
        return "optimal" if self.calibrate and is_open else self.estimator


_WITHOUT_IT = LeftOut("the figures are for the instrument without it")


def aid_switch(meaning: str, *, filter: Treatment, budget: Treatment = _WITHOUT_IT) -> Any:
    """Declare the key `on` of an aiding sensor, which as a rule the budget has no model of.

    The `filter` covers it in full only if its reading is linear in the solution's errors.
    """
    return setting(
        None,
        meaning,
        kind=Kind.PART,
        budget=budget,
        filter=filter,
        default_in_words="if any of its keys is set",
    )


def aid_fault(
    default: Any, meaning: str, unit: str, kind: Kind, filter: Treatment = COVERED, **more: Any
) -> Any:
    """Declare an error of an aiding sensor, which the linear budget leaves out with the sensor."""
    return fault(
        default,
        meaning,
        unit,
        kind=kind,
        budget=WithItsPart(),
        filter=filter,
        ge=0,
        **more,
    )


class AidKeys(Table):
    """The keys of an aiding sensor. A field `name` of this type in `Scenario` brings the sensor in.

    Its readings then come from the module `processes.aids.name`, and its entry in the registry
    of `lpssim.navigators.aids` uses them. The navigator gets these keys as its datasheet.
    """

    topic = Topic.NAVIGATION
    idle: ClassVar[tuple[When, ...]] = (
        When("while {key.table_name}.on is false", lambda k: k.name != "on" and not k.table.on),
    )

    on: bool | None = aid_switch("whether there is one", filter=LeftOut())

    def defaults(self, scenario: Any) -> dict[str, Any]:
        """Return its keys that the given `scenario` leaves open, with their values."""
        # Any key of a sensor asks for it, unless `on` says otherwise.
        return {"on": bool(self.model_fields_set) if self.on is None else self.on}

    def check(self, scenario: Any) -> list[str]:
        """Refuse what cannot work in a filled-in `scenario` that has it on. Return warnings."""
        return []


#: The loop is stable, with little overshoot, if its time constant is this many times its lag.
_LOOP_MARGIN = 5


def _height_error(default: float, meaning: str, kind: Kind) -> Any:
    is_above_zero = When("while it is above 0", lambda key: key.scenario[key.key])
    return modelled_fault(default, meaning, "m", kind=kind, acts=is_above_zero, ge=0, le=1e4)


class AltimeterKeys(AidKeys):
    on: bool | None = aid_switch(
        "whether there is an altimeter", filter=COVERED, budget=WITHIN_LIMITS
    )
    sd: float = _height_error(1.0, "SD of one height reading", Kind.RANDOM)
    rate: float = setting(1.0, "readings per second", "Hz", ge=1e-3, le=1000)
    bias: float = _height_error(0.0, "SD of its fixed offset", Kind.FIXED)
    wander: float = _height_error(0.0, "SD of its slowly changing error", Kind.RANDOM)
    wander_time: float = setting(
        1200.0,
        "that error's correlation time",
        "s",
        idle=[When("while altimeter.wander is 0", lambda key: not key.table.wander)],
        ge=1,
        le=1e7,
    )
    latency: float = setting(0.0, "transport time of a reading", "s", ge=0, le=600)
    time_constant: float = setting(
        100.0,
        "of the loop that holds the height",
        "s",
        idle=[
            When(
                "on the optimal navigator, which needs no loop",
                lambda key: key.scenario.navigator.estimator == "optimal",
            )
        ],
        gt=0,
        le=1e4,
    )

    def check(self, scenario: Any) -> list[str]:
        lag = self.latency + 1 / self.rate + scenario.interval
        has_loop = scenario.navigator.estimator != "optimal"
        if has_loop and self.time_constant < _LOOP_MARGIN * lag:
            raise InputError(
                f"altimeter.time_constant: readings up to {lag:g} s old would shake the loop; "
                f"set at least {_LOOP_MARGIN * lag:g} s"
            )
        return []


_GRADES = ("strategic", "navigation", "tactical")
#: Orders of magnitude for each of these classes of IMU, not any one product.
_TYPICAL = {
    "gyro_bias": ("0.0001 deg/h", "0.005 deg/h", "1 deg/h"),
    "gyro_noise": ("0.0001 deg/sqrt(h)", "0.002 deg/sqrt(h)", "0.1 deg/sqrt(h)"),
    "gyro_scale_error": ("1 ppm", "5 ppm", "150 ppm"),
    "accel_bias": ("1 ug", "25 ug", "1 mg"),
    "accel_noise": ("1 ug/sqrt(Hz)", "10 ug/sqrt(Hz)", "50 ug/sqrt(Hz)"),
    "accel_scale_error": ("1 ppm", "50 ppm", "300 ppm"),
}
MOST_IMU_SAMPLES = 100_000_000


def _graded(meaning: str, unit: str, kind: Kind, most: float) -> Any:
    """Declare an IMU's error that its grade gives unless it is set."""
    return aid_fault(None, meaning, unit, kind, default_in_words="by grade", le=most)


def _graded_errors_are_set(key: InContext) -> bool:
    return all(getattr(key.given_table, name) is not None for name in _TYPICAL)


class ImuKeys(AidKeys):
    on: bool | None = aid_switch("whether there are gyros and accelerometers", filter=COVERED)
    grade: Literal["perfect", "strategic", "navigation", "tactical"] = setting(
        "navigation",
        "typical values for the errors that are not set",
        idle=[When("when all six errors that it gives are set", _graded_errors_are_set)],
    )
    rate: float = setting(100.0, "samples per second", "Hz", ge=1, le=10_000)
    gyro_bias: float | None = _graded("SD of each gyro's fixed offset", "rad/s", Kind.FIXED, 0.1)
    gyro_noise: float | None = _graded("angle random walk", "rad/s^0.5", Kind.RANDOM, 0.1)
    gyro_instability: float = aid_fault(
        0.0, "SD of its wandering offset", "rad/s", Kind.RANDOM, le=0.1
    )
    gyro_scale_error: float | None = _graded("SD of its relative error", "", Kind.FIXED, 0.1)
    accel_bias: float | None = _graded("SD of each accelerometer's offset", "m/s^2", Kind.FIXED, 1)
    accel_noise: float | None = _graded("velocity random walk", "m/s^1.5", Kind.RANDOM, 1)
    accel_instability: float = aid_fault(
        0.0, "SD of its wandering offset", "m/s^2", Kind.RANDOM, le=1
    )
    accel_scale_error: float | None = _graded("SD of its relative error", "", Kind.FIXED, 0.1)
    instability_time: float = setting(
        1000.0,
        "correlation time of the wandering offsets",
        "s",
        idle=[
            When(
                "without an instability",
                lambda key: not (key.table.gyro_instability or key.table.accel_instability),
            )
        ],
        gt=0,
    )
    supplies_attitude: bool = setting(
        True, "whether the printed methods take R and Ω from the gyros", idle=[_NOT_PRINTED]
    )

    def defaults(self, scenario: Any) -> dict[str, Any]:
        found = super().defaults(scenario)
        found["on"] |= scenario.navigator.estimator == "imu"
        for name, typical in _TYPICAL.items():
            if found["on"] and getattr(self, name) is None:
                typed = typical[_GRADES.index(self.grade)] if self.grade in _GRADES else 0.0
                found[name] = units.parse(typed, keys_of(ImuKeys)[name].unit or "")
        return found

    def check(self, scenario: Any) -> list[str]:
        if scenario.duration * self.rate > MOST_IMU_SAMPLES:
            raise InputError(
                f"imu.rate: it makes over {MOST_IMU_SAMPLES:,} samples; reduce it or duration"
            )
        if self.supplies_attitude and scenario.navigator.estimator == "optimal":
            return [
                "imu.on: the optimal navigator takes no attitude from the gyros, so a printed "
                "method that does can end nearer; imu.supplies_attitude=false compares them on "
                "equal terms"
            ]
        return []


#: Half a fringe must be this many SDs of what counts the fringes, for no miscount in an hour.
_FRINGE_MARGIN = 5
#: What acts on a sphere or a ranger otherwise than on a cloud and its pulses.
_NOT_FOR_ATOMS = (
    *("chamber.pressure", "launch.position_bias", "launch.position_scatter"),
    *("stray.bias", "stray.scatter", "ranging.light_time", "ranging.exposure"),
)


class AtomKeys(AidKeys):
    idle = (*AidKeys.idle, IMU_ALONE)

    on: bool | None = aid_switch("whether there are atom interferometers", filter=WithItsPart())
    wavenumber: float = setting(1.61e7, "effective wave number k", "1/m", ge=1, le=1e11)
    phase_sd: float = aid_fault(
        1e-3, "SD of one phase reading", "rad", Kind.RANDOM, WithItsPart(), le=10
    )
    ambiguity: Literal["rangers", "resolved"] = setting("rangers", "what tells the whole fringes")

    def check(self, scenario: Any) -> list[str]:
        if METHODS[scenario.method].order != 2 or scenario.navigator.estimator == "optimal":
            raise InputError(
                "atoms.on: only methods 2.1 and 2.2 as printed use them; choose one of those"
            )
        # The second difference of three fixes, each from 2 n_x rangers along an axis.
        sd = scenario.ranging.sd * math.sqrt(3 / scenario.ranging.per_semiaxis)
        half_fringe = math.pi / self.wavenumber
        blur = math.hypot(sd, self.phase_sd / self.wavenumber)
        warnings = []
        if self.ambiguity == "rangers" and half_fringe < _FRINGE_MARGIN * blur:
            warnings.append(
                f"atoms.ambiguity: the rangers give the second difference to {units.show(sd, 'm')} "
                f"and half a fringe is {units.show(half_fringe, 'm')}, so fringes will be "
                "miscounted; reduce ranging.sd, or assume them resolved"
            )
        if keys := [key for key in _NOT_FOR_ATOMS if scenario[key] not in (0, "off")]:
            warnings.append(
                f"atoms.on: real atoms would not meet {', '.join(keys)} as these do, which fly "
                "with the first particle and are read at one instant"
            )
        return warnings

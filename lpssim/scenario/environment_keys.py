"""The keys of what disturbs the instrument: vibration, the gimbal's angles and stray forces."""

import os
from typing import Any, Literal

from pydantic import field_validator

from lpssim import units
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
from lpssim.scenario.instrument_keys import IMU_ALONE, Vector, unless_known
from lpssim.scenario.keys import FILE, Table, fault, setting
from lpssim.scenario.measured_keys import NO_RECORD, MeasuredKeys, rows_of, spectrum_as_text

#: Forces are modelled as small against gravity (m/s²).
_STRONGEST_STRAY = 0.1
NO_STRAY = When("while stray.acceleration is 0", lambda key: not key.scenario.stray.acceleration)
#: The largest SD (rad) of a gimbal's angle.
ROUGHEST_GIMBAL = 0.1


def _drawn_stray(meaning: str, kind: Kind, calibrating: Covered = COVERED) -> Any:
    return fault(
        0.0,
        meaning,
        "m/s^2",
        kind=kind,
        budget=Source(),
        filter=LeftOut(),
        calibrating=calibrating,
        ge=0,
        le=_STRONGEST_STRAY,
    )


class StrayKeys(Table):
    topic = Topic.ENVIRONMENT
    idle = (IMU_ALONE,)

    acceleration: float = fault(
        0.0,
        "a fixed acceleration of all particles",
        "m/s^2",
        kind=Kind.FIXED,
        signed=True,
        budget=Source(),
        filter=unless_known("navigator.known_stray"),
        calibrating=WITHIN_LIMITS,
        ge=-_STRONGEST_STRAY,
        le=_STRONGEST_STRAY,
    )
    direction: Vector = setting(
        (0.0, 0.0, 1.0),
        "its direction, as [north, east, down]",
        "",
        idle=[NO_STRAY],
        default_in_words="down",
    )
    wander: float = _drawn_stray(
        "SD of a wandering one that all share, per axis", Kind.RANDOM, WITHIN_LIMITS
    )
    wander_time: float = setting(
        1000.0,
        "its correlation time",
        "s",
        idle=[When("while stray.wander is 0", lambda key: not key.table.wander)],
        gt=0,
    )
    bias: float = _drawn_stray("SD of each particle's own fixed one, per axis", Kind.FIXED)
    scatter: float = _drawn_stray("SD of one that is new in each flight, per axis", Kind.RANDOM)


#: The keys that each ask for some vibration.
VIBRATION_PARTS = [f"vibration.{name}" for name in ("rms", "tones", "spectrum", "preset", "record")]


def is_still(key: InContext) -> bool:
    """Return whether a scenario asks for no vibration."""
    parts = (key.scenario[name] for name in VIBRATION_PARTS)
    return not any(any(part) if isinstance(part, tuple) else part for part in parts)


def shares_log(scenario: Any) -> bool:
    """Return whether the vibration and the gimbal's angles come from one log."""
    logs = scenario.vibration.record, scenario.gimbal.record
    return all(logs) and len(set(map(os.path.abspath, logs))) == 1


_STILL = When("without vibration", is_still)
_NO_ISOLATOR = When("without isolator.frequency", lambda key: not key.table.frequency)


def _vibration(
    default: Any, meaning: str, unit: str | None = None, solved_by: str = "vibration.scale"
) -> Any:
    """Declare a part of the vibration. Alone it does little harm, so its limits are on products."""
    return fault(
        default,
        meaning,
        unit,
        kind=Kind.RANDOM,
        budget=Source("vibration", limited=True),
        filter=Covered(limited=True),
        solved_by=solved_by,
    )


class VibrationKeys(MeasuredKeys):
    topic = Topic.ENVIRONMENT

    rms: float | Vector = _vibration(
        0.0, "acceleration along each axis, or [north, east, down]", "m/s^2", solved_by=""
    )
    band: tuple[float, float] = setting(
        (10.0, 2000.0),
        "over which that is flat, as [low, high]",
        "Hz",
        idle=[When("while vibration.rms is 0", lambda key: not key.table.rms)],
        default_in_words="[10, 2000]",
    )
    tones: tuple[tuple[float, ...], ...] | None = _vibration(
        None, "sinusoids, as [[Hz, amplitude in m/s²], ...] or with three amplitudes"
    )
    spectrum: str | None = _vibration(None, "a PSD, as [[Hz, (m/s²)²/Hz], ...] or a file", FILE)
    preset: Literal["truck", "jet", "jet-c5", "jet-737", "quiet-ground", "noisy-ground"] | None = (
        _vibration(None, "a published spectrum")
    )
    record: str | None = _vibration(None, "an accelerometer's log to replay", FILE)
    record_cutoff: float = setting(
        1.0, "below which the log's motion is left to the path", "Hz", idle=[NO_RECORD], gt=0
    )
    scale: float = setting(
        1.0, "factor on all of the vibration", "", idle=[_STILL], solvable=True, ge=0
    )

    @field_validator("rms")
    @classmethod
    def _not_negative(cls, rms: float | Vector) -> float | Vector:
        if min(rms if isinstance(rms, tuple) else [rms]) < 0:
            raise ValueError("it is negative; give 0 or more")
        return rms

    @field_validator("tones", mode="before")
    @classmethod
    def _with_units(cls, value: Any) -> Any:
        rows = rows_of(value)
        if not isinstance(rows, list | tuple):
            return rows
        if not all(isinstance(row, list | tuple) and len(row) in (2, 4) for row in rows):
            raise ValueError("give rows of a frequency and one or three amplitudes, like [[50, 1]]")
        return [
            [units.parse(f, "Hz"), *(units.parse(a, "m/s^2") for a in rest)] for f, *rest in rows
        ]

    @field_validator("spectrum", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        return spectrum_as_text(value, "m/s^2")


class IsolatorKeys(Table):
    topic = Topic.ENVIRONMENT
    idle = (_STILL,)

    frequency: float | None = setting(
        None,
        "natural frequency of an isolator under the platform",
        "Hz",
        default_in_words="no isolator",
        ge=0.01,
        le=2000,
    )
    damping: float = setting(
        0.2, "its damping, as a part of the critical", "", idle=[_NO_ISOLATOR], ge=0.02, le=10
    )


def _holds_perfectly(key: InContext) -> bool:
    keys = key.table
    return not (keys.sd or keys.random_walk or keys.drift or keys.spectrum or keys.record)


def _has_no_lasting_error(key: InContext) -> bool:
    initial = key.scenario.initial
    return not (key.table.random_walk or key.table.drift or any(initial.attitude_sds))


def _growing(meaning: str, unit: str, kind: Kind) -> Any:
    how = Covered(limited=True)
    return fault(0.0, meaning, unit, kind=kind, budget=Source(), filter=how, ge=0, le=0.01)


_IN_STEP = LeftOut(
    "its product with the vibration of the same log is left out",
    When("if it is vibration.record too", lambda key: shares_log(key.scenario)),
)
_AXES_IN_STEP = When(
    "with tones or a log", lambda key: key.scenario.vibration.tones or key.scenario.vibration.record
)
_NOT_SIMPLY_RECTIFIED = LeftOut(
    "its product with the vibration is known only for a spectrum, and methods 1.1 and 2.1",
    When(
        "with tones, a log, or a method other than 1.1 and 2.1",
        lambda key: _AXES_IN_STEP.holds(key) or key.scenario.method not in ("1.1", "2.1"),
    ),
)


def _measured(meaning: str, unless: LeftOut | None = None) -> Any:
    return fault(
        None,
        meaning,
        FILE,
        kind=Kind.RANDOM,
        budget=Source(unless=unless),
        filter=LeftOut(),
        solved_by="gimbal.scale",
    )


class GimbalKeys(MeasuredKeys):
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
        le=ROUGHEST_GIMBAL,
    )
    rate: float = setting(
        100.0,
        "gimbal samples per second",
        "Hz",
        filter=Covered(limited=True),
        idle=[When("while gimbal.sd is 0", _holds_perfectly)],
        ge=0.1,
        le=10_000,
    )
    correlation_time: float = setting(
        0.0,
        "correlation time of the angle that gimbal.sd gives",
        "s",
        idle=[When("while gimbal.sd is 0", lambda key: not key.table.sd)],
        ge=0,
        le=1e7,
    )
    random_walk: float = _growing("angle random walk about each axis", "rad/s^0.5", Kind.RANDOM)
    drift: float = _growing("SD of a steady rate about each axis", "rad/s", Kind.FIXED)
    coupling: float = fault(
        0.0,
        "how far it turns about the level axes for each m/s² of vibration",
        "rad*s^2/m",
        kind=Kind.FIXED,
        signed=True,
        budget=Source(unless=_NOT_SIMPLY_RECTIFIED),
        filter=LeftOut(when=_AXES_IN_STEP, limited=True),
        idle=[_STILL],
        ge=-0.1,
        le=0.1,
    )
    reference: Literal["gyros", "earth"] = setting(
        "gyros",
        "what holds it: with gyros, its error stays fixed among the stars",
        idle=[When("without a drift, a walk or an initial attitude error", _has_no_lasting_error)],
    )
    spectrum: str | None = _measured("a further angle's PSD, as [[Hz, rad²/Hz], ...] or a file")
    record: str | None = _measured(
        "a log of further angles, or of their rates, to replay", _IN_STEP
    )
    scale: float = setting(
        1.0,
        "factor on the angles of that spectrum and that log",
        "",
        idle=[
            When(
                "without gimbal.spectrum or gimbal.record",
                lambda key: not (key.table.spectrum or key.table.record),
            )
        ],
        solvable=True,
        ge=0,
    )

    @field_validator("spectrum", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        return spectrum_as_text(value, "rad")

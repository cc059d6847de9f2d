"""The keys of the timing faults and the clocks."""

from typing import Literal

from lpssim.scenario.effects import (
    COVERED,
    NOT_LINEAR,
    WITHIN_LIMITS,
    Covered,
    InContext,
    Kind,
    LeftOut,
    Source,
    Topic,
    When,
)
from lpssim.scenario.environment_keys import is_still
from lpssim.scenario.keys import FILE, Table, fault, limited_fault, setting
from lpssim.scenario.measured_keys import NO_RECORD

#: A clock's three kinds of frequency noise.
NOISE_KEYS = ("white_noise", "flicker_noise", "random_walk")


def _size_key(key: InContext) -> str:
    """Return the key of the jitter whose shape a key describes."""
    return key.table_name.replace("_shape", "_jitter")


def _is_lognormal(key: InContext) -> bool:
    return key.table.kind_for(positive=key.table_name == "timing.latency_shape") == "lognormal"


_NO_FILE = When("without {key.table_name}.file", lambda key: not key.table.file)
_HISTOGRAM = When("on a histogram", lambda key: key.table.kind == "histogram")


class ShapeKeys(Table):
    """How a jitter is distributed. Its size is a key of its own."""

    topic = Topic.TIMING
    idle = (
        When(
            lambda key: f"while {_size_key(key)} is 0",
            lambda key: not (key.table.file or key.scenario[_size_key(key)]),
        ),
    )

    kind: (
        Literal["normal", "uniform", "lognormal", "correlated", "periodic", "trace", "histogram"]
        | None
    ) = setting(
        None,
        "the distribution",
        filter=Covered(limited=True),
        default_in_words="normal; lognormal for latency",
    )
    time: float | None = setting(None, "correlation time, or period", "s", gt=0)
    spread: float | None = setting(
        None,
        "SD of the logarithm, for lognormal",
        "",
        idle=[When("unless {key.table_name}.kind is lognormal", lambda k: not _is_lognormal(k))],
        default_in_words="0.5; for latency, so that it starts at 0",
        ge=0.01,
        le=3,
    )
    file: str | None = setting(None, "the measured trace or histogram", FILE)
    unit: Literal["s", "ms", "us", "ns", "ps"] | None = setting(
        None, "unit of the file's values, if it states none", idle=[_NO_FILE]
    )
    column: str | None = setting(
        None, "the trace's column, by name or counted from 1", idle=[_NO_FILE, _HISTOGRAM]
    )
    channel: str | None = setting(
        None, "the channel or thread to take from a file that has several", idle=[_NO_FILE]
    )
    values: Literal["offsets", "stamps"] = setting(
        "offsets", "whether the trace lists instants", idle=[_NO_FILE, _HISTOGRAM]
    )

    def kind_for(self, positive: bool) -> str:
        """Return the kind. If unset, that of a `positive` quantity like a latency is log-normal."""
        return self.kind or ("trace" if self.file else "lognormal" if positive else "normal")


_NOMINAL_STAMPS = When("with nominal stamps", lambda key: key.table.stamps == "nominal")
_NO_LAUNCH_FIX = When(
    "without navigator.launch_fix", lambda key: not key.scenario.navigator.launch_fix
)
_TOO_SHORT = When(
    "if readings can come later",
    lambda key: key.table.deadline is not None and key.table.deadline < key.longest_wait,
)
_NO_LIGHT_TIME = When(
    "it assumes that light takes no time, which uncorrected is 3.3 ns of delay for each metre; "
    "set ranging.light_time",
    lambda key: key.scenario.ranging.light_time == "off",
)
_STILL = When(
    "it assumes that the platform does not vibrate, which can lower it by far; set vibration keys",
    is_still,
)
_STILL_AND_STAMPED = When(
    _STILL.words, lambda key: is_still(key) and key.table.stamps == "measured"
)
_STILL_AND_FIXED = When(
    _STILL.words, lambda key: is_still(key) and key.scenario.navigator.launch_fix
)


class TimingKeys(Table):
    topic = Topic.TIMING

    sample_delay: float = fault(
        0.0,
        "how much later than its stamp a reading is taken",
        "s",
        kind=Kind.FIXED,
        signed=True,
        budget=Source(),
        filter=LeftOut(when=_NO_LAUNCH_FIX, limited=True),
        calibrating=COVERED,
        assumes=[_NO_LIGHT_TIME, _STILL_AND_FIXED],
    )
    sample_jitter: float = fault(
        0.0,
        "SD of the sampling trigger",
        "s",
        kind=Kind.RANDOM,
        budget=Source(limited=True),
        filter=LeftOut(when=_NOMINAL_STAMPS, limited=True),
        calibrating=WITHIN_LIMITS,
        assumes=[_STILL_AND_STAMPED, _STILL_AND_FIXED],
        ge=0,
    )
    sample_shape: ShapeKeys = ShapeKeys()
    launch_delay: float = fault(
        0.0,
        "how much later than its stamp a launch happens",
        "s",
        kind=Kind.FIXED,
        signed=True,
        budget=Source(),
        filter=LeftOut(when=_NO_LAUNCH_FIX, limited=True),
        calibrating=COVERED,
        assumes=[_NO_LIGHT_TIME, _STILL_AND_FIXED],
    )
    launch_jitter: float = fault(
        0.0,
        "SD of the launch instant",
        "s",
        kind=Kind.RANDOM,
        budget=Source(limited=True),
        filter=LeftOut(when=_NOMINAL_STAMPS, limited=True),
        calibrating=WITHIN_LIMITS,
        assumes=[_STILL_AND_STAMPED, _STILL_AND_FIXED],
        ge=0,
    )
    launch_shape: ShapeKeys = ShapeKeys()
    channel_skew: float = limited_fault(
        0.0,
        "SD of each sensor's fixed delay after the trigger",
        "s",
        kind=Kind.FIXED,
        assumes=[_NO_LIGHT_TIME],
        ge=0,
    )
    channel_jitter: float = limited_fault(
        0.0, "SD of each sensor's own jitter", "s", kind=Kind.RANDOM, ge=0
    )
    channel_delays: tuple[float, ...] | None = limited_fault(
        None,
        "each sensor's delay, as [rangers..., velocimeters...]",
        "s",
        kind=Kind.FIXED,
        signed=True,
        solvable=False,
    )
    stamps: Literal["nominal", "measured"] = setting("nominal", "which time a stamp carries")
    stamp_resolution: float = fault(
        0.0,
        "step of measured stamps",
        "s",
        kind=Kind.RANDOM,
        budget=Source(limited=True),
        filter=LeftOut(),
        calibrating=WITHIN_LIMITS,
        idle=[When("unless timing.stamps is measured", _NOMINAL_STAMPS.holds)],
        ge=0,
    )
    latency: float = fault(
        0.0,
        "mean transport time of a reading",
        "s",
        kind=Kind.LAG,
        budget=COVERED,
        filter=COVERED,
        ge=0,
        le=3600,
    )
    latency_jitter: float = fault(
        0.0,
        "SD of the transport time",
        "s",
        kind=Kind.LAG,
        budget=COVERED,
        filter=COVERED,
        solvable=False,
        ge=0,
        le=100,
    )
    latency_shape: ShapeKeys = ShapeKeys()
    dropout: float = fault(
        0.0,
        "probability that an epoch's readings are lost",
        "",
        kind=Kind.GAPS,
        budget=NOT_LINEAR,
        filter=COVERED,
        calibrating=WITHIN_LIMITS,
        assumes=[_STILL],
        ge=0,
        le=1,
    )
    deadline: float | None = fault(
        None,
        "how long after its tick an epoch's readings may arrive",
        "s",
        kind=Kind.GAPS,
        acts=_TOO_SHORT,
        budget=NOT_LINEAR,
        filter=COVERED,
        calibrating=WITHIN_LIMITS,
        solvable=False,
        default_in_words="as late as they can come",
        ge=0,
        le=86400,
    )
    compute_time: float = fault(
        0.0,
        "the navigator's time for one epoch",
        "s",
        kind=Kind.LAG,
        budget=COVERED,
        filter=COVERED,
        ge=0,
        le=60,
    )


def _noises_are_set(key: InContext) -> bool:
    return key.given_table.model_fields_set.issuperset(NOISE_KEYS)


def _noises_and_drift_are_set(key: InContext) -> bool:
    given = key.given_table
    return bool(_noises_are_set(key) or given.allan) and "drift" in given.model_fields_set


_OF_PHASE = When(
    "on a record of {key.table.record_holds}",
    lambda key: key.table.record_holds in ("phase", "stamps"),
)


class ClockKeys(Table):
    topic = Topic.CLOCKS

    preset: Literal["tcxo", "ocxo", "rubidium", "caesium"] | None = setting(
        None,
        "a typical clock",
        idle=[When("when the noises and the drift are set", _noises_and_drift_are_set)],
    )
    frequency_offset: float = limited_fault(
        0.0,
        "positive when the clock runs fast",
        "",
        kind=Kind.FIXED,
        signed=True,
        ge=-0.01,
        le=0.01,
    )
    drift: float = limited_fault(
        0.0, "change of that offset with time", "1/s", kind=Kind.FIXED, signed=True
    )
    white_noise: float = limited_fault(
        0.0, "white frequency noise: Allan deviation at 1 s", "", kind=Kind.RANDOM, ge=0
    )
    flicker_noise: float = limited_fault(
        0.0, "flicker frequency noise: the deviation's floor", "", kind=Kind.RANDOM, ge=0
    )
    random_walk: float = limited_fault(
        0.0, "random-walk frequency noise: deviation at 1 s", "", kind=Kind.RANDOM, ge=0
    )
    allan: tuple[tuple[float, float], ...] | None = setting(
        None,
        "a datasheet's Allan deviations, as [[seconds, deviation], ...]",
        "",
        idle=[When("when all three noises are set", _noises_are_set)],
    )
    record: str | None = fault(
        None,
        "a measured record to replay",
        FILE,
        kind=Kind.RANDOM,
        budget=Source(),
        filter=LeftOut(),
        solvable=False,
    )
    record_holds: Literal["phase", "frequency", "stamps"] | None = setting(
        None, "what it holds", idle=[NO_RECORD], default_in_words="what it says"
    )
    record_unit: Literal["s", "ms", "us", "ns", "ps", "hz", "ppm", "ppb", "ppt"] | None = setting(
        None,
        "unit of its values, if it states none",
        idle=[NO_RECORD],
        default_in_words="s, or a plain ratio",
    )
    record_interval: float = setting(
        1.0,
        "time between its values",
        "s",
        idle=[NO_RECORD],
        default_in_words="by its times or its banner, or else 1 s",
        gt=0,
    )
    record_column: str | None = setting(
        None, "its column, by name or counted from 1", idle=[NO_RECORD]
    )
    record_channel: str | None = setting(
        None, "the channel to take, if it has several", idle=[NO_RECORD]
    )
    nominal_frequency: float | None = setting(
        None, "for a record in hertz", "Hz", idle=[NO_RECORD, _OF_PHASE], gt=0
    )


class LauncherClockKeys(ClockKeys):
    idle = (
        When(
            "unless launcher_clock.separate is true",
            lambda key: key.name != "separate" and not key.table.separate,
        ),
    )

    separate: bool = setting(
        False,
        "whether the launcher has a clock of its own",
        default_in_words="if any of its keys is set",
    )

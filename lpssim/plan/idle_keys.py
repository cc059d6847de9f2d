"""Keys that are set but cannot apply, such as a velocimeter's noise for a method that has none."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from lpssim.instrument.methods import METHODS
from lpssim.plan.aiding import AIDS, GRADED_KEYS
from lpssim.scenario import KEYS, Scenario
from lpssim.timing.clocks import NOISE_KEYS
from lpssim.timing.timeline import JITTER_KEYS

#: Whether the keys cannot apply, the keys, and the words that follow "has no effect".
Rule = tuple[object, list[str], str]
_START_KEYS = ["platform.latitude", "platform.longitude", "platform.heading"]
_DEFAULTS = Scenario()


class Idle(NamedTuple):
    """A key that cannot apply."""

    reason: str
    asked: bool  # it was given a value that asks for something


def _under(*beginnings: str, but: Iterable[str] = ()) -> list[str]:
    return [key for key in KEYS if key.startswith(beginnings) and key not in but]


def _platform(track_format: str | None) -> Iterator[Rule]:
    of_tracks = _under("platform.", but=[*_START_KEYS, "platform.track"])
    yield track_format is None, of_tracks, "without platform.track"
    if track_format is not None:
        yield True, _START_KEYS, "with platform.track, which sets the flight"
        table, reason = track_format.startswith("CSV"), f"on a track in {track_format} format"
        units = "platform.height_unit", "platform.time_unit", "platform.date_order"
        yield not table, _under("platform.columns.", *units), reason
        yield (
            not table and track_format != "GPX",
            ["platform.vehicle", "platform.time_zone"],
            reason,
        )


def _chamber(scenario: Scenario) -> Iterator[Rule]:
    has_velocimeters = METHODS[scenario.method].velocimeter_sd is not None
    reason = f"with method {scenario.method}, which has no velocimeters"
    yield not has_velocimeters, _under("velocimeters."), reason
    velocimeters_placed = scenario.velocimeters.positions or not has_velocimeters
    placed = scenario.ranging.positions and velocimeters_placed
    layout = ["ranging.per_semiaxis", "ranging.distance"]
    yield placed, layout, "when ranging.positions places the sensors"
    yield not scenario.gimbal.sd, ["gimbal.rate"], "while gimbal.sd is 0"


def _gravity(scenario: Scenario) -> Iterator[Rule]:
    gravity = scenario.gravity
    yield not gravity.anomaly, _under("gravity.anomaly_"), "while gravity.anomaly is 0"
    normal = not (gravity.anomaly or gravity.model or gravity.map_model)
    yield normal, ["gravity.map_fraction"], "with neither an anomaly nor a model"


def _timing(scenario: Scenario, given: Scenario) -> Iterator[Rule]:
    nominal = scenario.timing.stamps != "measured"
    yield nominal, ["timing.stamp_resolution"], "unless timing.stamps is measured"
    for event, (_, jitter, name) in JITTER_KEYS.items():
        shape, prefix = getattr(scenario.timing, name), f"timing.{name}."
        still = not (shape.file or scenario[f"timing.{jitter}"])
        yield still, _under(prefix), f"while timing.{jitter} is 0"
        lognormal = shape.kind_for(positive=event == "latency") == "lognormal"
        yield not lognormal, [f"{prefix}spread"], f"unless {prefix}kind is lognormal"
        of_traces = [f"{prefix}column", f"{prefix}values"]
        yield not shape.file, [f"{prefix}unit", *of_traces], f"without {prefix}file"
        yield shape.kind == "histogram", of_traces, "on a histogram"
    shared = _under("launcher_clock.", but=["launcher_clock.separate"])
    yield not scenario.launcher_clock.separate, shared, "unless launcher_clock.separate is true"
    for name in ("clock", "launcher_clock"):
        clock, hertz = getattr(given, name), f"{name}.nominal_frequency"
        yield not clock.record, _under(f"{name}.record_", hertz), f"without {name}.record"
        yield clock.record_holds == "phase", [hertz], "on a record of phase"
        noises_set = clock.model_fields_set.issuperset(NOISE_KEYS)
        yield noises_set, [f"{name}.allan"], "when all three noises are set"
        all_set = (noises_set or clock.allan) and "drift" in clock.model_fields_set
        yield all_set, [f"{name}.preset"], "when the noises and the drift are set"


def _aids(scenario: Scenario, given: Scenario) -> Iterator[Rule]:
    for aid in AIDS:
        switch = f"{aid}.on"
        yield not scenario[switch], _under(f"{aid}.", but=[switch]), f"while {switch} is false"
    all_set = all(given[key] is not None for key in GRADED_KEYS)
    yield all_set, ["imu.grade"], "when all six errors that it gives are set"
    steady = not (scenario.imu.gyro_instability or scenario.imu.accel_instability)
    yield steady, ["imu.instability_time"], "without an instability"


def _navigator(scenario: Scenario) -> Iterator[Rule]:
    navigator, method = scenario.navigator, METHODS[scenario.method]
    estimator, series = navigator.estimator, ["navigator.rotation_order"]
    yield not navigator.launch_fix, ["navigator.launch_lead"], "without navigator.launch_fix"
    extra = (scenario.ranging.fixes_per_flight or 0) > method.order and estimator != "optimal"
    yield extra, ["ranging.fixes_per_flight"], "unless navigator.estimator is optimal"
    printed = ["navigator.particles", "imu.supplies_attitude", *series]
    yield estimator != "paper", printed, "unless navigator.estimator is paper"
    loop = ["altimeter.time_constant"]
    yield estimator == "optimal", loop, "on the optimal navigator, which needs no loop"
    readings = _under("ranging.", "velocimeters.", "launch.", "atoms.", "navigator.launch_")
    yield estimator == "imu", readings, "on the solution of the IMU alone"
    yield len(scenario.launch.velocities or ()) == 1, ["navigator.particles"], "with one particle"
    by_gyros = scenario.imu.on and scenario.imu.supplies_attitude
    yield not method.finds_attitude, series, f"with method {scenario.method}, which finds no turn"
    yield by_gyros, series, "while the gyros supply the attitude"
    yield navigator.particles == "all", series, "when navigator.particles is all"


def _asks_for_something(key: str, value: Any) -> bool:
    """A default asks for nothing, and nor does a fault of size zero."""
    if value in (None, _DEFAULTS[key]):
        return False
    return value != 0 or key in _START_KEYS or _DEFAULTS[key] is not None


def idle_keys(given: Scenario, scenario: Scenario, track_format: str | None) -> dict[str, Idle]:
    """Return the keys that cannot apply to `scenario`, which is `given` with its defaults."""
    rules = (
        *_platform(track_format),
        *_chamber(scenario),
        *_gravity(scenario),
        *_timing(scenario, given),
        *_aids(scenario, given),
        *_navigator(scenario),
    )
    values, found = given.given(), {}
    for holds, keys, reason in rules:
        for key in keys if holds else ():
            if key in values and key not in found:
                found[key] = Idle(reason, _asks_for_something(key, values[key]))
    return found


def idle_warnings(points: Iterable[Mapping[str, Idle]]) -> list[str]:
    """Return a warning for each key that asks for something at some point, and applies at none."""
    first, *others = points
    found = []
    for key in first:
        idle = [first[key], *(point[key] for point in others if key in point)]
        if len(idle) > len(others) and (asked := [each for each in idle if each.asked]):
            found.append(f"{key} has no effect {asked[0].reason}")
    return found

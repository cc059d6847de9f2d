"""A scenario made ready to run: defaults filled in, files read, keys checked against each other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.earth.gravity import Field
from lpssim.errors import InputError
from lpssim.instrument.description import Instrument, extent_at_rest
from lpssim.instrument.launch_fix import launch_fix_warnings
from lpssim.instrument.methods import METHODS
from lpssim.plan.aiding import aid_keys, check_aids
from lpssim.plan.filter_limits import filter_warnings
from lpssim.plan.gravity_fields import make_fields
from lpssim.plan.hardware import design
from lpssim.plan.idle_keys import Idle, idle_keys, idle_warnings
from lpssim.scenario import Scenario
from lpssim.timing.timeline import Timeline, make_timeline
from lpssim.trajectories.generated import GeneratedFlights
from lpssim.trajectories.paths import Paths
from lpssim.units import PS_PER_S, show, to_ps

DEFAULT_DURATION = 3600.0
MOST_CYCLES = 10_000_000
MOST_GIMBAL_TICKS = 1_000_000_000
MOST_BACKLOG = 1e7


@dataclass(frozen=True)
class Plan:
    """All that a worker needs, with no file left to read."""

    scenario: Scenario  # with every default that depends on other keys filled in
    epochs: int  # the last epoch's number
    instrument: Instrument
    walls: Array
    timeline: Timeline
    paths: Paths
    gravity: Field
    gravity_map: Field
    notes: tuple[str, ...]
    doubts: tuple[str, ...]  # the warnings that hold whatever the sweep's other points are
    idle_keys: dict[str, Idle]

    @property
    def warnings(self) -> list[str]:
        """All warnings, for a plan that stands alone."""
        return warnings_for([self])

    @property
    def duration(self) -> float:
        """The nominal time of the last epoch."""
        return self.epochs * self.instrument.interval_ps / PS_PER_S


def warnings_for(plans: Sequence[Plan]) -> list[str]:
    """Return the warnings of a sweep's points. A key is idle only if no point uses it."""
    doubts = dict.fromkeys(text for plan in plans for text in plan.doubts)
    return [*doubts, *idle_warnings(plan.idle_keys for plan in plans)]


class _Route(NamedTuple):
    paths: Paths
    duration: float
    chosen: dict[str, float]  # the keys that a track's fit chose
    notes: tuple[str, ...] = ()
    track_format: str | None = None


def _route(scenario: Scenario) -> _Route:
    platform, duration = scenario.platform, scenario.duration
    if platform.track is None:
        duration = duration or DEFAULT_DURATION
        place = platform.latitude, platform.longitude, platform.heading
        return _Route(GeneratedFlights(scenario.seed, duration, *place), duration, {})
    from lpssim.trajectories.recorded import load_path

    path = load_path(platform)
    length = path.curve.duration
    if duration is not None and duration > length + 1e-6:
        raise InputError(f"duration: the track lasts only {length:.10g} s; set at most that")
    duration = duration or min(DEFAULT_DURATION, length)
    chosen = {"platform.smoothing": path.smoothing}
    return _Route(path.curve, duration, chosen, path.notes(duration), path.track.source.format)


def _count_epochs(scenario: Scenario, duration: float) -> int:
    epochs = to_ps(duration) // to_ps(scenario.interval)
    if epochs < 1:
        raise InputError(f"duration: {show(duration, 's')} holds no whole interval; raise it")
    if epochs > MOST_CYCLES:
        raise InputError(
            f"duration: it holds {epochs:,} cycles and the limit is {MOST_CYCLES:,}; "
            "reduce it or raise interval"
        )
    if (ticks := duration * scenario.gimbal.rate) > MOST_GIMBAL_TICKS:
        raise InputError(
            f"gimbal.rate: it makes {ticks:,.0f} ticks and the limit is {MOST_GIMBAL_TICKS:,}; "
            "reduce it or duration"
        )
    if epochs * scenario.timing.compute_time > MOST_BACKLOG:
        raise InputError(f"timing.compute_time: the backlog passes {MOST_BACKLOG:g} s; reduce it")
    return epochs


def _unset(scenario: Scenario, defaults: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in defaults.items() if scenario[name] is None}


def prepare(given: Scenario) -> Plan:
    """Return the plan for a scenario, or raise InputError."""
    method = METHODS[given.method]
    by_method = {
        "gimbal.sd": method.gimbal_sd,
        "ranging.sd": method.ranging_sd,
        "ranging.fixes_per_flight": method.order,
        "velocimeters.sd": method.velocimeter_sd or 0.0,
        "launch.velocities": method.launch_velocities,
    }
    scenario = given.replace(_unset(given, by_method) | aid_keys(given))
    instrument, walls, distance = design(scenario)
    paths, duration, chosen, notes, track_format = _route(scenario)
    epochs = _count_epochs(scenario, duration)
    timeline = make_timeline(scenario, instrument, duration)
    # Only now are the jitters known, if they come from files.
    jitters = {"launch_jitter": timeline.launch.sd, "sample_jitter": timeline.sample.sd}
    instrument = replace(instrument, datasheet=replace(instrument.datasheet, **jitters))
    fields = make_fields(scenario, paths, duration)
    chosen |= {
        "duration": duration,
        "gravity.anomaly": fields.anomaly,
        "ranging.distance": distance,
    }
    separate = {"launcher_clock.separate": timeline.launcher_clock is not None}
    scenario = scenario.replace(_unset(scenario, chosen) | timeline.derived_keys() | separate)

    warnings = [*timeline.warnings, *fields.warnings, *check_aids(scenario)]
    warnings += launch_fix_warnings(instrument)
    warnings += filter_warnings(scenario, instrument, paths, timeline)
    low, high = extent_at_rest(instrument.launch_velocities, method.order * scenario.interval)
    if np.any(high - low > walls[1] - walls[0]):
        needed = " × ".join(f"{side:.2f}" for side in high - low)
        warnings.append(f"chamber.size: even at rest the particles need {needed} m")
    return Plan(
        scenario,
        epochs,
        instrument,
        walls,
        timeline,
        paths,
        fields.truth,
        fields.map,
        notes + fields.notes,
        tuple(warnings),
        idle_keys(given, scenario, track_format),
    )

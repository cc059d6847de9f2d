"""A scenario made ready to run: defaults filled in, files read, keys checked against each other.

For the budget, a plan can also be made `without` some faults, while its navigator stays as it was.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from lpssim.arrays import Array
from lpssim.earth.gravity import Field
from lpssim.errors import InputError
from lpssim.instrument.description import Instrument
from lpssim.instrument.launch_fix import launch_fix_warnings
from lpssim.instrument.methods import METHODS
from lpssim.plan.fields import SettledForce, make_fields, redrawn, settled_forces, tide_date
from lpssim.plan.filter_limits import filter_warnings, left_out_of_filter
from lpssim.plan.hardware import build_hardware
from lpssim.plan.room import room_warnings
from lpssim.plan.told_to_navigator import as_known, told_of_accelerations
from lpssim.plan.vehicle_motion import make_coupling, make_gimbal, make_vibration
from lpssim.scenario import AIDS, KEYS, Scenario
from lpssim.scenario.active_effects import ActiveEffects, idle_warnings
from lpssim.scenario.effects import Kind, Source
from lpssim.timing.faults import Timeline, check_order, make_timeline
from lpssim.trajectories.paths import GeneratedFlights, Paths
from lpssim.trajectories.vibration.coupling import Coupling
from lpssim.trajectories.vibration.gimbal_angles import AnglePart
from lpssim.trajectories.vibration.shaking import Vibration
from lpssim.units import PS_PER_S, show, to_ps

DEFAULT_DURATION = 3600.0
#: A track's times are rounded to this (s).
_TRACK_TIME_STEP = 1e-6
# Limits far above real use, which turn a mistyped size into a refusal in place of a hang.
MOST_CYCLES = 10_000_000
MOST_GIMBAL_TICKS = 1_000_000_000
MOST_BACKLOG = 9.1e6  # s: 105 days, as instants are 64-bit picoseconds


@dataclass(frozen=True, kw_only=True)
class Plan:
    """All that a worker needs, with no file left to read."""

    effects: ActiveEffects
    epochs: int  # the last epoch's number
    instrument: Instrument
    walls_p: Array  # their low and high corner
    timeline: Timeline
    paths: Paths
    vibration: Vibration | None
    isolator_travel: Array | None  # to either side, along each axis
    gimbal: dict[str, AnglePart]  # by key
    coupling: Coupling | None
    gravity: Field  # but for the map's random error, which each member draws
    gravity_map: Field
    map_error: Array  # that error's spectrum
    forces: dict[str, SettledForce]  # by key
    unmodelled: tuple[str, ...]  # the keys that an optimal navigator's predicted_sd leaves out
    notes: tuple[str, ...]
    doubts: tuple[str, ...]  # the warnings that hold whatever the sweep's other points are

    @property
    def scenario(self) -> Scenario:
        """The scenario, with every default that depends on other keys filled in."""
        return self.effects.scenario

    @property
    def warnings(self) -> list[str]:
        """All warnings, for a plan that stands alone."""
        return warnings_for([self])

    @property
    def duration(self) -> float:
        """The nominal time of the last epoch."""
        return self.epochs * self.instrument.interval_ps / PS_PER_S

    @property
    def deadline(self) -> float:
        """How long after its tick (s) a packet is given up. By default, none can come later."""
        given = self.scenario.timing.deadline
        return self.timeline.longest_wait if given is None else given

    def of_realisation(self, number: int) -> "Plan":
        """Return the plan with a realisation's flights and anomaly. Its own are the first's."""
        scenario, paths = self.scenario, self.paths
        if not scenario.redraw:
            return self
        return replace(
            self,
            paths=replace(paths, draw=number) if isinstance(paths, GeneratedFlights) else paths,
            gravity=redrawn(self.gravity, scenario, number),
            gravity_map=redrawn(self.gravity_map, scenario, number, scenario.gravity.map_fraction),
        )


def warnings_for(plans: Sequence[Plan]) -> list[str]:
    """Return the warnings of a sweep's points. A key is idle only if no point uses it."""
    doubts = dict.fromkeys(text for plan in plans for text in (*plan.doubts, *room_warnings(plan)))
    return [*doubts, *idle_warnings(plan.effects.idle_keys() for plan in plans)]


class _Route(NamedTuple):
    paths: Paths
    duration: float
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    track_format: str | None = None
    start: float | None = None  # s since 1970, if a track has dates


def _route(scenario: Scenario) -> _Route:
    platform, duration = scenario.platform, scenario.duration
    if platform.track is None:
        duration = duration or DEFAULT_DURATION
        place = platform.latitude, platform.longitude, platform.heading
        return _Route(GeneratedFlights(scenario.seed, duration, *place), duration)
    from lpssim.trajectories.recorded import load_path  # its libraries are slow to load

    path = load_path(platform)
    length = path.curve.duration
    if duration is not None and duration > length + _TRACK_TIME_STEP:
        raise InputError(f"duration: the track lasts only {length:.10g} s; set at most that")
    duration = duration or min(DEFAULT_DURATION, length)
    notes, warnings, track = path.notes(duration), tuple(path.warnings(duration)), path.track
    return _Route(path.curve, duration, notes, warnings, track.source.format, track.start)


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


def _with_hardware_defaults(given: Scenario) -> Scenario:
    """Return the scenario with the keys that its method and its aids' grades decide."""
    method = METHODS[given.method]
    by_method = {
        "gimbal.sd": method.gimbal_sd,
        "ranging.sd": method.ranging_sd,
        "ranging.fixes_per_flight": method.order,
        "velocimeters.sd": method.velocimeter_sd or 0.0,
        "launch.velocities": method.launch_velocities,
    }
    of_aids = {name: getattr(given, name).defaults(given) for name in AIDS}
    estimator = {"navigator.estimator": given.navigator.implied_estimator}
    return given.replace(_unset(given, by_method) | of_aids | estimator)


def _attitude_warnings(effects: ActiveEffects, instrument: Instrument) -> list[str]:
    """Warn of the one way in which lost readings can improve a run that has not failed."""
    is_own_attitude = instrument.method.finds_attitude and not instrument.gyros_supply_attitude
    if not (is_own_attitude and instrument.algorithm.estimator == "paper" and effects.link_keys()):
        return []
    return [
        f"{', '.join(effects.link_keys())}: in each gap this method resets its attitude to the "
        "gimbal's setting, so with a good gimbal it can end better than with no loss"
    ]


def prepare(given: Scenario) -> Plan:
    """Return the plan for a scenario, or raise InputError."""
    scenario = _with_hardware_defaults(given)
    hardware, route = build_hardware(scenario), _route(scenario)
    epochs = _count_epochs(scenario, route.duration)
    gimbal = make_gimbal(scenario.gimbal, route.duration)
    shaken = make_vibration(scenario, route.paths, route.duration, gimbal.log)
    coupling = make_coupling(scenario.gimbal, shaken.vibration)
    fastest = max(scenario.gimbal.rate, shaken.vibration.band[1] if shaken.vibration else 0.0)
    timeline = make_timeline(scenario, hardware.instrument, route.duration, fastest)
    check_order(timeline, hardware.instrument, route.duration)
    fields = make_fields(scenario, route.paths, route.duration)

    chosen: dict[str, Any] = {
        "duration": route.duration,
        "gravity.anomaly": fields.anomaly,
        "gravity.map_error": math.sqrt(fields.random_error.sum()),
        "ranging.distance": hardware.sensor_distance,
    }
    is_shaking = shaken.vibration and not hardware.instrument.imu_samples
    chosen["navigator.gap_filling"] = "shaking" if is_shaking else "smooth"
    if scenario.gravity.tides:
        chosen["gravity.tide_date"] = tide_date(route.start)
    scenario = scenario.replace(_unset(scenario, chosen) | timeline.derived_keys)
    forces = settled_forces(scenario, hardware.instrument.flight_time)
    effects = ActiveEffects(scenario, given, route.track_format, timeline.longest_wait)
    instrument = as_known(
        hardware.instrument, effects, timeline, gimbal.parts, forces, shaken.vibration
    )
    instrument = told_of_accelerations(instrument, fields.whole_error, coupling)

    parts = route, timeline, fields, shaken, gimbal
    doubts = [text for part in parts for text in part.warnings]
    for name in instrument.aids:
        doubts += getattr(scenario, name).check(scenario)
    doubts += launch_fix_warnings(instrument) + _attitude_warnings(effects, instrument)
    unmodelled = left_out_of_filter(effects, instrument, route.paths, timeline, shaken.vibration)
    doubts += filter_warnings(effects, instrument, unmodelled)
    notes = tuple(text for part in parts for text in part.notes)
    if scenario.navigator.estimator != given.navigator.estimator:
        notes += ("navigator.calibrate chooses the optimal navigator, as no estimator is set.",)
    return Plan(
        effects=effects,
        epochs=epochs,
        instrument=instrument,
        walls_p=hardware.walls_p,
        timeline=timeline,
        paths=route.paths,
        vibration=shaken.vibration,
        isolator_travel=shaken.travel,
        gimbal=gimbal.parts,
        coupling=coupling,
        gravity=fields.truth,
        gravity_map=fields.map,
        map_error=fields.random_error,
        forces=forces,
        unmodelled=unmodelled,
        notes=notes,
        doubts=tuple(doubts),
    )


def faults_on(plan: Plan, *kinds: Kind) -> list[str]:
    """Return the keys of these kinds that are not off, and can apply."""
    return [
        name
        for name, key in KEYS.items()
        if key.effect.kind in kinds
        and plan.scenario[name] not in (key.off, None)
        and not plan.effects.idle_reason(name)
    ]


def sources_of(plan: Plan) -> dict[str, list[str]]:
    """Return the keys of each source of error, by its name. Gaps and lags are not among them."""
    found: dict[str, list[str]] = {}
    for key in faults_on(plan, Kind.FIXED, Kind.RANDOM):
        how = KEYS[key].effect.budget
        found.setdefault((isinstance(how, Source) and how.name) or key, []).append(key)
    return found


def _told_as(whole: Instrument, reduced: Instrument, off: Collection[str]) -> Instrument:
    """Return a description with the weights of the whole, and only the corrections still due."""
    tolerances = whole.tolerances and tuple(
        replace(each, known=0.0) if each.key in off else each
        for each in whole.tolerances
        if each.sd or each.key not in off
    )
    return replace(
        whole,
        datasheet=replace(whole.datasheet, exposure=reduced.datasheet.exposure),
        algorithm=reduced.algorithm,
        known_forces=reduced.known_forces,
        tolerances=tolerances,
    )


def without(plan: Plan, keys: Collection[str]) -> Plan:
    """Return the plan with these faults off in the truth. The others keep their random numbers."""
    reduced = prepare(plan.scenario.replace({key: KEYS[key].off for key in keys}))
    instrument = _told_as(plan.instrument, reduced.instrument, keys)
    # A log that the vibration has shared with the gimbal is still replayed from the same place.
    return replace(reduced, instrument=instrument, vibration=reduced.vibration and plan.vibration)

"""From a scenario's keys to the true field, the navigator's map, and the settled forces."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.geopotential import NODE
from lpssim.earth import map_errors
from lpssim.earth.geodesy import MEAN_RADIUS, vertical
from lpssim.earth.gravity import NORMAL, Field
from lpssim.earth.icgem import Model, read_model
from lpssim.errors import InputError
from lpssim.forces import Force, drag_and_stray
from lpssim.forces.drag_and_stray import Steady
from lpssim.forces.tides import Tides, moon_and_sun
from lpssim.instrument.description import Instrument
from lpssim.instrument.geometry import NOMINAL_GRAVITY
from lpssim.random_streams import stream
from lpssim.scenario import Scenario
from lpssim.scenario.flight_keys import GravityKeys
from lpssim.trajectories.paths import Paths, flown_points
from lpssim.trajectories.vibration.shaking import Vibration

#: 30 mGal: Dubetsky, Eq. (C5).
DEFAULT_ANOMALY = 3e-4
#: Nodes × (degree / 360)²: about ten minutes of summing.
MOST_SAMPLING = 300_000
#: Below this degree over 360, a node's cost is that of the calls and not of the sums.
_CHEAPEST_NODE = 0.3
#: The step (m) of the gradient's differences: far under the shortest wave, and far over rounding.
_GRADIENT_STEP = 20.0
#: Nodes to a model's shortest half wave, and their widest spacing (m). A run states the error left.
_NODES_PER_HALF_WAVE, _WIDEST_SPACING = 40, 5000.0
#: About how many places that error is measured at.
_CHECKED_PLACES = 40
#: Marks along a flight are evenly spaced but for rounding, which this factor covers.
_SPACING_MARGIN = 1.001
#: The mean free path over the radius, at which Epstein's law is about 3 % too high.
_LEAST_KNUDSEN_NUMBER = 10.0
#: The most of its speed that drag may take in a flight. The first order is then 0.5 % too high.
_MOST_DAMPING = 0.01
_DEFAULT_DATE = "2025-01-01T00:00:00Z"
_FIRST_YEAR, _LAST_YEAR = 1901, 2099


def anomaly_waves(seed: int, rms: float, length: float, count: int, draw: int = 0) -> Array:
    """Return columns (k_x, k_y, k_z, h) of a random potential Σ h cos(k·X), of gravity `rms`.

        k_i = ±2π / [L (1 + 2ξ)],    Σ h² k² / 2 = rms²

    L is the `length`, ξ is uniform in 0 to 1, and h normal before it is scaled. It is no real
    field, for it does not satisfy Laplace's equation. Source: Dubetsky, Eqs. (C7) to (C9).
    """
    if rms == 0:
        return NORMAL.waves
    rng = stream(seed, draw, 0, "gravity.anomaly")
    k = rng.choice((-2.0, 2.0), (count, 3)) * np.pi / (length * (1 + 2 * rng.random((count, 3))))
    h = rng.standard_normal(count)
    h *= rms / np.sqrt(0.5 * np.sum(h**2 * np.sum(k**2, axis=1)))
    return np.ascontiguousarray([*k.T, h])


def _places(paths: Paths, trajectory: int, duration: float, spacing: float) -> Array:
    """Return points of a flight, one for each `spacing` along it, and its last."""
    points = flown_points(paths, trajectory, duration)
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    marks = np.append(np.arange(0, along[-1], spacing), along[-1])
    return np.column_stack([np.interp(marks, along, x) for x in points.T])


@functools.lru_cache(maxsize=8)
def _sample(
    model: Model, degree: int, paths: Paths, flights: int, duration: float
) -> tuple[Field, float]:
    """Return a model's disturbance sampled along the flights, and that field's rms error."""
    spacing = min(np.pi * MEAN_RADIUS / degree / _NODES_PER_HALF_WAVE, _WIDEST_SPACING)
    first = _places(paths, 0, duration, spacing)
    if (work := flights * len(first) * max(degree / 360, _CHEAPEST_NODE) ** 2) > MOST_SAMPLING:
        raise InputError(
            f"sampling it takes {work / MOST_SAMPLING:.1f} times the limit; "
            "reduce gravity.degree, trajectories or duration"
        )
    places = [first, *(_places(paths, j, duration, spacing) for j in range(1, flights))]
    nodes = np.empty((flights, max(map(len, places))), NODE)
    for flight, points_e in zip(nodes, places, strict=True):
        for number, x in enumerate(points_e):
            g = model.disturbance(x, degree)
            beside = [model.disturbance(x + step, degree) for step in _GRADIENT_STEP * np.eye(3)]
            flight[number] = x, g, (beside - g).T / _GRADIENT_STEP
        flight[len(points_e) :] = flight[len(points_e) - 1]
    field = Field(NORMAL.waves, nodes, spacing * _SPACING_MARGIN)
    # Halfway between nodes is where the sampled field is worst.
    halfway = ((first[1:] + first[:-1]) / 2)[:: 1 + len(first) // _CHECKED_PLACES]
    sampled = field.along([0]).local(halfway)["gravity_e"] - NORMAL.local(halfway)["gravity_e"]
    misses = [
        np.sum((g - model.disturbance(x, degree)) ** 2)
        for x, g in zip(halfway, sampled, strict=True)
    ]
    return field, float(np.sqrt(np.mean(misses or [0.0])))


def _weakened_waves(waves: Array, fraction: float) -> Array:
    return np.array([1, 1, 1, fraction])[:, None] * waves


def _weakened(field: Field, fraction: float) -> Field:
    """Return a field with this fraction of all that departs from the normal one."""
    nodes = None
    if field.nodes is not None:
        nodes = field.nodes.copy()
        nodes["gravity_e"] *= fraction
        nodes["gradient_e"] *= fraction
    return Field(_weakened_waves(field.waves, fraction), nodes, field.spacing)


def redrawn(field: Field, scenario: Scenario, draw: int, fraction: float = 1.0) -> Field:
    """Return a plan's true field, or its map of this `fraction`, with another draw's anomaly."""
    if not field.waves.size:
        return field
    keys = scenario.gravity
    waves = anomaly_waves(
        scenario.seed, keys.anomaly or 0.0, keys.anomaly_length, keys.anomaly_waves, draw
    )
    return replace(field, waves=_weakened_waves(waves, fraction))


@dataclass(frozen=True)
class Fields:
    """The true field and the map, which are one object if the map is exact."""

    truth: Field
    map: Field
    anomaly: float
    #: Spectra of `map_errors`: of what each member's truth has besides, and of all that the map
    #: misses but for sinusoids.
    random_error: Array
    whole_error: Array
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def _random_map_error(keys: GravityKeys) -> Array:
    """Return the spectrum of the map's random error."""
    if keys.map_preset is None:
        return (keys.map_error or 0.0) ** 2 * map_errors.by_length(keys.map_error_length)
    spectrum = map_errors.by_preset(keys.map_preset)
    return spectrum if keys.map_error is None else keys.map_error**2 / spectrum.sum() * spectrum


@functools.lru_cache(maxsize=8)
def _missed_of_model(models: tuple[tuple[Model, int], ...], weights: tuple[float, ...]) -> Array:
    """Return the spectrum of a weighted sum of some models' departures, each up to a degree."""
    size = max((degree for _, degree in models), default=0) + 1
    missed = np.zeros((2, size, size))
    for (model, degree), weight in zip(models, weights, strict=True):
        missed[:, : degree + 1, : degree + 1] += weight * model.departures(degree)
    return map_errors.by_degree(np.sum(missed**2, axis=(0, 2)))


def make_fields(scenario: Scenario, paths: Paths, duration: float) -> Fields:
    """Return the scenario's fields, with any model read and sampled."""
    keys, notes, warnings = scenario.gravity, [], []
    # A real model brings its own anomalies.
    anomaly = (0.0 if keys.model else DEFAULT_ANOMALY) if keys.anomaly is None else keys.anomaly
    waves = anomaly_waves(scenario.seed, anomaly, keys.anomaly_length, keys.anomaly_waves)
    models: dict[str, tuple[Model, int]] = {}  # by key, with their degrees
    flights = 1 if scenario.platform.track else scenario.trajectories

    def field(path: str | None, degree: int | None, model_key: str, degree_key: str) -> Field:
        if path is None:
            if degree is not None:
                raise InputError(f"gravity.{degree_key}: there is no model; set gravity.model too")
            return Field(waves)
        if scenario.redraw and not scenario.platform.track:
            raise InputError(
                f"redraw: gravity.{model_key} is sampled along flights that all realisations "
                "share; leave redraw off and raise trajectories, or fly a platform.track"
            )
        try:
            model = read_model(path)
            if degree is not None and degree > model.degree:
                raise InputError(
                    f"{path} ends at degree {model.degree}; reduce gravity.{degree_key}"
                )
            sampled, error = _sample(model, degree or model.degree, paths, flights, duration)
        except InputError as refusal:
            raise InputError(f"gravity.{model_key}: {refusal}") from None
        if model.degree < model.stated_degree:
            warnings.append(
                f"{path} states degree {model.stated_degree}, but its rows end at {model.degree}"
            )
        models[model_key] = model, degree or model.degree
        notes.append(
            f"Gravity: {path} to degree {degree or model.degree}, sampled every "
            f"{sampled.spacing / 1000:.1f} km and at worst {error / 1e-5:.2g} mGal rms off between."
            f" Its tide system, {model.tide_system}, is kept as it is."
        )
        return Field(waves, sampled.nodes, sampled.spacing)

    known = truth = field(keys.model, keys.degree, "model", "degree")
    if keys.map_model or keys.map_degree:
        known = field(keys.map_model or keys.model, keys.map_degree, "map_model", "map_degree")
    tide_systems = (model.tide_system for model, _ in models.values())
    if len(stated := dict.fromkeys(name for name in tide_systems if name != "unknown")) > 1:
        warnings.append(
            f"gravity.map_model: the true field and the map are {' and '.join(stated)}, and that "
            "difference of their permanent tides counts as an error of the map"
        )
    if keys.map_fraction != 1:
        known = _weakened(known, keys.map_fraction) if keys.map_fraction else NORMAL
    # The map is that fraction of its own model, or else of the true one.
    weights = {"model": 1.0, "map_model": -keys.map_fraction}
    if "map_model" not in models:
        weights["model"] -= keys.map_fraction
    missed = _missed_of_model(tuple(models.values()), tuple(weights[key] for key in models))
    random = _random_map_error(keys)
    return Fields(truth, known, anomaly, random, random + missed, tuple(notes), tuple(warnings))


class FakedTurn(NamedTuple):
    """What the gradient of a map's error does to an attitude that is found from the particles."""

    angle: float  # about how far it turns that within the run, rad
    ratio: float  # the position error from that tilt, over that from the map's error itself


def faked_turn(spectrum: Array, paths: Paths, duration: float, interval: float) -> FakedTurn:
    """Return the effect of an error with this spectrum, as the first flight meets it.

    A gradient q strains the particles' pattern, which a method takes for a turn at about the rate
    q T / 2. Waves of number k have q = k δg, and on a path of length s they average to 2 / (k s) of
    their variance.
    """
    points_e, k = flown_points(paths, 0, duration), map_errors.WAVENUMBERS
    flown = np.linalg.norm(np.diff(points_e, axis=0), axis=1).sum()
    height = max(vertical(points_e)[1].mean(), 0.0)
    lasting = spectrum * np.exp(-2 * k * height) / np.maximum(k * flown / 2, 1.0)
    angle = math.sqrt(lasting @ k**2) * interval / 2 * duration
    return FakedTurn(angle, angle and NOMINAL_GRAVITY * angle / 3 / math.sqrt(lasting.sum()))


class SettledForce(NamedTuple):
    """A force as it is, and the part of it that the navigator knows, if it knows any."""

    true: Force
    known: Force | None
    #: It is `size` times a `unit` force, in its key's unit, and the navigator knows this `share`.
    unit: Force
    size: float
    share: float


def _damping_rate(scenario: Scenario, flight_time: float) -> float:
    chamber, particles = scenario.chamber, scenario.particles
    pressure, temperature, radius = chamber.pressure, chamber.temperature, particles.radius
    most = drag_and_stray.mean_free_path(1.0, temperature) / (_LEAST_KNUDSEN_NUMBER * radius)
    if pressure > most:
        raise InputError(
            f"chamber.pressure: the drag law needs a mean free path of {_LEAST_KNUDSEN_NUMBER:g} "
            f"times particles.radius, and so at most {most:.2g} Pa; reduce one of them"
        )
    rate = drag_and_stray.damping_rate(pressure, temperature, radius, particles.density)
    if rate * flight_time > _MOST_DAMPING:
        raise InputError(
            f"chamber.pressure: drag would take over {_MOST_DAMPING:.0%} of a particle's speed, "
            "and is modelled as small; reduce it, or raise particles.radius or particles.density"
        )
    return rate


def _stray_acceleration_p(scenario: Scenario) -> Array:
    direction_p = np.array(scenario.stray.direction)
    if not (length := np.linalg.norm(direction_p)):
        raise InputError("stray.direction: it has no length; give one like [0, 0, 1]")
    return scenario.stray.acceleration / length * direction_p


def tide_date(track_start: float | None) -> str:
    """Return the default date of epoch 0: that of a track, in s since 1970, if it has one."""
    if track_start is None:
        return _DEFAULT_DATE
    return datetime.fromtimestamp(round(track_start), UTC).isoformat().replace("+00:00", "Z")


def _seconds_since_1970(date: str) -> float:
    try:
        moment = datetime.fromisoformat(date.strip().upper())
    except ValueError:
        raise InputError(
            f"gravity.tide_date: {date!r} is not a date; write one like {_DEFAULT_DATE}"
        ) from None
    if not _FIRST_YEAR <= moment.year <= _LAST_YEAR:
        raise InputError(f"gravity.tide_date: give a year from {_FIRST_YEAR} to {_LAST_YEAR}")
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def settled_forces(scenario: Scenario, flight_time: float) -> dict[str, SettledForce]:
    """Return the forces that are on, by key, for a scenario with its defaults filled in."""
    navigator, found = scenario.navigator, {}

    def add(key: str, known: float, at_share: Callable[[float], Force]) -> None:
        size, known_part = float(scenario[key]), at_share(known) if known else None
        found[key] = SettledForce(at_share(1.0), known_part, at_share(1 / size), size, known)

    if scenario.chamber.pressure:
        rate = _damping_rate(scenario, flight_time)
        add(
            "chamber.pressure",
            navigator.known_drag,
            lambda share: drag_and_stray.Drag(share * rate),
        )
    if scenario.stray.acceleration:
        stray_p = _stray_acceleration_p(scenario)
        add("stray.acceleration", navigator.known_stray, lambda share: Steady(share * stray_p))
    if scenario.gravity.tides:
        start = _seconds_since_1970(str(scenario.gravity.tide_date))
        places_e = moon_and_sun(start, scenario.duration or 0.0)
        add("gravity.tides", navigator.known_tides, lambda share: Tides(places_e, share))
    return found


def misjudged_drag(
    scenario: Scenario, instrument: Instrument, paths: Paths, vibration: Vibration | None
) -> float:
    """Return about how far (m) a navigator ends off by the drag that it knows and takes out.

    It goes by the nominal launch, and by the acceleration of the interval before. What it so misses
    of the particles' velocity cancels from cycle to cycle, but for the launcher's errors.
    """
    share = 1.0 if instrument.calibrates else scenario.navigator.known_drag
    if not (scenario.chamber.pressure and share):
        return 0.0
    duration, t, sheet = scenario.duration or 0.0, instrument.flight_time, instrument.datasheet
    points_e = flown_points(paths, 0, duration)
    changed = np.ptp(np.diff(points_e, 2, axis=0), axis=0).max() / paths.spacing**2
    shaken = vibration.lines.rms(1).max() if vibration else 0.0
    launched = sheet.launch_scatter * math.sqrt(duration * t) + sheet.launch_bias * duration
    rate = share * _damping_rate(scenario, t)
    return float(rate * (t * (t * changed + 2 * shaken) + launched / 2) * duration)

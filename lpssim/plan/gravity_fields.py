"""From a scenario's keys to the true field and the navigator's map."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from lpssim.arrays import Array
from lpssim.core.geopotential import NODE
from lpssim.earth.geodesy import MEAN_RADIUS
from lpssim.earth.gravity import NORMAL, Field
from lpssim.earth.icgem import Model, read_model
from lpssim.errors import InputError
from lpssim.random_streams import stream
from lpssim.scenario import Scenario
from lpssim.trajectories.paths import Paths, flown_points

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
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def make_fields(scenario: Scenario, paths: Paths, duration: float) -> Fields:
    """Return the scenario's fields, with any model read and sampled."""
    keys, notes, warnings = scenario.gravity, [], []
    # A real model brings its own anomalies.
    anomaly = (0.0 if keys.model else DEFAULT_ANOMALY) if keys.anomaly is None else keys.anomaly
    waves = anomaly_waves(scenario.seed, anomaly, keys.anomaly_length, keys.anomaly_waves)
    tide_systems = []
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
        tide_systems.append(model.tide_system)
        notes.append(
            f"Gravity: {path} to degree {degree or model.degree}, sampled every "
            f"{sampled.spacing / 1000:.1f} km and at worst {error / 1e-5:.2g} mGal rms off between."
            f" Its tide system, {model.tide_system}, is kept as it is."
        )
        return Field(waves, sampled.nodes, sampled.spacing)

    known = truth = field(keys.model, keys.degree, "model", "degree")
    if keys.map_model or keys.map_degree:
        known = field(keys.map_model or keys.model, keys.map_degree, "map_model", "map_degree")
    if len(stated := dict.fromkeys(name for name in tide_systems if name != "unknown")) > 1:
        warnings.append(
            f"gravity.map_model: the true field and the map are {' and '.join(stated)}, and that "
            "difference of their permanent tides counts as an error of the map"
        )
    if keys.map_fraction != 1:
        known = _weakened(known, keys.map_fraction) if keys.map_fraction else NORMAL
    return Fields(truth, known, anomaly, tuple(notes), tuple(warnings))

"""The search for the design of least error, within its bounds and its limits.

The limits keep the particles clear of the walls, the sensors and each other.

SciPy's COBYQA moves the continuous keys. It needs no derivatives, which the whole cycles of a run
and the rounding of values would spoil. Counts are tried between two such runs.

Each of its steps needs the one before. Only the starts, the counts and the first points of each run
are known ahead, and those are worked out side by side.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from experiments.budgets.predictions import Predictor
from experiments.designing.free_keys import VELOCITIES, FreeKey
from experiments.engine.runner import Runner
from experiments.requirements.searches import DISTANCE, LEAST_CLEARANCE
from lpssim import InputError, Scenario
from lpssim.arrays import Array
from lpssim.instrument.geometry import NOMINAL_GRAVITY
from lpssim.instrument.methods import METHODS
from lpssim.plan import Plan, prepare
from lpssim.plan.room import room_needed, separations
from lpssim.units import show
from outputs.schema import AXES

#: The part of each side of the chamber that is kept clear. It covers the gravity of any latitude,
#: a launch fix's lead, and rounding the throws to three digits, in a chamber that a fountain fills.
MARGIN = 0.05
#: The centres of two particles stay this many diameters apart, which leaves one between them.
_DIAMETERS_APART = 2
#: A limit binds if less than this part of it is to spare.
_BINDING = 0.01
Settings = dict[str, Any]
#: The optimiser's first step, in the free keys' coordinates, and the first of a second run.
_FIRST_STEP = 0.3
_SECOND_STEP = 0.1
_LAST_STEP = 2e-3
#: The optimiser keeps this part of each limit to spare, so that rounding does not break it.
_SPARE = 2e-3
#: A design that cannot be run, or that diverges, counts as this many times worse than the best.
_WORST = 100.0
#: The counts that are tried between a key's bounds.
_COUNTS_TRIED = 6
#: The first run's part of all evaluations.
_FIRST_PART = 0.7


class Limit(NamedTuple):
    """A length that a design needs, against what it has."""

    key: str
    words: str  # what is needed, and what there is
    #: The part of it that is to spare, as several functions of the design. The least counts.
    spare: Array

    @property
    def binds(self) -> bool:
        return bool(self.spare.min() < _BINDING)

    def __str__(self) -> str:
        return f"{self.key}: {self.words}"


def _taking(needed: Array, available: float) -> str:
    return f"{show(needed.max(), 'm')}, of {show(available, 'm')}"


def _separation(plan: Plan) -> Limit:
    apart, least = separations(plan), _DIAMETERS_APART * 2 * plan.scenario.particles.radius
    how_near = f"pass within {show(apart.min(), 'm')}" if apart.min() > 0 else "collide"
    words = f"particles of successive launches may {how_near}; {show(least, 'm')} is kept between"
    # The fall of one interval gives the distance a scale like that of the other limits.
    fall = NOMINAL_GRAVITY * plan.instrument.interval**2 / 2
    return Limit(VELOCITIES, f"{words} their centres", (apart - least) / fall)


def limits_of(scenario: Scenario, margin: float = MARGIN, kept_apart: bool = True) -> list[Limit]:
    """Return a design's limits, on any flight that its scenario might draw.

    An isolator's travel counts against the chamber's size, so that both fit in that much space.
    """
    plan = prepare(scenario.replace({DISTANCE: None}))  # sensors too near would be refused
    room, found = room_needed(plan, on_any_flight=True), []
    travel = np.zeros(3) if plan.isolator_travel is None else plan.isolator_travel
    for axis, size in enumerate(scenario.chamber.size or ()):
        # The chamber is centred on the paths at rest, so the nearer wall decides.
        needed = size - 2 * (room.clearances[..., axis] - travel[axis]).ravel()
        words = f"along {AXES[axis]}, the particles and the manoeuvres take {_taking(needed, size)}"
        if margin:
            words += f"; {100 * margin:g} % is kept clear"
        found.append(Limit("chamber.size", words, 1 - margin - needed / size))
    if (distance := scenario[DISTANCE]) and not plan.effects.idle_reason(DISTANCE):
        needed = LEAST_CLEARANCE * (room.swept_m * [[-1], [1]]).ravel()
        words = f"to stand clear of the particles, it takes {_taking(needed, distance)}"
        found.append(Limit(DISTANCE, words, 1 - needed / distance))
    if kept_apart:
        found.append(_separation(plan))
    return found


class _Spent(Exception):
    """The evaluations are used up."""


class NoneFits(InputError):
    """No design within the bounds keeps to the limits."""


class DesignSearch:
    """Tries designs, and remembers the best that keeps to the limits that `limits_of` gives it.

    It makes at `most` so many evaluations of the `predictor`, and tells `on_better` of each best.
    """

    def __init__(
        self,
        scenario: Scenario,
        keys: list[FreeKey],
        limits_of: Callable[[Scenario], list[Limit]],
        predictor: Predictor,
        most: int,
        runner: Runner,
        on_better: Callable[[Settings], None],
    ) -> None:
        self._scenario, self._keys, self._predictor = scenario, keys, predictor
        self._most, self._runner, self._on_better = most, runner, on_better
        self._counts = [each for each in keys if each.is_count]
        self._moved = [each for each in keys if not each.is_count]
        self._errors: dict[Scenario, float] = {}
        self._limits_of = functools.lru_cache(maxsize=None)(limits_of)
        self._least_error, self.best = math.inf, Settings()

    @property
    def evaluations(self) -> int:
        return len(self._errors)

    def _coordinates(self, settings: Settings) -> Array:
        return np.concatenate([each.coordinates(settings[each.key]) for each in self._moved])

    def _settings(self, coordinates: Array, held: Settings) -> Settings:
        ends = np.cumsum([math.prod(each.shape) for each in self._moved])
        parts = zip(self._moved, np.split(coordinates, ends[:-1]), strict=True)
        return held | {each.key: each.value(part) for each, part in parts}

    def _spares(self, settings: Settings) -> Array | None:
        """Return the part of each limit that a design has to spare, or None if it is refused."""
        try:
            limits = self._limits_of(self._scenario.replace(settings))
        except InputError:
            return None
        return np.concatenate([np.ones(1), *(each.spare for each in limits)])

    def _fits(self, settings: Settings) -> bool:
        return (spares := self._spares(settings)) is not None and spares.min() >= 0

    def _predicted(self, settings: Settings) -> float:
        """Return a design's error, which the runner keeps. Raise InputError if it cannot be run."""
        plan = prepare(self._predictor.scenario.replace(settings))
        return self._predictor.of_plan(plan, may_cancel=False)

    def _error(self, settings: Settings) -> float:
        """Return a design's error, counting it as an evaluation, and remember it if it is best."""
        try:
            scenario = self._predictor.scenario.replace(settings)
            if scenario not in self._errors:
                if self.evaluations >= self._most:
                    raise _Spent
                self._errors[scenario] = self._predicted(settings)
        except InputError:
            return math.inf
        error = self._errors[scenario]
        if (error < self._least_error or not self.best) and self._fits(settings):
            self._least_error, self.best = error, settings
            self._runner.progress.remark(f"best {show(error, 'm')}")
            self._on_better(settings)
        return error

    def _work_out_ahead(self, designs: list[Settings]) -> None:
        """Have the runner work out, side by side, as many of some designs as may yet be tried."""

        def work_out(settings: Settings) -> None:
            with contextlib.suppress(InputError):
                self._predicted(settings)

        self._runner.side_by_side(work_out, designs[: max(self._most - self.evaluations, 0)])

    def _try_all(self, designs: list[Settings]) -> None:
        self._work_out_ahead(designs)
        for settings in designs:
            self._error(settings)

    def _minimise(
        self, cost: Callable[[Settings], float], start: Settings, **options: Any
    ) -> Settings:
        """Run the optimiser from a start that is not refused, and return where it ends."""
        bounds = [
            (each.coordinates(each.low).item(), each.coordinates(each.high).item())
            for each in self._moved
            for _ in range(math.prod(each.shape))
        ]
        constraints = options.pop("constraints", ())
        found = optimize.minimize(
            lambda x: cost(self._settings(x, start)),
            self._coordinates(start),
            method="COBYQA",
            bounds=bounds,
            constraints=constraints,
            options={"final_tr_radius": _LAST_STEP} | options,
        )
        return self._settings(found.x, start)

    def _made_to_fit(self, start: Settings) -> Settings:
        """Return a design near the start that keeps to the limits, or else misses them least."""

        def excess(settings: Settings) -> float:
            spares = self._spares(settings)
            return _WORST if spares is None else math.log1p(max(2 * _SPARE - spares.min(), 0.0))

        if self._fits(start) or not self._moved:
            return start
        return self._minimise(excess, start, initial_tr_radius=_FIRST_STEP, f_target=_SPARE)

    def _descend(self, first_step: float, evaluations: int) -> None:
        """Run the optimiser from the best design so far."""
        start = self.best
        if not self._moved or evaluations < 1:
            return
        of_start = self._spares(start)
        assert of_start is not None

        def cost(settings: Settings) -> float:
            error = min(self._error(settings), _WORST * self._least_error, np.finfo(float).max)
            return math.log(max(error, np.finfo(float).tiny))

        def spares(coordinates: Array) -> Array:
            found = self._spares(self._settings(coordinates, start))
            return of_start if found is None else found

        limits = optimize.NonlinearConstraint(spares, _SPARE, np.inf)
        options = {"constraints": limits, "initial_tr_radius": first_step}
        # Its first model takes 2 n + 1 points, which depend on no error. A dry run lists them.
        first_points: list[Settings] = []

        def listed(settings: Settings) -> float:
            first_points.append(settings)
            return 0.0

        count = min(2 * len(self._coordinates(start)) + 1, evaluations)
        self._minimise(listed, start, maxfev=count, **options)
        self._work_out_ahead(first_points)
        self._minimise(cost, start, maxfev=evaluations, **options)

    def _starts(self, given: Settings) -> Iterator[Settings]:
        """Yield the given design and, if the throws are free, a drop and a fountain.

        In the second order, the one cancels a delay and the other drag. Sideways they throw less.
        """
        yield given
        for each in (each for each in self._moved if each.key == VELOCITIES):
            scenario, thrown = self._scenario.replace(given), np.array(given[VELOCITIES])
            flight_time = METHODS[scenario.method].order * scenario.interval
            spread = (thrown - thrown.mean(axis=0)) / 2
            for down in (0.0, -NOMINAL_GRAVITY * flight_time / 2):
                yield given | {
                    VELOCITIES: each.value(each.coordinates(np.add(spread, [0, 0, down])))
                }

    def _try_counts(self) -> None:
        for each in self._counts:
            spaced = np.geomspace(max(each.low, 1), max(each.high, 1), _COUNTS_TRIED)
            counts = np.unique(np.round([each.low, *spaced])).astype(int).tolist()
            self._try_all([self.best | {each.key: count} for count in counts])

    def _try_whole_periods(self) -> None:
        """Between its samples the gimbal turns faster, so try an interval that meets them."""
        rate = self._scenario.replace(self.best).gimbal.rate
        for each in (each for each in self._moved if each.key == "interval"):
            whole = math.floor(self.best["interval"] * rate) / rate
            if whole >= each.low:
                self._most += 1
                self._error(self.best | {"interval": whole})

    def run(self, given: Settings) -> Settings:
        """Return the best design. Refuse, with the limit that binds, if none fits."""
        starts = [self._made_to_fit(start) for start in self._starts(given)]
        if not any(map(self._fits, starts)):
            raise self._refusal(starts)
        with contextlib.suppress(_Spent):
            self._try_all([start for start in starts if self._fits(start)])
            self._try_counts()
            self._descend(_FIRST_STEP, round(_FIRST_PART * self._most))
            self._try_counts()
            self._descend(_SECOND_STEP, self._most - self.evaluations)
        if not self.best:
            prepare(self._scenario.replace(starts[0]))  # which says why
            raise InputError("--free: the error of no design could be found; narrow the bounds")
        self._try_whole_periods()
        return self.best

    def _refusal(self, tried: list[Settings]) -> NoneFits:
        def least_spare(settings: Settings) -> float:
            spares = self._spares(settings)
            return -math.inf if spares is None else spares.min()

        nearest = max(tried, key=least_spare)
        limits = self._limits_of(self._scenario.replace(nearest))
        worst = min(limits, key=lambda limit: limit.spare.min())
        bounds = [words for each in self._keys if (words := each.bound_met(nearest[each.key]))]
        where = f", where {' and '.join(bounds)}" if bounds else ""
        widened = (
            "the bounds" if worst.key == VELOCITIES else "it or the bounds" if bounds else "it"
        )
        advice = f"widen {widened}, or free more keys"
        return NoneFits(f"{worst.key}: no design fits. At best{where}: {worst.words}; {advice}")

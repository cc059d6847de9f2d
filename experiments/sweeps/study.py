"""A sweep made ready to run: a plan for each point, the common time axis, and the file's frame."""

import copy
import functools
import json
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from experiments.engine.own_parts import OwnParts
from experiments.engine.simulations import Members, Simulation, contents_of
from experiments.files import digests, provenance
from experiments.sweeps.grid import PARAMETER, Grid, Precision
from lpssim import InputError, Scenario
from lpssim.failures import NAVIGATED
from lpssim.plan import Plan, prepare, warnings_for
from lpssim.units import PS_PER_S, to_ps
from outputs import intervals, schema

#: About what a member's variables that have no time take.
_BYTES_PER_MEMBER = 48
MOST_STORED_TIMES = 1_000_000
MOST_RUNS = 10_000_000
MOST_BYTES = 2**40
#: Saved members are read in blocks of this size, which bounds memory.
_BLOCK_BYTES = 2**24
#: The beginnings of the keys on which the stored times depend.
_TIME_KEYS = "duration", "interval", "output.", "platform."


def _member_bytes(contents: schema.Contents, times: int) -> int:
    return contents.bytes_per_time * times + _BYTES_PER_MEMBER


@dataclass(frozen=True, eq=False)
class Point(Simulation):
    """One point of the grid. Its `epochs` are those stored at each time, up to this run's end."""

    index: tuple[int, ...]
    identity: str  # the same for the same settings and input files, however many members
    realisations: int  # the scenario's, or as many as a precision has called for so far
    is_settled: bool  # no more will be added

    def setting(self, key: str) -> Any:
        """Return the value that a key has come to."""
        return self.realisations if key == "realisations" else self.plan.scenario[key]

    def settings(self) -> dict[str, Any]:
        """Return every `setting`."""
        return digests.all_keys(self.plan.scenario) | {"realisations": self.realisations}

    @property
    def is_lossy(self) -> bool:
        """Whether its link can lose a packet, or bring it too late."""
        return bool(self.plan.effects.link_keys())


class Block(NamedTuple):
    """Some realisations' variables (realisation, trajectory, ...), for some trajectories."""

    realisations: range
    trajectories: range
    variables: Members

    @property
    def place(self) -> tuple[slice, slice]:
        """Where it goes along the members' dimensions."""
        numbers, batch = self.realisations, self.trajectories
        return slice(numbers.start, numbers.stop), slice(batch.start, batch.stop)

    def pieces(self, point: Point, of_all: schema.Contents) -> Iterator[schema.Piece]:
        """Yield its pieces of a result. A point may fill only part of the times and parameters."""
        values = dict(self.variables)
        for name in values.keys() & schema.CALIBRATION:
            own = values[name]
            values[name] = np.full((*own.shape[:-1], len(of_all.parameters)), np.nan)
            values[name][..., [of_all.parameters.index(n) for n in point.contents.parameters]] = own
        place: tuple[int | slice, ...] = *point.index, *self.place
        series = {name for name in values if "time" in schema.VARIABLES[name].dims}
        yield (*place, slice(len(point.epochs))), {name: values[name] for name in series}
        yield place, {name: values[name] for name in values.keys() - series}


def blocks_from(
    read: Callable[[Point, range, range], Members], point: Point, numbers: range
) -> Iterator[Block]:
    """Yield these realisations of a point, as they are `read` for each batch of trajectories."""
    for batch in point.batches():
        step = max(1, _BLOCK_BYTES // (point.member_bytes * len(batch)))
        for part in (numbers[n : n + step] for n in range(0, len(numbers), step)):
            yield Block(part, batch, read(point, part, batch))


def _next_count(precision: Precision, point: Point, blocks: Iterable[Block]) -> int:
    """Return the realisations that a point calls for, given all that it has."""
    shape = point.realisations, point.plan.scenario.trajectories
    errors, has_loss = np.empty(shape), np.empty(shape, bool)
    for block in blocks:
        place, members = block.place, block.variables
        final = np.linalg.norm(members["position_error"][:, :, -1], axis=-1)
        errors[place] = np.where(members["status"] == NAVIGATED, final, np.nan)
        has_loss[place] = members["lost_readings"] + members["missed_deadlines"] > 0
    squares, counts = np.nansum(errors**2, axis=1), np.sum(~np.isnan(errors), axis=1)
    with np.errstate(invalid="ignore"):
        rms = np.sqrt(squares.sum() / counts.sum())
    low, high = np.sqrt(intervals.jackknife(squares, counts, 0.95))
    is_rare = intervals.rests_on_rare_events(
        squares, counts, np.sum(has_loss, axis=1) > 0, point.is_lossy
    )
    reach = intervals.reach(rms, low, high)
    return precision.next_count(point.realisations, float(reach), bool(is_rare))


def _time_axis(plans: list[Plan]) -> NDArray[np.int64]:
    """Return the stored times (ps): even steps, and the end of every run.

    With one interval they are epochs. With several, each run stores its last epoch at or before
    each time, so that runs line up.
    """
    intervals = {plan.instrument.interval_ps for plan in plans}
    unit = max(intervals)
    if len(intervals) == 1:
        ends = [plan.epochs * unit for plan in plans]
    else:
        ends = [to_ps(plan.scenario.duration or 0.0) for plan in plans]
    asked = [to_ps(plan.scenario.output.step) for plan in plans if plan.scenario.output.step]
    strides = (
        round(min(asked) / unit) if asked else math.ceil(max(ends) / unit / schema.STORED_TIMES)
    )
    step = max(strides, 1) * unit
    if max(ends) // step > MOST_STORED_TIMES:
        raise InputError(
            f"output.step: it stores {max(ends) // step:,} times and the limit is "
            f"{MOST_STORED_TIMES:,}; raise it"
        )
    return np.union1d(np.arange(0, max(ends), step), ends)


@dataclass(frozen=True)
class Extent:
    """How large a grid's result is. It is known long before a large grid's points are checked."""

    times_ps: NDArray[np.int64]
    realisations: int  # the most that any point has
    trajectories: int
    runs: int
    slots: int  # for members, whether they run or not
    size: int  # bytes

    @classmethod
    def of(cls, grid: Grid, plan_of: Callable[[Scenario], Plan]) -> "Extent":
        """Return the grid's extent, or refuse one beyond the limits."""
        realisations, trajectories = grid.values("realisations"), grid.values("trajectories")
        points = math.prod(grid.shape)
        others = points // (len(realisations) * len(trajectories))
        runs = others * sum(realisations) * sum(trajectories)
        if runs > MOST_RUNS:
            raise InputError(
                f"realisations: the study has {runs:,} runs and the limit is {MOST_RUNS:,}; "
                "reduce it, trajectories or the grid"
            )
        timed = {k: v if k.startswith(_TIME_KEYS) else v[:1] for k, v in grid.vary.items()}
        times_ps = _time_axis([plan_of(each) for each in Grid(grid.base, timed).scenarios()])
        slots = points * max(realisations) * max(trajectories)
        extent = cls(times_ps, max(realisations), max(trajectories), runs, slots, 0)
        is_optimal = "optimal" in grid.values("navigator.estimator")
        return extent.holding(schema.Contents(is_optimal, is_optimal))

    def holding(self, contents: schema.Contents) -> "Extent":
        """Return the extent with these contents, or refuse it."""
        size = self.slots * _member_bytes(contents, len(self.times_ps))
        if size > MOST_BYTES:
            raise InputError(
                f"output.step: the result would take {size / 2**30:,.0f} GiB and the limit is "
                f"{MOST_BYTES / 2**30:,.0f} GiB; raise it, or reduce realisations"
            )
        return replace(self, size=size)


def _first_round(grid: Grid, precision: Precision | None) -> Grid:
    if precision is None:
        return grid
    if "realisations" in grid.vary:
        raise InputError("realisations: --precision chooses it for each point; do not vary it")
    return Grid(
        grid.base.replace(realisations=precision.first_count(grid.base.realisations)), grid.vary
    )


class Study:
    """A grid whose every point has been checked.

    `check_size` may refuse the result's size in bytes, before the points are. With a `precision`,
    this is its first round, and the cap is lowered to what `most_bytes` and MOST_RUNS allow.
    """

    def __init__(
        self,
        grid: Grid,
        check_size: Callable[[int], None] = lambda size: None,
        precision: Precision | None = None,
        most_bytes: int = MOST_BYTES,
        own: OwnParts | None = None,
    ) -> None:
        self.grid, self._inputs, self.own = grid, digests.InputDigests(), own or OwnParts()
        for name in filter(lambda name: name.startswith(PARAMETER), grid.vary):
            self.own.check_parameter(name)
        first_round = _first_round(grid, precision)
        plan_of = functools.cache(prepare)  # the extent needs some plans, and plans read files
        extent = Extent.of(first_round, plan_of)
        check_size(extent.size)
        plans = [plan_of(scenario) for scenario in first_round.scenarios()]
        self.contents = schema.Contents.of_all([contents_of(plan, self.own) for plan in plans])
        self.extent = extent = extent.holding(self.contents)
        if self.contents.parameters or self.own.parts:  # which the extent did not know of
            check_size(extent.size)
        self._times_ps, self.precision = extent.times_ps, precision
        if precision:
            each = extent.realisations
            fitting = min(MOST_RUNS * each // extent.runs, most_bytes * each // extent.size)
            most = max(min(precision.most_realisations, fitting), each)
            self.precision = replace(precision, most_realisations=most)
        self.points = [
            self._point(*each)
            for each in zip(np.ndindex(*grid.shape), plans, grid.parameters(), strict=True)
        ]
        self.notes = ["Run with the user's own parts."] if self.own.parts else []
        self.notes += dict.fromkeys(note for plan in plans for note in plan.notes)
        self.warnings = warnings_for(plans)

    @property
    def runs(self) -> int:
        """How many members all points have."""
        return sum(point.realisations * point.plan.scenario.trajectories for point in self.points)

    @property
    def size(self) -> int:
        """About the bytes of the result's file, in which a member that has not run takes none."""
        return self.runs * _member_bytes(self.contents, len(self._times_ps))

    @property
    def counts(self) -> dict[str, int]:
        """The realisations of the points, by their digests."""
        by_size = sorted(self.points, key=lambda point: point.realisations)
        return {point.digest: point.realisations for point in by_size}

    def advanced(self, read: Callable[[Point], Iterable[Block] | None]) -> "Study":
        """Return the study after every round whose runs are there to `read`, which else is None."""
        later = copy.copy(self)
        later.points = []
        for point in self.points:
            while self.precision and not point.is_settled and (blocks := read(point)) is not None:
                count = _next_count(self.precision, point, blocks)
                point = replace(point, realisations=count, is_settled=count == point.realisations)
            later.points.append(point)
        return later

    def _point(self, index: tuple[int, ...], plan: Plan, parameters: dict[str, Any]) -> Point:
        scenario, interval_ps = plan.scenario, plan.instrument.interval_ps
        epochs = self._times_ps[self._times_ps <= to_ps(scenario.duration or 0.0)] // interval_ps
        identity = self._inputs.identity(scenario, *self.own.identity(parameters))
        digest = digests.short_digest([identity, epochs.tolist(), scenario.trajectories])
        job = (
            plan,
            epochs,
            tuple(contents_of(plan, self.own).variables),
            self.own,
            parameters,
            digest,
        )
        return Point(*job, index, identity, scenario.realisations, is_settled=False)

    def frame(self) -> xr.Dataset:
        """Return the result's coordinates and attributes."""
        epoch_times = np.full((len(self.points), len(self._times_ps)), np.nan)
        for row, point in zip(epoch_times, self.points, strict=True):
            row[: len(point.epochs)] = point.epochs * point.plan.instrument.interval_ps / PS_PER_S
        first = self.points[0].settings()
        differing: set[str] = set()
        for point in self.points[1:]:
            keys = point.settings()
            differing |= {key for key in keys if keys[key] != first[key]}
        common = {key: value for key, value in first.items() if key not in differing}
        following = sorted(differing - self.grid.vary.keys())
        attrs = provenance.attributes("LPS co-simulation", self.grid.base, common, self._inputs)
        attrs |= {
            "vary": json.dumps(self.grid.vary),
            "scenario_by_point": json.dumps(
                {key: [point.setting(key) for point in self.points] for key in following}
            ),
            "points": json.dumps([[point.identity, point.digest] for point in self.points]),
            "notes": provenance.notes_text(self.notes, self.warnings),
        }
        if self.precision:
            attrs["precision"] = self.precision.as_json()
        attrs |= self.own.attributes()
        times, is_lossy = self._times_ps / PS_PER_S, [point.is_lossy for point in self.points]
        members = max(point.realisations for point in self.points), self.extent.trajectories
        outline = schema.frame(self.grid.vary, members, times, epoch_times, is_lossy, attrs)
        outline = schema.with_parameters(outline, self.contents.parameters)
        return schema.with_travel(outline, [point.plan.isolator_travel for point in self.points])

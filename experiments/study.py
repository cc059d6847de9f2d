"""A sweep made ready to run: a plan for each point, the common time axis, and the file's frame."""

import copy
import functools
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from experiments import provenance
from experiments.fingerprints import Fingerprint
from experiments.grid import PARAMETER, Grid
from experiments.own_parts import OwnParts
from experiments.precision import Precision
from lpssim import InputError, Scenario
from lpssim.plan import Plan, prepare, warnings_for
from lpssim.units import PS_PER_S, to_ps
from outputs import schema

#: Enough for a smooth curve.
STORED_TIMES = 300
#: About what a member's variables that have no time take.
_BYTES_PER_MEMBER = 48
MOST_STORED_TIMES = 1_000_000
MOST_RUNS = 10_000_000
MOST_BYTES = 2**40
#: The beginnings of the keys on which the stored times depend.
_TIME_KEYS = "duration", "interval", "output.", "platform."


def _member_bytes(contents: schema.Contents, times: int) -> int:
    return contents.bytes_per_time * times + _BYTES_PER_MEMBER


def _contents(plan: Plan, own: OwnParts) -> schema.Contents:
    if own.parts.navigator:  # it may predict its error, but only ours reports faults
        return schema.Contents(predicted=True)
    is_optimal = plan.instrument.algorithm.estimator == "optimal"
    return schema.Contents(is_optimal, is_optimal, tuple(plan.instrument.estimates))


@dataclass(frozen=True)
class Point:
    """One point of the grid."""

    index: tuple[int, ...]
    plan: Plan
    epochs: NDArray[np.int64]  # the epoch stored at each time of the axis, up to this run's end
    identity: str  # the same for the same settings and input files, however many members
    digest: str  # the same only where saved members can stand in for new ones
    realisations: int  # the scenario's, or as many as a precision has called for so far
    is_settled: bool  # no more will be added
    own: OwnParts
    parameters: dict[str, Any]  # that this point gives to those

    def setting(self, key: str) -> Any:
        """Return the value that a key has come to."""
        return self.realisations if key == "realisations" else self.plan.scenario[key]

    def settings(self) -> dict[str, Any]:
        """Return every `setting`."""
        return provenance.all_keys(self.plan.scenario) | {"realisations": self.realisations}

    def after_round(self, realisations: int) -> "Point":
        """Return the point with the count that its runs so far call for."""
        return replace(
            self, realisations=realisations, is_settled=realisations == self.realisations
        )

    @property
    def is_lossy(self) -> bool:
        """Whether its link can lose a packet, or bring it too late."""
        return bool(self.plan.situation.link_keys())

    @property
    def contents(self) -> schema.Contents:
        return _contents(self.plan, self.own)

    @property
    def member_bytes(self) -> int:
        return self.contents.bytes_per_time * len(self.epochs)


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
    strides = round(min(asked) / unit) if asked else math.ceil(max(ends) / unit / STORED_TIMES)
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
        self.grid, self._inputs, self.own = grid, provenance.InputDigests(), own or OwnParts()
        for name in filter(lambda name: name.startswith(PARAMETER), grid.vary):
            self.own.check_parameter(name)
        first_round = _first_round(grid, precision)
        plan_of = functools.cache(prepare)  # the extent needs some plans, and plans read files
        extent = Extent.of(first_round, plan_of)
        check_size(extent.size)
        plans = [plan_of(scenario) for scenario in first_round.scenarios()]
        self.contents = schema.Contents.of_all([_contents(plan, self.own) for plan in plans])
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

    def with_points(self, points: list[Point]) -> "Study":
        """Return the study at a later round."""
        later = copy.copy(self)
        later.points = points
        return later

    def _point(self, index: tuple[int, ...], plan: Plan, parameters: dict[str, Any]) -> Point:
        scenario, interval_ps = plan.scenario, plan.instrument.interval_ps
        epochs = self._times_ps[self._times_ps <= to_ps(scenario.duration or 0.0)] // interval_ps
        settings = provenance.all_keys(scenario) | self._inputs.of(scenario)
        del settings["realisations"], settings["trajectories"]
        if self.own.parts:
            # Their values may name files too.
            settings["parts"] = self.own.fingerprint.digest, Fingerprint(parameters).digest
        identity = provenance.short_digest([settings, provenance.versions()])
        digest = provenance.short_digest([identity, epochs.tolist(), scenario.trajectories])
        counts = scenario.realisations, not self.precision
        return Point(index, plan, epochs, identity, digest, *counts, self.own, parameters)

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
        if self.own.parts:
            attrs["parts"] = self.own.as_json()
        times, is_lossy = self._times_ps / PS_PER_S, [point.is_lossy for point in self.points]
        members = max(point.realisations for point in self.points), self.extent.trajectories
        outline = schema.frame(self.grid.vary, members, times, epoch_times, is_lossy, attrs)
        outline = schema.with_parameters(outline, self.contents.parameters)
        return schema.with_travel(outline, [point.plan.isolator_travel for point in self.points])

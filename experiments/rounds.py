"""Growing a study, round by round, until it has the precision that it asks for."""

from collections.abc import Callable, Iterable

import numpy as np

from experiments.study import Point, Study
from experiments.tasks import Block
from lpssim.failures import NAVIGATED
from outputs import intervals

#: Gives all of a point's members, or None if some have not run yet.
Reader = Callable[[Point], Iterable[Block] | None]


def _next_count(study: Study, point: Point, blocks: Iterable[Block]) -> int:
    assert study.precision is not None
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
    return study.precision.next_count(point.realisations, float(reach), bool(is_rare))


def advanced(study: Study, read: Reader) -> Study:
    """Return the study after every round whose runs are there to `read`."""
    if study.precision is None:
        return study
    points = []
    for point in study.points:
        while not point.is_settled and (blocks := read(point)) is not None:
            point = point.after_round(_next_count(study, point, blocks))
        points.append(point)
    return study.with_points(points)

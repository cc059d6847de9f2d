"""The observer outside the instrument, which alone compares solutions with the truth."""

from collections.abc import Callable, Sequence

import numpy as np

from lpssim.arrays import Array
from lpssim.core.named_state import POSE
from lpssim.core.rotation import rotation_vectors
from lpssim.earth.geodesy import ned_axes, to_geodetic
from lpssim.failures import DIVERGED, GapWatch
from lpssim.instrument.description import Tolerance
from lpssim.messages import Solution
from lpssim.navigators.filter.navigator import Report
from lpssim.units import PS_PER_S
from processes.context import Context
from processes.events import TICK, At, Process
from processes.link import add_to_backlogs
from processes.motion import Motion
from processes.ticks import EVENTS_PER_BLOCK
from processes.triggers import offset_rows


def _values(context: Context, fault: Tolerance) -> Array:
    """Return one fault's values (member, label), from the streams that the processes drew from."""
    count = len(fault.labels)
    if not fault.is_lasting:
        return np.full((context.members, count), np.nan)
    if offset := context.plan.timeline.offsets.get(fault.key):
        (offsets_ps,) = offset_rows(context, [offset], count).take(1)
        return context.for_each_member(offsets_ps).T / PS_PER_S
    value = float(context.scenario[fault.key])
    if count == 1:  # the key gives the value itself, and not an SD
        return np.full((context.members, 1), value)
    return value * context.fixed_errors(fault.key, count)


def true_faults(context: Context) -> Array:
    """Return the values (member, estimate) of the instrument's `estimates`; NaN if not fixed."""
    reported = (each for each in context.plan.instrument.tolerances or () if each.estimates)
    return np.hstack([_values(context, each) for each in reported])


def _sds_along(axes: Array, covariances_e: Array) -> Array:
    """Return the SDs (..., 3) along the rows of `axes`, for covariances (..., 3, 3)."""
    return np.sqrt(((axes @ covariances_e) * axes).sum(axis=-1))


class Recorder:
    """Keeps the truth at the ticks of chosen epochs, and their solutions as they are published."""

    def __init__(
        self,
        context: Context,
        motion: Motion,
        epochs: Sequence[int],
        carry: Callable[[Array], Array] | None,
        report: Callable[[], Report] | None,
    ) -> None:
        self._context, self._motion, self._carry = context, motion, carry
        self._rows = {epoch: row for row, epoch in enumerate(epochs)}
        shape = len(epochs), context.members
        self._poses = np.empty(shape, POSE)
        vectors = np.full((4, *shape, 3), np.nan)
        self._position_e, self._velocity_e, self._rate_p, self._stale_e = vectors
        self._mat_pe = np.full((*shape, 3, 3), np.nan)
        self._covariance_e: Array | None = None
        self._report, self._reports = report, list[Report]()
        self._ticks_ps, self._published_ps = np.zeros((2, context.members, len(epochs)), np.int64)
        self._backlog_steps = np.zeros((context.members, len(epochs) + 1), np.int64)
        self._gaps = GapWatch(context.members)
        self._ticked = self._published = 0  # rows so far
        self.process = context.env.process(self._run())

    @property
    def true_poses(self) -> Array:
        """The POSE (stored epoch, member) at each tick."""
        return self._poses

    def _run(self) -> Process:
        context = self._context
        for epoch, ticks_ps in context.ticks.each():
            # It also waits once in each block, or all ticks up to its next row would be kept.
            if epoch in self._rows or epoch in context.traced or not epoch % EVENTS_PER_BLOCK:
                latest_ps = int(ticks_ps.max())
                yield At(context.env, latest_ps, TICK)
                context.note("tick", epoch, latest_ps)
                if (row := self._rows.get(epoch)) is not None:
                    self._poses[row] = self._motion.poses(ticks_ps)
                    self._ticks_ps[:, row], self._ticked = ticks_ps, row + 1

    def note_queued(self, ready_ps: Array) -> None:
        """Take the instants (member,) since which the computer's next epoch has been ready."""
        add_to_backlogs(ready_ps, self._published_ps, self._published, self._backlog_steps)

    def publish(self, solution: Solution, published_ps: Array) -> None:
        """Take a solution that the members have just published, at these instants."""
        self._gaps.see(solution.epoch, solution.gaps)
        row = self._rows.get(solution.epoch)
        if row is None:
            return
        self._position_e[row], self._velocity_e[row] = solution.position, solution.velocity
        self._mat_pe[row], self._rate_p[row] = solution.attitude, solution.rate
        self._published_ps[:, row], self._published = published_ps, row + 1
        position_e = solution.position
        if self._carry:
            due_ps = solution.epoch * self._context.plan.instrument.interval_ps
            # A negative sample delay can publish a solution before its tick.
            ticks_ps = self._ticks_ps[:, row] if row < self._ticked else published_ps
            position_e = self._carry(due_ps + np.maximum(published_ps - ticks_ps, 0))
        self._stale_e[row] = position_e - self._motion.positions_e(published_ps)
        if solution.covariance is not None:
            if self._covariance_e is None:
                self._covariance_e = np.full_like(self._mat_pe, np.nan)
            self._covariance_e[row] = solution.covariance
        if self._report:
            self._reports.append(self._report())

    def results(self, rows: Array) -> dict[str, Array]:
        """Return the dataset's variables (member[, time][, axis]) from these stored epochs."""
        position_e, velocity_e = self._poses["position_e"], self._poses["velocity_e"]
        mat_pe, rate_p = self._poses["mat_pe"], self._poses["rate_p"]
        latitude, longitude, height = to_geodetic(position_e)
        axes = ned_axes(latitude, longitude)

        def local(vectors_e: Array) -> Array:
            return (axes * vectors_e[..., None, :]).sum(axis=-1)

        with np.errstate(all="ignore"):  # a diverged solution may overflow
            errors = {
                "position_error": local(self._position_e - position_e),
                "realtime_error": local(self._stale_e),
                "velocity_error": local(self._velocity_e - velocity_e),
                "attitude_error": rotation_vectors(self._mat_pe @ mat_pe.swapaxes(-1, -2)),
                "rate_error": self._rate_p - rate_p,
            }
            distance = np.linalg.norm(errors["position_error"], axis=-1)
        sound = distance <= self._context.scenario.navigator.divergence_limit
        for error in errors.values():
            sound &= np.isfinite(error).all(axis=-1)
        diverged = np.logical_or.accumulate(~sound, axis=0)
        if self._covariance_e is not None:
            errors["predicted_sd"] = _sds_along(axes, self._covariance_e)
        of_faults = {}
        if self._reports:
            told = Report(*map(np.array, zip(*self._reports, strict=True)))
            errors["predicted_velocity_sd"] = _sds_along(axes, told.velocity_covariance_e)
            errors["predicted_attitude_sd"] = _sds_along(mat_pe, told.turn_covariance_e)
            if self._context.plan.instrument.estimates:
                errors |= {"calibration": told.estimates, "calibration_sd": told.estimate_sds}
                of_faults["calibration_truth"] = true_faults(self._context)
        for error in errors.values():
            error[diverged] = np.nan
        series = errors | {
            "latitude": np.degrees(latitude),
            "longitude": np.degrees(longitude),
            "height": height,
            "velocity": local(velocity_e),
            "gimbal_angle": rotation_vectors(mat_pe @ self._motion.mounts.swapaxes(1, 2)),
            "gimbal_rate": rate_p,
            "solution_age": (self._published_ps - self._ticks_ps).T / PS_PER_S,
            "backlog": np.cumsum(self._backlog_steps[:, :-1], axis=1).T,
        }
        return {name: np.take(v, rows, 0).swapaxes(0, 1) for name, v in series.items()} | {
            **of_faults,
            **self._outcome(diverged),
        }

    def _outcome(self, diverged: Array) -> dict[str, Array]:
        """Return how each member has ended, given where (stored epoch, member) it had diverged."""
        epochs, plan = np.array(list(self._rows)), self._context.plan
        times = np.append(epochs * plan.instrument.interval_ps / PS_PER_S, np.inf)
        status, failed_from = self._gaps.verdict(plan.epochs)
        rows = np.where(diverged[-1], diverged.argmax(axis=0), np.searchsorted(epochs, failed_from))
        return {
            "status": np.where(diverged[-1], DIVERGED, status).astype(float),
            "failure_time": times[rows],
            "gaps": self._gaps.bridged,
        }

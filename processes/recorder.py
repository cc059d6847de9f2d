"""The observer outside the instrument, which alone compares solutions with the truth."""

from collections.abc import Callable, Sequence

import numpy as np

from lpssim.arrays import Array
from lpssim.core.named_state import POSE
from lpssim.core.rotation import rotation_vectors
from lpssim.earth.geodesy import ned_axes, to_geodetic
from lpssim.messages import Solution
from lpssim.units import PS_PER_S
from processes.context import Context
from processes.events import TICK, At, Process
from processes.motion import Motion
from processes.triggers import ticks


class Recorder:
    """Keeps the truth at the ticks of chosen epochs, and their solutions as they are published."""

    def __init__(
        self,
        context: Context,
        motion: Motion,
        epochs: Sequence[int],
        carry: Callable[[int], Array] | None,
    ) -> None:
        self._context, self._motion, self._carry = context, motion, carry
        self._rows = {epoch: row for row, epoch in enumerate(epochs)}
        shape = len(epochs), len(context.trajectories)
        self._poses = np.empty(shape, POSE)
        vectors = np.full((4, *shape, 3), np.nan)
        self._position_e, self._velocity_e, self._rate_p, self._stale_e = vectors
        self._mat_pe = np.full((*shape, 3, 3), np.nan)
        self._covariance_e: Array | None = None
        self._age_ps, self._backlog = np.zeros((2, len(epochs)), np.int64)
        self._gaps, self._ticked = np.zeros(shape[1]), 0
        self.process = context.env.process(self._run())

    def _run(self) -> Process:
        context = self._context
        for epoch, tick_ps in ticks(context):
            if epoch in self._rows or epoch in context.traced:
                yield At(context.env, tick_ps, TICK)
                context.note("tick", epoch)
            if epoch in self._rows:
                self._poses[self._rows[epoch]] = self._motion.poses(tick_ps)
                # A negative sample delay can publish a solution before its tick.
                self._age_ps[self._rows[epoch]] -= tick_ps
                self._ticked += 1

    def publish(self, solution: Solution, backlog: int) -> None:
        """Take a solution that is published now, while `backlog` epochs wait behind it."""
        row = self._rows.get(solution.epoch)
        if row is None:
            return
        self._position_e[row], self._velocity_e[row] = solution.position, solution.velocity
        self._mat_pe[row], self._rate_p[row] = solution.attitude, solution.rate
        now_ps = int(self._context.env.now)
        self._age_ps[row] += now_ps
        position_e = solution.position
        if self._carry:
            due_ps = solution.epoch * self._context.plan.instrument.interval_ps
            position_e = self._carry(due_ps + (int(self._age_ps[row]) if row < self._ticked else 0))
        self._stale_e[row] = position_e - self._motion.poses(now_ps)["position_e"]
        if solution.covariance is not None:
            if self._covariance_e is None:
                self._covariance_e = np.full_like(self._mat_pe, np.nan)
            self._covariance_e[row] = solution.covariance
        self._backlog[row], self._gaps = backlog, solution.gaps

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
        failed = np.logical_or.accumulate(~sound, axis=0)
        if self._covariance_e is not None:
            errors["predicted_sd"] = np.sqrt(((axes @ self._covariance_e) * axes).sum(axis=-1))
        for error in errors.values():
            error[failed] = np.nan
        series = errors | {
            "latitude": np.degrees(latitude),
            "longitude": np.degrees(longitude),
            "height": height,
            "velocity": local(velocity_e),
            "gimbal_angle": rotation_vectors(mat_pe @ self._motion.mounts.swapaxes(1, 2)),
            "gimbal_rate": rate_p,
            "solution_age": np.broadcast_to(self._age_ps[:, None] / PS_PER_S, height.shape),
            "backlog": np.broadcast_to(self._backlog[:, None], height.shape),
        }
        times = np.array(list(self._rows)) * self._context.plan.instrument.interval_ps / PS_PER_S
        return {name: np.take(v, rows, 0).swapaxes(0, 1) for name, v in series.items()} | {
            "status": failed[-1].astype(float),
            "failure_time": np.where(failed[-1], times[failed.argmax(axis=0)], np.inf),
            "gaps": self._gaps,
        }

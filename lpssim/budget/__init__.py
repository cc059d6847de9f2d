"""The error budget: each fault's error, propagated linearly along the faultless flight."""

from collections.abc import Collection

import numpy as np
from scipy.special import ndtri

from lpssim.budget.cycle import Cycle
from lpssim.budget.flight import Flight
from lpssim.budget.sources import Sources
from lpssim.budget.terms import Error, Propagator
from lpssim.errors import InputError
from lpssim.geodesy import local_axes
from lpssim.jitter import Jitter, LogNormal, Normal, Uniform
from lpssim.plan import Plan
from lpssim.units import show, to_ps

__all__ = ["Budget", "Error", "not_covered", "parts_left_out", "spread"]
MOST_CYCLES, MOST_FLIGHTS = 200_000, 8
# Past this many e-foldings of the vertical channel (18 hours) the covariance would overflow.
_MOST_GROWTH, _GROWTH_RATE = 115.0, 1.76e-3


class Budget:
    """The linear model of a plan at `times` evenly spread epochs, the last of them its end.

    Errors are (flight, time, ...) in the local axes of the truth, for the first few trajectories.
    """

    def __init__(self, plan: Plan, times: int) -> None:
        unstable = not plan.instrument.method.has_reference
        if plan.epochs > MOST_CYCLES or (unstable and plan.duration * _GROWTH_RATE > _MOST_GROWTH):
            raise InputError(
                f"duration: the budget covers up to {MOST_CYCLES:,} cycles and 18 h; reduce it"
            )
        self.epochs = np.unique(np.ceil(np.arange(1, times + 1) * plan.epochs / times).astype(int))
        flights = (
            1 if plan.scenario.platform.track else min(plan.scenario.trajectories, MOST_FLIGHTS)
        )
        self._cycles = [Cycle(plan, Flight(plan, j)) for j in range(flights)]
        self._propagators = [Propagator(cycle, self.epochs.tolist()) for cycle in self._cycles]
        made = [cycle.flight for cycle in self._cycles]
        self._to_local = np.array([local_axes(f.position[self.epochs]) @ f.mount.T for f in made])
        #: The platform's velocity (flight, time, 3).
        velocity = np.array([flight.velocity[self.epochs] for flight in made])
        self.velocity = (self._to_local @ velocity[..., None])[..., 0]

    def none(self) -> Error:
        """Return an error of zero."""
        return Error(np.zeros(self._to_local.shape[:-1]), np.zeros(self._to_local.shape))

    def errors(self, plan: Plan, only: Collection[str] | None = None) -> dict[str, Error]:
        """Return each source's error. `plan` may differ from the budget's own in its faults."""
        pairs = zip(self._cycles, self._propagators, strict=True)
        listed = [Sources(plan, *pair).listed() for pair in pairs]
        axes, found = self._to_local, {}
        for name in listed[0] if only is None else listed[0].keys() & only:
            each = [sources[name]() for sources in listed]
            mean = axes @ np.array([error.mean for error in each])[..., None]
            covariance = axes @ np.array([error.covariance for error in each]) @ axes.swapaxes(2, 3)
            found[name] = Error(mean[..., 0], covariance)
        return found


def spread(error: Error, percentile: float | None, time: int = -1) -> float:
    """Return the rms length of an error over its flights, or a percentile of it if it is normal."""
    if percentile is None:
        return float(np.sqrt(error.mean_square()[:, time].sum(axis=-1).mean()))
    # A fixed lattice of points stands for the normal distribution, so nothing here is random.
    count = 2**14
    lattice = (np.arange(count)[:, None] * np.array([6229, 2691, 1]) + 0.5) / count % 1
    variances, directions = np.linalg.eigh(error.covariance[:, time])
    roots = directions * np.sqrt(np.maximum(variances, 0))[:, None]
    points = error.mean[:, time, :, None] + roots @ ndtri(lattice).T
    return float(np.percentile(np.linalg.norm(points, axis=1), percentile))


def parts_left_out(plan: Plan) -> dict[str, str]:
    """Return the keys of the parts that the linear model does not have, with the reason."""
    scenario, without = plan.scenario, "the figures are for the instrument without it"
    found = {
        f"{name}.on": without for name in ("altimeter", "imu", "atoms") if scenario[f"{name}.on"]
    }
    if scenario.navigator.estimator != "paper":
        found["navigator.estimator"] = "the figures are for the printed navigator"
    return found


def not_covered(plan: Plan, rms: float) -> dict[str, str]:
    """Return the keys whose effect a budget that ends at `rms` leaves out, with the reason."""
    scenario, line = plan.scenario, plan.timeline
    timing, step = scenario.timing, scenario.timing.stamp_resolution
    gaps = "bridging a gap is not linear"
    on_grid = to_ps(scenario.interval) % max(to_ps(step), 1) == 0

    def rounds_white(jitter: Jitter) -> bool:
        if on_grid and (jitter.sd < step / 8 or type(jitter.shape) is Normal):
            return True
        return jitter.sd > step and type(jitter.shape) in (Normal, Uniform, LogNormal)

    rough = (
        plan.instrument.measured_stamps
        and step
        and not all(map(rounds_white, (line.launch, line.sample)))
    )
    limit = scenario.navigator.divergence_limit
    if scenario.gravity.anomaly or scenario.gravity.model:
        limit = min(limit, scenario.gravity.anomaly_length)
    found = {
        "timing.dropout": timing.dropout and gaps,
        "timing.deadline": timing.deadline is not None
        and timing.deadline < line.longest_wait
        and gaps,
        "chamber.size": scenario.chamber.size and f"walls make gaps, and {gaps}",
        "timing.stamp_resolution": rough and "its rounding is taken as white, but is not",
        "gimbal.sd": plan.instrument.method.has_reference
        and plan.instrument.launch_fix
        and scenario.gimbal.sd
        and "the turn between a launch and its first fix is left out",
        "gravity.flight": scenario.gravity.flight == "full"
        and "the field is taken as linear over a flight",
        "duration": rms > limit and f"errors beyond {show(limit, 'm')} are no longer linear",
    }
    return parts_left_out(plan) | {
        key: reason for key, reason in found.items() if isinstance(reason, str)
    }

"""The error budget: each fault's error, propagated linearly along the faultless flight."""

from collections.abc import Collection

import numpy as np
from scipy.special import ndtri

from lpssim.budget.cycle import Cycle
from lpssim.budget.flight import Flight
from lpssim.budget.limits import not_covered, parts_left_out
from lpssim.budget.sources import Sources
from lpssim.budget.terms import Error, Propagator, square_root
from lpssim.earth.geodesy import local_axes
from lpssim.errors import InputError
from lpssim.instrument.launch_fix import trusts_throws
from lpssim.plan import Plan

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
        self._flights = made = [Flight(plan, j) for j in range(flights)]
        self._models: dict[bool, list[tuple[Cycle, Propagator]]] = {}
        self._to_local = np.array([local_axes(f.position[self.epochs]) @ f.mount.T for f in made])
        #: The platform's velocity (flight, time, 3).
        velocity = np.array([flight.velocity[self.epochs] for flight in made])
        self.velocity = (self._to_local @ velocity[..., None])[..., 0]

    def none(self) -> Error:
        """Return an error of zero."""
        return Error(np.zeros(self._to_local.shape[:-1]), np.zeros(self._to_local.shape))

    def _model(self, plan: Plan) -> list[tuple[Cycle, Propagator]]:
        """Return each flight's cycle and propagator. Faults change them only through one choice."""
        choice = trusts_throws(plan.instrument)
        if choice not in self._models:
            cycles = [Cycle(plan, flight) for flight in self._flights]
            self._models[choice] = [(c, Propagator(c, self.epochs.tolist())) for c in cycles]
        return self._models[choice]

    def errors(self, plan: Plan, only: Collection[str] | None = None) -> dict[str, Error]:
        """Return each source's error. `plan` may differ from the budget's own in its faults."""
        listed = [Sources(plan, *pair).listed() for pair in self._model(plan)]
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
    roots = square_root(error.covariance[:, time])
    points = error.mean[:, time, :, None] + roots @ ndtri(lattice).T
    return float(np.percentile(np.linalg.norm(points, axis=1), percentile))

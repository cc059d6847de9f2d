"""The budget of a plan's flights, and the size of an error in one figure."""

import functools
from collections.abc import Collection

import numpy as np

from lpssim.arrays import Array
from lpssim.budget.linear_cycle import LinearCycle, NominalFlight
from lpssim.budget.propagation import Error, LinearModel, Propagation, square_root
from lpssim.budget.sources import source_errors
from lpssim.core.geopotential import VERTICAL_INSTABILITY
from lpssim.earth.geodesy import local_axes
from lpssim.errors import InputError
from lpssim.instrument.launch_fix import trusts_launcher
from lpssim.plan import Plan

#: These bound memory. Flights differ little in their errors, so a few stand for all.
MOST_CYCLES = 200_000
MOST_FLIGHTS = 8
MOST_SPECTRAL_SAMPLES = 20_000_000
#: The e-foldings of the vertical channel in 18 hours. Its variance has then grown by 1e100, which
#: leaves a wide margin to an overflow.
_MOST_GROWTH = 115.0
#: Two to this power of points give a percentile up to the 99th to about 0.5 %.
_LATTICE_BITS = 14


def even_epochs(plan: Plan, times: int) -> Array:
    """Return up to so many evenly spread epochs, the last of them the plan's end."""
    return np.unique(np.ceil(np.arange(1, times + 1) * plan.epochs / times).astype(np.int64))


def typical_flights(plan: Plan) -> range:
    """Return the flights that stand for all of a plan's."""
    scenario = plan.scenario
    return range(1 if scenario.platform.track else min(scenario.trajectories, MOST_FLIGHTS))


def flights_of(plan: Plan) -> range:
    """Return the `typical_flights`, or refuse a plan that is too long for the linear model."""
    is_stable = plan.instrument.method.has_reference
    growth = 0.0 if is_stable else plan.duration * VERTICAL_INSTABILITY**0.5
    if plan.epochs > MOST_CYCLES or growth > _MOST_GROWTH:
        raise InputError(
            f"duration: the budget covers up to {MOST_CYCLES:,} cycles and 18 h; reduce it"
        )
    samples = plan.duration * plan.scenario.gimbal.rate
    if plan.scenario.gimbal.spectrum and samples > MOST_SPECTRAL_SAMPLES:
        raise InputError(
            f"gimbal.spectrum: the budget covers up to {MOST_SPECTRAL_SAMPLES:,} samples; "
            "reduce gimbal.rate or duration"
        )
    return typical_flights(plan)


class FlightBudget:
    """The linear model of one of a plan's flights, at so many `even_epochs`."""

    def __init__(self, plan: Plan, times: int, trajectory: int) -> None:
        self._epochs = even_epochs(plan, times)
        self._flight = flight = NominalFlight(plan, trajectory)
        self._models: dict[tuple[bool, bytes], LinearModel] = {}
        self._to_local = local_axes(flight.positions_e[self._epochs]) @ flight.mat_me.T
        #: The platform's velocity (time, 3), in the truth's local axes.
        self.velocity = np.matvec(self._to_local, flight.velocities_m[self._epochs])

    def _model_for(self, plan: Plan) -> LinearModel:
        """Return the model. Only one choice and the sensors' places change its cycle."""
        instrument, flight = plan.instrument, self._flight
        places = instrument.rangers.tobytes() + instrument.velocimeters.tobytes()
        if (choice := (trusts_launcher(instrument), places)) not in self._models:
            self._models = {known: own for known, own in self._models.items() if known[1] == places}
            cycle = LinearCycle(plan, flight, only_the_end=len(self._epochs) == 1)
            propagation = Propagation(cycle, self._epochs.tolist())
            self._models[choice] = LinearModel(plan, flight, cycle, propagation)
        return self._models[choice]._replace(plan=plan)

    def errors(self, plan: Plan, only: Collection[str] | None = None) -> dict[str, Error]:
        """Return each source's error (time, ...), in the truth's local axes.

        `plan` may differ from the budget's own in its faults and sensors.
        """
        axes = self._to_local
        return {
            name: Error(np.matvec(axes, error.mean), axes @ error.covariance @ axes.swapaxes(1, 2))
            for name, error in source_errors(self._model_for(plan), only).items()
        }


@functools.cache
def _normal_lattice() -> Array:
    """Return fixed points (3, n) that stand for a standard normal distribution."""
    from scipy.stats import norm, qmc  # slow to load, and only percentiles need it

    # Unscrambled, so that nothing here is random. Half a step keeps them off 0 and 1.
    corners = qmc.Sobol(3, scramble=False).random_base2(_LATTICE_BITS)
    return norm.ppf(corners + 0.5 / len(corners)).T


def spread(error: Error, percentile: float | None, time: int = -1) -> float:
    """Return the rms length of an error over its flights, or a percentile of it if it is normal."""
    if percentile is None:
        return float(np.sqrt(error.mean_square()[:, time].sum(axis=-1).mean()))
    roots = square_root(error.covariance[:, time])
    points = error.mean[:, time, :, None] + roots @ _normal_lattice()
    return float(np.percentile(np.linalg.norm(points, axis=1), percentile))

"""The budget of a plan's flights, and the size of an error in one figure."""

import functools
from collections.abc import Collection

import numpy as np

from lpssim.arrays import Array
from lpssim.budget.draw_statistics import square_root
from lpssim.budget.linear_cycle import LinearCycle, NominalFlight, path_of
from lpssim.budget.propagation import Error, LinearModel, Propagation
from lpssim.budget.sources import source_errors
from lpssim.budget.stretches import Stretch, stretches_of
from lpssim.core.geopotential import VERTICAL_INSTABILITY
from lpssim.earth.geodesy import local_axes
from lpssim.errors import InputError
from lpssim.instrument.launch_fix import trusts_launcher
from lpssim.plan import Plan

#: These bound the memory of one stretch. Flights differ little in their errors, so a few stand for
#: all.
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
    is_stable = plan.instrument.method.has_reference or "altimeter" in plan.instrument.aids
    growth = 0.0 if is_stable else plan.duration * VERTICAL_INSTABILITY**0.5
    cycles = max(stretch.cycles for stretch in stretches_of(plan))
    if cycles > MOST_CYCLES or growth > _MOST_GROWTH:
        raise InputError(
            f"duration: with no altimeter, the budget covers up to {MOST_CYCLES:,} cycles and "
            "18 h; reduce it, or set altimeter.on"
        )
    samples = cycles * plan.scenario.interval * plan.scenario.gimbal.rate
    if plan.scenario.gimbal.spectrum and samples > MOST_SPECTRAL_SAMPLES:
        raise InputError(
            f"gimbal.spectrum: the budget covers up to {MOST_SPECTRAL_SAMPLES:,} samples; "
            "reduce gimbal.rate or duration"
        )
    return typical_flights(plan)


class FlightBudget:
    """The linear model of one of a plan's flights, at so many `even_epochs`."""

    def __init__(self, plan: Plan, times: int, trajectory: int) -> None:
        self._epochs, self._stretches = even_epochs(plan, times), stretches_of(plan)
        path_e = path_of(plan, trajectory)
        self._flight_of = functools.lru_cache(maxsize=1)(
            functools.partial(NominalFlight, plan, trajectory, path_e)
        )
        self._models: dict[tuple[bool, bytes], LinearModel] = {}
        instants = self._epochs * plan.scenario.interval
        axes_e = local_axes(path_e(instants))
        self._to_local = axes_e @ local_axes(path_e(0.0)).T
        #: The platform's velocity (time, 3), in the truth's local axes.
        self.velocity = np.matvec(axes_e, path_e(instants, 1))

    def _model(self, plan: Plan, stretch: Stretch, following: Propagation | None) -> LinearModel:
        flight = self._flight_of(stretch)
        cycle = LinearCycle(plan, flight, only_the_end=len(self._epochs) == 1 and stretch.is_whole)
        return LinearModel(plan, flight, cycle, Propagation(cycle, self._epochs, following))

    def _whole_model(self, plan: Plan) -> LinearModel:
        """Return the model of a short run. Only one choice and the sensors' places change it."""
        instrument = plan.instrument
        places = instrument.rangers.tobytes() + instrument.velocimeters.tobytes()
        if (choice := (trusts_launcher(instrument), places)) not in self._models:
            self._models = {known: own for known, own in self._models.items() if known[1] == places}
            self._models[choice] = self._model(plan, self._stretches[0], None)
        return self._models[choice]._replace(plan=plan)

    def _in_stretches(self, plan: Plan, only: Collection[str] | None) -> dict[str, Error]:
        """Return each source's error in a long run, which is worked through from its end."""
        errors: dict[str, Error] = {}
        following = None
        for stretch in reversed(self._stretches):
            model = self._model(plan, stretch, following)
            following = model.propagate
            for name, error in source_errors(model, only).items():
                errors[name] = errors[name].joined(error) if name in errors else error
        return errors

    def errors(self, plan: Plan, only: Collection[str] | None = None) -> dict[str, Error]:
        """Return each source's error (time, ...), in the truth's local axes.

        `plan` may differ from the budget's own in its faults and sensors.
        """
        if len(self._stretches) == 1:
            in_mount = source_errors(self._whole_model(plan), only)
        else:
            in_mount = self._in_stretches(plan, only)
        return {name: error.squared().turned(self._to_local) for name, error in in_mount.items()}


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

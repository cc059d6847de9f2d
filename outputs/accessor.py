"""`ds.lps`: the usual questions about a result. docs/analysis.md works through them."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from lpssim import units
from lpssim.failures import FAILED, NOT_RUN
from outputs import statistics
from outputs.schema import ESTIMATE, dimension_of, varied_dims
from outputs.selections import along_rising_keys, check_variables, in_standard_form

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Length = float | str


def _metres(length: Length | None) -> float | None:
    return None if length is None else units.parse(length, "m")


def _canvas(ax: "Axes | None") -> tuple[Any, "Axes"]:
    """Return the module of plots, which loads slowly, and axes to draw on."""
    from matplotlib import pyplot

    from outputs.plots import results

    return results, ax or pyplot.subplots(layout="constrained")[1]


@xr.register_dataset_accessor("lps")
class Lps:
    """Statistics and plots of a result, or of any selection or join of results, as ``result.lps``.

    Errors are in SI units, as in the result.

    Examples
    --------
    >>> from experiments import simulate
    >>> from lpssim import Scenario
    >>> result = simulate(Scenario(duration="3 s", realisations=4))
    >>> bool(result.lps.summary()["rms"].sel(part="total") < 0.001)
    True
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def _standard(self, *needed: str) -> xr.Dataset:
        check_variables(self._dataset, *needed)
        return in_standard_form(self._dataset)

    def _for_plots(self, *needed: str) -> xr.Dataset:
        check_variables(self._dataset, "status", *needed)
        return along_rising_keys(self._dataset)

    def _as_selected(self, values: xr.DataArray) -> xr.DataArray:
        """Take from an answer the dimensions that the user's selection does not have."""
        return values.squeeze([dim for dim in values.dims if dim not in self._dataset.dims])

    def error(self, part: str = "total", of: str = "position_error") -> xr.DataArray:
        """Return the size of an error at every stored time; NaN once a member has failed.

        Parameters
        ----------
        part
            "total", "horizontal" or "vertical".
        of
            The variable, such as ``velocity_error``.
        """
        return statistics.size(statistics.while_navigating(self._dataset, self._dataset[of]), part)

    def final_error(self, part: str = "total") -> xr.DataArray:
        """Return each member's position error at the end of its own run; NaN if it failed.

        Parameters
        ----------
        part
            "total", "horizontal" or "vertical".
        """
        if "time" not in self._dataset.dims:
            return self.error(part)
        return self._as_selected(statistics.size(statistics.final_errors(self._standard()), part))

    def summary(self, confidence: float = 0.95) -> xr.Dataset:
        """Return, by point and `part`, the final error's mean, rms, median and p95.

        Each has an interval over realisations, as in `rms_low` and `rms_high`. That of a percentile
        ends at infinity if there are too few, and `rare_events` marks where those of mean and rms
        may be too narrow. `failed` of the `members` diverged, or coasted for too long without a
        fix: mean and rms leave them out, and the percentiles count them as infinite.

        Parameters
        ----------
        confidence
            That of the intervals, between 0 and 1.
        """
        return statistics.summary(self._dataset, confidence)

    def cep(self, probability: float = 0.5) -> xr.DataArray:
        """Return the radius that holds this share of the final horizontal errors.

        It has a `comment` if some point has too few realisations to bound it: see `cep_interval`.

        Parameters
        ----------
        probability
            The share, between 0 and 1.
        """
        found = self.cep_interval(probability)
        if np.isinf(found["cep_high"]).any():
            found["cep"].attrs["comment"] = "at some points its 95 % interval has no upper end"
        return found["cep"]

    def cep_interval(self, probability: float = 0.5, confidence: float = 0.95) -> xr.Dataset:
        """Return `cep` with the ends of its interval, `cep_low` and `cep_high`.

        Parameters
        ----------
        probability
            The share, between 0 and 1.
        confidence
            That of the intervals, between 0 and 1.
        """
        dataset = self._standard("status")
        errors = statistics.size(statistics.final_errors(dataset), "horizontal")
        found = statistics.quantile_with_interval(
            errors, dataset["status"], probability, confidence
        )
        meanings = {
            "cep": "circular error",
            "cep_low": "low end of its interval",
            "cep_high": "high end of its interval",
        }
        radii = {
            name: radius.drop_attrs(deep=False).assign_attrs(units="m", long_name=meaning)
            for (name, meaning), radius in zip(meanings.items(), found, strict=True)
        }
        return xr.Dataset(radii, attrs={"confidence": confidence})

    def time_to_exceed(self, limit: Length, part: str = "total") -> xr.DataArray:
        """Return the first stored time at which each member is past `limit`, or has failed.

        It is inf for a member that does neither.

        Parameters
        ----------
        limit
            The error, in metres or as a text like "1 km". The times are in seconds.
        part
            "total", "horizontal" or "vertical".
        """
        dataset = self._standard("status")
        error = Lps(dataset).error(part)
        lost = error.isnull() & dataset["status"].isin(FAILED)
        past = (error > units.parse(limit, "m")) | lost
        times = dataset["epoch_time"].where(past).fillna(np.inf)
        first = times.min("time").where(dataset["status"] != NOT_RUN)
        first.attrs = {"units": "s", "long_name": "time to exceed the limit"}
        return self._as_selected(first.rename("time_to_exceed").transpose(*dataset["status"].dims))

    def _dims(self, *keys: str | None) -> list[str]:
        """Return the dimensions of these keys, with the unnamed ones chosen, numeric first."""
        dataset = self._dataset
        varied = sorted(varied_dims(dataset), key=lambda dim: dataset[dim].dtype.kind not in "fi")
        named = [dimension_of(key) for key in keys if key]
        if set(named) - set(varied) or len(varied) < len(keys):
            raise ValueError(f"this plot needs {len(keys)} of the varied keys, which are {varied}")
        spare = iter(dim for dim in varied if dim not in named)
        return [dimension_of(key) if key else next(spare) for key in keys]

    def plot_growth(
        self, *, part: str = "total", target: Length | None = 10.0, ax: "Axes | None" = None
    ) -> "Axes":
        """Plot the median error against time, with a percentile band.

        Parameters
        ----------
        part
            "total", "horizontal" or "vertical".
        target
            The error to mark, in metres or as a text like "1 km"; or None.
        ax
            The Matplotlib axes to draw on; by default, new ones.
        """
        results, ax = _canvas(ax)
        results.growth(self._for_plots(), ax, part, _metres(target))
        return ax

    def plot_sensitivity(
        self,
        key: str | None = None,
        *,
        part: str = "total",
        target: Length | None = 10.0,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot the final rms error against a varied key.

        Parameters
        ----------
        key
            The dotted key; by default, the first that is a number.
        part
            "total", "horizontal" or "vertical".
        target
            The error to mark, in metres or as a text like "1 km"; or None.
        ax
            The Matplotlib axes to draw on; by default, new ones.
        """
        (dim,) = self._dims(key)
        results, ax = _canvas(ax)
        results.sensitivity(self._for_plots(), ax, dim, part, _metres(target))
        return ax

    def plot_heatmap(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        part: str = "total",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot the final rms error over two varied keys. Select one value of any other first.

        Parameters
        ----------
        x, y
            The dotted keys; by default, the first two.
        part
            "total", "horizontal" or "vertical".
        ax
            The Matplotlib axes to draw on; by default, new ones.
        """
        dims = self._dims(x, y)
        others = [dim for dim in varied_dims(self._dataset) if dim not in dims]
        if many := [dim for dim in others if self._dataset.sizes[dim] > 1]:
            raise ValueError(f"a heat map shows two keys; select one value of {', '.join(many)}")
        results, ax = _canvas(ax)
        results.heat_map(self._for_plots().squeeze(others), ax, *dims, part)
        return ax

    def plot_calibration(self) -> "Figure":
        """Plot how the estimates of a navigator that calibrates converge, at one point."""
        from matplotlib import pyplot

        from outputs.plots import calibration

        if ESTIMATE not in self._dataset:
            raise ValueError("no fault was estimated; set navigator.calibrate, and some faults")
        calibration.convergence(self._dataset, figure := pyplot.figure(layout="constrained"))
        return figure

    def plot_track(self) -> "Figure":
        """Plot the true paths, each from its own start, and their heights."""
        from matplotlib import pyplot

        from outputs.plots import results

        figure, axes = pyplot.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
        results.track(self._standard("latitude", "longitude", "height"), *axes)
        return figure

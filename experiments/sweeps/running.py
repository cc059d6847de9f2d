"""The two ways to simulate from Python."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from experiments.engine.own_parts import OwnParts
from experiments.engine.runner import Runner, python_runner
from experiments.files.destinations import check_room
from experiments.sweeps import rounds
from experiments.sweeps.grid import Grid
from experiments.sweeps.precision import Precision
from experiments.sweeps.study import Study
from lpssim import Scenario, failures
from lpssim.errors import warn
from outputs import schema
from outputs.files.opening import open_result
from outputs.reports import footnotes


def _without_empty_prediction(result: xr.Dataset, own: OwnParts) -> xr.Dataset:
    is_empty = own.parts.navigator and result[schema.PREDICTION].isnull().all()
    return result.drop_vars(schema.PREDICTION) if is_empty else result


def _coasting_warnings(result: xr.Dataset) -> list[str]:
    """Return a warning if members failed by their gaps, since their errors can look fine."""
    if failures.verb(result["status"]) == "diverged":  # if any did, their errors are NaN
        return []
    return [f"{footnotes.failures_of(result)} Their position_error is that of coasting"]


def run_sweep(
    scenario: Scenario,
    vary: Mapping[str, Any] | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    precision: float | str | None = None,
    most_realisations: int | None = None,
    progress: bool | None = None,
    gimbal: Callable[..., Any] | None = None,
    navigator: Callable[..., Any] | None = None,
    sensors: Sequence[Callable[..., Any]] = (),
    forces: Sequence[Callable[..., Any]] = (),
) -> xr.Dataset:
    """Run a scenario at every combination of some keys' values.

    The numbers are the same on any workers or cluster.

    Parameters
    ----------
    scenario
        The settings that all points share.
    vary
        A list of values for each dotted key, in SI or with a unit. A name such as ``parts.gain``
        is instead the keyword argument ``gain`` of each part of your own that has one.
    workers
        How many local processes to use. By default, one for each core.
    scheduler
        A Dask scheduler's address, a Dask cluster or a ``distributed.Client`` to run on instead.
    output
        A NetCDF file for the result. Work is then saved as it is done, and the same call resumes.
    overwrite
        Whether that file may replace the result of another study.
    precision
        A share such as 0.05 or "5%". Realisations are added to each point until the 95 % interval
        of its final rms error is within that share of it.
    most_realisations
        The cap on those, 10,000 by default. A warning says if it is reached.
    progress
        Whether to show a bar. By default one shows in a terminal or a notebook.
    gimbal, navigator, sensors, forces
        Parts of your own, as for `simulate`.

    Returns
    -------
    xarray.Dataset
        The result, with a dimension for each varied key. With an `output` it is opened lazily.

    Examples
    --------
    >>> scenario = Scenario(duration="3 s", realisations=2)
    >>> result = run_sweep(scenario, {"timing.sample_jitter": [0, "1 us"]})
    >>> result.lps.final_error().dims
    ('timing_sample_jitter', 'realisation', 'trajectory')
    """
    grid, asked = Grid.of(scenario, vary), Precision.of(precision, most_realisations)
    own = OwnParts.of(gimbal, navigator, sensors, forces)
    if output is None:
        study = Study(grid, rounds.check_memory, asked, rounds.MOST_BYTES_IN_MEMORY, own)
    else:
        study = Study(grid, functools.partial(check_room, Path(output)), asked, own=own)
    warn(study.warnings)
    with python_runner(workers, scheduler, progress, own) as runner:
        runner.progress.stage("Simulating", study.runs)
        if output is None:
            result = _without_empty_prediction(rounds.run_in_memory(study, runner), own)
        else:
            rounds.run_to_file(study, Path(output), runner, overwrite)
            result = open_result(output)
    if asked and (shortfall := footnotes.precision_shortfall(result)):
        warn([shortfall])
    warn(_coasting_warnings(result))
    return result


def simulate(
    scenario: Scenario,
    *,
    gimbal: Callable[..., Any] | None = None,
    navigator: Callable[..., Any] | None = None,
    sensors: Sequence[Callable[..., Any]] = (),
    forces: Sequence[Callable[..., Any]] = (),
) -> xr.Dataset:
    """Run one scenario in this process.

    Each part of your own is a class or a function that makes that part. It is called once for each
    batch of each realisation's trajectories.

    Parameters
    ----------
    scenario
        The settings.
    gimbal
        Makes a `processes.Gimbal` from a `processes.Context`, in place of the built-in one.
    navigator
        Makes a `lpssim.navigators.Navigator` from the instrument and the gravity map.
    sensors
        SimPy processes, each of which is given a `processes.Probe`.
    forces
        Each makes, from a `processes.Context`, a function from `lpssim.forces.Flying` particles to
        their acceleration (m/s², in platform axes).

    Returns
    -------
    xarray.Dataset
        The result, in SI units.

    Examples
    --------
    >>> result = simulate(Scenario(method=1.1, duration="30 s"))
    >>> round(result.lps.final_error().item(), 3)  # m
    0.004
    """
    own = OwnParts.of(gimbal, navigator, sensors, forces)
    study = Study(Grid.of(scenario, None), own=own)
    warn(study.warnings)
    with Runner(workers=1, own=own) as runner:
        result = _without_empty_prediction(rounds.run_in_memory(study, runner), own)
    if own.parts:
        # They may have kept a state of their own, so no sweep may build on these numbers.
        del result.attrs["points"]
    warn(_coasting_warnings(result))
    return result

"""The events of a few epochs, as a dataset."""

import dataclasses

import numpy as np
import xarray as xr

from experiments.files import provenance
from lpssim import InputError, Scenario, units
from lpssim.errors import warn
from lpssim.plan import Plan, prepare
from outputs.schema import labelled
from processes.cosimulation import cosimulate

TITLE = "LPS event trace"
EVENTS = ("tick", "launch", "sample", "last_sample", "delivery", "update")
FATES = ("used", "lost", "late")
MOST_EPOCHS = 100_000


def _window(plan: Plan, start: float | str, end: float | str | None) -> range:
    step, ends = plan.instrument.interval_ps, []
    for flag, value in {"--start": start, "--end": end}.items():
        try:
            ends.append(None if value is None else units.to_ps(units.parse(value, "s")))
        except ValueError as error:
            raise InputError(f"{flag}: {error}") from None
    first = max(-(-(ends[0] or 0) // step), 0)
    last = min(first + 10 if ends[1] is None else ends[1] // step, plan.epochs)
    if first > last:
        raise InputError(
            f"--start: the window holds no epoch; choose within 0 to {plan.duration:g} s"
        )
    if last - first >= MOST_EPOCHS:
        raise InputError(f"--end: the window holds over {MOST_EPOCHS:,} epochs; shorten it")
    return range(first, last + 1)


def trace_of(
    plan: Plan, given: Scenario, start: float | str, end: float | str | None, realisation: int
) -> xr.Dataset:
    """Return the trace of a plan that was made from the `given` scenario."""
    if realisation < 0:
        raise InputError("--realisation: they count from 0; give 0 or more")
    epochs, instrument = _window(plan, start, end), plan.instrument
    # Later epochs cannot change these events, so the run stops soon after them.
    short = dataclasses.replace(plan, epochs=min(epochs[-1] + 1, plan.epochs))
    (run,) = cosimulate(short, [realisation], range(1), [0], traced=epochs)
    nominal_ps = np.array(epochs)[:, None] * instrument.interval_ps - np.array(
        [instrument.lead_ps * (event == "launch") for event in EVENTS]
    )
    offsets, fate = np.full(nominal_ps.shape, np.nan), np.zeros(len(epochs), "i1")
    for event, epoch, time_ps in run.context.trace:
        row = epoch - epochs[0]
        if event in ("loss", "bridged"):
            fate[row] = FATES.index("lost") if event == "loss" else fate[row] or FATES.index("late")
        for name in {"sample": ("sample", "last_sample"), "bridged": ("update",)}.get(
            event, (event,)
        ):
            column = EVENTS.index(name) if name in EVENTS else None
            if column is not None and (name == "last_sample" or np.isnan(offsets[row, column])):
                offsets[row, column] = (time_ps - nominal_ps[row, column]) / units.PS_PER_S

    nominal, dims = nominal_ps / units.PS_PER_S, ("epoch", "event")
    flags = {"flag_values": np.arange(len(FATES), dtype="i1"), "flag_meanings": " ".join(FATES)}
    return xr.Dataset(
        {
            "nominal_time": labelled(dims, nominal, "instant with no timing fault", "s"),
            "true_time": labelled(dims, nominal + offsets, "instant in the co-simulation", "s"),
            "offset": labelled(
                dims, offsets, "true minus nominal instant, exact to the picosecond", "s"
            ),
            "fate": ("epoch", fate, {"units": "1", "long_name": "fate of the readings"} | flags),
        },
        {
            "epoch": labelled("epoch", np.array(epochs, "i4"), "epoch"),
            "event": labelled("event", np.array(EVENTS, object), "event"),
        },
        provenance.plan_attributes(TITLE, given, plan) | {"realisation": realisation},
    )


def trace_events(
    scenario: Scenario,
    start: float | str = 0.0,
    end: float | str | None = None,
    *,
    realisation: int = 0,
) -> xr.Dataset:
    """Return the nominal and the true instant of each event in a window of one run.

    Parameters
    ----------
    scenario
        The settings.
    start, end
        The window, in seconds or with a unit. By default it ends ten intervals after its
        start.
    realisation
        Which timeline, counted from 0.

    Returns
    -------
    xarray.Dataset
        Along ``event`` and ``epoch``, the instants and the ``offset`` between them (s).

    Examples
    --------
    >>> trace = trace_events(Scenario(duration="3 s", timing={"sample_delay": "5 us"}))
    >>> round(1e6 * trace["offset"].sel(event="sample", epoch=1).item())  # µs
    5
    """
    plan = prepare(scenario)
    warn(plan.warnings)
    return trace_of(plan, scenario, start, end, realisation)

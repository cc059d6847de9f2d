"""What must be said under a table of errors: how sure its figures are, and what they leave out."""

import xarray as xr

from lpssim import failures
from lpssim.scenario.active_effects import idealisations
from outputs import intervals, statistics
from outputs.selections import attribute, in_standard_form, key_values

#: The marks on an interval that may be too narrow, and on one that is wider than was asked.
RARE, IMPRECISE = "*", "†"


def effects_off(*results: xr.Dataset) -> str:
    """Return the line that says which kinds of effect are off at every point of some results."""
    values = [key_values(result) for result in results]
    return idealisations(lambda key: [value for own in values for value in own.get(key, ())])


def failures_of(dataset: xr.Dataset) -> str:
    """Return how members of a result have failed, and why; or "" if none has."""
    dataset = in_standard_form(dataset)
    return failures.describe(dataset, statistics.has_failed(dataset))


def coverage(dataset: xr.Dataset) -> str:
    """Return what a result's intervals hold for."""
    if dataset.sizes["realisation"] < 2:
        return "An interval needs two or more realisations."
    values = key_values(dataset)
    is_drawn = {
        "the flights": not all(values.get("platform.track", ())),
        "the anomaly": any(values.get("gravity.anomaly", ())),
    }
    drawn = " and ".join(name for name, is_so in is_drawn.items() if is_so)
    text, redraws = "In brackets are 95 % intervals. They cover", values.get("redraw")
    if not drawn:
        return f"{text} the noise and the timing faults, on this track and in this field."
    if redraws and all(redraws):
        return f"{text} the noise, the timing faults and the draw of {drawn}."
    return (
        f"{text} the noise and the timing faults, but hold only for {drawn} that the seed drew, "
        "unless redraw is true."
    )


def is_imprecise(dataset: xr.Dataset, summary: xr.Dataset) -> xr.DataArray:
    """Return the points that lack the precision that was asked of a result, if any was."""
    total = summary.sel(part="total", drop=True)
    if "precision" not in dataset.attrs:
        return xr.zeros_like(total["rare_events"])
    reach = xr.apply_ufunc(intervals.reach, total["rms"], total["rms_low"], total["rms_high"])
    is_narrow = reach <= attribute(dataset, "precision")["share"]
    lacks: xr.DataArray = ~is_narrow | total["rare_events"]
    return lacks


def _asked(dataset: xr.Dataset) -> tuple[str, int]:
    asked = attribute(dataset, "precision")
    return f"±{100 * asked['share']:g} %", asked["most_realisations"]


def precision_shortfall(dataset: xr.Dataset, summary: xr.Dataset | None = None) -> str:
    """Return which points lack the precision that was asked of a result, and why; or ""."""
    summary = statistics.summary(dataset) if summary is None else summary
    lacks, (share, cap) = is_imprecise(dataset, summary), _asked(dataset)
    if not lacks.any():
        return ""
    has_none = summary["failed"] == summary["members"]
    causes = {
        f"reached the cap of {cap:,} realisations": int((lacks & ~has_none).sum()),
        f"had only members that {failures.verb(dataset['status'])}": int((lacks & has_none).sum()),
    }
    told = " and ".join(f"{count} {cause}" for cause, count in causes.items() if count)
    return f"The rms is not known to {share} at {int(lacks.sum())} of {lacks.size} points: {told}."


def for_summary(dataset: xr.Dataset, summary: xr.Dataset) -> list[str]:
    """Return the footnotes for a table of a whole result's `summary`."""
    dataset = in_standard_form(dataset)
    notes, total = [coverage(dataset)], summary.sel(part="total")
    realisations = (dataset["status"] != failures.NOT_RUN).any("trajectory").sum("realisation")
    for_p95, for_cep = (intervals.fewest_for_quantile(q, 0.95) for q in (0.95, 0.5))
    if (fewest := int(realisations.min())) < for_p95:
        and_cep = f", and the CEP {for_cep}" if fewest < for_cep else ""
        notes.append(f"p95 takes {for_p95} realisations{and_cep}; with fewer it is withheld.")
    if total["rare_events"].any():
        notes.append(
            f"{RARE} Rare events can make this error, such as lost readings, and too few runs have "
            "met one. The mean and the rms may be well above what is shown, and above its interval."
        )
    if "precision" in dataset.attrs:
        shortfall = precision_shortfall(dataset, summary)
        met = f"Every rms is known to {_asked(dataset)[0]}."
        notes.append(f"{IMPRECISE} {shortfall}" if shortfall else met)
    if summary["failed"].any():
        notes.append(
            f"{failures_of(dataset)} Mean and rms leave failed members out, which flatters the "
            "result; p95 and CEP count them as infinite."
        )
    if lost := failures.describe_lost_particles(dataset):
        notes.append(lost)
    return notes

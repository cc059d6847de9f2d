"""Make the table and plots of docs/timing.md: each timing fault alone, against 10 m in an hour."""

import math
import warnings
from pathlib import Path

import numpy as np

from experiments import error_budget, require, run_sweep
from experiments.budgets.predictions import LAGS
from experiments.requirements.specifier import DROPOUT, TIMING_FAULTS
from lpssim import InputError, InputWarning, Scenario
from lpssim.instrument.methods import METHODS
from lpssim.scenario import KEYS
from lpssim.units import show
from outputs import plots, statistics
from outputs.reports.tables import TextTable, markdown

TARGET, REALISATIONS = 10.0, 12
CONFIRMED = ("1.1", "2.1")
FIGURES = Path(__file__).parents[1] / "docs" / "figures"
QUIET = Scenario(ranging={"sd": 0}, velocimeters={"sd": 0}, gimbal={"sd": 0})
STAMPED = {"timing": {"stamps": "measured", "sample_jitter": 2e-5, "launch_jitter": 2e-5}}
NEEDS = {"timing.stamp_resolution": STAMPED}
# A launcher's own clock stands for all its keys by its offset.
FAULTS = [k for k in TIMING_FAULTS if not k.startswith("launcher") or k.endswith("offset")]


def curve(scenario: Scenario, key: str, allowed: float) -> tuple[list[float], list[float]]:
    """Return sizes of a fault around the allowed one, and the error of each."""
    if key == DROPOUT:
        sizes = [0.01, 0.03, 0.1, allowed]
        result = run_sweep(scenario.replace(realisations=4), {key: sizes})
        return sizes, result.lps.summary()["rms"].sel(part="total").values.tolist()
    sizes, errors = [], []
    for size in allowed * np.array([0.1, 1, 5]):
        try:
            if key in LAGS:
                errors.append(
                    float(
                        run_sweep(scenario.replace({key: size}))
                        .lps.error(of="realtime_error")
                        .max()
                    )
                )
            else:
                errors.append(
                    float(
                        statistics.size(
                            error_budget(scenario.replace({key: size}))["rms"][-1], "total"
                        )
                    )
                )
        except InputError:  # so large that events would swap order
            continue
        sizes.append(size)
    return sizes, errors


def study(key: str) -> list[str]:
    """Draw a fault's plot, and return its row of the table."""
    unit, row = KEYS[key].unit or "", [f"`{key}`"]
    ax = (figure := plots.new_figure(5.2, 4.3)).subplots()
    for n, method in enumerate(METHODS):
        own = {"launcher_clock.separate": key.startswith("launcher"), "method": method}
        scenario = QUIET.replace(own | NEEDS.get(key, {}))
        confirm = 4 if key == DROPOUT else 0
        if method in CONFIRMED and not confirm:
            confirm = (
                2 if key in LAGS or key.endswith(("delay", "offset", "drift")) else REALISATIONS
            )
        found = require(scenario, TARGET, key, confirm=confirm).isel(key=0)
        # The table keeps the budget's value, even where the co-simulation has gone a little lower.
        listed = found if key == DROPOUT else require(scenario, TARGET, key, confirm=0).isel(key=0)
        value, capped = float(listed["value"]), "does not limit" in listed["remark"].item()
        row.append("none" if math.isnan(value) else "over " * capped + show(value, unit, 2))
        print(key, method, row[-1], float(found["simulated"]), found["verdict"].item(), flush=True)
        if not math.isnan(value):
            # Later lines are thinner, so that those which coincide all show.
            width = (1.5, 8, 4.5, 1.5, 4.5, 1.5)[n]
            (line,) = ax.plot(*curve(scenario, key, value), label=method, linewidth=width)
            bounds = found["simulated_low"], found["simulated_high"]
            at = float(found["value"])
            ax.plot([at] * 2, bounds, color="k", linewidth=1, zorder=3)
            ax.plot(at, found["simulated"], "o", color=line.get_color(), mec="k", zorder=4)
    ax.set(xscale="log", xlabel=KEYS[key].meaning)
    plots.log_axis(ax.xaxis, unit, most=5)
    what = "worst real-time error" if key in LAGS else "rms error after 1 h"
    plots.finish(ax, key, what, TARGET, columns=4)
    figure.savefig(FIGURES / f"{key}.png", dpi=75)
    return row


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the budget does not cover", InputWarning)  # ideal's far ends
    rows = [study(key) for key in FAULTS]
    print(markdown(TextTable("", ["fault", *METHODS], rows, [], words=(0,))))

"""Make the table in docs/design.md that checks the filter's own budget by co-simulation."""

from pathlib import Path

import numpy as np
import xarray as xr

from experiments import error_budget
from lpssim import Scenario
from lpssim.units import show
from outputs.reports.tables import TextTable, interval, markdown

CUBE = Scenario.load(Path(__file__).parents[1] / "examples" / "cube.toml")
SCENARIOS = {
    "the cube, calibrating": CUBE.replace({"navigator.calibrate": True}),
    "2.1, calibrating its timing and its rangers": Scenario(
        navigator={"calibrate": True},
        timing={"sample_delay": "1 us", "sample_jitter": "10 us", "channel_skew": "100 ns"},
        ranging={"bias": "1 um"},
        chamber={"pressure": "1e-3 Pa"},
    ),
    "2.2, optimal, with an altimeter": Scenario(
        method="2.2",
        navigator={"estimator": "optimal"},
        altimeter={"sd": "1 m", "bias": "0.3 m"},
        gravity={"anomaly": 0},
        gimbal={"random_walk": 1e-7},
        initial={"velocity_sd": "1 mm/s", "attitude_sd": "1 urad"},
    ),
}
#: A source is compared if either budget gives it this part of the whole rms.
LEAST = 0.01


def final_rms(rms: xr.DataArray) -> xr.DataArray:
    return np.sqrt((rms.isel(time=-1) ** 2).sum("axis"))


def row(name: str, scenario: Scenario) -> list[str]:
    own, simulated = (error_budget(scenario, by=way) for way in ("filter", "simulation"))
    whole = float(final_rms(own["rms"]))
    own_parts = final_rms(own["source_rms"]).reindex_like(simulated, fill_value=0.0)
    is_compared = np.maximum(own_parts, final_rms(simulated["source_rms"])) >= LEAST * whole
    low, high = simulated["source_low"], simulated["source_high"]
    # A fault that is the same in every run has an interval of no width.
    is_within = (own_parts >= 0.99 * low) & (own_parts <= 1.01 * high)
    misses = [
        f"`{key}`, {show(own_parts.sel(source=key).item(), 'm')} against "
        f"{interval(low.sel(source=key).item(), high.sel(source=key).item())}"
        for key in simulated["source"].values[is_compared & ~is_within]
    ]
    of_whole = interval(simulated["rms_low"].item(), simulated["rms_high"].item())
    return [
        name,
        f"{show(whole, 'm')}; {of_whole}",
        f"{(is_compared & is_within).sum().item()} of {is_compared.sum().item()}",
        "; ".join(misses) or "–",
    ]


if __name__ == "__main__":
    header = ["scenario", "whole: filter; co-simulation", "sources within the interval", "the rest"]
    rows = [row(name, scenario) for name, scenario in SCENARIOS.items()]
    print(markdown(TextTable("", header, rows, [], words=(0, 3))))

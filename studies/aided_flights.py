"""Make the tables on random maps in docs/gravity.md, and on two days in docs/navigators.md."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from experiments import error_budget, run_sweep
from lpssim import Scenario
from lpssim.units import show
from outputs.reports.tables import TextTable, interval, markdown

EXAMPLE = Scenario.load(Path(__file__).parents[1] / "examples" / "realistic.toml")
FAULTLESS = Scenario(
    **{"ranging.sd": 0, "gimbal.sd": 0, "gravity.anomaly": 0, "altimeter.sd": 0}, trajectories=8
)
MAPS = {
    "`map_preset=egm2008`": {"gravity.map_preset": "egm2008"},
    "`map_preset=egm96`": {"gravity.map_preset": "egm96"},
    "`map_preset=normal`": {"gravity.map_preset": "normal"},
    '`map_error="1 mGal"`': {"gravity.map_error": "1 mGal"},
}
#: The paper's chamber, with the realistic example's errors outside it.
OUTSIDE = ("gimbal.random_walk", "gimbal.drift", "initial.", "gravity.a", "gravity.m", "altimeter.")
TWO_DAYS = Scenario(
    **{key: value for key, value in EXAMPLE.given().items() if key.startswith(OUTSIDE)},
    duration="48 h",
    output={"step": 7200},
)
OPTIMAL = {"navigator.estimator": "optimal"}


def print_table(header: list[str], rows: list[list[str]]) -> None:
    print(markdown(TextTable("", header, rows, [], words=(0,))), end="\n\n", flush=True)


def length(sds: xr.DataArray, digits: int = 2) -> str:
    """Return the rms length of an error whose axes have these SDs, in some members."""
    return show(float(np.sqrt(3 * (sds**2).mean())), "m", digits)


def maps_table() -> None:
    rows = []
    for name, keys in MAPS.items():
        aided = FAULTLESS.replace(keys)
        budgets = map(error_budget, (aided.replace({"altimeter.on": False}), aided))
        predicted = run_sweep(aided.replace(OPTIMAL))["predicted_sd"]
        sds = *(budget["rms"] for budget in budgets), predicted
        rows.append([name, *(length(each.isel(time=-1)) for each in sds)])
    print_table(["map", "no altimeter", "a perfect altimeter", "the filter's prediction"], rows)


def two_days_table() -> None:
    rows = []
    for name, keys, runs in (("printed", {}, 32), ("optimal", OPTIMAL, 16)):
        scenario = TWO_DAYS.replace(keys, realisations=runs)
        result = run_sweep(scenario)
        sds = result["predicted_sd"] if keys else error_budget(scenario)["rms"]
        rows.append([name])
        for time in 3600 * np.array([2, 24, 48]):
            total = result.sel(time=slice(0, time)).lps.summary().sel(part="total")
            error, low, high = (float(total[each]) for each in ("rms", "rms_low", "rms_high"))
            simulated = f"{show(error, 'm')} ({interval(low, high)})"
            rows[-1].append(f"{length(sds.sel(time=time), 3)}; {simulated}")
    print_table(["navigator", "2 h", "24 h", "48 h"], rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".* has no effect")
    maps_table()
    two_days_table()

"""Make the table of instruments in docs/design.md and its caveats, from those in examples/."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from experiments import error_budget, run_sweep
from lpssim import Scenario
from lpssim.units import show
from outputs.reports.tables import TextTable, interval, markdown

EXAMPLES = Path(__file__).parents[1] / "examples"
DESIGNS = {"the cube": "cube.toml", "the paper's chamber": "paper_chamber.toml"}
CALIBRATING = {"navigator.calibrate": True}
#: The instrument with nothing to hold its height, and so with an exact map.
ALONE = {"altimeter.on": False, "gravity.map_error": 0}
NAVIGATORS = {
    "printed": {},
    "calibrating": CALIBRATING,
    "printed, with no altimeter and an exact map": ALONE,
    "calibrating, the same": CALIBRATING | ALONE,
}
REALISATIONS = 32
STRATEGIC_IMU = {"navigator.estimator": "imu", "imu.grade": "strategic"}


def predicted(scenario: Scenario, result: xr.Dataset) -> float:
    sds = result["predicted_sd"] if "predicted_sd" in result else error_budget(scenario)["rms"]
    return float(np.sqrt(3 * (sds.isel(time=-1) ** 2).mean()))


def cell(scenario: Scenario) -> str:
    result = run_sweep(scenario.replace(realisations=REALISATIONS))
    total = result.lps.summary().sel(part="total")
    error, low, high = (float(total[name]) for name in ("rms", "rms_low", "rms_high"))
    return f"{show(predicted(scenario, result), 'm')}; {show(error, 'm')} ({interval(low, high)})"


def count_lost_particles(name: str, scenario: Scenario) -> None:
    result = run_sweep(scenario.replace({"particles.collisions": True}, redraw=True, seed=1))
    losing = result["met_wall"] + result["collisions"] > 0
    print(f"In {name}, {losing.sum().item():g} of {losing.size} flights lose a particle.")


def compare_with_an_imu(cube: Scenario) -> None:
    summary = run_sweep(cube.replace(STRATEGIC_IMU)).lps.summary().sel(part="total")
    error, low, high = (float(summary[name]) for name in ("rms", "rms_low", "rms_high"))
    print(f"A strategic IMU in its place ends at {show(error, 'm')} ({interval(low, high)})")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".* has no effect")
    designs = {name: Scenario.load(EXAMPLES / file) for name, file in DESIGNS.items()}
    for name, scenario in designs.items():
        count_lost_particles(name, scenario)
    rows = [
        [name, *(cell(each.replace(settings)) for each in designs.values())]
        for name, settings in NAVIGATORS.items()
    ]
    print(markdown(TextTable("", ["navigator", *designs], rows, [], words=(0,))))
    compare_with_an_imu(designs["the cube"])

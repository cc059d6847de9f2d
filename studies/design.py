"""Make the table of instruments in docs/design.md and its caveats, from those in examples/."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from experiments import error_budget, run_sweep
from lpssim import Scenario
from lpssim.messages import Height, Solution
from lpssim.navigators import make_navigator
from lpssim.units import show
from outputs.reports.tables import TextTable, interval, markdown

EXAMPLES = Path(__file__).parents[1] / "examples"
DESIGNS = {"the cube": "cube.toml", "the paper's chamber": "paper_chamber.toml"}
CALIBRATING = {"navigator.calibrate": True}
NAVIGATORS = {
    "printed": {},
    "printed, 60 rangers": {"ranging.per_semiaxis": 10},
    "calibrating": CALIBRATING,
    "calibrating, altimeter that never drifts": CALIBRATING | {"altimeter.on": True},
}
REALISATIONS = 32
#: About what the gyros' walk leaves of the tilt after a minute at rest, rad.
LEVELLED = 1.2e-7
#: An altimeter's error for each metre flown: 1 m in 100 km.
SLOPE = 1e-5
STRATEGIC_IMU = {"navigator.estimator": "imu", "imu.grade": "strategic", "altimeter.on": True}


def predicted(scenario: Scenario, result: xr.Dataset) -> float:
    sds = result["predicted_sd"] if "predicted_sd" in result else error_budget(scenario)["rms"]
    return float(np.sqrt(3 * (sds.isel(time=-1) ** 2).mean()))


def cell(scenario: Scenario) -> str:
    result = run_sweep(scenario.replace(realisations=REALISATIONS))
    total = result.lps.summary().sel(part="total")
    error, low, high = (float(total[name]) for name in ("rms", "rms_low", "rms_high"))
    return f"{show(predicted(scenario, result), 'm')}; {show(error, 'm')} ({interval(low, high)})"


class SlopedAltimeter:
    """The built-in navigator, with heights that gain SLOPE for each metre flown."""

    def __init__(self, instrument: Any, gravity: Any) -> None:
        self._navigator, self._interval = make_navigator(instrument, gravity), instrument.interval
        self._flown = np.zeros(1)

    def update(self, message: Any) -> Solution | None:
        if isinstance(message, Height):
            message = message._replace(height=message.height + SLOPE * self._flown)
        if solution := self._navigator.update(message):
            self._flown = self._flown + self._interval * np.linalg.norm(solution.velocity, axis=1)
        return solution


def count_lost_particles(name: str, scenario: Scenario) -> None:
    result = run_sweep(scenario.replace({"particles.collisions": True}, redraw=True, seed=1))
    losing = result["met_wall"] + result["collisions"] > 0
    print(f"In {name}, {losing.sum().item():g} of {losing.size} flights lose a particle.")


def show_what_it_rests_on(cube: Scenario) -> None:
    """Print the figures of the page's caveats, for the calibrating cube."""
    levelled = cube.replace(CALIBRATING, realisations=1, initial={"attitude_sd": LEVELLED})
    print("Levelled, it predicts", show(predicted(levelled, run_sweep(levelled)), "m"))
    aided = cube.replace(CALIBRATING, altimeter={"on": True}, realisations=4)
    sloped = run_sweep(aided, navigator=SlopedAltimeter)
    print("With a slope, it ends at", sloped.lps.final_error().values.ravel().round(), "m")
    print("and predicts", show(predicted(aided, sloped), "m"))
    warnings.filterwarnings("ignore", ".* on the solution of the IMU alone")
    summary = run_sweep(cube.replace(STRATEGIC_IMU)).lps.summary().sel(part="total")
    error, low, high = (float(summary[name]) for name in ("rms", "rms_low", "rms_high"))
    print(f"The IMU and the altimeter end at {show(error, 'm')} ({interval(low, high)})")


if __name__ == "__main__":
    designs = {name: Scenario.load(EXAMPLES / file) for name, file in DESIGNS.items()}
    for name, scenario in designs.items():
        count_lost_particles(name, scenario)
    rows = [
        [name, *(cell(each.replace(settings)) for each in designs.values())]
        for name, settings in NAVIGATORS.items()
    ]
    print(markdown(TextTable("", ["navigator", *designs], rows, [], words=(0,))))
    show_what_it_rests_on(designs["the cube"])

"""Make the tables of docs/realistic.md, and that of docs/timing.md for the realistic example."""

import math
import warnings
from pathlib import Path

import numpy as np

from experiments import error_budget, require, run_sweep
from experiments.requirements.specifier import DROPOUT, TIMING_FAULTS
from lpssim import InputWarning, Scenario
from lpssim.instrument.methods import METHODS
from lpssim.scenario import KEYS
from lpssim.units import show
from outputs.reports.tables import TextTable, markdown

TARGET = 10.0
EXAMPLE = Scenario.load(Path(__file__).parents[1] / "examples" / "realistic.toml")
NOISELESS = {"ranging.sd": 0, "velocimeters.sd": 0, "gimbal.sd": 0}
#: The example's throws and vibration, with light time corrected and no other fault.
KEPT = ("launch.velocities", "ranging.distance", "ranging.light_time", "vibration.", "isolator.")
SHAKEN = Scenario(**NOISELESS, **{k: v for k, v in EXAMPLE.given().items() if k.startswith(KEPT)})
FIX, STAMPS = {"navigator.launch_fix": True}, {"timing.stamps": "measured"}
SWAY = {"vibration.rms": "0.05 g", "vibration.band": [1, 2.5]}
OTHER_FAULTS = [
    *("ranging.bias", "ranging.scale_error", "ranging.exposure"),
    *("launch.position_bias", "launch.position_scatter", "chamber.pressure"),
    *("stray.acceleration", "stray.scatter", "gimbal.random_walk", "gimbal.drift"),
]


def print_table(header: list[str], rows: list[list[str]]) -> None:
    print(markdown(TextTable("", header, rows, [], words=(0,))), end="\n\n", flush=True)


def allowed(scenario: Scenario, key: str) -> str:
    """Return how large a fault may be, by the budget or, for losses, by co-simulation."""
    found = require(scenario, TARGET, key, confirm=8 * (key == DROPOUT)).isel(key=0)
    value, is_capped = float(found["value"]), "does not limit" in found["remark"].item()
    if key in found.attrs["not_covered"] or "vibration" in found.attrs["not_covered"]:
        return f"({show(value, KEYS[key].unit or '', 2)})"
    return (
        "none" if math.isnan(value) else "over " * is_capped + show(value, KEYS[key].unit or "", 2)
    )


def predicted(scenario: Scenario) -> float:
    return float(np.linalg.norm(error_budget(scenario)["rms"][-1]))


def timing_table() -> None:
    columns = {"no remedy": SHAKEN, "launch fix": SHAKEN.replace(FIX)}
    columns["measured stamps"] = SHAKEN.replace(STAMPS)
    skipped = ("launcher_clock", "timing.stamp_resolution", "timing.compute_time")
    keys = [key for key in TIMING_FAULTS if not key.startswith(skipped)]
    rows = [[f"`{key}`", *(allowed(each, key) for each in columns.values())] for key in keys]
    smooth = {"navigator.gap_filling": "smooth"}
    rows.append(["the same, bridged as if smooth"])
    rows[-1] += [allowed(each.replace(smooth), DROPOUT) for each in columns.values()]
    print_table(["fault", *columns], rows)


def other_faults_table() -> None:
    columns = {m: Scenario(**NOISELESS, method=m) for m in ("1.1", "2.1", "2.2")}
    columns["the example"] = SHAKEN.replace(FIX)
    rows = [
        [f"`{key}`", *(allowed(each, key) for each in columns.values())] for key in OTHER_FAULTS
    ]
    print_table(["fault", *columns], rows)


def switched_on_table() -> None:
    effects = {
        "light time, uncorrected": {"ranging.light_time": "uncorrected"},
        "the same with the launch fix": {"ranging.light_time": "uncorrected"} | FIX,
        "1e-3 Pa of gas": {"chamber.pressure": 1e-3},
        "the tides of 1 January 2025": {"gravity.tides": True},
        "the jet preset alone": {"vibration.preset": "jet"},
    }
    quiet = [Scenario(**NOISELESS, method=method) for method in list(METHODS)[1:]]
    rows = [
        [name, *(show(predicted(each.replace(keys)), "m", 2) for each in quiet)]
        for name, keys in effects.items()
    ]
    print_table(["effect", *list(METHODS)[1:]], rows)


def gaps_table() -> None:
    rows = []
    for name, shake in {"sway": SWAY, "jet preset": {"vibration.preset": "jet"}}.items():
        lossy = Scenario(**shake, duration=120, realisations=256, timing={"dropout": 0.01})
        for method, estimator in (("1.1", "paper"), ("2.1", "paper"), ("2.1", "optimal")):
            own = lossy.replace({"method": method, "navigator.estimator": estimator})
            result = run_sweep(own, {"navigator.gap_filling": ["smooth", "shaking"]})
            errors = [*result.lps.summary()["rms"].sel(part="total").values]
            errors.append(
                run_sweep(own.replace({DROPOUT: 0})).lps.summary()["rms"].sel(part="total")
            )
            rows.append(
                [f"{name}, {method}, {estimator}", *(show(float(e), "m", 2) for e in errors)]
            )
            if estimator == "optimal":
                ratios = (result["position_error"] / result["predicted_sd"]).sel(
                    time=slice(3, None)
                )
                print(name, np.sqrt((ratios**2).mean(ratios.dims[1:]).values), "rms of error / SD")
    print_table(["vibration and navigator", "smooth", "shaking", "with no loss"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", InputWarning)  # the tables mark what the budget leaves out
    for table in (switched_on_table, other_faults_table, gaps_table, timing_table):
        table()

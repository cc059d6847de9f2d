"""Make the tables and the figure of docs/calibration.md."""

import warnings
from pathlib import Path

import numpy as np

from experiments import run_sweep, simulate
from lpssim import InputWarning, Scenario
from lpssim.scenario import KEYS
from lpssim.units import show
from outputs.files.store import save_figure
from outputs.reports.tables import TextTable, interval, markdown

ROOT = Path(__file__).parents[1]
EXAMPLE = Scenario.load(ROOT / "examples" / "realistic.toml")
CALIBRATING = {"navigator.calibrate": True}
MISTIMED = {"timing.sample_delay": 1e-6, "timing.sample_jitter": 1e-5}
SIZES = MISTIMED | {
    "timing.channel_skew": 1e-6,
    "ranging.bias": 1e-5,
    "ranging.scale_error": 1e-6,
    "chamber.pressure": 1e-2,
    "clock.frequency_offset": 1e-6,
}
THROWS = {"launch.velocity_scatter": 1e-3, "launch.velocity_bias": 1e-4}
RELEASE = {"launch.position_scatter": 1e-5, "launch.position_bias": 1e-5}
HARDWARE = {
    "1.1": {"method": 1.1},
    "1.1, altimeter": {"method": 1.1, "altimeter.on": True},
    "1.3": {"method": 1.3},
    "2.1": {},
    "2.1, poor throws": THROWS,
    "and a poor release": THROWS | RELEASE,
}
#: A fault counts as seen if its SD falls under this part of its size.
SEEN = 0.7


def print_table(header: list[str], rows: list[list[str]]) -> None:
    print(markdown(TextTable("", header, rows, [], words=(0,))), end="\n\n", flush=True)


def found_to(hardware: dict[str, object], key: str) -> str:
    result = simulate(Scenario(**hardware, **CALIBRATING, **{key: SIZES[key]}, duration=600))
    sds = result["calibration_sd"].isel(time=-1, parameter=result["parameter"].str.startswith(key))
    sd = float(np.sqrt((sds**2).mean()))
    return show(sd, KEYS[key].unit or "", 2) if sd < SEEN * SIZES[key] else "–"


def observability_table() -> None:
    rows = [
        [
            f"`{key}`",
            show(size, KEYS[key].unit or ""),
            *(found_to(h, key) for h in HARDWARE.values()),
        ]
        for key, size in SIZES.items()
    ]
    print_table(["fault", "size", *HARDWARE], rows)


def error_table() -> None:
    optimal = {"navigator.estimator": "optimal"}
    cases = {
        "no fault, optimal": Scenario(**optimal),
        "1 µs of delay and 10 µs of jitter, printed": Scenario(**MISTIMED),
        "the same, optimal": Scenario(**MISTIMED, **optimal),
        "the same, calibrating": Scenario(**MISTIMED, **CALIBRATING),
        "the realistic example, calibrating": EXAMPLE.replace(CALIBRATING),
    }
    rows = []
    for name, scenario in cases.items():
        result = run_sweep(scenario.replace(realisations=64))
        total = result.lps.summary().sel(part="total")
        error, low, high = (float(total[name]) for name in ("rms", "rms_low", "rms_high"))
        rows.append([name, show(error, "m"), interval(low, high), "–", "–"])
        if "predicted_sd" in result:
            end = result.isel(time=-1)
            squares = ((end["position_error"] / end["predicted_sd"]) ** 2).values.reshape(-1, 3)
            predicted = float(np.sqrt(3 * (end["predicted_sd"] ** 2).mean()))
            rows[-1][3:] = (
                show(predicted, "m"),
                ", ".join(f"{float(f'{z:.3g}'):g}" for z in squares.mean(axis=0)),
            )
    print_table(["case", "rms", "95 % interval", "predicted", "(error / SD)²"], rows)


def convergence_figure() -> None:
    faults = {key: SIZES[key] for key in (*MISTIMED, "ranging.bias", "chamber.pressure")}
    result = run_sweep(Scenario(**CALIBRATING, **faults, duration=600, realisations=32))
    save_figure(result.lps.plot_calibration(), ROOT / "docs" / "figures" / "calibration.png")


if __name__ == "__main__":
    warnings.simplefilter("ignore", InputWarning)  # of the filter that does not calibrate
    observability_table()
    error_table()
    convergence_figure()

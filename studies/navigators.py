"""Make the tables of docs/navigators.md that compare navigators on the same flights."""

from experiments import run_sweep
from lpssim import Scenario
from lpssim.units import show
from outputs import statistics
from outputs.reports import footnotes
from outputs.reports.tables import TextTable, interval, markdown

BASE = Scenario(
    realisations=64,
    redraw=True,
    timing={"sample_jitter": "30 ns", "sample_delay": "1 ns", "latency": "50 ms", "dropout": 0.001},
    clock={"preset": "ocxo"},
)
COARSE = {"method": "2.2", "ranging.sd": "1 um"}
OPTIMAL = {"navigator.estimator": "optimal"}
IMU = {"navigator.estimator": "imu"}
NAVIGATORS = {
    **{method: {"method": method} for method in ("ideal", "1.1", "1.2", "1.3", "2.1", "2.2")},
    "2.1, all particles": {"navigator.particles": "all"},
    "2.2, all particles": {"method": "2.2", "navigator.particles": "all"},
    "2.1, atoms with resolved fringes": {"atoms.ambiguity": "resolved"},
    "2.1, altimeter": {"altimeter.on": True},
    "2.2, 1 µm rangers": COARSE,
    "optimal, the same readings": COARSE | OPTIMAL,
    "optimal, 2.2 with 1 µm rangers, 30 fixes per flight": COARSE
    | OPTIMAL
    | {"ranging.fixes_per_flight": 30},
    "optimal, 2.2 with 1 µm rangers, altimeter": COARSE | OPTIMAL | {"altimeter.on": True},
    "2.1, IMU for attitude and carrying": {"imu.on": True},
    "2.1, IMU for carrying only": {"imu.supplies_attitude": False},
    "navigation-grade IMU alone": IMU,
    "navigation-grade IMU, altimeter": IMU | {"altimeter.on": True},
}

STRATEGIC = {"gimbal.random_walk": "0.0001 deg/sqrt(h)", "gimbal.drift": "0.0001 deg/h"}
NAVIGATION = {"gimbal.random_walk": "0.002 deg/sqrt(h)", "gimbal.drift": "0.005 deg/h"}
HARDWARE = {
    **{method: {"method": method} for method in ("1.1", "1.3", "2.1", "2.2")},
    "2.2, with strategic gyros": {"method": "2.2"} | STRATEGIC,
    "2.2, with navigation gyros": {"method": "2.2"} | NAVIGATION,
    "2.2, 1 µm rangers": COARSE,
    "2.2, 1 µm rangers, `gimbal.sd=1e-3`": COARSE | {"gimbal.sd": 1e-3},
}


def row(number: int, name: str) -> list[str]:
    with run_sweep(BASE.replace(NAVIGATORS[name]), output=f"results/navigators/{number}.nc") as ds:
        summary = ds.lps.summary()
        total = summary.sel(part="total")
        moved = statistics.size(ds["realtime_error"] - ds["position_error"], "total")
        mark = footnotes.RARE * bool(total["rare_events"])
        cells = [
            name,
            show(float(total["mean"]), "m"),
            interval(float(total["mean_low"]), float(total["mean_high"])) + mark,
            *(
                show(float(mean), "m")
                for mean in summary["mean"].sel(part=["horizontal", "vertical"])
            ),
            show(float(moved.median()), "m", 2),
            str(int(total["failed"])),
        ]
    print(*cells, sep=" | ", flush=True)
    return cells


def gain_row(name: str) -> list[str]:
    scenario = Scenario(trajectories=16, realisations=4).replace(HARDWARE[name])
    result = run_sweep(scenario, {"navigator.estimator": ["paper", "optimal"]})
    printed, optimal = result.lps.summary()["mean"].sel(part="total").values
    return [name, show(printed, "m", 2), show(optimal, "m", 2), f"{printed / optimal:.2g}"]


if __name__ == "__main__":
    header = ["navigator", "mean", "95 % interval", "horizontal", "vertical", "stale by", "failed"]
    rows = [row(number, name) for number, name in enumerate(NAVIGATORS)]
    print(markdown(TextTable("", header, rows, [], words=(0,))), end="\n\n")
    header = ["hardware", "printed", "optimal", "gain"]
    print(markdown(TextTable("", header, [gain_row(name) for name in HARDWARE], [], words=(0,))))

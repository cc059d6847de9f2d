"""The paper's studies, and its claims beside our figures."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from experiments.budgets.dataset import error_budget
from experiments.sweeps.grid import Grid
from lpssim import Scenario, physics
from lpssim.instrument.methods import METHODS
from lpssim.units import show
from outputs.reports.tables import TextTable, interval
from outputs.schema import MEMBER_DIMS

FLIGHTS = Scenario(trajectories=30)
COUNT = "ranging.per_semiaxis"
#: The paper's table of cuboids: north, east and down, in metres.
PRINTED_CUBOIDS = {
    "1.1": (0.12, 0.12, 0.20),
    "1.2": (0.12, 0.12, 0.49),
    "1.3": (1.2, 0.3, 1.7),
    "2.1": (2.1, 2.1, 2.4),
    "2.2": (3.6, 3.6, 3.95),
}
#: The paper's "about" is taken as within this factor, and its rounded cuboids as within this part.
_ABOUT, _CUBOID_MARGIN = 2.0, 0.05
#: Beyond the sampling error of the quick study: a spread this many times that of chance, and a
#: logarithm of this size for the ratio of two means.
_BEYOND_CHANCE, _A_CHANGE = 1.5, 0.25


def studies(quick: bool) -> dict[str, Grid]:
    """Return the sweeps, by the names of their files."""
    base = FLIGHTS.replace(realisations=2 if quick else 11)
    counts = [1, 10] if quick else [1, 2, 3, 5, 7, 10]
    return {
        "ideal": Grid.of(base.replace(method="ideal"), None),
        "methods": Grid.of(base, {"method": list(PRINTED_CUBOIDS), COUNT: counts}),
        "gimbal": Grid.of(base.replace({"method": "1.1", COUNT: 10, "gimbal.sd": 1e-6}), None),
        "layout": Grid.of(base.replace({"method": "2.1", "ranging.distance": 30}), None),
    }


def _mean(point: xr.Dataset) -> tuple[float, str]:
    """Return the mean final error, and a text with its interval."""
    found = point.lps.summary().sel(part="total")
    mean, low, high = (float(found[name]) for name in ("mean", "mean_low", "mean_high"))
    failed = f", {int(found['failed'])} failed" if found["failed"] else ""
    return mean, f"{show(mean, 'm')} ({interval(low, high)}){failed}"


def _verdict(agrees: object, otherwise: str) -> str:
    return "agrees" if agrees else f"differs: {otherwise}"


def _main_source(scenario: Scenario) -> str:
    budget = error_budget(scenario.replace(trajectories=1), by="linear")
    return f"{budget['source'].values[0]} gives {100 * float(budget['share'][0]):.0f} %"


def _errors(results: dict[str, xr.Dataset], grids: dict[str, Grid]) -> Iterator[list[str]]:
    ideal, text = _mean(results["ideal"])
    verdict = _verdict(ideal <= 150e-6, "higher")
    yield ["ideal, mean error", "at most 150 µm", text, verdict]
    by_flight = results["ideal"].lps.final_error()
    spread = float(by_flight.mean("realisation").std(ddof=1))
    chance = float(by_flight.std(ddof=1)) / np.sqrt(by_flight.sizes["realisation"])
    text = f"flights differ by {show(spread, 'm', 2)}, by chance {show(chance, 'm', 2)}"
    yield [
        "ideal, on other flights",
        "the same",
        text,
        _verdict(spread < _BEYOND_CHANCE * chance, "it varies"),
    ]

    means = {}
    for count, printed in ((1, 100), (10, 10)):
        for method in PRINTED_CUBOIDS:
            point = results["methods"].sel({"method": method, "ranging_per_semiaxis": count})
            means[method, count], text = _mean(point)
            ratio = means[method, count] / printed
            verdict = "agrees"
            if not 1 / _ABOUT <= ratio <= _ABOUT:
                source = _main_source(
                    grids["methods"].base.replace({"method": method, COUNT: count})
                )
                verdict = f"differs: {'higher' if ratio > 1 else 'lower'}; {source}"
            yield [f"{method}, n_x = {count}", f"about {printed} m", text, verdict]
    rough, text = _mean(results["gimbal"])
    verdict = _verdict(rough > _ABOUT * 10, "that gimbal would do")
    yield ["1.1, n_x = 10, 1 µrad gimbal", "misses 10 m", text, verdict]
    moved, text = _mean(results["layout"])
    verdict = _verdict(abs(np.log(moved / means["2.1", 1])) < _A_CHANGE, "the layout matters")
    yield ["2.1, n_x = 1, rangers 30 m out", "no change", text, verdict]


def _cuboids(methods: xr.Dataset) -> Iterator[list[str]]:
    def sides(size: object) -> str:
        return " × ".join(f"{side:.2f}" for side in np.asarray(size))

    for name, printed in PRINTED_CUBOIDS.items():
        method = METHODS[name]
        at_rest = physics.cuboid(method.launch_velocities, FLIGHTS.interval * method.order)
        flown = methods["cuboid"].sel({"method": name, "ranging_per_semiaxis": 1}).max(MEMBER_DIMS)
        short = np.array(["north", "east", "down"])[
            at_rest > (1 + _CUBOID_MARGIN) * np.array(printed)
        ]
        verdict = _verdict(not len(short), f"its own launches need more {' and '.join(short)}")
        text = f"{sides(at_rest)} at rest, {sides(flown)} in flight"
        yield [f"{name}, cuboid in m", sides(printed), text, verdict]


def claims(results: dict[str, xr.Dataset], grids: dict[str, Grid]) -> TextTable:
    """Return each claim beside our figure, from the results of `studies`."""
    sizes = results["methods"].sizes
    return TextTable(
        f"The paper's claims, from {sizes['trajectory']} flights × {sizes['realisation']} "
        "realisations",
        ["case", "paper", "ours (95 % interval)", "verdict"],
        [*_errors(results, grids), *_cuboids(results["methods"])],
        [
            f'"About" is taken as within a factor of {_ABOUT:g}. Shares are of the mean square, '
            "from the error budget.",
            "The paper's text omits ranging.sd for 1.1, 1.2 and 2.2, velocimeters.sd for 1.3 and "
            "gimbal.sd for 2.2, so ours are inferred.",
            "It gives no spectrum for the gimbal and no place for the sensors; both move these "
            "figures.",
            "Not simulated: that velocimeters do not help the second order, which here has none.",
        ],
        words=(0, 1, 2, 3),
    )

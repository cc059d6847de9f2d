"""Make the tables of docs/timing.md on the launch fix and on measured stamps.

A recorded track of an hour or more, given as the argument, adds its rows to the second table.
"""

import sys
import warnings

import numpy as np

from experiments import error_budget
from lpssim import InputWarning, Scenario
from lpssim.units import show
from outputs.reports.tables import TextTable, markdown

METHODS = ("1.1", "1.2", "1.3", "2.1", "2.2")
FIX = {"navigator.launch_fix": True}
LEADS = {
    "none": {},
    "with the default lead of 1 ms": FIX,
    "with a lead of 0.2 ms": FIX | {"navigator.launch_lead": "0.2 ms"},
}
JITTER = "100 us"


def final_rms(scenario: Scenario) -> float:
    return float(np.linalg.norm(error_budget(scenario)["rms"].isel(time=-1)))


def cost_of(key: str, scenario: Scenario) -> float:
    """Return the final rms (m) of a random fault's own source and of its products with others."""
    sources = error_budget(scenario)["source_rms"].isel(time=-1)
    return float(np.linalg.norm(sources.sel(source=sources["source"].str.contains(key))))


def launch_fix_table() -> TextTable:
    rows = [
        [name, *(show(final_rms(Scenario(method=m).replace(keys)), "m") for m in METHODS)]
        for name, keys in LEADS.items()
    ]
    return TextTable("", ["launch fix", *METHODS], rows, [], words=(0,))


def stamps_table(track: str | None) -> TextTable:
    cases = [("nominal", "generated", {}), ("measured", "generated", {})]
    if track:
        cases.append(("measured", "recorded", {"platform.track": track, "duration": "1 h"}))
    rows = []
    for stamps, flight, keys in cases:
        for event in ("launch", "sample"):
            key = f"timing.{event}_jitter"
            scenario = Scenario().replace(keys | {"timing.stamps": stamps, key: JITTER})
            costs = (cost_of(key, scenario.replace(method=m)) for m in METHODS)
            rows.append([stamps, flight, event, *(show(cost, "m", 2) for cost in costs)])
    return TextTable("", ["stamps", "flight", "jitter of", *METHODS], rows, [], words=(0, 1, 2))


if __name__ == "__main__":
    # The page says both of these beside its tables.
    warnings.filterwarnings("ignore", "navigator.launch_fix|.*no longer linear", InputWarning)
    print(markdown(launch_fix_table()), end="\n\n")
    print(markdown(stamps_table(sys.argv[1] if len(sys.argv) > 1 else None)))

"""What `require` finds for one key, in figures and in words, and such answers as a dataset."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import xarray as xr

from experiments.budgets.predictions import PredictionMethod
from experiments.budgets.trials import Measured
from lpssim.scenario import KEYS
from lpssim.units import show
from outputs.schema import cf_unit

MISSED = "missed"
RARE_LOSSES = "a few rare losses make up the error; raise --confirm"
LIMITED_BY_GAPS = (
    "the error is far under the target, but with more losses some runs fail or miss it"
)
STALE = "limited by the real-time error at its worst moment"
#: Each variable's meaning and unit.
_MEANINGS = {
    "value": (
        "largest size of the fault, or least count or share, in the SI unit given by unit",
        "1",
    ),
    "predicted": ("error that is predicted at that value", "m"),
    "others": ("error from the other sources", "m"),
    "largest_other": ("the largest of the other sources", "1"),
    "remark": ("remark", "1"),
    "simulated": ("error in the co-simulation at that value", "m"),
    "simulated_low": ("low end of its 95 % interval", "m"),
    "simulated_high": ("high end of its 95 % interval", "m"),
    "verdict": ("where the target lies against that interval", "1"),
    "found_by": ("how the value and the predicted error were found", "1"),
    "unit": ("unit of value", "1"),
    "key": ("scenario key", "1"),
}


def failing(failure: str) -> str:
    return f"the instrument fails: {failure.removesuffix('.')}"


def too_much_already(others: float, cause: str = "lpssim budget names them") -> str:
    return f"the other sources already give {show(others, 'm')}; {cause}"


@dataclass(frozen=True)
class Requirement:
    """The answer for one key, in SI. NaN stands for none."""

    key: str
    value: float
    predicted: float  # the error at that value, as it was found
    others: float  # the error without this fault
    largest_other: str
    remark: str = ""
    simulated: float = math.nan
    simulated_low: float = math.nan
    simulated_high: float = math.nan
    verdict: str = "not simulated"
    found_by: str = PredictionMethod.LINEAR.value

    def without_margin(self, failure: str) -> "Requirement":
        """Return the answer where the other sources miss the target, with any `failure` of runs."""
        if failure and math.isinf(self.others):
            return replace(self, remark=failing(failure), verdict=MISSED)
        return replace(self, remark=too_much_already(self.others))

    def after_trial(self, measured: Measured, target: float) -> "Requirement":
        """Return it with the co-simulation's error and verdict."""
        error, low, high, settled, _ = measured
        verdict = MISSED if low > target else "met" if high <= target and settled else "consistent"
        return replace(
            self, simulated=error, simulated_low=low, simulated_high=high, verdict=verdict
        )


def as_dataset(answers: list[Requirement], attrs: dict[str, Any]) -> xr.Dataset:
    """Return answers along the dimension `key`."""
    rows = [asdict(each) | {"unit": cf_unit(KEYS[each.key].unit)} for each in answers]
    variables = {
        name: ("key", [row[name] for row in rows], {"long_name": meaning, "units": unit})
        for name, (meaning, unit) in _MEANINGS.items()
    }
    return xr.Dataset(variables, attrs=attrs)

"""The optional sensors' keys: which are on, an IMU's typical errors, and what does not combine."""

import math
from typing import Any

from lpssim import units
from lpssim.errors import InputError
from lpssim.instrument.methods import METHODS
from lpssim.scenario import KEYS, Scenario

AIDS = ("altimeter", "imu", "atoms")
#: Orders of magnitude for each class of IMU, not any one product.
GRADES = ("strategic", "navigation", "tactical")
_TYPICAL = {
    "imu.gyro_bias": ("0.0001 deg/h", "0.005 deg/h", "1 deg/h"),
    "imu.gyro_noise": ("0.0001 deg/sqrt(h)", "0.002 deg/sqrt(h)", "0.1 deg/sqrt(h)"),
    "imu.gyro_scale_error": ("1 ppm", "5 ppm", "150 ppm"),
    "imu.accel_bias": ("1 ug", "25 ug", "1 mg"),
    "imu.accel_noise": ("1 ug/sqrt(Hz)", "10 ug/sqrt(Hz)", "50 ug/sqrt(Hz)"),
    "imu.accel_scale_error": ("1 ppm", "50 ppm", "300 ppm"),
}
GRADED_KEYS = tuple(_TYPICAL)
MOST_IMU_SAMPLES = 100_000_000


def aid_keys(scenario: Scenario) -> dict[str, Any]:
    """Return the switches and the IMU's errors that the scenario leaves open."""
    found: dict[str, Any] = {}
    for name in AIDS:
        table = getattr(scenario, name)
        # Any key of a sensor asks for it, unless `on` says otherwise.
        found[f"{name}.on"] = bool(table.model_fields_set) if table.on is None else table.on
    found["imu.on"] |= scenario.navigator.estimator == "imu"
    grade = scenario.imu.grade
    for key, typical in _TYPICAL.items():
        if found["imu.on"] and scenario[key] is None:
            typed = typical[GRADES.index(grade)] if grade in GRADES else 0.0
            found[key] = units.parse(typed, KEYS[key].unit or "")
    return found


def check_aids(scenario: Scenario) -> list[str]:
    """Refuse what cannot work together, once the defaults are filled in. Return warnings."""
    method, estimator, warnings = METHODS[scenario.method], scenario.navigator.estimator, []
    altimeter, atoms = scenario.altimeter, scenario.atoms
    if estimator == "optimal" and method.has_reference:
        raise InputError(
            "navigator.estimator: ideal has nothing to estimate; choose another method"
        )
    if atoms.on and (method.order != 2 or estimator == "optimal"):
        raise InputError(
            "atoms.on: only methods 2.1 and 2.2 as printed use them; choose one of those"
        )
    if altimeter.on:
        lag = altimeter.latency + 1 / altimeter.rate + scenario.interval
        if altimeter.time_constant < 5 * lag:
            raise InputError(
                f"altimeter.time_constant: readings up to {lag:g} s old would shake the loop; "
                f"set at least {5 * lag:g} s"
            )
    if scenario.imu.on and (scenario.duration or 0.0) * scenario.imu.rate > MOST_IMU_SAMPLES:
        raise InputError(
            f"imu.rate: it makes over {MOST_IMU_SAMPLES:,} samples; reduce it or duration"
        )
    if atoms.on and atoms.ambiguity == "rangers":
        # The second difference of three fixes, each from 2 n_x rangers along an axis.
        sd = (scenario.ranging.sd or 0.0) * math.sqrt(3 / scenario.ranging.per_semiaxis)
        if (margin := math.pi / atoms.wavenumber) < 5 * math.hypot(
            sd, atoms.phase_sd / atoms.wavenumber
        ):
            warnings.append(
                f"atoms.ambiguity: the rangers give the second difference to {units.show(sd, 'm')} "
                f"and half a fringe is {units.show(margin, 'm')}, so fringes will be miscounted; "
                "reduce ranging.sd, or assume them resolved"
            )
    return warnings

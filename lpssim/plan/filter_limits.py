"""Where the optimal navigator's model, and so its `predicted_sd`, stops holding."""

import math

import numpy as np

from lpssim.arrays import Array
from lpssim.core.geopotential import EARTH_RATE
from lpssim.instrument.description import (
    ACCELERATION_CHANGE,
    FINEST_RANGE,
    FINEST_RATE,
    NEGLIGIBLE,
    NOMINAL_GRAVITY,
    Instrument,
)
from lpssim.scenario import Scenario
from lpssim.timing.clocks import NOISE_KEYS
from lpssim.timing.timeline import Timeline
from lpssim.trajectories.paths import Paths, flown_points
from lpssim.units import PS_PER_S

#: A turn's square times the particles' reach, in ranging SDs, from which on the filter is no longer
#: linear. In trials the prediction held at 4, and was too small by a factor of 3 at 17 and at 35.
_MOST_CURVATURE = 5.0
#: The gimbal's samples in an interval from which on the epochs see independent angles and rates.
_LEAST_SAMPLES_APART = 2.0
_DELAYS = ["timing.launch_delay", "timing.sample_delay"]
_JITTERS = ["timing.launch_jitter", "timing.sample_jitter"]


def _never_modelled(scenario: Scenario) -> list[str]:
    keys = ["ranging.bias", "ranging.scale_error", "gravity.map_model", "gravity.map_degree"]
    keys += [f"timing.channel_{name}" for name in ("skew", "jitter", "delays")]
    keys += [f"clock.{name}" for name in ("frequency_offset", "drift", *NOISE_KEYS, "record")]
    keys.append("launcher_clock.separate")
    keys += ["timing.stamp_resolution"] if scenario.timing.stamps == "measured" else _JITTERS
    if not scenario.navigator.launch_fix:
        keys += _DELAYS
    found = [key for key in keys if scenario[key]]
    if scenario.gravity.map_fraction < 1:
        found.append("gravity.map_fraction")
    if scenario.gravity.flight == "full":
        found.append("gravity.flight")
    return found


def _beyond_the_model(
    scenario: Scenario, design: Instrument, paths: Paths, timeline: Timeline
) -> list[str]:
    """Return the keys that the filter models or cancels, but not at this size."""
    sheet, interval, duration = design.datasheet, scenario.interval, scenario.duration or 0.0
    reach, ranging_sd = design.reach, max(sheet.ranging_sd, FINEST_RANGE)
    # The sensors' noise: as a kick of velocity in each cycle, and as the error at the end.
    kick = ranging_sd * math.sqrt(3 / len(design.rangers)) / interval
    if len(design.velocimeters):
        kick = max(sheet.velocimeter_sd, FINEST_RATE) * math.sqrt(3 / len(design.velocimeters))
    final = kick * math.sqrt(duration**3 / (3 * interval))

    turns = ["gimbal.sd", "initial.attitude_sd"]
    found = [key for key in turns if scenario[key] ** 2 * reach > _MOST_CURVATURE * ranging_sd]
    if sheet.gimbal_sd and sheet.gimbal_rate * interval < _LEAST_SAMPLES_APART:
        found.append("gimbal.rate")
    # A launch is placed from its fix: in the first order with the last interval's acceleration, and
    # in the second, at the start, with a fall that the gimbal has turned. That gives it a velocity.
    misjudged = ACCELERATION_CHANGE
    if design.method.order == 2:
        misjudged = NOMINAL_GRAVITY * sheet.gimbal_sd * duration / interval
    if misjudged * (design.lead_ps / PS_PER_S) ** 2 / 2 > NEGLIGIBLE * final:
        found.append("navigator.launch_lead")

    throw_sd = math.hypot(sheet.launch_scatter, sheet.launch_bias)
    for event in ("launch", "sample") if design.measured_stamps else ():
        # A throw's error moves a stamped particle, and the filter takes that product as white.
        sequence = getattr(timeline, event)
        shows = sequence.sd * throw_sd > NEGLIGIBLE * ranging_sd
        if shows and sequence.shape.is_correlated():
            found.append(f"timing.{event}_shape.kind")

    def derivative(order: int) -> Array:
        points = flown_points(paths, 0, duration + 3 * paths.spacing)
        return np.diff(points, order, axis=0) / paths.spacing**order

    for key in _DELAYS if design.launch_fix else ():
        # The solution is for an instant that much off, and the Earth turns the leads meanwhile.
        if delay := abs(scenario[key]):
            velocity = derivative(1)
            gained = np.linalg.norm(velocity - velocity[0], axis=1).max()
            turned = delay * EARTH_RATE * reach > NEGLIGIBLE**2 * ranging_sd
            found += [key] * bool(turned or delay * gained > NEGLIGIBLE * final)
    stamped = design.measured_stamps and len(design.velocimeters) and not design.launch_fix
    for key in _JITTERS if stamped else ():
        # The velocity is carried from a sample to a launch with the last interval's acceleration.
        if jitter := scenario[key]:
            change = interval * np.sqrt(np.mean(np.sum(derivative(3) ** 2, axis=1)))
            found += [key] * bool(jitter * change > NEGLIGIBLE * kick)
    return found


def filter_warnings(
    scenario: Scenario, design: Instrument, paths: Paths, timeline: Timeline
) -> list[str]:
    """Return what a user of the optimal navigator must know. The scenario has its defaults."""
    if design.estimator != "optimal":
        return []
    warnings = []
    if keys := _never_modelled(scenario) + _beyond_the_model(scenario, design, paths, timeline):
        warnings.append(
            f"predicted_sd leaves out what the filter has no model of: {', '.join(keys)}. "
            "With these the optimal navigator can end further off than the printed one"
        )
    if keys := timeline.gap_keys(scenario):
        warnings.append(
            f"{', '.join(keys)}: predicted_sd is far too large from the start of each gap until it "
            "is bridged, three intervals or more after its end. Where gaps make the error, it "
            "may later be half the true SD, or several times it"
        )
    if scenario.imu.on and scenario.imu.supplies_attitude:
        warnings.append(
            "imu.on: the optimal navigator takes no attitude from the gyros, so a printed method "
            "that does can end nearer; imu.supplies_attitude=false compares them on equal terms"
        )
    return warnings

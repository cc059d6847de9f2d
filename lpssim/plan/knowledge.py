"""What the navigator is told of a plan's faults: their sizes, and the forces that it knows."""

import math
from dataclasses import replace

import numpy as np

from lpssim.arrays import Array
from lpssim.instrument.description import Datasheet, Instrument
from lpssim.navigators.gaps import kriging
from lpssim.plan.fault_sizes import tolerances
from lpssim.plan.gimbal_parts import sample_correlation
from lpssim.plan.particle_forces import SettledForce
from lpssim.scenario import Scenario
from lpssim.scenario.situation import Situation
from lpssim.timing.faults import Timeline
from lpssim.trajectories.vibration.gimbal_angles import AnglePart
from lpssim.trajectories.vibration.shaking import Vibration

#: A correlation of the gimbal's successive samples under this is too weak to tell of.
_WEAKEST_CORRELATION = 0.05
#: The times apart at which a measured part of the gimbal is compared with a random walk.
_COMPARED_LAGS = 12


def _envelope(part: AnglePart, in_interval: int, in_run: int) -> tuple[float, float]:
    """Return the variances of a white angle, and of a walk's step, that together bound a part.

    The white angle changes as much as the part does in an interval. The walk makes up the rest of
    its change over any longer time.
    """
    apart: Array = np.unique(np.geomspace(in_interval, in_run, _COMPARED_LAGS).astype(np.int64))
    changes = part.variogram(apart)
    return changes[0] / 2, float(np.max((changes - changes[0]) / apart))


def _with_gimbal(sheet: Datasheet, scenario: Scenario, parts: dict[str, AnglePart]) -> Datasheet:
    """Return a datasheet with the sizes of the gimbal's parts. Measured ones are only bounded."""
    keys, times = scenario.gimbal, (scenario.interval, scenario.duration or 0.0)
    is_correlated = sample_correlation(keys) > _WEAKEST_CORRELATION
    white_sd, walk = 0.0 if is_correlated else keys.sd or 0.0, keys.random_walk
    in_interval, in_run = (max(round(time * keys.rate), 1) for time in times)
    for key in sorted(parts.keys() & {"gimbal.spectrum", "gimbal.record"}):
        white, step = _envelope(parts[key], in_interval, in_run)
        white_sd, walk = math.sqrt(white_sd**2 + white), math.sqrt(walk**2 + step * keys.rate)
    return replace(
        sheet,
        gimbal_sd=white_sd,
        gimbal_wander=(keys.sd or 0.0) * is_correlated,
        gimbal_wander_time=keys.correlation_time or math.inf,
        gimbal_walk=walk,
        gimbal_drift=keys.drift,
    )


def _vibration_bends(situation: Situation, vibration: Vibration | None) -> Array | None:
    """Return the covariance (lag, axis) of its second differences, or None if no gap is kriged."""
    key = "navigator.gap_filling"
    if situation.scenario[key] == "smooth" or situation.idle_reason(key):
        return None
    if vibration is None:
        return np.zeros((kriging.LAGS, 3))
    interval, lags = situation.scenario.interval, kriging.LAGS + 2
    of_positions = vibration.covariances(lambda omegas: np.ones((1, len(omegas))), interval, lags)
    # A second difference of each factor is a fourth difference of the covariance, even in the lag.
    return np.diff(np.concatenate([of_positions[2:0:-1], of_positions])[:, 0, 0], 4, axis=0)


def as_known(
    instrument: Instrument,
    situation: Situation,
    timeline: Timeline,
    gimbal: dict[str, AnglePart],
    forces: dict[str, SettledForce],
    vibration: Vibration | None,
) -> Instrument:
    """Add to the description all that the navigator is told, and that may have come from files."""
    scenario = situation.scenario
    datasheet = replace(
        instrument.datasheet,
        launch_jitter=timeline.jitter("timing.launch_jitter").sd,
        sample_jitter=timeline.jitter("timing.sample_jitter").sd,
    )
    instrument = replace(
        instrument,
        datasheet=_with_gimbal(datasheet, scenario, gimbal),
        vibration_bends=_vibration_bends(situation, vibration),
        has_launcher_clock=timeline.launcher_clock is not None,
    )
    if vibration:
        instrument = replace(instrument, vibration_speeds=tuple(vibration.lines.rms(1).tolist()))
    if situation.acts("navigator.calibrate"):  # its tolerances hold the known forces too
        sizes = tolerances(scenario, instrument, timeline, forces, vibration)
        return replace(instrument, tolerances=sizes)
    known_forces = tuple(force.known for force in forces.values() if force.known)
    return replace(instrument, known_forces=known_forces)

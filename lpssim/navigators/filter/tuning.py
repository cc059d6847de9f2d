"""What the filter takes from the instrument's description: its SDs, and a few choices."""

import math

import numpy as np

from lpssim.instrument.description import NEGLIGIBLE, Instrument
from lpssim.instrument.geometry import NOMINAL_GRAVITY
from lpssim.instrument.tolerances import Quantity
from lpssim.navigators.filter.launcher_errors import Sensing, launcher_errors

#: A constraint that holds exactly gets this part of one reading's SD, for zero would be an infinite
#: weight. A fix averages many readings, so the more rangers there are, the more this shows: it adds
#: about 1 % to the predicted variance with six, 10 % with 60 and 30 % with 180.
EXACT = 0.03
#: A generous SD (m/s²) of how far a vehicle departs from coasting. It weights equations, where too
#: large a value costs little. ACCELERATION_CHANGE is the usual size, and decides between models.
MANOEUVRE_SD = 1.0
#: The length (m) that makes an angle of an exact length. It is the second order's reach, and so
#: makes the angle no looser than any method can resolve.
_LEVER = 3.0
#: The loose constraint on a step allows for this (m/s²) × T². Any constant acceleration meets it
#: exactly, so this is for its change within one interval.
_LOOSE_ACCELERATION = 3.0
#: It also allows for this many times the noise, so that it tells nothing beside a measurement.
_LOOSE_AGAINST_NOISE = 1e3


def _sensing(instrument: Instrument) -> Sensing:
    rangers_p, velocimeters_p = instrument.rangers, instrument.velocimeters
    sheet, aiming_sd = instrument.datasheet, 0.0
    if len(velocimeters_p):
        # An error of the position turns a line of sight, and so misreads the speed across it.
        fallen_p = [0, 0, NOMINAL_GRAVITY * instrument.interval]
        speed = np.linalg.norm(instrument.launch_velocities + fallen_p, axis=1).max()
        line_rate = speed / np.linalg.norm(velocimeters_p, axis=1).mean()
        misread = line_rate * sheet.ranging_sd / math.sqrt(len(rangers_p))
        if misread > NEGLIGIBLE * sheet.filter_velocimeter_sd / math.sqrt(len(velocimeters_p)):
            aiming_sd = sheet.ranging_sd
    return Sensing(
        rangers_p=rangers_p,
        velocimeters_p=velocimeters_p,
        ranging_sd=sheet.filter_ranging_sd,
        velocimeter_sd=sheet.filter_velocimeter_sd,
        aiming_sd=aiming_sd,
    )


def _fault_noise(instrument: Instrument) -> float:
    """Return about the most (m) that one of the tolerances moves a particle within a flight."""
    t = instrument.flight_time
    speed = np.abs(instrument.launch_velocities).max() + NOMINAL_GRAVITY * t
    levers = {
        **dict.fromkeys(
            (Quantity.TRIGGER_TIME, Quantity.LAUNCH_TIME, Quantity.CHANNEL_TIME), speed
        ),
        Quantity.RANGE_BIAS: 1.0,
        Quantity.RELEASE_POINT: 1.0,
        Quantity.ACCELERATION: t**2 / 2,
    }
    moved = (each.sd * levers.get(each.quantity, 0.0) for each in instrument.tolerances or ())
    return max(moved, default=0.0)


class Tuning:
    """All that stays the same throughout a run."""

    def __init__(self, instrument: Instrument) -> None:
        self.instrument, sheet = instrument, instrument.datasheet
        self.interval, self.order = instrument.interval, instrument.method.order
        self.sensing = sensing = _sensing(instrument)
        self.launcher_errors = launcher_errors(instrument, sensing)

        #: The SD of an exact constraint on a length (m). Per second it serves for a velocity, and
        #: per metre for a rate or the initial turn, which need not be as tight as other turns.
        self.exact_sd = EXACT * sensing.ranging_sd
        self.exact_turn_sd = self.exact_sd / _LEVER
        #: The same for a velocity (m/s) that must be exact over an interval, and to velocimeters.
        self.exact_velocity_sd = self.exact_sd / max(self.interval, 1.0)
        if len(instrument.velocimeters):
            self.exact_velocity_sd = min(self.exact_velocity_sd, EXACT * sensing.velocimeter_sd)

        velocity_noise = max(sensing.velocimeter_sd, self.launcher_errors.velocity_sd)
        turn_noise = sheet.gimbal_sd  # at 1 m
        noises = sensing.ranging_sd, velocity_noise * self.interval, turn_noise
        noise = max(*noises, _fault_noise(instrument))
        #: The SD (m) of a constraint on a step that only keeps unknowns finite.
        self.loose_sd = max(_LOOSE_ACCELERATION * self.interval**2, _LOOSE_AGAINST_NOISE * noise)
        #: A launch's stamp comes only with its first reading, so until then its jitter is noise.
        self.stamped_launch_jitter = sheet.launch_jitter if instrument.measured_stamps else 0.0

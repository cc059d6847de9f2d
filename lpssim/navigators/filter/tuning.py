"""What the filter takes from the instrument's description: its SDs, and its model of the launcher.

A launcher's errors e_p in the velocities u_p split into a mean m, a common turn ρ, and a change of
shape. The filter's states for a launch take up the first two. Its turn φ is the platform's θ plus
ρ, and its velocity W differs from the platform's V, since a turn moves the mean ū as well:

    φ − θ = ρ = J⁺ Σ l_p × e_p,    V − W = −m − ū × ρ

Here l_p = u_p − ū, J = Σ (l_p² I − l_p l_pᵀ) is their inertia, and J⁺ its pseudo-inverse. Vectors
are in platform axes. This is linear in e, which holds while that is small against l.
"""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.jit import helper
from lpssim.core.rotation import skew
from lpssim.instrument.description import ACCELERATION_CHANGE, NEGLIGIBLE, Instrument, Quantity
from lpssim.instrument.geometry import NOMINAL_GRAVITY, THINNEST

#: About how much a bridge magnifies an error of the increments beside its gap.
_BRIDGE_MAGNIFICATION = 3.0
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


class Launcher(NamedTuple):
    """The nominal launch velocities (particle, 3), and how far they can be trusted."""

    velocities_p: Array
    shows_turn: bool  # they do not lie in a line, so the particles show a turn about every axis
    is_exact: bool  # the real ones are the nominal ones
    is_measured_at_fix: bool  # the launch fix shows the real ones well enough to use them
    turn_per_error: Array  # (particle, 3, 3): the turn of them all, for an error of each
    turn_share: float  # the part of an unmeasured launch's seen turn that is the platform's


class Sensing(NamedTuple):
    """The sensors' places (n, 3), and the SDs of their readings."""

    rangers_p: Array
    velocimeters_p: Array
    ranging_sd: float
    velocimeter_sd: float
    aiming_sd: float  # the ranging SD that turns the velocimeters' lines; 0 where negligible
    #: (variant, 2): the factors on the rangers' and the velocimeters' SDs, for `sensing_of`.
    scales: Array = np.ones((1, 2))


@helper
def sensing_of(sensing: Sensing, member: int) -> Sensing:
    """Return the sensors with the SDs that one member's filter gives them."""
    of_rangers, of_velocimeters = sensing.scales[member % len(sensing.scales)]
    return Sensing(
        sensing.rangers_p,
        sensing.velocimeters_p,
        of_rangers * sensing.ranging_sd,
        of_velocimeters * sensing.velocimeter_sd,
        of_rangers * sensing.aiming_sd,
        sensing.scales,
    )


class LauncherErrors(NamedTuple):
    """The launcher's errors as the filter sees them."""

    launcher: Launcher  # for the measurement model
    #: Covariances (6, 6) of φ − θ and V − W: anew at each launch, and fixed for a run.
    scatter_p: Array
    bias_p: Array
    velocity_sd: float  # of W − V along an axis, both parts together
    #: Whether each error has a state of its own, so that W and φ take up none of them.
    are_states: bool
    #: Whether differences of position give the platform's velocity better than W does.
    velocity_from_steps: bool
    #: Whether a flight is of no use without its launch fix, as in the first order it can be.
    needs_fix: bool
    #: The error (m/s) in bridging a gap from the place of a launch that has missed its fix.
    unfixed_increment_sd: float

    @property
    def blur_sd(self) -> float:
        """The SD (m/s) of what the state W takes up of them."""
        return 0.0 if self.are_states else self.velocity_sd


def _responses(velocities_p: Array) -> tuple[Array, Array]:
    """Return ∂ρ/∂e_p (particle, 3, 3), and the covariance (6, 6) of ρ and V − W for unit errors."""
    levers = skew(velocities_p - velocities_p.mean(axis=0))
    inertia = -np.sum(levers @ levers, axis=0)
    # One particle, or several in a line, cannot show a turn about that line.
    to_turn = np.linalg.pinv(inertia, rtol=THINNEST**2, hermitian=True) @ levers
    to_velocity = -np.eye(3) / len(velocities_p) - skew(velocities_p.mean(axis=0)) @ to_turn
    from_errors = np.concatenate([to_turn, to_velocity], axis=1).swapaxes(0, 1).reshape(6, -1)
    return np.ascontiguousarray(to_turn), from_errors @ from_errors.T


def _is_measured_at_fix(instrument: Instrument, sensing: Sensing, velocity_sd: float) -> bool:
    """Return whether the launch fix tells more of the launch velocities than the datasheet."""
    if len(instrument.velocimeters):
        return instrument.launch_fix and velocity_sd > sensing.velocimeter_sd
    # Left unmeasured, these would shift a launch's place from the platform's by over the noise.
    lead = instrument.lead
    return math.hypot(lead * velocity_sd, ACCELERATION_CHANGE * lead**2 / 2) > sensing.ranging_sd


def launcher_errors(instrument: Instrument, sensing: Sensing) -> LauncherErrors:
    """Return the model of an instrument's launcher, as its sensors can resolve it."""
    sheet, velocities_p = instrument.datasheet, instrument.launch_velocities
    turn_per_error, unit_covariance = _responses(velocities_p)
    size = math.hypot(sheet.launch_scatter, sheet.launch_bias)
    unit_sds = np.sqrt(np.diag(unit_covariance).reshape(2, 3).mean(axis=1))
    turn_sd, velocity_sd = (size * unit_sds).tolist()

    at_fix = _is_measured_at_fix(instrument, sensing, velocity_sd)
    directions = np.linalg.matrix_rank(velocities_p - velocities_p.mean(axis=0), rtol=THINNEST)
    gimbal_sd = sheet.gimbal_angle(0.0)
    launcher = Launcher(
        velocities_p=velocities_p,
        shows_turn=bool(directions >= 2),
        is_exact=not (size or at_fix),
        is_measured_at_fix=at_fix,
        turn_per_error=turn_per_error,
        turn_share=gimbal_sd**2 / (gimbal_sd**2 + turn_sd**2) if turn_sd else 1.0,
    )
    # The gimbal turns the bias about two axes, anew at each launch.
    scatter_squared = sheet.launch_scatter**2 + 2 * (sheet.gimbal_sd * sheet.launch_bias) ** 2
    is_coarse = at_fix or velocity_sd > sensing.ranging_sd / instrument.interval
    # On a shaking platform, gaps are bridged from positions.
    is_shaking = instrument.kriging_covariances is not None
    from_steps = instrument.method.order == 2 and (is_coarse or is_shaking)
    unfixed_sd = _BRIDGE_MAGNIFICATION * instrument.lead * velocity_sd / instrument.interval
    # With states for the errors a flight that has missed its fix could be used, but a bridge would
    # take it as exact.
    are_states = instrument.calibrates
    needs_fix = instrument.method.order == 1 and (instrument.launch_fix if are_states else at_fix)
    return LauncherErrors(
        launcher=launcher,
        scatter_p=scatter_squared * unit_covariance,
        bias_p=sheet.launch_bias**2 * unit_covariance,
        velocity_sd=velocity_sd,
        are_states=are_states,
        velocity_from_steps=from_steps,
        needs_fix=needs_fix,
        unfixed_increment_sd=unfixed_sd if from_steps else 0.0,
    )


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
    sheets = [each.datasheet for each in (instrument, *(instrument.variants or [instrument]))]
    sds = np.array([(each.filter_ranging_sd, each.filter_velocimeter_sd) for each in sheets])
    return Sensing(
        rangers_p=rangers_p,
        velocimeters_p=velocimeters_p,
        ranging_sd=sheet.filter_ranging_sd,
        velocimeter_sd=sheet.filter_velocimeter_sd,
        aiming_sd=aiming_sd,
        scales=sds[1:] / sds[0],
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
    """All that stays the same throughout a run.

    If the instrument has `variants`, so has its tuning. Those give each member its SDs of real
    errors. All else stays that of the whole, and so do the choices between models.
    """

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
        self.variants = [self._weighted_as(each) for each in instrument.variants] or [self]

    def _weighted_as(self, instrument: Instrument) -> "Tuning":
        other, own = copy.copy(self), launcher_errors(instrument, self.sensing)
        other.instrument = instrument
        other.launcher_errors = self.launcher_errors._replace(
            scatter_p=own.scatter_p, bias_p=own.bias_p, velocity_sd=own.velocity_sd
        )
        return other

    def of_each(self, value: Callable[["Tuning"], Any]) -> Array:
        """Return a value for each member along a first axis, or one for all if they are alike."""
        return np.array([value(each) for each in self.variants])

    @property
    def stamped_launch_jitter(self) -> float:
        """A launch's stamp comes only with its first reading, so until then its jitter is noise."""
        return self.instrument.datasheet.launch_jitter * self.instrument.measured_stamps

"""An error-state Kalman filter on every particle. docs/navigators.md explains the model."""

import math
from collections import deque

import numpy as np

from lpssim.arrays import Array
from lpssim.core import measurement_model, srif
from lpssim.core.measurement_model import (
    LAUNCH_VECTORS,
    POSITION,
    RATE,
    TRIGGER_VECTORS,
    TURN,
    VELOCITY,
)
from lpssim.core.multilateration import locate
from lpssim.core.rotation import turn_all
from lpssim.core.splines import THROUGH_CURVATURE, through_samples
from lpssim.earth.geodesy import rotation_vectors
from lpssim.earth.gravity import Field
from lpssim.instrument.description import (
    FINEST_RANGE,
    FINEST_RATE,
    FIRST_EPOCH,
    NEGLIGIBLE,
    NOMINAL_GRAVITY,
    Instrument,
)
from lpssim.messages import Guide, InitialState, Message, Missed, Readings, Solution
from lpssim.navigators.altimeter_aiding import HeightMiss
from lpssim.navigators.optimal.filter_state import Factors, FilterState, Joint, Layout, Tie, less
from lpssim.navigators.optimal.gap_filling import GapModel, Gaps
from lpssim.navigators.optimal.launcher_errors import throw_errors
from lpssim.units import PS_PER_S

_EXACT = 0.03  # an equation that holds exactly gets this much of a reading's SD
_GAP_ACCELERATION = 1.0  # m/s²: how far a vehicle may depart from coasting in a gap
_LONG_OUTAGE = 5.0  # s: coasting for longer can cost over 10 m, which an altimeter must hold


def _sensing(instrument: Instrument) -> measurement_model.Sensing:
    sheet, rangers, velocimeters = instrument.datasheet, instrument.rangers, instrument.velocimeters
    velocimeter_sd, aiming_sd = max(sheet.velocimeter_sd, FINEST_RATE), 0.0
    if len(velocimeters):
        fallen = [0, 0, NOMINAL_GRAVITY * instrument.interval_ps / PS_PER_S]
        speed = np.linalg.norm(instrument.launch_velocities + fallen, axis=1).max()
        line_rate = speed / np.linalg.norm(velocimeters, axis=1).mean()
        misread = line_rate * sheet.ranging_sd / math.sqrt(len(rangers))
        if misread > NEGLIGIBLE * velocimeter_sd / math.sqrt(len(velocimeters)):
            aiming_sd = sheet.ranging_sd
    ranging_sd = max(sheet.ranging_sd, FINEST_RANGE)
    return measurement_model.Sensing(rangers, velocimeters, ranging_sd, velocimeter_sd, aiming_sd)


class OptimalNavigator:
    """The filter, for a batch of members.

    The platform's position and velocity are new unknowns at every trigger and launch, so no path
    is assumed. Only across a gap is the acceleration taken as smooth. Positions count from an
    origin that moves along, and vectors are numbered by a `Layout`.
    """

    def __init__(self, instrument: Instrument, gravity: Field) -> None:
        self._design, self._gravity, sheet = instrument, gravity, instrument.datasheet
        self._t = t = instrument.interval_ps / PS_PER_S
        self._order = instrument.method.order
        self._sensing = sensing = _sensing(instrument)
        self._throws = throw_errors(instrument, sensing)
        self._layout = Layout(
            self._order, t, bool(sheet.launch_bias), self._throws.velocity_from_steps
        )
        self._exact = _EXACT * sensing.ranging_sd
        # A distance so far beyond both noise and manoeuvres that it only keeps unknowns finite.
        velocity_noise = max(sensing.velocimeter_sd, self._throws.velocity_sd)
        noise = max(sensing.ranging_sd, velocity_noise * t, sheet.gimbal_sd)
        self._loose = max(3 * t**2, 1e3 * noise)
        # A launch's stamp comes only with its first reading, so until then its jitter is noise.
        self._launch_jitter = sheet.launch_jitter * instrument.measured_stamps
        self._turning_jitter = self._launch_jitter * self._turn_shows(sheet.launch_jitter)
        sees_rate = len(instrument.velocimeters) > 0 and self._throws.launcher.shaped
        self._turns_back = sees_rate and self._turn_shows(sheet.sample_jitter)
        self._epoch, self._missed_start = FIRST_EPOCH, False
        # What an IMU says of the velocity gained in the last intervals, and of the path's bend.
        self._guides: deque[Array | None] = deque([None] * self._order, self._order)
        self._guided_bend: Array | None = None
        self._height: HeightMiss | None = None

    def update(self, message: Message) -> Solution | None:
        """Take one message. Return the solution that it completes, if any."""
        if isinstance(message, InitialState):
            self._start(message)
        elif isinstance(message, Guide):
            if self._guides[-1] is None:  # so far the whole gain was held
                self._gaps.held -= message.gain
            self._guides.append(message.gain)
            self._guided_bend = message.bend
        elif isinstance(message, Readings | Missed):
            if self._height is not None:
                self._absorb_height(self._height, self._sees_last_launch(message))
                self._height = None
            ties = self._launch() if message.epoch > self._epoch else []
            at_tick = isinstance(message, Missed) or message.at_tick
            self._trigger(message, at_tick, ties)
            if at_tick and message.epoch >= 0:
                return self._solution()
        return None

    def hold_height(self, found: HeightMiss) -> None:
        """Keep the altimeter's readings until the next message shows whether a gap begins."""
        self._height = found

    def _sees_last_launch(self, message: Readings | Missed) -> Array:
        """Return for which members a message has the particles of the last tick's launch."""
        if isinstance(message, Missed):
            return np.zeros(len(self._origin), bool)
        count = len(self._design.launch_velocities)
        first = count * self._design.ages.index(1)
        return ~np.isnan(message.ranges[:, first : first + count].sum(axis=(1, 2)))

    def _absorb_height(self, found: HeightMiss, seen: Array) -> None:
        """Take the altimeter's readings as a measurement of the platform's place.

        Their noise would throw an unknown velocity by metres a second. That does no harm if the
        newest launch is about to be `seen`; if not, the velocity of the launch before stands in.
        Within all but a long outage, they count for the state from which the solution has coasted.
        """
        assert self._design.altimeter
        sd = max(self._design.altimeter.sd / math.sqrt(found.readings), 0.01)
        state, layout, spans = self._state, self._layout, self._gaps.spans
        elapsed, unseen = (spans + self._order - 1) * self._t, self._gaps.unknown * self._t
        coasting_sd = _GAP_ACCELERATION * unseen * elapsed / 2
        early = (spans > 0) & (unseen < _LONG_OUTAGE)
        velocities = layout.latest_velocity(), layout.velocity(layout.second)
        weights = -found.age * np.where(seen[:, None], *map(state.weights, velocities))
        weights[:, layout.newest + POSITION] += 1.0
        weights[early] = state.weights({layout.anchor + POSITION: 1.0})
        weights[early, layout.anchor + VELOCITY] = elapsed[early] - found.age
        row = weights[..., None] * found.up[:, None]
        row[:, layout.altimeter_bias, 0] = bool(self._design.altimeter.bias)
        miss = found.miss - state.x[:, layout.altimeter_bias, 0]
        rows = np.column_stack([row.reshape(len(row), -1), miss])
        rows /= np.hypot(sd, early * coasting_sd)[:, None]
        srif.absorb_each(state.roots, state.flat, rows[:, None])

    def _start(self, initial: InitialState) -> None:
        members, t, sheet = len(initial.position), self._t, self._design.datasheet
        self._initial, self._origin = initial, initial.position.copy()
        self._mounts = np.ascontiguousarray(initial.mount.swapaxes(0, 1))
        self._state = FilterState(self._layout.count, initial.mount)
        gain = 2 * (initial.velocity - initial.step / t)
        self._gaps = Gaps(self._state, self._layout, self._gap_model(), gain)
        launch_rows = measurement_model.THROWS + len(self._design.launch_velocities)
        self._launches = np.zeros((self._order + 1, launch_rows, members, 3))
        self._lates = np.zeros(self._order + 1)
        self._fixes = np.empty(
            (self._order + 1, 2 * len(self._design.launch_velocities), members, 3)
        )
        self._had_fix = np.zeros(members, bool)  # at the last tick
        ties = [
            Tie({self._layout.newest + POSITION: 1}, -initial.step, 100 * (1 + sheet.position_sd)),
            Tie(
                {self._layout.newest + VELOCITY: 1},
                initial.velocity - gain,
                100 * (1 + sheet.velocity_sd),
            ),
        ]
        priors = {
            self._layout.tilt: sheet.attitude_sd,
            self._layout.altimeter_bias: getattr(self._design.altimeter, "bias", 0),
        }
        ties += [Tie({k: 1}, 0.0, sd) for k, sd in priors.items() if sd]
        biases = [Tie({k: 1}, 0.0, self._exact / 3) for k in self._layout.throw_biases]
        self._state.absorb(ties, Joint(biases, self._throws.bias) if biases else None)
        self._describe_launch(gain)
        self._launches[:] = self._launches[-1]

    def _gap_model(self) -> GapModel:
        throws, turn = self._throws, None
        if throws.launcher.shaped:
            # A launch's own turn may hold the launcher's errors. The trigger's does not.
            turn = TURN if throws.velocity_sd else self._layout.second + TURN
        return GapModel(
            known_sd=0.05 * self._loose / self._t,
            exact_sd=self._exact,
            gain_sd=throws.unfixed_gain_sd,
            turn=turn,
            guided=self._design.imu_samples > 0,
        )

    def _coasting_gain(self) -> Array:
        """Return the velocity that the platform is taken to gain in the latest interval."""
        guide = self._guides[-1]
        return self._gaps.held if guide is None else self._gaps.held + guide

    def _describe_launch(self, gain: Array) -> None:
        launch, place = self._launches[-1], self._state.x[:, self._layout.newest + POSITION]
        launch[: measurement_model.CENTRE] = self._gravity.at(self._origin + place)
        launch[measurement_model.CENTRE], launch[measurement_model.ACCELERATION] = (
            place,
            gain / self._t,
        )

    def _launch(self) -> list[Tie]:
        """Forget the oldest launch and add a new one, tied but loosely to a coasting platform."""
        x, t, layout = self._state.x, self._t, self._layout
        new, last = layout.newest, layout.newest - LAUNCH_VECTORS
        self._epoch += 1
        srif.slide(self._state.roots, 3 * layout.oldest, 3 * layout.tilt, 3 * LAUNCH_VECTORS)
        x[:, layout.oldest : new] = x[:, layout.second : layout.tilt]
        self._launches[:-1], self._lates[:-1] = self._launches[1:], self._lates[1:]
        gain = self._coasting_gain()
        x[:, new + POSITION] += t * (x[:, new + VELOCITY] + gain / 2)
        x[:, new + VELOCITY] += gain
        # The shift is what the rounded origin really moved, so that nothing is lost.
        shift = (self._origin + x[:, new + POSITION]) - self._origin
        self._origin += shift
        x[:, layout.oldest : layout.tilt : LAUNCH_VECTORS] -= shift[:, None]
        x[:, layout.anchor + POSITION] -= shift
        self._launches[:, measurement_model.CENTRE] -= shift
        self._describe_launch(gain)
        moved = {
            new + POSITION: 1,
            last + POSITION: -1,
            new + VELOCITY: -t / 2,
            last + VELOCITY: -t / 2,
        }
        sped = {new + VELOCITY: 1.0, last + VELOCITY: -1.0}
        return [Tie(moved, 0.0, self._loose), Tie(sped, gain, 30 * self._loose / t)]

    def _locate(self, readings: Readings) -> None:
        design, count = self._design, len(self._design.launch_velocities)
        for slot, age in enumerate(design.ages):
            sensors = design.rangers, design.seeds, design.velocimeters
            own = self._fixes[-1 - age]
            locate(readings.ranges, readings.range_rates, slot * count, *sensors, own, 0, count)
            late_ps = readings.launch_stamps_ps[slot] - (readings.epoch - age) * design.interval_ps
            self._lates[-1 - age] = late_ps / PS_PER_S

    def _trigger(self, message: Readings | Missed, at_tick: bool, ties: list[Tie]) -> None:
        design, offset = self._design, 0.0
        self._fixes[:] = np.nan
        if isinstance(message, Readings):
            self._locate(message)
            offset = (message.stamp_ps - message.epoch * design.interval_ps) / PS_PER_S
        elif self._order == 2 and message.epoch <= 1:
            # With no velocity from the throws to go by, such a start is a gap like any other.
            self._missed_start = not self._throws.velocity_from_steps
        gimbal_sds = self._gimbal_sds(offset)
        ties += self._gimbal_ties(*gimbal_sds)
        if self._throws.needs_fix:
            self._fixes[0, :, ~self._had_fix] = np.nan
        joint = None
        if at_tick:
            turn = self._launch_turn(offset, *gimbal_sds)
            place, *velocity = self._launch_ties(offset)
            if self._throws.needs_fix:
                # A launch that misses its fix is never read, so its velocity is the platform's own.
                self._had_fix = ~np.isnan(self._fixes[-1, 0, :, 0])
                ties += [place, *velocity]
                joint = self._with_launcher_errors([turn])
            elif self._throws.velocity_sd:
                ties.append(place)
                joint = self._with_launcher_errors([turn, *velocity])
            else:
                ties += [turn, place, *velocity]
        if at_tick and message.epoch == 0:
            ties += self._initial_ties(offset)
        if at_tick and message.epoch == 1 and self._missed_start:
            sheet, drift = design.datasheet, 0.1 * design.lead_ps / PS_PER_S
            sd = math.hypot(
                self._exact, drift, sheet.velocity_sd, sheet.launch_scatter, sheet.launch_bias
            )
            ties.append(Tie({self._layout.second + VELOCITY: 1}, self._initial.velocity, sd))
        seen = (
            measurement_model.ROWS_PER_KIND
            * len(self._launches)
            * (2 if len(design.velocimeters) else 1)
        )
        tied = 3 * (len(ties) + (len(joint.ties) if joint else 0))
        rows = self._state.blank_rows(tied + seen)
        self._state.roots[:, : 3 * TRIGGER_VECTORS] = 0.0
        measurement_model.sight(
            self._state.flat,
            self._launches,
            self._mounts,
            self._fixes.reshape(-1, len(self._state.x), 3),
            self._throws.launcher,
            self._lates,
            offset,
            self._t,
            self._sensing,
            rows,
            tied,
        )
        self._state.absorb(ties, joint, rows)

    def _gimbal_sds(self, offset: float) -> tuple[float, float]:
        """Return the SD of the gimbal's angle at a trigger, and of its change in one sample."""
        sheet = self._design.datasheet
        samples = (self._epoch * self._t + offset) * sheet.gimbal_rate
        sd, rate_sd = (sheet.gimbal_sd * math.hypot(*w) for w in through_samples(samples % 1))
        return sd, rate_sd

    def _gimbal_ties(self, sd: float, rate_sd: float) -> list[Tie]:
        design, sheet = self._design, self._design.datasheet
        # Triggers closer than the gimbal's samples do not see independent angles. But a trigger
        # that sees one particle between two ticks tells nothing, so it does not count.
        telling = design.triggers if self._throws.launcher.shaped or self._order == 2 else 1
        crowding = math.sqrt(max(telling / (self._t * sheet.gimbal_rate), 1))
        tilted = float(bool(sheet.attitude_sd))
        ties = [
            Tie(
                {TURN: 1, self._layout.tilt: -tilted},
                0.0,
                math.hypot(crowding * sd, self._exact / 3),
            )
        ]
        if len(design.velocimeters):
            ties.append(Tie({RATE: 1}, 0.0, math.hypot(rate_sd * sheet.gimbal_rate, self._exact)))
        return ties

    def _turn_shows(self, jitter: float) -> bool:
        """Return whether the rangers can see the platform's turn within a stamped jitter."""
        design, sheet = self._design, self._design.datasheet
        swing = jitter * sheet.gimbal_sd * sheet.gimbal_rate * design.reach
        return design.measured_stamps and swing > NEGLIGIBLE * self._sensing.ranging_sd

    def _launch_turn(self, offset: float, sd: float, rate_sd: float) -> Tie:
        """Say that the platform was turned at the launch much as it is at the trigger."""
        design, sheet = self._design, self._design.datasheet
        factors: Factors = {self._layout.newest + TURN: 1.0}
        samples = abs(offset) * sheet.gimbal_rate
        if self._turns_back and THROUGH_CURVATURE * samples < rate_sd / sheet.gimbal_sd:
            # The velocimeters give the rate, which leaves only its change since the tick.
            factors[RATE] = offset
            offset *= THROUGH_CURVATURE * samples * sheet.gimbal_sd / rate_sd
        apart = math.hypot(offset, design.lead_ps / PS_PER_S, self._turning_jitter)
        apart *= sheet.gimbal_rate
        alike = max(1 - (rate_sd * apart / sd) ** 2 / 2, 0.0) if sd else 1.0
        factors |= {TURN: -alike, self._layout.tilt: (alike - 1) * bool(sheet.attitude_sd)}
        return Tie(factors, 0.0, math.hypot(sd * math.sqrt(1 - alike**2), self._exact / 3))

    def _launch_ties(self, offset: float) -> list[Tie]:
        """Say that the launch left the platform's origin, unless a fix has measured it.

        The tie of the place comes first. With velocimeters, that of the velocity follows.
        """
        new = self._layout.newest
        a = np.where(
            np.isnan(self._fixes[-1, 0]), self._launches[-1, measurement_model.ACCELERATION], np.nan
        )
        apart = math.hypot(offset, self._design.lead_ps / PS_PER_S, self._launch_jitter)
        # The acceleration is the last interval's, and is taken as good to 1 m/s².
        sd = math.hypot(self._exact, offset**2 / 2, apart * self._throws.velocity_sd)
        place = {POSITION: 1, new + POSITION: -1, new + VELOCITY: -offset}
        ties = [Tie(place, a * offset**2 / 2, sd)]
        if len(self._design.velocimeters):
            sd = _EXACT * self._sensing.velocimeter_sd
            ties.append(Tie({VELOCITY: 1, new + VELOCITY: -1}, a * offset, sd))
        return ties

    def _with_launcher_errors(self, ties: list[Tie]) -> Joint:
        """Add the launcher's bias and scatter to the ties of a launch's turn and velocity."""
        for tie, bias in zip(ties, self._layout.throw_biases, strict=False):
            tie.factors[bias] = -1.0
        return Joint(ties, self._throws.scatter)

    def _initial_ties(self, offset: float) -> list[Tie]:
        initial, sheet, new = self._initial, self._design.datasheet, self._layout.newest
        here = initial.position - self._origin
        ties = [Tie({new + POSITION: 1}, here, math.hypot(sheet.position_sd, self._exact))]
        turned = rotation_vectors(initial.mount.swapaxes(1, 2) @ initial.attitude)
        sd = math.hypot(sheet.gimbal_sd * sheet.gimbal_rate * offset, self._exact)
        ties.append(Tie({TURN: 1, self._layout.tilt: -float(bool(sheet.attitude_sd))}, turned, sd))
        sd = math.hypot(sheet.velocity_sd, self._exact)
        if self._order == 1:
            ties.append(
                Tie({VELOCITY: 1}, initial.velocity + self._gaps.held * offset / self._t, sd)
            )
            return ties
        # Like the printed second order, it trusts the launch velocity only after a miss.
        before = {new - LAUNCH_VECTORS + POSITION: 1.0}
        blur = self._launch_jitter * self._throws.velocity_sd
        if blur and not self._design.launch_fix:  # the trigger is surer of its place than a launch
            step = initial.step + offset * initial.velocity
            ties.append(Tie(less({POSITION: 1.0}, before), step, math.hypot(sd * self._t, blur)))
        else:
            ties.append(Tie(less({new + POSITION: 1.0}, before), initial.step, sd * self._t))
        return ties

    def _solution(self) -> Solution:
        if self._epoch >= self._order - 1:
            self._watch_gaps()
        x, mount = self._state.x, self._initial.mount
        turned = turn_all(self._mounts, (mount @ x[:, TURN, :, None])[..., 0]).swapaxes(0, 1)
        velocity = self._state.estimate(self._layout.latest_velocity())
        if self._throws.velocity_from_steps:
            velocity += self._coasting_gain() / 2
        return Solution(
            self._epoch,
            self._origin + x[:, self._layout.newest + POSITION],
            velocity,
            turned,
            (turned @ x[:, RATE, :, None])[..., 0],
            self._gaps.total.copy(),
            self._state.covariance({self._layout.newest + POSITION: 1}),
        )

    def _watch_gaps(self) -> None:
        if self._layout.from_steps:
            guide = None if self._guided_bend is None else self._guided_bend / self._t
        else:
            guide = self._guides[0]
        known = self._gaps.remember(guide)
        # The first gain ends at a velocity that is given, unless the second order measures it.
        if not (self._epoch == self._order - 1 and (self._order == 1 or self._missed_start)):
            self._gaps.mend(known, self._launches[1])

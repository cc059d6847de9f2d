"""An error-state Kalman filter on every particle. docs/navigators.md explains the model."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from lpssim.core import information, sightings
from lpssim.core.curves import through_samples
from lpssim.core.fixes import locate
from lpssim.core.gravity import EARTH_SPIN, GRADIENT, GRAVITY
from lpssim.core.rotation import turn_all
from lpssim.core.sightings import LAUNCH_VECTORS, POSITION, RATE, TRIGGER_VECTORS, TURN, VELOCITY
from lpssim.core.vectors import Array
from lpssim.geodesy import rotation_vectors
from lpssim.gravity import Field
from lpssim.instrument import FIRST_EPOCH, Instrument
from lpssim.messages import Guide, InitialState, Message, Missed, Readings, Solution
from lpssim.navigators.bridging import MEMORY, bridge
from lpssim.navigators.height import HeightMiss
from lpssim.units import PS_PER_S

_FINEST_RANGE, _FINEST_RATE = 1e-8, 1e-7  # a perfect sensor would get an infinite weight
_EXACT = 0.03  # an equation that holds exactly gets this much of a reading's SD
_DISTRUST = 30.0  # a fixed error does not average away, so it counts as a far larger scatter


class Tie(NamedTuple):
    """The equation Σ factor × vector = target ± sd. A NaN target leaves a member out."""

    factors: dict[int, float]
    target: Array | float
    sd: float


class OptimalNavigator:
    """The filter, for a batch of members.

    The platform's position and velocity are new unknowns at every trigger and launch, so no path
    is assumed. Only across a gap is the acceleration taken as smooth. Positions count from an
    origin that moves along, and vectors are numbered as in `sightings`.
    """

    def __init__(self, instrument: Instrument, gravity: Field) -> None:
        self._design, self._gravity, sheet = instrument, gravity, instrument.datasheet
        self._t = t = instrument.interval_ps / PS_PER_S
        self._order, throws = instrument.method.order, instrument.launch_velocities
        self._oldest, self._second = TRIGGER_VECTORS, TRIGGER_VECTORS + LAUNCH_VECTORS
        self._newest = TRIGGER_VECTORS + LAUNCH_VECTORS * self._order
        # Then the mount's error, the altimeter's, and the position and velocity before a gap.
        self._tilt, self._bias, self._anchor, _, self._count = range(
            self._newest + 3, self._newest + 8
        )
        self._sds = np.maximum(
            [sheet.ranging_sd, sheet.velocimeter_sd], [_FINEST_RANGE, _FINEST_RATE]
        )
        self._exact = _EXACT * self._sds[0]
        # A distance so far beyond both noise and manoeuvres that it only keeps unknowns finite.
        self._loose = max(3 * t**2, 1e3 * max(self._sds[0], self._sds[1] * t, sheet.gimbal_sd))
        leads = throws - throws.mean(axis=0)
        self._shaped = bool(np.linalg.matrix_rank(leads, rtol=1e-3) >= 2)
        lever = math.sqrt(2 / 3 * np.sum(leads**2)) or math.inf
        self._throw_turn = math.hypot(sheet.launch_scatter, _DISTRUST * sheet.launch_bias) / lever
        self._epoch, self._missed_start = FIRST_EPOCH, False
        self._guides: deque[Array | float] = deque([0.0] * self._order, self._order)

    def update(self, message: Message) -> Solution | None:
        """Take one message. Return the solution that it completes, if any."""
        if isinstance(message, InitialState):
            self._start(message)
        elif isinstance(message, Guide):
            self._guides.append(message.gain)
        elif isinstance(message, Readings | Missed):
            ties = self._launch() if message.epoch > self._epoch else []
            at_tick = isinstance(message, Missed) or message.at_tick
            self._trigger(message, at_tick, ties)
            if at_tick and message.epoch >= 0:
                return self._solution()
        return None

    def hold_height(self, found: HeightMiss) -> None:
        assert self._design.altimeter
        sd = max(self._design.altimeter.sd / math.sqrt(found.readings), 0.01)
        row = np.zeros((len(self._x), self._count, 3))
        row[:, self._newest + POSITION] = found.up
        row[:, self._newest + VELOCITY] = -found.age * found.up
        row[:, self._bias, 0] = bool(self._design.altimeter.bias)
        miss = found.miss - self._x[:, self._bias, 0]
        rows = np.column_stack([row.reshape(len(row), -1), miss])[:, None] / sd
        information.absorb_each(self._roots, self._flat, rows)

    def _start(self, initial: InitialState) -> None:
        members, t, sheet = len(initial.position), self._t, self._design.datasheet
        self._initial, self._origin = initial, initial.position.copy()
        self._mounts = np.ascontiguousarray(initial.mount.swapaxes(0, 1))
        self._x = np.zeros((members, self._count, 3))
        self._flat = self._x.reshape(members, -1)
        self._roots = np.zeros((members, 3 * self._count, 3 * self._count))
        self._held = 2 * (initial.velocity - initial.step / t)  # the gain that the guide misses
        self._launches = np.empty((self._order + 1, sightings.LAUNCH_ROWS, members, 3))
        self._lates = np.zeros(self._order + 1)
        self._fixes = np.empty(
            (self._order + 1, 2 * len(self._design.launch_velocities), members, 3)
        )
        self._history = np.full((2, 2 * MEMORY, members, 3), np.nan)  # gains less guides; guides
        self._remembered, self._gaps = 0, np.zeros(members)
        self._spans = np.zeros(members, int)
        ties = [
            Tie({self._newest + POSITION: 1}, -initial.step, 100 * (1 + sheet.position_sd)),
            Tie(
                {self._newest + VELOCITY: 1},
                initial.velocity - self._held,
                100 * (1 + sheet.velocity_sd),
            ),
        ]
        priors = {
            self._tilt: sheet.attitude_sd,
            self._bias: getattr(self._design.altimeter, "bias", 0),
        }
        self._absorb(ties + [Tie({k: 1}, 0.0, sd) for k, sd in priors.items() if sd])
        self._describe_launch(self._held)
        self._launches[:] = self._launches[-1]

    def _absorb(self, ties: list[Tie], rows: Array | None = None) -> None:
        """Update with the ties, which take the first of any `rows`."""
        members = len(self._x)
        factors, targets = np.zeros((len(ties), self._count)), np.empty((len(ties), members, 3))
        for e, tie in enumerate(ties):
            targets[e] = tie.target
            for vector, factor in tie.factors.items():
                factors[e, vector] = factor
        if rows is None:
            rows = np.zeros((members, 3 * len(ties), 3 * self._count + 1))
        information.tie(
            self._flat, factors, targets, np.array([float(tie.sd) for tie in ties]), rows
        )
        information.absorb_each(self._roots, self._flat, rows)

    def _covariance(self, factors: dict[int, float]) -> Array:
        weights = np.zeros(self._count)
        weights[list(factors)] = list(factors.values())
        return information.covariance(self._roots, weights)

    def _describe_launch(self, gain: Array) -> None:
        launch, place = self._launches[-1], self._x[:, self._newest + POSITION]
        launch[: sightings.CENTRE] = self._gravity.at(self._origin + place)
        launch[sightings.CENTRE], launch[sightings.ACCELERATION] = place, gain / self._t

    def _launch(self) -> list[Tie]:
        """Forget the oldest launch and add a new one, tied but loosely to a coasting platform."""
        x, t, new, last = self._x, self._t, self._newest, self._newest - LAUNCH_VECTORS
        self._epoch += 1
        information.slide(self._roots, 3 * self._oldest, 3 * self._tilt, 3 * LAUNCH_VECTORS)
        x[:, self._oldest : new] = x[:, self._second : self._tilt]
        self._launches[:-1], self._lates[:-1] = self._launches[1:], self._lates[1:]
        gain = self._held + self._guides[-1]
        x[:, new + POSITION] += t * (x[:, new + VELOCITY] + gain / 2)
        x[:, new + VELOCITY] += gain
        # The shift is what the rounded origin really moved, so that nothing is lost.
        shift = (self._origin + x[:, new + POSITION]) - self._origin
        self._origin += shift
        x[:, self._oldest : self._tilt : LAUNCH_VECTORS] -= shift[:, None]
        x[:, self._anchor + POSITION] -= shift
        self._launches[:, sightings.CENTRE] -= shift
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
            self._missed_start = True
        ties += self._gimbal_ties(offset, at_tick)
        if at_tick:
            ties += self._launch_ties(offset)
        if at_tick and message.epoch == 0:
            ties += self._initial_ties(offset)
        if at_tick and message.epoch == 1 and self._missed_start:
            sheet, drift = design.datasheet, 0.1 * design.lead_ps / PS_PER_S
            sd = math.hypot(
                self._exact, drift, sheet.velocity_sd, sheet.launch_scatter, sheet.launch_bias
            )
            ties.append(Tie({self._second + VELOCITY: 1}, self._initial.velocity, sd))
        seen = (
            sightings.ROWS_PER_KIND * len(self._launches) * (2 if len(design.velocimeters) else 1)
        )
        rows = np.zeros((len(self._x), 3 * len(ties) + seen, 3 * self._count + 1))
        self._roots[:, : 3 * TRIGGER_VECTORS] = 0.0
        sightings.sight(
            self._flat,
            self._launches,
            self._mounts,
            self._fixes.reshape(-1, len(self._x), 3),
            design.launch_velocities,
            self._shaped,
            self._lates,
            offset,
            self._t,
            design.rangers,
            design.velocimeters,
            self._sds,
            rows,
            3 * len(ties),
        )
        self._absorb(ties, rows)

    def _gimbal_ties(self, offset: float, at_tick: bool) -> list[Tie]:
        design, sheet = self._design, self._design.datasheet
        samples = (self._epoch * self._t + offset) * sheet.gimbal_rate
        sd, rate_sd = (sheet.gimbal_sd * math.hypot(*w) for w in through_samples(samples % 1))
        # Triggers closer than the gimbal's samples do not see independent angles.
        crowding = math.sqrt(max(design.triggers / (self._t * sheet.gimbal_rate), 1))
        tilted = float(bool(sheet.attitude_sd))
        ties = [
            Tie({TURN: 1, self._tilt: -tilted}, 0.0, math.hypot(crowding * sd, self._exact / 3))
        ]
        if len(design.velocimeters):
            ties.append(Tie({RATE: 1}, 0.0, math.hypot(rate_sd * sheet.gimbal_rate, self._exact)))
        if at_tick:
            apart = math.hypot(offset, design.lead_ps / PS_PER_S) * sheet.gimbal_rate
            alike = max(1 - (rate_sd * apart / sd) ** 2 / 2, 0.0) if sd else 1.0
            own = math.hypot(sd * math.sqrt(1 - alike**2), self._throw_turn, self._exact / 3)
            factors = {self._newest + TURN: 1, TURN: -alike, self._tilt: (alike - 1) * tilted}
            ties.append(Tie(factors, 0.0, own))
        return ties

    def _launch_ties(self, offset: float) -> list[Tie]:
        """Say that the launch left the platform's origin, unless a fix has measured it."""
        new, sheet = self._newest, self._design.datasheet
        a = np.where(
            np.isnan(self._fixes[-1, 0]), self._launches[-1, sightings.ACCELERATION], np.nan
        )
        # The acceleration is the last interval's, and is taken as good to 1 m/s².
        place = {POSITION: 1, new + POSITION: -1, new + VELOCITY: -offset}
        ties = [Tie(place, a * offset**2 / 2, math.hypot(self._exact, offset**2 / 2))]
        if len(self._design.velocimeters):
            scatter = sheet.launch_scatter / math.sqrt(len(self._design.launch_velocities))
            sd = math.hypot(_EXACT * self._sds[1], scatter)
            ties.append(Tie({VELOCITY: 1, new + VELOCITY: -1}, a * offset, sd))
        return ties

    def _initial_ties(self, offset: float) -> list[Tie]:
        initial, sheet, new = self._initial, self._design.datasheet, self._newest
        here = initial.position - self._origin
        ties = [Tie({new + POSITION: 1}, here, math.hypot(sheet.position_sd, self._exact))]
        turned = rotation_vectors(initial.mount.swapaxes(1, 2) @ initial.attitude)
        sd = math.hypot(sheet.gimbal_sd * sheet.gimbal_rate * offset, self._exact)
        ties.append(Tie({TURN: 1, self._tilt: -float(bool(sheet.attitude_sd))}, turned, sd))
        sd = math.hypot(sheet.velocity_sd, self._exact)
        if self._order == 1:
            ties.append(Tie({VELOCITY: 1}, initial.velocity + self._held * offset / self._t, sd))
        else:  # like the printed second order, it trusts the launch velocity only after a miss
            step = {new + POSITION: 1.0, new - LAUNCH_VECTORS + POSITION: -1.0}
            ties.append(Tie(step, initial.step, sd * self._t))
        return ties

    def _solution(self) -> Solution:
        if self._epoch >= self._order - 1:
            self._watch_gaps()
        x, mount = self._x, self._initial.mount
        turned = turn_all(self._mounts, (mount @ x[:, TURN, :, None])[..., 0]).swapaxes(0, 1)
        return Solution(
            self._epoch,
            self._origin + x[:, self._newest + POSITION],
            x[:, self._newest + VELOCITY].copy(),
            turned,
            (turned @ x[:, RATE, :, None])[..., 0],
            self._gaps.copy(),
            self._covariance({self._newest + POSITION: 1}),
        )

    def _watch_gaps(self) -> None:
        """Remember the velocity gained from the oldest launch to the next, and mend any gap."""
        x, old, second = self._x, self._oldest, self._second
        variance = self._covariance({second + VELOCITY: 1, old + VELOCITY: -1})[:, 0, 0]
        known = variance < (0.05 * self._loose / self._t) ** 2
        own = x[:, second + VELOCITY] - x[:, old + VELOCITY] - self._guides[0]
        if self._remembered == 2 * MEMORY:
            self._history[:, :MEMORY], self._remembered = self._history[:, MEMORY:], MEMORY
        self._history[0, self._remembered] = np.where(known[:, None], own, np.nan)
        self._history[1, self._remembered] = self._guides[0]
        self._remembered += 1
        self._held[known] = own[known]
        given = self._epoch == self._order - 1 and (self._order == 1 or self._missed_start)
        if given or (known.all() and not self._spans.any()):
            return
        self._gaps += ~known
        if (opening := ~known & (self._spans == 0)).any():
            x[opening, self._anchor :] = x[opening, old : old + 2]
            where = np.where(opening, 0.0, np.nan)[:, None]
            copies = ({self._anchor + k: 1.0, old + k: -1.0} for k in (POSITION, VELOCITY))
            self._absorb([Tie(copy, where, self._exact) for copy in copies])
        self._spans += opening | (self._spans > 0)
        for i in np.flatnonzero(known & (self._spans > 0)):
            self._close_gap(int(i))

    def _close_gap(self, i: int) -> None:
        """Tie the second launch to the anchor by what was gained between, if that is known yet."""
        span, t, x = self._spans[i], self._t, self._x[i]
        history, guides = self._history[:, : self._remembered, i][:, -MEMORY:]
        if span < MEMORY - 2:
            if (found := bridge(history, span)) is None:
                return
            gains, time = found.gains + guides[-span:], span * t
            velocity = x[self._anchor + VELOCITY] + np.cumsum(gains, axis=0)
            moved = t * (np.sum(velocity - gains / 2, axis=0) - (gains[-1] - gains[0]) / 12)
            expected = np.append(x[self._anchor + POSITION] + moved, velocity[-1])
            # The gains share their neighbours' errors: wrong gravity, Coriolis force and tilt.
            launch, one = self._launches[1, :, i], np.eye(3)
            force = gains.mean(axis=0) / t - launch[GRAVITY]
            rows = np.zeros((2, 3, self._count, 3))
            for k in (POSITION, VELOCITY):
                rows[k, :, self._second + k], rows[k, :, self._anchor + k] = one, -one
            rows[POSITION, :, self._anchor + VELOCITY] = -time * one
            rows[VELOCITY, :, self._anchor + POSITION] = -time * launch[GRADIENT : GRADIENT + 3]
            rows[VELOCITY, :, self._anchor + VELOCITY] -= 2 * time * np.cross(EARTH_SPIN, one)
            rows[VELOCITY, :, self._second + TURN] = -time * np.cross(force, one) * self._shaped
            miss = expected - x[self._second : self._second + 2].ravel()
            floor = self._exact**2 + 1e-4 * np.trace(found.covariance)
            spread = np.linalg.cholesky(found.covariance + floor * one)
            equations = np.column_stack([rows.reshape(6, -1), miss])
            equations = np.linalg.solve(np.kron(np.diag([time / 2, 1]), spread), equations)
            information.absorb(self._roots[i], self._flat[i], equations)
        # Forget the anchor: put it first, and drop its rows.
        root, size = self._roots[i], 3 * self._count
        reordered = np.zeros_like(root)
        rows = np.column_stack([np.roll(root, 6, axis=1), np.zeros(size)])
        information.absorb(reordered, np.zeros(size), rows)
        root[:] = 0.0
        root[:-6, :-6], self._spans[i] = reordered[6:, 6:], 0

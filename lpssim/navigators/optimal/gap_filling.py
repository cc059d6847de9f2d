"""How the optimal navigator notices a gap, and ties its state together across it."""

from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core import srif
from lpssim.core.geopotential import EARTH_SPIN, GRADIENT, GRAVITY
from lpssim.core.measurement_model import POSITION, VELOCITY
from lpssim.navigators.optimal.bridging import MEMORY, Bridge, bridge
from lpssim.navigators.optimal.filter_state import FilterState, Layout, Tie, less


class GapModel(NamedTuple):
    """What mending a gap needs to know of the instrument."""

    known_sd: float  # a gain of velocity with a larger SD than this is unknown, m/s
    exact_sd: float  # of an equation that holds exactly
    gain_sd: float  # what the launcher adds to every bridge's error, m/s
    turn: int | None  # the vector of the attitude that the last gains share, if there is one
    guided: bool  # an IMU gives a part of each gain


class Gaps:
    """The velocity gained in each interval, and the gaps in it, for a batch of members.

    When a gain is unknown, the position and velocity before it are kept as the state's anchor. Once
    enough gains are known again to bridge the gap, their sum ties the present to that anchor.
    """

    def __init__(self, state: FilterState, layout: Layout, model: GapModel, gain: Array) -> None:
        self._state, self._layout, self._model, members = state, layout, model, len(gain)
        #: The last known gain (member, 3), less its guide.
        self.held = gain
        #: The epochs bridged in all; and of each open gap, its intervals and its unknown gains.
        self.total = np.zeros(members)
        self.spans, self.unknown = np.zeros((2, members), int)
        self._history = np.full((2, 2 * MEMORY, members, 3), np.nan)  # gains less guides; guides
        self._remembered = 0

    def remember(self, guide: Array | None) -> Array:
        """Remember the gain from the oldest launch to the next, and return for whom it is known."""
        layout = self._layout
        gain = less(layout.velocity(layout.second), layout.velocity(layout.oldest))
        known = self._state.covariance(gain)[:, 0, 0] < self._model.known_sd**2
        guided = 0.0 if guide is None else guide
        own = self._state.estimate(gain) - guided
        if self._remembered == 2 * MEMORY:
            self._history[:, :MEMORY], self._remembered = self._history[:, MEMORY:], MEMORY
        # An IMU guides from epoch 0 on, so the gains before then are of another kind.
        usable = known & (guide is not None or not self._model.guided)
        self._history[0, self._remembered] = np.where(usable[:, None], own, np.nan)
        self._history[1, self._remembered] = guided
        self._remembered += 1
        self.held[usable] = own[usable]
        return known

    def mend(self, known: Array, field: Array) -> None:
        """Open a gap where the last gain is not `known`, and close those that can be.

        `field` (4, member, 3) has gravity and its gradient at the second launch.
        """
        if known.all() and not self.spans.any():
            return
        self.total += ~known
        self.unknown += ~known
        if (opening := ~known & (self.spans == 0)).any():
            self._anchor(opening)
        self.spans += opening | (self.spans > 0)
        for member in np.flatnonzero(known & (self.spans > 0)).tolist():
            span = self.spans[member]
            history, guides = self._history[:, : self._remembered, member][:, -MEMORY:]
            if span < MEMORY - 2:  # a longer gap keeps the coasted solution
                if (found := bridge(history, span)) is None:
                    continue
                found = found._replace(gains=found.gains + guides[-span:])
                self._tie_to_anchor(member, found, field[:, member])
            self._state.forget_last(member, 2)
            self.spans[member] = self.unknown[member] = 0

    def _anchor(self, opening: Array) -> None:
        """Copy the oldest launch's position and velocity, for the members whose gap is opening."""
        layout, state = self._layout, self._state
        where, copies = np.where(opening, 0.0, np.nan)[:, None], []
        originals = {layout.oldest + POSITION: 1.0}, layout.velocity(layout.oldest)
        for copy, original in enumerate(originals, layout.anchor):
            state.x[opening, copy] = state.estimate(original)[opening]
            copies.append(Tie(less({copy: 1.0}, original), where, self._model.exact_sd))
        state.absorb(copies)

    def _tie_to_anchor(self, member: int, found: Bridge, field: Array) -> None:
        """Tie the second launch's position and velocity to the anchor, by the gains between."""
        layout, state, model = self._layout, self._state, self._model
        x, gains, t, anchor = state.x[member], found.gains, layout.interval, layout.anchor
        time, one = len(gains) * t, np.eye(3)
        velocity = x[anchor + VELOCITY] + np.cumsum(gains, axis=0)
        if layout.from_steps:
            moved = t * np.sum(velocity - gains, axis=0)
        else:  # the trapezoidal rule, with Gregory's correction at its ends
            moved = t * (np.sum(velocity - gains / 2, axis=0) - (gains[-1] - gains[0]) / 12)
        expected = np.append(x[anchor + POSITION] + moved, velocity[-1])
        ends = {layout.second + POSITION: 1.0}, layout.velocity(layout.second)
        miss = expected - np.concatenate([state.weights(end) @ x for end in ends])

        rows = np.zeros((2, 3, layout.count, 3))
        for k, end in enumerate(ends):
            rows[k] = state.weights(less(end, {anchor + k: 1.0}))[:, None] * one[:, None]
        rows[POSITION, :, anchor + VELOCITY] = -time * one
        # The gains share their neighbours' errors: wrong gravity, Coriolis force and tilt.
        rows[VELOCITY, :, anchor + POSITION] = -time * field[GRADIENT : GRADIENT + 3]
        rows[VELOCITY, :, anchor + VELOCITY] -= 2 * time * np.cross(EARTH_SPIN, one)
        if model.turn is not None:
            force = gains.mean(axis=0) / t - field[GRAVITY]
            rows[VELOCITY, :, model.turn] = -time * np.cross(force, one)

        floor = model.exact_sd**2 + model.gain_sd**2 + 1e-4 * np.trace(found.covariance)
        spread = np.linalg.cholesky(found.covariance + floor * one)
        equations = np.column_stack([rows.reshape(6, -1), miss])
        equations = np.linalg.solve(np.kron(np.diag([time / 2, 1]), spread), equations)
        if layout.order == 2 and self.unknown[member] == 1:
            # Extra fixes have left one unknown, so the place would only repeat the velocity.
            equations = equations[3:]
        srif.absorb(state.roots[member], state.flat[member], equations)

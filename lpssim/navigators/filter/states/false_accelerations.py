"""Accelerations that all particles share, and that the map does not have.

Such an acceleration b = G z follows from a block's states z, which have unit variance. It needs no
place in the particles' equations. Over an interval T, it moves them as a kick of b T at its start
would. So each tick adds that kick to the launches in flight, whose states are then those of the
free flights that end where the real ones do.

What a kick misses between two ticks is the same for all particles, and so is taken up by the
platform's position there. The launches' velocities are off by b T / 2, and stay so.
"""

import math

import numpy as np

from lpssim.arrays import Array
from lpssim.core.elementary import fading
from lpssim.core.free_flight import Kinematics, fly
from lpssim.core.geopotential import EARTH_SPIN
from lpssim.core.harmonic_waves import level_axis, vertical_and_height
from lpssim.core.jit import helper, kernel
from lpssim.core.named_state import VECTOR, Record, record
from lpssim.core.vectors import (
    IDENTITY,
    ZERO,
    Vec,
    add,
    add_scaled,
    cross,
    dot,
    mat,
    norm,
    row,
    scale,
    store,
    sub,
    vec,
)
from lpssim.earth.map_errors import WAVENUMBERS
from lpssim.navigators.filter import srif
from lpssim.navigators.filter.state import Prior, StateBlock
from lpssim.navigators.filter.states.launches import LaunchWindow, Window, launch_columns
from lpssim.navigators.filter.tuning import Tuning

#: The states of one band of a map's error: see `MapError`.
_POTENTIAL, _AHEAD, _LEFT, _OTHER_POTENTIAL, _OTHER_SLOPE, _PER_BAND = range(6)
#: The map's error is taken at an anchor that the platform drags on a leash of this length (m). So
#: neither vibration nor the solution's noise counts as a distance that has been covered.
_LEASH = 10.0
#: Where a member's anchor is, and the level direction in which it has last moved.
ANCHOR = record(position_e=VECTOR, ahead_e=VECTOR)


@kernel
def _kick(
    window: Window, roots: Array, estimates: Array, first: int, gains_e: Array, time: float
) -> None:
    """Add the velocity b × `time` at the last tick, to the launches that were then in flight."""
    kicked = np.empty((6, 3))  # the change of a launch's X and W, for a unit along each axis
    for i in range(len(roots)):
        for number in range(len(window.launches) - 1):
            before_kick = (len(window.launches) - 2 - number) * window.interval
            gradient_e = mat(window.launches[number, i].gradient_e)
            for axis in range(3):
                start_e = Kinematics(ZERO, scale(time, IDENTITY[axis]))
                if before_kick:
                    start_e = fly(ZERO, gradient_e, EARTH_SPIN, start_e, -before_kick)
                store(kicked[:3, axis], start_e.position)
                store(kicked[3:, axis], start_e.velocity)
            column = launch_columns(window, number).position_e
            srif.add_product(roots[i], estimates[i], column, kicked, gains_e[i], first)


class FalseAcceleration(StateBlock):
    """The states z, with each member's G as `gains_e` (member, 3, state). Here those are fixed."""

    def __init__(self, gains_e: Array) -> None:
        super().__init__(gains_e.shape[-1])
        self.gains_e, self.prior = np.ascontiguousarray(gains_e), Prior(np.eye(self.size))

    def act(self, window: LaunchWindow) -> None:
        """Let it act over the interval that ends at a window's newest launch."""
        state, time = window.state, window.contents.interval
        if state.epoch == 1 and len(window.launches) == 2:
            time /= 2  # the first order starts from the true velocity, which is half a kick ahead
        _kick(window.contents, state.roots, state.estimate, self.first, self.gains_e, time)


def rectified(tuning: Tuning, mounts: Array) -> FalseAcceleration:
    """Return the steady one, along the mount's vertical, of a gimbal that turns with the sway."""
    sds = tuning.of_each(lambda each: each.instrument.datasheet.rectified_sd)
    gains_e = (sds[:, None] * mounts[:, 2])[..., None]
    return FalseAcceleration(gains_e if sds.any() else gains_e[..., :0])


@helper
def _dragged(anchor: Record, position_e: Vec) -> tuple[float, float]:
    """Drag an anchor. Return how far (m) it has moved on the level, and its turn to the left."""
    if not norm(vec(anchor.ahead_e)):  # it is new
        store(anchor.position_e, position_e)
        store(anchor.ahead_e, level_axis(vertical_and_height(position_e)[0]))
    leash_e = sub(position_e, vec(anchor.position_e))
    step_e = scale(max(1.0 - _LEASH / norm(leash_e), 0.0), leash_e)
    store(anchor.position_e, add(vec(anchor.position_e), step_e))
    up_e, before_e = vertical_and_height(vec(anchor.position_e))[0], vec(anchor.ahead_e)
    level_e = add_scaled(step_e, -dot(step_e, up_e), up_e)
    if not norm(level_e) > 0.0:
        return 0.0, 0.0
    ahead_e = scale(1.0 / norm(level_e), level_e)
    store(anchor.ahead_e, ahead_e)
    return norm(level_e), math.atan2(dot(cross(before_e, ahead_e), up_e), dot(before_e, ahead_e))


@helper
def _at_height(spectrum: Array, height: float) -> tuple[float, float, float]:
    """Return a band's vertical SD σ, and the rates β and β_a (1/m) that `MapError` gives it."""
    variance = lengths = squares = 0.0
    for n in range(len(spectrum)):
        if spectrum[n]:
            left = spectrum[n] * fading(2.0 * WAVENUMBERS[n] * height)
            variance, lengths = variance + left, lengths + left / WAVENUMBERS[n]
            squares += left / WAVENUMBERS[n] ** 2
    if not variance > 0.0:  # a navigator that has diverged
        return 0.0, 0.0, 0.0
    return math.sqrt(variance), variance / (2.0 * lengths), math.sqrt(variance / (2.0 * squares))


@kernel
def _follow(
    roots: Array,
    estimates: Array,
    first: int,
    spectra: Array,
    positions_e: Array,
    anchors: Array,
    gains_e: Array,
) -> None:
    """Step a `MapError` to new positions, and fill its gains. `spectra` is (variant, band, bin)."""
    room = srif.room_to_diffuse(roots)
    for i in range(len(roots)):
        root, estimate, anchor = roots[i], estimates[i], anchors[i]
        distance, turn = _dragged(anchor, row(positions_e, i))
        (up_e, height), ahead_e = vertical_and_height(vec(anchor.position_e)), vec(anchor.ahead_e)
        for band, spectrum in enumerate(spectra[i % len(spectra)]):
            sd, rate, rate_ahead = _at_height(spectrum, height)
            own, column = _PER_BAND * band, first + _PER_BAND * band
            if distance * rate > 0.0:
                srif.turn_pair(root, estimate, column + _AHEAD, -turn)
                srif.renew(root, estimate, column + _LEFT, rate * distance, room)
                for pair, beta in ((_POTENTIAL, rate_ahead), (_OTHER_POTENTIAL, rate)):
                    srif.turn_pair(root, estimate, column + pair, -beta * distance)
                    srif.renew(root, estimate, column + pair + 1, 2.0 * beta * distance, room)
            level_sd = sd / math.sqrt(2.0)
            store(gains_e[i, :, own + _AHEAD], scale(level_sd, ahead_e))
            store(gains_e[i, :, own + _LEFT], scale(level_sd, cross(up_e, ahead_e)))
            store(gains_e[i, :, own + _OTHER_POTENTIAL], scale(sd / 2.0, up_e))
            store(gains_e[i, :, own + _OTHER_SLOPE], scale(sd * math.sqrt(0.75), up_e))


class MapError(FalseAcceleration):
    """The map's error along the path, as a sum of bands. It changes with the distance s covered.

    A band of vertical SD σ has five states. Two are a potential u and its slope g ahead, which
    make a second-order Gauss-Markov process:

        du/ds = β g,    dg/ds = −β u − 2 β g + white noise

    The slope to the left is a Gauss-Markov process with the rate β. Both slopes count σ / √2 times,
    and turn with the path. The vertical error is σ (u + √3 g) / 2 of another such pair. That makes
    each correlation along a straight path that of `map_errors.by_length`. It leaves out that of the
    vertical error with the one ahead, and what a path meets again when it comes back.

    Any other band gets the σ that is left at the platform's height. Its β = 1 / (2 ⟨1/k⟩) keeps the
    power at long waves, and the first pair's β_a² = 1 / (2 ⟨1/k²⟩) the variance of the potential.
    """

    def __init__(self, tuning: Tuning, members: int) -> None:
        self._spectra = tuning.of_each(lambda each: each.instrument.datasheet.map_error_bands)
        self._anchors = np.zeros(members, ANCHOR)
        super().__init__(np.zeros((members, 3, _PER_BAND * self._spectra.shape[1])))

    def act(self, window: LaunchWindow) -> None:
        state = window.state
        positions_e = window.origin_e + state.vector(window.previous.position_e)
        of_block = self.first, self._spectra, positions_e, self._anchors, self.gains_e
        _follow(state.roots, state.estimate, *of_block)
        super().act(window)

"""What the optimal navigator knows of a launcher's errors, from the datasheet.

Errors δ_p of the throws u_p split into their mean m, a turn ρ of the throws, and a change of shape.
The filter's states for a launch take up the first two. Its turn φ is the platform's θ plus ρ, and
its velocity W differs from the platform's V, since a turn moves the mean throw ū as well:

    φ − θ = ρ = I⁺ Σ l_p × δ_p,    V − W = −m − ū × ρ

Here l_p = u_p − ū, and I = Σ (l_p² − l_p l_pᵀ) is their inertia. Vectors are in platform axes.
"""

import math
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.measurement_model import Launcher, Sensing
from lpssim.earth.geodesy import skew
from lpssim.instrument.description import ACCELERATION_CHANGE, Instrument
from lpssim.units import PS_PER_S

#: About how much a bridge magnifies an error of the gains beside its gap.
_BRIDGE_GAIN = 3.0


class ThrowErrors(NamedTuple):
    """The launcher's errors as the filter sees them."""

    launcher: Launcher  # for the measurement model
    #: Covariances (6, 6) of φ − θ and V − W: anew at each launch, and fixed for a run.
    scatter: Array
    bias: Array
    velocity_sd: float  # of W − V along an axis, both parts together
    #: Whether differences of position give the platform's velocity better than W does.
    velocity_from_steps: bool
    #: Whether a flight is of no use without its launch fix, as in the first order it can be.
    needs_fix: bool
    #: The error (m/s) in bridging a gap from the place of a launch that has missed its fix.
    unfixed_gain_sd: float


def throw_errors(instrument: Instrument, sensing: Sensing) -> ThrowErrors:
    """Return the model of an instrument's launcher, as its sensors can resolve it."""
    sheet, throws = instrument.datasheet, instrument.launch_velocities
    interval, lead = instrument.interval_ps / PS_PER_S, instrument.lead_ps / PS_PER_S
    levers = skew(throws - throws.mean(axis=0))
    inertia = -np.sum(levers @ levers, axis=0)
    # One particle, or several in a line, cannot show a turn about that line.
    to_turn = np.linalg.pinv(inertia, rtol=1e-6, hermitian=True) @ levers
    to_velocity = -np.eye(3) / len(throws) - skew(throws.mean(axis=0)) @ to_turn
    from_errors = np.concatenate([to_turn, to_velocity], axis=1).swapaxes(0, 1).reshape(6, -1)
    unit = from_errors @ from_errors.T

    size = math.hypot(sheet.launch_scatter, sheet.launch_bias)
    turn_sd, velocity_sd = size * np.sqrt(np.diag(unit).reshape(2, 3).mean(axis=1))
    if len(instrument.velocimeters):
        from_fix = instrument.launch_fix and bool(velocity_sd > sensing.velocimeter_sd)
    else:
        # Left unmeasured, these would shift a launch's place from the platform's by over the noise.
        shift = math.hypot(lead * velocity_sd, ACCELERATION_CHANGE * lead**2 / 2)
        from_fix = shift > sensing.ranging_sd
    launcher = Launcher(
        throws=throws,
        shaped=bool(np.linalg.matrix_rank(throws - throws.mean(axis=0), rtol=1e-3) >= 2),
        exact=not (size or from_fix),
        measured_at_fix=from_fix,
        to_turn=np.ascontiguousarray(to_turn),
        turn_weight=sheet.gimbal_sd**2 / (sheet.gimbal_sd**2 + turn_sd**2) if turn_sd else 1.0,
    )
    # The gimbal turns the bias about two axes, anew at each launch.
    scatter_squared = sheet.launch_scatter**2 + 2 * (sheet.gimbal_sd * sheet.launch_bias) ** 2
    coarse = from_fix or bool(velocity_sd > sensing.ranging_sd / interval)
    from_steps = instrument.method.order == 2 and coarse
    return ThrowErrors(
        launcher,
        scatter_squared * unit,
        sheet.launch_bias**2 * unit,
        float(velocity_sd),
        velocity_from_steps=from_steps,
        needs_fix=instrument.method.order == 1 and from_fix,
        unfixed_gain_sd=_BRIDGE_GAIN * lead * float(velocity_sd) / interval * from_steps,
    )

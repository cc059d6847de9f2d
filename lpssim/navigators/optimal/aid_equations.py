"""An aiding sensor's reading of the position, as a measurement of the filter's state."""

import numpy as np

from lpssim.arrays import Array
from lpssim.navigators.aiding import PositionResidual
from lpssim.navigators.optimal.filter_state import FilterState
from lpssim.navigators.optimal.gap_filling import GapFilling
from lpssim.navigators.optimal.tuning import MANOEUVRE_SD, Tuning

#: Coasting for longer (s) can cost over 10 m, which an aid must then hold.
_LONG_OUTAGE = 5.0


def aid_equation(
    found: PositionResidual, is_seen: Array, tuning: Tuning, state: FilterState, gaps: GapFilling
) -> Array:
    """Return each member's equation, for `srif`, from a residual along d that is τ old.

        residual − bias = d · (δX − τ δV) + δbias + noise

    X is that of the newest launch, and so is V if that launch `is_seen` by the coming trigger. If
    not, the reading's noise would throw that unknown velocity by metres a second, so the velocity
    of the launch before stands in. For the first seconds of a gap, the reading counts for the clone
    from which the solution has coasted, and the error of that coasting is more noise.
    """
    layout, ages = tuning.layout, np.broadcast_to(found.age, len(is_seen))
    velocity = np.where(
        is_seen[:, None],
        state.weights(tuning.latest_velocity()),
        state.weights(tuning.velocity_at(1)),
    )
    weights = state.weights({layout.newest.position_e: 1.0}) - ages[:, None] * velocity

    since_clone = (gaps.spans + tuning.order - 1) * tuning.interval
    unseen = gaps.unknown * tuning.interval
    uses_clone = (gaps.spans > 0) & (unseen < _LONG_OUTAGE)
    weights[uses_clone] = state.weights({layout.clone.position_e: 1.0})
    weights[uses_clone, layout.clone.velocity_e] = (since_clone - ages)[uses_clone]
    coasting_sd = np.where(uses_clone, MANOEUVRE_SD * unseen * since_clone / 2, 0.0)

    jacobian, residual = weights[..., None] * found.direction_e[:, None], found.residual
    if (bias := layout.aid_biases.get(found.aid)) is not None:
        jacobian[:, bias, found.bias_number] = 1.0
        residual = residual - state.estimate[:, bias, found.bias_number]
    equation = np.column_stack([jacobian.reshape(len(jacobian), -1), residual])
    return equation / np.hypot(found.sd, coasting_sd)[:, None]

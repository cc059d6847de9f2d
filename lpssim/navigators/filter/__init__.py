"""The optimal navigator: an error-state Kalman filter on every particle, in Earth axes.

It is put together from two kinds of part, whose interfaces are in `state`:

- A *state block* has a size, a prior, a time step and a report. `states` has those of the platform
  at each trigger and launch, of the gimbal, and of the faults that are to be calibrated.
- A *measurement* gives its residual, Jacobian and noise. `measurements` has the particles' fixes,
  what is known by design, the initial state, and the residuals of aids.

There is no process model to speak of. The platform's position and velocity are new unknowns at
every trigger and launch, and follow from particles of two launches that are seen at once. Only
across a gap is the path taken as smooth, or as smooth plus vibration (`gap_filling`).

`navigator` runs these in turn, `tuning` has their constants, and `srif` solves.
"""

from lpssim.navigators.filter.navigator import OptimalNavigator

__all__ = ["OptimalNavigator"]

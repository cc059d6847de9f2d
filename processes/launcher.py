"""The launcher releases the particles at each true launch instant."""

import itertools
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core import splines, truth
from lpssim.earth.gravity import Field
from lpssim.instrument.description import FIRST_EPOCH
from lpssim.random_streams import Source
from processes.context import Context
from processes.events import LAUNCH, At, Process
from processes.motion import Motion
from processes.triggers import triggers


class Launch(NamedTuple):
    """Particles in flight: the truth at their release."""

    time_ps: int
    stamp_ps: int
    pose: Array
    field: Array
    velocities: Array  # (particle, member, 3), platform axes

    def gains(self, gravity: Field, elapsed: float) -> Array:
        """Return what the full field adds to the flight in its linearisation."""
        turned = np.einsum("anb,pna->pnb", self.pose[truth.ATTITUDE :][:3], self.velocities)
        thrown = self.pose[splines.RATE] + turned
        return gravity.beyond_linear(self.pose[splines.VALUE], self.field, thrown, elapsed)


def launcher(context: Context, motion: Motion, in_flight: dict[int, Launch]) -> Process:
    """Add one launch to `in_flight` for each epoch."""
    env, plan, errors = context.env, context.plan, context.scenario.launch
    gravity = plan.gravity.along(context.trajectories)
    nominal = plan.instrument.launch_velocities
    aimed = nominal + errors.velocity_bias * context.fixed_errors(
        Source.LAUNCH_BIAS, *nominal.shape
    )
    scatter = context.noise(Source.LAUNCH_SCATTER, errors.velocity_scatter, *nominal.shape)
    velocities = np.ascontiguousarray(aimed.swapaxes(0, 1))
    due = triggers(context, plan.timeline.launch, Source.LAUNCH_JITTER, plan.instrument.lead_ps)
    read = plan.epochs - plan.instrument.ages[0] - FIRST_EPOCH + 1  # no sensor would see more
    for epoch, _, time_ps, stamp_ps in itertools.islice(due, read):
        yield At(env, time_ps, LAUNCH)
        context.note("launch", epoch)
        if errors.velocity_scatter:
            velocities = np.ascontiguousarray((aimed + next(scatter)).swapaxes(0, 1))
        pose = motion.pose(time_ps)
        field = gravity.at(pose[splines.VALUE])
        in_flight[epoch] = Launch(time_ps, stamp_ps, pose, field, velocities)

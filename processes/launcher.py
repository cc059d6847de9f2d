"""The launcher releases the particles at each true launch instant."""

import itertools
from collections.abc import Iterator

from lpssim.arrays import Array
from lpssim.chamber import Chamber
from processes.context import Context
from processes.events import LAUNCH, At, Process
from processes.motion import Motion
from processes.triggers import launches


def _launch_velocities_p(context: Context) -> Iterator[Array]:
    """Yield each launch's true velocities (member, particle, 3): nominal, plus bias and scatter."""
    nominal_p, errors = context.plan.instrument.launch_velocities, context.scenario.launch
    bias_p = errors.velocity_bias * context.fixed_errors("launch.velocity_bias", *nominal_p.shape)
    aimed_p = nominal_p + bias_p
    if not errors.velocity_scatter:
        return itertools.repeat(aimed_p)
    scatters_p = context.noise("launch.velocity_scatter", errors.velocity_scatter, *nominal_p.shape)
    return (aimed_p + scatter_p for scatter_p in scatters_p)


def launcher(context: Context, motion: Motion, chamber: Chamber) -> Process:
    """Launch once in each epoch, as long as some sample will still see it."""
    last_seen = context.plan.epochs - context.plan.instrument.ages[0]
    poses = None
    for launch, velocities_p in zip(launches(context), _launch_velocities_p(context), strict=False):
        epoch, latest_ps, times_ps, stamps_ps = launch
        if epoch > last_seen:
            return
        yield At(context.env, latest_ps, LAUNCH)
        context.note("launch", epoch, latest_ps)
        poses = motion.poses(times_ps, reused=poses)
        chamber.launch(epoch, times_ps, stamps_ps, poses, velocities_p)

"""The launcher releases the particles at each true launch instant."""

import itertools
from collections.abc import Iterator

from lpssim.arrays import Array
from lpssim.chamber import Chamber
from lpssim.timing.offsets import Event
from processes.context import Context
from processes.events import LAUNCH, At, Process
from processes.motion import Motion
from processes.triggers import triggers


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
    launches = zip(triggers(context, Event.LAUNCH), _launch_velocities_p(context), strict=False)
    for (epoch, _, true_ps, stamp_ps), velocities_p in launches:
        if epoch > last_seen:
            return
        yield At(context.env, true_ps, LAUNCH)
        context.note("launch", epoch)
        chamber.launch(epoch, true_ps, stamp_ps, motion.poses(true_ps), velocities_p)

"""The launcher releases the particles at each true launch instant."""

import itertools
import math
from collections.abc import Iterator, Sequence

from lpssim.arrays import Array
from lpssim.forces import Force, Perturbations
from lpssim.forces.drag_and_stray import Drawn
from lpssim.forces.mechanism import LEAST_INSTANTS, checked
from lpssim.random_streams import wandering
from lpssim.truth.chamber import Chamber
from processes.context import Context
from processes.events import LAUNCH, At, Process
from processes.motion import Motion
from processes.triggers import launches

#: A user's force need not be linear, so it is asked at more instants of each flight.
_INSTANTS_FOR_USERS = 8


def _errors_p(context: Context, prefix: str) -> Iterator[Array] | None:
    """Return each launch's errors (member, particle, 3), from the keys `prefix` + bias, scatter.

    With neither, there are none.
    """
    bias, scatter = (context.scenario[prefix + part] for part in ("bias", "scatter"))
    if not (bias or scatter):
        return None
    shape = context.plan.instrument.launch_velocities.shape
    bias_p = bias * context.fixed_errors(prefix + "bias", *shape)
    if not scatter:
        return itertools.repeat(bias_p)
    return (bias_p + scatter_p for scatter_p in context.noise(prefix + "scatter", scatter, *shape))


def _launch_velocities_p(context: Context) -> Iterator[Array]:
    """Yield each launch's true velocities (member, particle, 3): nominal, plus bias and scatter."""
    nominal_p = context.plan.instrument.launch_velocities[None].repeat(context.members, axis=0)
    if errors_p := _errors_p(context, "launch.velocity_"):
        return (nominal_p + error_p for error_p in errors_p)
    return itertools.repeat(nominal_p)


def _perturbations(context: Context, users_forces: Sequence[Force]) -> Perturbations | None:
    """Return all forces on the members' particles, or None if they fall freely."""
    plan, stray = context.plan, context.scenario.stray
    forces = [*(force.true for force in plan.forces.values()), *map(checked, users_forces)]
    if own_p := _errors_p(context, "stray."):
        forces.append(Drawn(own_p))
    if stray.wander:
        decay = math.exp(-plan.instrument.interval / stray.wander_time)
        forces.append(Drawn(wandering(context.noise("stray.wander", stray.wander, 1, 3), decay)))
    instants = _INSTANTS_FOR_USERS if users_forces else LEAST_INSTANTS
    return Perturbations(forces, plan.instrument.flight_time, instants) if forces else None


def launcher(
    context: Context, motion: Motion, chamber: Chamber, users_forces: Sequence[Force]
) -> Process:
    """Launch once in each epoch, as long as some sample will still see it."""
    last_seen = context.plan.epochs - context.plan.instrument.ages[0]
    offsets_p = _errors_p(context, "launch.position_")
    forces = _perturbations(context, users_forces)
    particles, poses = context.scenario.particles, None
    for launch, velocities_p in zip(launches(context), _launch_velocities_p(context), strict=False):
        epoch, latest_ps, times_ps, stamps_ps = launch
        if epoch > last_seen:
            return
        yield At(context.env, latest_ps, LAUNCH)
        context.note("launch", epoch, latest_ps)
        poses = motion.poses(times_ps, reused=poses)
        chamber.launch(epoch, times_ps, stamps_ps, poses, velocities_p)
        if offsets_p:
            chamber.displace(epoch, poses, next(offsets_p))
        if particles.collisions:
            chamber.collide(epoch, 2 * particles.radius)
        if forces:
            chamber.perturb(epoch, poses, motion.path_accelerations_e(times_ps), forces)

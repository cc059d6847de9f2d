"""What the processes of one group of realisations share."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import simpy

from lpssim import Scenario
from lpssim.arrays import Array
from lpssim.earth.gravity import Field
from lpssim.earth.map_errors import drawn_waves
from lpssim.plan import Plan
from lpssim.random_streams import normal_blocks, stream
from processes.decoupling import Decoupling
from processes.ticks import Ticks


@dataclass(frozen=True)
class Context:
    """What a gimbal or a force is made from.

    A part of your own may use `scenario`, `realisation`, `generators` and the attributes below. The
    rest is internal. It gets one realisation, where built-in parts get a group, whose members run
    through the trajectories of one realisation after another.

    Attributes
    ----------
    env
        The SimPy environment. Its clock counts whole picoseconds, and is zero at epoch 0.
    trajectories
        The numbers of the flights, one for each member.
    """

    env: simpy.Environment
    plan: Plan
    realisations: Sequence[int]
    trajectories: range
    decoupling: Decoupling
    ticks: Ticks  # of the instrument's clock
    traced: range = range(0)
    #: (event, epoch, true instant in ps) for the `traced` epochs of a group of one.
    trace: list[tuple[str, int, int]] = field(default_factory=list)

    @property
    def scenario(self) -> Scenario:
        """The scenario, with every default filled in."""
        return self.plan.scenario

    @property
    def realisation(self) -> int:
        """The number of the realisation, in a group of one."""
        (number,) = self.realisations
        return number

    @property
    def members(self) -> int:
        """How many members the group has."""
        return len(self.realisations) * len(self.trajectories)

    def generators(self, source: int | str) -> list[np.random.Generator]:
        """Return each member's random stream for a source of noise.

        Parameters
        ----------
        source
            Its number. Number your own from 1000.
        """
        seed = self.scenario.seed
        return [stream(seed, n, j, source) for n in self.realisations for j in self.trajectories]

    def shared_generator(self, source: str) -> np.random.Generator:
        """Return a stream of a source that is the same for all members of all groups."""
        return stream(self.scenario.seed, 0, 0, f"{source}, shared")

    @functools.cached_property
    def own_plans(self) -> list[Plan]:
        """Each realisation's plan, which has the flights and the anomaly that it meets."""
        return [self.plan.of_realisation(number) for number in self.realisations]

    def true_field(self) -> Field:
        """Return the gravity that the members fly through."""
        mapped = self._of_members([plan.gravity for plan in self.own_plans])
        if not (spectrum := self.plan.map_error).any():
            return mapped
        drawn = [drawn_waves(spectrum, rng) for rng in self.generators("gravity.map_error")]
        return replace(mapped, unmapped=np.array(drawn))

    def gravity_map(self) -> Field:
        """Return the gravity as the members' navigators know it."""
        return self._of_members([plan.gravity_map for plan in self.own_plans])

    def _of_members(self, fields: list[Field]) -> Field:
        return Field.side_by_side(fields, len(self.trajectories)).along(self.trajectories)

    def for_each_member(self, of_realisations: Array) -> Array:
        """Return values (..., member) for values (..., realisation)."""
        return np.repeat(of_realisations, len(self.trajectories), axis=-1)

    def fixed_errors(self, source: str, *shape: int) -> Array:
        """Return one standard normal array (member, *shape)."""
        return np.array([rng.standard_normal(shape) for rng in self.generators(source)])

    def noise(self, source: str, sd: float, *shape: int) -> Iterator[Array]:
        """Yield a fresh array (member, *shape) of normal noise for each epoch."""
        for block in normal_blocks(self.generators(source), sd, shape, self.plan.epochs + 2):
            yield from block

    def note(self, event: str, epoch: int, time_ps: int) -> None:
        """Add an event to the trace."""
        if epoch in self.traced:
            self.trace.append((event, epoch, time_ps))

"""What the processes of one realisation share."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import simpy

from lpssim import Scenario
from lpssim.arrays import Array
from lpssim.plan import Plan
from lpssim.random_streams import normal_blocks, stream


@dataclass(frozen=True)
class Context:
    """One realisation. A process of your own may use `env`, `scenario`, `realisation`,
    `trajectories` and `generators`; the rest is internal."""

    env: simpy.Environment
    plan: Plan
    realisation: int
    trajectories: range
    traced: range = range(0)
    #: (event, epoch, true instant in ps) for the `traced` epochs.
    trace: list[tuple[str, int, int]] = field(default_factory=list)

    @property
    def scenario(self) -> Scenario:
        """The scenario, with every default filled in."""
        return self.plan.scenario

    def generators(self, source: int | str) -> list[np.random.Generator]:
        """Return each member's random stream for a source. Number your own from 1000."""
        return [stream(self.scenario.seed, self.realisation, j, source) for j in self.trajectories]

    def shared_generator(self, source: str) -> np.random.Generator:
        """Return the stream of a timing fault, which all members share."""
        return stream(self.scenario.seed, self.realisation, 0, source)

    def fixed_errors(self, source: str, *shape: int) -> Array:
        """Return one standard normal array (member, *shape)."""
        return np.array([rng.standard_normal(shape) for rng in self.generators(source)])

    def noise(self, source: str, sd: float, *shape: int) -> Iterator[Array]:
        """Yield a fresh array (member, *shape) of normal noise for each epoch."""
        for block in normal_blocks(self.generators(source), sd, shape, self.plan.epochs + 2):
            yield from block

    def note(self, event: str, epoch: int) -> None:
        """Add an event that happens now to the trace."""
        if self.traced and epoch in self.traced:
            self.trace.append((event, epoch, int(self.env.now)))

"""The optimal navigator's own budget as a job for the runner.

Its numbers are descriptions of the instrument. Their filters all take the readings of the first
realisation, as members of one group, and so cost far less than a run each.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from experiments.engine.jobs import Wanted
from experiments.engine.runner import Runner
from experiments.engine.simulations import Simulation
from lpssim.arrays import Array
from lpssim.budget import Error
from lpssim.budget.filter_sources import parts_of, unbiased, weakened_sources
from lpssim.budget.totals import typical_flights
from lpssim.instrument.description import Instrument
from lpssim.navigators.aids import REGISTRY
from lpssim.plan import Plan
from outputs.schema import PREDICTION
from processes.decoupling import can_be_grouped


@dataclass(frozen=True, eq=False)
class _Reweighted(Simulation):
    variants: Sequence[Instrument]

    def batches(self) -> list[range]:
        return [range(n, n + 1) for n in typical_flights(self.plan)]

    def shares(self, numbers: Sequence[int], batch: range, most: int) -> Iterator[Sequence[int]]:
        def shared_aids(number: int) -> list[object]:
            aids = self.variants[number].aids.items()
            return [sheet for name, sheet in aids if not REGISTRY[name].takes_variants]

        for _, alike in itertools.groupby(numbers, shared_aids):
            yield from super().shares(list(alike), batch, most if can_be_grouped(self.plan) else 1)

    def run(self, numbers: Sequence[int], batch: range) -> list[bytes]:
        variants = tuple(self.variants[n] for n in numbers)
        instrument = replace(self.plan.instrument, aids=variants[0].aids, variants=variants)
        own = replace(self, plan=replace(self.plan, instrument=instrument))
        return Simulation.run(own, [0] * len(numbers), batch)


def filter_errors(plan: Plan, epochs: Array, runner: Runner) -> tuple[Error, dict[str, Error]]:
    """Return the error (flight, epoch, ...) that the filter predicts, and each source's part."""
    weakened = weakened_sources(plan)
    variants = [plan.instrument, *weakened.values()]
    digest = runner.inputs.identity(plan.scenario, epochs.tolist(), list(weakened))
    job = _Reweighted(plan, epochs, (PREDICTION,), runner.own, {}, digest, variants)
    runner.progress.stage("Each source", len(variants) * len(job.batches()))
    (batches,) = runner.run([Wanted(job, range(len(variants)))])
    whole, *others = np.hstack([batch[PREDICTION] for batch in batches]) ** 2
    return unbiased(whole), parts_of(whole, dict(zip(weakened, others, strict=True)))

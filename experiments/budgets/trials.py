"""Measuring a scenario's error by co-simulation."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from experiments.engine.jobs import Wanted
from experiments.engine.runner import Runner
from experiments.engine.simulations import Members, Simulation
from lpssim import InputError, Scenario, failures
from lpssim.arrays import Array
from lpssim.budget import even_epochs
from lpssim.plan import Plan, prepare
from lpssim.units import PS_PER_S
from outputs import intervals
from outputs.schema import STORED_TIMES
from processes.link import first_loss, packet_count

#: The realisations of a co-simulation that its user has not sized.
DEFAULT_RUNS = 32
#: The variables that tell whether a member has failed, and why.
OUTCOME = "status", "failure_time", *failures.CAUSES
#: After this many confirmations have missed, there is no answer.
MOST_CONFIRMATIONS = 3
#: The most realisations of one. They know an rms to 2 %.
_MOST_CONFIRMING = 10_000
#: Each trial has this many realisation numbers to itself.
_NUMBERS_PER_TRIAL = 2**32
#: With fewer losses than this in an average run, 99 % of the runs that have any have just one. Such
#: runs are alike whatever the dropout, so those of this rate stand for all lower ones.
_RAREST_LOSSES = 0.02
#: A lossy sample has this many losses for each realisation that is asked for.
_LEAST_LOSSES = 8
#: And this many runs that share its squared error, so that 32 realisations know that to 25 %.
_LEAST_SHARING = 0.5
#: But it has no more runs than this for each.
_MOST_LOSSY_RUNS = 32
#: Kriging has no past to go by in the first so many packets. A loss there can do a hundred times
#: the harm, and so make most of the rms.
_EARLY_PACKETS = 8
#: Runs with such a loss are sampled at about this many losses in each.
_LOSSES_IF_EARLY = 2.0
#: Runs with no loss are left out if their chance is under this, for they then cannot matter.
_LEAST_CHANCE = 1e-3


def cosimulated(
    runner: Runner,
    samples: Sequence[tuple[Plan, Sequence[int]]],
    epochs: ArrayLike,
    errors: str = "position_error",
    told_of: Scenario | None = None,
) -> list[Members]:
    """Return the OUTCOME and one variable of `errors`, for some realisations of each of some plans.

    The errors are (realisation, trajectory, time, axis), and NaN once a member has failed. If the
    navigators have the weights of another scenario, that is the one they are `told_of`.
    """
    epochs, wanted = np.array(epochs), []
    told = told_of and runner.inputs.identity(told_of)
    for plan, numbers in samples:
        asked = epochs.tolist(), plan.scenario.trajectories, errors, told
        digest = runner.inputs.identity(plan.scenario, *asked, *runner.own.identity({}))
        job = Simulation(plan, epochs, (errors, *OUTCOME), runner.own, {}, digest)
        wanted.append(Wanted(job, numbers))
    found = []
    for (plan, _), batches in zip(samples, runner.run(wanted), strict=True):
        members = {name: np.hstack([batch[name] for batch in batches]) for name in batches[0]}
        times = epochs * plan.instrument.interval_ps / PS_PER_S
        members[errors][members["failure_time"][..., None] <= times] = np.nan
        found.append(members)
    return found


def lengths(errors: Array) -> Array:
    """Return the length of each error. A member that has failed is infinitely far off."""
    return np.nan_to_num(np.linalg.norm(errors, axis=-1), nan=np.inf, posinf=np.inf)


class Measured(NamedTuple):
    """An error (m) with its 95 % interval."""

    error: float
    low: float
    high: float
    settled: bool = True  # false if a few rare losses still make up most of it
    failure: str = ""  # how members have failed, if any has


class Stratum(NamedTuple):
    """One kind of run: its chance, and a sample of it."""

    chance: float
    numbers: Sequence[int]
    errors: Array  # (realisation, trajectory, time, axis)
    outcome: Mapping[str, Array]  # (realisation, trajectory) of each variable of OUTCOME
    is_settled: bool = True  # as of `Measured`


def outcome_of(samples: Iterable[Mapping[str, Array]]) -> dict[str, Array]:
    """Return the OUTCOME of the members of several samples."""
    samples = list(samples)
    return {name: np.concatenate([each[name] for each in samples]) for name in OUTCOME}


def check_confirm(confirm: int) -> None:
    """Refuse a count of confirming realisations that can give no interval. Zero asks for none."""
    if confirm < 0 or confirm == 1:
        raise InputError("--confirm: an interval needs two realisations or more; or give 0")
    if confirm > _MOST_CONFIRMING:
        raise InputError(f"--confirm: {confirm:,} are too many; give at most {_MOST_CONFIRMING:,}")


def _runs_sharing(errors: Array) -> float:
    """Return how many runs share the squared error at its worst time."""
    squares = np.mean(errors**2, axis=1)
    squares = squares[:, np.argmax(squares.sum(axis=0))]
    if not 0 < squares.max() < np.inf:
        return np.inf  # more runs would change nothing
    return float(intervals.runs_sharing(squares))


def _lossy_strata(plan: Plan) -> Iterator[tuple[float, float, range]]:
    """Yield each kind of lossy run's chance, the dropout to sample it at, and its first losses."""
    dropout, packets = plan.scenario.timing.dropout, packet_count(plan)
    early = min(_EARLY_PACKETS, packets) if plan.instrument.kriging_covariances is not None else 0
    calm_start = (1 - dropout) ** early
    if early:
        least = min(_LOSSES_IF_EARLY / packets, _RAREST_LOSSES / early)
        yield 1 - calm_start, max(dropout, least), range(early)
    if early < packets and calm_start > _LEAST_CHANCE:
        chance = calm_start - (1 - dropout) ** packets
        yield chance, max(dropout, _RAREST_LOSSES / packets), range(early, packets)


def level_of(
    strata: Sequence[tuple[float, Array]], percentile: float | None
) -> tuple[float, float, float]:
    """Return `intervals.level` from each kind of run's chance and error sizes."""
    if len(strata) == 1:
        return intervals.level(strata[0][1], percentile)
    return intervals.stratified_level(strata, percentile)


@dataclass
class Trial:
    """Co-simulations on common random numbers, which no trial of another `number` shares."""

    number: int
    realisations: int
    percentile: float | None
    real_time: bool  # judge the real-time error at its worst moment, not the final error
    runner: Runner
    _done: dict[tuple[Scenario, range, int], Stratum] = field(default_factory=dict)

    @property
    def numbers(self) -> range:
        """The realisations of a plan that loses no packet."""
        first = self.number * _NUMBERS_PER_TRIAL
        return range(first, first + self.realisations)

    def runs_for(self, plan: Plan) -> int | None:
        """Return how many runs a plan's sample has, or None if that depends on its losses."""
        scenario = plan.scenario
        return None if scenario.timing.dropout else self.realisations * scenario.trajectories

    def measure(self, plan: Plan) -> Measured:
        """Return the rms, or the percentile, of a plan's error."""
        epochs = np.append(0, even_epochs(plan, STORED_TIMES)) if self.real_time else [plan.epochs]
        strata = self.strata(plan, np.array(epochs))
        sizes = [(each.chance, lengths(each.errors)) for each in strata]
        worst = np.argmax(sum(chance * np.mean(e**2, axis=(0, 1)) for chance, e in sizes))
        found = level_of([(chance, e[..., worst]) for chance, e in sizes], self.percentile)
        failure = failures.describe(outcome_of(each.outcome for each in strata))
        return Measured(*found, all(each.is_settled for each in strata), failure)

    def strata(self, plan: Plan, epochs: Array) -> list[Stratum]:
        """Return a sample of a plan's errors at these epochs.

        Lost readings may be so rare that few runs meet one, and yet make the whole error. So the
        runs with a loss and those with none are sampled apart, and weighted by their exact chances.
        Where gaps are kriged, so are the runs with an early loss.
        """
        dropout = plan.scenario.timing.dropout
        kinds = list(_lossy_strata(plan)) if dropout else []
        if (clean_chance := (1 - dropout) ** packet_count(plan)) > _LEAST_CHANCE:
            kinds.append((clean_chance, 0.0, range(0)))
        strata = []
        for chance, rate, first_losses in kinds:
            scenario = plan.effects.given.replace({"timing.dropout": rate})
            if (known := (scenario, first_losses, len(epochs))) not in self._done:
                own = plan if rate == dropout else prepare(scenario)
                self._done[known] = self._sample(own, first_losses, epochs)
            strata.append(self._done[known]._replace(chance=chance if len(kinds) > 1 else 1.0))
        return strata

    def _has_enough(self, errors: Array) -> bool:
        if self.percentile is not None:  # a percentile does not depend on how bad the worst are
            return True
        return _runs_sharing(lengths(errors)) >= _LEAST_SHARING * self.realisations

    def _sample(self, plan: Plan, first_losses: range, epochs: Array) -> Stratum:
        """Return the runs that lose nothing or, with dropout, first lose one of these packets."""
        name = "realtime_error" if self.real_time else "position_error"
        samples: list[dict[str, Array]] = []

        def run(numbers: Sequence[int]) -> Array:
            samples.extend(cosimulated(self.runner, [(plan, numbers)], epochs, name))
            return samples[-1][name]

        if not (dropout := plan.scenario.timing.dropout):
            return Stratum(1.0, self.numbers, run(self.numbers), outcome_of(samples))
        lossy = (n for n in itertools.count(self.numbers[0]) if first_loss(plan, n) in first_losses)
        losses_each = max(dropout * packet_count(plan), 1.0)
        count = math.ceil(self.realisations * max(_LEAST_LOSSES / losses_each, 1.0))
        errors = run(numbers := list(itertools.islice(lossy, count)))
        most = _MOST_LOSSY_RUNS * self.realisations
        while len(errors) < most and not self._has_enough(errors):
            more = list(itertools.islice(lossy, min(len(errors), most - len(errors))))
            errors, numbers = np.concatenate([errors, run(more)]), numbers + more
        return Stratum(1.0, numbers, errors, outcome_of(samples), self._has_enough(errors))

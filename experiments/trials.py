"""Measuring a scenario's error by co-simulation, and finding the value that meets a target."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from experiments.batches import OUTCOME, Batch, Pool, lengths
from experiments.study import STORED_TIMES
from lpssim import InputError, Scenario, failures
from lpssim.arrays import Array
from lpssim.budget import even_epochs
from lpssim.plan import Plan, prepare
from outputs import intervals
from processes.link import first_loss, packet_count

#: After this many confirmations have missed, there is no answer.
MOST_CONFIRMATIONS = 3
#: The most realisations of one. They know an rms to 2 %.
_MOST_CONFIRMING = 10_000
#: Each trial has this many realisation numbers to itself.
_NUMBERS_PER_TRIAL = 2**32
#: With fewer losses than this in an average run, 99 % of the runs that have any have just one. Such
#: runs are alike whatever the dropout, so those of this rate stand for all lower ones.
_RAREST_LOSSES = 0.02
# For each realisation that is asked for: the least losses, the least runs that must share the
# squared error (so that 32 realisations know it to 25 %), and the most runs that are made for that.
_LEAST_LOSSES, _LEAST_SHARING, _MOST_LOSSY_RUNS = 8, 0.5, 32
#: Kriging has no past to go by in the first so many packets. A loss there can do a hundred times
#: the harm, and so make most of the rms. Such runs are found at about this many losses in each.
_EARLY_PACKETS, _LOSSES_IF_EARLY = 8, 2.0
#: Runs with no loss are left out if their chance is under this, for they then cannot matter.
_LEAST_CHANCE = 1e-3
#: The steps of a search: each is a co-simulation.
_MOST_STEPS = 12
#: What a value adds is taken as within this factor of what it may, so that its logarithm is finite.
_WIDEST_RATIO = 1e9
#: The least and the most that one step multiplies a value by. Within a bracket, a step keeps this
#: part of it from either end, so that the bracket shrinks.
_STEP_FACTORS, _BRACKET_MARGIN = (1e-3, 1e2), 0.2
#: The search ends this near to the error that the fault may add, or with a bracket this narrow.
_CLOSE, _NARROW = 0.95, 1.1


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
    early = min(_EARLY_PACKETS, packets) if plan.instrument.vibration_bends is not None else 0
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
    pool: Pool
    _done: dict[tuple[Scenario, range, int], Stratum] = field(default_factory=dict)

    @property
    def numbers(self) -> range:
        """The realisations of a plan that loses no packet."""
        first = self.number * _NUMBERS_PER_TRIAL
        return range(first, first + self.realisations)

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
            scenario = plan.situation.given.replace({"timing.dropout": rate})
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
            samples.extend(self.pool.run([Batch(plan, numbers, epochs)], name))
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


def largest_meeting(
    error_at: Callable[[float], float], target: float, start: float, most: float, power: float
) -> float | None:
    """Return about the largest value up to `most` whose error meets the target, or None.

    Each error is costly. So each step from `start` takes what the value adds, in squares, to the
    error at zero for a power of it: the given `power` at first, then that between the two values
    that bracket the target.
    """
    others = error_at(0.0)
    if others >= target:
        return None
    allowed = math.sqrt(target**2 - others**2)
    aim, value = (1 + _CLOSE) / 2, start
    meeting = missing = None  # each a value, and what it adds as a part of `allowed`
    for _ in range(_MOST_STEPS):
        added = math.sqrt(max(error_at(value) ** 2 - others**2, 0.0)) / allowed
        added = float(np.clip(added, 1 / _WIDEST_RATIO, _WIDEST_RATIO))
        if added <= 1:
            meeting = value, added
        else:
            missing = value, added
        if meeting and (meeting[1] >= _CLOSE or meeting[0] >= most):
            break
        if meeting and missing:
            ratio = missing[0] / meeting[0]
            if ratio < _NARROW:
                break
            part = math.log(aim / meeting[1]) / math.log(missing[1] / meeting[1])
            value = meeting[0] * ratio ** float(np.clip(part, _BRACKET_MARGIN, 1 - _BRACKET_MARGIN))
        else:
            value = min(value * float(np.clip((aim / added) ** (1 / power), *_STEP_FACTORS)), most)
    return meeting[0] if meeting else None

"""The words in which a key declares what it does, and how the budget and the filter treat it.

Each key is declared once, by `keys.setting` or `keys.fault`. `effects` derives from that the
budget's sources, what the budget and the filter leave out, and the keys that cannot apply.
`require` derives its rows from it, and the manual its tables.
"""

import enum
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple


class Topic(enum.Enum):
    """The subjects under which the manual lists the keys."""

    RUN = "run"
    FLIGHT = "flight"
    INSTRUMENT = "instrument"
    ENVIRONMENT = "environment"
    TIMING = "timing"
    CLOCKS = "clocks"
    NAVIGATION = "navigation"


#: The budget's group for the keys that make gaps.
GAPS = "gaps"


class Kind(enum.Enum):
    """What a key is."""

    SETTING = "setting"  # it describes the run or the design, or gives details of another key
    PART = "part"  # it adds or replaces a part of the instrument
    SHARE = "share"  # the part of a fault, from 0 to 1, that the navigator knows
    FIXED = "fixed"  # an error that is settled for a whole run
    RANDOM = "random"  # an error that is drawn anew as the run goes
    LAG = "lag"  # it makes solutions stale, and leaves their errors at the ticks alone
    GAPS = "gaps"  # it can leave the navigator without an epoch's readings


class InContext(NamedTuple):
    """A key within a run, as a condition sees it."""

    key: str
    scenario: Any  # with every default filled in
    given: Any  # the scenario as its user gave it
    track_format: str | None
    longest_wait: float  # the latest that readings can arrive after their tick, s

    @property
    def name(self) -> str:
        """The key's name within its table."""
        return self.key.rpartition(".")[2]

    @property
    def table_name(self) -> str:
        return self.key.rpartition(".")[0]

    @property
    def table(self) -> Any:
        """The table that holds the key, with its defaults filled in."""
        return functools.reduce(getattr, self.key.split(".")[:-1], self.scenario)

    @property
    def given_table(self) -> Any:
        return functools.reduce(getattr, self.key.split(".")[:-1], self.given)


class When(NamedTuple):
    """A condition, with the words that state it. They may name `key`'s attributes in braces."""

    words: str | Callable[[InContext], str]
    holds: Callable[[InContext], object]

    def stated(self, key: InContext) -> str:
        return self.words(key) if callable(self.words) else self.words.format(key=key)


@dataclass(frozen=True, kw_only=True)
class Treatment:
    """How the budget, or the optimal navigator's `predicted_sd`, treats a key."""

    #: It holds only up to a size, which `budget.limits` or `plan.filter_limits` tests.
    limited: bool = False


@dataclass(frozen=True)
class Covered(Treatment):
    """The figures take it into account."""


@dataclass(frozen=True)
class LeftOut(Treatment):
    """The figures leave it out, always or `when` a condition holds, and so the key is named."""

    reason: str = ""
    when: When | None = None


@dataclass(frozen=True)
class Source(Treatment):
    """The budget has a source for it, named by the key unless several keys share a `name`."""

    name: str = ""
    #: When the linear model does not have that source.
    unless: LeftOut | None = None


@dataclass(frozen=True)
class WithItsPart(Treatment):
    """It belongs to a part that is left out or refused as a whole, so only that part is named."""


COVERED, WITHIN_LIMITS = Covered(), Covered(limited=True)
#: The usual declaration of a fault that makes gaps.
NOT_LINEAR = LeftOut("it makes gaps, which are not linear")


@dataclass(frozen=True, kw_only=True)
class Effect:
    """What a key does to a run."""

    kind: Kind
    budget: Treatment
    filter: Treatment
    #: How the filter treats it if it also calibrates.
    calibrating: Treatment
    #: When it cannot apply. The words follow "has no effect".
    idle: tuple[When, ...] = ()
    #: When it acts, if not simply whenever it is neither its default nor a fault of zero.
    acts: When | None = None
    #: The value of a fault at which it is off, if that is not zero for a number, or its default.
    off: float | None = None
    #: Whether a fault may have either sign.
    signed: bool = False
    #: Whether `require` finds how large a fault may be, or how small a share.
    solvable: bool = False
    #: For a fault that has no size of its own: the key that `require` solves for in its stead.
    solved_by: str = ""
    #: When an answer of `require` rests on an effect that is switched off. The words say so.
    assumes: tuple[When, ...] = ()

    @property
    def is_fault(self) -> bool:
        return self.kind not in (Kind.SETTING, Kind.PART, Kind.SHARE)

"""What the built-in navigators are told of a group, whose members have timelines of their own.

They take the public `messages`, with three differences. The stamps of `Readings` may be arrays
(member,). Values are NaN for the members that a message has not reached, or not yet. And there are
the two messages below. A navigator of a user's own meets none of this: see `for_one_timeline`.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from lpssim.arrays import Array
from lpssim.messages import Inertial, Message, Readings


class MissedBySome(NamedTuple):
    """Goes ahead of an epoch's messages, if some members lack them. For those it means `Missed`."""

    epoch: int
    is_missed: Array  # (member,)


class InertialBurst(NamedTuple):
    """Successive `Inertial` samples, (sample, member, 3). Only the last can be that of a tick."""

    stamps_ps: Array  # (sample,)
    turns: Array
    pushes: Array
    rates: Array

    @classmethod
    def of(cls, sample: Inertial) -> "InertialBurst":
        vectors = np.array([[sample.turn], [sample.push], [sample.rate]], float)
        return cls(np.array([sample.stamp_ps]), *vectors)


GroupMessage = Message | MissedBySome | InertialBurst
M = TypeVar("M", bound=GroupMessage)


def withheld(message: M, is_withheld: Array) -> M:
    """Return a copy of a message with NaN where a mask over its first axes says so."""
    fields: dict[str, Any] = {}
    for name, values in zip(message._fields, message, strict=True):
        if isinstance(values, np.ndarray) and values.dtype == float:
            fields[name] = values.copy()
            fields[name][is_withheld] = np.nan
    return message._replace(**fields)  # type: ignore[return-value]


def for_one_timeline(message: Any) -> Any:
    """Return the public form of a message to a group of one, whose bursts have one sample."""
    if isinstance(message, InertialBurst):
        return Inertial(message.stamps_ps.item(), *(vectors[0] for vectors in message[1:]))
    if isinstance(message, Readings):
        stamp_ps, *launch_stamps_ps = (
            int(np.ravel(stamps_ps)[0])
            for stamps_ps in (message.stamp_ps, *message.launch_stamps_ps)
        )
        return message._replace(stamp_ps=stamp_ps, launch_stamps_ps=tuple(launch_stamps_ps))
    return message

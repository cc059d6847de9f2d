"""A track as a reader found it."""

from dataclasses import dataclass, field

from lpssim.arrays import Array
from lpssim.readers.dates import Calendar
from lpssim.scenario.flight_keys import PlatformKeys


@dataclass
class Fixes:
    """Every record of a file, in file order, with NaN for what a record lacks.

    Times are seconds, since 1970 if `dated`. Angles are degrees, as in all these formats.
    """

    format: str
    time: Array
    latitude: Array
    longitude: Array
    height: Array
    dated: bool
    understood: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    height_advice: str = ""  # for the warning that it has no heights


def calendar_of(settings: PlatformKeys) -> Calendar:
    return Calendar("platform", settings.date_order, settings.time_zone)

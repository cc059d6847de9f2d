"""Recorded tracks: read, clean, and fit with a smooth path. docs/tracks.md has the rules."""

import functools
import re

from lpssim.errors import InputError
from lpssim.readers.table_files import MOST_MIB, is_json, parse_table
from lpssim.readers.text import file_version, read_text
from lpssim.scenario.flight_keys import PlatformKeys
from lpssim.trajectories.recorded import receiver_formats
from lpssim.trajectories.recorded.clean import clean
from lpssim.trajectories.recorded.fit import FittedPath, fit
from lpssim.trajectories.recorded.fixes import Fixes
from lpssim.trajectories.recorded.track_tables import fixes_in

#: The characters that tell a file's format: more than any logger's preamble.
_HEAD = 200_000


def _read(text: str, settings: PlatformKeys) -> Fixes:
    """Choose the reader by what the text holds: names and endings of files mislead."""
    head = text[:_HEAD]
    if re.match(r"\s*<", head):
        return receiver_formats.read_xml(text, settings)
    if re.search(r"(?im)^B\d{13}[NS]\d{8}[EW]", head):
        return receiver_formats.read_igc(text)
    if re.search(r"(?i)\$[A-Z]{2}(GGA|GNS|RMC|GLL),", head) and not is_json(head):
        return receiver_formats.read_nmea(text)
    if re.search(receiver_formats.POS_HEADER, head):
        return receiver_formats.read_pos(text)
    return fixes_in(parse_table(text, "the file"), settings)


@functools.lru_cache(maxsize=16)
def _load(settings: PlatformKeys, version: object) -> FittedPath:
    assert settings.track is not None
    try:
        fixes = _read(read_text(settings.track, MOST_MIB), settings)
        return fit(clean(fixes, settings), settings.smoothing)
    except InputError as error:
        raise InputError(f"platform.track: {error}") from None


def load_path(settings: PlatformKeys) -> FittedPath:
    """Return the path fitted to `settings.track`. A sweep's points share one reading."""
    return _load(settings, file_version(settings.track or ""))

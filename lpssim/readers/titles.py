"""What a column's title says: what the column holds, and in which unit."""

import functools
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from lpssim import units

#: Returns the size of a unit in SI, or raises ValueError for a text that is no fitting unit.
SizeOf = Callable[[str], float]

_LONGEST_TITLE = 200
_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
#: Between the words of "altFt" and of "GPSTime". "kHz" and "mGal" stay whole as units.
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
#: What a time counts from is no unit, although it may name one.
_ORIGIN = re.compile(
    r"(?i)[\s_]*(?<![a-z])(?:since|from|after|of[\s_]*(?:the )?(?=day|week))[^\])]*"
)
_SCALED = re.compile(r"(?i)[x×]?\s*(0\.0*1|10*|1e[-+]?\d\d?)\s*([^\d\s_].*)")
_FACTOR = re.compile(r"(?i)[x×*/]|per|[x×*/]?[\d.]+(?:e.*)?|.*(?:[*^]|-\d).*")


def size_in(unit: str) -> SizeOf:
    """Return the function that gives the size of a header's unit in this SI `unit`."""
    return functools.partial(units.header_factor, unit=unit)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+|°", _CAMEL.sub(" ", text).lower())


def _lone_unit(words: list[str]) -> list[str]:
    """Return the one word that is a unit, unless a factor is beside it.

    Neither "deg per s" nor "deg x 100" is in degrees.
    """
    places = [n for n, word in enumerate(words) if units.is_unit(word)]
    if len(places) != 1:
        return []
    (at,) = places
    return [] if any(map(_FACTOR.fullmatch, words[max(at - 1, 0) : at + 2])) else [words[at]]


@dataclass(frozen=True)
class Column:
    """A table's column. It counts from 0, and its title is empty if there is no header."""

    index: int
    title: str = ""

    def __str__(self) -> str:
        """As a message shows it, and as a key may name it."""
        return repr(self.title) if self.title else str(self.index + 1)

    @property
    def _plain(self) -> str:
        """The title without wide letters and brackets."""
        return unicodedata.normalize("NFKC", self.title[:_LONGEST_TITLE].replace("²", "^2"))

    @property
    def bare_title(self) -> str:
        return _BRACKETS.sub("", self._plain).strip()

    @property
    def bracketed(self) -> list[str]:
        return [a or b for a, b in _BRACKETS.findall(self._plain)]

    @functools.cached_property
    def phrase(self) -> str:
        """All of the title's words, in lower case and with one blank between them."""
        return " ".join(_words(self._plain))

    @functools.cached_property
    def name(self) -> str:
        """Its words as one, without a group before them or a unit after them.

        >>> Column(0, "OSD.flyTime [s]").name, Column(0, "altitude.feet").name
        ('flytime', 'altitude')
        """
        *groups, last = self.bare_title.split(".")
        words = _words(" ".join([*groups[-1:], last]) if units.is_unit(last) else last)
        if len(words) > 1 and units.is_unit(words[-1]):
            words = words[: -2 if words[-2] == "in" else -1]
        return "".join(words)

    def says(self, pattern: str) -> bool:
        """Return whether the title has some whole words, given as a regular expression."""
        return bool(re.search(rf"\b(?:{pattern})\b", self.phrase))

    def _unit_texts(self) -> Iterator[str]:
        """Yield what may be the unit, the likeliest first."""
        column = Column(0, _ORIGIN.sub("", _CAMEL.sub("\0", self._plain)))
        for text in column.bracketed:
            yield (text := text.replace("\0", ""))
            yield from _lone_unit(re.split(r"[\s,;]+", text))
        bare = re.sub(r"\b[\d.]+ \S+", "", column.bare_title)  # as in "phase of the 10 MHz"
        for start in re.finditer(r"[\s_./\0-]", bare):
            yield bare[start.end() :].replace("\0", "").strip()
        yield from (word for word in _lone_unit(re.split(r"[\s_./\0-]", bare)) if len(word) > 1)

    def unit(self, size_of: SizeOf) -> float | None:
        """Return the size of the unit that the title gives, or None if it gives none that fits.

        >>> [Column(0, title).unit(size_in("m")) for title in ("AltFt", "h (0.1 m)", "h (km/h)")]
        [0.3048, 0.1, None]
        """
        for text in self._unit_texts():
            scaled = _SCALED.fullmatch(text)
            try:
                return float(scaled[1]) * size_of(scaled[2]) if scaled else size_of(text)
            except ValueError:
                continue
        return None


def agree(size: float, other: float) -> bool:
    """Return whether two sizes are those of one unit."""
    return math.isclose(size, other, rel_tol=1e-6)


def listed(columns: Iterable[Column], most: int = 20) -> str:
    """Return columns as a message lists them."""
    shown = [str(column)[:60] for column in columns]
    return ", ".join(shown[:most] + ["..."] * (len(shown) > most)) or "none"


class Role(NamedTuple):
    """What a column may be called. Each list has the best first."""

    names: str  # usual ones, with blanks between
    phrases: tuple[str, ...] = ()  # patterns for the words of any other title
    unless: str = "(?!)"  # words that make it something else

    def rank(self, column: Column) -> tuple[int, int] | None:
        """Return how well a column fits, where less is better, or None if it does not."""
        names = self.names.split()
        by_name = [n for n, name in enumerate(names) if column.name in (name, "gps" + name)]
        by_phrase = [n for n, pattern in enumerate(self.phrases) if column.says(pattern)]
        if not (by_name or by_phrase) or column.says(self.unless):
            return None
        return min(by_name, default=len(names)), min(by_phrase, default=len(self.phrases))

    def among(self, columns: Iterable[Column]) -> list[Column]:
        """Return the columns that fit, the best first."""
        ranked = [(rank, c.index, c) for c in columns if c.title and (rank := self.rank(c))]
        return [column for *_, column in sorted(ranked)]

"""The lines of a table that are not data: its banner, comments and footer, and any strays."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from lpssim.readers.tables import shown

#: A spreadsheet's errors, such as #N/A, start no comment.
COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|[%!*/]|;(?= ?[A-Za-z][^;]*$))[#%!*/]*\s*")
#: The most lines that are searched for a unit or a step, and the most of each.
_MOST_LINES, _LONGEST_LINE = 1000, 10_000


def is_rule(text: str) -> bool:
    """Return whether a line is only drawn, as one of dashes is."""
    return not re.search(r"[^\W_]", text) and bool(re.search(r"[-=_*~]{3}", text))


class OtherLines(NamedTuple):
    """What these lines say, and what is said of them."""

    banner: list[str]
    understood: list[str]
    warnings: list[str]


def sort_out(
    others: Sequence[tuple[int, str]], start: int, last: int, header: Sequence[int] = ()
) -> OtherLines:
    """Judge the numbered lines that are not data, in a table from after line `start` to `last`.

    Within it, a comment, a rule and a repeat of the banner are harmless. Any other line may
    stand for lost values or start another table, so a warning names it.
    """
    above = {" ".join(text.split()) for line, text in others if line <= start}
    spoken = [
        (line, text)
        for line, text in others
        if not (COMMENT.match(text) or is_rule(text) or line in header)
    ]
    strays = [(n, t) for n, t in spoken if start < n < last and " ".join(t.split()) not in above]
    counts = {
        "above": sum(line <= start for line, _ in spoken),
        "below": sum(line > last for line, _ in spoken),
    }
    outside = " and ".join(f"{count} {side}" for side, count in counts.items() if count)
    texts = dict.fromkeys(text[:_LONGEST_LINE] for line, text in others if line not in header)
    return OtherLines(
        banner=list(texts)[:_MOST_LINES],
        understood=[f"lines of text passed over: {outside}"] if outside else [],
        warnings=[
            f"lines among the rows that are not data are passed over: {len(strays)}, "
            f"such as {shown(*stray)}"
            for stray in strays[:1]
        ],
    )

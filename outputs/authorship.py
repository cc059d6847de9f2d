"""Telling the pictures and pages that lpssim wrote from a user's own files of the same name."""

import re
from pathlib import Path

#: Goes into the metadata of every picture, where Matplotlib writes it as plain text.
PICTURE_MARK = "Drawn by lpssim"
_HEAD_BYTES = _TAIL_BYTES = 2**16  # a PDF has its metadata at the end
#: How a report and the paper's table begin, in every release.
_OPENINGS = (
    re.compile(rb"<!doctype html>.*?<body>\s*<h1>LPS result: ", re.DOTALL),
    re.compile(rb"The paper's claims, from \d+ flights"),
)


def _ends(path: Path) -> bytes:
    """Return the head of a file, followed by its tail."""
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
        file.seek(max(len(head), path.stat().st_size - _TAIL_BYTES))
        return head + file.read()


def is_ours(path: Path) -> bool:
    """Return whether lpssim wrote this picture or page."""
    content = _ends(path)
    if path.suffix.lower() in (".png", ".svg", ".pdf"):
        return PICTURE_MARK.encode() in content
    return any(opening.match(content) for opening in _OPENINGS)

"""Columns that hold one quantity along three axes."""

import re

from lpssim.readers.titles import Column

#: What in a column's name tells its axis: the letter, alone or after a prefix, or one of the words.
_AXIS = r"(?i:(?<![a-z])(?:a|acc|accel|g|gyro?|w)?{letter}(?![a-z])|{words})|[a-z]{capital}\b"
_AXIS_WORDS = {"x": "north|roll|longit", "y": "east|pitch|trans", "z": "down|yaw|vert"}
_AXES = [
    re.compile(_AXIS.format(letter=letter, capital=letter.upper(), words=words))
    for letter, words in _AXIS_WORDS.items()
]


def by_axis(columns: list[Column]) -> list[Column]:
    """Return three columns in the order of their axes, if their titles tell that."""
    found = [[column for column in columns if axis.search(column.bare_title)] for axis in _AXES]
    ordered = [own[0] for own in found if len(own) == 1]
    return ordered if len(ordered) == len(columns) and {*ordered} == {*columns} else columns

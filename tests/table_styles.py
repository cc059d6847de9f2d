"""The ways in which one table may be saved, for property tests."""

import gzip
import json
import re
from typing import NamedTuple

from hypothesis import strategies as st


class Style(NamedTuple):
    delimiter: str  # or "JSON"
    decimal_commas: bool
    banner: str
    header_mark: str
    repeats_header: bool
    footer: str
    line_end: str
    encoding: str
    is_packed: bool


styles = st.builds(
    Style,
    delimiter=st.sampled_from([",", ", ", ";", "\t", " | ", "   ", "JSON"]),
    decimal_commas=st.booleans(),
    banner=st.sampled_from(
        ["", "Run 12, exported 2024-03-05\n\n", "# logger 7\n# v 2.1\n", "=====\n"]
    ),
    header_mark=st.sampled_from(["", "# ", "%"]),
    repeats_header=st.booleans(),
    footer=st.sampled_from(
        ["", "\n-------\nend of log\n", "# 61 rows\n", "Stopped after 61 rows\n"]
    ),
    line_end=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    is_packed=st.booleans(),
)


def written(titles, rows, style):
    """Return the bytes of a table. Its titles and cells are texts with no blank and no comma."""
    if style.delimiter == "JSON":
        records = json.dumps([dict(zip(titles, row, strict=True)) for row in rows], indent=1)
        text = re.sub(r': "(-?(?:0|[1-9]\d*)(?:\.\d+)?)"', r": \1", records)
    else:
        header = style.header_mark + style.delimiter.join(titles)
        lines = [style.delimiter.join(row) for row in rows]
        if style.decimal_commas and "," not in style.delimiter:
            lines = [line.replace(".", ",") for line in lines]
        lines[20:20] = [header] * style.repeats_header
        text = style.banner + "\n".join([header, *lines, style.footer])
    data = text.replace("\n", style.line_end).encode(style.encoding)
    return gzip.compress(data) if style.is_packed else data

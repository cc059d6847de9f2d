"""The one reader of users' tables: tracks, timing records, logs and spectra all come through it."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from lpssim.errors import InputError
from lpssim.readers.tables import DataTable, sample_of
from lpssim.readers.text import is_inline, read_text
from lpssim.readers.text_tables import read_delimited
from lpssim.readers.titles import Column
from lpssim.readers.tool_logs import read_tool_log

#: A list of up to so many numbers in a record is a few columns, as a point's coordinates are.
_SHORT_LIST = 4
_MOST_COLUMNS = 10_000
#: The column that tells apart several lists of records that lie side by side, as flights do.
PART = "part of the file"
MOST_MIB, MOST_ROWS = 128, 2_000_000
#: The lines that a table may have besides its rows.
_OTHER_LINES = 1000


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(?:\{\s*["}]|\[\s*(?:[{\[\]]|[-\d.eE+]+\s*,))', text))


def parse(text: str, label: str) -> Any:
    """Return a document, or the list of several. Numbers stay text, and so keep every digit."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    documents, at, blanks = [], 0, re.compile(r"[\s,]*")
    try:
        while (skipped := blanks.match(text, at)) and skipped.end() < len(text):
            document, at = decoder.raw_decode(text, skipped.end())
            documents.append(document)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{label} is not valid JSON ({error}); export it again") from None
    return documents[0] if len(documents) == 1 else documents


def _as_records(value: Any) -> list[Any]:
    """Return the records that a value is, in any of the forms that pandas writes, or none."""
    if isinstance(value, list):
        return value
    if not isinstance(value, dict):
        return []
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
        rows = [row for row in value["data"] if isinstance(row, list)]
        return [dict(zip(map(str, value["columns"]), row, strict=False)) for row in rows]
    if len(value) > 1 and all(key.isdecimal() for key in value):
        return list(value.values())
    columns = {key: _as_records(own) for key, own in value.items() if not _has_records(own)}
    longest = max(map(len, columns.values()), default=0)
    columns = {key: own for key, own in columns.items() if len(own) == longest}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _has_records(value: Any) -> bool:
    if isinstance(value, dict):
        return not all(key.isdecimal() for key in value)
    return isinstance(value, list) and any(isinstance(item, dict) for item in value[:1])


def _lists(value: Any, path: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Yield each list of records with its path. A list's items all have its own path."""
    if records := _as_records(value):
        yield path, records
    if isinstance(value, dict):
        for key, item in value.items():
            if isinstance(item, list | dict) and _has_records(item):
                yield from _lists(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            if isinstance(item, dict):
                yield from (
                    each for each in _lists(item, f"{path}[]") if len(each[1]) > _SHORT_LIST
                )


def _flat(value: Any, name: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, dict) or (
        isinstance(value, list) and (not name or len(value) <= _SHORT_LIST)
    ):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _flat(item, f"{name}.{key}" if name else str(key))
    elif not isinstance(value, list):
        yield name, "" if value is None else str(value)


def read_records(text: str, label: str) -> DataTable:
    """Read the longest list of records. A field within a field is titled like altitude.feet."""
    by_path: dict[str, list[list[Any]]] = {}
    places: dict[str, int] = {}
    rows = []
    try:
        for path, records in _lists(parse(text, label)):
            by_path.setdefault(path, []).append(records)
        if not by_path:
            raise InputError(f"{label} holds no list of records; export the samples themselves")
        path = max(by_path, key=lambda path: sum(map(len, by_path[path])))
        for number, records in enumerate(parts := by_path[path], 1):
            for record in records:
                fields = dict(_flat(record)) | ({PART: str(number)} if len(parts) > 1 else {})
                places |= {name: len(places) + n for n, name in enumerate(_new(fields, places))}
                if len(places) > _MOST_COLUMNS:
                    raise InputError(f"{label} has over {_MOST_COLUMNS:,} fields; export fewer")
                rows.append([fields.get(name, "") for name in places])
    except RecursionError:
        raise InputError(f"{label} is nested too deeply; export the records alone") from None
    return DataTable(
        label=label,
        format="JSON",
        columns=[Column(index, "" if name.isdecimal() else name) for name, index in places.items()],
        rows=lambda: rows,
        lines=np.arange(1, len(rows) + 1),
        sample=sample_of(rows),
        decimal_mark=".",
        understood=[f"records from {path.lstrip('.')[:100]!r}"] if path else [],
    )


def _new(fields: dict[str, str], places: dict[str, int]) -> list[str]:
    return [name for name in fields if name not in places]


def label_of(path: str) -> str:
    """Return what messages call a file."""
    return "the table" if is_inline(path) else path


def check_count(count: int, label: str) -> None:
    """Refuse a file with too many records, before they are parsed if that can be."""
    if count > MOST_ROWS:
        raise InputError(
            f"{label} has {count:,} records and the limit is {MOST_ROWS:,}; thin or cut it"
        )


def parse_table(text: str, label: str) -> DataTable:
    """Return the table in a text: JSON records, a known tool's log, or delimited cells."""
    if is_json(text):
        table = read_records(text, label)
        check_count(len(table), label)
        return table
    check_count(text.count("\n") - _OTHER_LINES, label)
    return read_tool_log(text, label) or read_delimited(text, label)


def read_table(path: str) -> DataTable:
    return parse_table(read_text(path, MOST_MIB), label_of(path))

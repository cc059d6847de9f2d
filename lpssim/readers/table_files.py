"""The one reader of users' tables: tracks, timing records, logs and spectra all come through it."""

from lpssim.errors import InputError
from lpssim.readers.json_tables import is_json, read_records
from lpssim.readers.tables import DataTable
from lpssim.readers.text import is_inline, read_text
from lpssim.readers.text_tables import read_delimited
from lpssim.readers.tool_logs import read_tool_log

MOST_MIB, MOST_ROWS = 128, 2_000_000
#: The lines that a table may have besides its rows.
_OTHER_LINES = 1000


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

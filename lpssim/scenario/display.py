"""How a scenario shows the keys that were given: as code, as text or as a notebook's table."""

import html
from collections.abc import Mapping
from typing import Any

from lpssim import units
from lpssim.readers.text import is_inline, printable
from lpssim.scenario.keys import Key, nest

_CELL = "text-align: left; padding-right: 1em"
_REST = "All other keys have their defaults."


def _short(value: Any) -> Any:
    is_table = isinstance(value, str) and is_inline(value)
    return f"<a table of {len(value.strip().splitlines()):,} lines>" if is_table else value


def as_call(given: Mapping[str, Any]) -> str:
    """Return the call that makes the scenario."""
    nested = nest({name: _short(value) for name, value in given.items()})
    return f"Scenario({', '.join(f'{name}={value!r}' for name, value in nested.items())})"


def show_value(value: Any, unit: str | None) -> str:
    """Return a key's value for people to read."""
    if isinstance(value, float):
        return units.show(value, unit or "", 6)
    if isinstance(value, tuple):
        return f"[{', '.join(show_value(item, unit) for item in value)}]"
    is_word = isinstance(value, bool) or value is None
    return str(value).lower() if is_word else printable(_short(value))


def _rows(given: Mapping[str, Any], keys: Mapping[str, Key]) -> list[tuple[str, str, str]]:
    return [
        (name, show_value(value, keys[name].unit), keys[name].meaning)
        for name, value in given.items()
    ]


def as_text(given: Mapping[str, Any], keys: Mapping[str, Key]) -> str:
    rows = _rows(given, keys)
    width = max(map(len, given), default=0)
    return "\n".join([*(f"{name:{width}} = {value}" for name, value, _ in rows), _REST])


def as_html(given: Mapping[str, Any], keys: Mapping[str, Key]) -> str:
    def row(tag: str, cells: tuple[str, ...]) -> str:
        own = (f'<{tag} style="{_CELL}">{html.escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(own)}</tr>"

    head = row("th", ("key", "value", "meaning"))
    body = "".join(row("td", cells) for cells in _rows(given, keys))
    return f"<table><thead>{head}</thead><tbody>{body}</tbody></table><p>{_REST}</p>"

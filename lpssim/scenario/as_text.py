"""A scenario as text: TOML files of keys and a `[vary]` table, and how its given keys are shown."""

import html
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lpssim import units
from lpssim.errors import InputError
from lpssim.readers.text import is_inline, printable, read_text
from lpssim.scenario.keys import Key, flatten, nest

MOST_MIB = 1
_CELL = "text-align: left; padding-right: 1em"
_REST = "All other keys have their defaults."


def _mend(text: str, keys: Mapping[str, Key]) -> str:
    """Return TOML for what spreadsheets and other locales make of it, line for line."""
    lines = [re.sub(r"[;\s]+$|^[,\s]+$", "", line) for line in text.split("\n")]
    first = next((i for i, line in enumerate(lines) if line and line[0] != "#"), 0)
    # A title is plain words. One that starts with a key is more likely a setting with no "=".
    word = re.split(r"[\s:;,]", lines[first].strip().lower())[0]
    if not re.search(r"[=\[]", lines[first]) and word not in keys and "." not in word:
        lines[first] = ""
    text = "\n".join(lines)
    text = re.sub(r"(?im)(=\s*)(true|false)\s*(#.*)?$", lambda m: m[1] + m[2].lower(), text)
    text = re.sub(r"(?im)(=\s*)([-+]?\d+,\d+(?:e[-+]?\d+)?)\s*(#.*)?$", r'\1"\2"', text)
    return re.sub(r"(=\s*)\[([^\[\]\n]*;[^\[\]\n]*)\]", _semicolon_list, text)


def _semicolon_list(match: re.Match[str]) -> str:
    items = (item.strip().strip("\"'") for item in match[2].split(";"))
    return f"{match[1]}{[item for item in items if item]}"


def _parse(text: str, path: str | Path, keys: Mapping[str, Key]) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        pass
    try:
        if table := tomllib.loads(_mend(text, keys)):
            return table
        raise InputError(f'{path} holds no keys; write lines like method = "2.1"')
    except tomllib.TOMLDecodeError as error:
        fix = 'write key = value, with quotes round a value that has a unit ("10 ns")'
        raise InputError(f"{path} is not valid TOML: {error}; {fix}") from None


def _beside(folder: Path, key: Key | None, value: Any) -> Any:
    """Return a file named in a scenario as seen from the working directory."""
    if key is None or not key.names_file:
        return value
    if isinstance(value, list):  # of files to vary over, or of a table's rows
        return [item if isinstance(item, list) else _beside(folder, key, item) for item in value]
    named = isinstance(value, str) and value.lower() != "none" and not is_inline(value)
    return str(folder / Path(value).expanduser()) if named else value


def read_scenario(
    path: str | Path, keys: Mapping[str, Key]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a file's settings and its varied keys, both by dotted name."""
    settings: dict[str, Any] = {}
    vary: dict[str, Any] = {}
    for name, value in flatten(_parse(read_text(path, MOST_MIB), path, keys)).items():
        if "\ufffd" in str(value):
            raise InputError(f"{name}: {path} is in a legacy code page; save it as UTF-8")
        bare = name.removeprefix("vary.")
        into = settings if bare == name else vary
        into[bare] = _beside(Path(path).parent, keys.get(bare), value)
    return settings, vary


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

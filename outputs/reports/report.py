"""A result as one self-contained HTML page. Every text passes through `_text`."""

import base64
import html
import io
import json
import shlex
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from lpssim import InputError, failures
from lpssim.instrument.methods import METHODS
from lpssim.readers.text import is_inline, printable
from outputs import labels, plots, selections, statistics
from outputs.plots import calibration, results
from outputs.reports import findings, footnotes
from outputs.reports.tables import TextTable, summary_table
from outputs.schema import ESTIMATE, WARNING, varied_dims

_MOST_FAILED = 100
_JOINED = (
    f"{WARNING}this result was joined from several. Only the first one's settings and warnings "
    "were kept, so this page takes the others to differ in nothing but their labels."
)
#: The variables that a page takes. A result of any release has them.
NEEDED = (
    *("position_error", "realtime_error", "solution_age", "epoch_time"),
    *("latitude", "longitude", "height", "status", "failure_time", "gaps"),
)
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: white;
       max-width: 84rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
.lead { font-size: 1.25rem; }
.warning { border-left: 4px solid #c77700; padding-left: .6rem; }
p, li { max-width: 60rem; }
li { margin: .4rem 0; }
h2 { margin-top: 2rem; border-bottom: 1px solid #ddd; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .6rem; text-align: right; white-space: pre; }
th { vertical-align: bottom; border-bottom: 1px solid #888; }
.words { text-align: left; white-space: pre-wrap; }
tbody tr:nth-child(even) { background: #f4f4f4; }
img { max-width: 100%; display: block; margin: 1rem 0; }
pre { background: #f4f4f4; padding: .7rem; white-space: pre-wrap; }
"""


def _text(value: object) -> str:
    return html.escape(printable(value))


def _tag(name: str, value: object) -> str:
    return f"<{name}>{_text(value)}</{name}>"


def _table(table: TextTable) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        kinds = (' class="words"' * (n in table.words) for n in range(len(table.header)))
        return "".join(f"<{tag}{k}>{c}</{tag}>" for k, c in zip(kinds, cells, strict=True))

    head = row("th", (html.escape(name) for name in table.header))
    body = "".join(f"<tr>{row('td', map(_text, cells))}</tr>" for cells in table.rows)
    notes = "".join(_tag("p", note) for note in table.footnotes)
    grid = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f'{_tag("p", table.title) * bool(table.title)}<div class="scroll">{grid}</div>{notes}'


def _image(figure: Figure, description: str) -> str:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=100)
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{_text(description)}" src="data:image/png;base64,{data}">'


def _figures(result: xr.Dataset) -> Iterator[str]:
    """Yield the plots that follow the overview."""
    if sum(result.sizes[dim] > 1 for dim in varied_dims(result)) >= 2:
        results.heat_maps(result, figure := plots.new_figure())
        yield _image(figure, "Heat maps of the final error over two varied keys")
    if ESTIMATE in result:
        calibration.convergence(result, figure := plots.new_figure())
        yield _image(figure, "The error of each estimated fault against time, and its predicted SD")
    results.track(result, *(figure := plots.new_figure(11, 4.2)).subplots(1, 2))
    yield _image(figure, "The true paths from their own starts, and their heights")


def _failed(result: xr.Dataset) -> str:
    status, dims = result["status"], varied_dims(result)
    places = np.argwhere(statistics.has_failed(result).values)
    if not len(places):
        return _tag("p", "None: every member navigated to the end.")
    rows = []
    for place in places[:_MOST_FAILED]:
        at = dict(zip(map(str, status.dims), place.tolist(), strict=True))
        row = [labels.value_label(result, dim, index) for dim, index in at.items()]
        how = failures.STATUS_NAMES[int(status[at])].replace("_", " ")
        rows.append([*row, how, f"{float(result['failure_time'][at]):g} s"])
    header = [labels.key_of(result, str(dim)) for dim in status.dims] + ["status", "failed by"]
    more = f" These are the first {_MOST_FAILED}." if len(places) > _MOST_FAILED else ""
    title = footnotes.failures_of(result) + more
    return _table(TextTable(title, header, rows, [], tuple(range(len(dims)))))


def _typed(value: Any) -> str:
    """Return a value as it is typed after `--set`."""
    return value if isinstance(value, str) else "none" if value is None else json.dumps(value)


def command(result: xr.Dataset, name: str) -> str:
    """Return a shell command that makes the result again, or raise InputError."""
    given, vary = selections.settings_by_label(result)
    words = ["lpssim", "sweep" if vary else "run"]
    texts = [
        v for v in [*given.values(), *(v for vs in vary.values() for v in vs)] if isinstance(v, str)
    ]
    if any(not text.isprintable() or "," in text or text != text.strip(" '\"") for text in texts):
        # No flag could carry such a text, but the file does.
        words.append(f"./{name}" if name.startswith("-") else name)
    else:
        for key in sorted(given.keys() - vary.keys()):
            words += ["--set", f"{key}={_typed(given[key])}"]
        for key, values in vary.items():
            words += ["--vary", f"{key}={','.join(map(_typed, values))}"]
    if "precision" in result.attrs:
        asked = selections.attribute(result, "precision")
        words += ["--precision", str(asked["share"])]
        words += ["--most-realisations", str(asked["most_realisations"])]
    return shlex.join([*words, "-o", "again.nc"])


def _again(result: xr.Dataset, name: str) -> str:
    if "points" not in result.attrs or "parts" in result.attrs:
        return _tag("p", "Only the program with the user's own parts can make this result again.")
    try:
        return _tag("pre", command(result, name))
    except InputError as error:
        return _tag("p", f"No command can make it again: {error}.")


def _settings(values: dict[str, Any]) -> str:
    def shown(key: str, value: Any) -> str:
        if isinstance(value, str) and is_inline(value):
            return "a table given from Python"
        return (
            _typed(value)
            if isinstance(value, list) or value is None
            else labels.show_value(key, value)
        )

    rows = [[key, ", ".join(shown(key, v) for v in listed)] for key, listed in values.items()]
    return _table(TextTable("", ["key", "value"], rows, [], (0, 1)))


def _methods(names: Iterable[str]) -> str:
    lines = (_text(f"Method {name} {METHODS[name].summary}.") for name in names if name in METHODS)
    return f"<p>{'<br>'.join(lines)}</p>"


def render(result: xr.Dataset, name: str, target: float | None, limits: Sequence[str]) -> str:
    """Return the page for a result that is in the file `name`.

    `limits` are sentences on what limits its error, which take more than the result to find.
    """
    result = selections.along_rising_keys(result)
    results.overview(result, overview := plots.new_figure(), target)
    headline, *crossings = findings.sentences(result, target)
    given, resolved, versions = (
        selections.attribute(result, part) for part in ("scenario_given", "scenario", "versions")
    )
    vary = selections.attribute(result, "vary") | selections.labelled_keys(result)
    resolved = {key: value for key, value in resolved.items() if key not in vary}
    main = ("method", "duration", "interval", "realisations", "trajectories", "seed", *given)
    notes = result.attrs["notes"].split("\n") + [_JOINED] * selections.is_joined(result)
    body = [
        # outputs.authorship knows a report by this heading.
        _tag("h1", f"LPS result: {name}"),
        f'<p class="lead">{_text(headline)}</p>',
        f"<ul>{''.join(_tag('li', text) for text in [*limits, *crossings])}</ul>",
        _tag("p", footnotes.effects_off(result)),
        _methods(dict.fromkeys(map(str, selections.key_values(result).get("method", ())))),
        *(f'<p class="warning">{_text(note)}</p>' for note in notes if note.startswith(WARNING)),
        _image(overview, "The final error against each varied key, and its growth with time"),
        _tag("h2", "Summary"),
        _table(summary_table(result)),
        _tag("h2", "Scenario"),
        *(_tag("p", note) for note in notes if note and not note.startswith(WARNING)),
        _settings({key: [resolved[key]] for key in main if key in resolved} | vary),
        "<details><summary>Every key that all points share</summary>",
        _settings({key: [value] for key, value in resolved.items() if value is not None}),
        "</details>",
        _tag("h2", "More plots"),
        *_figures(result),
        _tag("h2", "Failed members"),
        _failed(result),
        _tag("h2", "Make it again"),
        _again(result, name),
        _tag("p", "Made with " + ", ".join(f"{part} {v}" for part, v in versions.items()) + "."),
    ]
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f"{_tag('title', name)}<style>{_STYLE}</style></head><body>\n"
        + "\n".join(body)
        + "\n</body></html>\n"
    )

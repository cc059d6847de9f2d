"""Writes the tables of keys in scenario.md from their declarations. Run `make key-tables`."""

import re
from pathlib import Path

from lpssim.scenario import KEYS
from lpssim.scenario.effects import Kind, LeftOut, Source, Topic, WithItsPart

PAGE = Path(__file__).with_name("scenario.md")
#: Tables that have the keys of another. The page says so, and lists those once.
REPEATS = {
    "timing.launch_shape.": "timing.sample_shape.",
    "timing.latency_shape.": "timing.sample_shape.",
    "launcher_clock.": "clock.",
}


def is_repeat(name):
    return any(name.startswith(a) and name.replace(a, b) in KEYS for a, b in REPEATS.items())


def table(header, rows):
    lines = [" | ".join(header), *(" | ".join(row) for row in rows)]
    lines = [f"| {line} |" for line in lines]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def default(key):
    if key.default_in_words or key.default is None:
        return key.default_in_words
    return f"{key.default:g}" if isinstance(key.default, float) else str(key.default).lower()


def keys_table(topic):
    rows = [
        (f"`{name}`", key.meaning, key.unit or ", ".join(key.choices), default(key))
        for name, key in KEYS.items()
        if key.topic is topic and not is_repeat(name)
    ]
    return table(("Key", "Meaning", "Unit or values", "Default"), rows)


def verdict(how):
    covered = "within limits" if how.limited else "yes"
    if isinstance(how, LeftOut):
        return f"{covered}, but not {how.when.words}" if how.when else "no"
    if isinstance(how, Source) and how.unless:
        return f"{covered}, but not {how.unless.when.words}"
    if isinstance(how, Source) and how.name:
        return f"as `{how.name}`"
    return "no" if isinstance(how, WithItsPart) else covered


def coverage_table():
    """Return the keys that are faults or parts, or that a model does not simply cover."""
    groups = {}
    for name, key in KEYS.items():
        effect = key.effect
        verdicts = verdict(effect.budget), verdict(effect.filter), verdict(effect.calibrating)
        is_plain = effect.kind is Kind.SETTING and not effect.solvable and set(verdicts) == {"yes"}
        if not (is_repeat(name) or is_plain):
            solved = f"by `{effect.solved_by}`" if effect.solved_by else "yes" * effect.solvable
            cells = effect.kind.value, *verdicts, solved
            groups.setdefault((name.partition(".")[0], cells), []).append(f"`{name}`")
    rows = [(", ".join(names), *cells) for (_, cells), names in groups.items()]
    models = "In the linear budget", "In `predicted_sd`", "With calibration"
    return table(("Keys", "Kind", *models, "`require`"), rows)


def renewed(page):
    """Return the page with a fresh table after each mark like <!-- keys: timing -->."""

    def fresh(mark):
        rows = coverage_table() if mark[2] == "coverage" else keys_table(Topic(mark[2]))
        return f"{mark[1]}\n{rows}\n"

    return re.sub(r"(?m)^(<!-- keys: (\w+) -->\n)\n?(?:\|.*\n)*", fresh, page)


if __name__ == "__main__":
    PAGE.write_text(renewed(PAGE.read_text(encoding="utf-8")), encoding="utf-8")

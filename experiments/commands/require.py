"""`lpssim require`."""

import argparse
import dataclasses
import json
import math
from pathlib import Path

from experiments.commands import files, terminal
from experiments.files.destinations import check_scenario_path, write_scenario
from experiments.requirements.answers import MISSED, Requirement
from experiments.requirements.specifier import SENSOR_COUNT, TITLE, Specifier
from lpssim.errors import NoAnswer
from lpssim.scenario import KEYS
from lpssim.scenario.effects import Kind
from lpssim.units import show
from outputs.reports.tables import TextTable, interval


def run(args: argparse.Namespace) -> None:
    with terminal.command_runner(args) as runner:
        specifier = Specifier(args.grid.base, args.target, args.percentile, args.confirm, runner)
        keys = specifier.keys(args.key, args.together)
        path = files.choose_output(args, "requirements", TITLE)
        if args.together:
            check_scenario_path(path.with_suffix(".toml"), args.overwrite)
        runner.progress.on_start = lambda: terminal.warn(specifier.plan.warnings)
        with runner.resuming(path, args.overwrite):
            answers = specifier.answers(keys, args.together)
            runner.progress.close()
            _answer(args, specifier, answers, path)
    if missed := [a.key for a in answers if a.verdict == MISSED]:
        raise NoAnswer(f"{', '.join(missed)}: the co-simulation confirmed no value")


def _answer(
    args: argparse.Namespace, specifier: Specifier, answers: list[Requirement], path: Path
) -> None:
    dataset, at_limits = specifier.dataset(answers), path.with_suffix(".toml")
    statistic, left_out = dataset.attrs["statistic"], json.loads(dataset.attrs["not_covered"])
    rows = [dataclasses.asdict(a) | {"unit": KEYS[a.key].unit or "1"} for a in answers]
    as_json = rows[0] if args.key and "," not in args.key else {"requirements": rows}
    as_json |= {"target_m": specifier.target, "statistic": statistic, "not_covered": left_out}

    def write() -> str:
        written = files.write(dataset, None, path)
        if specifier.specified is None:
            return written
        goal = f"{show(specifier.target, 'm')} {statistic}"
        comment = [f"Every fault at its limit for {goal}, with the signs that add up worst."]
        write_scenario(specifier.specified, comment, at_limits)
        as_json["scenario_file"] = str(at_limits)
        return f"{written}, and the scenario with every value at its limit to {at_limits}"

    terminal.answer(
        args, write, as_json, lambda: _show(specifier, answers, args.together, statistic, left_out)
    )


def _footnotes(answers: list[Requirement], left_out: dict[str, str]) -> list[str]:
    remarks: dict[str, list[str]] = {}
    for answer in answers:
        if not (math.isnan(answer.value) or "found by" in answer.remark):
            remarks.setdefault(f"found by {answer.found_by}", []).append(answer.key)
        remarks.setdefault(answer.remark, []).append(answer.key)
    footnotes = [
        f"{'All keys' if len(names) == len(answers) > 1 else ', '.join(names)}: {remark}."
        for remark, names in remarks.items()
        if remark
    ]
    return footnotes + [f"The prediction leaves out {key}: {why}." for key, why in left_out.items()]


def _is_least(key: str) -> bool:
    return key == SENSOR_COUNT or KEYS[key].effect.kind is Kind.SHARE


def _show(
    specifier: Specifier,
    answers: list[Requirement],
    together: bool,
    statistic: str,
    left_out: dict[str, str],
) -> None:
    all_least = all(_is_least(answer.key) for answer in answers)

    def limit(a: Requirement) -> list[str]:
        if math.isnan(a.value):
            return [a.key, "none"]
        bound = "at least " if _is_least(a.key) and not all_least else ""
        return [a.key, bound + show(a.value, KEYS[a.key].unit or "", digits=12)]

    def outcome(a: Requirement) -> list[str]:
        sure = interval(a.simulated_low, a.simulated_high)
        return [show(a.predicted, "m"), show(a.simulated, "m"), sure, a.verdict]

    footnotes = _footnotes(answers, left_out)
    if together:  # one outcome, for all rows at once
        rows = [[*limit(a), "", "", "", ""] for a in answers]
        rows.append(["all at their limits", "", *outcome(answers[0])])
    else:
        rows = [limit(a) + outcome(a) for a in answers]
        if len(answers) > 1 and any(a.value > 0 for a in answers):
            footnotes.append("Each value alone uses up all of the margin; --together shares it.")
    bound = "at least" if all_least else "at most"
    header = ["key", bound, "predicted", "simulated", "95 % interval", "target"]
    title = (
        f"For {show(specifier.target, 'm')} {statistic} after {specifier.plan.duration:g} s "
        f"with method {specifier.scenario.method}"
    )
    terminal.say(*specifier.plan.notes)
    terminal.show_table(TextTable(title, header, rows, footnotes, words=(0, 5)))
    terminal.say_what_is_off(specifier.plan.scenario, also_on=[answer.key for answer in answers])

"""`lpssim require`."""

import argparse
import dataclasses
import json
import math
from typing import TYPE_CHECKING

from experiments.commands.arguments import read_grid
from lpssim.errors import NoAnswer
from lpssim.scenario import KEYS
from lpssim.scenario.effects import Kind
from lpssim.units import show

if TYPE_CHECKING:
    from experiments.requirement_rows import Requirement
    from experiments.requirements import Specifier


def run(args: argparse.Namespace) -> None:
    scenario = read_grid(args).base

    from experiments.batches import Pool
    from experiments.commands import files, terminal
    from experiments.requirements import MISSED, TITLE, Specifier
    from experiments.scenario_files import check_scenario_path, write_scenario

    pool = Pool(args.workers, args.scheduler)
    specifier = Specifier(scenario, args.target, args.percentile, args.confirm, pool)
    keys = specifier.keys(args.key, args.together)
    path = files.choose_output(args, "requirements", TITLE)
    if args.together:
        check_scenario_path(path.with_suffix(".toml"), args.overwrite)
    with terminal.progress_bar(
        "Solving", len(keys), warnings=specifier.plan.warnings, of="keys"
    ) as advance:
        advance(0)
        answers = specifier.answers(keys, args.together, lambda: advance(1))
    dataset = specifier.dataset(answers)
    statistic, left_out = dataset.attrs["statistic"], json.loads(dataset.attrs["not_covered"])
    about = {"target_m": specifier.target, "statistic": statistic, "not_covered": left_out}
    try:
        written = files.write(dataset, None, path)
        if specifier.specified is not None:
            goal = f"{show(specifier.target, 'm')} {statistic}"
            comment = [f"Every fault at its limit for {goal}, with the signs that add up worst."]
            write_scenario(specifier.specified, comment, at_limits := path.with_suffix(".toml"))
            written += f", and the scenario with every value at its limit to {at_limits}"
            about["scenario_file"] = str(at_limits)
    finally:  # the answer took long to find, so it is shown even if its files cannot be written
        if args.json:
            rows = [dataclasses.asdict(a) | {"unit": KEYS[a.key].unit or "1"} for a in answers]
            is_one = args.key and "," not in args.key
            terminal.show_json((rows[0] if is_one else {"requirements": rows}) | about)
        else:
            _show(specifier, answers, args.together, statistic, left_out)
    if not args.json:
        terminal.say("", written)
    if missed := [a.key for a in answers if a.verdict == MISSED]:
        raise NoAnswer(f"{', '.join(missed)}: the co-simulation confirmed no value")


def _footnotes(answers: list["Requirement"], left_out: dict[str, str]) -> list[str]:
    remarks: dict[str, list[str]] = {}
    for answer in answers:
        found_by = [f"found by {answer.found_by}"] * (not math.isnan(answer.value))
        is_said = "found by" in answer.remark
        for remark in [*found_by * (not is_said), answer.remark]:
            remarks.setdefault(remark, []).append(answer.key)
    footnotes = [
        f"{'All keys' if len(names) == len(answers) > 1 else ', '.join(names)}: {remark}."
        for remark, names in remarks.items()
        if remark
    ]
    return footnotes + [f"The prediction leaves out {key}: {why}." for key, why in left_out.items()]


def _is_least(key: str) -> bool:
    from experiments.requirements import SENSOR_COUNT

    return key == SENSOR_COUNT or KEYS[key].effect.kind is Kind.SHARE


def _show(
    specifier: "Specifier",
    answers: list["Requirement"],
    together: bool,
    statistic: str,
    left_out: dict[str, str],
) -> None:
    from experiments.commands import terminal
    from outputs.table import TextTable, interval

    all_least = all(_is_least(answer.key) for answer in answers)

    def limit(a: "Requirement") -> list[str]:
        if math.isnan(a.value):
            return [a.key, "none"]
        bound = "at least " * (_is_least(a.key) and not all_least)
        return [a.key, bound + show(a.value, KEYS[a.key].unit or "", digits=12)]

    def outcome(a: "Requirement") -> list[str]:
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

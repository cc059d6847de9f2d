"""`lpssim record`."""

import argparse
import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from experiments.commands import terminal
from experiments.commands.arguments import assignments
from lpssim import InputError, Scenario
from lpssim.readers.summary import Summary
from lpssim.units import show

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The key that names the file, for each choice of `--as`.
_KEYS = {
    **{name: f"{name}.record" for name in ("clock", "launcher_clock", "vibration", "gimbal")},
    **{name: f"timing.{name}_shape.file" for name in ("sample", "launch", "latency")},
}


class _Read(NamedTuple):
    """A record as a run would read it."""

    summary: Summary
    draw: Callable[[], "Figure"]
    facts: dict[str, Any]  # beyond the summary, for programs
    lines: dict[str, str]  # and for people


def _use(chosen: str | None, settings: dict[str, Any]) -> str:
    """Return what the file is a record of: as `--as` says, or as the keys that are set do."""
    tables = {name.rpartition(".")[0] for name in settings}
    implied = [use for use, key in _KEYS.items() if key.rpartition(".")[0] in tables]
    if chosen and (others := [use for use in implied if use != chosen]):
        table = _KEYS[chosen].rpartition(".")[0]
        raise InputError(f"--as {chosen}: the keys are for {others[0]}; set those of {table}")
    if not chosen and len(implied) != 1:
        raise InputError(f"--as: say what it is a record of: {', '.join(_KEYS)}")
    return chosen or implied[0]


def _draw(figure: str, record: object) -> "Figure":
    from outputs.plots import inputs

    drawn: Figure = getattr(inputs, figure)(record)
    return drawn


def _read_clock(scenario: Scenario, name: str) -> _Read:
    from lpssim.timing.clock_records import read_record

    record = read_record(getattr(scenario, name), name)
    rate, allan = record.without_rate()[0], list(zip(*record.allan_deviation(), strict=True))
    some = ", ".join(f"{deviation:.3g} at {show(tau, 's', 4)}" for tau, deviation in allan[::3])
    return _Read(
        record.summary,
        functools.partial(_draw, "clock_figure", record),
        {"frequency_offset": rate, "allan_deviation": [list(map(float, row)) for row in allan]},
        {"Rate": f"fast by {rate:.4g}", "Allan": some},
    )


def _read(scenario: Scenario, use: str, path: str) -> _Read:
    if use.endswith("clock"):
        return _read_clock(scenario, use)
    if use in ("vibration", "gimbal"):
        from lpssim.plan.vehicle_motion import read_accelerations, read_turning, reading_of

        reading = reading_of(getattr(scenario, use), _KEYS[use], path)
        log = (read_accelerations if use == "vibration" else read_turning)(reading)
        return _Read(log.summary, functools.partial(_draw, "log_figure", log), {}, {})
    from lpssim.timing.measured_jitter import read_jitter

    shape = getattr(scenario.timing, f"{use}_shape")
    jitter = read_jitter(shape, f"timing.{use}_shape", is_latency=use == "latency")
    return _Read(jitter.summary, functools.partial(_draw, "jitter_figure", jitter), {}, {})


def _as_json(summary: Summary) -> dict[str, Any]:
    mean, sd = (each[0] if len(each) == 1 else each for each in (summary.mean, summary.sd))
    return {
        "format": summary.format,
        "holds": summary.holds,
        "understood": summary.understood,
        "count": summary.count,
        "step_s": summary.step,
        "gaps": [{"start_s": at, "length_s": length} for at, length in summary.gaps.tolist()],
        "unit": summary.unit,
        "si_unit": summary.si_unit,
        "mean": mean,
        "sd": sd,
    }


def run(args: argparse.Namespace) -> None:
    settings = assignments(args.set, "--set")
    key = _KEYS[use := _use(args.use, settings)]
    scenario = Scenario(**(settings | {key: args.file}))
    if scenario[key] is None:
        raise InputError(f"{key}: 'none' means no file; write ./none for such a file")
    if args.plot:
        from experiments.commands.files import check_plot

        check_plot(Path(args.plot))
    summary, draw, facts, lines = _read(scenario, use, scenario[key])
    if args.plot:
        from outputs.files.store import save_figure

        save_figure(draw(), Path(args.plot))
    terminal.warn(warnings := summary.doubts(key))
    if args.json:
        terminal.show_json(_as_json(summary) | facts | {"warnings": warnings})
        return
    shown = {
        "Format": summary.format,
        "Holds": summary.holds,
        "Understood": "; ".join(summary.understood),
        **{name[0].upper() + name[1:]: text for name, text in summary.facts().items()},
        **lines,
        **({"Plot": args.plot} if args.plot else {}),
    }
    terminal.say(*(f"{name:12}{text}" for name, text in shown.items()))

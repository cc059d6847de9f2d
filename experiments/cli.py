"""The command line: its arguments, and how it ends. Nothing heavy loads before they are parsed."""

import argparse
import atexit
import contextlib
import gc
import importlib
import io
import os
import signal
import sqlite3
import sys
import threading
from collections.abc import Iterator, Sequence
from types import FrameType, ModuleType
from typing import NoReturn

import lpssim
from lpssim.errors import NoAnswer, WorkerError
from lpssim.readers.text import printable

#: The module of each command that is a function of its own name. Any other command is the function
#: `run`, in a module of its own name.
_MODULES = {"run": "sweep", "trace": "one_run", "readings": "one_run", "draw": "one_run"}
_MODULES |= {"examples": "catalogue", "keys": "catalogue"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise lpssim.InputError(f"{message}; see {self.prog} --help")


def _parser() -> argparse.ArgumentParser:
    def group() -> argparse.ArgumentParser:
        return argparse.ArgumentParser(add_help=False)

    settings, workers, as_json, replace = group(), group(), group(), group()
    settings.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help='set a key, as in timing.sample_delay="10 ns"; `lpssim keys` lists them',
    )
    replace.add_argument(
        "--overwrite", action="store_true", help="replace another study's .nc file"
    )
    scenario = argparse.ArgumentParser(add_help=False, parents=[settings, replace])
    scenario.add_argument("scenario", nargs="?", help="a TOML scenario, or a result to run again")
    scenario.add_argument("-o", "--output", metavar="FILE.nc", help="any plot goes beside it")
    scenario.set_defaults(draws_plot=True)
    workers.add_argument("--workers", type=int, metavar="N", help="local processes (all cores)")
    workers.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    as_json.add_argument("--json", action="store_true", help="print JSON, in SI units")

    parser: argparse.ArgumentParser = _Parser(
        prog="lpssim", description="Simulate the local positioning system."
    )
    parser.add_argument("--version", action="version", version=lpssim.__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(
        name: str, about: str, *parents: argparse.ArgumentParser
    ) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=about, description=about, parents=parents, allow_abbrev=False
        )

    run = command("run", "Simulate one scenario.", scenario, workers)
    sweep = command(
        "sweep",
        "Simulate a grid of scenarios; with no arguments, a demonstration.",
        scenario,
        workers,
    )
    sweep.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=V1,V2,...",
        help="vary a key, as in timing.sample_jitter=0,1us; several make a grid",
    )
    for each in (run, sweep):
        each.add_argument(
            "--precision",
            metavar="5%",
            help="add realisations until each rms has a 95 %% interval within this share",
        )
        each.add_argument(
            "--most-realisations", type=int, metavar="N", help="the cap of --precision (10,000)"
        )
        each.add_argument("--dry-run", action="store_true", help="only estimate time and size")
    budget = command(
        "budget", "Predict the error and each source's share of it.", scenario, workers, as_json
    )
    budget.add_argument(
        "--compare",
        action="append",
        metavar="FILE or KEY=VALUE",
        help="show another scenario beside it, or this one with a key changed",
    )
    budget.add_argument(
        "--by",
        default="auto",
        metavar="HOW",
        help="linear, filter, simulation, or auto: the first that has all of the scenario (auto)",
    )
    budget.add_argument(
        "--runs", type=int, default=32, metavar="N", help="realisations of each source (32)"
    )
    require = command("require", "Find how large a fault may be.", scenario, workers, as_json)
    require.set_defaults(draws_plot=False)
    require.add_argument("--target", required=True, help='the final error allowed, as in "10 m"')
    require.add_argument(
        "--for",
        dest="key",
        metavar="KEY",
        help="a key, or several with commas (every timing fault)",
    )
    require.add_argument(
        "--together", action="store_true", help="share the target among all faults at once"
    )
    require.add_argument("--percentile", type=float, help="meet it in this %% of runs, not as rms")
    design = command(
        "design", "Choose keys so as to minimise the error.", settings, replace, workers, as_json
    )
    design.add_argument("scenario", nargs="?", help="a TOML scenario, or a result")
    design.add_argument(
        "--free",
        action="extend",
        nargs="+",
        required=True,
        metavar="KEY[=LOW:HIGH]",
        help="the keys to choose, as in launch.velocities interval=0.1:0.5",
    )
    design.add_argument(
        "-o", "--output", metavar="FILE.toml", help="the scenario; its drawing goes beside it"
    )
    design.add_argument(
        "--evaluations", type=int, metavar="N", help="most designs to try (40 for each number)"
    )
    for each in (require, design):
        about = "realisations to confirm it (32; or 0)"
        each.add_argument("--confirm", type=int, default=32, metavar="N", help=about)
    trace = command("trace", "List and plot the events of a few epochs.", scenario)
    trace.add_argument("--start", default="0", help="start of the window (0)")
    trace.add_argument("--end", help="its end (ten intervals later)")
    readings = command(
        "readings", "Write one realisation's raw readings, with the truth.", scenario
    )
    readings.set_defaults(draws_plot=False)
    for each in (trace, readings):
        each.add_argument("--realisation", type=int, default=0, metavar="N", help="which one (0)")
    draw = command("draw", "Draw the chamber, the sensors and the particles' paths.", settings)
    draw.add_argument("scenario", nargs="?", help="a TOML scenario, or a result")
    draw.add_argument("-o", "--output", default="chamber.png", metavar="FILE.png")
    track = command("track", "Show what is understood of a recorded track.", settings, as_json)
    track.add_argument("file")
    track.add_argument("--plot", metavar="FILE.png", help="also draw it and its fit")
    record = command(
        "record",
        "Show what is understood of a timing record or a vibration log.",
        settings,
        as_json,
    )
    record.add_argument("file")
    record.add_argument(
        "--as",
        dest="use",
        choices=("clock", "launcher_clock", "sample", "launch", "latency", "vibration", "gimbal"),
        help="what it is a record of (that of the keys that are set)",
    )
    record.add_argument(
        "--plot", metavar="FILE.png", help="also draw its Allan deviation, histogram or spectrum"
    )
    report = command("report", "Write a result as one HTML page.")
    report.add_argument("file", metavar="FILE.nc")
    report.add_argument("-o", "--output", metavar="FILE.html", help="default: beside the result")
    for each in (run, sweep, budget, report):
        each.add_argument("--target", metavar="LENGTH", help="the error to aim for, or none (10 m)")
    paper = command(
        "paper", "Reproduce the paper's figures and check its claims.", workers, replace
    )
    paper.add_argument("--quick", action="store_true", help="fewer runs: about two minutes")
    paper.add_argument("-o", "--output", metavar="FOLDER", help="default: results/paper")
    examples = command("examples", "Copy out the examples and the tutorial.")
    examples.add_argument("folder", nargs="?", default="examples", help="where to (examples)")
    command("keys", "List every scenario key.")
    return parser


def _fail(message: object, status: int) -> int:
    print(f"lpssim: {printable(message)}", file=sys.stderr)
    return status


@contextlib.contextmanager
def _ending_as_interrupted() -> Iterator[None]:
    """Let any error that follows a Ctrl-C count as that.

    SimPy passes an interrupt on only as a later event, and other processes may fail before it.
    """
    heard = []

    def hear(number: int, frame: FrameType | None) -> NoReturn:
        heard.append(number)
        raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()
    may_listen = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if may_listen:
        signal.signal(signal.SIGINT, hear)
    try:
        yield
    except Exception as error:
        if heard:
            raise KeyboardInterrupt from error
        raise
    finally:
        if may_listen:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@contextlib.contextmanager
def _imported(name: str) -> Iterator[ModuleType]:
    """Yield a module, while the garbage collector passes over all that its import has made.

    Its searches through the libraries' objects would take a fifth of a short command's time.
    """
    gc.disable()
    try:
        module = importlib.import_module(name)
    finally:
        gc.enable()
    gc.freeze()
    try:
        yield module
    finally:
        gc.unfreeze()
        atexit.register(gc.freeze)  # for its last search, as Python ends


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Return 0, 2 for bad input, 1 for a failure on the way, or 130 on Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # µ and × on an ASCII terminal
    resumes = ""
    try:
        args = _parser().parse_args(argv)
        module = _MODULES.get(args.command, args.command)
        function = args.command if args.command in _MODULES else "run"
        if module in ("sweep", "paper", "budget", "require", "design"):
            resumes = "; finished runs are saved, and the same command resumes"
        with _ending_as_interrupted():
            importlib.import_module("experiments.commands.arguments").read_early(args)
            with _imported(f"experiments.commands.{module}") as commands:
                getattr(commands, function)(args)
    except lpssim.InputError as error:
        return _fail(error, 2)
    except KeyboardInterrupt:
        return _fail(f"interrupted{resumes}", 130)
    except BrokenPipeError:  # the reader, like head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (OSError, sqlite3.Error, WorkerError, NoAnswer) as error:
        return _fail(f"{error}{resumes}", 1)
    return 0

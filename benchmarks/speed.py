"""CPU time of a simulated hour, as ratios measured in this one run. Run `make benchmark`.

The yardsticks are a bare SimPy loop and, if it is installed, pyins. Every figure is warm, and the
least of several tries that take turns, so that a busy moment does not favour either side.
"""

import argparse
import functools
import os
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))

import loky
import numpy as np
import psutil
import simpy

import experiments
from lpssim import InputWarning, Scenario
from lpssim.plan import prepare

BARE, PYINS, PYINS_MEMBER = "bare SimPy loop", "pyins, end to end", "pyins, a further member"
JITTERED = Scenario(timing={"sample_jitter": "1 us", "launch_jitter": "1 us"})
TIMELINES = JITTERED.replace(realisations=64)
LOSSY = TIMELINES.replace(
    clock={"preset": "ocxo"},
    timing={"latency": "20 ms", "latency_jitter": "5 ms", "dropout": 0.001},
)
SKEWED = TIMELINES.replace({"timing.channel_skew": "100 ns"})
OPTIMAL = TIMELINES.replace({"navigator.estimator": "optimal"})
CALIBRATING = TIMELINES.replace({"navigator.calibrate": True, "realisations": 16})
EXAMPLES = Path(__file__).parents[1] / "examples"
REALISTIC = Scenario.load(EXAMPLES / "realistic.toml")
REALISTIC_CALIBRATING = REALISTIC.replace({"navigator.calibrate": True, "realisations": 32})
CALIBRATING_CUBE = Scenario.load(EXAMPLES / "cube.toml").replace({"navigator.calibrate": True})
#: Importing these is the yardstick for the start-up.
LIBRARIES = "xarray, netCDF4, numba, matplotlib.figure, scipy.special, pydantic, pint"
BATCH = JITTERED.replace(trajectories=30)
MANY_SENSORS = BATCH.replace({"ranging.per_semiaxis": 5})


class Case(NamedTuple):
    """A scenario, the most that a member may cost, and how much faster than pyins it must be."""

    name: str
    scenario: Scenario
    most_loops: float | None
    peer: str
    least_gain: float | None


CASES = [
    Case("2.1, one run", JITTERED, 2.6, PYINS, 4),
    Case("2.1, one run with the IMU", JITTERED.replace({"imu.on": True}), 6, PYINS, 2),
    Case("2.1, one of 64 timelines", TIMELINES, 0.1, PYINS_MEMBER, 8),
    Case("  with an OCXO, latency and loss", LOSSY, 0.25, PYINS_MEMBER, None),
    Case("  with channel skew", SKEWED, 0.5, PYINS_MEMBER, None),
    Case("  with the optimal navigator", OPTIMAL, 0.7, PYINS_MEMBER, None),
    Case("  calibrating, one of 16", CALIBRATING, None, PYINS_MEMBER, None),
    Case("realistic, one of 64 timelines", REALISTIC, None, PYINS_MEMBER, None),
    Case("  calibrating, one of 32", REALISTIC_CALIBRATING, 8, PYINS_MEMBER, None),
    Case("2.1, one of 30 trajectories", BATCH, 0.4, PYINS_MEMBER, 8),
    Case("  1.3, n_x = 5", MANY_SENSORS.replace(method="1.3"), None, PYINS_MEMBER, 3),
    Case("  2.2, n_x = 5", MANY_SENSORS.replace(method="2.2"), None, PYINS_MEMBER, 3),
]


def bare_loop() -> None:
    env = simpy.Environment()

    def ticking():
        for _ in range(360_000):
            yield env.timeout(1)

    env.run(env.process(ticking()))


def pyins_jobs() -> dict[str, Callable[[], object]]:
    """Return an hour at 100 Hz of truth, noise and navigation, and the last two alone."""
    try:
        from pyins import inertial_sensor, sim, strapdown, transform
    except ImportError:
        print("pyins is missing: pip install -e '.[benchmark]' to compare with it")
        return {}

    def truth():
        return sim.generate_sine_velocity_motion(
            0.01, 3600, [50, 10, 1000], [100, 50, 0], [20, 20, 1], 600
        )

    def member(trajectory, imu):
        errors = (inertial_sensor.Parameters(noise=sd, rng=0) for sd in (1e-6, 1e-4))
        noisy = inertial_sensor.apply_imu_parameters(imu, "rate", *errors)
        increments = strapdown.compute_increments_from_imu(noisy, "rate")
        solved = strapdown.Integrator(trajectory.iloc[0]).integrate(increments)
        return transform.compute_state_difference(solved.iloc[-1], trajectory.iloc[-1])

    return {PYINS: lambda: member(*truth()), PYINS_MEMBER: functools.partial(member, *truth())}


def least(
    jobs: dict[str, Callable[[], object]], tries: int, clock=time.process_time
) -> dict[str, float]:
    """Return each job's least time. The first round only warms up."""
    times = {name: [] for name in jobs}
    for _ in range(tries + 1):
        for name, job in jobs.items():
            start = clock()
            job()
            times[name].append(clock() - start)
    return {name: min(found[1:]) for name, found in times.items()}


def row(name: str, figure: str, target: str = "", met: bool | None = None) -> None:
    verdict = "" if met is None else "met" if met else "MISSED"
    print(f"{name:34}{figure:44}{target:20}{verdict}".rstrip(), flush=True)


def cpu_times(tries: int) -> None:
    jobs = {BARE: bare_loop} | pyins_jobs()
    yardsticks = list(jobs)
    jobs |= {case.name: functools.partial(experiments.simulate, case.scenario) for case in CASES}
    times = least(jobs, tries)
    for name in yardsticks:
        row(name, f"{times[name]:.3f} s")
    for name, scenario, most, peer, factor in CASES:
        each = times[name] / scenario.realisations / scenario.trajectories
        loops = each / times[BARE]
        goal = (f"at most {most}×", loops <= most) if most else ()
        row(name, f"{each:.3f} s, {loops:.2f}× the bare loop", *goal)
        if peer in times:
            gain = times[peer] / each
            goal = (f"at least {factor}×", gain >= factor) if factor else ()
            row("", f"{gain:.2f}× as fast as {peer}", *goal)
    by_scenario = {case.scenario: times[case.name] for case in CASES}
    cost = by_scenario[REALISTIC] / by_scenario[TIMELINES]
    row("realistic against plain", f"{cost:.2f}× for each of 64 timelines", "at most 3×", cost <= 3)


def budget(workers: int) -> None:
    experiments.error_budget(CALIBRATING_CUBE, workers=workers)


def requirements(workers: int) -> None:
    keys = ["initial.attitude_sd", "initial.heading_sd", "gimbal.random_walk", "gimbal.drift"]
    keys += ["gravity.map_error", "altimeter.wander"]
    experiments.require(CALIBRATING_CUBE, "10 m", keys, together=True, workers=workers)


def design(workers: int, evaluations: int = 100) -> None:
    alone = REALISTIC.replace({"altimeter.on": False, "gravity.map_error": 0})
    in_cube = alone.replace({"chamber.size": [1, 1, 1], "particles.collisions": True})
    free = {"launch.velocities": None, "interval": (0.1, 1), "ranging.distance": (0.1, 0.5)}
    free["isolator.frequency"] = None
    experiments.design(in_cube, free, evaluations=evaluations, confirm=0, workers=workers)


def long_commands() -> None:
    """Time the commands of docs/design.md once each, against bare loops before and after."""
    experiments.error_budget(REALISTIC.replace(duration=3), workers=1)  # to load the kernels
    for name, job, most in (
        ("budget of the calibrating cube", budget, 300),
        ("require --together for it", requirements, 600),
        ("design of the cube", design, 400),
    ):
        before, start = least({BARE: bare_loop}, 3)[BARE], time.process_time()
        job(workers=1)
        seconds = time.process_time() - start
        loops = seconds / min(before, least({BARE: bare_loop}, 3)[BARE])
        row(name, f"{seconds:.0f} s, {loops:.0f}× the bare loop", f"at most {most}×", loops <= most)


def scaling(tries: int) -> None:
    """Compare the gain from a second worker with what the machine gives to bare loops."""
    study = JITTERED.replace(realisations=256)
    with loky.ProcessPoolExecutor(2) as pool:

        def loops(workers: int) -> None:
            list(
                pool.map(
                    lambda count: [bare_loop() for _ in range(count)], [16 // workers] * workers
                )
            )

        jobs = {
            f"sweep {n}": functools.partial(experiments.run_sweep, study, workers=n) for n in (1, 2)
        }
        jobs |= {f"loops {n}": functools.partial(loops, n) for n in (1, 2)}
        times = least(jobs, tries, time.perf_counter)
    gain, possible = (times[f"{name} 1"] / times[f"{name} 2"] for name in ("sweep", "loops"))
    figure = f"{gain:.2f}×, and {possible:.2f}× for bare loops"
    row("two workers against one", figure, "at least 90 % of it", gain >= 0.9 * possible)


def worker_memory() -> None:
    calibrating = REALISTIC_CALIBRATING.replace(duration="5 min", realisations=64)
    for name, job in {
        "32 calibrating": functools.partial(experiments.run_sweep, calibrating),
        "the cube's budget": budget,
        "the cube's design": functools.partial(design, evaluations=4),
    }.items():
        loky.get_reusable_executor().shutdown()  # so that the workers are new
        job(workers=2)
        statuses = (Path(f"/proc/{c.pid}/status").read_text() for c in psutil.Process().children())
        peak = max(int(text.partition("VmHWM:")[2].split()[0]) for text in statuses) / 1024
        row(f"a worker, {name}", f"{peak:.0f} MiB", "under 400 MiB", peak < 400)


def start_up(tries: int) -> None:
    def fresh(*arguments: str) -> None:
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(
                [sys.executable, *arguments], capture_output=True, cwd=folder, check=True
            )

    jobs = {
        "run": functools.partial(fresh, "-m", "lpssim", "run", "--set", "duration=3"),
        "imports": functools.partial(fresh, "-c", f"import {LIBRARIES}"),
    }
    times = least(jobs, tries, time.perf_counter)
    ratio = times["run"] / times["imports"]
    figure = f"{times['run']:.1f} s, {ratio:.2f}× the libraries' import"
    row("lpssim run of 3 s", figure, "at most 1.8×", ratio <= 1.8)


def child(*arguments: str) -> tuple[float, float]:
    """Return the wall time (s) and peak memory (MiB) of the command line in a fresh process."""
    code = (
        "import sys; from experiments.cli import main\n"
        "try: main(sys.argv[1:])\n"
        "finally: print([l for l in open('/proc/self/status') if 'VmHWM' in l][0].split()[1])"
    )
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-c", code, *arguments], capture_output=True, text=True, cwd=folder
        )
        return time.perf_counter() - start, int(done.stdout.split()[-1]) / 1024


def footprint() -> None:
    for name, scenario in {
        "64 timelines, OCXO, 1 h": LOSSY,
        "ideal, 10 h": LOSSY.replace(method="ideal", duration="10 h"),
        "optimal, 10 min": OPTIMAL.replace(duration="10 min"),
    }.items():
        settings = (f"--set={key}={value}" for key, value in scenario.given().items())
        peak = child("run", "--workers=1", *settings)[1]
        row(f"memory, {name}", f"{peak:.0f} MiB", "under 400 MiB", peak < 400)
    for name, argument in {"--help": "--help", "refusing a bad key": "--set=jitter=1"}.items():
        seconds = min(child("sweep", argument)[0] for _ in range(3))
        row(name, f"{seconds:.2f} s", "under 1 s", seconds < 1)


def large_sweep() -> None:
    (small, low), (large, high) = (
        child("run", "--set=duration=30 s", f"--set=realisations={count}")
        for count in (1000, 10_000)
    )
    row("1,000 and 10,000 runs of 30 s", f"{small:.1f} s and {large:.1f} s: {large / small:.1f}×")
    row("", f"{low:.0f} MiB and {high:.0f} MiB")


def _write_files(folder: Path, count: int) -> dict[str, dict[str, object]]:
    """Write a track, a clock's record and a list of stamps, and return the keys that read each."""
    t, noise = np.arange(count), np.random.default_rng(0).normal(size=(4, count))
    place = 47 + np.sin(t / 200) / 10 + 2e-5 * noise[0], 8 + np.cos(t / 170) / 10 + 2e-5 * noise[1]
    tables = {
        "platform.track": ("time,lat,lon,alt_m", [t, *place, 1000 + 3 * noise[2]]),
        "clock.record": ("time_s,phase_ns", [t, noise[3]]),
        "timing.sample_shape.file": ("stamp_s", [1.7e9 + t / 100 + 1e-6 * noise[3]]),
    }
    for key, (header, columns) in tables.items():
        np.savetxt(folder / key, np.transpose(columns), "%.7f", ",", header=header)
    return {key: {key: folder / key, "timing.sample_shape.values": "stamps"} for key in tables}


def _cost_of_reading(keys: dict[str, object], file: Path) -> tuple[float, float]:
    """Return the CPU time (s) and the peak memory (MiB) of making a plan that reads a file."""

    def read() -> None:
        file.touch()  # or its last reading would be used
        prepare(Scenario(**keys, duration=60))

    seconds = least({"read": read}, 2, time.process_time)["read"]
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 2**20


def reading() -> None:
    costs: dict[str, list[tuple[float, float]]] = {}
    for count in (20_000, 200_000):
        with tempfile.TemporaryDirectory() as folder:
            for key, keys in _write_files(Path(folder), count).items():
                costs.setdefault(key, []).append(_cost_of_reading(keys, Path(folder, key)))
    for key, ((quick, small), (slow, large)) in costs.items():
        row(
            f"10× rows of {key.partition('.')[0]}",
            f"{quick:.2f} s and {slow:.1f} s: {slow / quick:.1f}×",
        )
        row("", f"{small:.0f} MiB and {large:.0f} MiB: {large / small:.1f}×")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tries", type=int, default=3)
    parser.add_argument("--cpu-only", action="store_true", help="skip workers, memory and size")
    parser.add_argument("--short", action="store_true", help="skip budget, require and design")
    args = parser.parse_args()
    warnings.simplefilter("ignore", InputWarning)  # the filter has no model of the jitter
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"NumPy {np.__version__}"
    )
    cpu_times(args.tries)
    if not args.short:
        long_commands()
    if not args.cpu_only:
        scaling(min(args.tries, 2))
        start_up(args.tries)
        reading()
        if sys.platform == "linux":
            footprint()
            worker_memory()
            large_sweep()

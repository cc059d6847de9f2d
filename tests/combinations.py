"""The faults and options that are tried together, and the rows that cover their combinations.

Every scenario key stands in FAULTS, OPTIONS or NO_BEARING: a test holds us to that. An aiding
sensor has an option of its own name, whose first level starts with "no ". Any addition draws most
rows anew, so it may bring an older weakness to light.
"""

import itertools
from typing import NamedTuple

import numpy as np
from covering import covering_rows
from helpers import METHODS, TURNING, at_rest, write_model

from lpssim.scenario import AIDS, KEYS
from lpssim.scenario.effects import Kind


class Fault(NamedTuple):
    """A fault at a size that outweighs the fine sensors, and the settings that it needs."""

    size: object
    #: Whether it is drawn for a whole timeline, so that only realisations sample it.
    shared: bool = False
    needs: dict | None = None
    cycles: int = 20


#: So fine that the fault under test dominates. The gimbal keeps its method's default.
FINE_SENSORS = {"ranging.sd": 2e-8, "velocimeters.sd": 2e-7}
_JITTER = {"timing.launch_jitter": 6e-5, "timing.sample_jitter": 6e-5}
_GAP_CYCLES = 120
#: Vibration alone does little, but through this it harms every method.
_SHAKEN = {"timing.channel_jitter": 1e-6, "gimbal.sd": 1e-8}
_STEADY = {"gimbal.sd": 1e-8}
_LOG = {"columns": "x,y,z", "time": "t", "time_unit": "ms"}


def _clock_faults(clock, size):
    record = {f"{clock}.record_{k}": v for k, v in {"holds": "phase", "interval": 0.1}.items()}
    return {
        f"{clock}.frequency_offset": Fault(size),
        f"{clock}.drift": Fault(size / 5),
        f"{clock}.white_noise": Fault(size / 4, True),
        f"{clock}.flicker_noise": Fault(size / 20, True),
        f"{clock}.random_walk": Fault(size / 20, True),
        f"{clock}.record": Fault("phase.txt", True, record),
    }


FAULTS = {
    "ranging.sd": Fault(1e-4),
    "ranging.bias": Fault(1e-3),
    "ranging.scale_error": Fault(1e-4),
    "ranging.light_time": Fault("uncorrected", needs={"ranging.distance": 3000} | _STEADY),
    "ranging.exposure": Fault(1.5e-3, needs=_STEADY),
    "velocimeters.sd": Fault(1e-3),
    "gimbal.sd": Fault(1e-4),
    "gimbal.random_walk": Fault(3e-5),
    "gimbal.drift": Fault(1e-5),
    "gimbal.spectrum": Fault(
        "psd.csv", needs={"gimbal.spectrum_unit": "urad^2/Hz", "gimbal.scale": 30}
    ),
    "gimbal.record": Fault(
        "log.csv", needs={f"gimbal.record_{k}": v for k, v in (_LOG | {"unit": "arcsec"}).items()}
    ),
    "gimbal.coupling": Fault(
        -1e-4, True, {"vibration.rms": [3, 2, 1], "vibration.band": [0.5, 4]} | _STEADY, 120
    ),
    "launch.velocity_bias": Fault(1e-2),
    "launch.velocity_scatter": Fault(1e-2),
    "launch.position_bias": Fault(1e-4),
    "launch.position_scatter": Fault(1e-4),
    "chamber.pressure": Fault(
        0.1, needs={"chamber.temperature": 250, "particles.radius": 2e-4, "particles.density": 2200}
    ),
    "stray.acceleration": Fault(-1e-3, needs={"stray.direction": [1, 0, 2]}),
    "stray.wander": Fault(1e-3, needs={"stray.wander_time": 2}),
    "stray.bias": Fault(1e-3),
    "stray.scatter": Fault(3e-3),
    "gravity.tides": Fault(True, False, {"gravity.tide_date": "2024-04-08T18:00"} | _STEADY, 120),
    "vibration.rms": Fault([3, 10, 30], True, {"vibration.band": [2, 300]} | _SHAKEN),
    "vibration.tones": Fault([[10, 7], [47.3, 42]], True, _SHAKEN),
    "vibration.spectrum": Fault(
        "shaking.csv", True, {"vibration.spectrum_unit": "g^2/Hz", "vibration.scale": 0.2} | _SHAKEN
    ),
    "vibration.preset": Fault("jet", True, _SHAKEN),
    "vibration.record": Fault(
        "log.csv",
        True,
        {f"vibration.record_{k}": v for k, v in (_LOG | {"unit": "g", "cutoff": 2}).items()}
        | {"vibration.scale": 4}
        | _SHAKEN,
    ),
    "initial.position_sd": Fault(1.0),
    "initial.velocity_sd": Fault(0.1),
    "initial.attitude_sd": Fault(1e-4),
    "initial.heading_sd": Fault(1e-4, needs=_STEADY, cycles=120),
    "gravity.map_error": Fault(1e-3, needs={"gravity.map_error_length": 2000}),
    "gravity.map_fraction": Fault(0.5, needs={"gravity.anomaly": 3e-3}),
    "gravity.map_degree": Fault(2, needs={"gravity.model": "bumpy.gfc", "gravity.degree": 14}),
    "gravity.map_model": Fault("smooth.gfc", needs={"gravity.model": "bumpy.gfc"}),
    "gravity.flight": Fault(
        "full",
        needs={"gravity.anomaly": 0.1, "gravity.anomaly_length": 100, "gravity.anomaly_waves": 5},
    ),
    "timing.launch_delay": Fault(-1e-4),
    "timing.sample_delay": Fault(1e-4),
    "timing.launch_jitter": Fault(1e-4, True),
    "timing.sample_jitter": Fault(1e-4, True),
    "timing.stamp_resolution": Fault(5e-5, True, _JITTER),
    "timing.channel_skew": Fault(2e-5, True),
    "timing.channel_jitter": Fault(2e-5, True),
    "timing.channel_delays": Fault("one for each sensor"),
    **_clock_faults("clock", 1e-4),
    **_clock_faults("launcher_clock", 2e-5),
    "timing.dropout": Fault(0.03, True, cycles=_GAP_CYCLES),
    "timing.deadline": Fault(
        0.22, True, {"timing.latency": 0.1, "timing.latency_jitter": 0.05}, _GAP_CYCLES
    ),
    "chamber.size": Fault("too small"),
    "particles.collisions": Fault(True, needs={"particles.radius": 1}),
    "altimeter.sd": Fault(5.0),
    "altimeter.bias": Fault(5.0),
    "altimeter.wander": Fault(5.0, needs={"altimeter.wander_time": 3}),
    "imu.gyro_bias": Fault(1e-4),
    "imu.gyro_noise": Fault(1e-4),
    "imu.gyro_instability": Fault(1e-4, needs={"imu.instability_time": 3}),
    "imu.gyro_scale_error": Fault(0.1),
    "imu.accel_bias": Fault(1e-2),
    "imu.accel_noise": Fault(1e-2),
    "imu.accel_instability": Fault(1e-2),
    "imu.accel_scale_error": Fault(1e-3),
    "atoms.phase_sd": Fault(10.0, needs={"atoms.wavenumber": 1e5}),
}


def _shapes(**keys):
    return {f"timing.{e}_shape.{k}": v for e in ("launch", "sample") for k, v in keys.items()}


_OWN_SENSORS = [[25, 0, 6], [0, 24, -7], [-18, -17, 15], [9, -11, -26], [16, 17, 19]]
_IMU = {"imu.on": True, "imu.grade": "strategic", "imu.rate": 10}
_FORCES = "drag", "stray", "tides"
_KNOWN_CHAMBER = {f"navigator.known_{of}": 1 for of in _FORCES} | {
    "ranging.light_time": "corrected",
    "chamber.pressure": 1e-4,
    "stray.acceleration": 1e-3,
    "gravity.tides": True,
}
OPTIONS = {
    "method": {method: {"method": method} for method in METHODS},
    "launch fix": {
        "no fix": {},
        "fix": {"navigator.launch_fix": True},
    },
    "lead": {"short lead": {}, "long lead": {"navigator.launch_lead": 0.02}},
    "stamps": {"nominal": {}, "measured": {"timing.stamps": "measured"}},
    "particles": {"first": {}, "all": {"navigator.particles": "all"}},
    "interval": {f"T={t}": {"interval": t} for t in (0.3, 0.123, 0.5)},
    "gimbal rate": {f"{rate} Hz": {"gimbal.rate": rate} for rate in (100, 3, 370)},
    "flight": {
        "generated": {},
        "polar": {"platform.latitude": 1.55, "platform.longitude": 3, "platform.heading": 1},
        "track": TURNING | {"platform.end": 600, "platform.smoothing": 8},
        "at rest": {"platform.track": "still.csv"},
    },
    "sensors": {
        "six rangers": {},
        "twelve rangers": {"ranging.per_semiaxis": 2, "ranging.distance": 15},
        "own sensors": {
            "ranging.positions": _OWN_SENSORS,
            "velocimeters.positions": _OWN_SENSORS[1:],
        },
    },
    "throws": {
        "paper's throws": {},
        "own throws": {"launch.velocities": [[1, 0, -2], [-1, 1, -1], [0, -1, 0.5], [0.3, 1, -3]]},
    },
    "launcher": {
        "perfect launcher": {},
        "real launcher": {"launch.velocity_scatter": 1e-3, "launch.velocity_bias": 1e-3},
    },
    "fixes": {"few fixes": {}, "more fixes": {"ranging.fixes_per_flight": 4}},
    "series": {"3 terms": {}, "1 term": {"navigator.rotation_order": 1}},
    "jitter": {
        "normal": {},
        "uniform": _shapes(kind="uniform"),
        "lognormal": _shapes(kind="lognormal", spread=0.1),
        "correlated": _shapes(kind="correlated", time=2),
        "periodic": _shapes(kind="periodic", time=1.7),
        "trace": _shapes(file="trace.csv", unit="us", column="late", values="offsets"),
    },
    "gimbal": {
        "white gimbal": {},
        "correlated gimbal": {"gimbal.correlation_time": 0.4},
        "drifting gimbal": {"gimbal.random_walk": 5e-7, "gimbal.drift": 2e-7},
    },
    "reference": {"gyros": {}, "earth": {"gimbal.reference": "earth"}},
    "map": {
        "exact map": {},
        "good map": {"gravity.map_preset": "egm96", "gravity.map_error": 1e-7},
    },
    "vibration": {
        "still": {},
        "swaying": {"vibration.rms": 0.3, "vibration.band": [0.5, 2.5]},
        "isolated": {"vibration.preset": "jet", "isolator.frequency": 9, "isolator.damping": 0.1},
    },
    "gaps": {
        "usual gaps": {},
        "smooth gaps": {"navigator.gap_filling": "smooth"},
        "shaking gaps": {"navigator.gap_filling": "shaking"},
    },
    "chamber": {
        "perfect chamber": {},
        "known chamber": _KNOWN_CHAMBER,
        "half-known forces": {f"navigator.known_{of}": 0.5 for of in _FORCES},
    },
    "lag": {"prompt": {}, "slow": {"timing.latency": 0.1, "timing.compute_time": 0.05}},
    "altimeter": {
        "no altimeter": {},
        "altimeter": {
            "altimeter.on": True,
            "altimeter.rate": 2,
            "altimeter.latency": 0.4,
            "altimeter.time_constant": 50,
        },
    },
    "imu": {"no IMU": {}, "IMU": _IMU, "carrying IMU": _IMU | {"imu.supplies_attitude": False}},
    "atoms": {"no atoms": {}, "atoms": {"atoms.on": True, "atoms.ambiguity": "resolved"}},
}
GAP_FAULTS = [name for name, key in KEYS.items() if key.effect.kind is Kind.GAPS]
#: At their sizes here these take the particles, and leave nothing to navigate by.
BLINDING = "chamber.size", "particles.collisions"

#: The keys that cannot meet another, as names or their beginnings, and why.
NO_BEARING = {
    "the tests set them": (
        *("seed", "realisations", "trajectories"),
        *("navigator.estimator", "navigator.calibrate"),
    ),
    "they only choose what is stored": ("output.step", "navigator.divergence_limit"),
    "they only say how to read a file": (
        *("platform.vehicle", "platform.columns.", "platform.height_unit", "platform.time_unit"),
        *(
            "platform.date_order",
            "platform.time_zone",
            "gimbal.record_rate",
            "vibration.record_rate",
        ),
        *(f"{c}.{k}" for c in ("clock", "launcher_clock") for k in ("record_column", "nominal_")),
        *(f"{c}.record_{k}" for c in ("clock", "launcher_clock") for k in ("unit", "channel")),
        *("platform.angle_unit", "timing.launch_shape.channel", "timing.sample_shape.channel"),
    ),
    "they only set other keys": (
        *(f"{c}.{k}" for c in ("clock", "launcher_clock") for k in ("preset", "allan")),
        "launcher_clock.separate",
    ),
    "it only chooses other flights and anomalies, as the seed does": ("redraw",),
    "they only choose which readings are late": ("timing.latency_shape.",),
}


def _allowed(row):
    method, fault = row.get("method"), row.get("fault", "")
    first_order = method is not None and not method.startswith("2")
    wants_atoms = row.get("atoms") == "atoms" or fault.startswith("atoms.")
    # In the first order a launcher's errors outweigh any fault, unless velocimeters measure them.
    unmeasured = row.get("launch fix") == "no fix" or method == "ideal"
    outweighed = row.get("launcher") == "real launcher" and unmeasured
    aid = fault.partition(".")[0]
    aid_is_off = aid in AIDS and row.get(aid, "").startswith("no ")
    return not (first_order and (wants_atoms or outweighed)) and not aid_is_off


def rows():
    """Return rows that hold every pair of levels, and each fault with each method and remedy.

    The faults that the two remedies are for also meet both at once, in every way.
    """
    levels = {"fault": list(FAULTS)} | {factor: list(named) for factor, named in OPTIONS.items()}
    remedied = [("fault", "method", remedy) for remedy in ("launch fix", "stamps")]
    groups = remedied + list(itertools.combinations(levels, 2))
    of_triggers = [
        f"timing.{e}_{part}" for e in ("launch", "sample") for part in ("delay", "jitter")
    ]
    crossed = {"fault": of_triggers} | {f: levels[f] for f in ("method", "launch fix", "stamps")}
    starts = (dict(zip(crossed, row, strict=True)) for row in itertools.product(*crossed.values()))
    # The stamps' rounding acts, is covered and dominates only among these.
    plain = {"stamps": "measured", "jitter": "normal", "vibration": "still"}
    rounded = ({"fault": "timing.stamp_resolution", "method": m} | plain for m in METHODS)
    # With most options, the calibrating filter warns of these two and so is not compared.
    first_levels = {factor: named[0] for factor, named in levels.items()} | {"method": "2.1"}
    calibrated = (first_levels | {"fault": f} for f in ("clock.flicker_noise", "timing.dropout"))
    return [*covering_rows(levels, groups, _allowed, 0, [*starts, *rounded]), *calibrated]


def settings_of(row):
    """Return the keys of a row. Its files come from `write_files`."""
    key, fault = row["fault"], FAULTS[row["fault"]]
    settings = dict(FINE_SENSORS)
    for factor, named in OPTIONS.items():
        settings |= named[row[factor]]
    settings |= (fault.needs or {}) | {key: fault.size}
    settings["duration"] = (fault.cycles + 0.5) * settings["interval"]
    if row["jitter"] == "trace":  # a file would otherwise bring its own delay and jitter
        events = itertools.product(("launch", "sample"), ("delay", "jitter"))
        settings = {f"timing.{event}_{part}": 0.0 for event, part in events} | settings
    if key == "timing.channel_delays":
        rangers = {"six rangers": 6, "twelve rangers": 12, "own sensors": 5}[row["sensors"]]
        velocimeters = {6: 3, 12: 12, 5: 4}[rangers] * row["method"].startswith("1")
        settings[key] = (2e-5 * np.cos(np.arange(rangers + velocimeters))).tolist()
    if key == "chamber.size":
        settings[key] = [0.01] * 3
    return settings


def write_files(folder):
    """Write the files that the rows name into a folder, and return it."""
    rng = np.random.default_rng(0)
    np.savetxt(folder / "phase.txt", 2e-6 * np.cumsum(rng.standard_normal(20_000)))
    late = np.convolve(rng.uniform(size=5000), np.ones(3), "valid")
    np.savetxt(folder / "trace.csv", late, header="late", comments="")
    (folder / "psd.csv").write_text("Hz,PSD\n0.2,3\n0.7,10\n1.4,1\n")
    (folder / "shaking.csv").write_text("Hz,PSD\n2,0.02\n20,2\n200,2\n")
    rows = np.column_stack([10 * np.arange(8000), rng.standard_normal((8000, 4))])
    np.savetxt(folder / "log.csv", rows, "%.6g", ",", header="t,x,y,z,other", comments="")
    at_rest(folder / "still.csv")
    write_model(folder / "smooth.gfc")
    write_model(folder / "bumpy.gfc", "3 0 1e-4 0", "5 3 1e-4 0")
    return folder

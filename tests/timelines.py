"""Short scenarios with every kind of timing fault, alone and where they meet each other."""

from pathlib import Path

import numpy as np
from helpers import TURNING

REALISATIONS = 64
_JITTER = {"timing.launch_jitter": 1e-5, "timing.sample_jitter": 1e-5}
# Wider than the gimbal's period, so that members are on different pieces of its curve.
_WIDE = {"timing.launch_jitter": 0.01, "timing.sample_jitter": 0.01, "timing.stamps": "measured"}
_LATENCY = {"timing.latency": 0.2, "timing.latency_jitter": 0.3}  # it reorders packets
_LOSS = {"timing.dropout": 0.05}
_OPTIMAL = {"navigator.estimator": "optimal"}
_ALTIMETER = {"altimeter.rate": 10, "altimeter.bias": 1}


def _clock(name, white_noise):
    keys = {
        "frequency_offset": 1e-6,
        "drift": 1e-8,
        "white_noise": white_noise,
        "flicker_noise": 1e-7,
        "random_walk": 1e-7,
        "record": "phase.txt",
        "record_holds": "phase",
    }
    return {f"{name}.{key}": value for key, value in keys.items()}


_CASES = {
    "jitter": _JITTER | {"trajectories": 2},
    "shaped jitter": _JITTER
    | {"timing.launch_shape.kind": "correlated", "timing.launch_shape.time": 2}
    | {"timing.sample_shape.kind": "uniform", "method": "1.1"},
    "measured stamps": _WIDE | {"timing.stamp_resolution": 1e-9, "method": "1.3"},
    "launch fix": _JITTER
    | {"timing.stamps": "measured", "navigator.launch_fix": True, "method": "2.2"},
    "delay": _JITTER | {"timing.launch_delay": 2e-5, "timing.sample_delay": -1e-5},
    "clocks": _clock("clock", 1.5e-3) | _clock("launcher_clock", 1e-6),
    "channels": {"timing.channel_skew": 1e-5, "timing.channel_jitter": 1e-5, "method": "ideal"}
    | {"timing.channel_delays": [1e-5, 0, -1e-5, 0, 0, 2e-5]},
    "channels and atoms": {"timing.channel_skew": 1e-9, "atoms.on": True} | _LOSS,
    "latency": _LATENCY,
    "loss": _LOSS | {"method": "1.2"},
    "deadline": _LATENCY | _LOSS | {"timing.deadline": 0.5},
    "deadline within the jitter": _JITTER | {"timing.deadline": 1.5e-5},
    "compute time": _LATENCY | _LOSS | {"timing.compute_time": 0.25},
    "overload": _LATENCY | {"timing.compute_time": 0.4},
    "full field": _WIDE | {"gravity.flight": "full", "gravity.anomaly_length": 300},
    "altimeter": _JITTER | _ALTIMETER,
    "late altimeter": _LATENCY | _ALTIMETER | {"altimeter.latency": 0.05},
    "IMU": _LATENCY | _LOSS | {"imu.rate": 20, "clock.white_noise": 1e-3},
    "IMU alone": _LATENCY | _ALTIMETER | {"navigator.estimator": "imu", "imu.rate": 20},
    "optimal, measured stamps": _OPTIMAL | _WIDE | {"launch.velocity_scatter": 1e-3},
    "optimal, loss": _OPTIMAL | _LOSS | _JITTER | {"method": "1.3"},
    "optimal, extra fixes": _OPTIMAL | _LOSS | {"ranging.fixes_per_flight": 4},
    "optimal, aids": _OPTIMAL | _LATENCY | _ALTIMETER | {"timing.deadline": 0.6, "imu.rate": 10},
}
#: The smoothing time is the one that the first release chose.
_COMMON = TURNING | {"duration": 6, "seed": 11, "platform.smoothing": 4}
CASES = {name: _COMMON | keys for name, keys in _CASES.items()}


def write_clock_record():
    """Write the record that a case replays into the present folder."""
    phases = 1e-7 * np.sin(np.arange(100) ** 2)
    Path("phase.txt").write_text("".join(f"{phase:.6e}\n" for phase in phases))


def fingerprint(result):
    """Return the mean size of each variable that timing can change, and one run's final error."""
    names = "position_error realtime_error velocity_error solution_age backlog gaps lost_readings"
    sizes = {name: float(abs(result[name]).mean()) for name in [*names.split(), "missed_deadlines"]}
    return sizes | {"last_run": result["position_error"].values[-1, -1, -1].tolist()}

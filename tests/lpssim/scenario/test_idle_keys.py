"""A key that is set either changes the result, or is named in a warning."""

import warnings
from pathlib import Path

import combinations
import pytest
import xarray as xr
from helpers import ROOT, TURNING, scenario

from experiments import error_budget, run_sweep, simulate
from lpssim import InputError, InputWarning
from lpssim.plan import prepare
from lpssim.scenario import KEYS

RANGERS = [[12, 0, 1], [0, 12, -1], [-9, -9, 8], [4, -4, -12]]
GPX = "<gpx version='1.1'><trk><trkseg>{}</trkseg></trk></gpx>".format(
    "".join(
        f"<trkpt lat='47.00{n}' lon='8'><ele>500</ele><time>2025-06-01T09:00:0{n}Z</time></trkpt>"
        for n in range(9)
    )
)


def warnings_of(function, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments)
    return [str(each.message) for each in caught if each.category is InputWarning]


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"ranging.positions": RANGERS, "ranging.per_semiaxis": 5}, "when ranging.positions"),
        (TURNING | {"platform.latitude": 0}, "with platform.track"),
        ({"velocimeters.sd": 1e-5}, "with method 2.1, which has no velocimeters"),
        ({"platform.track": "t.gpx", "platform.height_unit": "ft"}, "on a track in GPX format"),
    ],
)
@pytest.mark.parametrize("function", [simulate, error_budget])
def test_it_is_named_with_the_reason(function, settings, said):
    Path("t.gpx").write_text(GPX)
    (text,) = warnings_of(function, scenario(settings, duration=1))
    assert text.startswith(f"{[*settings][-1]} has no effect {said}")


def test_a_sweep_warns_only_if_no_point_uses_the_key(cli):
    noisy = scenario({"velocimeters.sd": 1e-5}, duration=1)
    assert warnings_of(run_sweep, noisy, {"method": [1.1, 2.1]}) == []
    assert len(warnings_of(run_sweep, noisy, {"method": [2.1, 2.2]})) == 1
    assert len(warnings_of(run_sweep, scenario(duration=1), {"velocimeters.sd": [0, 1e-5]})) == 1
    example = ROOT / "examples" / "timing.toml"  # its stamps' step serves half of its points
    assert "Warning" not in cli("sweep", example, "--set=duration=1", "--dry-run")[2]
    assert "has no effect" in cli("run", "--set=duration=1", "--set=velocimeters.sd=1e-5")[2]


def test_a_default_or_a_fault_of_zero_asks_for_nothing():
    assert prepare(scenario({"velocimeters.sd": 0, "navigator.launch_lead": 1e-3})).warnings == []


def trial_values():
    """Return a value that is not the default for every key, but those that size or store a run."""
    values = {key: fault.size for key, fault in combinations.FAULTS.items()}
    for levels in combinations.OPTIONS.values():
        for settings in levels.values():
            values |= settings
    values |= {f"platform.columns.{c}": c for c in ("time", "latitude", "longitude", "vehicle")}
    values |= {"platform.columns.height": "height_m", "platform.height_unit": "m"}
    values |= {"platform.vehicle": "a", "platform.time_unit": "s", "platform.time_zone": "UTC"}
    values |= {"platform.date_order": "day_first", "platform.start": 450, "platform.smoothing": 20}
    values |= {"platform.angle_unit": "deg"}
    values |= {"gravity.anomaly": 1e-3, "gravity.anomaly_length": 500, "gravity.anomaly_waves": 3}
    values |= {"gravity.model": "bumpy.gfc", "gravity.degree": 3, "navigator.estimator": "optimal"}
    values |= {"timing.latency_jitter": 0.01, "timing.deadline": 0, "timing.dropout": 0.5}
    values |= {"chamber.size": [0.01] * 3, "timing.channel_delays": [1e-6] * 6}
    values |= {"imu.instability_time": 1, "atoms.wavenumber": 1e5, "imu.rate": 20}
    values |= {"launcher_clock.separate": True, "platform.track": TURNING["platform.track"]}
    for each in combinations.FAULTS.values():
        values = (each.needs or {}) | values
    values |= {"gimbal.record_rate": 50, "vibration.record_rate": 50}
    values |= {"navigator.gap_filling": "smooth", "navigator.calibrate": True}
    for event in ("launch", "sample", "latency"):
        shape = {"kind": "uniform", "time": 1, "spread": 0.2, "file": "trace.csv", "unit": "us"}
        shape |= {"column": "late", "values": "stamps", "channel": "a"}
        values |= {f"timing.{event}_shape.{name}": value for name, value in shape.items()}
    for name in ("clock", "launcher_clock"):
        clock = {"preset": "tcxo", "allan": [[1, 1e-8], [10, 1e-8]], "record_holds": "phase"}
        clock |= {"record_interval": 0.1, "record_column": 1, "nominal_frequency": 1e7}
        clock |= {"record_unit": "ns", "record_channel": "a"}
        values |= {f"{name}.{key}": value for key, value in clock.items()}
    return values


SIZES = {"duration", "seed", "realisations", "trajectories", "output.step"}
SIZES |= {"navigator.divergence_limit", "redraw"}  # the last acts from the second realisation on
#: These do apply, but have nothing to do here: a remedy, a perfect clock, and limits not reached.
HARMLESS = {"timing.stamps", "launcher_clock.separate", "timing.deadline", "platform.end"}
HARMLESS |= {"particles.collisions"}
#: These say what the example track's header says too.
ABOUT_A_TABLE = ("platform.columns.", "platform.height_unit", "platform.time_", "platform.date_")
ABOUT_A_TABLE += ("platform.angle_unit",)
OTHER_BASES = [
    {"method": 1.3, "gimbal.sd": 0, "gravity.anomaly": 0},
    TURNING | {"method": 2.2, "ranging.positions": RANGERS},
    {"method": 1.1, "navigator.estimator": "optimal"},
    {
        "vibration.rms": 1,
        "chamber.pressure": 0.1,
        "stray.acceleration": 1e-3,
        "timing.dropout": 0.2,
    },
    {"altimeter.on": False, "imu.on": False, "atoms.on": False},
]


@pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
@pytest.mark.parametrize("base", [{}, *OTHER_BASES], ids=range(6))
@pytest.mark.slow
def test_every_key_changes_the_result_or_is_named(base):
    combinations.write_files(Path.cwd())
    values = trial_values()
    assert values.keys() | SIZES == KEYS.keys(), "each key needs one of the trial_values"
    plain = scenario(base, duration=3)
    unchanged, wrong = simulate(plain), []
    for key, value in values.items():
        try:
            changed = plain.replace({key: value})
            named = any(text.startswith(f"{key} has no") for text in prepare(changed).warnings)
        except InputError:
            continue
        on_a_table = "platform.track" in base and key.startswith(ABOUT_A_TABLE)
        if changed[key] == plain[key] or key in HARMLESS or on_a_table:
            continue
        # Any key of a sensor turns it on, so a key's own effect is that beside its switch.
        switch = f"{key.partition('.')[0]}.on"
        switched = switch in KEYS and switch not in (key, *base)
        reference = simulate(plain.replace({switch: True})) if switched else unchanged
        same = xr.Dataset.equals(simulate(changed), reference)
        # Extra fixes go unused, but take other draws of the noise for those that are used.
        if named != same and not (named and key == "ranging.fixes_per_flight"):
            wrong.append(key)
    assert wrong == [], "each must either change a run of 3 s, or be named as idle"

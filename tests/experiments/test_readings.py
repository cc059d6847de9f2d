"""The dataset of raw readings, and a navigator's run on it."""

import gzip
import json
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import METHODS, NOISELESS, ROOT, TURNING, scenario, write_model

from experiments import record_readings, replay, run_sweep, simulate
from lpssim import InputError, InputWarning, physics
from lpssim.navigators import make_navigator

pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
LOSSY = {"timing.dropout": 0.15, "timing.latency": 0.4, "timing.latency_jitter": 0.1}
STAMPED = {"timing.stamps": "measured", "timing.sample_jitter": 1e-5, "timing.launch_jitter": 1e-5}
AIDED = {"altimeter.rate": 7, "imu.on": True, "atoms.on": True}
OPTIMAL = {"navigator.estimator": "optimal"}


def assert_as_live(settings, readings, realisation=0):
    """Compare with a plain sweep, in which the realisations share their events."""
    live = simulate(settings).isel(realisation=realisation)
    solution = replay(readings)
    for name in ("position_error", "velocity_error"):
        replayed = solution[name].transpose(*("trajectory", "epoch", "axis"))
        # A position at the Earth's radius moves in steps of 1 nm.
        np.testing.assert_allclose(replayed, live[name], rtol=0, atol=3e-9)
    return solution, live


@pytest.mark.parametrize(
    "settings",
    [
        *({"method": method} for method in METHODS),
        LOSSY | STAMPED | {"navigator.launch_fix": True},
        LOSSY | AIDED,
        LOSSY | OPTIMAL | {"altimeter.rate": 7, "ranging.fixes_per_flight": 4},
        {"navigator.calibrate": True, "ranging.bias": 1e-6, "timing.sample_delay": 1e-6},
        {"navigator.estimator": "imu"},
        {"redraw": True, "gravity.map_fraction": 0.5, "initial.attitude_sd": 1e-5},
        LOSSY | {"vibration.rms": 1, "vibration.band": [1, 5], "gravity.tides": True},
        TURNING | {"clock.preset": "tcxo", "chamber.pressure": 1e-3, "navigator.known_drag": 1},
    ],
    ids=lambda settings: ",".join(settings),
)
def test_a_replay_from_a_file_gives_the_live_solution(settings):
    settings = scenario(settings, duration=6, realisations=2, trajectories=2)
    record_readings(settings, realisation=1).to_netcdf("r.nc")
    with xr.open_dataset("r.nc") as readings:
        solution, live = assert_as_live(settings, readings, 1)
    assert ("covariance" in solution) == ("predicted_sd" in live)


def test_a_users_navigator_gets_the_very_messages_of_its_live_run():
    def keeping(messages):
        class Keeping:
            def __init__(self, instrument, gravity):
                self.inner = make_navigator(instrument, gravity)

            def update(self, message):
                messages.append([type(message), *map(np.copy, message)])
                return self.inner.update(message)

        return Keeping

    settings, live, replayed = scenario(LOSSY, STAMPED, AIDED, duration=6), [], []
    simulate(settings, navigator=keeping(live))
    replay(record_readings(settings), keeping(replayed))
    assert len({message[0] for message in live}) == 6
    np.testing.assert_equal(replayed, live)


def test_the_ranges_are_those_of_the_truth_beside_them():
    readings = record_readings(scenario(NOISELESS, {"gravity.anomaly": 0}, TURNING, duration=3))
    one = readings.isel(trajectory=0)
    names = "true_position", "true_velocity", "true_attitude", "true_rate"
    launch, later = (physics.PlatformState(*(one[n][k].values for n in names)) for k in (4, 6))
    place, _ = physics.particle_in_platform(launch, later, one["launch_velocity"][1].values, 0.6)
    read = one["range"].isel(trigger=one["trigger_epoch"] == 6, particle=1).sel(age=2)[0]
    expected = np.linalg.norm(one["ranger_position"].values - place, axis=1)
    np.testing.assert_allclose(read, expected, rtol=0, atol=1e-8)


@pytest.mark.slow
def test_the_command_writes_a_file_that_needs_no_other(cli):
    shutil.copyfile(ROOT / "examples" / "flight.csv", "own.csv")
    files = {"platform.track": "own.csv", "gravity.model": write_model("m.gfc", "9 3 1e-6 0")}
    flags = [f"--set={key}={value}" for key, value in files.items()]
    assert cli("readings", *flags, "--set=duration=6", "-o", "r.nc")[0] == 0
    solution, _ = assert_as_live(scenario(files, duration=6), xr.load_dataset("r.nc"))
    for name in files.values():
        Path(name).unlink()
    xr.testing.assert_identical(replay(xr.load_dataset("r.nc")), solution)


def test_the_navigator_needs_no_truth_and_takes_some_trajectories():
    readings = record_readings(scenario(duration=3, trajectories=3))
    blind = readings.drop_vars([n for n in readings if n.startswith(("true_", "map_"))])
    solution = replay(blind.sel(trajectory=[2]))
    assert "position_error" not in solution
    xr.testing.assert_equal(solution["position"], replay(readings)["position"].sel(trajectory=[2]))


def test_every_variable_is_labelled_and_documented():
    page = (ROOT / "docs" / "readings.md").read_text(encoding="utf-8")
    for settings in (LOSSY | AIDED | TURNING, {"method": "ideal"}):
        for name, variable in record_readings(scenario(settings, duration=6)).items():
            assert {"units", "long_name"} <= variable.attrs.keys()
            assert f"`{name}`" in page


def test_what_cannot_be_replayed_or_recorded_is_refused():
    readings = record_readings(short := scenario(duration=1))
    for dataset, cause in [
        (simulate(short), "no dataset of raw readings"),
        (readings.isel(trajectory=0), "select a list"),
        (readings.isel(ranger=slice(4)), "left out"),
        (readings.assign_attrs(format_version=99), "upgrade"),
        ("readings.nc", "xarray.load_dataset"),
        (readings.drop_vars("stamp"), "lack stamp"),
        (readings.drop_vars("ranger_position"), "lack ranger_position"),
        (readings.isel(age=0), "left out"),
        (readings.where(readings["trigger"] != 2, drop=True), "mask one variable at a time"),
        (readings.isel(trigger=[0, 1, 1]), "each of its labels once"),
        (readings.assign_attrs(scenario_given="{"), "scenario_given is missing or damaged"),
        (readings.assign_attrs(realisation="x"), "realisation is damaged"),
        (readings.assign(input_texts=("input_byte", np.ones(9, "u1"))), "input_texts are damaged"),
        (record_readings(short.replace(AIDED)).drop_isel(imu_sample=5), "every imu_sample"),
    ]:
        with pytest.raises(InputError, match=cause):
            replay(dataset)
    with pytest.raises(InputError, match="limit is 1 GiB"):
        record_readings(scenario(trajectories=1000))


def test_inputs_that_unpack_to_gigabytes_are_not_unpacked(monkeypatch):
    monkeypatch.setattr("experiments.readings._MOST_INPUT_BYTES", 2**20)
    bomb = np.frombuffer(gzip.compress(bytes(2**20)) * 4096, "u1")
    readings = record_readings(scenario(duration=1)).assign(input_texts=("input_byte", bomb))
    tracemalloc.start()
    with pytest.raises(InputError, match="unpack to over"):
        replay(readings)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2**25


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "ideal"},
        {"method": 1.1} | OPTIMAL,
        AIDED,
        OPTIMAL | {"ranging.fixes_per_flight": 4},
    ],
    ids=str,
)
def test_a_trigger_that_is_dropped_is_a_gap_as_if_its_packet_were_lost(settings):
    lossy = scenario(settings, {"timing.dropout": 0.05}, duration=12)
    lost = record_readings(lossy)
    whole = record_readings(lossy.replace({"timing.dropout": 0}))
    dropped = whole["at_tick"] & whole["trigger_epoch"].isin(lost["missed_epoch"].values)
    with pytest.warns(
        InputWarning, match=f"{lost['missed_epoch'][0].item()}; the navigator is told of a gap"
    ):
        solution = replay(whole.drop_isel(trigger=np.flatnonzero(dropped)))
    np.testing.assert_allclose(
        solution["position_error"], replay(lost)["position_error"], atol=1e-6
    )


def test_readings_that_are_cut_short_have_no_gap(recwarn):
    readings = record_readings(scenario(duration=3))
    early = replay(readings.isel(trigger=slice(6)))
    xr.testing.assert_equal(early, replay(readings).sel(epoch=slice(4)))
    assert not recwarn.list


def as_released(dataset):
    """Return a dataset as it was stored before `gimbal.reference` could be chosen."""
    for name in ("scenario", "scenario_given"):
        keys = json.loads(dataset.attrs[name])
        del keys["gimbal.reference"]
        dataset.attrs[name] = json.dumps(keys)
    return dataset


def test_the_readings_and_results_of_an_earlier_release_keep_their_gimbal(cli):
    bolted = scenario(
        OPTIMAL, {"gimbal.reference": "earth", "initial.attitude_sd": 1e-4}, duration=9
    )
    assert_as_live(bolted, as_released(record_readings(bolted)))
    as_released(run_sweep(bolted)).to_netcdf("old.nc")
    assert "gimbal.reference=earth" in cli("sweep", "old.nc", "-o", "new.nc")[2]
    assert "automatic" not in cli("sweep", "new.nc", "-o", "newer.nc")[2]

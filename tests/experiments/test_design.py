"""`design`: against optima that are known in closed form, and within its limits."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import NOISELESS, ROOT, TURNING, at_rest, final, rms, run, scenario

from experiments import design, simulate
from experiments.designing.search import limits_of
from lpssim import InputError, InputWarning, Scenario
from lpssim.instrument.geometry import NOMINAL_GRAVITY
from lpssim.plan import prepare
from lpssim.plan.room import room_needed
from lpssim.scenario import KEYS

SHORT = {"duration": 20}
CHAMBER = {"chamber.size": [3, 3, 3.5]}
THROWS = ["launch.velocities"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "best"),
    [({"timing.sample_delay": 1e-6}, 0.0), ({"chamber.pressure": 0.01}, -NOMINAL_GRAVITY * 0.3)],
    ids=["delay", "drag"],
)
def test_it_finds_the_throw_that_cancels_a_fault(fault, best, monkeypatch):
    # It must get there by itself, and not from the drop and the fountain that it would start with.
    monkeypatch.setattr(
        "experiments.designing.search.DesignSearch._starts", lambda _, given: [given]
    )
    found = design(scenario(SHORT, CHAMBER, NOISELESS, fault), THROWS, confirm=0)
    np.testing.assert_allclose(found.scenario["launch.velocities"], [[0, 0, best]], atol=0.05)
    assert found.after.predicted < 0.02 * found.before.predicted


@pytest.mark.slow
def test_against_noise_it_takes_the_longest_fountain_that_fits():
    """A fountain of height h lasts 2 T = 2 √(2 h / g). The margin leaves it 0.95 m."""
    tall = scenario({"chamber.size": [3, 3, 1], "gimbal.sd": 0}, duration=600)
    found = design(tall, [*THROWS, "interval"], confirm=8, workers=1)
    assert found.scenario.interval == pytest.approx(np.sqrt(2 * 0.95 / NOMINAL_GRAVITY), rel=0.04)
    assert any("chamber.size: along down" in words for words in found.binding)
    assert (found.before.members_losing_particles, found.after.members_losing_particles) == (8, 0)


@pytest.mark.slow
def test_it_beats_the_papers_launches_under_a_delay():
    late = scenario(CHAMBER, {"timing.sample_delay": 1e-7})
    found = design(late, [*THROWS, "interval"], workers=1)
    assert found.before.simulated_low > 5 * found.after.simulated_high
    assert found.after.members_losing_particles == 0


def test_it_does_not_play_one_fixed_fault_off_against_another():
    """Their signs are not known in a real instrument."""
    faults = {"timing.sample_delay": 1e-6, "stray.acceleration": 2e-5}
    found = design(scenario(SHORT, CHAMBER, NOISELESS, faults), THROWS, confirm=0)
    assert abs(found.scenario["launch.velocities"][0][2]) < 0.15  # 1.8 m/s would cancel the stray


@pytest.mark.slow
def test_counts_sensors_and_the_isolator_keep_to_their_bounds_and_limits():
    shaken = {
        "vibration.tones": [[40, 30]],
        "timing.sample_jitter": 1e-5,
        "timing.stamps": "measured",
    }
    given = scenario(shaken, {"ranging.light_time": "uncorrected"}, duration=6, method=1.1)
    free = {
        "ranging.per_semiaxis": (1, 3),
        "isolator.frequency": ("2 Hz", 50),
        "ranging.distance": None,
    }
    found = design(given, free, confirm=0, evaluations=25)
    assert found.values["ranging.per_semiaxis"] == 3
    assert 2 <= found.values["isolator.frequency"] < 20
    assert (
        found.values["ranging.distance"] > np.abs(room_needed(prepare(found.scenario)).box_m).max()
    )
    assert "ranging.per_semiaxis is at its upper bound of 3" in found.binding


@pytest.mark.parametrize(
    ("part", "found_by"),
    [
        ({"navigator.calibrate": True}, "predicted_sd"),
        ({"imu.supplies_attitude": False, "imu.rate": 5}, "co-simulation"),
    ],
)
def test_it_designs_for_parts_that_the_linear_model_lacks(part, found_by):
    with pytest.warns(InputWarning, match="chamber.size is not set"):
        found = design(
            scenario(part, {"gimbal.sd": 0, "ranging.sd": 1e-3}, duration=6),
            {"interval": (0.2, 0.6)},
            evaluations=8,
            confirm=16,
            workers=1,
        )
    assert found_by in found.found_by
    assert found.scenario.interval > 0.5
    assert found.after.simulated < 0.7 * found.before.simulated


@pytest.mark.parametrize(
    "flight", [TURNING | {"duration": 60}, {"duration": 1800, "interval": 0.45}]
)
def test_the_room_that_it_allows_holds_the_particles_and_is_not_lavish(flight):
    settings = flight | {"vibration.rms": 0.3, "vibration.band": [2, 20], "trajectories": 4}
    swept = run(settings)["cuboid"].max(["realisation", "trajectory"]).values
    allowed = np.diff(room_needed(prepare(scenario(settings))).box_m, axis=0)[0]
    assert (swept <= allowed).all()
    assert (allowed < 1.1 * swept).all()


@pytest.mark.parametrize("name", ["cube", "paper_chamber"])
def test_the_designed_examples_fit_and_keep_the_realistic_parts(name):
    designed, example = (
        Scenario.load(ROOT / "examples" / f"{n}.toml") for n in (name, "realistic")
    )
    assert min(limit.spare.min() for limit in limits_of(designed)) >= 0
    free = {"launch.velocities", "interval", "ranging.distance", "isolator.frequency"}
    changed = {key for key in KEYS if designed[key] != example[key]} - {"particles.collisions"}
    assert changed == free | {"chamber.size"}


def test_it_says_why_a_design_is_worse_than_a_scenario_that_does_not_fit():
    small = scenario(SHORT, {"chamber.size": [3, 3, 1]})
    said = "less error, but does not fit. chamber.size: along down.*; interval is outside its"
    with pytest.warns(InputWarning, match=said):
        found = design(small, {"interval": (0.05, 0.2)}, confirm=0, evaluations=5)
    assert found.after.predicted > found.before.predicted


def test_if_no_design_fits_it_names_the_limit():
    tiny = scenario(SHORT, {"chamber.size": [3, 3, 0.1]})
    said = "no design fits. At best, where interval is at its lower bound of 200 ms: along down"
    with pytest.raises(InputError, match=f"chamber.size: {said}.* 19[0-9] mm, of 100 mm"):
        design(tiny, {"launch.velocities": None, "interval": (0.2, 1)})


@pytest.mark.parametrize(
    ("free", "said"),
    [
        ("method", "design chooses numbers"),
        ("duration", "it sets the task"),
        ("intervall", "did you mean interval"),
        ("mine.toml", "put the scenario before --free"),
        ("interval=0.3", "write KEY or KEY=LOW:HIGH"),
        ("interval=0.5:0.1", "must be under its upper one"),
        ("interval=1m:2m", "interval: its bounds"),
        ("interval=1:99", "interval: 99.0 does not fit"),
        ("timing.sample_delay", "it has no usual bounds"),
        ("isolator.frequency", "it has no effect"),
        ("ranging.positions=-9:9", "no value to start from"),
        ("", "one of its keys is empty"),
        ("ranging.per_semiaxis=1.2:1.8", "no whole number"),
        ("timing.sample_delay=-1e308:1e308", "no design has a use"),
        ("launch.velocities=0:1e-320", "no design has a use"),
        ("launch.velocities=-1e6:1e6", "far wider than what can be run"),
        ("timing.sample_delay=-1000:1000", "far wider than what can be run"),
    ],
)
def test_a_key_that_cannot_be_free_is_refused_in_one_line(cli, free, said):
    status, out, err = cli("design", "--set=duration=3", "--free", free)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert said in err


@pytest.mark.slow
def test_the_command_writes_a_scenario_that_runs_as_it_is(cli):
    Path("in").mkdir()
    shutil.copy(ROOT / "examples" / "flight.csv", "in")
    Path("in/s.toml").write_text(
        'duration = 9\nplatform.track = "flight.csv"\nchamber.size = [3, 3, 4]'
    )
    asked = (
        "design",
        "in/s.toml",
        "--free",
        "interval",
        "launch.velocities=-5:5",
        "--evaluations=12",
    )
    status, said, _ = cli(*asked, "--confirm=2", "--workers=1", "-o", "out/d.toml")
    assert status == 0
    assert "runs that lost a particle" in said
    assert Path("out/d.png").stat().st_size

    found = json.loads(cli(*asked, "--confirm=0", "-o", "out/d.toml", "--json")[1])
    written = Scenario.load("out/d.toml")
    assert written.interval == found["after"]["values"]["interval"]
    assert found["after"]["predicted_m"] < found["before"]["predicted_m"]
    result = simulate(written)
    assert rms(final(result)) > 0 == result["met_wall"].item()

    assert "is not as lpssim wrote it" in cli(*asked, "-o", "in/s.toml")[2]
    assert "does not end in .toml" in cli(*asked, "-o", "d.nc")[2]


BENCH = {"chamber.size": [0.3] * 3, "ranging.sd": 2e-6, "duration": 12, "interval": 0.2}
FOUNTAIN = {"launch.velocities": [[0, 0, -1.96]]}


def test_a_small_change_to_a_design_does_not_reach_the_walls():
    given = scenario(at_rest(), BENCH, {"launch.velocities": [[0.1, 0.1, -2.3]]})
    found = design(given, ["interval"], confirm=0, evaluations=15)
    assert re.search("take 28[345] mm, of 300 mm; 5 % is kept clear", found.binding[0])
    assert simulate(found.scenario)["cuboid"].max() == pytest.approx(0.285, rel=0.01)
    assert not simulate(found.scenario.replace({"navigator.launch_fix": True}))["met_wall"].any()


@pytest.mark.slow
def test_it_keeps_the_particles_apart_where_a_plain_fountain_would_be_best():
    """Drag asks for no sideways speed w, and the next ball passes at w T."""
    given = scenario(at_rest(), BENCH, NOISELESS, FOUNTAIN, {"chamber.pressure": 0.01})
    found = design(given, THROWS, confirm=0)
    ((north, east, down),) = found.scenario["launch.velocities"]
    assert down == pytest.approx(-1.96, abs=0.05)
    assert 4e-3 <= 0.2 * max(abs(north), abs(east)) < 6e-3
    assert any(words.startswith("launch.velocities: particles of") for words in found.binding)
    assert not simulate(found.scenario.replace({"particles.collisions": True}))["gaps"].any()
    # Such balls cannot pass each other within the chamber, so the search ends against either limit.
    said = r"launch.velocities: no design fits.*800 mm is kept|chamber.size: no design fits"
    with pytest.raises(InputError, match=said):
        design(given.replace({"particles.radius": 0.2, "chamber.pressure": 0}), THROWS)


@pytest.mark.parametrize(
    ("settings", "broken"),
    [(FOUNTAIN, "launch.velocities"), ({"launch.velocities": [[0.1, 0, -2.4]]}, "chamber.size")],
)
def test_a_limit_that_the_free_keys_cannot_move_is_named_and_stops_nothing(settings, broken):
    with pytest.warns(InputWarning) as said:
        found = design(scenario(at_rest(), BENCH, settings), ["ranging.per_semiaxis"], confirm=0)
    assert found.values == {"ranging.per_semiaxis": 10}
    assert any(f"so free more of them. {broken}" in str(each.message) for each in said)


@pytest.mark.parametrize(
    "command",
    [
        ("design", "--free", "interval"),
        ("require", "--target=1"),
        ("budget",),
        ("run", "--dry-run"),
    ],
    ids=lambda command: command[0],
)
def test_every_argument_is_checked_before_any_work(cli, monkeypatch, command):
    monkeypatch.setattr("lpssim.budget.FlightBudget.errors", lambda *_: pytest.fail("it has begun"))
    bad = {"--workers=0": "--workers: 0 does not fit"}
    if command[0] in ("design", "require"):
        bad |= {"--confirm=1000000000": "at most 10,000", "--scheduler=no://where": "--scheduler"}
        Path("results").write_text("in the way")
        bad |= {"--json": "a file is in the way"}
    for argument, said in bad.items():
        status, out, err = cli(*command, "--set=duration=3", argument)
        assert (status, out, err.count("\n")) == (2, "", 1) and said in err


@pytest.mark.parametrize(
    ("command", "answer"),
    [
        (("design", "--free", "interval", "--evaluations=3", "--confirm=0"), "predicted rms"),
        (("require", "--target=1", "--for=ranging.sd", "--confirm=0"), "at most"),
        (("budget",), "all sources"),
    ],
    ids=["design", "require", "budget"],
)
def test_an_answer_is_printed_even_if_its_file_cannot_be_written(cli, monkeypatch, command, answer):
    def full(*_):
        raise OSError("the disk is full")

    monkeypatch.setattr("outputs.files.store._replace", full)
    status, out, err = cli(*command, "--set=duration=3")
    assert status == 1 and answer in out and "Wrote" not in out
    assert "lpssim: the disk is full; finished runs are saved" in err

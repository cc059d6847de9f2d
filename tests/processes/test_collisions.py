"""Particles of different launches that touch.

At rest, a ball that is thrown up with the sideways speed w passes the next one at the distance w T,
if it is on its way down by then.
"""

import numpy as np
import pytest
from helpers import METHODS, ROOT, at_rest, final, messages_of, run, scenario

from experiments import error_budget
from lpssim import InputWarning, Scenario, failures
from lpssim.plan import prepare
from lpssim.plan.room import separations

ON = {"particles.collisions": True}
pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")


def fountain(sideways, **more):
    return at_rest() | {"launch.velocities": [[sideways, 0, -2.94]], "duration": 6} | more


def warns(*settings, **more):
    return any("collide" in text for text in prepare(scenario(*settings, **more)).warnings)


@pytest.mark.parametrize("radius", [1e-3, 5e-3])
@pytest.mark.parametrize(("diameters", "touches"), [(0, True), (0.95, True), (1.05, False)])
def test_two_balls_touch_if_they_pass_within_a_diameter(radius, diameters, touches):
    settings = fountain(diameters * 2 * radius / 0.3) | {"particles.radius": radius}
    result = run(settings, ON)
    assert result["collisions"].item() == 10 * touches  # each of the 20 launches, in pairs
    assert result["status"].item() == (failures.BLIND if touches else failures.NAVIGATED)
    assert warns(settings) == warns(settings, ON) == touches


def test_off_they_pass_through_each_other_with_a_warning():
    with pytest.warns(InputWarning, match="unless particles.collisions is true"):
        result = run(fountain(0))
    assert result["gaps"].item() == result["collisions"].item() == 0


def test_they_are_read_until_they_touch():
    """That is after 0.45 s of the older one's flight, and 0.15 s of the newer one's."""
    fixes = {"navigator.estimator": "optimal", "ranging.fixes_per_flight": 10}
    _, messages = messages_of(fountain(0), ON, fixes)
    seen = [
        np.isfinite(m.ranges[0, :, 0]).tolist() for m in messages if getattr(m, "epoch", 0) == 1
    ]
    assert seen == [[True, True]] * 2 + [[False, False]] * 3


def test_particles_of_one_launch_leave_one_point_unharmed_and_others_are_hit():
    """The first meets the next launch's second: u₁ (T + t) + g T (T/2 + t) = u₂ t at 0.1 s."""
    hitting = 4 * np.array([0.1, 0, -2.0]) + [0, 0, 9.807 * 0.3 * 0.25 / 0.1]
    throws = [[0.1, 0, -2.0], hitting.tolist(), [0, 2, 0]]
    _, messages = messages_of(at_rest(), ON, {"launch.velocities": throws}, duration=3)
    lost = np.isnan([m.ranges[0, :, 0] for m in messages if getattr(m, "epoch", 0) > 1])
    assert lost.all(axis=0).tolist() == [False, True, False, True, True, False]


@pytest.mark.parametrize("method", METHODS)
def test_the_papers_throws_never_touch_and_keep_their_numbers(method):
    plain = {"method": method, "duration": 6, "navigator.launch_fix": True}
    np.testing.assert_array_equal(final(run(plain, ON)), final(run(plain)))
    assert separations(prepare(scenario(plain))).min() > 0.05
    assert (
        method == "ideal" or error_budget(scenario(plain, ON)).attrs["found_by"] == "linear model"
    )


@pytest.mark.slow
def test_under_vibration_their_share_is_that_of_a_normal_miss():
    """The miss V(−T) (T + t) − V(0) t has the SD v_rms √((T + t)² + t²) along each level axis."""
    shaken = {"vibration.rms": 6, "vibration.band": [20, 200], "duration": 300, "realisations": 8}
    settings = fountain(0) | shaken
    speeds = prepare(scenario(settings)).vibration.lines.rms(1)
    chance = 1 - np.exp(-(2e-3**2) / (2 * speeds[0] ** 2 * (0.45**2 + 0.15**2)))
    expected = 8 * 1000 * chance / (1 + chance)  # a ball that is lost hits no other
    result = run(settings, ON, {"navigator.gap_filling": "smooth"})
    assert result["collisions"].sum() == pytest.approx(expected, abs=3.5 * expected**0.5)
    assert len(np.unique(result["collisions"])) > 4
    alone = run(settings, ON, {"navigator.gap_filling": "smooth"}, realisations=1)
    np.testing.assert_array_equal(final(alone), final(result)[:1])


@pytest.mark.slow
def test_no_throws_that_collide_go_without_a_warning():
    rng, collided, warned = np.random.default_rng(0), [], []
    for seed in range(40):
        throws = rng.normal([0, 0, -2.9], [0.15, 0.15, 0.5], (rng.integers(1, 4), 3))
        settings = {"seed": seed, "launch.velocities": throws, "particles.radius": 5e-3}
        settings |= {"vibration.rms": seed % 2 * 0.3, "vibration.band": [0.5, 20], "duration": 900}
        settings |= {"navigator.launch_fix": seed % 3 == 0, "navigator.gap_filling": "smooth"}
        collided.append(run(settings, ON)["collisions"].item() > 0)
        warned.append(warns(settings))
    assert not np.any(np.greater(collided, warned))
    # Nor does it cry wolf without vibration, for which it allows six SDs.
    assert sum(collided[::2]) >= max(sum(warned[::2]) - 1, 3) and not all(warned)


def test_the_budget_co_simulates_them():
    budget = error_budget(scenario(fountain(0), ON), runs=2, workers=1)
    assert "collided" in budget.attrs["failure"]
    assert "particles.collisions" in budget["source"]


@pytest.mark.slow
def test_the_cubes_particles_meet_neither_each_other_nor_a_wall():
    cube = Scenario.load(ROOT / "examples" / "cube.toml")
    result = run(cube.given(), ON, redraw=True, seed=1, realisations=16)
    assert not result["collisions"].any() and not result["met_wall"].any()
    assert not warns(cube.given())

"""A realisation's numbers do not depend on the group in which it runs."""

import json

import numpy as np
import pytest
from helpers import DATA, ROOT, run, scenario
from timelines import CASES, REALISATIONS, fingerprint, write_clock_record

from experiments import simulate
from lpssim import Scenario
from lpssim.messages import Inertial, Readings
from lpssim.navigators import make_navigator
from lpssim.plan import prepare
from lpssim.scenario import KEYS
from outputs.schema import OF_FILTER
from processes import cosimulation
from processes.cosimulation import cosimulate

pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
#: What the first release's processes gave, which had an event for each instant of each timeline.
RELEASED = json.loads((DATA / "released_timelines.json").read_text())
QUICK = ("measured stamps", "clocks", "deadline", "late altimeter", "optimal, loss")


@pytest.fixture(autouse=True)
def _clock_record(_in_scratch_folder):
    write_clock_record()


def in_groups(plan, numbers, size):
    """Return each realisation's variables, from groups of a size."""
    found, stored = [], range(plan.epochs + 1)
    for first in range(0, len(numbers), size):
        trajectories = range(plan.scenario.trajectories)
        (group,) = cosimulate(plan, numbers[first : first + size], trajectories, stored)
        found += group.results(np.array(stored))
    return found


def test_the_cases_hold_every_timing_fault():
    tables = ("timing.", "clock.", "launcher_clock.")
    faults = {name for name, key in KEYS.items() if name.startswith(tables) and key.effect.is_fault}
    assert len(faults) > 20
    assert faults <= {name for case in CASES.values() for name in case}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in CASES]
)
def test_groups_of_1_7_and_64_give_the_same_bits(name):
    plan, numbers = prepare(scenario(CASES[name])), range(REALISATIONS)
    together = in_groups(plan, numbers, REALISATIONS)
    np.testing.assert_equal(in_groups(plan, numbers, 7), together)
    np.testing.assert_equal(in_groups(plan, numbers[::4], 1), together[::4])


REAL_WORLD = Scenario.load(ROOT / "examples" / "realistic.toml").given() | {
    "duration": 15,
    "ranging.exposure": 2e-4,
    "timing.channel_skew": 1e-5,
    "timing.dropout": 0.05,
    "timing.stamps": "measured",
    "vibration.tones": [[33, 1]],
    "gimbal.spectrum": [[1, 1e-13], [20, 1e-14]],
    "stray.bias": 1e-6,
}


@pytest.mark.parametrize(
    "navigator",
    [
        {"method": 1.3, "altimeter.sd": 1},
        pytest.param({"atoms.on": True, "imu.rate": 10}, marks=pytest.mark.slow),
        pytest.param(
            {"navigator.estimator": "optimal", "ranging.fixes_per_flight": 4, "altimeter.sd": 1},
            marks=pytest.mark.slow,
        ),
        pytest.param({"navigator.estimator": "optimal", "method": 1.2}, marks=pytest.mark.slow),
        pytest.param(
            {"navigator.calibrate": True, "ranging.fixes_per_flight": 4, "altimeter.sd": 1},
            marks=pytest.mark.slow,
        ),
        pytest.param({"navigator.calibrate": True, "method": 1.2}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_so_they_do_in_a_real_chamber_on_a_real_vehicle(navigator):
    plan, numbers = prepare(scenario(REAL_WORLD, navigator)), range(14)
    together = in_groups(plan, numbers, 14)
    np.testing.assert_equal(in_groups(plan, numbers, 7), together)
    np.testing.assert_equal(in_groups(plan, numbers[::4], 1), together[::4])


@pytest.mark.parametrize("name", CASES)
def test_a_group_gives_the_numbers_of_the_first_release(name):
    found = fingerprint(run(CASES[name], realisations=REALISATIONS))
    assert found.keys() == RELEASED[name].keys()
    for variable, released in RELEASED[name].items():
        # The filter magnifies rounding across gaps.
        np.testing.assert_allclose(
            found[variable], released, rtol=1e-6, atol=1e-7, err_msg=variable
        )


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "imu.rate" in case])
def test_own_parts_get_each_message_at_its_instant_and_the_same_numbers(name):
    stamps_ps, delays_ps, environments = [], [], []

    def sensor(probe):
        environments.append(probe.env)
        yield probe.env.timeout(0)

    class Listening:
        def __init__(self, instrument, gravity):
            self.navigator = make_navigator(instrument, gravity)
            self.position_at = self.navigator.position_at

        def update(self, message):
            if isinstance(message, Readings):
                stamps_ps.extend([message.stamp_ps, *message.launch_stamps_ps])
            elif isinstance(message, Inertial):
                stamps_ps.append(message.stamp_ps)
                delays_ps.append(environments[0].now - message.stamp_ps)
            return self.navigator.update(message)

    case = scenario(CASES[name], realisations=3, trajectories=2)
    own, built_in = simulate(case, navigator=Listening, sensors=[sensor]), simulate(case)
    for variable in built_in.keys() - OF_FILTER:  # which only the built-in navigator reports
        np.testing.assert_array_equal(own[variable], built_in[variable], err_msg=variable)
    assert {type(stamp_ps) for stamp_ps in stamps_ps} == {int}
    assert np.abs(delays_ps).max() < 0.02e12  # the clock's wander; a burst would take 0.2 s


def test_instants_are_evaluated_across_the_blocks_of_both_curves():
    # The platform's blocks last 512 s, and for this group the gimbal's last 36 s.
    wide = {"timing.sample_jitter": 0.5, "timing.latency": 20, "timing.latency_jitter": 20}
    plan = prepare(scenario(wide, method=1.1, interval=10, duration=600, trajectories=8))
    np.testing.assert_equal(in_groups(plan, range(3), 3), in_groups(plan, range(3), 1))


def test_timelines_too_far_apart_run_as_groups_of_one():
    apart = {"timing.sample_jitter": 0.1, "gimbal.rate": 1e4}
    plan = prepare(scenario(apart, method=1.1, interval=2, duration=2))
    groups = cosimulate(plan, range(3), range(1), [1])
    assert [list(group.context.realisations) for group in groups] == [[0], [1], [2]]
    (alone,) = cosimulate(plan, [2], range(1), [1])
    np.testing.assert_equal(groups[2].results(np.array([0])), alone.results(np.array([0])))


def test_a_curve_refuses_an_instant_that_it_has_forgotten(monkeypatch):
    decouple = cosimulation.decouple
    monkeypatch.setattr(
        cosimulation, "decouple", lambda *group: decouple(*group)._replace(gimbal_past_ps=0)
    )
    with pytest.raises(RuntimeError, match="further back than its curve remembers"):
        run({"timing.sample_jitter": 0.02}, duration=300, realisations=64)


def test_a_group_takes_about_as_many_events_as_one_timeline():
    def events(count):
        (group,) = cosimulate(plan, range(count), range(1), [0])
        return next(group.context.env._eid)

    plan = prepare(scenario(CASES["deadline"], {"timing.sample_jitter": 1e-5}, duration=30))
    gimbal_ticks = 100 * 30
    assert gimbal_ticks < events(64) < 1.1 * events(1)

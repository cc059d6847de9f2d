"""A program that was written against a release keeps working."""

import inspect
import json
import pkgutil
import re

import numpy as np
import public_interface
import pytest
from helpers import METHODS, ROOT, scenario

from experiments import simulate
from lpssim import physics
from lpssim.messages import Solution
from lpssim.navigators import make_navigator

RELEASED = json.loads(public_interface.RELEASED.read_text())


@pytest.fixture(scope="module")
def present():
    return public_interface.describe()


def test_functions_and_messages_keep_their_arguments(present):
    for name, released in RELEASED["python"].items():
        arguments = present["python"][name]
        positional = [each for each in released if not each.startswith("*")]
        assert arguments[: len(positional)] == positional, name
        assert set(released) <= set(arguments), name
        assert all("=" in each for each in set(arguments) - set(released)), name


def test_flags_keys_and_dataset_names_stay(present):
    for name, released in RELEASED["names"].items():
        assert set(released) <= set(present["names"][name]), name


def test_the_list_is_that_of_the_manual():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    section = page.partition("## The public interface")[2].partition("\n## ")[0]
    listed = set()
    for module, rest in re.findall(r"(?m)^- `([\w.]+)`: (.*(?:\n  .*)*)", section):
        listed |= {f"{module}.{name}" for name in re.findall(r"`(\w+)`", rest)}
    whole_modules = {"lpssim.physics", "lpssim.messages"}
    exports = public_interface.EXPORTS.items()
    held = {f"{module}.{name}" for module, names in exports for name in names}
    held = {name for name in held if name.rpartition(".")[0] not in whole_modules}
    assert listed == held | whole_modules | {"outputs.lps"}


def test_the_reference_has_each_name_with_its_parameters_and_an_example():
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for module, names in public_interface.EXPORTS.items():
        for name in names:
            assert re.search(rf"(?m)^(\.\.|   ).*\b{name}\b", page), name
            if inspect.isfunction(function := pkgutil.resolve_name(f"{module}:{name}")):
                text = inspect.getdoc(function).partition("Parameters\n")[2]
                listed = ", ".join(re.findall(r"(?m)^(\w.*)\n    ", text)).split(", ")
                assert set(inspect.signature(function).parameters) <= set(listed), name
                assert ">>>" in text, name


def test_every_picture_of_the_manual_has_a_description():
    pages = "".join(p.read_text("utf-8") for p in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    assert min(map(len, re.findall(r"!\[([^]]*)\]\(", pages))) > 20


@pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
@pytest.mark.parametrize(
    "settings",
    [
        *({"method": method} for method in METHODS),
        {"navigator.estimator": "optimal"},
        {"navigator.estimator": "imu"},
        {"altimeter.rate": 10, "imu.on": True},
    ],
    ids=str,
)
def test_a_navigator_returns_a_solution_that_stays_as_it_was(settings):
    published = []

    class Keeping:
        def __init__(self, instrument, gravity):
            self.navigator = make_navigator(instrument, gravity)

        def update(self, message):
            if solution := self.navigator.update(message):
                published.append((solution, [np.copy(part) for part in solution]))
            return solution

    simulate(scenario(settings, duration=3, trajectories=2), navigator=Keeping)
    assert [solution._replace(gaps=0).epoch for solution, _ in published] == list(range(11))
    for solution, as_published in published:
        assert type(solution) is Solution
        assert [part.shape for part in solution[1:6]] == [(2, 3), (2, 3), (2, 3, 3), (2, 3), (2,)]
        np.testing.assert_equal(list(solution), as_published)


def test_a_navigator_is_handed_the_hardware_and_the_map():
    handed = []

    def navigator(*arguments):
        handed.extend(arguments)
        return make_navigator(*arguments)

    simulate(scenario({"gravity.anomaly": 0}, method=1.2, duration=1), navigator=navigator)
    instrument, gravity = handed
    assert (instrument.interval_ps, list(instrument.ages)) == (3 * 10**11, [1])
    shapes = instrument.launch_velocities.shape, instrument.rangers.shape
    assert (*shapes, instrument.velocimeters.shape) == ((3, 3), (6, 3), (3, 3))
    place = np.array([3e6, -4e6, 3.95e6])
    field, normal = gravity.at(place[None]), physics.normal_field(place)
    assert field.shape == (4, 1, 3)
    np.testing.assert_allclose(field[0, 0], normal.gravity)
    np.testing.assert_allclose(field[1:, 0], normal.gradient, atol=1e-8)


def test_a_sensor_is_handed_its_realisation():
    seen = []

    def sensor(probe):
        yield probe.env.timeout(-probe.env.now)
        draws = len(probe.generators(1000))
        seen.append((probe.scenario.seed, probe.realisation, probe.trajectories, draws))
        assert probe.state().attitude.shape == (2, 3, 3)
        probe.send("a message that the navigator does not know")

    simulate(scenario(duration=1, seed=5, realisations=2, trajectories=2), sensors=[sensor])
    assert sorted(seen, key=str) == [(5, 0, range(2), 2), (5, 1, range(2), 2)]

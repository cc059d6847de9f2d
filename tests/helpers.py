"""What several test modules share."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from experiments import simulate, trace_events
from lpssim import Scenario
from lpssim.core.geopotential import GM, SEMIMAJOR_AXIS, ZONALS
from lpssim.navigators import make_navigator
from lpssim.plan import prepare

ROOT = Path(__file__).parents[1]
PACKAGES = ("lpssim", "processes", "outputs", "experiments")
DATA = ROOT / "tests" / "data"
REFERENCE = json.loads((DATA / "reference.json").read_text())
METHODS = ("ideal", "1.1", "1.2", "1.3", "2.1", "2.2")
#: A stretch of the example track where it is already fast and turning.
TURNING = {"platform.track": ROOT / "examples" / "flight.csv", "platform.start": 400}
NOISELESS = {"ranging.sd": 0, "velocimeters.sd": 0, "gimbal.sd": 0}


def source_files():
    """Return the product's modules."""
    return [path for package in PACKAGES for path in sorted((ROOT / package).rglob("*.py"))]


def real_file(name):
    """Return a real recording, which is kept outside the repository, or skip the test."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the recording {name} is not here")
    return str(path)


def write_model(name, *terms):
    """Write the normal field with more terms, given as "degree order C S"."""
    rows = [f"gfc {2 * m} 0 {-j / np.sqrt(4 * m + 1):.17e} 0" for m, j in enumerate(ZONALS, 1)]
    header = f"product_type gravity_field\nearth_gravity_constant {GM}\nradius {SEMIMAJOR_AXIS}"
    lines = [header, "max_degree 14", "errors no", "end_of_head", "gfc 0 0 1 0", *rows]
    Path(name).write_text("\n".join([*lines, *(f"gfc {term}" for term in terms)]))
    return str(Path(name).resolve())


def at_rest(name="still.csv"):
    """Write the track of a platform that stands still for ten minutes, and return its key."""
    rows = (f"{time},47.0,8.0,450.0" for time in range(0, 601, 10))
    Path(name).write_text("\n".join(["time,latitude,longitude,height_m", *rows]))
    return {"platform.track": str(name)}


def run(*settings, **more):
    return simulate(scenario(*settings, **more))


def scenario(*settings, **more):
    return Scenario(**{k: v for part in (*settings, more) for k, v in part.items()})


def timeline(*settings):
    return prepare(scenario(*settings)).timeline


def offsets(event, *settings, duration):
    """Return how late an event is in the co-simulation, at each epoch from 0 that has one."""
    trace = trace_events(scenario(*settings, duration=duration), 0, duration)
    return trace["offset"].sel(event=event).dropna("epoch").values


def messages_of(*settings, **more):
    """Return the result of a run, and every message that its navigator got."""
    messages = []

    def tapped(instrument, gravity):
        def update(message):
            messages.append(message)
            return navigator.update(message)

        navigator = make_navigator(instrument, gravity)
        return SimpleNamespace(update=update)

    return simulate(scenario(*settings, **more), navigator=tapped), messages


def final(result, name="position_error"):
    """Return each member's last error, (member, axis)."""
    return result[name].isel(time=-1).values.reshape(-1, 3)


def rms(vectors):
    return float(np.sqrt(np.mean(np.sum(np.square(vectors), axis=-1))))


def assert_near(found, expected, relative):
    """Compare relative to the largest entry."""
    expected = np.asarray(expected)
    np.testing.assert_allclose(found, expected, rtol=0, atol=relative * np.abs(expected).max())

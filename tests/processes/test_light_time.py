"""Light time and exposure, against closed forms and against readings worked out by hand."""

import numpy as np
import pytest
from closed_forms import QUIET, G, T, from_bias, straight_down
from helpers import METHODS, TURNING, final, messages_of, rms, run, scenario

from experiments import trace_events
from lpssim import InputError
from lpssim.messages import Readings

pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
C = 299_792_458.0
UNCORRECTED, CORRECTED = ({"ranging.light_time": how} for how in ("uncorrected", "corrected"))


def readings_of(*settings, **more):
    """Return the last trigger's ranges and rates, each (slot, sensor)."""
    *_, last = (m for m in messages_of(*settings, **more)[1] if isinstance(m, Readings))
    return last.ranges[0], last.range_rates[0]


@pytest.mark.parametrize(("method", "bias_per_delay"), [("1.1", -G / T), ("2.1", 2.37 / T**2)])
def test_far_sensors_read_early_by_their_distance_over_c(method, bias_per_delay):
    far = straight_down(2.37) | {"ranging.distance": 300}
    down = final(run(QUIET, UNCORRECTED, far, method=method))[0, 2]
    assert down == pytest.approx(from_bias(bias_per_delay * -300 / C), rel=0.03)


def test_the_papers_rangers_cost_what_their_turning_lines_of_sight_make_of_it():
    rangers = 9.6 * np.vstack([np.eye(3), -np.eye(3)])

    def misplaced(t):
        lines = [0, 0, 2.37 * t + G * t**2 / 2] - rangers
        directions = lines / np.linalg.norm(lines, axis=1, keepdims=True)
        return np.linalg.lstsq(directions, -lines[:, 2] * (2.37 + G * t) / C)[0][2]

    near = straight_down(2.37) | {"ranging.distance": 9.6}
    down = final(run(QUIET, UNCORRECTED, near))[0, 2]
    bias = -(misplaced(2 * T) - 2 * misplaced(T)) / T**2
    assert down == pytest.approx(from_bias(bias), rel=0.03)
    assert down == pytest.approx(from_bias(2.37 / T**2 * -9.6 / C), rel=0.05)


def test_each_sensor_reads_as_if_it_were_early_by_its_own_distance():
    places = [[900, 0, 100], [0, 300, -50], [-40, -40, 30], [5, -5, -9]]
    own = {"ranging.positions": places, "velocimeters.positions": places[:3]}
    common = QUIET | TURNING | own | {"method": 1.1, "duration": 3, "vibration.rms": 3}
    plain = np.hstack(readings_of(common))[0]
    delays = (-np.append(plain[:4], plain[:3]) / C).tolist()
    early = np.hstack(readings_of(common, {"timing.channel_delays": delays}))[0]
    lit = np.hstack(readings_of(common, UNCORRECTED))[0]
    np.testing.assert_allclose(lit - plain, early - plain, rtol=0.02)


@pytest.mark.parametrize("launch_fix", [False, True])
@pytest.mark.parametrize(
    ("method", "estimator"),
    [*((m, "paper") for m in METHODS), *((m, "optimal") for m in ("1.1", "1.3", "2.2"))],
)
def test_the_correction_leaves_under_one_percent(method, estimator, launch_fix):
    navigator = {"navigator.estimator": estimator, "navigator.launch_fix": launch_fix}
    common = QUIET | TURNING | navigator | {"method": method, "duration": 60}
    without, uncorrected, corrected = (
        final(run(common, how)) for how in ({}, UNCORRECTED, CORRECTED)
    )
    assert rms(corrected - without) < 0.01 * rms(uncorrected - without)


@pytest.mark.slow
def test_an_exposure_is_the_mean_of_the_readings_within_it():
    shaken = QUIET | {"method": 1.1, "duration": 1, "vibration.tones": [[700, 30]]}
    exposure, count = 4e-3, 100
    delays = exposure * ((np.arange(count) + 0.5) / count - 0.5)
    instants = [np.hstack(readings_of(shaken, {"timing.sample_delay": d})) for d in delays]
    plain = np.hstack(readings_of(shaken))
    exposed = np.hstack(readings_of(shaken, {"ranging.exposure": exposure}))
    np.testing.assert_allclose(exposed - plain, np.mean(instants, axis=0) - plain, rtol=0.01)


def test_an_exposure_adds_g_e_squared_over_24_to_each_fix():
    exposed = straight_down(0.0) | {"ranging.exposure": 1e-4, "ranging.distance": 100}
    down = final(run(QUIET, exposed))[0, 2]
    # Two fixes count 1 − 2 times, and the launch has no such error.
    assert down == pytest.approx(from_bias(G * 1e-4**2 / 24 / T**2), rel=0.03)


def test_readings_leave_when_their_exposure_ends():
    exposed = scenario(
        {"ranging.exposure": "2 ms", "timing.channel_delays": [1e-4] * 6}, duration=3
    )
    offsets = trace_events(exposed)["offset"].sel(event=["last_sample", "delivery"])
    np.testing.assert_allclose(offsets, 1.1e-3)


def test_an_exposure_that_begins_before_the_launch_is_refused():
    with pytest.raises(InputError, match=r"ranging\.exposure: .* before its launch"):
        run({"ranging.exposure": "3 ms", "navigator.launch_fix": True})

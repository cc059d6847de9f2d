"""The tides, against Longman's formulas and against their own potential."""

import numpy as np
import pytest
from closed_forms import QUIET
from helpers import TURNING, assert_near, run, scenario

from lpssim.core.geopotential import SEMIMAJOR_AXIS
from lpssim.earth.geodesy import from_normal, ned_axes
from lpssim.forces import Flying
from lpssim.forces.tides import BODIES, LOVE_NUMBER, tide_of
from lpssim.plan import prepare

#: What a gravimeter on the ground meets, upwards in µGal, every three hours from a date, by the
#: library tidegravity 0.5.0. It follows Longman (1959), times 1 + h − 3k/2 for an elastic Earth.
LONGMAN = {
    (48.0, 8.0, "2024-04-08"): [7.3, -77.8, -93.9, 18.1, 68.4, -31.9, -105.9, -51.6],
    (-36.4, 145.7, "2023-03-14"): [-7.1, -37.0, -39.3, -59.0, -63.2, -3.7, 83.3, 102.5],
    (5.0, -75.0, "1999-12-23"): [-92.4, 100.6, 184.8, 1.9, -104.2, 44.2, 144.5, 6.8],
}
GRAVIMETRIC_FACTOR = 1 + 0.612 - 1.5 * 0.303


def upward_tide(latitude_deg, longitude_deg, date, times):
    axes = ned_axes(*np.radians([latitude_deg, longitude_deg]))
    tidal = {"gravity.tides": True, "gravity.tide_date": date, "duration": "1 day"}
    force = prepare(scenario(tidal)).forces["gravity.tides"].true
    places_e = np.tile(from_normal(-axes[2], np.zeros(())), (len(times), 1))
    return -force(Flying(times, None, None, None, places_e, np.tile(axes, (len(times), 1, 1))))[
        :, 0, 2
    ]


@pytest.mark.parametrize("case", LONGMAN, ids=str)
def test_the_tide_is_longmans_for_a_particle_that_the_ground_does_not_lift(case):
    rigid = 1e-8 * np.array(LONGMAN[case]) / GRAVIMETRIC_FACTOR
    found = upward_tide(*case, 3 * 3600.0 * np.arange(8))
    # That factor is for the second degree. The Moon's third, which has none here, is up to 3 %.
    assert_near(found, (1 - 1.5 * LOVE_NUMBER) * rigid, 0.05)


def test_a_days_tide_is_about_a_micrometre_per_second_squared():
    day = upward_tide(48.0, 8.0, "2024-04-08", np.arange(0.0, 86400, 600))
    assert 0.5e-6 < np.ptp(day) < 2e-6


def test_all_three_components_are_the_gradient_of_the_potential():
    gm, body_e = BODIES[0], np.array([2.0e8, -3.0e8, 1.2e8])
    distance = np.linalg.norm(body_e)

    def potential(x):
        radius = np.linalg.norm(x)
        series = np.polynomial.legendre.Legendre
        cosine, ratio = x @ body_e / (radius * distance), radius / distance
        direct = series([0, 0, *ratio ** np.arange(2, 8)])(cosine)
        bulge = LOVE_NUMBER * (SEMIMAJOR_AXIS / radius) ** 5 * series([0, 0, ratio**2])(cosine)
        return gm / distance * (direct + bulge)

    place_e = np.array([4.1e6, 0.6e6, 4.85e6])
    slopes = [(potential(place_e + d) - potential(place_e - d)) / 200 for d in 100 * np.eye(3)]
    assert_near(tide_of(gm, tuple(body_e), tuple(place_e)), slopes, 1e-6)


def test_a_run_feels_the_tide_of_its_date_and_place():
    place = {"platform.latitude": "5 deg", "platform.longitude": "-75 deg"}
    tidal = {"gravity.tides": True, "gravity.tide_date": "1999-12-23T01:00-05:00"}
    gained = run(QUIET, place, tidal, method=1.1, duration=30)["velocity_error"].sel(axis="down")
    expected = 1e-8 * 184.8 / GRAVIMETRIC_FACTOR * (1 - 1.5 * LOVE_NUMBER)
    assert gained.values.ravel()[-1] / 30 == pytest.approx(expected, rel=0.03)


def test_a_dated_track_gives_the_date():
    plan = prepare(scenario(TURNING, {"gravity.tides": True}))
    assert plan.scenario.gravity.tide_date == "2025-06-01T09:06:40Z"

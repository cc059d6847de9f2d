"""Generated flights."""

import numpy as np
from helpers import final, run
from sampling import assert_mean, assert_sd


def test_generated_flights_start_at_their_place_and_weave_about_their_heading():
    place = {"latitude": "-30 deg", "longitude": "100 deg", "heading": "70 deg"}
    result = run(platform=place, method="ideal", trajectories=128, duration=3)
    start = result.isel(time=0)
    np.testing.assert_allclose(start["latitude"], -30, rtol=0, atol=1e-6)
    np.testing.assert_allclose(start["longitude"], 100, rtol=0, atol=1e-6)
    north, east, _ = final(result, "velocity").T
    assert_mean(np.degrees(np.arctan2(east, north)), 70)


def test_generated_flights_start_and_end_at_rest_and_peak_halfway():
    result = run(method="ideal", trajectories=30).isel(realisation=0)
    speed = result.lps.error(of="velocity")
    assert speed.isel(time=[0, -1]).max() < 0.01
    assert np.all((speed.sel(time=1800) > 200) & (speed.sel(time=1800) < 240))
    assert np.all(abs(speed.idxmax("time") - 1800) < 30)
    assert result["height"].max("time").min() > 4000
    assert_sd(final(result), 1e-6 * np.sqrt(0.5 * 12_000))
    short = run(method="ideal", duration=600)["height"].sel(time=600)
    assert short.item() == result["height"].sel(time=600, trajectory=0).item()

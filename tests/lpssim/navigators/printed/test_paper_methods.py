"""The printed methods with every particle."""

import numpy as np
import pytest
from helpers import NOISELESS, final, rms, run
from sampling import STANDARD_ERRORS


@pytest.mark.parametrize("method", ["1.2", "1.3", "2.1", "2.2"])
def test_all_particles_are_exact_without_noise_and_better_with_it(method):
    every = {"navigator.particles": "all", "method": method, "duration": 15}
    assert rms(final(run(every, NOISELESS))) < 1e-6
    noisy = every | {"gimbal.sd": 0, "trajectories": 192}
    assert rms(final(run(noisy))) < 0.95 * rms(final(run(noisy, {"navigator.particles": "first"})))


def test_three_particles_leave_a_third_of_the_variance():
    settings = {"gimbal.sd": 0, "duration": 15, "trajectories": 256}
    first, every = (rms(final(run(settings, {"navigator.particles": p}))) for p in ("first", "all"))
    # Each rms is of 3 × 256 draws, and the two share a third of their variance.
    standard_error = np.sqrt((1 - 1 / 3) / (3 * 256))
    assert first / every == pytest.approx(np.sqrt(3), rel=STANDARD_ERRORS * standard_error)

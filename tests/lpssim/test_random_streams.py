"""The compiled noise generator."""

import numpy as np
from sampling import assert_uncorrelated
from scipy import stats

from lpssim.random_streams import next_bits, normal_blocks, stream


def test_bits_are_those_of_numpy():
    generator = stream(1, 2, 3, 4).bit_generator
    state, found = tuple(generator.state["state"]["state"]), []
    with np.errstate(over="ignore"):
        for _ in range(50):
            bits, state = next_bits(state)
            found.append(bits)
    assert found == list(generator.random_raw(50))


def test_draws_are_normal_out_to_the_tails_and_independent():
    blocks = normal_blocks([stream(0, 0, j, 0) for j in range(2)], 1.0, (1,), 10**9)
    draws = np.concatenate([next(blocks) for _ in range(40)])[..., 0]
    edges = np.array([-np.inf, *np.linspace(-4.4, 4.4, 177), np.inf])
    expected = draws.size * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(draws, edges)[0], expected).pvalue > 0.001
    assert_uncorrelated(draws[1:, 0], draws[:-1, 0])
    assert_uncorrelated(draws[:, 0], draws[:, 1])
    assert_uncorrelated(draws[:-1, 0], draws[1:, 1])


def test_a_members_draws_depend_on_neither_batch_nor_block():
    alone = next(normal_blocks([stream(0, 0, 1, 0)], 1.0, (3,), 16))[:, 0]
    blocks = normal_blocks([stream(0, 0, j, 0) for j in range(3)], 1.0, (3,), 8)
    np.testing.assert_array_equal(np.concatenate([next(blocks), next(blocks)])[:, 1], alone)


def test_a_source_needs_only_a_name_for_a_stream_of_its_own():
    names = ["gimbal.sd", "timing.new", "timing.nex", "timing.new.", 1000]
    assert len({stream(0, 0, 0, name).random() for name in names}) == len(names)
    assert stream(0, 0, 0, "timing.new").random() == stream(0, 0, 0, "timing.new").random()

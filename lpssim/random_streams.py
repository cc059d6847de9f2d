"""Random numbers: one stream for each source of each member."""

import enum
import math
from collections.abc import Iterator, Sequence

import numpy as np

from lpssim.arrays import Array
from lpssim.core.noise import fill_normal

_BLOCK_VALUES = 2**18


class Source(enum.IntEnum):
    """The sources of noise. Stored results depend on these numbers: only ever append."""

    FLIGHT = 0
    ANOMALY = 1
    GIMBAL = 2
    RANGING = 3
    VELOCIMETERS = 4
    LAUNCH_JITTER = 5
    SAMPLE_JITTER = 6
    LATENCY = 7
    DROPOUT = 8
    CLOCK = 9
    LAUNCHER_CLOCK = 10
    CHANNEL_SKEW = 11
    CHANNEL_JITTER = 12
    LAUNCH_BIAS = 13
    LAUNCH_SCATTER = 14
    RANGER_BIAS = 15
    RANGER_SCALE = 16
    INITIAL_STATE = 17
    ALTIMETER = 18
    ALTIMETER_BIAS = 19
    IMU_NOISE = 20
    IMU_BIAS = 21
    IMU_SCALE = 22
    IMU_INSTABILITY = 23
    ATOMS = 24


def stream(seed: int, realisation: int, trajectory: int, source: int) -> np.random.Generator:
    """Return the generator of one source. What members share is drawn with index 0."""
    sequence = np.random.SeedSequence(seed, spawn_key=(realisation, trajectory, int(source)))
    return np.random.Generator(np.random.SFC64(sequence))


def normal_blocks(
    generators: Sequence[np.random.Generator], sd: float, shape: tuple[int, ...], needed: int
) -> Iterator[Array]:
    """Yield fresh blocks (draw, member, *shape) of normal noise for ever.

    A member's sequence does not depend on the blocks' length, which bounds memory and, for a run
    that needs only `needed` draws, waste.
    """
    values = math.prod(shape)
    length = max(8, min(needed, _BLOCK_VALUES // max(len(generators) * values, 1)))
    states = np.array([rng.bit_generator.state["state"]["state"] for rng in generators])
    while True:
        block = (np.empty if sd else np.zeros)((length, len(generators), values))
        if sd:
            fill_normal(block, sd, states)
        yield block.reshape(length, len(generators), *shape)

"""Random numbers: one stream for each source of each member.

Normal draws are by the ziggurat method of Marsaglia and Tsang (2000), straight into their place in
a block. NumPy's own branches on each draw's sign, and takes over twice as long. So does a version
with vector instructions across the members' streams.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from lpssim.arrays import Array
from lpssim.core.jit import helper, kernel

#: The values in a block of noise: 256 KiB, so that a few stay in a core's cache.
_BLOCK_VALUES = 2**15
#: Blocks are no shorter than this many draws, however many values each has.
_SHORTEST_BLOCK = 8

#: Stored results depend on the numbers of these sources, so they stay. Any other source takes its
#: number from its name, and needs no entry.
_NUMBERED_SOURCES = {
    "flight": 0,
    "gravity.anomaly": 1,
    "gimbal.sd": 2,
    "ranging.sd": 3,
    "velocimeters.sd": 4,
    "timing.launch_jitter": 5,
    "timing.sample_jitter": 6,
    "timing.latency_jitter": 7,
    "timing.dropout": 8,
    "clock": 9,
    "launcher_clock": 10,
    "timing.channel_skew": 11,
    "timing.channel_jitter": 12,
    "launch.velocity_bias": 13,
    "launch.velocity_scatter": 14,
    "ranging.bias": 15,
    "ranging.scale_error": 16,
    "initial": 17,
    "altimeter.sd": 18,
    "altimeter.bias": 19,
    "imu.noise": 20,
    "imu.bias": 21,
    "imu.scale_error": 22,
    "imu.instability": 23,
    "atoms.phase_sd": 24,
}
#: The ziggurat's layers, of which a byte picks one.
_LAYERS = 256
#: With this start of the tail, the layers of equal area end at the peak.
_TAIL = 3.6541528853610088


def stream(seed: int, realisation: int, trajectory: int, source: str | int) -> np.random.Generator:
    """Return the generator of one source of noise. What members share is drawn with index 0.

    Our sources have names, as a rule their scenario keys. Users number theirs.
    """
    if isinstance(source, str):
        source = _NUMBERED_SOURCES.get(source, int.from_bytes(source.encode()))
    sequence = np.random.SeedSequence(seed, spawn_key=(realisation, trajectory, int(source)))
    return np.random.Generator(np.random.SFC64(sequence))


class NormalStreams:
    """Normal noise for several members. None's sequence depends on how much is taken at a time."""

    def __init__(self, generators: Sequence[np.random.Generator]) -> None:
        self._states = np.array([rng.bit_generator.state["state"]["state"] for rng in generators])

    def take(self, draws: int, sd: float, shape: tuple[int, ...]) -> Array:
        """Return the next draws (draw, member, *shape). An SD of zero uses none up."""
        members = len(self._states)
        if not sd:
            return np.zeros((draws, members, *shape))
        block = np.empty((draws, members, math.prod(shape)))
        fill_normal(block, sd, self._states)
        return block.reshape(draws, members, *shape)


def block_length(values_per_draw: int, needed: int) -> int:
    """Return the draws in a block. That bounds memory and, if only a few are `needed`, waste."""
    return max(_SHORTEST_BLOCK, min(needed, _BLOCK_VALUES // max(values_per_draw, 1)))


def normal_blocks(
    generators: Sequence[np.random.Generator], sd: float, shape: tuple[int, ...], needed: int
) -> Iterator[Array]:
    """Yield fresh blocks (draw, member, *shape) of normal noise for ever."""
    length = block_length(len(generators) * math.prod(shape), needed)
    streams = NormalStreams(generators)
    while True:
        yield streams.take(length, sd, shape)


def wandering(normals: Iterator[Array], decay: float) -> Iterator[Array]:
    """Yield a stationary Gauss-Markov sequence of the normals' SD: w ← a w + √(1 − a²) z."""
    wander, renewal = next(normals), math.sqrt(1 - decay**2)
    for normal in normals:
        yield wander
        wander = decay * wander + renewal * normal


def _edges() -> Array:
    """Return the half-widths of layers of equal area under exp(−x²/2), from the bottom up."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    for _ in range(_LAYERS - 2):
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)


State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


@helper
def next_bits(state: State) -> tuple[np.uint64, State]:
    """Step NumPy's SFC64 generator. Inlined, its state stays in registers."""
    a, b, c, count = state
    bits = a + b + count
    rolled = (c << np.uint64(24)) | (c >> np.uint64(40))
    return bits, (
        b ^ (b >> np.uint64(11)),
        c + (c << np.uint64(3)),
        rolled + bits,
        count + np.uint64(1),
    )


@helper
def _uniform(state: State) -> tuple[float, State]:
    """Return a draw strictly between 0 and 1, from the top 53 bits."""
    bits, state = next_bits(state)
    return (float(np.int64(bits >> np.uint64(11))) + 0.5) * 2.0**-53, state


@helper
def _normal(state: State) -> tuple[float, State]:
    """Draw a layer and a place x in it, and keep x if that point lies under exp(−x²/2).

    Nearly always x is inside the next layer up, which settles it. The bottom layer's overhang
    stands for the tail, which is drawn from an exponential distribution by rejection.
    """
    while True:
        bits, state = next_bits(state)
        layer = bits & np.uint64(_LAYERS - 1)
        x = float(np.int64(bits) >> 11) * 2.0**-52 * _EDGES[layer]
        above = layer + np.uint64(1)
        if abs(x) < _EDGES[above]:
            return x, state
        u, state = _uniform(state)
        while layer == 0:
            v, state = _uniform(state)
            excess = -math.log(u) / _TAIL
            if excess * excess < -2.0 * math.log(v):
                return math.copysign(_TAIL + excess, x), state
            u, state = _uniform(state)
        if _HEIGHTS[layer] + u * (_HEIGHTS[above] - _HEIGHTS[layer]) < math.exp(-0.5 * x * x):
            return x, state


@kernel
def fill_normal(block: Array, sd: float, states: NDArray[np.uint64]) -> None:
    """Fill a block (draw, member, value), advancing each member's row of SFC64 `states`."""
    for i in range(len(states)):
        state = states[i, 0], states[i, 1], states[i, 2], states[i, 3]
        for row in range(block.shape[0]):
            for j in range(block.shape[2]):
                x, state = _normal(state)
                block[row, i, j] = sd * x
        states[i, 0], states[i, 1], states[i, 2], states[i, 3] = state

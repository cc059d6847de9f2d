"""The random error of a gravity map: its spectra, a draw of it, and its covariance.

The error is a harmonic field that is alike everywhere and in every direction. Its *spectrum* has
the variance (m²/s⁴) of the vertical error at sea level, in the bin around each of the WAVENUMBERS.
The two level axes share as much again. The spherical harmonics of degree n have the wave number
n / R, and at the height h a wave of number k has faded by exp(−kh).
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.harmonic_waves import RADIUS, level_axis

#: From degree 1.5 to waves of 50 m, in steps of 15 %.
_EDGES = 1.5 / RADIUS * 10 ** (np.arange(93) / 16)
WAVENUMBERS = np.sqrt(_EDGES[1:] * _EDGES[:-1])
#: The waves of one draw. Its covariance is right for any number, and more make it more normal.
_WAVES = 256
#: β times the distance at which the correlation of `by_length` has fallen to 1 / e.
_RATE_TIMES_LENGTH = 0.6252
#: That spectrum is cut at this many times β, where 0.75 % is left, to give its gradient a bound.
_SHORTEST = 200.0
#: The presets reach up to this degree, whose waves are 1 km long.
_HIGHEST_DEGREE = 40_000
#: In a spectrum's bands, this part of it is too little to count at either end.
_TAIL = 0.01
MILLIGAL = 1e-5


def _binned(below_edges: Array) -> Array:
    """Return the spectrum of a variance that is given below each of the _EDGES."""
    return np.maximum(np.diff(below_edges), 0.0)


def by_length(length: float) -> Array:
    """Return the spectrum of unit variance whose correlation falls to 1 / e in this `length` (m).

        correlation = (1 − βr / 2) exp(−βr),    part above k = (3 s − s³) / 2,    s = β / √(β² + k²)

    That is the vertical error whose potential is a second-order Gauss-Markov field, with the
    correlation (1 + βr) exp(−βr). For such models see S. K. Jordan, Self-consistent statistical
    models for the gravity anomaly, vertical deflections, and undulation of the geoid (1972).
    """
    beta = _RATE_TIMES_LENGTH / length
    s = beta / np.hypot(beta, np.minimum(_EDGES, _SHORTEST * beta))
    spectrum = _binned((s**3 - 3 * s) / 2)
    return spectrum / spectrum.sum()


def by_degree(variances: Array) -> Array:
    """Return the spectrum of the vertical error's variance at each degree from 0."""
    below = np.append(0.0, np.cumsum(variances))
    return _binned(np.interp(_EDGES * RADIUS, np.arange(len(below)) - 0.5, below))


def earths_anomalies() -> Array:
    """Return the variance (m²/s⁴) of the Earth's gravity anomalies at each degree n from 0.

        425.28 mGal² × (n − 1) / ((n − 2) (n + 24)) × 0.999617^(n + 2),    and 7.5 mGal² for n = 2

    That is the model of Tscherning and Rapp (1974).
    """
    n = np.arange(3.0, _HIGHEST_DEGREE)
    variances = 425.28 * (n - 1) / ((n - 2) * (n + 24)) * 0.999617 ** (n + 2)
    return np.append([0.0, 0.0, 7.5], variances) * MILLIGAL**2


class _GlobalModel(NamedTuple):
    """What is known of a global model's errors, in mGal."""

    rms: float  # against gravity that was measured on the ground
    #: Its variance at each degree levels off at a `plateau`. Below the `knee` satellites make it
    #: fall, as this `power` of the degree.
    plateau: float
    knee: float
    power: float


#: The rms are those that Claessens, Featherstone, Anjasmara and Filmer found in Australia (Newton's
#: Bulletin 4, 2009). The rest follows EGM2008's own SDs, and EGM96's difference from it, up to
#: degree 120.
_GLOBAL_MODELS = {
    "egm2008": _GlobalModel(rms=5.5, plateau=0.022, knee=92, power=9),
    "egm96": _GlobalModel(rms=11.7, plateau=0.19, knee=40, power=5),
}


@functools.cache
def by_preset(name: str) -> Array:
    """Return the spectrum that `gravity.map_preset` names.

    A map of normal gravity alone misses all of the Earth's field. An anomaly of degree n is a
    vertical pull that is (n + 1) / (n − 1) times as large. A global model has its own errors at low
    degrees. At high ones it misses that share of the field which makes up its rms.
    """
    degrees = np.maximum(np.arange(_HIGHEST_DEGREE), 2.0)
    of_earth = earths_anomalies() * ((degrees + 1) / (degrees - 1)) ** 2
    if name == "normal":
        return by_degree(of_earth)
    model = _GLOBAL_MODELS[name]
    own = model.plateau * MILLIGAL**2 / (1 + (model.knee / degrees) ** model.power)
    shares = np.geomspace(0.01, 1, 200)
    totals = [np.minimum(own, share * of_earth).sum() for share in shares]
    share = np.interp((model.rms * MILLIGAL) ** 2, totals, shares)
    return by_degree(np.minimum(own, share * of_earth))


def in_decades(spectrum: Array) -> list[Array]:
    """Return a spectrum as the sum of bands, which hold about a decade of wave numbers each.

    A platform that stands still meets each bin's variance, and a fast one that over its k. So the
    long waves are counted by the one measure, and the short ones by the other.
    """
    if not spectrum.any():
        return []
    if_fast, if_still = (
        np.cumsum(each) / each.sum() for each in (spectrum / WAVENUMBERS, spectrum)
    )
    first, last = np.searchsorted(if_fast, _TAIL), np.searchsorted(if_still, 1 - _TAIL)
    count = max(math.ceil(math.log10(WAVENUMBERS[last] / WAVENUMBERS[first])), 1)
    cuts = np.linspace(first, last + 1, count + 1)[1:-1]
    bands = np.searchsorted(cuts, np.arange(len(spectrum)), side="right")
    return [band for n in range(count) if (band := spectrum * (bands == n)).any()]


def drawn_waves(spectrum: Array, rng: np.random.Generator) -> Array:
    """Return one draw of an error, as `harmonic_waves` takes it.

    Each bin gets waves in proportion to its rms. So the weak long ones, which do a moving platform
    the most harm, get more than their variance would give them.
    """
    rms = np.sqrt(spectrum)
    shares = np.append(0.0, np.cumsum(rms)) / rms.sum()
    quantiles = (np.arange(_WAVES) + rng.random(_WAVES)) / _WAVES
    bins = np.minimum(np.searchsorted(shares, quantiles, side="right"), len(rms)) - 1
    wavenumbers = rng.uniform(_EDGES[bins], _EDGES[bins + 1])
    amplitudes = np.sqrt(2 * rms[bins] * rms.sum() / _WAVES)
    poles_e = rng.standard_normal((3, _WAVES))
    poles_e /= np.linalg.norm(poles_e, axis=0)
    return np.vstack([poles_e, wavenumbers, amplitudes, rng.uniform(0, 2 * np.pi, _WAVES)])


class Patches(NamedTuple):
    """Successive pieces of a path: the middle of each, and the level step across it."""

    ups_e: Array  # (patch, 3), radial
    heights: Array  # m, at least 0
    steps_e: Array  # (patch, 3), m


def _correlations(spectrum: Array, patches: Patches, is_resolved: Array) -> Array:
    """Return the four covariances (4, patch, patch) of `covariance_along`, over some bins."""
    from scipy.special import j0, j1  # slow to load

    ups_e, heights, _ = patches
    first, second = np.triu_indices(len(ups_e))
    distances = 2 * RADIUS * np.arcsin(np.linalg.norm(ups_e[first] - ups_e[second], axis=1) / 2)
    sums = np.zeros((4, len(first)))
    for n in np.flatnonzero(spectrum):
        # The waves within a bin fall out of step with distance.
        k, spread = WAVENUMBERS[n], (_EDGES[n + 1] - _EDGES[n]) / math.sqrt(12)
        sizes = np.exp(-k * heights) * is_resolved[n]
        near = np.flatnonzero(
            (spread * distances < 5) & is_resolved[n, first] & is_resolved[n, second]
        )
        x = np.maximum(k * distances[near], 1e-9)
        in_step = np.exp(-((spread * distances[near]) ** 2) / 2)
        vertical, crossed = j0(x), j1(x)
        of_bin = vertical, vertical - crossed / x, crossed / x, crossed
        sums[:, near] += spectrum[n] * sizes[first[near]] * sizes[second[near]] * in_step * of_bin
    found = np.empty((4, len(ups_e), len(ups_e)))
    found[:, first, second] = found[:, second, first] = sums
    return found


def covariance_along(spectrum: Array, patches: Patches) -> Array:
    """Return the covariance (patch, 3, patch, 3) of the mean error over each patch of a path.

    For waves of number k and variance v, and two places that are r apart, with x = k r:

        vertical: v J₀(x),    along the line: v (J₀ − J₁ / x),    across it: v J₁ / x

    The error along the line at the first place has −v J₁ with the upward one at the second. These
    are the planar forms, which hold above degree 10 or so. Waves that are shorter than a patch of
    length l leave it 2 v / (k l), upward and across the path, and nothing that another shares.
    """
    ups_e, heights, steps_e = patches
    lengths = np.linalg.norm(steps_e, axis=1)
    is_resolved = np.outer(WAVENUMBERS, lengths) < 2 * np.pi
    vertical, along, across, crossed = _correlations(spectrum, patches, is_resolved)

    covariance = np.zeros((len(ups_e), 3, len(ups_e), 3))
    for i, up_e in enumerate(ups_e):
        across_e = np.cross(up_e, ups_e - up_e)
        across_e[~across_e.any(axis=1)] = level_axis(tuple(up_e))  # at one place, any will serve
        across_e /= np.linalg.norm(across_e, axis=1, keepdims=True)
        # The line leaves the first place in one direction, and reaches the second in another.
        leaving_e, reaching_e = np.cross(across_e, up_e), np.cross(across_e, ups_e)
        for size, first_e, second_e in (
            (vertical[i], up_e, ups_e),
            (along[i], leaving_e, reaching_e),
            (across[i], across_e, across_e),
            (-crossed[i], leaving_e, ups_e),
            (crossed[i], up_e, reaching_e),
        ):
            covariance[i] += (size[:, None] * first_e).T[..., None] * second_e

    faded = np.exp(-2 * np.outer(WAVENUMBERS, heights))
    short = (2 * spectrum / WAVENUMBERS) @ (faded * ~is_resolved)
    for n in np.flatnonzero(short):
        ahead_e = steps_e[n] / lengths[n]
        covariance[n, :, n] += short[n] / lengths[n] * (np.eye(3) - np.outer(ahead_e, ahead_e))
    return covariance

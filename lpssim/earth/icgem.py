"""Spherical-harmonic gravity models in ICGEM's .gfc format, read and summed by pyshtools."""

import functools
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lpssim.arrays import Array
from lpssim.core.geopotential import GM, SEMIMAJOR_AXIS, ZONALS, normal_field
from lpssim.earth.geodesy import ned_axes
from lpssim.errors import InputError
from lpssim.readers.text import file_version, read_text

MOST_MIB, MOST_DEGREE = 512, 2190
_HEADER = "product_type|(?:earth_)?gravity_constant|radius|max_degree|errors|norm|tide_system"
_POLAR_CAP = 200.0  # m from the axis, within which the library's spherical axes lose digits
#: Any whole model of the Earth has its GM and radius to this part, and its C20 between these.
_EARTHLY, _LEAST_C20, _MOST_C20 = 1e-3, -5e-4, -4.7e-4


def _library() -> Any:
    try:
        import pyshtools
    except ImportError:
        raise InputError("it needs pyshtools; pip install '.[gravity]' in a clone") from None
    return pyshtools


@dataclass(frozen=True, eq=False)
class Model:
    """A model's fully normalised coefficients (2, degree + 1, degree + 1), GM and radius."""

    coefficients: Array
    gm: float
    radius: float
    stated_degree: int
    tide_system: str  # as the file names it

    @property
    def degree(self) -> int:
        return self.coefficients.shape[1] - 1

    def departures(self, degree: int) -> Array:
        """Return the coefficients up to `degree` less the normal field's, as vertical pulls (m/s²).

        The squares of a degree's add up to the variance of its pull at the equatorial radius.
        """
        n = np.arange(degree + 1)
        in_our_units = self.gm / GM * (self.radius / SEMIMAJOR_AXIS) ** n
        departures = self.coefficients[:, : degree + 1, : degree + 1] * in_our_units[:, None]
        departures[0, 0, 0] -= 1
        for even, zonal in zip(n[2::2], ZONALS, strict=False):
            departures[0, even, 0] += zonal / np.sqrt(2 * even + 1)
        return GM / SEMIMAJOR_AXIS**2 * (n + 1)[:, None] * departures

    def disturbance(self, position: Array, degree: int) -> Array:
        """Return the model's gravitation up to `degree`, less the normal field's, in ECEF axes."""
        x, y, z = position
        if np.hypot(x, y) < _POLAR_CAP:
            # A cubic through four points beside it, all of which lie outside the cap.
            aside = np.array([2.5 * _POLAR_CAP, 0, 0])
            weights = {-2: -1 / 6, -1: 2 / 3, 1: 2 / 3, 2: -1 / 6}
            beside = [self.disturbance(position + s * aside, degree) for s in weights]
            return np.array(list(weights.values())) @ beside
        latitude, longitude = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
        up, south, east = _library().gravmag.MakeGravGridPoint(
            self.coefficients,
            self.gm,
            self.radius,
            np.linalg.norm(position),
            np.degrees(latitude),
            np.degrees(longitude),
            lmax=degree,
        )
        gravitation = np.array([-south, east, -up]) @ ned_axes(latitude, longitude)
        return gravitation - normal_field((x, y, z))[1]


@functools.lru_cache(maxsize=4)
def _read(path: str, version: object) -> Model:
    head, found, body = read_text(path, MOST_MIB).lower().partition("end_of_head")
    header = dict(re.findall(rf"(?m)^[ \t]*({_HEADER})[ \t]+(\S+)[ \t]*$", head))
    rows = re.findall(r"(?m)^[ \t]*((?:gfct?|trnd|dot|asin|acos)\s.*)$", body)
    if not (found and rows and header.get("max_degree", "").isdecimal()):
        raise InputError(f"{path} is not an ICGEM .gfc model with max_degree; name one that is")
    if header.get("norm", "fully_normalized") != "fully_normalized":
        raise InputError(f"{path} is not fully normalised; convert it")
    if (stated := int(header["max_degree"])) > MOST_DEGREE:
        raise InputError(f"{path} has degree {stated} and the limit is {MOST_DEGREE}; truncate it")
    if any(row.startswith("gfct") for row in rows):
        raise InputError(f"{path} varies with time; export it for one date as a static model")
    # The library gets a tidy copy: it trips over blank lines and free text, and would fetch a URL.
    # The copy has no `format`, since the library wants a date for icgem2.0, even if it is static.
    with tempfile.TemporaryDirectory() as folder:
        lines = [*(f"{key} {value}" for key, value in header.items()), "end_of_head", *rows]
        (copy := Path(folder, "model.gfc")).write_text("\n".join(lines), encoding="utf-8")
        read = _library().shio.read_icgem_gfc
        try:
            coefficients, gm, radius = read(str(copy), encoding="utf-8")
        except (ValueError, IndexError, KeyError) as error:
            raise InputError(f"{path} is damaged or cut short ({error}); fetch it again") from None
    coefficients[0, 0, 0] = coefficients[0, 0, 0] or 1.0  # some files leave it out
    degree = int(np.flatnonzero(coefficients.any(axis=(0, 2))).max())
    earthly = np.allclose([gm, radius], [GM, SEMIMAJOR_AXIS], rtol=_EARTHLY) and degree >= 2
    is_whole = earthly and np.isfinite(coefficients).all()
    if not (is_whole and _LEAST_C20 < coefficients[0, 2, 0] < _MOST_C20):
        raise InputError(f"{path} lacks the Earth's mass, radius or flattening; name a whole model")
    kept = np.asfortranarray(coefficients[:, : degree + 1, : degree + 1])
    return Model(kept, gm, radius, stated, header.get("tide_system", "unknown")[:20])


def read_model(path: str) -> Model:
    """Read a model. A sweep's points share one reading."""
    return _read(path, file_version(path))

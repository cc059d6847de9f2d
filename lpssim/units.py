"""Quantities as users type and read them. Inside, everything is a plain SI number."""

import functools
import math
import re
import unicodedata
from typing import Any

PS_PER_S = 10**12

_QUANTITY = re.compile(r"([-+]?(?:(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?|nan|inf))\s*(.*)", re.I)
# Only names and small powers reach pint, whose parser would evaluate any arithmetic.
_NAME = r"(?:[^\W\d]|[%°])+[05]?(?:(?:\^|\*\*)-?(?:\d?\.5|\d))?"
_UNIT = re.compile(rf"(?:1?/)?{_NAME}(?:\s*[*/ ]\s*{_NAME}){{0,4}}")
_PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k"}


def to_ps(seconds: float) -> int:
    """Return a time as whole picoseconds."""
    return round(seconds * PS_PER_S)


@functools.cache
def _registry() -> Any:
    import pint

    # pint's full list takes half a second to load, and in it "ms" has rivals like "Ms" and "mS".
    definitions = """
        pico- = 1e-12 = p-
        nano- = 1e-9 = n-
        micro- = 1e-6 = μ- = u-
        milli- = 1e-3 = m-
        centi- = 1e-2 = c-
        kilo- = 1e3 = k-
        mega- = 1e6 = M-
        meter = [length] = m = metre
        second = [time] = s = sec
        radian = [angle] = rad
        minute = 60 second = min
        hour = 60 minute = h = hr
        day = 24 hour = d
        month = 30 day
        year = 365.25 day = yr
        hertz = 1 / second = Hz
        foot = 0.3048 meter = ft = feet
        nautical_mile = 1852 meter = nmi
        knot = nautical_mile / hour = kt = kn
        degree = 0.017453292519943295 radian = deg = °
        arcminute = degree / 60 = arcmin
        arcsecond = degree / 3600 = arcsec
        galileo = 0.01 meter / second ** 2 = Gal = gal
        standard_gravity = 9.80665 meter / second ** 2 = g
        percent = 0.01 = %
        ppm = 1e-6
        ppb = 1e-9
    """
    return pint.UnitRegistry([line.strip() for line in definitions.splitlines()])


def _number(text: str) -> float:
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        whole, decimal = text.replace(",", ""), text.replace(",", ".")
        raise ValueError(f"{text!r} is ambiguous; write {whole} or {decimal}")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"{text!r} is not a number; leave out thousands separators") from None


def factor(typed: str, unit: str) -> float:
    """Return how many of the SI `unit` one `typed` unit holds."""
    name = unicodedata.normalize("NFKC", typed.replace("²", "^2"))
    name = re.sub(r"(?:sqrt|√)\s*\(?(\w+)\)?", r"\1^0.5", name)
    if _UNIT.fullmatch(name):
        import pint

        name = "1" + name if name.startswith("/") else name
        # In lower case too, unless that would turn mega into milli.
        for spelling in (name, re.sub(r"(?!M\w)[A-Z]", lambda c: c[0].lower(), name)):
            try:
                return float(_registry().Quantity(1.0, spelling).m_as(unit or "dimensionless"))
            except (pint.PintError, ValueError, TypeError):
                continue
    wanted = f"{unit} or a multiple of it" if unit else "a plain number, % or ppm"
    raise ValueError(f"the unit {typed!r} does not fit; use {wanted}")


def parse(value: Any, unit: str) -> float:
    """Return `value`, a plain SI number or a text with a unit, as a finite number of `unit`.

    >>> parse("100 ns", "s"), parse("1 µm", "m"), parse(0.3, "s")
    (1e-07, 1e-06, 0.3)
    """
    match = _QUANTITY.fullmatch(" ".join(str(value).replace("−", "-").split()))
    if match is None:
        raise ValueError(f"{value!r} is not a number; write one, such as {f'1 {unit}'.strip()!r}")
    number = _number(match[1])
    if match[2]:
        # Rounded, so that "100 ns" is the same float as 1e-7 and selects it in a dataset.
        number = float(f"{number * factor(match[2], unit):.15g}")
    if not math.isfinite(number):
        raise ValueError(f"{value!r} is not finite; give a finite number")
    return number


def show(value: float, unit: str, digits: int = 3) -> str:
    """Return a quantity for people to read.

    >>> show(1e-7, "s"), show(2500.0, "m"), show(3600.0, "s"), show(1e-8, "")
    ('100 ns', '2.5 km', '3600 s', '1e-08')
    """
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞"
    if value == 0:
        return "0"
    value = float(f"{value:.{digits}g}")
    if unit not in ("s", "m", "m/s", "rad") or not 1e-12 <= abs(value) < 1e9:
        return f"{value:.{max(digits, 6)}g} {unit}".strip()
    power = min(3 * math.floor(math.log10(abs(value)) / 3 + 1e-9), 3 if unit == "m" else 0)
    return f"{value / 10.0**power:.{max(digits, 6)}g} {_PREFIXES[power]}{unit}"

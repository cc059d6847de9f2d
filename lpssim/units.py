"""Quantities as users type and read them. Inside, everything is a plain SI number."""

import contextlib
import datetime
import functools
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

PS_PER_S = 10**12

_QUANTITY = re.compile(r"([-+]?(?:(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?|nan|inf))\s*(.*)", re.I)
# Only names and small powers reach pint, whose parser would evaluate any arithmetic.
_WORD = r"(?:[^\W\d]|[%°])+"
_NAME = rf"{_WORD}[05]?(?:(?:\^|\*\*)-?(?:\d?\.5|[1-9]))?"
_UNIT = re.compile(rf"(?:1?/)?{_NAME}(?:\s*[*/ ]\s*{_NAME}){{0,4}}")
#: Units of a power spectral density, for messages, by the SI unit of its quantity.
DENSITY_EXAMPLES = {"m/s^2": "g^2/Hz or (m/s^2)^2/Hz", "rad": "rad^2/Hz or arcsec^2/Hz"}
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
        hecto- = 1e2 = h-
        kilo- = 1e3 = k-
        mega- = 1e6 = M-
        metre = [length] = m = meter
        second = [time] = s = sec
        radian = [angle] = rad
        minute = 60 second = min
        hour = 60 minute = h = hr
        day = 24 hour = d
        week = 7 day
        month = 30 day
        year = 365.25 day = yr
        hertz = 1 / second = Hz
        foot = 0.3048 metre = ft = feet
        nautical_mile = 1852 metre = nmi
        knot = nautical_mile / hour = kt = kn
        degree = 0.017453292519943295 radian = deg = °
        arcminute = degree / 60 = arcmin
        arcsecond = degree / 3600 = arcsec
        semicircle = 180 / 2 ** 31 * degree
        galileo = 0.01 metre / second ** 2 = Gal
        standard_gravity = 9.80665 metre / second ** 2 = g
        pascal = [pressure] = Pa
        bar = 1e5 pascal
        torr = 101325 / 760 * pascal = Torr
        kelvin = [temperature] = K
        kilogram = [mass] = kg
        percent = 0.01 = %
        ppm = 1e-6
        ppb = 1e-9
        ppt = 1e-12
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


def _spellings(word: str) -> list[str]:
    """Return the proper spellings that one word of a unit may stand for, in any letter case.

    >>> _spellings("KHZ"), _spellings("MS"), _spellings("Ms"), _spellings("mS")
    (['kHz'], ['ms', 'Ms'], ['Ms'], ['ms'])
    """
    if word in ("NM", "Nm"):  # how navigators write the nautical mile
        return ["nm", "nmi"]
    # These symbols and the prefix mega have the registry's only capitals that it insists on.
    plain = re.sub(r"hz|gal(?!ileo)|pa$|^k$", lambda symbol: symbol[0].title(), word.lower())
    mega = "M" + plain[1:]
    # A small m is milli, but "mhz" has lost one capital, and so may have lost two.
    may_be_mega = word.startswith(("M", "mhz")) and _registry().parse_unit_name(mega)
    if not may_be_mega:
        return [plain]
    return [mega] if word == mega else [plain, mega]


def _readings(text: str, unit: str) -> dict[str, float]:
    """Return each proper spelling of `text` that has the dimension of `unit`, with its size."""
    import pint

    # Words are at the odd places, with operators and powers between them.
    parts = re.split(f"({_WORD})", text)
    choices = [_spellings(part) if i % 2 else [part] for i, part in enumerate(parts)]
    sizes = {}
    for spelling in map("".join, itertools.product(*choices)):
        try:
            quantity = _registry().Quantity(1.0, spelling)
            sizes[spelling] = float(quantity.m_as(unit or "dimensionless"))
        except (pint.PintError, ValueError, TypeError):
            continue
    return sizes


def _in_words(spelling: str) -> str:
    return str(_registry().Unit(spelling)).replace("_", " ")


def factor(typed: str, unit: str) -> float:
    """Return how many of the SI `unit` one `typed` unit holds.

    A proper spelling keeps its meaning. Other letter cases are read if they leave one reading.

    >>> factor("KM", "m"), factor("mHz", "Hz"), factor("MHz", "Hz")
    (1000.0, 0.001, 1000000.0)
    >>> factor("NM", "m")
    Traceback (most recent call last):
    ValueError: the unit 'NM' is ambiguous; write nm (nanometre) or nmi (nautical mile)
    """
    text = unicodedata.normalize("NFKC", typed.replace("²", "^2"))
    text = re.sub(r"(?i)(?:sqrt|√)\s*\(?(\w+)\)?", r"\1^0.5", text)
    text = "1" + text if text.startswith("/") else text
    sizes = _readings(text, unit) if _UNIT.fullmatch(text) else {}
    if not sizes:
        wanted = f"{unit} or a multiple of it" if unit else "a plain number, % or ppm"
        raise ValueError(f"the unit {typed!r} does not fit; use {wanted}")
    if len(sizes) > 1:
        meanings = " or ".join(f"{spelling} ({_in_words(spelling)})" for spelling in sizes)
        raise ValueError(f"the unit {typed!r} is ambiguous; write {meanings}")
    (size,) = sizes.values()
    return size


def header_factor(typed: str, unit: str) -> float:
    """Return `factor` for a unit as headers write it.

    >>> header_factor("m/s2", "m/s^2"), header_factor("m_s2", "m/s^2"), header_factor("mg", "m/s^2")
    (1.0, 1.0, 0.00980665)
    """
    text = re.sub(r"(?i)^mps2$|^m/s/s$|^m s-2$", "m/s^2", typed.strip().replace("_", "/"))
    text = re.sub(r"(?i)^(milli|micro|nano)s$", r"\1second", text)
    # No log is in megaseconds or megametres, and a code page may have lost the µ or the °.
    text = text.lower() if unit in ("s", "m") else text
    text = {"\ufffds": "us", "\ufffd": "deg"}.get(text, text)
    return factor(re.sub(r"(?<=[sS])2$", "^2", text), unit)


@functools.lru_cache(maxsize=4096)
def is_unit(word: str) -> bool:
    """Return whether a header's word is the unit of anything that a table may hold."""
    for unit in ("s", "m", "rad", "Hz", "m/s", "m/s^2", "rad/s", ""):
        with contextlib.suppress(ValueError):
            return bool(header_factor(word, unit))
    return False


def name_of(size: float, unit: str) -> str:
    """Return the usual name of the unit that is `size` of an SI `unit`.

    >>> name_of(1e-6, "s"), name_of(0.3048, "m"), name_of(1e-8, "s")
    ('µs', 'ft', '1e-08 s')
    """
    usual = "s ms µs ns ps min h day m ft mm cm km deg rad mrad µrad arcsec deg/s rad/s g mg"
    for name in [unit, *usual.split(), "Hz", "kHz", "MHz", "ppm", "ppb", "ppt"]:
        with contextlib.suppress(ValueError):
            if math.isclose(factor(name, unit), size):
                return name
    return f"{size:g} {unit}".strip()


def density_factor(typed: str, unit: str) -> float:
    """Return how many `unit`² per hertz one `typed` unit holds, or raise ValueError.

    >>> [round(density_factor(u, "m/s^2"), 2) for u in ("g²/Hz", "(m/s^2)^2/Hz", "m2_s4_hz")]
    [96.17, 1.0, 1.0]
    """
    text = re.sub(r"[\s^*]", "", unicodedata.normalize("NFKC", typed)).replace("_", "/")
    text = re.sub(r"(?i)^m2/(s4/hz|s3|\(s4hz\))$", "(m/s2)2/Hz", text)
    try:
        if squared := re.fullmatch(r"(?i)\((.+)\)2/hz|([^()]+)2/hz", text):
            return header_factor(squared[1] or squared[2], unit) ** 2
    except ValueError:
        pass
    raise ValueError(f"the unit {typed!r} does not fit; use one like {DENSITY_EXAMPLES[unit]}")


def plain(value: Any) -> Any:
    """Return a value of NumPy, pandas, pint or `datetime` as plain numbers, texts and lists.

    >>> plain(np.timedelta64(20, "ns")), plain(np.array([1e-6, 2], "float32"))
    ('2e-08 s', [1e-06, 2.0])
    """
    if hasattr(value, "units") and hasattr(value, "magnitude"):
        return f"{value:~}"
    if isinstance(value, datetime.timedelta):  # that of pandas has nanoseconds too
        return f"{value / datetime.timedelta(seconds=1)!r} s"
    if not hasattr(value, "tolist"):
        return value
    values = np.asarray(value)
    if values.ndim:
        return [plain(item) for item in values]
    if values.dtype.kind == "m":  # `tolist` would give a count of nanoseconds
        if np.datetime_data(values.dtype)[0] in ("generic", "M", "Y"):
            raise ValueError(f"{value!r} has no length in seconds; give it a unit, of days at most")
        return f"{float(values / np.timedelta64(1, 's'))!r} s"
    if values.dtype.kind == "M":
        return str(values.astype("datetime64[us]"))
    # A short float stands for the shortest decimal that gives it, as that is what was typed.
    return float(str(values[()])) if values.dtype in (np.float16, np.float32) else values.tolist()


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


def show_each(values: Iterable[float], unit: str, digits: int = 3) -> str:
    """Return a quantity along each axis, or once if they are all the same."""
    shown = [show(value, unit, digits) for value in values]
    return shown[0] if len(set(shown)) == 1 else f"({', '.join(shown)})"

"""How scenario keys are declared, typed in and refused."""

import difflib
import functools
import os
import re
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator
from pydantic.fields import FieldInfo

from lpssim import units
from lpssim.errors import InputError


def key(default: Any, meaning: str, unit: str | None = None, **limits: Any) -> Any:
    """Declare a key. One with a `unit` ("" for a pure number) takes quantities like "10 ns"."""
    return Field(default, description=meaning, json_schema_extra={"unit": unit}, **limits)


def file_key(meaning: str) -> Any:
    """Declare a key that names a file."""
    return Field(None, description=meaning, json_schema_extra={"file": True})


def _as_text(table: Any) -> str:
    """Return a DataFrame or Dataset as CSV, so that it is read, and stored, like a file."""
    frame, labels = table, {}
    if hasattr(table, "to_dataframe"):
        if sum(size > 1 for size in table.sizes.values()) != 1:
            raise ValueError("the Dataset must run along one dimension; select one track of it")
        frame = table.squeeze().to_dataframe()
        found = {name: array.attrs.get("units") for name, array in table.variables.items()}
        labels = {name: f"{name} [{unit}]" for name, unit in found.items() if unit}
    if frame.index.name is None and frame.index.dtype.kind in "mM" and "time" not in frame:
        frame = frame.rename_axis("time")
    frame = frame.reset_index(drop=all(n is None or n in frame for n in frame.index.names))
    for name in frame.select_dtypes("timedelta"):
        frame[name], labels[name] = frame[name].dt.total_seconds(), f"{name} [s]"
    return str(frame.rename(columns=labels).to_csv(index=False, lineterminator="\n")) + "\n"


@dataclass(frozen=True)
class Key:
    """What is known of a key."""

    meaning: str
    unit: str | None
    names_file: bool
    choices: tuple[str, ...]
    optional: bool
    kinds: tuple[Any, ...]

    @classmethod
    def of(cls, field: FieldInfo) -> "Key":
        extra: Any = field.json_schema_extra or {}
        union = type(None) in typing.get_args(field.annotation)
        kinds = typing.get_args(field.annotation) if union else (field.annotation,)
        literal = typing.get_origin(kinds[0]) is typing.Literal
        choices = typing.get_args(kinds[0]) if literal else ()
        return cls(
            field.description or "", extra.get("unit"), "file" in extra, choices, union, kinds
        )

    def understand(self, value: Any) -> Any:
        """Turn what a user may type into what pydantic checks."""
        if self.names_file and (hasattr(value, "to_csv") or hasattr(value, "to_dataframe")):
            return _as_text(value)
        if hasattr(value, "units") and hasattr(value, "magnitude"):
            value = f"{value:~}"
        value = value.tolist() if hasattr(value, "tolist") else value
        if value is None or (self.optional and str(value).strip().lower() == "none"):
            return None
        if isinstance(value, list | tuple):
            return [self.understand(item) for item in value]
        if isinstance(value, bool) and bool not in self.kinds:
            raise ValueError(f"{str(value).lower()} does not fit; give a value, not a switch")
        if self.unit is not None:
            return units.parse(value, self.unit)
        if self.choices:
            return str(value).strip().lower().replace(",", ".")
        if isinstance(value, os.PathLike) or (str in self.kinds and not self.names_file):
            return str(value)
        return value


class Table(BaseModel):
    """A group of keys, as one table of a scenario file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _understand(cls, value: Any, info: ValidationInfo) -> Any:
        known = keys_of(cls).get(str(info.field_name))
        return value if known is None else known.understand(value)


@functools.cache
def keys_of(table: type[Table]) -> dict[str, Key]:
    """Return every key below `table`, by its dotted name."""
    found: dict[str, Key] = {}
    for name, field in table.model_fields.items():
        if isinstance(field.default, Table):
            found |= {f"{name}.{inner}": k for inner, k in keys_of(type(field.default)).items()}
        else:
            found[name] = Key.of(field)
    return found


def flatten(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested settings under dotted, lower-case names."""
    flat: dict[str, Any] = {}
    for typed, value in settings.items():
        name = prefix + str(typed).strip().lower()
        if isinstance(value, Table):
            value = {field: getattr(value, field) for field in value.model_fields_set}
        nested = isinstance(value, Mapping) and not hasattr(value, "to_dataframe")
        entries = flatten(value, name + ".") if nested else {name: value}
        for twice in entries.keys() & flat.keys():
            raise InputError(f"{twice}: given twice; keep one")
        flat |= entries
    return flat


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Undo `flatten`."""
    nested: dict[str, Any] = {}
    for name, value in flat.items():
        *tables, last = name.split(".")
        functools.reduce(lambda at, table: at.setdefault(table, {}), tables, nested)[last] = value
    return nested


def check_name(name: str, known: Mapping[str, Key]) -> None:
    """Refuse an unknown key, with the likeliest meaning."""
    if name in known:
        return
    inside = [k for k in known if k.startswith(name + ".") or k.endswith("." + name)]
    close = inside[:3] or difflib.get_close_matches(name, list(known), n=1, cutoff=0.5)
    fix = f"did you mean {' or '.join(close)}?" if close else "`lpssim keys` lists them all"
    raise InputError(f"{name}: unknown key; {fix}")


def explain(error: ValidationError, known: Mapping[str, Key]) -> InputError:
    """Return pydantic's first complaint as one line."""
    first = error.errors()[0]
    name = ".".join(part for part in first["loc"] if isinstance(part, str))
    if first["type"] == "value_error":
        return InputError(f"{name}: {first['ctx']['error']}")
    if first["type"] in ("missing", "too_long", "tuple_type"):
        return InputError(f"{name}: the list has the wrong shape; give {known[name].meaning}")
    wanted = re.sub(r"^\w+ should", "it must", first["msg"]).split(", unable")[0]
    unit = known[name].unit if name in known else None
    hint = " (a plain number is in radians; degrees need 'deg')" if unit == "rad" else ""
    hint = hint if str(first["type"]).startswith("less") or "latitude" in name else ""
    return InputError(
        f"{name}: {first['input']!r} does not fit; {wanted} {unit or ''}".strip() + hint
    )

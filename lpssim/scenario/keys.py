"""How scenario keys are declared, typed in and refused."""

import dataclasses
import difflib
import functools
import inspect
import math
import os
import re
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator
from pydantic.fields import FieldInfo

from lpssim import units
from lpssim.errors import InputError
from lpssim.scenario.effects import (
    COVERED,
    WITHIN_LIMITS,
    Effect,
    Kind,
    LeftOut,
    Source,
    Topic,
    Treatment,
    When,
)

#: In place of a unit: the key names a file.
FILE = "file"


@dataclass(frozen=True)
class _Declaration:
    """What a field of a table carries beyond pydantic's own facts."""

    unit: str | None
    effect: Effect
    default_in_words: str

    def __call__(self, schema: dict[str, Any]) -> None:
        """Add to the key's JSON schema, which is what pydantic keeps this object for."""
        schema |= {"file": True} if self.unit == FILE else {"unit": self.unit}


def setting(
    default: Any,
    meaning: str,
    unit: str | None = None,
    *,
    kind: Kind = Kind.SETTING,
    budget: Treatment = COVERED,
    filter: Treatment = COVERED,
    calibrating: Treatment | None = None,
    idle: Sequence[When] = (),
    acts: When | None = None,
    off: float | None = None,
    signed: bool = False,
    solvable: bool = False,
    solved_by: str = "",
    assumes: Sequence[When] = (),
    default_in_words: str = "",
    **limits: Any,
) -> Any:
    """Declare a key that describes the run or the design. See `Effect`.

    A key with a `unit` ("" for a pure number) takes quantities like "10 ns". `default_in_words` is
    for a default that depends on other keys, and `limits` are pydantic's, such as `ge=0`. The
    `calibrating` filter treats it as the plain one does, unless that is given.
    """
    effect = Effect(
        kind=kind,
        budget=budget,
        filter=filter,
        calibrating=calibrating or filter,
        idle=tuple(idle),
        acts=acts,
        off=off,
        signed=signed,
        solvable=solvable and not solved_by,
        solved_by=solved_by,
        assumes=tuple(assumes),
    )
    declaration = _Declaration(unit, effect, default_in_words)
    return Field(default, description=meaning, json_schema_extra=declaration, **limits)


def fault(
    *what: Any, kind: Kind, budget: Treatment, filter: Treatment, solvable: bool = True, **more: Any
) -> Any:
    """Declare an imperfection, with the arguments of `setting`. It must say who covers it."""
    return setting(*what, kind=kind, budget=budget, filter=filter, solvable=solvable, **more)


#: Declares a fault that the budget has a source for, and that the filter always takes into account.
modelled_fault = functools.partial(fault, budget=Source(), filter=COVERED)
#: Declares one that the filter takes into account only if it calibrates.
calibrated_fault = functools.partial(fault, budget=Source(), filter=LeftOut(), calibrating=COVERED)
#: Declares one that it then takes into account up to some size.
limited_fault = functools.partial(calibrated_fault, calibrating=WITHIN_LIMITS)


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


def _limit(field: FieldInfo, name: str, default: float) -> float:
    return next((getattr(each, name) for each in field.metadata if hasattr(each, name)), default)


@dataclass(frozen=True, kw_only=True)
class Key:
    """All that is declared of a key, by itself and by the tables that hold it."""

    meaning: str
    default: Any
    default_in_words: str
    unit: str | None
    names_file: bool
    choices: tuple[str, ...]
    optional: bool
    types: tuple[Any, ...]
    limits: tuple[float, float]  # the least and the most that a number may be
    effect: Effect
    topic: Topic

    @classmethod
    def of(cls, name: str, field: FieldInfo, topic: Topic) -> "Key":
        declared = field.json_schema_extra
        if not isinstance(declared, _Declaration):
            raise TypeError(f"the key {name} does not say what it does; use setting() or fault()")
        optional = type(None) in typing.get_args(field.annotation)
        types = typing.get_args(field.annotation) if optional else (field.annotation,)
        is_literal = typing.get_origin(types[0]) is typing.Literal
        return cls(
            meaning=field.description or "",
            default=field.default,
            default_in_words=declared.default_in_words,
            unit=None if declared.unit == FILE else declared.unit,
            names_file=declared.unit == FILE,
            choices=typing.get_args(types[0]) if is_literal else (),
            optional=optional,
            types=types,
            limits=(_limit(field, "ge", -math.inf), _limit(field, "le", math.inf)),
            effect=declared.effect,
            topic=topic,
        )

    @property
    def off(self) -> Any:
        """The value at which a fault does nothing."""
        is_size = float in self.types and self.effect.kind is not Kind.GAPS
        return self.effect.off or (0.0 if is_size else self.default)

    def asks_for_something(self, value: Any) -> bool:
        """Return whether a value does. A default does not, and nor does a fault of size zero."""
        if value is None or value == self.default:
            return False
        if self.effect.is_fault and not self.default:
            return any(value) if isinstance(value, tuple) else bool(value)
        return value is not False or self.default is True

    def understand(self, value: Any) -> Any:
        """Turn what a user may type into what pydantic checks."""
        if self.names_file and (hasattr(value, "to_csv") or hasattr(value, "to_dataframe")):
            return _as_text(value)
        value = units.plain(value)
        if value is None or (self.optional and str(value).strip().lower() == "none"):
            return None
        if isinstance(value, list | tuple):
            return [self.understand(item) for item in value]
        if isinstance(value, bool) and bool not in self.types:
            raise ValueError(f"{str(value).lower()} does not fit; give a value, not a switch")
        if self.unit is not None:
            return units.parse(value, self.unit)
        if self.choices:
            return str(value).strip().lower().replace(",", ".")
        if isinstance(value, os.PathLike) or (str in self.types and not self.names_file):
            return str(value)
        return value


class Table(BaseModel):
    """A group of keys, as one table of a scenario file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    topic: ClassVar[Topic] = Topic.RUN
    #: When none of its keys can apply.
    idle: ClassVar[tuple[When, ...]] = ()

    @field_validator("*", mode="before")
    @classmethod
    def _understand(cls, value: Any, info: ValidationInfo) -> Any:
        known = keys_of(cls).get(str(info.field_name))
        return value if known is None else known.understand(value)


@functools.cache
def keys_of(table: type[Table]) -> dict[str, Key]:
    """Return every key below `table`, by its dotted name."""
    found: dict[str, Key] = {}
    own = inspect.get_annotations(table)  # these come first: inherited keys give details of them
    for name, field in sorted(table.model_fields.items(), key=lambda item: item[0] not in own):
        if isinstance(field.default, Table):
            found |= {f"{name}.{inner}": k for inner, k in keys_of(type(field.default)).items()}
        else:
            key = Key.of(name, field, table.topic)
            effect = dataclasses.replace(key.effect, idle=table.idle + key.effect.idle)
            found[name] = dataclasses.replace(key, effect=effect)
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
    name = name if name in known else name.rpartition(".")[0]  # less the branch of a union
    if first["type"] == "value_error":
        return InputError(f"{name}: {first['ctx']['error']}")
    if isinstance(first["input"], list) and name in known and known[name].types == (float,):
        return InputError(f"{name}: it takes one number, not a list; give {known[name].meaning}")
    if first["type"] in ("missing", "too_long", "tuple_type") or isinstance(first["input"], list):
        return InputError(f"{name}: the list has the wrong shape; give {known[name].meaning}")
    wanted = re.sub(r"^\w+ should", "it must", first["msg"]).split(", unable")[0]
    unit = known[name].unit if name in known else None
    hint = " (a plain number is in radians; degrees need 'deg')" if unit == "rad" else ""
    hint = hint if str(first["type"]).startswith("less") or "latitude" in name else ""
    return InputError(
        f"{name}: {first['input']!r} does not fit; {wanted} {unit or ''}".strip() + hint
    )

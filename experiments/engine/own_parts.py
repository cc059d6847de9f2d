"""A user's own parts in a study: their parameters, their digest, and their way to the workers."""

import contextlib
import functools
import inspect
import json
import pickle
import uuid
import weakref
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import cloudpickle

from experiments.engine.fingerprints import Fingerprint
from lpssim import InputError
from processes.cosimulation import Parts

_Maker = Callable[..., Any]
#: The parts that this process has sent, by their tokens.
_SENT: "weakref.WeakValueDictionary[str, OwnParts]" = weakref.WeakValueDictionary()


def _makers(parts: Parts) -> list[_Maker]:
    makers = parts.navigator, parts.gimbal, *parts.sensors, *parts.forces
    return [maker for maker in makers if maker is not None]


def _name(maker: _Maker) -> str:
    if isinstance(maker, functools.partial):
        return _name(maker.func)
    return str(getattr(maker, "__name__", type(maker).__name__))


def _keyword(maker: _Maker, parameter: str) -> str | None:
    """Return a part's own spelling of a parameter, if it names that. Varied names have no case."""
    with contextlib.suppress(ValueError):  # a compiled function has no signature
        arguments = inspect.signature(maker).parameters.values()
        named = (a.name for a in arguments if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY))
        return next((name for name in named if name.lower() == parameter), None)
    return None


def _received(token: str, packed: bytes) -> "OwnParts":
    # Unpickled where they were made, classes would have their methods replaced by frozen copies.
    return _SENT.get(token) or OwnParts(pickle.loads(packed))


class OwnParts:
    """The parts of a whole study, before any parameter is given to them. There may be none."""

    def __init__(self, parts: Parts | None = None) -> None:
        self.parts = parts or Parts()
        #: It tells these parts from those of any other call.
        self.token = uuid.uuid4().hex if self.parts else ""

    @classmethod
    def of(
        cls,
        gimbal: _Maker | None,
        navigator: _Maker | None,
        sensors: Iterable[_Maker],
        forces: Iterable[_Maker],
    ) -> "OwnParts":
        """Return the parts that a public function was given, or refuse what makes none."""
        for name, several in {"sensors": sensors, "forces": forces}.items():
            if not isinstance(several, Iterable):
                raise InputError(f"{name}: give a list, such as {name}=[{_name(several)}]")
        parts = Parts(gimbal, navigator, tuple(sensors), tuple(forces))
        for maker in _makers(parts):
            if not callable(maker):
                raise InputError(
                    f"the part {_name(maker)} is made already; give its class, or a function that "
                    "makes it"
                )
        return cls(parts)

    def check_parameter(self, name: str) -> None:
        """Refuse a varied name, such as parts.gain, that no part takes."""
        parameter = name.partition(".")[2]
        if not any(_keyword(maker, parameter) for maker in _makers(self.parts)):
            raise InputError(
                f"{name}: no part has an argument {parameter}; give one that has to run_sweep"
            )

    def with_values(self, values: Mapping[str, Any]) -> Parts:
        """Return the parts with each value as a keyword argument of those that name it."""

        def bound(maker: _Maker) -> _Maker:
            own = {_keyword(maker, name.partition(".")[2]): v for name, v in values.items()}
            keywords = {name: value for name, value in own.items() if name}
            return functools.partial(maker, **keywords) if keywords else maker

        parts = self.parts
        return replace(
            parts,
            gimbal=parts.gimbal and bound(parts.gimbal),
            navigator=parts.navigator and bound(parts.navigator),
            sensors=tuple(map(bound, parts.sensors)),
            forces=tuple(map(bound, parts.forces)),
        )

    @functools.cached_property
    def fingerprint(self) -> Fingerprint:
        return Fingerprint(*vars(self.parts).values())

    def identity(self, values: Mapping[str, Any]) -> tuple[str, ...]:
        """Return digests of the parts and of their parameters' values, which may name files too."""
        return (self.fingerprint.digest, Fingerprint(values).digest) if self.parts else ()

    def attributes(self) -> dict[str, str]:
        """Return the attribute with the parts' names, for a dataset that was made with any."""
        roles = {role: own for role, own in vars(self.parts).items() if own}
        names = {r: list(map(_name, [own] if callable(own) else own)) for r, own in roles.items()}
        return {"parts": json.dumps(names)} if names else {}

    @functools.cached_property
    def packed(self) -> bytes:
        """The parts as workers get them, with the code of the user's own modules.

        So a worker needs no copy of those, and cannot run an old one.
        """
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [m for name, m in self.fingerprint.modules.items() if name not in registered]
        with contextlib.ExitStack() as undo:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
            try:
                return bytes(cloudpickle.dumps(self.parts))
            except Exception as error:  # any object may refuse in its own way
                raise InputError(
                    f"the parts cannot be sent to a worker ({error}); make such an object within "
                    "the part, or pass workers=1"
                ) from None

    def __reduce__(self) -> tuple[Any, ...]:
        if not self.parts:
            return OwnParts, ()
        _SENT[self.token] = self
        return _received, (self.token, self.packed)

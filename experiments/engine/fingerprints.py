"""A digest of a user's own code and data, under which the work of their parts is filed.

It follows what a function or a class plainly refers to: defaults, closures, globals, other modules
of the user's, and files that any text among them names. It leaves out where the code stands, so a
part keeps its digest when other lines of its script change.

No such digest is complete, so the runner also runs a saved member again. That in turn cannot see
an edit which acts only in other members, as one to the handling of gaps may. This can.
"""

import dis
import functools
import hashlib
import os
import site
import sys
import sysconfig
import types
from typing import Any

import numpy as np

from lpssim.core.jit import codes_within

_OURS = ("lpssim", "processes", "outputs", "experiments")
#: What a class or a module holds about itself, and not about what it computes.
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__slotnames__"),
    *("__annotations__", "__dataclass_fields__", "__dataclass_params__", "__orig_bases__"),
    *("__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__"),
    *("__annotate_func__", "__annotations_cache__", "__warningregistry__", "_abc_impl"),
}
#: The attributes that tell what a compiled function, wrapper, method, property or partial calls.
_HELD = "__name__", "__wrapped__", "__func__", "__self__", "fget", "func", "args", "keywords"
_LOADS = "LOAD_GLOBAL", "LOAD_NAME"
_LONGEST_PATH = 1000
#: Nothing is followed through more references than this, which keeps within Python's stack.
_DEEPEST = 100


@functools.cache
def _library_folders() -> tuple[str, ...]:
    own = (sysconfig.get_path(name) for name in ("stdlib", "platstdlib"))
    folders = (*own, *site.getsitepackages(), site.getusersitepackages())
    return tuple(os.path.join(os.path.realpath(folder), "") for folder in folders)


def _is_installed(place: str) -> bool:
    path = os.path.realpath(place)
    return path.startswith(_library_folders()) or "site-packages" in path


def _is_users(module_name: str | None) -> bool:
    """Return whether a module is a script, a notebook or Python source that is not installed."""
    if module_name == "__main__" or (module := sys.modules.get(module_name or "")) is None:
        return True
    if module.__name__.partition(".")[0] in _OURS:
        return False
    if file := getattr(module, "__file__", None):
        return file.endswith(".py") and not _is_installed(file)
    # A namespace package has only folders, and a built-in module not even those.
    return not all(map(_is_installed, vars(module).get("__path__", ())))


class Fingerprint:
    """The `digest` of some objects, and the user's `modules` that they come from."""

    def __init__(self, *values: Any) -> None:
        self.modules: dict[str, types.ModuleType] = {}
        self._hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}  # each is kept, or its id could be used again
        self._add(values, _DEEPEST)
        self.digest = self._hash.hexdigest()[:20]

    def _write(self, text: str) -> None:
        self._hash.update(text.encode(errors="replace") + b"\0")

    def _add(self, value: Any, depth: int) -> None:
        if value is None or isinstance(value, int | float | complex | bytes | np.generic):
            self._write(repr(value))
        elif isinstance(value, str | os.PathLike):
            self._add_text(os.fsdecode(value))
        elif id(value) in self._seen:
            self._write(f"again {self._seen[id(value)][0]}")
        elif depth:
            if not isinstance(value, tuple):  # equal ones may or may not be the same object
                self._seen[id(value)] = len(self._seen), value
            contents = self._contents(value)
            self._write(f"{type(value).__qualname__} of {len(contents)}")
            for item in contents:
                self._add(item, depth - 1)

    def _add_text(self, text: str) -> None:
        self._write(repr(text))
        if len(text) < _LONGEST_PATH and os.path.isfile(text) and os.access(text, os.R_OK):
            with open(text, "rb") as file:
                self._write(hashlib.file_digest(file, "sha256").hexdigest())

    def _contents(self, value: Any) -> tuple[Any, ...]:
        """Return what makes an object what it is, as far as that is plain to see."""
        if isinstance(value, types.CodeType):
            arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
            return value.co_code, value.co_consts, value.co_names, arguments
        if isinstance(value, types.ModuleType):
            return self._namespace(value.__name__, value)
        if isinstance(value, type):
            return value.__qualname__, value.__bases__, self._namespace(value.__module__, value)
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, list | tuple):
            return tuple(value)
        if isinstance(value, dict | types.MappingProxyType):
            return tuple(value.items())
        if isinstance(value, set | frozenset):  # their order differs between processes
            return tuple(sorted(Fingerprint(item).digest for item in value))
        if isinstance(value, types.SimpleNamespace) or _is_users(type(value).__module__):
            return type(value), getattr(value, "__dict__", None)
        if callable(value) or hasattr(value, "__get__"):
            return tuple(getattr(value, name, None) for name in _HELD)
        return ()

    def _is_followed(self, module_name: str | None) -> bool:
        is_users = _is_users(module_name)
        if is_users and module_name and module_name != "__main__" and module_name in sys.modules:
            self.modules[module_name] = sys.modules[module_name]
        return is_users

    def _namespace(self, module_name: str, owner: Any) -> tuple[Any, ...]:
        if not self._is_followed(module_name):
            return (module_name,)
        return tuple(item for item in vars(owner).items() if item[0] not in _BOOKKEEPING)

    def _function(self, function: types.FunctionType) -> tuple[Any, ...]:
        # A library's function may hold a user's in its closure, as a decorator's does.
        cells = []
        for cell in function.__closure__ or ():
            try:
                cells.append(cell.cell_contents)
            except ValueError:  # it has no value yet
                cells.append(None)
        if not self._is_followed(home := function.__globals__.get("__name__")):
            return function.__qualname__, home, cells
        steps = (i for code in codes_within(function.__code__) for i in dis.get_instructions(code))
        loaded = (i.argval for i in steps if i.opname in _LOADS)
        used = {name: function.__globals__[name] for name in loaded if name in function.__globals__}
        defaults = function.__defaults__, function.__kwdefaults__
        return function.__code__, defaults, cells, used, vars(function)

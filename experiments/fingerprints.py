"""A digest of a user's own code and data, which changes whenever what they compute may change.

It follows all that a function or a class refers to: defaults, closures, globals, other modules of
the user's, and files that any text among them names. It leaves out where the code stands, so a part
keeps its digest when other lines of its script change.
"""

import copyreg
import dis
import functools
import hashlib
import importlib.util
import os
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

_OURS = ("lpssim", "processes", "outputs", "experiments")
#: What a class or a module holds about itself, and not about what it computes.
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__slotnames__"),
    *("__annotations__", "__dataclass_fields__", "__dataclass_params__", "__orig_bases__"),
    *("__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__"),
    *("__annotate_func__", "__annotations_cache__", "__warningregistry__", "_abc_impl"),
}
_LONGEST_PATH = 1000


@functools.cache
def _library_folders() -> tuple[str, ...]:
    own = (sysconfig.get_path(name) for name in ("stdlib", "platstdlib"))
    folders = (*own, *site.getsitepackages(), site.getusersitepackages())
    return tuple(os.path.join(os.path.realpath(folder), "") for folder in folders)


def _is_users_file(name: str, file: str | None) -> bool:
    if name.partition(".")[0] in _OURS or not (file or "").endswith(".py"):
        return False
    path = os.path.realpath(file or "")
    return not path.startswith(_library_folders()) and "site-packages" not in path


def _is_users(module_name: str | None) -> bool:
    """Return whether a module is a script, a notebook or Python source that is not installed."""
    if module_name == "__main__" or (module := sys.modules.get(module_name or "")) is None:
        return True
    return _is_users_file(module.__name__, getattr(module, "__file__", None))


def _library_stamp(module_name: str) -> list[tuple[str, int, int]]:
    """Return what changes when an installed module's package is upgraded."""
    top = sys.modules[module_name.partition(".")[0]]
    if top.__name__ in _OURS or top.__name__ in sys.stdlib_module_names:
        return []  # a result's versions cover these
    files = {getattr(module, "__file__", None) for module in (top, sys.modules[module_name])}
    statuses = {file: os.stat(file) for file in filter(None, files)}
    return sorted((file, each.st_size, each.st_mtime_ns) for file, each in statuses.items())


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """Yield the instructions of some code, and of the functions within it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


class Fingerprint:
    """The `digest` of some objects, and the user's `modules` that they come from.

    `doubts` name what could not be followed. With any, no other fingerprint has this digest.
    """

    def __init__(self, *values: Any) -> None:
        self.modules: dict[str, types.ModuleType] = {}
        self.doubts: list[str] = []
        self._hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}  # each is kept, or its id could be used again
        try:
            self._add(values)
        except RecursionError:
            self.doubts.append("data that is nested too deeply")
        self._hash.update(os.urandom(16) if self.doubts else b"")
        self.digest = self._hash.hexdigest()[:20]

    def _write(self, text: str) -> None:
        self._hash.update(text.encode(errors="replace") + b"\0")

    def _add(self, value: Any) -> None:
        kind = type(value)
        if kind in (type(None), bool, int, float, complex, bytes, type(...)):
            self._write(repr(value))
        elif kind is str or isinstance(value, os.PathLike):
            self._add_text(os.fsdecode(value))
        elif kind is tuple:
            self._write(f"tuple of {len(value)}")
            for item in value:
                self._add(item)
        elif id(value) in self._seen:
            self._write(f"again {self._seen[id(value)][0]}")
        else:
            self._seen[id(value)] = len(self._seen), value
            self._write(kind.__qualname__)
            self._add(self._contents(value))

    def _add_text(self, text: str) -> None:
        self._write(repr(text))
        if len(text) < _LONGEST_PATH and os.path.isfile(text) and os.access(text, os.R_OK):
            with open(text, "rb") as file:
                self._write(hashlib.file_digest(file, "sha256").hexdigest())

    def _contents(self, value: Any) -> Any:
        """Return what makes an object what it is."""
        if isinstance(value, types.CodeType):
            arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
            return value.co_code, value.co_consts, value.co_names, arguments
        if isinstance(value, types.ModuleType):
            return self._namespace(value.__name__, value)
        if isinstance(value, type):
            return value.__qualname__, value.__bases__, self._namespace(value.__module__, value)
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        if type(value) is list:
            return tuple(value)
        if type(value) in (dict, types.MappingProxyType):
            return tuple(value.items())
        if type(value) in (set, frozenset):  # their order differs between processes
            return tuple(sorted(Fingerprint(item).digest for item in value))
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, functools.cached_property):
            return value.func
        if isinstance(value, types.MemberDescriptorType | types.GetSetDescriptorType):
            return value.__name__
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, classmethod) or (callable(value) and hasattr(value, "__wrapped__")):
            return value.__wrapped__  # a static method, or what a cache or a compiler has wrapped
        return self._as_pickled(value)

    def _is_followed(self, module_name: str | None) -> bool:
        is_users = _is_users(module_name)
        if is_users and module_name and module_name != "__main__" and module_name in sys.modules:
            self.modules[module_name] = sys.modules[module_name]
        return is_users

    def _namespace(self, module_name: str, owner: Any) -> Any:
        if not self._is_followed(module_name):
            return module_name, tuple(_library_stamp(module_name))
        return tuple(item for item in vars(owner).items() if item[0] not in _BOOKKEEPING)

    def _function(self, function: types.FunctionType) -> Any:
        # A library's function may hold a user's in its closure, as a decorator's does.
        cells = []
        for cell in function.__closure__ or ():
            try:
                cells.append(cell.cell_contents)
            except ValueError:  # it has no value yet
                cells.append(None)
        home = function.__globals__.get("__name__")
        if not self._is_followed(home):
            return function.__qualname__, self._namespace(str(home), None), tuple(cells)
        used = {}
        for instruction in _instructions(function.__code__):
            name = instruction.argval
            if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name in function.__globals__:
                used[name] = function.__globals__[name]
            elif instruction.opname == "IMPORT_NAME":
                self._check_import(name, function)
        defaults = function.__defaults__, function.__kwdefaults__
        return function.__code__, defaults, tuple(cells), used, vars(function)

    def _check_import(self, name: str, function: types.FunctionType) -> None:
        """Doubt a user's module that is imported only when a function runs."""
        top = name.partition(".")[0]
        try:
            found = importlib.util.find_spec(top) if top else None
        except ValueError:
            found = None
        if not top or (found and _is_users_file(top, found.origin)):
            self.doubts.append(f"the import of {name or '.'} within {function.__qualname__}")

    def _as_pickled(self, value: Any) -> Any:
        try:
            reduce = copyreg.dispatch_table.get(type(value))
            reduced: Any = reduce(value) if reduce else value.__reduce_ex__(4)
        except Exception:  # any class may refuse in its own way
            self.doubts.append(f"a {type(value).__qualname__}")
            return None
        if isinstance(reduced, str):
            return getattr(value, "__module__", None), reduced
        return tuple(tuple(part) if isinstance(part, Iterator) else part for part in reduced)

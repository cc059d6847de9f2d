"""Compilation, with a disk cache that cannot go stale and is rebuilt if it is damaged.

numba files a kernel under the date of its own module. It would miss a change to a function that the
kernel calls, and would compile again after a change to a mere comment. Here a kernel is filed under
a digest of all the code and constants that it reaches, in whichever modules they are.
"""

import functools
import hashlib
import inspect
import os
import pickle
import sys
import types
import uuid
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core.extending import _Intrinsic
from numba.core.serialize import dumps

F = TypeVar("F", bound=Callable[..., Any])

#: With these, a division by zero gives inf or NaN.
_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
_COMPILER = numba.__version__, np.__version__, sys.implementation.cache_tag, _OPTIONS
#: Compiled code may call these. They change only with the versions above.
_LIBRARIES = "math", "numpy"


def _cache_folder() -> Path | None:
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("lpssim"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


_CACHE = _cache_folder()


def _digest(description: object) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()[:20]


def codes_within(code: types.CodeType) -> Iterator[types.CodeType]:
    """Yield some code, and that of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from codes_within(constant)


def _describe(value: Any, names: list[str]) -> object:
    """Return what a global is to a compiled function, whose code uses these `names`."""
    if isinstance(value, types.ModuleType):
        if value.__name__ in _LIBRARIES:
            return value.__name__
        used = (vars(value)[name] for name in names if name in vars(value))
        return [_describe(each, []) for each in used]
    if isinstance(function := getattr(value, "py_func", value), types.FunctionType):
        return code_digest(function)
    if isinstance(value, _Intrinsic):  # its code runs in the compiler, so all its module counts
        return _digest(inspect.getsource(sys.modules[value.__module__])), repr(value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return _describe(type(value), []), [_describe(item, []) for item in value]
    return repr(value), getattr(value, "_fields", None)


@functools.cache
def code_digest(function: types.FunctionType) -> str:
    """Return a digest of a function and all that it uses, without docstrings and line numbers."""
    codes, known = list(codes_within(function.__code__)), function.__globals__
    names = [name for code in codes for name in code.co_names]
    constants = [
        constant
        for code in codes
        for constant in code.co_consts
        if constant is not function.__doc__ and not isinstance(constant, types.CodeType)
    ]
    own = [(code.co_code, code.co_argcount) for code in codes], names, constants
    used = [_describe(known[name], names) for name in names if name in known]
    return _digest((own, _describe(function.__defaults__, []), used))


def _describe_type(kind: Any) -> object:
    """Return an argument's type with the fields of any named tuple, which its name leaves out."""
    if isinstance(kind, numba.types.BaseTuple):
        items = [_describe_type(item) for item in cast(Any, kind)]
        return str(kind), getattr(kind, "fields", ()), items
    return str(kind)


class _CacheFiles:
    """One file for each signature of a kernel, in the place of numba's index and data files.

    numba trusts its own: a truncated file ends in a traceback, and a changed byte of machine code
    would be run. So these have a checksum, and hold the name that they belong under.
    """

    def __init__(self, function: Any, folder: str) -> None:
        self._function, self._folder = function, folder

    def _path(self, key: Any) -> Path:
        arguments, processor, _ = key
        parts = code_digest(self._function), [*map(_describe_type, arguments)], processor, _COMPILER
        name = f"{self._function.__module__}.{self._function.__name__}-{_digest(parts)}.nbc"
        return Path(self._folder, name)

    def load(self, key: Any) -> Any:
        path = self._path(key)
        try:
            checksum, packed = pickle.loads(path.read_bytes())
            name, code = pickle.loads(packed) if zlib.crc32(packed) == checksum else (None, None)
        except Exception:  # no file, or a damaged pickle, which can raise anything
            return None
        return code if name == path.name else None

    def save(self, key: Any, code: Any) -> None:
        path = self._path(key)
        packed, partial = dumps((path.name, code)), path.with_name(uuid.uuid4().hex)
        try:
            partial.write_bytes(pickle.dumps((zlib.crc32(packed), packed)))
            partial.replace(path)  # so that no other process reads half of it
        except OSError:  # a full disk only means that the next run compiles again
            partial.unlink(missing_ok=True)


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache it."""
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(_CACHE)
    try:
        compiled: Any = numba.njit(cache=_CACHE is not None, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = users_folder
    # numba has no public way in. These are missing if there is no cache, or no compilation.
    cache: Any = getattr(compiled, "_cache", None)
    if hasattr(cache, "_cache_file"):
        cache._cache_file = _CacheFiles(function, cache.cache_path)
    return cast(F, compiled)


def emitted_by(emitter: Callable[..., Any]) -> Callable[[F], F]:
    """Let a numba intrinsic take a function's place in kernels."""

    def replace(function: Any) -> Any:
        if cast(Any, numba.config).DISABLE_JIT:
            return function
        emitter.__name__ = function.__name__
        return numba.extending.intrinsic(emitter)

    return replace


def helper(function: F) -> F:
    """Compile a function for kernels alone: without a wrapper for Python it compiles sooner."""
    return cast(F, numba.extending.register_jitable(forceinline=True, **_OPTIONS)(function))


def lean_helper(function: F) -> F:
    """Compile a helper that makes no array, and so need not count references to those it has.

    Each count is an atomic operation, which can cost an inner loop more than its arithmetic.
    """
    compiled = numba.extending.register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function)
    return cast(F, compiled)

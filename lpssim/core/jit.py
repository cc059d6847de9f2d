"""Compilation with a disk cache that cannot go stale."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

F = TypeVar("F", bound=Callable[..., Any])


def source_digest(folder: Path) -> str:
    """Return a name that changes whenever any module in `folder` does."""
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(b"\0".join(sources)).hexdigest()[:16]


def _cache_folder() -> Path | None:
    # numba checks only the file of the cached function, not those of the functions it calls.
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("lpssim")
    folder = Path(root, source_digest(Path(__file__).parent))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


_CACHE = _cache_folder()


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache it. Division by zero gives inf or NaN."""
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(_CACHE)
    try:
        return cast(F, numba.njit(cache=_CACHE is not None, error_model="numpy")(function))
    finally:
        config.CACHE_DIR = users_folder


def helper(function: F) -> F:
    """Compile a function for kernels alone: without a wrapper for Python it compiles sooner."""
    options: dict[str, Any] = {"error_model": "numpy", "forceinline": True}
    return cast(F, numba.extending.register_jitable(**options)(function))

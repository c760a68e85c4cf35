"""How every kernel is compiled, and where its machine code is kept."""

from __future__ import annotations

import functools
import hashlib
import logging
import os
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_FOLDER = Path(__file__).parent
_KERNEL_IMPORT = re.compile(rb"^from fastsky\.kernels\.(\w+) import", re.MULTILINE)
# No fastmath: it would drop NaN tests and reorder sums.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile, on first use and with a disk cache, a function that Python calls."""
    root = _cache_root()
    if root is None:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    # Numba misses edits to a helper in another module, so the folder's name covers those too.
    config: Any = numba.config
    previous = config.CACHE_DIR
    config.CACHE_DIR = str(root / _fingerprint(function.__module__.rpartition(".")[2]))
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        config.CACHE_DIR = previous


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as a part of them.

    To compile sooner it has no entry for Python, and calling it from there would crash.
    """
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


@functools.cache
def _fingerprint(module: str) -> str:
    source = (_FOLDER / f"{module}.py").read_bytes()
    imported = "".join(_fingerprint(name.decode()) for name in _KERNEL_IMPORT.findall(source))
    return hashlib.sha256(source + imported.encode()).hexdigest()[:16]


@functools.cache
def _cache_root() -> Path | None:
    for folder in _cache_candidates():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _cache_candidates() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "fastsky"
    yield _FOLDER / "__pycache__" / "numba"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(user_cache):
        yield Path(user_cache) / "fastsky"


class _Announcer(event.Listener):
    """Says once why a first run is slow, as soon as compiling has taken a noticeable time."""

    _NOTICEABLE_SECONDS = 1.0

    def __init__(self) -> None:
        self._began: list[float] = []
        self._spent, self._said = 0.0, False

    def on_start(self, compilation: Any) -> None:
        if self._is_ours(compilation):
            self._began.append(time.monotonic())

    def on_end(self, compilation: Any) -> None:
        if not self._is_ours(compilation):
            return
        spent = self._spent + time.monotonic() - self._began[0]
        self._began.pop()
        if not self._began:
            self._spent = spent
        if spent > self._NOTICEABLE_SECONDS and not self._said:
            self._said = True
            later = "Later runs reuse them."
            if _cache_root() is None:
                later = "Set NUMBA_CACHE_DIR to a writable folder to keep them for later runs."
            logging.getLogger("fastsky").warning(
                "fastsky is compiling its kernels, which can take up to half a minute. %s", later
            )

    @staticmethod
    def _is_ours(compilation: Any) -> bool:
        return str(compilation.data["dispatcher"].py_func.__module__).startswith("fastsky.")


event.register("numba:compile", _Announcer())

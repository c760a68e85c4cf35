"""How every kernel is compiled, and where its machine code is kept."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, compiler, config, event, registry, runtime, serialize

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it would drop NaN tests and reorder sums.
_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def kernel(function: Function) -> Function:
    """Compile, on first use and with a disk cache, a function that Python calls."""
    compiled: Any = numba.jit(**_OPTIONS)(function)
    compiled._cache = _KernelCache(function)
    return cast(Function, compiled)


def helper(function: Function, **options: Any) -> Function:
    """Compile a function that kernels call, as a part of them. Python runs it uncompiled."""
    if cast(Any, config).DISABLE_JIT:
        return function
    options |= _OPTIONS | {"no_cpython_wrapper": True}
    return cast(Function, _Helper(function, targetoptions=options))


def lean_helper(function: Function) -> Function:
    """A helper that makes no array, and so need not count references at each call."""
    return helper(function, _nrt=False, forceinline=True)


class _Helper(registry.CPUDispatcher):
    """To compile sooner, a helper's machine code has no entry for Python."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.py_func(*arguments, **keywords)


class _KernelCache(caching.NullCache):
    """A file for each compiled kernel, named after all that went into it.

    Numba's own cache misses edits to a helper in another module, crashes on a damaged file, and
    can be placed only through a global setting.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        # All that stored code needs. A refresh would import the whole compiler, and SciPy too.
        runtime.rtsys.initialize(context)
        try:
            stored = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            return
        payload = serialize.dumps(result._reduce())
        # A file that a power cut leaves half written fails its checksum.
        with contextlib.suppress(OSError):
            path = self._path(signature, result.codegen)
            own = path.with_suffix(f".{os.getpid()}")
            own.write_bytes(hashlib.sha256(payload).digest() + payload)
            own.replace(path)

    def _path(self, signature: Any, codegen: Any) -> Path:
        if (folder := _cache_root()) is None:
            raise FileNotFoundError
        tools = numba.__version__, np.__version__, sys.version, codegen.magic_tuple()
        settings = [getattr(config, name) for name in ("BOUNDSCHECK", "OPT")]
        causes = _fingerprint(self._function), signature, tools, settings
        return folder / f"{self._function.__name__}-{_digest(repr((causes, _OPTIONS)))}.nbc"


@functools.cache
def _fingerprint(function: FunctionType) -> str:
    """A digest of a function's code, and of the helpers and constants that it uses."""
    codes, causes = [function.__code__], [function.__module__, repr(function.__defaults__)]
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
        constants = [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
        causes += [code.co_code.hex(), repr((code.co_name, code.co_names, constants))]
        causes += [_describe(function.__globals__.get(name)) for name in code.co_names]
    return _digest(repr(causes))


def _describe(value: Any) -> str:
    if isinstance(value, registry.CPUDispatcher):
        return _fingerprint(value.py_func)
    if isinstance(value, np.ndarray):
        return _digest(value.tobytes().hex())
    if isinstance(value, FunctionType) and value.__module__.startswith("fastsky."):
        # An instruction, whose machine code is described beside it.
        return _digest(Path(value.__code__.co_filename).read_text(encoding="utf-8"))
    return repr(getattr(value, "_fields", None) or getattr(value, "__name__", value))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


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
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    if os.path.isabs(user_cache := user_cache or os.path.expanduser("~/.cache")):
        yield Path(user_cache) / "fastsky"
    # Last, since an uninstaller leaves behind what it did not put there.
    yield Path(__file__).parent / "__pycache__" / "kernels"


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

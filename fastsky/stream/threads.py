"""Plain threads for kernels, which all release the GIL."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import TypeVar

from fastsky.errors import InputError

Result = TypeVar("Result")

# Below this, waking a thread costs more than it saves.
MIN_ROWS_PER_THREAD = 50_000


def thread_count(threads: int | None) -> int:
    """The number asked for, or every core that this process may use."""
    if threads is None:
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1
    if not isinstance(threads, Integral) or threads < 1:
        raise InputError(f"threads is {threads!r}. Give a whole number, 1 or more.")
    return int(threads)


def split(start: int, stop: int, threads: int, longest: int | None = None) -> list[int]:
    """The edges of near-equal ranges of rows.

    There is one for each thread that is worth using, or more if they would exceed `longest`.
    """
    parts = max(1, min(threads, (stop - start) // MIN_ROWS_PER_THREAD))
    if longest is not None:
        parts *= max(1, -((start - stop) // (parts * longest)))
    return [start + (stop - start) * part // parts for part in range(parts + 1)]


def map_ranges(
    work: Callable[[int, int], Result], edges: Sequence[int], threads: int | None = None
) -> list[Result]:
    """Call `work(start, stop)` for each range, on this thread and up to `threads - 1` others.

    Each takes the next range when it is free, so one that is slow to wake holds nothing up.
    """
    count = len(edges) - 1
    if count == 1:
        return [work(edges[0], edges[1])]
    waiting, results = list(range(count - 1, -1, -1)), {}

    def take_ranges() -> None:
        try:
            while (part := _pop(waiting)) is not None:
                results[part] = work(edges[part], edges[part + 1])
        finally:
            waiting.clear()  # After an error or Ctrl-C, the others stop too.

    helpers = min(count, threads or count) - 1
    others = [_pool(os.getpid()).submit(take_ranges) for _ in range(helpers)]
    take_ranges()
    for other in others:
        if not other.cancel():
            other.result()
    return [results[part] for part in range(count)]


def _pop(parts: list[int]) -> int | None:
    try:
        return parts.pop()
    except IndexError:
        return None


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(max_workers=256, thread_name_prefix="fastsky")

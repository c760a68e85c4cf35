"""Plain threads for kernels, which all release the GIL."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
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


def split(start: int, stop: int, threads: int) -> list[int]:
    """The edges of near-equal ranges of rows, one for each thread that is worth using."""
    parts = max(1, min(threads, (stop - start) // MIN_ROWS_PER_THREAD))
    return [start + (stop - start) * part // parts for part in range(parts + 1)]


def map_ranges(work: Callable[[int, int], Result], edges: Sequence[int]) -> list[Result]:
    """Call `work(start, stop)` for each range, all at once; the first runs on this thread."""
    if len(edges) == 2:
        return [work(edges[0], edges[1])]
    others = [_pool(os.getpid()).submit(work, *span) for span in pairwise(edges[1:])]
    return [work(edges[0], edges[1]), *(other.result() for other in others)]


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(max_workers=256, thread_name_prefix="fastsky")

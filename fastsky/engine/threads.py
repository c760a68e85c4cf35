"""Plain threads: for kernels, which release the GIL, and to overlap reading and writing."""

from __future__ import annotations

import contextlib
import functools
import itertools
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from fastsky.engine.batch import Batch
from fastsky.validation import check_count

Item = TypeVar("Item")
Result = TypeVar("Result")

# Below this, waking a thread costs more than it saves.
MIN_ROWS_PER_THREAD = 50_000


def thread_count(threads: int | None) -> int:
    """The number asked for, or every core that this process may use."""
    if threads is None:
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1
    return check_count("threads", threads, 1)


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


def map_columns(work: Callable[[Any], Any], rows: Batch, threads: int) -> Batch:
    """A batch made of what `work` gives for the stamps and for each column."""
    worth_waking = threads if len(rows) >= 2 * MIN_ROWS_PER_THREAD else 1
    time, *columns = map_items(work, [rows.time, *rows.columns.values()], worth_waking)
    return Batch(time, dict(zip(rows.columns, columns, strict=True)))


def map_items(work: Callable[[Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    """`work` for each item, on up to `threads` threads. The earliest item's error is raised."""
    errors: dict[int, Exception] = {}

    def attempt(at: int, _: int) -> list[Result]:
        if min([at, *errors]) == at:
            try:
                return [work(items[at])]
            except Exception as error:
                errors[at] = error
        return []

    results = map_ranges(attempt, range(len(items) + 1), threads) if items else []
    if errors:
        raise errors[min(errors)]
    return [result for (result,) in results]


def _pop(parts: list[int]) -> int | None:
    try:
        return parts.pop()
    except IndexError:
        return None


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(max_workers=256, thread_name_prefix="fastsky")


_DEPTH = 2


def map_ahead(
    work: Callable[[Item], Result],
    items: Iterable[Item],
    threads: int,
    cancel: Callable[[], None] = lambda: None,
) -> Generator[Result]:
    """`map` on other threads, which keep a little ahead of the caller.

    However it ends, it calls `cancel` and then waits for the work that has begun.
    """
    with _own_pool(threads) as pool, contextlib.ExitStack() as ending:
        ending.callback(cancel)
        waiting: deque[Future[Result]] = deque()
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) >= threads + _DEPTH:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def read_ahead(batches: Iterator[Batch], threads: int = 2) -> Generator[Batch]:
    """The same batches, made on another thread if there may be more than one."""
    if threads == 1:
        yield from batches
        return
    with contextlib.closing(map_ahead(lambda _: next(batches, None), itertools.count(), 1)) as made:
        while (batch := next(made)) is not None:
            yield batch


@contextlib.contextmanager
def write_behind(write: Callable[[Item], None], threads: int) -> Iterator[Callable[[Item], None]]:
    """The same function, run on another thread. Errors surface in a later call or at the end."""
    if threads == 1:
        yield write
        return
    with _own_pool(1) as pool:
        waiting: deque[Future[None]] = deque()

        def submit(item: Item) -> None:
            waiting.append(pool.submit(write, item))
            if len(waiting) > _DEPTH:
                waiting.popleft().result()

        yield submit
        for call in waiting:
            call.result()


@contextlib.contextmanager
def _own_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    pool = ThreadPoolExecutor(threads, thread_name_prefix="fastsky-archive")
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)

"""Reading, computing and writing at the same time, with only a few batches under way."""

from __future__ import annotations

import contextlib
import itertools
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from fastsky.batch import Batch

Item = TypeVar("Item")
Result = TypeVar("Result")

_DEPTH = 2
_SMALL_ROWS = 2**13


def map_ahead(
    work: Callable[[Item], Result],
    items: Iterable[Item],
    threads: int,
    cancel: Callable[[], None] = lambda: None,
) -> Generator[Result]:
    """`map` on other threads, which keep a little ahead of the caller.

    However it ends, it calls `cancel` and then waits for the work that has begun.
    """
    with _pool(threads) as pool, contextlib.ExitStack() as ending:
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
    with _pool(1) as pool:
        waiting: deque[Future[None]] = deque()

        def submit(item: Item) -> None:
            waiting.append(pool.submit(write, item))
            if len(waiting) > _DEPTH:
                waiting.popleft().result()

        yield submit
        for call in waiting:
            call.result()


def coalesce(batches: Iterable[Batch], rows: int) -> Iterator[Batch]:
    """The same rows, in batches of at least `rows` but for the last."""
    held: list[Batch] = []
    count = 0
    for batch in batches:
        held.append(batch)
        count += len(batch)
        if count >= rows:
            joined, held, count = Batch.concat(held), [], 0
            yield joined
    if held:
        yield Batch.concat(held)


def join_small(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Spare later steps their cost a batch, without copying any large one."""
    for _, alike in itertools.groupby(batches, lambda batch: len(batch) < _SMALL_ROWS):
        yield from coalesce(alike, _SMALL_ROWS)


@contextlib.contextmanager
def _pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    pool = ThreadPoolExecutor(threads, thread_name_prefix="fastsky-archive")
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)

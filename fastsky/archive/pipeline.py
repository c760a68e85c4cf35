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


def map_ahead(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Generator[Result]:
    """`map` on other threads, which keep a little ahead of the caller."""
    with _pool(threads) as pool:
        waiting: deque[Future[Result]] = deque()
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) >= threads + _DEPTH:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def read_ahead(batches: Iterator[Batch]) -> Generator[Batch]:
    """The same batches, made on another thread."""
    with contextlib.closing(map_ahead(lambda _: next(batches, None), itertools.count(), 1)) as made:
        while (batch := next(made)) is not None:
            yield batch


@contextlib.contextmanager
def write_behind(write: Callable[[Batch], None]) -> Iterator[Callable[[Batch], None]]:
    """The same function, run on another thread. Errors surface in a later call or at the end."""
    with _pool(1) as pool:
        waiting: deque[Future[None]] = deque()

        def submit(batch: Batch) -> None:
            waiting.append(pool.submit(write, batch))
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


@contextlib.contextmanager
def _pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    pool = ThreadPoolExecutor(threads, thread_name_prefix="fastsky-archive")
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)

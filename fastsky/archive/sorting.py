"""A stable sort by time of more rows than fit in memory."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from fastsky.archive.pipeline import coalesce
from fastsky.batch import Batch
from fastsky.io.spool import Spool

RUN_ROWS = 2**20
BLOCK_ROWS = 2**14
MERGE_ROWS = 2**18


def sort_files(files: Iterable[Iterable[Batch]]) -> Iterator[Batch]:
    """The rows of all `files` in time order, in at least one batch.

    Rows with the same stamp keep their order within a file. Between files, they go in order of
    each file's earliest stamp, and then in the order given.

    Runs of rows are sorted and spooled in blocks. The merge loads blocks in order of their first
    stamp, so it holds about one block for each run that covers the same time.
    """
    spool = Spool()
    starts: list[int] = []
    earliest: list[int] = []
    empty: list[Batch] = []
    for batches in files:
        for run in coalesce(batches, RUN_ROWS):
            empty = empty or [run.take(np.arange(0))]
            run = _sorted(run)
            for start in range(0, len(run), BLOCK_ROWS):
                spool.append(run.slice(start, start + BLOCK_ROWS))
                starts.append(int(run.time[start]))
        own = starts[len(earliest) :]
        earliest += [min(own, default=0)] * len(own)
    by_rank = sorted(range(len(spool)), key=earliest.__getitem__)
    blocks = sorted((starts[number], rank, number) for rank, number in enumerate(by_rank))
    yield from _merge(spool, blocks) if blocks else empty


def _merge(spool: Spool, blocks: list[tuple[int, int, int]]) -> Iterator[Batch]:
    """`blocks` holds the first stamp, rank and number of each. Rows go by stamp, then rank."""
    loaded: dict[int, Batch] = {}
    fresh = 0
    for start, rank, number in blocks:
        if fresh >= MERGE_ROWS:
            yield _take_before(loaded, start, rank)
            fresh = 0
        loaded[rank] = spool[number]
        fresh += len(loaded[rank])
    yield _sorted(Batch.concat([loaded[rank] for rank in sorted(loaded)]))


def _take_before(loaded: dict[int, Batch], stamp: int, next_rank: int) -> Batch:
    """Remove, and sort, the rows that come before the first row of the next block."""
    ready = []
    for rank in sorted(loaded):
        block = loaded.pop(rank)
        cut = int(block.time.searchsorted(stamp, "right" if rank < next_rank else "left"))
        ready.append(block.slice(0, cut))
        if cut < len(block):
            loaded[rank] = block.slice(cut)
    return _sorted(Batch.concat(ready))


def _sorted(batch: Batch) -> Batch:
    if (batch.time[1:] >= batch.time[:-1]).all():
        return batch
    return batch.take(np.argsort(batch.time, kind="stable"))

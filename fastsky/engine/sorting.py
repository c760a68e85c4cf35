"""Rows into time order: a batch in memory, or more rows than fit there."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from fastsky.engine.batch import Batch, coalesce
from fastsky.engine.spool import Spool
from fastsky.errors import Repairs

RUN_ROWS = 2**20
BLOCK_ROWS = 2**14
MERGE_ROWS = 2**18


UNSORTED = "rows out of time order sorted"


def sort_rows(batch: Batch, repairs: Repairs | None = None) -> Batch:
    """The rows in time order. Those that share a stamp keep theirs."""
    backwards = _count_backwards(batch.time)
    if repairs is not None:
        repairs.count(UNSORTED, backwards)
    return batch.take(batch.time.argsort(kind="stable")) if backwards else batch


def _count_backwards(time: np.ndarray) -> int:
    return int(np.count_nonzero(time[1:] < time[:-1]))


def sort_files(files: Iterable[Iterable[Batch]], repairs: Repairs) -> Iterator[Batch]:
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
    last, within, between = None, 0, 0
    for batches in files:
        for run in coalesce(batches, RUN_ROWS):
            empty = empty or [run.take(np.arange(0))]
            if len(run):
                turns = last is not None and int(run.time[0]) < last
                opens_file = len(starts) == len(earliest)
                within += _count_backwards(run.time) + (turns and not opens_file)
                between, last = between + (turns and opens_file), int(run.time[-1])
            run = sort_rows(run)
            for start in range(0, len(run), BLOCK_ROWS):
                spool.append(run.slice(start, start + BLOCK_ROWS))
                starts.append(int(run.time[start]))
        own = starts[len(earliest) :]
        earliest += [min(own, default=0)] * len(own)
    # Files may come in any order, which is no fault unless their own rows do.
    repairs.count(UNSORTED, within and within + between)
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
    yield sort_rows(Batch.concat([loaded[rank] for rank in sorted(loaded)]))


def _take_before(loaded: dict[int, Batch], stamp: int, next_rank: int) -> Batch:
    """Remove, and sort, the rows that come before the first row of the next block."""
    ready = []
    for rank in sorted(loaded):
        block = loaded.pop(rank)
        cut = int(block.time.searchsorted(stamp, "right" if rank < next_rank else "left"))
        ready.append(block.slice(0, cut))
        if cut < len(block):
            loaded[rank] = block.slice(cut)
    return sort_rows(Batch.concat(ready))

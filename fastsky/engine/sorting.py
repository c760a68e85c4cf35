"""Rows into time order: a batch in memory, or more rows than fit there."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fastsky.engine.batch import Batch, coalesce
from fastsky.engine.spool import Spool
from fastsky.errors import Repairs

RUN_ROWS = 2**20
BLOCK_ROWS = 2**14
MERGE_ROWS = 2**18
# If blocks of more rows cover the same time, runs are first merged so many at a time.
OVERLAP_ROWS, MERGED_RUNS = 2**20, 32

UNSORTED = "rows out of time order sorted"


class _Block(NamedTuple):
    """Sorted rows in a spool: their number there, their first and last stamp, and how many."""

    number: int
    first: int
    last: int
    rows: int


_Run = list[_Block]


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

    Runs of rows are sorted and spooled in blocks. A merge loads blocks in order of their first
    stamp, so it holds about one block for each run that covers the same time.
    """
    spool = Spool()
    runs_by_file: list[list[_Run]] = []
    empty: list[Batch] = []
    last, within, between = None, 0, 0
    for batches in files:
        own: list[_Run] = []
        for rows in coalesce(batches, RUN_ROWS):
            empty = empty or [rows.take(np.arange(0))]
            if len(rows):
                turns = last is not None and int(rows.time[0]) < last
                within += _count_backwards(rows.time) + (turns and bool(own))
                between, last = between + (turns and not own), int(rows.time[-1])
                own.append(_spool_run([sort_rows(rows)], spool))
        runs_by_file += [own] if own else []
    # Files may come in any order, which is no fault unless their own rows do.
    repairs.count(UNSORTED, within and within + between)
    runs_by_file.sort(key=lambda own: min(run[0].first for run in own))
    runs = [run for own in runs_by_file for run in own]
    while len(runs) > MERGED_RUNS and _overlapping_rows(runs) > OVERLAP_ROWS:
        merged = Spool(0)
        groups = (runs[start : start + MERGED_RUNS] for start in range(0, len(runs), MERGED_RUNS))
        runs, spool = [_spool_run(_merge(spool, group), merged) for group in groups], merged
    yield from _merge(spool, runs) if runs else empty


def _spool_run(batches: Iterable[Batch], spool: Spool) -> _Run:
    run = []
    for batch in batches:
        for start in range(0, len(batch), BLOCK_ROWS):
            block = batch.slice(start, start + BLOCK_ROWS)
            run.append(_Block(len(spool), int(block.time[0]), int(block.time[-1]), len(block)))
            spool.append(block)
    return run


def _overlapping_rows(runs: Sequence[_Run]) -> int:
    """The most rows in blocks that cover one instant."""
    _, first, last, rows = np.array([block for run in runs for block in run]).T
    order = np.concatenate([first, last]).argsort(kind="stable")
    return int(np.concatenate([rows, -rows])[order].cumsum().max())


def _merge(spool: Spool, runs: Sequence[_Run]) -> Iterator[Batch]:
    """Rows go by stamp, and then by their block's rank among those of all runs."""
    ranked = enumerate(block for run in runs for block in run)
    blocks = sorted((block.first, rank, block.number) for rank, block in ranked)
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

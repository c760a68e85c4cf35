"""The rows of a file that holds several stations, put aside station by station."""

from __future__ import annotations

import contextlib
import itertools
from array import array
from collections.abc import Iterator

import pyarrow as pa

from fastsky.engine.batch import Batch, coalesce
from fastsky.engine.spool import Spool
from fastsky.engine.stations import split_stations
from fastsky.engine.threads import read_ahead, write_behind

# Slices are held back and joined, since each piece in the spool has a cost of its own.
HELD_ROWS = 2**20
PIECE_ROWS = 2**15
# A piece is worked on whole, by each of several stations at once.
MAX_PIECE_ROWS = 2**17
# Splitting is quickest on a batch that fits the cache, until its slices get as short as this.
SLICE_ROWS = 1000


def spool_by_station(batches: Iterator[Batch], spool: Spool, threads: int) -> dict[str, array[int]]:
    """Append the rows, less their `station`. Gives the numbers of each station's pieces."""
    numbers: dict[str, array[int]] = {}

    def store(slices: dict[str, list[Batch]]) -> None:
        for name, rows in slices.items():
            for joined in coalesce(rows, PIECE_ROWS):
                for start in range(0, len(joined), MAX_PIECE_ROWS):
                    numbers.setdefault(name, array("q")).append(len(spool))
                    spool.append(joined.slice(start, start + MAX_PIECE_ROWS))

    with (
        contextlib.closing(read_ahead(batches, threads)) as ready,
        write_behind(store, threads) as put,
    ):
        for slices in _slices(ready):
            put(slices)
    # Other threads do the next step, and the pool would keep this one's memory from them.
    pa.default_memory_pool().release_unused()
    return numbers


def _slices(batches: Iterator[Batch]) -> Iterator[dict[str, list[Batch]]]:
    held: dict[str, list[Batch]] = {}
    count = 0
    for first in batches:
        worthwhile = min(SLICE_ROWS * len(first["station"].dictionary), HELD_ROWS)
        batch = next(coalesce(itertools.chain([first], batches), worthwhile))
        for name, rows in split_stations(batch):
            held.setdefault(name, []).append(rows)
        count += len(batch)
        if count >= HELD_ROWS:
            yield held
            held, count = {}, 0
    yield held

"""Joining results that come in batches of different lengths."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from fastsky.batch import Batch
from fastsky.io.spool import Spool
from fastsky.kernels.verdict import PENDING

# Bytes: a station-year. One run has several such spools, whose memory adds up.
SMALL_SPOOL = 8 * 2**20


class RowReader:
    """Hands out the rows of one or more batches, any number at a time."""

    def __init__(self, batches: Iterable[Batch]) -> None:
        self._batches = iter(batches)
        self._rest = next(self._batches)

    def take(self, count: int) -> Batch:
        parts = []
        while count > len(self._rest):
            parts.append(self._rest)
            count -= len(self._rest)
            self._rest = next(self._batches)
        parts.append(self._rest.slice(0, count))
        self._rest = self._rest.slice(count)
        return Batch.concat(parts)


class PendingRows:
    """A record's verdicts, of which the PENDING ones are settled apart from the rest.

    Nights and gaps thus never queue up in memory behind a row that waits for the next morning.
    """

    def __init__(self) -> None:
        self._rows = Spool(SMALL_SPOOL)

    def add(self, time: np.ndarray, verdict: np.ndarray) -> None:
        self._rows.append(Batch(time, {"verdict": verdict}))

    def settle(self, answers: Iterable[Batch]) -> Iterator[Batch]:
        """All rows, given a `verdict` for each pending one in turn."""
        reader = RowReader(answers)
        for rows in self._rows:
            verdict = rows["verdict"].copy()
            pending = verdict == PENDING
            verdict[pending] = reader.take(int(np.count_nonzero(pending)))["verdict"]
            yield Batch(rows.time, {"verdict": verdict})

"""The answers of a test or a detector: as kernels store them, and as result columns."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.engine.batch import Batch, RowReader
from fastsky.engine.instructions import WORD_BITS, bytes_between
from fastsky.engine.jit import kernel
from fastsky.engine.spool import Spool

NO_VERDICT, NO, YES = -1, 0, 1
# Held by a row whose answer a later pass gives.
PENDING = 2


def to_flags(verdict: np.ndarray) -> pa.Array:
    """A kernel's verdicts as booleans, null where there is none."""
    return arrays.from_numpy(verdict == YES, valid=verdict != NO_VERDICT)


def pending_rows(verdict: np.ndarray) -> np.ndarray:
    """The numbers of the rows that are PENDING."""
    rows = arrays.empty(len(verdict) + 1, np.int64)
    return rows[: _list_pending(verdict, rows)]


@kernel
def _list_pending(verdict: np.ndarray, rows: np.ndarray) -> int:
    count = row = 0
    while row < len(verdict):
        if row + WORD_BITS <= len(verdict) and not bytes_between(verdict, row, PENDING, PENDING):
            row += WORD_BITS
            continue
        for i in range(row, min(row + WORD_BITS, len(verdict))):
            rows[np.uint64(count)] = i
            count += verdict[np.uint64(i)] == PENDING
        row += WORD_BITS
    return count


# Bytes: a station-year. One run has several such spools, whose memory adds up.
SMALL_SPOOL = 8 * 2**20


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
            pending = pending_rows(rows["verdict"])
            verdict[pending] = reader.take(len(pending))["verdict"]
            yield Batch(rows.time, {"verdict": verdict})


def as_verdicts(flags: pa.Array) -> np.ndarray:
    """1 for true, 0 for false and -1 for null."""
    return arrays.to_bools(flags).astype(np.int8) - arrays.null_mask(flags)

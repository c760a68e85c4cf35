"""The checks of `MinuteFeed` for a record in memory, made range by range along with the work.

A separate pass would fetch the record from memory twice, and wake the threads twice. Most records
need no mending, so they are screened on the way; the others then go through `MinuteFeed`.
"""

from __future__ import annotations

from fastsky.batch import Batch
from fastsky.kernels.survey import count_odd_steps, count_odd_values
from fastsky.stream.values import PLAUSIBLE, ranged_columns

# Kernels look this many rows beyond a range at most, and trust those stamps to be in order.
_MARGIN = 2048


class RecordScreen:
    """A `Screen` that passes only what `MinuteFeed` would hand on unchanged and without remark."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self._names = batch, ranged_columns(batch)
        self._missing_ghi: list[int] = []

    @property
    def missing_ghi(self) -> int:
        return sum(self._missing_ghi)

    def __call__(self, start: int, stop: int) -> bool:
        time = self._batch.time[max(start - _MARGIN, 0) : stop + _MARGIN]
        shorter, longer = count_odd_steps(time)
        if shorter or 2 * longer >= stop - start - 1:
            return False
        for name in self._names:
            outside, missing = count_odd_values(self._batch[name][start:stop], *PLAUSIBLE[name])
            if outside or (missing and name != "ghi"):
                return False
            self._missing_ghi.append(missing)
        return True

"""How often each test or detector said true, false or nothing."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from fastsky.batch import Batch


class FlagCounts:
    """Counts `[true, false, null]` in every boolean column of a station's results."""

    def __init__(self, name: str | None = None, site: object = None) -> None:
        self.counts: dict[str, list[int]] = {}

    def add(self, batch: Batch) -> None:
        for name, column in batch.columns.items():
            if isinstance(column, np.ndarray):
                if column.dtype != bool:
                    continue
                true, null = int(np.count_nonzero(column)), 0
            elif column.type == pa.bool_():
                true, null = column.true_count, column.null_count
            else:
                continue
            counts = self.counts.setdefault(name, [0, 0, 0])
            for place, number in enumerate((true, len(column) - true - null, null)):
                counts[place] += number

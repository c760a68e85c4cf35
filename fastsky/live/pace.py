"""Telling from a new feed's first rows how fast its samples come."""

from __future__ import annotations

import numpy as np

from fastsky.engine.batch import MINUTE, SECOND, Batch
from fastsky.engine.grid import PHASE_STAMPS
from fastsky.engine.steps import FAST_STEP
from fastsky.errors import InputError

_FEWEST_STEPS = 5


class Opening:
    """Keeps the first rows, so that they can be taken again once the step is known.

    It is `over` before any label can have become final.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self.batches: list[Batch] = []
        self.over = False

    def fast_step(self, rows: Batch) -> float | None:
        """With these rows too, the seconds between samples if they are faster than a minute."""
        self.batches.append(rows)
        time = np.concatenate([batch.time for batch in self.batches])
        steps = np.diff(np.unique(time))
        self.over = max(len(steps) + 1, len(self.batches) // 4) >= PHASE_STAMPS
        if len(steps) < _FEWEST_STEPS:
            return None
        if np.quantile(steps, 0.1) > 1.5 * MINUTE:
            raise InputError(
                f"{self._name}: its rows are {np.median(steps) / MINUTE:.0f} minutes apart, but "
                "the method's thresholds hold only for 1-minute data. Follow the logger's "
                "1-minute table; for coarser records, see `fastsky climate`."
            )
        step = float(np.median(steps[: PHASE_STAMPS - 1]))
        return step / SECOND if step < FAST_STEP else None

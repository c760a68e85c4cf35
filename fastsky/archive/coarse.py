"""Finds a logger's coarser table among its 1-minute files, where a check of them all would not."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from fastsky.batch import MINUTE, Batch
from fastsky.errors import InputError

# A file with a shorter step, or with fewer rows, may be a true part of a 1-minute record.
_COARSE_STEP, _MIN_ROWS = 5 * MINUTE, 12


def refuse_coarse(batches: Iterable[Batch], source: str) -> Iterator[Batch]:
    """Pass a file's batches on, and refuse it at its end if most rows keep to a long step."""
    last = np.empty(0, np.int64)
    rows = coarse = step = 0
    for batch in batches:
        time = np.concatenate([last, batch.time])
        steps = np.diff(time)
        steady = steps[1:][(steps[1:] == steps[:-1]) & (np.abs(steps[1:]) >= _COARSE_STEP)]
        step = abs(int(steady[0])) if len(steady) else step
        last, rows, coarse = time[-2:].copy(), rows + len(batch), coarse + len(steady)
        yield batch
    if rows >= _MIN_ROWS and coarse > rows / 2:
        raise InputError(
            f"{source}: its rows are {step / MINUTE:g} minutes apart, but the method's thresholds "
            "hold only for 1-minute data. Leave the file out, or give --skip-bad."
        )

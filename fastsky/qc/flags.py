"""Result columns that say true, false or nothing."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from fastsky import arrays
from fastsky.batch import Batch
from fastsky.kernels.verdict import NO_VERDICT, YES


def to_flags(verdict: np.ndarray) -> pa.Array:
    """A kernel's verdicts as booleans, null where there is none."""
    return arrays.from_numpy(verdict == YES, valid=verdict != NO_VERDICT)


def column_or_missing(rows: Batch, name: str) -> np.ndarray:
    """An optional measurement, all NaN if the input lacks it."""
    return rows[name] if name in rows else arrays.frozen(np.full(len(rows), np.nan))

"""What a `LiveClassifier` gives back."""

from __future__ import annotations

import functools
import operator
from dataclasses import dataclass
from datetime import datetime
from itertools import repeat
from typing import NamedTuple

import numpy as np

from fastsky.caelus.sky_types import SkyType
from fastsky.engine.batch import Batch
from fastsky.io.time.zones import EPOCH

SKY_TYPES = {int(sky_type): sky_type for sky_type in SkyType}
NO_LABELS = Batch(np.empty(0, np.int64), {"ghi": np.empty(0), "sky_type": np.empty(0, np.int8)})
_MICROSECOND = datetime.resolution
# Up to here, plain Python is quicker than setting up array operations.
_FEW_ROWS = 8


class Minute(NamedTuple):
    """One labelled minute: `time` is aware and in UTC; `ghi` is in W/m², or None if unusable."""

    time: datetime
    ghi: float | None
    sky_type: SkyType


class Update:
    """What one record, or a burst of them, has brought. Its lists are made when first read."""

    def __init__(self, provisional: SkyType | None, received: Batch, final: Batch) -> None:
        self.provisional = provisional
        """The provisional label of the newest minute. None if every record was skipped."""
        self._received, self._final = received, final

    @functools.cached_property
    def minutes(self) -> list[Minute]:
        """The minutes that have just been received, each with its provisional label."""
        return to_minutes(self._received)

    @functools.cached_property
    def final(self) -> list[Minute]:
        """The minutes that have just settled, each with its final label, in time order."""
        return to_minutes(self._final)

    def __repr__(self) -> str:
        sizes = f"{len(self._received)} minutes, {len(self._final)} final"
        return f"<Update: provisional {self.provisional and self.provisional.name}, {sizes}>"


@dataclass
class Counts:
    """The records that were skipped, and the values that were taken as missing."""

    late: int = 0
    """Older than the newest record."""
    repeated: int = 0
    """In the same minute as the newest record or, with `step`, with the same stamp."""
    unreadable: int = 0
    """Without a usable stamp."""
    ahead: int = 0
    """Stamped in the future, as the records after them showed."""
    impossible: int = 0
    """Values outside their column's range, or text that is not a number."""


def to_minutes(rows: Batch) -> list[Minute]:
    """Labelled rows as Python objects."""
    time, ghi, codes = rows.time, rows["ghi"], rows["sky_type"].tolist()
    if len(codes) <= _FEW_ROWS:
        return [
            Minute(EPOCH + _MICROSECOND * at, value if value == value else None, SKY_TYPES[code])
            for at, value, code in zip(time.tolist(), ghi.tolist(), codes, strict=True)
        ]
    values = ghi.astype(object)
    values[np.isnan(ghi)] = None
    times = map(operator.add, repeat(EPOCH), time.view("m8[us]").tolist())
    return list(map(Minute, times, values.tolist(), map(SKY_TYPES.__getitem__, codes)))

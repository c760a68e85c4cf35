"""Each sky type's share of a day's classified minutes."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from fastsky import arrays
from fastsky.archive.classification import sky_codes
from fastsky.batch import DAY, Batch
from fastsky.site import Site
from fastsky.sky_type import SkyType

_CODES = max(SkyType) + 1


class DailyShares:
    """Days run from one mean solar midnight to the next; without a site, they are UTC's."""

    def __init__(self, site: Site | None) -> None:
        self._lead = round(site.longitude / 360 * DAY) if site else 0
        self._days = np.empty(0, np.int32)
        self._counts = np.empty((0, _CODES), np.int64)

    def add(self, batch: Batch) -> None:
        """Take the next results of one station, in time order."""
        if not len(batch):
            return
        day = (batch.time + self._lead) // DAY
        begins = np.diff(day, prepend=day[0] - 1) > 0
        days = day[begins].astype(np.int32)
        cells = (np.cumsum(begins) - 1) * _CODES + sky_codes(batch)
        counts = np.bincount(cells, minlength=len(days) * _CODES).reshape(-1, _CODES)
        if len(self._days) and self._days[-1] == days[0]:
            self._counts[-1] += counts[0]
            days, counts = days[1:], counts[1:]
        self._days = np.concatenate([self._days, days])
        self._counts = np.concatenate([self._counts, counts])

    def table(self, station: str | None) -> pa.RecordBatch:
        """A row for each day that has rows. The shares are null where none was classified."""
        known = [type for type in SkyType if type != SkyType.UNKNOWN]
        minutes = self._counts[:, known].sum(axis=1)
        columns = {"date": arrays.from_numpy(self._days, pa.date32())}
        if station is not None:
            columns["station"] = arrays.from_strings([station] * len(self._days))
        columns["minutes"] = arrays.from_numpy(minutes)
        divisor = np.where(minutes > 0, minutes, np.nan)
        columns |= {type.name: arrays.from_numpy(self._counts[:, type] / divisor) for type in known}
        return pa.RecordBatch.from_arrays(list(columns.values()), names=list(columns))

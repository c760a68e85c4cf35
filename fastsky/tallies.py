"""Counts of a station's results: sky types by period, and the verdicts of tests."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.caelus.sky_types import SkyType
from fastsky.engine import arrays
from fastsky.engine.batch import DAY, Batch
from fastsky.engine.grid import Grid
from fastsky.engine.intervals import LENGTH
from fastsky.engine.jit import kernel
from fastsky.site import Site
from fastsky.sky.model import SkyModel
from fastsky.sky.solar_days import solar_offset

_DAYTIME_SZA = 85.0


def sky_codes(batch: Batch) -> np.ndarray:
    """A result's `sky_type` as int8, also where it holds names."""
    column = batch["sky_type"]
    if isinstance(column, np.ndarray):
        return column
    return arrays.raw_values(column.indices.cast(pa.int8()), np.int8) + np.int8(1)


def count_types(rows: Batch, edges: Any = None) -> np.ndarray:
    """The minutes of each sky type between each two `edges`, as `[period, code]`.

    A row with a `LENGTH` counts for that many minutes.
    """
    codes = sky_codes(rows)
    edges = np.array([0, len(rows)] if edges is None else edges, np.int64)
    counts = np.zeros((len(edges) - 1, len(SkyType) + 1), np.int64)
    if LENGTH in rows:
        own, periods = slice(edges[0], edges[-1]), np.repeat(np.arange(len(counts)), np.diff(edges))
        minutes = np.bincount(
            periods * counts.shape[1] + codes[own], rows[LENGTH][own], counts.size
        )
        return minutes.reshape(counts.shape).astype(np.int64)
    _count_codes(arrays.frozen(codes), edges, counts)
    return counts


@kernel
def _count_codes(codes: np.ndarray, edges: np.ndarray, counts: np.ndarray) -> None:
    for period in range(len(counts)):
        own = codes[edges[period] : edges[period + 1]]
        # A pass for each type vectorises, which one pass into a histogram would not.
        for code in range(counts.shape[1]):
            wanted, total = np.int8(code), np.int32(0)
            for i in range(len(own)):
                total = np.int32(total + (own[i] == wanted))
            counts[period, code] = total


class TypeCounts:
    """The tally of one station's minutes by sky type."""

    def __init__(self, name: str | None, site: Site | None) -> None:
        self.counts = dict.fromkeys(SkyType, 0)

    def add(self, batch: Batch) -> None:
        (counts,) = count_types(batch).tolist()
        self.counts = {type: earlier + counts[type] for type, earlier in self.counts.items()}


class FlagCounts:
    """Counts `[true, false, null]` in every boolean column of a station's results."""

    def __init__(self, name: str | None = None, site: object = None) -> None:
        self.counts: dict[str, list[int]] = {}

    def add(self, batch: Batch, chosen: np.ndarray | None = None) -> None:
        """Count all rows, or the `chosen` ones."""
        picks = None if chosen is None else arrays.from_numpy(chosen)
        for name, column in batch.columns.items():
            if isinstance(column, np.ndarray) and column.dtype == bool:
                column = arrays.from_numpy(column)
            if isinstance(column, np.ndarray) or column.type != pa.bool_():
                continue
            column = column if picks is None else column.filter(picks)
            true, null = column.true_count, column.null_count
            counts = self.counts.setdefault(name, [0, 0, 0])
            for place, number in enumerate((true, len(column) - true - null, null)):
                counts[place] += number


class DailyShares:
    """Each sky type's share of each solar day's labelled minutes; without a site, a UTC day's."""

    def __init__(self, site: Site | None) -> None:
        self._lead = solar_offset(site) if site else 0
        self._days = np.empty(0, np.int32)
        self._counts = np.empty((0, len(SkyType) + 1), np.int64)

    def add(self, batch: Batch) -> None:
        """Take the next results of one station, in time order."""
        if not len(batch):
            return
        day = (batch.time + self._lead) // DAY
        begins = np.diff(day, prepend=day[0] - 1) > 0
        days = day[begins].astype(np.int32)
        counts = count_types(batch, np.append(np.flatnonzero(begins), len(batch)))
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


class DaytimeFlags:
    """`FlagCounts` apart for the `day`, when the sun is over 5° high, and for the `night`."""

    def __init__(self, name: str | None, site: Site | None) -> None:
        self.day, self.night = FlagCounts(), FlagCounts()
        self._site = site

    def add(self, batch: Batch) -> None:
        if "sza" in batch:
            is_day = batch["sza"] <= _DAYTIME_SZA
        else:
            mu = SkyModel(self._site).curves(batch, Grid.fit(batch.time, "center"), ["mu"])["mu"]
            is_day = mu >= math.cos(math.radians(_DAYTIME_SZA))
        self.day.add(batch, is_day)
        self.night.add(batch, ~is_day)

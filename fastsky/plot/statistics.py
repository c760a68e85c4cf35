"""Counts behind the figures. Each takes a station's rows in time order, in chunks of any size."""

from __future__ import annotations

import numpy as np

from fastsky.caelus.sky_types import SkyType
from fastsky.engine.batch import Batch
from fastsky.engine.intervals import LENGTH, follows_on, row_minutes
from fastsky.tallies import count_types

TYPES = len(SkyType) - 1
"""The known types. Counts are indexed by a type's code less that of the first."""

KT_STEP, KT_BINS = 0.02, 70
FRACTION_STEP, FRACTION_BINS = 0.02, 60
GHI_STEP, GHI_BINS = 10, 140


def shares(counts: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Counts as fractions of their sum, and NaN where that is zero."""
    with np.errstate(invalid="ignore"):
        return counts / counts.sum(axis=axis, keepdims=True)


class MonthlyCounts:
    """Minutes of each known type in each UTC month that has rows."""

    def __init__(self) -> None:
        self._counts: dict[int, np.ndarray] = {}

    def add(self, rows: Batch) -> None:
        time, start = rows.time.view("datetime64[us]"), 0
        while start < len(rows):
            month = time[start].astype("datetime64[M]")
            stop = int(np.searchsorted(time, (month + 1).astype(time.dtype)))
            counts = self._counts.setdefault(int(month.astype(int)), np.zeros(TYPES, np.int64))
            counts += count_types(rows, [start, stop])[0, SkyType.OVERCAST :]
            start = stop

    @property
    def months(self) -> np.ndarray:
        """Counted from January 1970."""
        return np.array(list(self._counts), np.int64)

    @property
    def counts(self) -> np.ndarray:
        """As `[month, type]`."""
        return np.array(list(self._counts.values()), np.int64).reshape(-1, TYPES)


class Transitions:
    """Pairs of consecutive rows that both have a known type, as `counts[first, second]`."""

    def __init__(self) -> None:
        self.counts = np.zeros((TYPES, TYPES), np.int64)
        self._rows = np.zeros(TYPES, np.int64)
        self._last: list[Batch] = []

    def add(self, rows: Batch) -> None:
        self._rows += count_types(Batch(rows.time, {"sky_type": rows["sky_type"]}))[0, -TYPES:]
        used = {name: rows[name] for name in ("sky_type", LENGTH) if name in rows}
        rows = Batch.concat([*self._last, Batch(rows.time, used)])
        types, codes = rows["sky_type"], len(SkyType) + 1
        pairs = (types[:-1] * codes + types[1:])[follows_on(rows)]
        counts = np.bincount(pairs, minlength=codes**2).reshape(codes, codes)
        self.counts += counts[SkyType.OVERCAST :, SkyType.OVERCAST :]
        self._last = [rows.take(np.arange(max(len(rows) - 1, 0), len(rows)))]

    @property
    def runs(self) -> np.ndarray:
        """How many unbroken stretches each type has."""
        return self._rows - self.counts.diagonal()

    @property
    def changes(self) -> np.ndarray:
        """The same, without the minutes that keep their type."""
        return self.counts - np.diag(self.counts.diagonal())

    @property
    def change_shares(self) -> np.ndarray:
        """Each change as a fraction of all changes, and NaN where the type stays."""
        return np.where(np.eye(TYPES), np.nan, shares(self.changes))


class Clearness:
    """Histograms, by known type, of the clearness index `kt` and of DHI / GHI against it."""

    def __init__(self) -> None:
        # The last bin of Kt takes what lies beyond the plot, so that densities stay true.
        self.by_kt = np.zeros((TYPES, KT_BINS + 1), np.int64)
        self.by_fraction = np.zeros((TYPES, FRACTION_BINS, KT_BINS), np.int32)

    def add(self, rows: Batch) -> None:
        used = np.flatnonzero((rows["sky_type"] != SkyType.UNKNOWN) & np.isfinite(rows["kt"]))
        types = rows["sky_type"][used].astype(np.int64) - SkyType.OVERCAST
        kt = (rows["kt"][used] / KT_STEP).clip(0, KT_BINS).astype(np.int64)
        minutes = row_minutes(rows)[used]
        _count(self.by_kt, types * (KT_BINS + 1) + kt, minutes)
        if "dhi" in rows:
            ghi = rows["ghi"][used]
            fraction = rows["dhi"][used] / np.where(ghi > 0, ghi, np.nan) / FRACTION_STEP
            inside = (fraction >= 0) & (fraction < FRACTION_BINS) & (kt < KT_BINS)
            lines = types[inside] * FRACTION_BINS + fraction[inside].astype(np.int64)
            _count(self.by_fraction, lines * KT_BINS + kt[inside], minutes[inside])


class Contingency:
    """How often two verdicts of a clear sky agree, as `counts[first is clear, second is clear]`."""

    def __init__(self) -> None:
        self.counts = np.zeros((2, 2), np.int64)

    def add(self, first: np.ndarray, second: np.ndarray) -> None:
        """Verdicts are 1 for clear, 0 for not clear and negative for none."""
        _count(self.counts, (2 * first + second)[(first >= 0) & (second >= 0)])


def clear_sky_histogram(rows: Batch, clear: np.ndarray) -> np.ndarray:
    """The minutes whose verdict is `clear`, as `counts[bin of ghi, bin of ghics]`."""
    cells = np.stack([rows["ghi"], rows["ghics"]])[:, clear > 0] / GHI_STEP
    measured, modelled = cells[:, ((cells >= 0) & (cells < GHI_BINS)).all(axis=0)].astype(np.int64)
    counts = np.zeros((GHI_BINS, GHI_BINS), np.int64)
    _count(counts, measured * GHI_BINS + modelled)
    return counts


def cloudless_verdicts(sky_type: np.ndarray) -> np.ndarray:
    return (sky_type == SkyType.CLOUDLESS).astype(np.int8) - (sky_type == SkyType.UNKNOWN)


def _count(histogram: np.ndarray, cells: np.ndarray, minutes: np.ndarray | None = None) -> None:
    counts = np.bincount(cells, minutes, histogram.size).astype(histogram.dtype)
    histogram += counts.reshape(histogram.shape)

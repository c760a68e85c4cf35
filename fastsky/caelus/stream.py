"""The streaming state: takes a record in chunks of any size, and gives minutes as they settle."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastsky.caelus.filters import LIVELY_BEFORE, between_barriers, filter_rows
from fastsky.caelus.indices import AFTER, BEFORE, INDEX_NAMES
from fastsky.caelus.rules import UNKNOWN, Limits, label_rows
from fastsky.caelus.thresholds import Settings, Thresholds
from fastsky.engine import arrays, threads
from fastsky.engine.batch import MINUTE, Batch
from fastsky.engine.grid import Grid
from fastsky.engine.job import RangeCheck, Rejected
from fastsky.site import Site
from fastsky.sky.model import ABSENT, SkyModel

CURVE_NAMES = ("sza", "ghics", "ghicda")
_KCS_MAX_SZA, _LIVELY_MAX_SZA = 87.0, 70.0
_NO_INDICES = np.empty((0, 0))
_END_OF_TIME = 2**62
# A large chunk is not copied to join the carried rows: only this many of its first rows are.
_SEAM_ROWS = 2048
# Few enough rows to stay in the cache from being screened to being filtered.
_RANGE_ROWS = 150_000

_Outcome = tuple[int, int, int]


@dataclass(frozen=True)
class Carry:
    """All that the engine remembers between chunks."""

    rows: Batch | None = None
    """The unsettled rows, after the settled ones that their windows reach."""
    settled: int = 0
    """How many of `rows` have been handed back."""
    label: int = UNKNOWN
    length: int = 0
    """The label and length of the last settled run, if the filters may yet use it as a flank."""


class LabelStream:
    """A `Stage` that adds `sky_type` to its rows and, with `indices`, the curves and indices."""

    def __init__(
        self,
        site: Site | None,
        grid: Grid,
        settings: Settings,
        *,
        indices: bool = False,
        threads: int = 1,
    ) -> None:
        self.carry = Carry()
        self._grid, self._settings = grid, settings
        self._indices, self._threads = indices, threads
        self._model = SkyModel(site, settings.atmosphere, threads)
        self._supplied: tuple[str, ...] | None = None

    def push(self, batch: Batch) -> list[Batch]:
        if self.carry.rows is None or len(batch) < 8 * _SEAM_ROWS:
            return [self._advance(self._after_carried(batch), ended=False)]
        seam = self._advance(self._after_carried(batch.slice(0, _SEAM_ROWS)), ended=False)
        carried = len(self.carry.rows)
        if carried <= _SEAM_ROWS:
            rest = batch.slice(_SEAM_ROWS - carried)
        else:
            rest = self._after_carried(batch.slice(_SEAM_ROWS))
        return [seam, self._advance(rest, ended=False)]

    def finish(self) -> list[Batch]:
        """The record has ended: the rest of its rows."""
        rows = self.carry.rows
        results = [] if rows is None else [self._advance(rows, ended=True)]
        self.carry = Carry()
        return results

    def label_whole(self, rows: Batch, screen: RangeCheck) -> Batch | None:
        """A whole record, unchecked so far; None as soon as `screen` rejects a range of it."""
        try:
            return self._advance(rows, ended=True, screen=screen)
        except Rejected:
            return None

    def _after_carried(self, batch: Batch) -> Batch:
        return batch if self.carry.rows is None else Batch.concat([self.carry.rows, batch])

    def _advance(self, rows: Batch, ended: bool, screen: RangeCheck | None = None) -> Batch:
        """Label what can be labelled of `rows`, which begin with the carried ones."""
        start, stop, last_slot = self.carry.settled, len(rows), _END_OF_TIME
        if stop and not ended:
            last_slot = self._slot(rows, -1)
            stop = max(start, self._first_row_from(rows, last_slot - AFTER + 1))
        labels = arrays.empty(len(rows), np.int8)
        indices = arrays.empty((len(INDEX_NAMES), len(rows))) if self._indices else _NO_INDICES
        label, refine = self._labeller(rows, labels, indices), self._filter(rows, last_slot, labels)
        if screen is None and stop - start < threads.MIN_ROWS_PER_THREAD:
            label(start, stop)
            settled, lead_label, lead_length = refine(start, stop)
        else:
            outcome = self._in_ranges(label, refine, screen, labels, start, stop)
            settled, lead_label, lead_length = outcome

        kept = settled
        if settled < len(rows):
            kept = self._first_row_from(rows, self._slot(rows, settled) - BEFORE - LIVELY_BEFORE)
        self.carry = Carry(rows.tail(kept), settled - kept, lead_label, lead_length)

        result = rows.slice(start, settled)
        added = {"sky_type": labels[start:settled]}
        if self._indices:
            added |= self._model.curves(result, self._grid, CURVE_NAMES)
            added |= zip(INDEX_NAMES, indices[:, start:settled], strict=True)
        return result.with_columns(added)

    def _in_ranges(
        self,
        label: Callable[[int, int], None],
        refine: Callable[[int, int], _Outcome],
        screen: RangeCheck | None,
        labels: np.ndarray,
        first: int,
        last: int,
    ) -> _Outcome:
        """Threads label ranges and filter between their barriers; the seams are filtered after."""

        def work(start: int, stop: int) -> tuple[int, int, _Outcome] | None:
            if screen is not None and not screen(start, stop):
                raise Rejected
            label(start, stop)
            start, stop = between_barriers(labels, start, stop)
            return None if start < 0 else (start, stop, refine(start, stop))

        edges = threads.split(first, last, self._threads, _RANGE_ROWS)
        for start, stop, inner in filter(None, threads.map_ranges(work, edges, self._threads)):
            if (seam := refine(first, start))[0] < start:
                return seam
            if inner[0] < stop:
                return inner
            first = stop
        return refine(first, last)

    def _labeller(
        self, rows: Batch, labels: np.ndarray, indices: np.ndarray
    ) -> Callable[[int, int], None]:
        columns, settings = rows.columns, self._settings
        if self._supplied != (supplied := tuple(columns)):
            self._sky = self._model.for_kernels(supplied, CURVE_NAMES)
            self._limits = limits(settings.thresholds, "sza" in columns, settings.filters != "none")
            self._supplied = supplied
        sza, ghics, ghicda = (columns.get(name, ABSENT) for name in CURVE_NAMES)
        inputs = (rows.time, columns["ghi"], sza, ghics, ghicda)
        method = (self._grid.origin, self._grid.center, self._sky, self._limits)
        return lambda start, stop: label_rows(*inputs, *method, start, stop, labels, indices)

    def _filter(
        self, rows: Batch, last_slot: int, labels: np.ndarray
    ) -> Callable[[int, int], _Outcome]:
        carry, filters = self.carry, self._settings.filters
        inputs = (rows.time, rows["ghi"], self._grid.origin, last_slot, filters == "paper")

        def refine(start: int, stop: int) -> _Outcome:
            lead = (carry.label, carry.length) if start == carry.settled else (UNKNOWN, 0)
            if filters == "none" or start == stop:
                return stop, *lead
            return filter_rows(*inputs, start, stop, *lead, labels)

        return refine

    def _slot(self, rows: Batch, row: int) -> int:
        return self._grid.slots(int(rows.time[row]))

    def _first_row_from(self, rows: Batch, slot: int) -> int:
        return int(rows.time.searchsorted(self._grid.origin + slot * MINUTE))


@functools.lru_cache(maxsize=32)
def limits(thresholds: Thresholds, sza_supplied: bool, filtered: bool = False) -> Limits:
    """The thresholds as kernels take them. `filtered` marks the minutes that filter 2 needs."""
    height: Callable[[float], float] = (
        (lambda sza: -sza) if sza_supplied else (lambda sza: math.cos(math.radians(sza)))
    )
    return Limits(
        min_height=height(thresholds.max_sza),
        low_sun_height=height(thresholds.low_sun_sza),
        enhancement_min_height=height(thresholds.enhancement_max_sza),
        kcs_min_height=height(_KCS_MAX_SZA),
        lively_min_height=height(_LIVELY_MAX_SZA) if filtered else math.inf,
        **{name: value for name, value in vars(thresholds).items() if not name.endswith("sza")},
    )

"""The one engine: takes a record in chunks of any size, and hands back minutes as they settle."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastsky import arrays
from fastsky.batch import MINUTE, Batch
from fastsky.kernels.filters import LIVELY_BEFORE
from fastsky.kernels.indices import INDEX_NAMES, label_rows
from fastsky.kernels.rules import UNKNOWN, Limits
from fastsky.kernels.runs import after_next_barrier
from fastsky.kernels.settle import filter_rows
from fastsky.kernels.windows import AFTER, BEFORE
from fastsky.settings import Settings, Thresholds
from fastsky.site import Site
from fastsky.stream import threads
from fastsky.stream.grid import Grid
from fastsky.stream.sky import ABSENT, SkyModel

CURVE_NAMES = ("sza", "ghics", "ghicda")
_KCS_MAX_SZA, _LIVELY_MAX_SZA = 87.0, 70.0
_NO_INDICES = np.empty((0, 0))
_END_OF_TIME = 2**62
# A large chunk is not copied to join the carried rows: only this many of its first rows are.
_SEAM_ROWS = 2048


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

    def _after_carried(self, batch: Batch) -> Batch:
        return batch if self.carry.rows is None else Batch.concat([self.carry.rows, batch])

    def _advance(self, rows: Batch, ended: bool) -> Batch:
        """Label what can be labelled of `rows`, which begin with the carried ones."""
        start, stop, last_slot = self.carry.settled, len(rows), _END_OF_TIME
        if stop and not ended:
            last_slot = self._slot(rows, -1)
            stop = max(start, self._first_row_from(rows, last_slot - AFTER + 1))
        labels = arrays.empty(len(rows), np.int8)
        indices = arrays.empty((len(INDEX_NAMES), len(rows))) if self._indices else _NO_INDICES
        edges = threads.split(start, stop, self._threads)
        self._label(rows, edges, labels, indices)
        settled, label, length = self._filter(rows, edges, last_slot, labels)

        kept = settled
        if settled < len(rows):
            kept = self._first_row_from(rows, self._slot(rows, settled) - BEFORE - LIVELY_BEFORE)
        self.carry = Carry(rows.tail(kept), settled - kept, label, length)

        result = rows.slice(start, settled)
        added = {"sky_type": labels[start:settled]}
        if self._indices:
            added |= self._model.curves(result, self._grid, CURVE_NAMES)
            added |= zip(INDEX_NAMES, indices[:, start:settled], strict=True)
        return result.with_columns(added)

    def _label(
        self, rows: Batch, edges: list[int], labels: np.ndarray, indices: np.ndarray
    ) -> None:
        columns, settings = rows.columns, self._settings
        if self._supplied != (supplied := tuple(columns)):
            self._sky = self._model.for_kernels(supplied, CURVE_NAMES)
            self._limits = limits(settings.thresholds, "sza" in columns, settings.filters != "none")
            self._supplied = supplied
        inputs = (rows.time, columns["ghi"], *[columns.get(name, ABSENT) for name in CURVE_NAMES])
        method = (self._grid.origin, self._grid.center, self._sky, self._limits)
        threads.map_ranges(
            lambda start, stop: label_rows(*inputs, *method, start, stop, labels, indices), edges
        )

    def _filter(
        self, rows: Batch, edges: list[int], last_slot: int, labels: np.ndarray
    ) -> tuple[int, int, int]:
        carry, first, last = self.carry, edges[0], edges[-1]
        if self._settings.filters == "none" or first == last:
            return last, carry.label, carry.length
        if len(edges) > 2:
            cuts = {after_next_barrier(labels, edge, last) for edge in edges[1:-1]}
            edges = sorted({first, last, *cuts})
        inputs = (rows.time, rows["ghi"], self._grid.origin, last_slot)
        paper = self._settings.filters == "paper"

        def run(start: int, stop: int) -> tuple[int, int, int]:
            length = carry.length if start == first else 0
            return filter_rows(*inputs, paper, start, stop, carry.label, length, labels)

        for outcome, stop in zip(threads.map_ranges(run, edges), edges[1:], strict=True):
            if outcome[0] < stop:
                break
        return outcome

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

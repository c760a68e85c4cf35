"""All that the report shows of one station, gathered in bounded memory."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from fastsky.caelus.sky_types import SkyType
from fastsky.detect.parameters import BrightSun, RenoHansen
from fastsky.engine.batch import DAY, Batch
from fastsky.engine.intervals import LENGTH
from fastsky.engine.verdicts import NO, as_verdicts
from fastsky.plot.statistics import (
    Clearness,
    Contingency,
    MonthlyCounts,
    Transitions,
    cloudless_verdicts,
)
from fastsky.plot.time_axis import Clock, ClockFitter
from fastsky.plot.timeline import INDICES, DayGrid
from fastsky.qc.checks import DAYLIGHT_SZA, TESTS
from fastsky.report.analysis import DETECTORS
from fastsky.site import Site
from fastsky.tallies import DaytimeFlags, count_types

CAELUS = "CAELUS"
_DRAWN = ("ghi", "ghics", "sza", "sky_type", LENGTH, *INDICES)
# The paper's Table 4 also sets its two detectors against each other.
_PAIRS = (*((CAELUS, method.title) for method in DETECTORS), (RenoHansen.title, BrightSun.title))


class ReportTally:
    """A tally of the results of `ReportJob`."""

    def __init__(self, name: str | None, site: Site | None) -> None:
        self.has_dhi = False
        self.monthly = MonthlyCounts()
        self.transitions = Transitions()
        self.clearness = Clearness()
        self.flags = DaytimeFlags(name, site)
        self.failures = DailyFailures()
        self.agreement: defaultdict[tuple[str, str], Contingency] = defaultdict(Contingency)
        self.grid = DayGrid()
        self.samples = SampleDays()
        self._fitter = ClockFitter(site)

    def add(self, batch: Batch) -> None:
        self.has_dhi = "dhi" in batch
        for counter in (self.monthly, self.transitions, self.clearness, self.flags):
            counter.add(batch)
        self.failures.add(batch)
        verdicts = {CAELUS: cloudless_verdicts(batch["sky_type"])}
        labelled = verdicts[CAELUS] >= 0
        verdicts |= {
            method.title: as_verdicts(batch[method.column])
            for method in DETECTORS
            if method.column in batch
        }
        for first, second in _PAIRS:
            if first in verdicts and second in verdicts:
                pair = verdicts[first][labelled], verdicts[second][labelled]
                self.agreement[first, second].add(*pair)
        self._draw_on(
            self._fitter.push(Batch(batch.time, {n: batch[n] for n in _DRAWN if n in batch}))
        )

    def finish(self) -> Clock | None:
        """The record has ended. Gives its clock, unless it had no rows."""
        self._draw_on(self._fitter.finish())
        return self._fitter.clock

    def _draw_on(self, released: list[tuple[Batch, Clock]]) -> None:
        for rows, clock in released:
            self.grid.add(rows, clock)
            self.samples.add(rows, clock)


_KINDS = 3
_HORIZON = 90.0


class SampleDays:
    """Keeps the days with most cloudless minutes, most variety, and most dull minutes."""

    def __init__(self) -> None:
        self._open_day: Batch | None = None
        # The runners-up of each kind stand in when one day is the best of two.
        self._best: list[list[tuple[float, Batch]]] = [[] for _ in range(_KINDS)]

    def add(self, rows: Batch, clock: Clock) -> None:
        rows = rows.take(np.flatnonzero(rows["sza"] < _HORIZON))
        if not len(rows):
            return
        if self._open_day is not None:
            rows = Batch.concat([self._open_day, rows])
        starts = np.append(0, np.flatnonzero(np.diff(clock.days(rows.time))) + 1)
        self._weigh(rows, starts)
        self._open_day = rows.tail(starts[-1])

    def finish(self) -> list[Batch]:
        """The daylight rows of up to three different days that have labels."""
        if self._open_day is not None:
            self._weigh(self._open_day, np.array([0, len(self._open_day)]))
            self._open_day = None
        chosen: dict[int, Batch] = {}
        for ranking in self._best:
            fresh = [day for _, day in ranking if day.time[0] not in chosen]
            chosen |= {day.time[0]: day for day in fresh[:1]}
        return list(chosen.values())

    def _weigh(self, rows: Batch, edges: np.ndarray) -> None:
        counts = count_types(rows, edges)
        known = counts[:, SkyType.OVERCAST :]
        labelled = np.flatnonzero(known.any(axis=1))
        scores = (
            counts[:, SkyType.CLOUDLESS],
            # Greatest for a long day that is shared evenly among the types.
            np.sqrt(known).sum(axis=1),
            counts[:, SkyType.OVERCAST] + counts[:, SkyType.THICK_CLOUDS],
        )
        for ranking, score in zip(self._best, scores, strict=True):
            for day in labelled[np.argsort(-score[labelled], kind="stable")[:_KINDS]]:
                ranking.append((score[day], rows.take(np.arange(edges[day], edges[day + 1]))))
            ranking.sort(key=lambda entry: -entry[0])
            del ranking[_KINDS:]


class DailyFailures:
    """For each UTC day, the daytime rows that there are, and those that fail each of `TESTS`."""

    def __init__(self) -> None:
        self._counts: list[np.ndarray] = []

    def add(self, rows: Batch) -> None:
        if not len(rows) or "valid" not in rows:
            return
        day, is_day = rows.time // DAY, rows["sza"] <= DAYLIGHT_SZA
        starts = np.flatnonzero(np.diff(day, prepend=day[0] - 1))
        masks = (is_day, *(is_day & (as_verdicts(rows[test]) == NO) for test in TESTS))
        sums = (np.add.reduceat(mask, starts, dtype=np.int32) for mask in masks)
        self._counts.append(np.column_stack([day[starts].astype(np.int32), *sums]))

    def table(self) -> np.ndarray:
        """Rows of the day since 1970, its daytime rows, and the failures. A day may repeat."""
        return np.concatenate(self._counts)

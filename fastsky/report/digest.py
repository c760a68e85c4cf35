"""All that the report shows of one station, gathered in bounded memory."""

from __future__ import annotations

from collections import defaultdict

from fastsky.batch import Batch
from fastsky.detect.methods import BrightSun, RenoHansen
from fastsky.plot.clock import Clock, Opening
from fastsky.plot.day_grid import DayGrid
from fastsky.plot.results import as_verdicts
from fastsky.plot.series import INDICES
from fastsky.plot.statistics import (
    Clearness,
    Contingency,
    MonthlyCounts,
    Transitions,
    cloudless_verdicts,
)
from fastsky.qc.tally import FlagCounts
from fastsky.report.job import DETECTORS
from fastsky.report.sample_days import SampleDays
from fastsky.site import Site

CAELUS = "CAELUS"
_DRAWN = ("ghi", "ghics", "sza", "sky_type", *INDICES)
# The paper's Table 4 also sets its two detectors against each other.
_PAIRS = (*((CAELUS, method.title) for method in DETECTORS), (RenoHansen.title, BrightSun.title))


class Digest:
    """A tally of the results of `ReportJob`."""

    def __init__(self, name: str | None, site: Site | None) -> None:
        self.has_dhi = False
        self.monthly = MonthlyCounts()
        self.transitions = Transitions()
        self.clearness = Clearness()
        self.flags = FlagCounts()
        self.agreement: defaultdict[tuple[str, str], Contingency] = defaultdict(Contingency)
        self.grid = DayGrid()
        self.samples = SampleDays()
        self._opening = Opening(site)

    def add(self, batch: Batch) -> None:
        self.has_dhi = "dhi" in batch
        for counter in (self.monthly, self.transitions, self.clearness, self.flags):
            counter.add(batch)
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
        self._draw_on(self._opening.push(Batch(batch.time, {n: batch[n] for n in _DRAWN})))

    def finish(self) -> Clock | None:
        """The record has ended. Gives its clock, unless it had no rows."""
        self._draw_on(self._opening.finish())
        return self._opening.clock

    def _draw_on(self, released: list[tuple[Batch, Clock]]) -> None:
        for rows, clock in released:
            self.grid.add(rows, clock)
            self.samples.add(rows, clock)

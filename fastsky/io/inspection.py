"""What `fastsky inspect` finds in a file, gathered in bounded memory."""

from __future__ import annotations

import numpy as np

from fastsky.engine.batch import MINUTE, Batch
from fastsky.engine.job import InputNeeds, PassThroughJob, Reading
from fastsky.engine.minutes import Unsorted
from fastsky.engine.sorting import sort_rows
from fastsky.engine.stations import split_stations
from fastsky.engine.steps import usual_step
from fastsky.engine.values import plausible
from fastsky.errors import InputError, Repairs, for_command
from fastsky.io.source import Source
from fastsky.pipeline import StationPipeline
from fastsky.site import Site


class Coverage:
    """One station's rows, step and gaps, and whether a method for minute data would take them."""

    def __init__(self, source: Source, name: str | None, site: Site | None) -> None:
        self.name, self.site = name, site
        self.rows = self.usable = 0
        self.peak = -np.inf
        self.step: int | None = None
        self.in_order = True
        self.refusal: str | None = None
        self.repairs = Repairs()
        self._source = source.name
        self._runs: list[np.ndarray] = []
        self._pipeline: StationPipeline | None = StationPipeline(
            PassThroughJob(InputNeeds(optional=("sza", "ghics", "ghicda"), offers_coarse=True)),
            source=source.name,
            name=name,
            site=site,
            reading=Reading(
                source.stamp,
                source.zone,
                source.carried_zone,
                source.units_stated,
            ),
            repairs=self.repairs,
            threads=1,
        )

    @property
    def checked(self) -> bool:
        """False if rows too far out of order stopped the checks."""
        return self._pipeline is not None

    def add(self, batch: Batch) -> None:
        if np.any(batch.time[1:] < batch.time[:-1]):
            self.in_order = False
            batch = sort_rows(batch)
        self.rows += len(batch)
        if "ghi" in batch:
            ghi = plausible("ghi", batch["ghi"])[0]
            self.usable += int(np.count_nonzero(ghi == ghi))
            self.peak = float(np.fmax.reduce(ghi, initial=self.peak))
        self.step = self.step or usual_step(batch.time)
        breaks = np.flatnonzero(np.diff(batch.time) > 1.5 * (self.step or MINUTE))
        firsts, lasts = np.append(0, breaks + 1), np.append(breaks, len(batch) - 1)
        self._runs.append(np.stack([batch.time[firsts], batch.time[lasts]], axis=1))
        if self._pipeline:
            try:
                list(self._pipeline.push(batch))
            except Unsorted:
                self.in_order, self._pipeline = False, None

    def finish(self) -> None:
        try:
            if self._pipeline:
                list(self._pipeline.finish())
        except InputError as error:
            self.refusal = for_command(error).removeprefix(f"{self._source}: ")

    def span(self) -> tuple[int, int]:
        runs = np.concatenate(self._runs)
        return int(runs.min()), int(runs.max())

    def gaps(self) -> np.ndarray:
        """For each gap, the stamps on either side of it."""
        runs = np.concatenate(self._runs)
        runs = runs[runs[:, 0].argsort()]
        edges = np.stack([np.maximum.accumulate(runs[:-1, 1]), runs[1:, 0]], axis=1)
        return edges[edges[:, 1] - edges[:, 0] > 1.5 * (self.step or MINUTE)]


def inspect_stations(
    source: Source, sites: dict[str, Site], site: Site | None, repairs: Repairs
) -> list[Coverage]:
    """Read the whole file, and give each station's coverage."""
    stations: dict[str | None, Coverage] = {}
    for batch in source.batches(repairs):
        parts = split_stations(batch) if "station" in batch else [(source.station, batch)]
        for name, part in parts:
            if not len(part):
                continue
            if name not in stations:
                stations[name] = Coverage(source, name, sites.get(name or "", site))
            stations[name].add(part)
    for coverage in stations.values():
        coverage.finish()
    return list(stations.values())

"""The way into every job, for frames and archives alike."""

from __future__ import annotations

from collections.abc import Iterator

from fastsky.batch import Batch
from fastsky.errors import InputError, Repairs
from fastsky.site import Site
from fastsky.stream.daylight import DaylightCheck
from fastsky.stream.job import Job, Stage, Station
from fastsky.stream.minutes import MinuteFeed


class Intake:
    """A `Stage` for one station's rows as recorded: it mends and checks them, and runs a job.

    It raises `Unsorted` if time runs backwards. `zone` is as for `DaylightCheck`.
    """

    station: Station

    def __init__(
        self,
        job: Job,
        *,
        source: str,
        name: str | None,
        site: Site | None,
        stamp: str | None,
        zone: str | None,
        repairs: Repairs,
        threads: int,
        units_stated: bool = False,
    ) -> None:
        self._job, self._source, self._name, self._site = job, source, name, site
        self._zone, self._units_stated = zone, units_stated
        self._repairs, self._threads = repairs, threads
        self._feed = MinuteFeed(source, stamp, repairs, threads, job.needs.max_step)
        self._stage: Stage | None = None

    @property
    def missing_ghi(self) -> int:
        return self._feed.missing_ghi

    def push(self, batch: Batch) -> Iterator[Batch]:
        for minutes in self._feed.push(batch):
            yield from self._run(minutes)

    def finish(self) -> Iterator[Batch]:
        for minutes in self._feed.finish():
            yield from self._run(minutes)
        if self._stage is None:
            return
        if finding := self._check.finding():
            if finding.refuses:
                raise InputError(f"{self._source}: {finding.message}")
            self._repairs.note(finding.message)
        yield from self._stage.finish()

    def _run(self, minutes: Batch) -> Iterator[Batch]:
        if self._stage is None:
            feed = self._feed
            self.station = Station(
                source=self._source,
                name=self._name,
                site=self._site,
                grid=feed.grid,
                columns=frozenset(minutes.columns),
                repairs=self._repairs,
                threads=self._threads,
                step=feed.step,
            )
            self._stage = self._job.start(self.station)
            self._check = DaylightCheck(self._site, feed.grid, self._zone, self._units_stated)
        self._check.add(minutes)
        yield from self._stage.push(minutes)

"""The work on one station, which is the same on a thread here and on another machine."""

from __future__ import annotations

import contextlib
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, field

import pyarrow as pa

from fastsky.archive.destination import OutputError, Sink
from fastsky.archive.input_files import Progress, UnreadableFile
from fastsky.archive.outcome import StationRun, TallyFactory
from fastsky.archive.station_record import (
    NoRows,
    Part,
    StationRecord,
    sorting_if_needed,
    station_results,
)
from fastsky.engine.batch import Batch, join_small
from fastsky.engine.intervals import with_lengths
from fastsky.engine.job import Job, Observations, PassThroughJob
from fastsky.engine.threads import write_behind
from fastsky.errors import InputError, Message, Option, Repairs, message_of


@dataclass
class StationOutcome:
    """What became of one station. `station` is None if nothing was left to work on."""

    sink: Sink
    station: StationRun | None = None
    skipped: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Worker:
    """Runs a job on one station's files, and gives its results to a sink."""

    job: Job
    tally: TallyFactory | None
    skip_bad: bool
    threads: int
    keeps_audits: bool = False
    """Whether each station's audit is handed back, which is bulky for thousands."""

    def run(
        self, record: StationRecord, sink: Sink, progress: Progress = lambda done: None
    ) -> StationOutcome:
        """The outcome for one station. It starts again as often as a file proves bad."""
        outcome = StationOutcome(sink)
        while record.parts:
            try:
                outcome.station = self._reuse(record, sink) or self._compute(record, sink, progress)
                break
            except NoRows:
                break
            except OutputError:
                raise
            except InputError as error:
                faults = self._faults(record, error, progress)
                if not self.skip_bad and isinstance(error, UnreadableFile) and record.parts[1:]:
                    leave = Message("Or leave the file out, with {}.", Option("skip_bad", True))
                    raise InputError(message_of(error), leave) from None
                if not self.skip_bad:
                    raise InputError(next(faults, (None, message_of(error)))[1]) from None
                bad = list(faults) or [(part, message_of(error)) for part in record.parts]
                outcome.skipped |= {record.only([part]).source: reason for part, reason in bad}
                dropped = {id(part) for part, _ in bad}
                record = record.only(part for part in record.parts if id(part) not in dropped)
        return outcome

    def _begin(self, record: StationRecord) -> StationRun:
        tally = self.tally(record.name, record.site) if self.tally else None
        return StationRun(
            record.name, record.site, record.files, record.columns, record.zone, tally
        )

    def _reuse(self, record: StationRecord, sink: Sink) -> StationRun | None:
        if (results := sink.stored(record)) is None:
            return None
        station = self._begin(record)
        station.unchanged = True
        try:
            for batch in with_lengths(results) if self.job.needs.mixed_steps else results:
                station.add(batch)
        except (OSError, pa.ArrowException):
            return None
        return station

    def _compute(self, record: StationRecord, sink: Sink, progress: Progress) -> StationRun:
        def attempt(sort: bool) -> StationRun:
            station = self._begin(record)
            results = self._results(
                self.job, record, station.repairs, progress, sort, station.observed
            )
            with (
                contextlib.closing(results),
                sink.open(record) as write,
                write_behind(write, self.threads) as put,
            ):
                for batch in join_small(results):
                    put(batch)
                    station.add(batch)
            if not self.keeps_audits:
                station.observed.audit = None
            return station

        return sorting_if_needed(attempt)

    def _results(
        self,
        job: Job,
        record: StationRecord,
        repairs: Repairs,
        progress: Progress,
        sort: bool,
        observed: Observations | None = None,
    ) -> Generator[Batch]:
        return station_results(
            job,
            record,
            repairs,
            progress,
            sort=sort,
            threads=self.threads,
            minutes_only=job.needs.max_step == 1,
            observed=observed,
        )

    def _faults(
        self, record: StationRecord, error: InputError, progress: Progress
    ) -> Iterator[tuple[Part, str]]:
        """The files that fail by themselves in the way that the whole record did, and why."""
        unreadable = isinstance(error, UnreadableFile)
        if len(record.parts) == 1 or (unreadable and not self.skip_bad):
            return
        for part in record.parts:
            progress(0)
            try:
                if unreadable:
                    _drain(part.batches(Repairs()))
                else:
                    self._check_alone(record.only([part]), progress)
            except InputError as fault:
                yield part, message_of(fault)

    def _check_alone(self, record: StationRecord, progress: Progress) -> None:
        job = PassThroughJob(self.job.needs)
        with contextlib.suppress(NoRows):
            sorting_if_needed(
                lambda sort: _drain(self._results(job, record, Repairs(), progress, sort))
            )


def _drain(batches: Iterable[Batch]) -> None:
    for _ in batches:
        pass

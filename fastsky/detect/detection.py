"""Any choice of detectors as one job."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from typing import Any, Protocol

from fastsky.detect.bright_2020 import BrightSunDetector
from fastsky.detect.long_ackerman_2000 import LongAckermanDetector
from fastsky.detect.parameters import LongAckerman, Parameters
from fastsky.detect.reno_hansen_2016 import RenoHansenDetector
from fastsky.engine.batch import Batch, RowReader
from fastsky.engine.job import InputNeeds, RangeCheck, Stage, Station
from fastsky.engine.threads import map_ranges, split
from fastsky.engine.verdicts import to_flags


class Detector(Protocol):
    """One method on one station. It sees the whole record before it gives any result."""

    def add(self, batch: Batch) -> None: ...

    def results(self, details: bool) -> Iterator[Batch]:
        """A row for each row added: its `verdict`, and with `details` the method's own columns."""
        ...


_DETECTORS: dict[str, Callable[[Any, Station], Detector]] = {
    "reno-hansen": RenoHansenDetector,
    "bright-sun": BrightSunDetector,
    "long-ackerman": LongAckermanDetector,
}


@dataclass(frozen=True)
class DetectJob:
    """Gives a boolean for each method; with `details`, also the scale, curves and cloud effect."""

    methods: tuple[Parameters, ...]
    details: bool = False

    @property
    def needs(self) -> InputNeeds:
        required = dict.fromkeys(name for each in self.methods for name in each.required)
        optional = dict.fromkeys(name for each in self.methods for name in each.optional)
        max_step = min(each.max_step for each in self.methods)
        return InputNeeds(tuple(required), tuple(optional), max_step=max_step)

    def start(self, station: Station) -> Stage:
        return _DetectStage(self, station)

    def describe(self) -> dict[str, Any]:
        options = {method.name: asdict(method) for method in self.methods}
        return {"method": "detect", "detectors": options, "details": self.details}


class _DetectStage:
    def __init__(self, job: DetectJob, station: Station) -> None:
        self._job, self._threads = job, station.threads
        self._detectors = [_DETECTORS[method.name](method, station) for method in job.methods]

    def push(self, batch: Batch) -> tuple[()]:
        for detector in self._detectors:
            detector.add(batch)
        return ()

    def whole(self, batch: Batch, screen: RangeCheck) -> Iterator[Batch] | None:
        """See `Stage`. The passes after the first wait until the results are asked for."""
        first, *others = self._detectors
        if isinstance(first, RenoHansenDetector):
            is_clean = first.add_whole(batch, screen)
        else:
            others = self._detectors
            is_clean = all(map_ranges(screen, split(0, len(batch), self._threads)))
        if not is_clean:
            return None
        for detector in others:
            detector.add(batch)
        return self.finish()

    def finish(self) -> Iterator[Batch]:
        leader, *others = (detector.results(self._job.details) for detector in self._detectors)
        readers = [RowReader(results) for results in others]
        for rows in leader:
            parts = [rows, *(reader.take(len(rows)) for reader in readers)]
            flags, details = {}, {}
            for method, part in zip(self._job.methods, parts, strict=True):
                details.update(part.columns)
                flags[method.column] = to_flags(details.pop("verdict"))
            yield Batch(rows.time, flags | details)


@dataclass(frozen=True)
class DailyFitsJob:
    """Gives Long-Ackerman's coefficients, with a row for each day rather than each minute."""

    method: LongAckerman

    @property
    def needs(self) -> InputNeeds:
        return self.method.needs

    def start(self, station: Station) -> Stage:
        return _DailyFitsStage(self.method, station)

    def describe(self) -> dict[str, Any]:
        return {"method": "long-ackerman-fits", **asdict(self.method)}


class _DailyFitsStage(LongAckermanDetector):
    def push(self, batch: Batch) -> tuple[()]:
        self.add(batch)
        return ()

    def finish(self) -> Iterator[Batch]:
        yield self.daily_fits()

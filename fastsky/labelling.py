"""Sky types as a job: quality control if asked, the engine, and the result's columns."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.caelus.indices import INDEX_NAMES
from fastsky.caelus.rules import UNKNOWN
from fastsky.caelus.sky_types import SkyType
from fastsky.caelus.stream import CURVE_NAMES, LabelStream
from fastsky.caelus.thresholds import Settings
from fastsky.engine import arrays
from fastsky.engine.batch import Batch
from fastsky.engine.intervals import LENGTH, IntervalLengths
from fastsky.engine.job import Chain, InputNeeds, RangeCheck, Stage, Station
from fastsky.engine.steps import MAX_COARSE_STEP
from fastsky.errors import InputError, Message, Option
from fastsky.sky.model import SkyModel

LOW_SUN, NO_GHI, TOO_FEW = "night or low sun", "no GHI", "too few neighbours, or a hole in a curve"
APPROXIMATION = "fastsky's approximation for coarser records, not the published method"
_KEPT = "kept:"


@dataclass(frozen=True)
class ClassifyJob:
    """The `Job` behind `classify` and `classify_files`."""

    settings: Settings = Settings()  # noqa: RUF009
    indices: bool = False
    names: bool = False
    keep: tuple[str, ...] = ()
    qc: bool = False
    coarse: bool = False
    explains: bool = False
    """Whether to count why minutes are unknown, in the station's `Observations`."""

    @property
    def kept(self) -> tuple[str, ...]:
        """`keep` without the columns that every result has anyway."""
        always = ("time", "station", "ghi", *(CURVE_NAMES if self.indices else ()))
        return tuple(name for name in dict.fromkeys(self.keep) if name not in always)

    @property
    def needs(self) -> InputNeeds:
        optional: tuple[str, ...] = CURVE_NAMES
        if self.qc:
            from fastsky.qc.checks import OPTIONAL_COLUMNS

            optional = tuple(dict.fromkeys((*optional, *OPTIONAL_COLUMNS)))
        if self.coarse:
            return InputNeeds(("ghi",), optional, self.kept, MAX_COARSE_STEP, mixed_steps=True)
        return InputNeeds(("ghi",), optional, self.kept, offers_coarse=True)

    def start(self, station: Station) -> Stage:
        if lacking := [name for name in CURVE_NAMES if name not in station.columns]:
            station.require_site(f"it has no {', '.join(lacking)} to go by instead")
        stage = _Classification(self, station)
        if not self.qc:
            return stage
        from fastsky.qc.checks import MaskFailures

        checked = _Checked(MaskFailures(station, self.explains), stage)
        return (
            Chain(IntervalLengths(station.grid, station.stamp), checked) if self.coarse else checked
        )

    def describe(self) -> dict[str, Any]:
        options: dict[str, Any] = {
            "indices": self.indices,
            "names": self.names,
            "keep": list(self.kept),
        }
        options["qc"] = self.qc
        if self.coarse:
            from fastsky.coarse import measured_accuracy

            accuracy = [measured_accuracy(step) for step in range(2, MAX_COARSE_STEP + 1)]
            options["coarse"] = {"labels": APPROXIMATION, "accuracy": accuracy}
        return {"method": "classify", **asdict(self.settings), **options}


class _Checked(Chain):
    """Quality control and then the labels, both of which can take a whole record."""

    _first: Any
    _second: Any

    def whole(self, batch: Batch, screen: RangeCheck) -> list[Batch] | None:
        masked = self._first.whole(batch, screen)
        return None if masked is None else self._second.whole(*masked, lambda start, stop: True)


class _Classification:
    """Runs the engine, and gives its rows the result's columns."""

    def __init__(self, job: ClassifyJob, station: Station) -> None:
        site, grid = station.site, station.grid
        how: dict[str, Any] = {"indices": job.indices, "threads": station.threads}
        self._stream: Any = LabelStream(site, grid, job.settings, **how)
        if job.coarse:
            from fastsky.coarse import IntervalStream

            self._stream = IntervalStream(site, grid, station.stamp, job.settings, **how)
        self._job, self._station, self._names = job, station, job.names
        results = ["ghi", "sky_type", *((*CURVE_NAMES, *INDEX_NAMES) if job.indices else ())]
        self._sources = {name: name for name in results}
        self._sources |= {
            f"{name}_input" if name in results else name: _KEPT + name for name in job.kept
        }
        self._sources |= {LENGTH: LENGTH} if job.coarse else {}
        self._kept = job.kept

    def push(self, batch: Batch) -> Iterator[Batch]:
        return (self._result(rows) for rows in self._stream.push(self._marked(batch)) if len(rows))

    def whole(self, batch: Batch, screen: RangeCheck) -> list[Batch] | None:
        rows = self._stream.label_whole(self._marked(batch), screen)
        return None if rows is None else [self._result(rows)]

    def _marked(self, batch: Batch) -> Batch:
        """Kept columns get a second name, which no result can overwrite."""
        return batch.with_columns({_KEPT + name: batch[name] for name in self._kept})

    def finish(self) -> Iterator[Batch]:
        yield from map(self._result, self._stream.finish())
        if self._station.stamp is None:
            self._require_stamp()

    def _require_stamp(self) -> None:
        observed = self._station.observed
        if not (steps := [step for step, _ in observed.steps.most_common() if step > 1]):
            return
        remedy = Message(
            "Give {} start, center or end, as the logger's manual says.", Option("stamp")
        )
        if fitting := observed.audit.stamp_that_fits(steps[0]):
            doubt = ", though at so short a step it tells little" if steps[0] < 5 else ""
            remedy = Message("{} fits the sun best{}.", Option("stamp", fitting), doubt)
        raise InputError(
            f"{self._station.source}: its values are {steps[0]} minutes apart, so it matters "
            "whether a stamp marks the start, the center or the end of its interval.",
            remedy,
        )

    def _count_unknown(self, rows: Batch) -> None:
        station, settings = self._station, self._job.settings
        sky = SkyModel(station.site, settings.atmosphere)
        if "sza" in rows and LENGTH not in rows:
            is_low = rows["sza"] > settings.thresholds.max_sza
        else:
            lowest = math.cos(math.radians(settings.thresholds.max_sza))
            if LENGTH in rows:
                # An interval is unknown as soon as half of its minutes are.
                lowest += (
                    0.0022 * rows[LENGTH] * (rows[LENGTH] > 1) * (2 - (station.stamp == "center"))
                )
            sun = rows if "sza" in station.columns else Batch(rows.time, {})
            is_low = sky.curves(sun, station.grid, ["mu"])["mu"] < lowest
        unknown, total = rows["sky_type"] == UNKNOWN, station.observed.unknown
        by_day = rows.take(np.flatnonzero(unknown & ~is_low))
        total[LOW_SUN] += _minutes(rows, unknown & is_low)
        missing = np.isnan(by_day["ghi"])
        total[TOO_FEW] += _minutes(by_day, ~missing)
        if self._job.qc:
            from fastsky.qc.checks import FAILED, TESTS

            for code, test in enumerate(TESTS, 1):
                total[f"quality control: {test}"] += _minutes(by_day, by_day[FAILED] == code)
            missing &= by_day[FAILED] == 0
        total[NO_GHI] += _minutes(by_day, missing)

    def _result(self, rows: Batch) -> Batch:
        if self._job.explains:
            self._count_unknown(rows)
        if LENGTH in rows:
            counts = np.bincount(rows[LENGTH][rows["ghi"] == rows["ghi"]])
            self._station.observed.steps.update(
                {int(at): int(counts[at]) for at in np.flatnonzero(counts)}
            )
        columns = {name: rows[source] for name, source in self._sources.items()}
        if self._names:
            columns["sky_type"] = _as_names(columns["sky_type"])
        return Batch(rows.time, columns)


def _minutes(rows: Batch, chosen: np.ndarray) -> int:
    return int(rows[LENGTH][chosen].sum() if LENGTH in rows else np.count_nonzero(chosen))


def _as_names(codes: np.ndarray) -> pa.Array:
    names = arrays.from_strings([sky_type.name for sky_type in SkyType])
    return pa.DictionaryArray.from_arrays(arrays.from_numpy(codes - 1), names, ordered=True)

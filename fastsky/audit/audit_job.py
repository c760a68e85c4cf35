"""The audit as a job of its own, whose result is the table of findings."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.audit.findings import Finding
from fastsky.audit.record_audit import CURVES, RecordAudit
from fastsky.audit.sensor import SPIKE_REACH, find_spikes
from fastsky.engine import arrays
from fastsky.engine.batch import MINUTE, Batch, format_time
from fastsky.engine.job import InputNeeds, SlidingStage, Station
from fastsky.errors import Message, Option

_MAX_STEP = 60


@dataclass(frozen=True)
class AuditJob:
    """A job whose result is a row for each finding, stamped at its start."""

    speaks: Callable[[str], str] = str
    """Puts a message in the words of its reader."""

    @property
    def needs(self) -> InputNeeds:
        return InputNeeds(optional=CURVES, max_step=_MAX_STEP, mixed_steps=True, audits=True)

    def start(self, station: Station) -> AuditStage:
        station.require_site("the audit holds the light against the sun there")
        return AuditStage(station, self.speaks)

    def describe(self) -> dict[str, Any]:
        return {"method": "audit"}


class AuditStage:
    """Looks for spikes, and at the end gives them with the findings of the `RecordAudit`."""

    def __init__(self, station: Station, speaks: Callable[[str], str] = str) -> None:
        self._station, self._speaks = station, speaks
        self._jumps = SlidingStage(_with_jumps, SPIKE_REACH + 1, station.threads, piece=2**20)
        self._spikes: list[Finding] = []

    def push(self, batch: Batch) -> tuple[()]:
        self._note(self._jumps.push(Batch(batch.time, {"ghi": batch["ghi"]})))
        return ()

    def finish(self) -> Iterator[Batch]:
        self._note(self._jumps.finish())
        audit: RecordAudit = self._station.observed.audit
        found = list(audit.findings)
        for doubt in audit.curve_doubts():
            self._station.repairs.note(doubt.message)
        if stamp := audit.unstated_stamp():
            remark = "its stamps were taken as the centres of their intervals, but {} fits the sun"
            self._station.repairs.note(Message(remark, Option("stamp", stamp)))
        light = [at for at, one in enumerate(found) if one.kind in ("clock", "impossible_light")]
        if audit.cause and light:
            text = Message("{}. {}", found[light[0]].message, audit.cause.message)
            found[light[0]] = replace(found[light[0]], message=text)
        elif audit.cause:
            self._station.repairs.note(audit.cause.message)
        if self._station.averaged:
            # The samples of a minute lie on both sides of its stamp.
            half = MINUTE // 2
            found = [
                replace(f, start=f.start - half, end=f.end + half - 1) for f in found + self._spikes
            ]
        else:
            found += self._spikes
        self._station.observed.findings = found = sorted(found, key=lambda one: one.start)
        start, end = np.array([(one.start, one.end) for one in found], np.int64).reshape(-1, 2).T
        columns = {
            "kind": arrays.from_strings([one.kind for one in found]),
            "end": arrays.from_numpy(end, arrays.UTC_MICROSECONDS),
            "size": np.array([one.size for one in found], float),
            "message": arrays.from_strings([self._speaks(one.message) for one in found]),
        }
        yield Batch(start, columns)

    def _note(self, results: Iterable[Batch]) -> None:
        for rows in results:
            at = np.flatnonzero(rows["jump"])
            for time, jump in zip(rows.time[at].tolist(), rows["jump"][at].tolist(), strict=True):
                text = f"at {format_time(time)}, one minute jumps by {jump:+.0f} W/m² in a calm sky"
                self._spikes.append(Finding("spike", time, time, round(jump, 1), text, False))


def findings_table(stations: Sequence[tuple[str | None, Batch]]) -> pa.Table:
    """The results of `AuditJob` for each station, in the columns of `fastsky.qc.audit`."""
    table = pa.Table.from_batches([Batch.concat([rows for _, rows in stations]).to_arrow()])
    table = table.select(["kind", "time", "end", "size", "message"])
    table = table.rename_columns(["kind", "start", "end", "size", "message"])
    if any(name is not None for name, _ in stations):
        names = [name or "" for name, rows in stations for _ in range(len(rows))]
        table = table.add_column(0, "station", arrays.from_strings(names))
    return table


def _with_jumps(rows: Batch) -> Batch:
    jumps = arrays.empty(len(rows), np.float32)
    find_spikes(rows.time, rows["ghi"], jumps)
    return Batch(rows.time, {"jump": jumps})

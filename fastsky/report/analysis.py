"""Labels, quality control and the detectors together, as far as a station's input allows."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from fastsky.audit.audit_job import AuditStage
from fastsky.caelus.thresholds import Settings
from fastsky.detect.detection import DetectJob
from fastsky.detect.parameters import METHODS, Parameters, RenoHansen
from fastsky.engine.batch import Batch, RowReader
from fastsky.engine.intervals import LENGTH, IntervalLengths
from fastsky.engine.job import Chain, InputNeeds, Stage, Station, run_stage
from fastsky.engine.spool import Spool
from fastsky.labelling import ClassifyJob
from fastsky.plot.results import clearness_index
from fastsky.qc.checks import MaskFailures, QcJob

DETECTORS = tuple(method() for method in METHODS.values())
# A result row has over thirty columns, so a reader's chunk of them would be very large.
_ROWS_AT_A_TIME = 2**16


def obstacle(method: Parameters, has_site: bool, has_dhi: bool) -> str | None:
    """Why a detector cannot be run on a record that can be classified."""
    if "dhi" in method.needs.required and not has_dhi:
        return "it needs diffuse irradiance (dhi), which the input lacks"
    if not has_site and not isinstance(method, RenoHansen):
        return "it needs the site, which is not known"
    return None


@dataclass(frozen=True)
class ReportJob:
    """Gives the labels with their indices, `kt`, any `dhi`, and every flag that can be had."""

    settings: Settings
    qc: bool = False
    """Hide the minutes that fail quality control from the classifier and the detectors."""
    coarse: bool = False

    @property
    def needs(self) -> InputNeeds:
        parts = ClassifyJob().needs, QcJob().needs, DetectJob(DETECTORS).needs
        roles = dict.fromkeys(role for part in parts for role in part.required + part.optional)
        optional = tuple(role for role in roles if role != "ghi")
        return replace(ClassifyJob(coarse=self.coarse).needs, optional=optional)

    def start(self, station: Station) -> Stage:
        stage = _ReportStage(self, station)
        return Chain(IntervalLengths(station.grid, station.stamp), stage) if self.coarse else stage

    def describe(self) -> dict[str, Any]:
        return {"method": "report", **asdict(self.settings), "qc": self.qc, "coarse": self.coarse}


class _ReportStage:
    """Detectors answer only at the end, so the rows wait for them, and are labelled then."""

    def __init__(self, job: ReportJob, station: Station) -> None:
        has_site, has_dhi = station.site is not None, "dhi" in station.columns
        labelling = ClassifyJob(
            job.settings,
            indices=True,
            keep=("dhi",) * has_dhi,
            qc=job.qc,
            coarse=job.coarse,
            explains=True,
        )
        self._labels = labelling.start(station)
        self._checks = [QcJob().start(station)] if has_site else []
        self._audits = [AuditStage(station)] if has_site else []
        methods = tuple(each for each in DETECTORS if not obstacle(each, has_site, has_dhi))
        detectors = DetectJob(methods).start(station)
        self._detectors = Chain(MaskFailures(station), detectors) if job.qc else detectors
        self._rows, self._verdicts = Spool(), Spool()

    def push(self, batch: Batch) -> tuple[()]:
        for start in range(0, max(len(batch), 1), _ROWS_AT_A_TIME):
            rows = batch.slice(start, start + _ROWS_AT_A_TIME)
            self._rows.append(rows)
            for audit in self._audits:
                audit.push(rows)
            if LENGTH in rows:
                # The detectors' limits are for minutes.
                rows = rows.with_columns({"ghi": np.where(rows[LENGTH] > 1, np.nan, rows["ghi"])})
            for verdicts in self._detectors.push(rows):
                self._verdicts.append(verdicts)
        return ()

    def finish(self) -> Iterator[Batch]:
        for audit in self._audits:
            list(audit.finish())
        readers = [RowReader(itertools.chain(self._verdicts, self._detectors.finish()))]
        readers += [RowReader(run_stage(stage, self._rows)) for stage in self._checks]
        for rows in run_stage(self._labels, self._rows):
            columns = {"kt": clearness_index(rows, None)}
            for reader in readers:
                columns |= reader.take(len(rows)).columns
            yield rows.with_columns(columns)

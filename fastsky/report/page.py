"""Writes the page, a figure at a time."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

import jinja2
import numpy as np

from fastsky.archive import Run, StationRun
from fastsky.caelus.thresholds import Thresholds
from fastsky.engine.batch import MINUTE
from fastsky.errors import first_few, for_command
from fastsky.io.writers.atomic import atomic_path
from fastsky.io.writers.metadata import read_metadata
from fastsky.report import figures
from fastsky.report.analysis import ReportJob
from fastsky.report.sections import TYPE_LABELS, Section, Table, percentages, station_sections
from fastsky.version import __version__

_STATIONS_A_FIGURE = 60
# A file's name may hold bytes that are no text.
PAGE_ENCODING: dict[str, Any] = {"encoding": "utf-8", "errors": "replace"}


class ReportPage:
    """Draws each station as it is final, and then lets go of its `ReportTally` and its audit."""

    def __init__(self, articles: IO[str]) -> None:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("fastsky.report", "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        self._page, self._article = map(templates.get_template, ("page.html", "station.html"))
        self._articles = articles
        self._waiting: StationRun | None = None
        self._counts: list[np.ndarray] = []

    def add(self, station: StationRun) -> None:
        """A station is drawn when the next one shows whether there are several."""
        self._draw(many=True)
        self._waiting = station

    def write(self, run: Run, job: ReportJob, path: str) -> None:
        many = len(run.stations) != 1
        self._draw(many)
        self._articles.seek(0)
        skipped = (f"Skipped {name}: {for_command(why)}" for name, why in run.skipped.items())
        text = self._page.generate(
            title=f"{len(run.stations):,} stations" if many else _name(run.stations[0]),
            comparison=_comparison(run, np.array(self._counts)) if many else (),
            articles=self._articles,
            problems=[*map(for_command, run.repairs.lines()), *skipped],
            method=_method(job),
            version=__version__,
        )
        with atomic_path(path) as file, open(file, "w", **PAGE_ENCODING) as page:
            page.writelines(text)

    def _draw(self, many: bool) -> None:
        if (station := self._waiting) is None:
            return
        self._articles.writelines(
            self._article.generate(
                many=many,
                anchor=_anchor(len(self._counts)),
                name=_name(station),
                facts=_facts(station),
                repairs=[for_command(line) for line in station.repairs.lines()],
                sections=station_sections(station),
            )
        )
        self._counts.append(station.tally.monthly.counts.sum(axis=0))
        station.tally = station.observed.audit = self._waiting = None
        station.observed.findings = []
        # Figures hold their pixels in reference cycles, which would pile up.
        gc.collect()


def _name(station: StationRun) -> str:
    return station.name or first_few([Path(file).name for file in station.files], 1)


def _anchor(number: int) -> str:
    return f"station-{number + 1}"


def _facts(station: StationRun) -> dict[str, str]:
    site, first, last = station.site, station.first, station.last
    facts = {"Site": "not known"}
    if site is not None:
        north = f"{abs(site.latitude):g}° {'S' if site.latitude < 0 else 'N'}"
        east = f"{abs(site.longitude):g}° {'W' if site.longitude < 0 else 'E'}"
        facts["Site"] = f"{north}, {east}, {site.elevation:,.0f} m"
    if first is not None and last is not None:
        ends = (str(np.datetime64(time // MINUTE, "m")).replace("T", " ") for time in (first, last))
        facts["Period (UTC)"] = " to ".join(ends)
    facts["Input"] = first_few([Path(file).name for file in station.files], 3)
    if any(read_metadata(file).get("synthetic") for file in station.files):
        facts["Input"] += " (synthetic)"
    roles = (role for role in ("ghi", "dni", "dhi") if role in station.columns)
    facts |= {f"{role.upper()} column": station.columns[role] for role in roles}
    return facts | {"Zone": station.zone or "UTC (assumed)", "Rows": f"{station.rows:,}"}


def _comparison(run: Run, minutes_by_type: np.ndarray) -> Iterator[Section]:
    for start in range(0, len(run.stations), _STATIONS_A_FIGURE):
        group = run.stations[start : start + _STATIONS_A_FIGURE]
        names = [_name(station) for station in group]
        counts = minutes_by_type[start : start + _STATIONS_A_FIGURE]
        rows = [
            [name, f"{minutes.sum():,}", *percentages(minutes)]
            for name, minutes in zip(names, counts, strict=True)
        ]
        header = ["Station", "Labelled minutes", *TYPE_LABELS]
        links = [_anchor(start + number) for number in range(len(group))]
        yield Section(
            "Shares by station" + (", continued" if start else ""),
            "How each station's labelled minutes divide among the six types.",
            figures.stations(names, counts),
            [Table("Shares by station (%)", header, rows, links=links)],
        )


def _method(job: ReportJob) -> str:
    usual = asdict(Thresholds())
    limits = asdict(job.settings.thresholds)
    changed = [f"{name} = {value:g}" for name, value in limits.items() if value != usual[name]]
    failed = "treated as missing" if job.qc else "not removed"
    return (
        f"Filters: {job.settings.filters}. Atmosphere: {job.settings.atmosphere}. "
        f"Thresholds: {', '.join(changed) or 'as published'}. "
        f"Minutes that fail quality control are {failed}."
    )

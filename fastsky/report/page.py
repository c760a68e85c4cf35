"""Writes the page, a figure at a time."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path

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


def write_page(
    run: Run, job: ReportJob, path: str, progress: Callable[[float], None] | None = None
) -> None:
    """Write the report of a run with `ReportTally` tallies. `progress` is told the share done."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("fastsky.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    many = len(run.stations) != 1
    text = templates.get_template("page.html").generate(
        title=f"{len(run.stations):,} stations" if many else _name(run.stations[0]),
        many=many,
        comparison=_comparison(run) if many else (),
        stations=_stations(run, progress),
        problems=[
            *map(for_command, run.repairs.lines()),
            *(f"Skipped {name}: {for_command(why)}" for name, why in run.skipped.items()),
        ],
        method=_method(job),
        version=__version__,
    )
    # A file's name may hold bytes that are no text.
    with atomic_path(path) as file, open(file, "w", encoding="utf-8", errors="replace") as page:
        page.writelines(text)


def _name(station: StationRun) -> str:
    return station.name or first_few([Path(file).name for file in station.files], 1)


def _anchor(number: int) -> str:
    return f"station-{number + 1}"


def _stations(run: Run, progress: Callable[[float], None] | None) -> Iterator[dict[str, object]]:
    for number, station in enumerate(run.stations):
        yield {
            "anchor": _anchor(number),
            "name": _name(station),
            "facts": _facts(station),
            "repairs": [for_command(line) for line in station.repairs.lines()],
            "sections": station_sections(station.tally, station.site is not None),
        }
        # Figures hold their pixels in reference cycles, which would pile up.
        gc.collect()
        if progress:
            progress((number + 1) / len(run.stations))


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
    return facts | {"GHI column": station.columns.get("ghi", ""), "Minutes": f"{station.rows:,}"}


def _comparison(run: Run) -> Iterator[Section]:
    for start in range(0, len(run.stations), _STATIONS_A_FIGURE):
        group = run.stations[start : start + _STATIONS_A_FIGURE]
        names = [_name(station) for station in group]
        counts = np.array([station.tally.monthly.counts.sum(axis=0) for station in group])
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

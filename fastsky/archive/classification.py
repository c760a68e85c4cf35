"""Sky types for whole archives: the library call, and what it reports."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np

from fastsky.archive.grouping import place_name
from fastsky.archive.outcome import Run
from fastsky.archive.run import run_files
from fastsky.caelus.sky_types import SkyType
from fastsky.caelus.thresholds import Settings, Thresholds
from fastsky.errors import first_few
from fastsky.frames.signatures import Atmosphere, Columns, Filters, Stamp
from fastsky.io import ReadOptions
from fastsky.io.writers import Target
from fastsky.labelling import ClassifyJob
from fastsky.tallies import TypeCounts
from fastsky.validation import column_names


@dataclass(frozen=True)
class Summary:
    """What `classify_files` did.

    Attributes
    ----------
    rows : int
        Minutes in the result.
    counts : dict of SkyType to int
        Minutes of each type. `UNKNOWN` includes the nights.
    files : tuple of str
        The inputs that were used.
    stations : tuple of str
        Their stations' names; empty if the input names none.
    unchanged : tuple of str
        The stations whose files in the output folder were already up to date.
    skipped : dict of str to str
        With `skip_bad`, each file that was left out, and why.
    """

    rows: int
    counts: Mapping[SkyType, int]
    files: tuple[str, ...]
    stations: tuple[str, ...]
    unchanged: tuple[str, ...]
    skipped: Mapping[str, str]

    @property
    def shares(self) -> dict[SkyType, float]:
        """Each known type's share of the classified minutes, from 0 to 1; NaN if there are none."""
        known = {type: count for type, count in self.counts.items() if type != SkyType.UNKNOWN}
        total = sum(known.values()) or np.nan
        return {type: count / total for type, count in known.items()}


def summarize(run: Run) -> Summary:
    """The summary of a run whose tallies are `TypeCounts`."""
    stations = run.stations
    return Summary(
        rows=sum(station.rows for station in stations),
        counts={type: sum(station.tally.counts[type] for station in stations) for type in SkyType},
        files=tuple(run.files),
        stations=tuple(station.name for station in stations if station.name is not None),
        unchanged=tuple(
            station.name or place_name(station.site) for station in stations if station.unchanged
        ),
        skipped=run.skipped,
    )


def classify_files(
    inputs: Target | Iterable[Target],
    output: Target | None = None,
    site: Any = None,
    *,
    sites: Any = None,
    indices: bool = False,
    names: bool = False,
    keep: str | Sequence[str] = (),
    filters: Filters = "reference",
    atmosphere: Atmosphere = "paper",
    thresholds: Thresholds | None = None,
    qc: bool = False,
    coarse: bool = False,
    tz: str | None = None,
    stamp: Stamp | None = None,
    columns: Columns | None = None,
    factor: float | None = None,
    corrections: Any = None,
    units: str | None = None,
    time_format: str | None = None,
    input_format: str | None = None,
    start: str | date | datetime | None = None,
    end: str | date | datetime | None = None,
    clear_sky: Target | None = None,
    threads: int | None = None,
    chunk_rows: int | None = None,
    scheduler: str | None = None,
    skip_bad: bool = False,
) -> Summary:
    """Label every minute in any number of files with its CAELUS sky type, in bounded memory.

    The method is that of Ruiz-Arias and Gueymard (2023), doi:10.1016/j.solener.2023.111895. One
    station's files are joined, so the labels are those that `classify` gives for the whole record.

    Parameters
    ----------
    inputs : path or sequence of paths
        Files, folders or glob patterns, in any order and any format that `read` knows.
    output : path, optional
        A ``.parquet``, ``.csv`` or ``.arrow`` file, ``"-"`` for CSV on standard output, or a folder
        (one that exists, text that ends in ``/``, or a Path without a suffix) for a Parquet file a
        station. There, a station whose inputs and settings are unchanged is not worked on again.
    site : Site or pvlib.location.Location, optional
        Needed unless the files state their site, or `sites` is given.
    sites : path, frame or mapping, optional
        The site of each station: ``station``, ``latitude``, ``longitude`` and ``elevation``.
    indices, names, keep, filters, atmosphere, thresholds, qc, coarse, factor, corrections, threads
        As for `classify`.
    tz, stamp, columns, units, time_format, input_format, start, end
        As for `read`.
    clear_sky : path, optional
        A CAMS McClear file, or any table of ``time`` and ``ghics`` in W/m², to use in place of the
        built-in clear sky.
    chunk_rows : int, optional
        Rows to read at a time. It affects memory and speed, never a result.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers see the same files, to spread stations over.
    skip_bad : bool
        Leave out unusable files, and list them in the summary.

    Returns
    -------
    Summary

    Raises
    ------
    InputError
        If an input or an option cannot be used. An earlier output file is then left as it was.

    Examples
    --------
    >>> import fastsky, pandas as pd
    >>> time = pd.date_range("2024-06-01 09:00Z", periods=120, freq="min")
    >>> pd.DataFrame({"time": time, "ghi": 120.0}).to_csv("dull.csv", index=False)
    >>> summary = fastsky.classify_files("dull.csv", "sky.parquet", fastsky.Site(46.815, 6.944))
    >>> summary.counts[fastsky.SkyType.OVERCAST]
    120
    """
    settings = Settings(filters, atmosphere, Thresholds() if thresholds is None else thresholds)
    kept = column_names(keep)
    options = ReadOptions(
        tz=tz,
        stamp=stamp,
        columns=columns or {},
        factor=factor,
        corrections=corrections,
        units=units,
        time_format=time_format,
        input_format=input_format,
        start=start,
        end=end,
        chunk_rows=chunk_rows,
    )
    run = run_files(
        inputs,
        output,
        ClassifyJob(settings, indices=indices, names=names, keep=kept, qc=qc, coarse=coarse),
        site=site,
        sites=sites,
        options=options,
        clear_sky=clear_sky,
        threads=threads,
        scheduler=scheduler,
        skip_bad=skip_bad,
        tally=TypeCounts,
    )
    if run.skipped:
        run.repairs.note(
            f"skipped, for the reasons in Summary.skipped: {first_few(list(run.skipped))}"
        )
    run.warn()
    return summarize(run)

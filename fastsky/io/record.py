"""`fastsky.read`: a station's file as a frame, with what the file says of itself."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np

from fastsky.engine import arrays
from fastsky.engine.batch import Batch
from fastsky.engine.stations import split_stations
from fastsky.engine.steps import usual_step
from fastsky.errors import Repairs
from fastsky.io.content import Readable
from fastsky.io.decoder import marked
from fastsky.io.read_options import ReadOptions
from fastsky.io.source import open_whole
from fastsky.io.units import Units
from fastsky.site import Site
from fastsky.validation import column_names

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True, eq=False)
class Record:
    """A file's measurements. `classify` and the other methods take one in place of a frame.

    Attributes
    ----------
    data : polars.DataFrame
        `time` in UTC, `station` if the file has such a column, and each standard column that it
        has. Irradiances are in W/m². A station's rows are in time order, without repeats.
    site : Site or None
        The site that the file states.
    stamp : {"start", "center", "end"} or None
        The instant of its interval that a stamp marks; None if nothing says.
    step : datetime.timedelta or None
        The most common time between rows; None with fewer than two.
    station : str or None
        The station's name in the file's header.
    zone : str or None
        The zone in which the stamps were read; None if UTC was only assumed.
    source : str
        The file's path, or "the buffer".
    """

    data: pl.DataFrame = field(repr=False)
    site: Site | None
    stamp: Literal["start", "center", "end"] | None
    step: timedelta | None
    station: str | None
    zone: str | None
    source: str
    _units_stated: bool = field(default=False, repr=False)
    _sites: Mapping[str, Site] = field(default_factory=dict, repr=False)


def read(
    path: Readable,
    *,
    tz: str | None = None,
    stamp: Literal["start", "center", "end"] | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    units: Units = None,
    factor: float | None = None,
    corrections: Any = None,
    time_format: str | None = None,
    input_format: str | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    keep: Sequence[str] = (),
) -> Record:
    """Read a file of measurements, whose format is told by its content.

    Parameters
    ----------
    path : str, path, open file or buffer
        The file, which may be compressed with gzip, zip, bzip2 or xz. An open file, of text or of
        bytes, is read from where it stands to its end, and left open.
    tz : str, optional
        The zone of stamps that state none: an IANA name, or an offset such as "-07:00".
    stamp : {"start", "center", "end"}, optional
        The instant of its interval that a stamp marks. By default, the format's own.
    columns : mapping, optional
        From a role, such as "ghi" or "time", to a column's name or its position counted from 1.
        None leaves the role unused.
    units : str or mapping, optional
        The measurements' unit, in place of the header's: "kW/m2", say, or "kJ/m2" for each step.
        A mapping gives a unit for each role, such as ``{"sunshine": "min"}``.
    factor : float, optional
        What GHI, and only GHI, is multiplied by before all else: W/m² for each millivolt, say.
    corrections : frame, str or path, optional
        Findings of `fastsky.qc.audit`, or a table like them, to apply to the stamps and to GHI.
    time_format : str, optional
        How the stamps are written, such as "%d/%m/%Y %H:%M".
    input_format : str, optional
        The format's name, where its content does not tell it.
    start, end : str, date or datetime, optional
        The first and last time to keep, in `tz` or else UTC. A bare date counts whole.
    keep : sequence of str
        Other columns to carry along, by their names in the file.

    Returns
    -------
    Record
        The rows at the file's own step, with null for each missing or impossible value.

    Raises
    ------
    InputError
        If the file cannot be read without a guess. The message names the option that settles it.

    Warns
    -----
    InputWarning
        Once, with counts of all that was repaired.

    Examples
    --------
    >>> import io, fastsky
    >>> text = "Date;Time;Global [kW/m2]\\n13.06.2024;12:00;0,75\\n13.06.2024;12:01;0,5\\n"
    >>> record = fastsky.read(io.StringIO(text), tz="Europe/Zurich")
    >>> record.data["ghi"].to_list(), str(record.data["time"][0])
    ([750.0, 500.0], '2024-06-13 10:00:00+00:00')
    """
    import polars as pl

    options = ReadOptions(
        tz=tz,
        stamp=stamp,
        columns=columns or {},
        units=units,
        factor=factor,
        corrections=corrections,
        time_format=time_format,
        input_format=input_format,
        start=start,
        end=end,
    )
    source = open_whole(path, options, column_names(keep))
    repairs = Repairs()
    rows = Batch.concat(list(source.batches(repairs)))
    if "station" in rows and len(rows):
        stations = []
        for name, part in split_stations(rows):
            part = _tidy(part, f"{source.name}, station {name!r}", repairs)
            names = arrays.from_strings([name]).take(
                arrays.from_numpy(np.zeros(len(part), np.int8))
            )
            stations.append(Batch(part.time, {"station": names, **part.columns}))
    else:
        stations = [_tidy(rows, source.name, repairs)]
    step = usual_step(max(stations, key=len).time)
    repairs.warn(source.name)
    return Record(
        data=pl.DataFrame(Batch.concat(stations).to_arrow()),
        site=source.site,
        stamp=cast("Any", source.stamp),
        step=None if step is None else timedelta(microseconds=step),
        station=source.station,
        zone=source.zone,
        source=source.name,
        _units_stated=source.units_stated,
        _sites=source.sites,
    )


def _tidy(rows: Batch, source: str, repairs: Repairs) -> Batch:
    """One station's rows in order, without repeats or impossible values."""
    from fastsky.engine.minutes import drop_repeats
    from fastsky.engine.sorting import sort_rows
    from fastsky.engine.values import PLAUSIBLE, UnitCheck, count_implausible, plausible

    rows = sort_rows(rows, repairs)
    if "ghi" in rows:
        magnitude = UnitCheck()
        magnitude.measured = int(np.sum(~np.isnan(rows["ghi"])))
        magnitude.add_implausible(rows["ghi"])
        magnitude.check(source)
    repaired = {}
    for name, values in rows.columns.items():
        if name in PLAUSIBLE and isinstance(values, np.ndarray):
            repaired[name], outside = plausible(name, values)
            count_implausible(repairs, name, outside)
        elif isinstance(values, np.ndarray):
            impossible = (values < 0) | (values == np.inf)
            repairs.count(marked(name), impossible.sum())
            repaired[name] = np.where(impossible, np.nan, values)
    return drop_repeats(rows.with_columns(repaired), repairs)

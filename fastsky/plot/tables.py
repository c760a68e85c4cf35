"""The report's tables, as frames of the library that the results came in."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from fastsky.caelus.sky_types import SkyType
from fastsky.detect.parameters import METHODS
from fastsky.engine.batch import Batch
from fastsky.engine.verdicts import as_verdicts
from fastsky.errors import InputError, Message, Option, quote
from fastsky.frames import like, to_table
from fastsky.io.sites import read_site_column
from fastsky.plot.results import read_stations
from fastsky.plot.statistics import (
    TYPES,
    Contingency,
    MonthlyCounts,
    Transitions,
    cloudless_verdicts,
    shares,
)
from fastsky.plot.style import KNOWN_TYPES
from fastsky.qc.checks import TESTS
from fastsky.tallies import FlagCounts, count_types

Counter = TypeVar("Counter", MonthlyCounts, Transitions, FlagCounts)
Columns = dict[str, np.ndarray]

_NAMES = np.array([kind.name for kind in KNOWN_TYPES])
DETECTOR_COLUMNS = {method().column: method for method in METHODS.values()}


def shares_table(sky: Any, *, tz: str | None = None) -> Any:
    """Count the sky types of each month.

    Parameters
    ----------
    sky : Polars or pandas frame, Arrow table, or path
        A result of `fastsky.classify`.
    tz : str, optional
        The zone of stamps that have none. Months are those of UTC.

    Returns
    -------
    frame of the same library
        Six rows a month: `year`, `month`, `sky_type` (its name), `minutes`, and `share`, the
        fraction of the month's labelled minutes. `station` comes first if `sky` has it.

    Examples
    --------
    >>> import fastsky, numpy as np, polars as pl
    >>> time = np.arange("2021-03-20", "2021-03-21", dtype="datetime64[m]").astype("datetime64[us]")
    >>> ghi = 1000 * (-np.cos(np.arange(1440) * np.pi / 720)).clip(0) ** 1.2  # Synthetic.
    >>> frame, site = pl.DataFrame({"time": time, "ghi": ghi}), fastsky.Site(0, 2, 0)
    >>> sky = fastsky.classify(frame, site)
    >>> fastsky.plot.shares_table(sky).columns
    ['year', 'month', 'sky_type', 'minutes', 'share']
    """

    def columns(rows: Batch) -> Columns:
        monthly = counted(MonthlyCounts, rows)
        months = monthly.months.repeat(TYPES)
        return {
            "year": 1970 + months // 12,
            "month": months % 12 + 1,
            "sky_type": np.tile(_NAMES, len(monthly.months)),
            "minutes": monthly.counts.ravel(),
            "share": shares(monthly.counts, axis=1).ravel(),
        }

    return _by_station(sky, read_stations(sky, ["sky_type"], tz=tz), columns)


def pooled_shares_table(sky: Any, sites: Any, by: str, *, tz: str | None = None) -> Any:
    """Count the sky types of several stations, pooled by a column of the table of sites.

    Every labelled minute weighs the same, as in the CAELUS paper's shares by Köppen class.

    Parameters
    ----------
    sky, tz
        As for `shares_table`; `sky` has a `station` column.
    sites : frame or path
        A table with a row for each station, as for `fastsky.classify`.
    by : str
        Its column that names each station's group.

    Returns
    -------
    frame of the library of `sky`
        Six rows a group: `group`, the number of `stations`, `sky_type` (its name), `minutes`, and
        `share`, the fraction of the group's labelled minutes.

    Examples
    --------
    >>> import fastsky, numpy as np, polars as pl
    >>> time = np.arange("2021-03-20", "2021-03-21", dtype="datetime64[m]").astype("datetime64[us]")
    >>> ghi = 1000 * (-np.cos(np.arange(1440) * np.pi / 720)).clip(0) ** 1.2  # Synthetic.
    >>> frame, site = pl.DataFrame({"time": time, "ghi": ghi}), fastsky.Site(0, 2, 0)
    >>> sky = fastsky.classify(frame.with_columns(station=pl.lit("A")), site)
    >>> sites = pl.DataFrame({"station": ["A"], "koeppen": ["Af"]})
    >>> fastsky.plot.pooled_shares_table(sky, sites, "koeppen").row(0)[:3]
    ('Af', 1, 'OVERCAST')
    """
    names, stations, counts = pooled_counts(sky, sites, by, tz)
    columns = {
        "group": np.array(names, str).repeat(TYPES),
        "stations": stations.repeat(TYPES),
        "sky_type": np.tile(_NAMES, len(names)),
        "minutes": counts.ravel(),
        "share": shares(counts, axis=1).ravel(),
    }
    return _like(sky, _arrow(columns))


def transitions_table(sky: Any, *, tz: str | None = None) -> Any:
    """Count how one minute's sky type follows another's, as in the CAELUS paper's Fig. 7.

    Only consecutive minutes that both have a label count, so nights and gaps are not bridged.

    Parameters
    ----------
    sky, tz
        As for `shares_table`.

    Returns
    -------
    frame of the same library
        36 rows: `from_type`, `to_type`, `count`, `probability` (of `to_type`, a minute after
        `from_type`) and `share` (the fraction of all changes of type; null where it stays).

    Examples
    --------
    >>> import fastsky, numpy as np, polars as pl
    >>> time = np.arange("2021-03-20", "2021-03-21", dtype="datetime64[m]").astype("datetime64[us]")
    >>> ghi = 1000 * (-np.cos(np.arange(1440) * np.pi / 720)).clip(0) ** 1.2  # Synthetic.
    >>> frame, site = pl.DataFrame({"time": time, "ghi": ghi}), fastsky.Site(0, 2, 0)
    >>> sky = fastsky.classify(frame, site)
    >>> fastsky.plot.transitions_table(sky).height
    36
    """

    def columns(rows: Batch) -> Columns:
        pairs = counted(Transitions, rows)
        return {
            "from_type": _NAMES.repeat(TYPES),
            "to_type": np.tile(_NAMES, TYPES),
            "count": pairs.counts.ravel(),
            "probability": shares(pairs.counts, axis=1).ravel(),
            "share": pairs.change_shares.ravel(),
        }

    return _by_station(sky, read_stations(sky, ["sky_type"], tz=tz), columns)


def qc_table(flags: Any, *, tz: str | None = None) -> Any:
    """Count the outcomes of each quality-control test.

    Parameters
    ----------
    flags : Polars or pandas frame, or Arrow table
        A result of `fastsky.qc.check`.
    tz : str, optional
        The zone of stamps that have none.

    Returns
    -------
    frame of the same library
        A row for `valid` and for each test: `test`, and the minutes that `passed`, `failed` and
        were `untested`.

    Examples
    --------
    >>> import fastsky, numpy as np, polars as pl
    >>> time = np.arange("2021-03-20", "2021-03-21", dtype="datetime64[m]").astype("datetime64[us]")
    >>> ghi = 1000 * (-np.cos(np.arange(1440) * np.pi / 720)).clip(0) ** 1.2  # Synthetic.
    >>> frame, site = pl.DataFrame({"time": time, "ghi": ghi}), fastsky.Site(0, 2, 0)
    >>> fastsky.plot.qc_table(fastsky.qc.check(frame, site)).columns
    ['test', 'passed', 'failed', 'untested']
    """

    def columns(rows: Batch) -> Columns:
        counts = counted(FlagCounts, rows).counts
        outcomes = np.array(list(counts.values()), np.int64).reshape(-1, 3).T
        named = zip(("passed", "failed", "untested"), outcomes, strict=True)
        return {"test": np.array(list(counts), str), **dict(named)}

    return _by_station(flags, read_stations(flags, ["valid"], TESTS, tz), columns)


def contingency_table(sky: Any, detected: Any, *, tz: str | None = None) -> Any:
    """Set cloudless minutes against clear-sky detectors, as in the CAELUS paper's Table 4.

    Rows are matched by station and time. A minute counts if it has a label and a verdict.

    Parameters
    ----------
    sky, tz
        As for `shares_table`.
    detected : Polars or pandas frame, or Arrow table
        A result of `fastsky.detect`, or several joined.

    Returns
    -------
    frame of the library of `sky`
        Four rows a detector: `method`, `cloudless` and `clear` (the two verdicts), `minutes`,
        and `share`, the fraction of the four.

    Examples
    --------
    >>> import fastsky, numpy as np, polars as pl
    >>> time = np.arange("2021-03-20", "2021-03-21", dtype="datetime64[m]").astype("datetime64[us]")
    >>> ghi = 1000 * (-np.cos(np.arange(1440) * np.pi / 720)).clip(0) ** 1.2  # Synthetic.
    >>> frame, site = pl.DataFrame({"time": time, "ghi": ghi}), fastsky.Site(0, 2, 0)
    >>> sky = fastsky.classify(frame, site)
    >>> fastsky.plot.contingency_table(sky, fastsky.detect.reno_hansen(frame, site)).height
    4
    """

    def columns(rows: Batch) -> Columns:
        counts = contingencies(rows)
        cells = np.array(list(counts.values()), np.int64).reshape(-1, 4)
        return {
            "method": np.array([DETECTOR_COLUMNS[name].name for name in counts], str).repeat(4),
            "cloudless": np.tile([False, False, True, True], len(counts)),
            "clear": np.tile([False, True], 2 * len(counts)),
            "minutes": cells.ravel(),
            "share": shares(cells, axis=1).ravel(),
        }

    return _by_station(sky, matched(sky, detected, tz), columns)


def counted(kind: type[Counter], rows: Batch) -> Counter:
    counter = kind()
    counter.add(rows)
    return counter


def station_groups(
    stations: Iterable[str | None], sites: Any, by: str | None
) -> dict[str, list[str]]:
    """The stations of each group that the column `by` of a table of sites names, in order."""
    if sites is None or by is None:
        raise InputError(
            Message(
                "pooling needs both {} and {}, its column of groups.", Option("sites"), Option("by")
            )
        )
    group_of, groups = read_site_column(sites, by), defaultdict(list)
    for station in stations:
        if station is None:
            raise InputError("the frame has no station column, so there is nothing to pool.")
        if not (group := group_of.get(station)):
            raise InputError(
                f"station {quote(station)} has no {quote(by)} in the table of sites. "
                "Give it one, or leave its rows out."
            )
        groups[group].append(station)
    return dict(sorted(groups.items()))


def pooled_counts(
    sky: Any, sites: Any, by: str, tz: str | None
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The groups' names, their numbers of stations, and their minutes as `[group, type]`."""
    stations = read_stations(sky, ["sky_type"], tz=tz)
    groups = station_groups(stations, sites, by)
    counts = [
        sum(count_types(stations[name])[0, SkyType.OVERCAST :] for name in names)
        for names in groups.values()
    ]
    sizes = np.array([len(names) for names in groups.values()], np.int64)
    return list(groups), sizes, np.array(counts, np.int64).reshape(-1, TYPES)


def matched(
    sky: Any, detected: Any, tz: str | None, more: Sequence[str] = ()
) -> dict[str | None, Batch]:
    """Each station's `sky_type` and detectors' columns, for the minutes that both frames have."""
    present = [name for name in DETECTOR_COLUMNS if name in to_table(detected).column_names]
    if not present:
        raise InputError(
            f"the second frame has none of {', '.join(DETECTOR_COLUMNS)}. "
            "Pass a result of fastsky.detect."
        )
    labels, flags = (
        read_stations(sky, ["sky_type"], more, tz),
        read_stations(detected, present, tz=tz),
    )
    stations = {}
    for name, rows in labels.items():
        if name in flags:
            _, here, there = np.intersect1d(rows.time, flags[name].time, return_indices=True)
            stations[name] = rows.take(here).with_columns(flags[name].take(there).columns)
    if any(labels.values()) and not any(stations.values()):
        raise InputError(
            "the two frames have no station and time in common. Pass results for the same record."
        )
    return stations


def contingencies(rows: Batch) -> dict[str, np.ndarray]:
    """`Contingency.counts` of cloudless against each detector's column."""
    counts = {}
    for name in DETECTOR_COLUMNS:
        if name in rows:
            pair = Contingency()
            pair.add(cloudless_verdicts(rows["sky_type"]), as_verdicts(rows[name]))
            counts[name] = pair.counts
    return counts


def _by_station(
    frame: Any, stations: Mapping[str | None, Batch], columns: Callable[[Batch], Columns]
) -> Any:
    def table(name: str | None, rows: Batch) -> pa.Table:
        own = _arrow(columns(rows))
        if name is None:
            return own
        return own.add_column(0, "station", pa.array([name] * len(own), pa.string()))

    tables = [table(name, rows) for name, rows in stations.items()]
    nothing = Batch(np.empty(0, np.int64), {"sky_type": np.empty(0, np.int8)})
    return _like(frame, pa.concat_tables(tables) if tables else table("", nothing).slice(0, 0))


def _arrow(columns: Columns) -> pa.Table:
    return pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})


def _like(frame: Any, table: pa.Table) -> Any:
    """The table in the library of `frame`, and in Polars for a path."""
    if isinstance(frame, str | os.PathLike):
        import polars as pl

        return pl.DataFrame(table)
    return like(frame, table)

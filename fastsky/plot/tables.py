"""The report's tables, as frames of the library that the results came in."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from fastsky.detect.parameters import METHODS
from fastsky.engine.batch import Batch
from fastsky.engine.verdicts import as_verdicts
from fastsky.errors import InputError
from fastsky.frames import like, to_table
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
from fastsky.tallies import FlagCounts

Counter = TypeVar("Counter", MonthlyCounts, Transitions, FlagCounts)
Columns = dict[str, np.ndarray]

_NAMES = np.array([kind.name for kind in KNOWN_TYPES])
DETECTOR_COLUMNS = {method().column: method for method in METHODS.values()}


def shares_table(sky: Any, *, tz: str | None = None) -> Any:
    """Count the sky types of each month.

    Parameters
    ----------
    sky : Polars or pandas frame, or Arrow table
        A result of `fastsky.classify`.
    tz : str, optional
        The zone of stamps that have none. Months are those of UTC.

    Returns
    -------
    frame of the same library
        Six rows a month: `year`, `month`, `sky_type` (its name), `minutes`, and `share`, the
        fraction of the month's labelled minutes. `station` comes first if `sky` has it.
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


def matched(sky: Any, detected: Any, tz: str | None) -> dict[str | None, Batch]:
    """Each station's `sky_type` and detectors' columns, for the minutes that both frames have."""
    present = [name for name in DETECTOR_COLUMNS if name in to_table(detected).column_names]
    if not present:
        raise InputError(
            f"the second frame has none of {', '.join(DETECTOR_COLUMNS)}. "
            "Pass a result of fastsky.detect."
        )
    labels, flags = read_stations(sky, ["sky_type"], tz=tz), read_stations(detected, present, tz=tz)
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
        own = pa.table({key: pa.array(v, from_pandas=True) for key, v in columns(rows).items()})
        if name is None:
            return own
        return own.add_column(0, "station", pa.array([name] * len(own), pa.string()))

    tables = [table(name, rows) for name, rows in stations.items()]
    nothing = Batch(np.empty(0, np.int64), {"sky_type": np.empty(0, np.int8)})
    return like(frame, pa.concat_tables(tables) if tables else table("", nothing).slice(0, 0))

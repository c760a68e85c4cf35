"""Corrections of the clock and the sensor: a table of findings, applied as rows are read."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.engine.batch import DAY, MINUTE, Batch
from fastsky.errors import Either, InputError, Repairs, listing, placed, quote
from fastsky.validation import check_number

APPLIED_KINDS = ("clock", "gain", "spike")
OTHER_KINDS = ("impossible_light", "dead", "coarse", "interpolated")
_COLUMNS = ("station", "kind", "start", "end", "size")
_NEVER, _EVER = np.iinfo(np.int64).min, np.iinfo(np.int64).max
_MOST_MINUTES = 100 * 366 * DAY // MINUTE

Row = tuple[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Correction:
    """One row of the table. `start` and `end` are stamps as recorded, in microseconds UTC."""

    station: str | None
    kind: str
    start: int
    end: int
    size: float | None


class Corrections:
    """The `clock`, `gain` and `spike` rows of a table. `path` is its file, if it has one."""

    def __init__(
        self, rows: Sequence[Correction], unknown: Sequence[str] = (), path: Path | None = None
    ) -> None:
        self.path, self._rows, self._unknown = path, rows, unknown
        self._by_station: dict[str | None, list[Correction]] = {}
        for row in rows:
            self._by_station.setdefault(row.station, []).append(row)

    @property
    def stations(self) -> list[str]:
        return [name for name in self._by_station if name is not None]

    def describe(self) -> list[dict[str, Any]]:
        """The rows as plain JSON values."""
        return [vars(row) | {"start": _iso(row.start), "end": _iso(row.end)} for row in self._rows]

    def apply(self, batch: Batch, station: str | None, repairs: Repairs) -> Batch:
        """The same rows, corrected. `station` is theirs unless they have such a column."""
        if self._unknown:
            repairs.note(f"corrections of the kind {listing(self._unknown)} were passed over")
        if not len(batch) or not self._rows:
            return batch
        time, ghi = batch.time, batch.columns.get("ghi")
        earliest, latest = int(time.min()), int(time.max())
        in_order = bool((time[1:] >= time[:-1]).all())
        order = None if in_order else time.argsort(kind="stable")
        sorted_time = time if order is None else time[order]
        for own, correction in self._for_rows(batch, station, repairs):
            if correction.end < earliest or correction.start > latest:
                continue
            first = sorted_time.searchsorted(correction.start)
            stop = sorted_time.searchsorted(correction.end, "right")
            rows = np.arange(first, stop) if order is None else order[first:stop]
            rows = rows if own is None else rows[own[rows]]
            if correction.kind == "clock":
                time = time if time.flags.writeable else time.copy()
                time[rows] -= round((correction.size or 0) * MINUTE)
            elif ghi is not None:
                ghi = ghi if ghi.flags.writeable else ghi.copy()
                # Beyond these limits a value is a code for a missing one, and must stay so.
                rows = rows[(ghi[rows] > -90) & (ghi[rows] < 6999)]
                ghi[rows] /= correction.size or math.nan
        return Batch(time, batch.columns if ghi is None else {**batch.columns, "ghi": ghi})

    def _for_rows(
        self, batch: Batch, station: str | None, repairs: Repairs
    ) -> Iterator[tuple[np.ndarray | None, Correction]]:
        """Each correction that applies, with a mask of its station's rows if there are several."""
        yield from ((None, row) for row in self._by_station.get(None, ()))
        if "station" in batch:
            codes = arrays.raw_values(batch["station"].indices, np.int32)
            for code, name in enumerate(batch["station"].dictionary.to_pylist()):
                if name in self._by_station:
                    own = codes == code
                    yield from ((own, row) for row in self._by_station[name])
        elif station is not None or len(self.stations) == 1:
            yield from (
                (None, row) for row in self._by_station.get(station or self.stations[0], ())
            )
        elif self.stations:
            repairs.note(
                f"the corrections for {listing(self.stations, 5)} were not applied, since the "
                "input names no station. Give a table of its own rows"
            )


def read_corrections(given: Any) -> Corrections:
    """Corrections from a file, a frame or a list of mappings, with the columns of an audit."""
    if isinstance(given, Corrections):
        return given
    path = Path(given).expanduser() if isinstance(given, str | os.PathLike) else None
    applied: list[Correction] = []
    unknown: list[str] = []
    for place, row in _frame_rows(given) if path is None else _file_rows(path):
        kind = str(row.get("kind") or "").strip().lower()
        if kind in APPLIED_KINDS:
            try:
                applied.append(_correction(kind, row))
            except InputError as error:
                raise InputError(placed(place, error)) from None
        elif kind not in (*OTHER_KINDS, *unknown) and any(row.values()):
            unknown.append(kind)
    return Corrections(applied, unknown, path)


def _correction(kind: str, row: Mapping[str, Any]) -> Correction:
    from fastsky.io.text.cells import parse_numbers
    from fastsky.io.time.period import parse_instant

    def instant(name: str, otherwise: int) -> int:
        value = row.get(name)
        if value in (None, "") or value != value:
            return otherwise
        text = value.isoformat() if isinstance(value, date) else str(value).strip()
        words = f"its {name} {quote(text)}"
        return parse_instant(Either(words, words), text, last=name == "end")

    start = instant("start", _NEVER)
    size: Any = row.get("size")
    if kind == "spike" and start == _NEVER:
        raise InputError("a spike has no start. Give the stamp of its minute.")
    end = instant("end", start if kind == "spike" else _EVER)
    if end < start:
        raise InputError("its start is after its end. Swap them.")
    if isinstance(size, str):
        number = parse_numbers(arrays.from_strings([size.replace(",", ".")])).values[0]
        size = size if np.isnan(number) else number
    if kind == "clock":
        size = check_number("its size", size, -_MOST_MINUTES, _MOST_MINUTES, unit="minutes")
    elif kind == "gain":
        size = check_number("its size, measured over expected,", size, 1e-6, 1e6)
    station = row.get("station")
    name = "" if station is None or station != station else str(station).strip()
    return Correction(name or None, kind, start, end, None if kind == "spike" else size)


def _frame_rows(given: Any, name: str = "corrections") -> list[Row]:
    if isinstance(given, Sequence) and all(isinstance(row, Mapping) for row in given):
        rows = list(given)
        _check_columns([key for row in rows for key in row] or _COLUMNS, name)
    elif hasattr(given, "__arrow_c_stream__"):
        table = pa.table(given)
        _check_columns(table.column_names, name)
        rows = table.to_pylist()
    else:
        raise InputError(
            f"corrections is a {type(given).__name__}. Pass what fastsky.qc.audit gives, a frame "
            "with its columns, or the path of such a table."
        )
    return [
        (f"{name}, row {number}", {str(key).strip().lower(): value for key, value in row.items()})
        for number, row in enumerate(rows, 1)
    ]


def _file_rows(path: Path) -> list[Row]:
    from fastsky.io import formats
    from fastsky.io.content import FileContent
    from fastsky.io.text.fields import split_line
    from fastsky.io.text.header import DELIMITERS
    from fastsky.io.text.lines import blocks

    content = FileContent(path)
    format = formats.choose(content, None).name
    if format in ("parquet", "arrow"):
        import pyarrow.parquet as pq

        file = pa.BufferReader(content.whole())
        try:
            table = (
                pq.read_table(file) if format == "parquet" else pa.ipc.open_file(file).read_all()
            )
        except (pa.ArrowException, OSError):
            raise InputError(f"{path}: it is damaged or cut short. Write it again.") from None
        return _frame_rows(table, str(path))
    if format == "xlsx":
        raise InputError(f"{path}: a table of corrections cannot be a workbook. Save it as CSV.")
    # Its rows are mostly words, so the search for a header among measurements would not do.
    lines = b"".join(block.data for block in blocks(content)).splitlines()
    headers = (
        (at, delimiter, names)
        for at, line in enumerate(lines)
        for delimiter in DELIMITERS
        if "kind" in (names := [cell.lower() for cell in split_line(line, delimiter)])
    )
    at, delimiter, names = next(headers, (0, ",", []))
    _check_columns(names, str(path))
    rows: list[Row] = []
    for number, line in enumerate(lines[at + 1 :], at + 2):
        # The CSV writer puts an apostrophe before what a spreadsheet would take for a formula.
        cells = [cell.removeprefix("'") for cell in split_line(line, delimiter)]
        if any(cells[len(names) :]) and names[-1] != "message":
            raise InputError(f"{path}, line {number}: it has more fields than the header. Mend it.")
        if not line.startswith(b"#"):
            rows.append((f"{path}, line {number}", dict(zip(names, cells, strict=False))))
    return rows


def _check_columns(names: Sequence[Any], place: str) -> None:
    present = {str(name).strip().lower() for name in names}
    if lacking := [name for name in _COLUMNS[1:] if name not in present]:
        raise InputError(
            f"{place}: it has no {lacking[0]} column. A table of corrections needs kind, start, "
            "end and size, and may have station."
        )


def _iso(time: int) -> str | None:
    return None if time in (_NEVER, _EVER) else f"{np.datetime64(time, 'us')}Z"

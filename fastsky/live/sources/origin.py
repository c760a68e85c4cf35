"""The step from parsed rows to readings that lines and messages share."""

from __future__ import annotations

from typing import Any

from fastsky.caelus.stream import CURVE_NAMES
from fastsky.engine.batch import MINUTE, SECOND, Batch
from fastsky.engine.job import InputNeeds
from fastsky.engine.stations import split_stations
from fastsky.errors import quote
from fastsky.live.parsing import FeedReader
from fastsky.live.sources.base import Context, Readings

NEEDS = InputNeeds(required=("ghi",), optional=CURVE_NAMES)


class Origin:
    """Keeps a feed to one station, and remembers its last stamp for autumn's repeated hour."""

    def __init__(self, name: str, context: Context) -> None:
        self._name, self._context = name, context
        self.step = round(context.step * SECOND) if context.step else MINUTE
        """Microseconds between rows, by which a unit of energy is converted."""
        self.after: int | None = context.position.get("after")
        self._station: str | None = context.position.get("station")
        self._columns: set[str] = set()

    def position(self) -> dict[str, Any]:
        return {"after": self.after, "station": self._station}

    def readings(self, reader: FeedReader, rows: Batch) -> list[Readings]:
        if "station" in rows:
            rows = self._own_rows(rows)
        if not len(rows):
            return []
        self.after = int(rows.time[-1])
        if (column := reader.columns["ghi"]) not in self._columns:
            self._columns.add(column)
            self._context.messages.info(f"{self._name}: GHI is {quote(column)}")
        unit = reader.units["ghi"]
        return [Readings(rows, reader.stamp, reader.zone, totals=bool(unit and unit.energy))]

    def _own_rows(self, rows: Batch) -> Batch:
        if self._station is None and len(rows):
            self._station = rows["station"][0].as_py()
        own = dict(split_stations(rows)).get(self._station or "", rows.slice(0, 0))
        others = f"rows skipped that are of another station than {quote(self._station or '')}"
        self._context.repairs.count(others, len(rows) - len(own))
        return own

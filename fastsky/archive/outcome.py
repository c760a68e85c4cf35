"""What a run over files reports."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from fastsky.batch import Batch
from fastsky.errors import Repairs
from fastsky.site import Site

_MAX_NOTES = 30


class Tally(Protocol):
    """Gathers statistics from one station's results, which come in time order."""

    def add(self, batch: Batch) -> None: ...


TallyFactory = Callable[[str | None, Site | None], Tally]


@dataclass
class StationRun:
    """What was done for one station."""

    name: str | None
    site: Site | None
    files: list[str]
    ghi_column: str
    """The input's name for GHI; several, where its files differ."""
    tally: Any = None
    rows: int = 0
    first: int | None = None
    last: int | None = None
    repairs: Repairs = field(default_factory=Repairs)
    unchanged: bool = False
    """The result of an earlier run was kept."""

    def add(self, batch: Batch) -> None:
        if len(batch):
            self.rows += len(batch)
            self.first = int(batch.time[0]) if self.first is None else self.first
            self.last = int(batch.time[-1])
        if self.tally is not None:
            self.tally.add(batch)


@dataclass
class Run:
    """What was done for all of them."""

    output: str | None
    stations: list[StationRun] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    """Why each file, or station within a file, was left out."""
    repairs: Repairs = field(default_factory=Repairs)
    """What was mended that belongs to no one station."""

    @property
    def files(self) -> list[str]:
        return list(dict.fromkeys(name for station in self.stations for name in station.files))

    def warn(self) -> None:
        """Issue one warning for all repairs, which says to which stations each remark applies."""
        total = Repairs()
        total.merge(self.repairs)
        remarks: dict[str, list[str]] = {}
        for station in self.stations:
            for what, number in station.repairs.counts.items():
                total.count(what, number)
            for remark in station.repairs.notes:
                remarks.setdefault(remark, []).append(str(station.name))
        for remark, names in remarks.items():
            total.notes.append(f"{remark} [{some(names)}]" if len(self.stations) > 1 else remark)
        if len(total.notes) > _MAX_NOTES:
            total.notes[_MAX_NOTES:] = [f"and {len(total.notes) - _MAX_NOTES:,} more remarks"]
        total.warn(some(self.files, 1))


def some(names: Sequence[str], most: int = 5, separator: str = ", ") -> str:
    """The first few of a list that may be long, for a message."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return separator.join(names[:most]) + rest

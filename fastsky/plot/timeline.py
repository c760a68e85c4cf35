"""A record against time: minute-by-minute curves, and the carpet of sky types by day and hour."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsky.caelus.sky_types import SkyType
from fastsky.engine.batch import DAY, MINUTE, Batch
from fastsky.engine.intervals import follows_on, row_minutes
from fastsky.plot import style
from fastsky.plot.time_axis import (
    Clock,
    date_axis,
    date_numbers,
    main_stretch,
    note_strays,
    without_empty_ends,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# The quicker index of each pair is thinner, and drawn first.
INDICES: dict[str, dict[str, Any]] = {
    "kcs": {"color": style.SERIES[4], "linewidth": 0.9},
    "km": {"color": style.SERIES[0], "linewidth": 1.5},
    "kvf": {"color": style.SERIES[2], "linewidth": 0.7},
    "kv": {"color": style.SERIES[1], "linewidth": 1.5},
}


def draw_ghi(ax: Axes, rows: Batch, clock: Clock, narrow: bool = False) -> list[Line2D]:
    """Fill the area under GHI with each minute's colour. Returns the curves, for a legend."""
    # Each minute is a bar from its left edge to its right one, which is the next one's left.
    joined, length = np.append(follows_on(rows), False), row_minutes(rows) * MINUTE
    left = rows.time - length // 2
    right = np.where(joined, np.roll(left, -1), left + length)
    edges = clock.dates(np.column_stack([left, right, right]).ravel())
    ghi = np.where(np.isfinite(rows["ghi"]), rows["ghi"], 0.0).clip(min=0)
    for kind in SkyType:
        tops = np.where(rows["sky_type"] == kind, ghi, 0.0)
        outline = np.column_stack([tops, tops, tops * joined]).ravel()
        # Without antialiasing, neighbouring colours meet with no pale seam.
        ax.fill_between(edges, outline, color=style.COLORS[kind], linewidth=0, antialiased=False)

    curves = []
    if "ghics" in rows:
        look: dict[str, Any] = {"color": style.MUTED, "linewidth": 0.9, "linestyle": (0, (4, 2))}
        curves = ax.plot(*_broken(rows, rows["ghics"], clock), label="Clear-sky GHI", **look)
    style.tidy(ax, xlabel=f"Time ({clock.name})", ylabel="GHI (W/m²)")
    ax.set_xlim(edges[0], edges[-1])
    ax.set_ylim(0, max(ax.get_ylim()[1], 50))
    date_axis(ax, narrow)
    return curves


def draw_indices(ax: Axes, rows: Batch, clock: Clock, names: Iterable[str]) -> list[Line2D]:
    """Draw these indices where the minute has a label. Returns the curves, for a legend."""
    known = rows["sky_type"] != SkyType.UNKNOWN
    curves = []
    for name in names:
        points = _broken(rows, np.where(known, rows[name], np.nan), clock)
        curves += ax.plot(*points, label=name.capitalize(), **INDICES[name])
    style.tidy(ax, xlabel=f"Time ({clock.name})", ylabel="Index (no unit)")
    ax.set_xlim(*clock.dates(rows.time[[0, -1]] + [-MINUTE // 2, MINUTE // 2]))
    ax.set_ylim(bottom=0)
    date_axis(ax, narrow=False)
    return curves


def _broken(rows: Batch, values: np.ndarray, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    """A column against time, with a break in the line at each gap."""
    gaps = np.flatnonzero(~follows_on(rows)) + 1
    dates = clock.dates(rows.time)
    return np.insert(dates, gaps, dates[gaps]), np.insert(values, gaps, np.nan)


# About as many cells as a picture has pixels.
MAX_COLUMNS = 1500
_CELL = 2 * MINUTE
_CELLS = DAY // _CELL
_ABSENT = 0


class DayGrid:
    """A column of cells for each day that has rows.

    When there are too many, a column stands for 2, 4, 8... days and shows the first of them.
    Sampling keeps the types' shares, where a majority would erase the brief ones.
    """

    def __init__(self) -> None:
        self._stride = 1
        self._columns: dict[int, _Column] = {}

    def add(self, rows: Batch, clock: Clock) -> None:
        """Take the next rows, in time order."""
        start = 0
        while start < len(rows):
            day = int(clock.days(rows.time[start]))
            midnight = day * DAY - clock.offset
            stop = int(np.searchsorted(rows.time, midnight + DAY))
            column = self._columns.get(day // self._stride)
            if column is None:
                column = self._columns[day // self._stride] = _Column(day)
            column.minutes += stop - start
            column.is_measured |= "ghi" not in rows or not np.isnan(rows["ghi"][start:stop]).all()
            if column.day == day:
                own = rows.slice(start, stop)
                lengths = row_minutes(own)
                for minute in range(int(lengths.max())):
                    since = (
                        own.time
                        - midnight
                        + (np.minimum(minute, lengths - 1) - lengths // 2) * MINUTE
                    )
                    column.cells[(since // _CELL).clip(0, _CELLS - 1)] = own["sky_type"]
            while len(self._columns) > MAX_COLUMNS:
                self._halve()
            start = stop

    def _halve(self) -> None:
        self._stride *= 2
        columns, self._columns = self._columns, {}
        for number, column in columns.items():
            kept = self._columns.setdefault(number // 2, column)
            if kept is not column:
                kept.minutes += column.minutes
                kept.is_measured |= column.is_measured

    def draw(self, ax: Axes, clock: Clock, narrow: bool = False) -> None:
        """Draw the carpet of at least one row."""
        from matplotlib.colors import ListedColormap, NoNorm

        filled = without_empty_ends([column.is_measured for column in self._columns.values()])
        numbers = np.array(list(self._columns))[filled]
        minutes = np.array([column.minutes for column in self._columns.values()])[filled]
        shown = main_stretch(numbers * self._stride * DAY, minutes)
        first, last = numbers[shown][[0, -1]]
        width = min(last - first + 1, MAX_COLUMNS)
        image = np.full((_CELLS, width), _ABSENT, np.int8)
        for number in numbers[shown]:
            image[:, (number - first) * width // (last - first + 1)] = self._columns[number].cells

        left, right = date_numbers(np.array([first, last + 1]) * self._stride * DAY)
        ax.imshow(
            image,
            cmap=ListedColormap(["white", *style.COLORS.values()]),
            norm=NoNorm(),
            interpolation_stage="data",
            origin="lower",
            extent=(left, right, 0, 24),
            aspect="auto",
            interpolation="nearest",
        )
        sampled = f" (one day in {self._stride} is shown)" if self._stride > 1 else ""
        style.tidy(ax, xlabel=f"Date{sampled}", ylabel=f"Hour ({clock.name})", grid=False)
        ax.set_yticks(range(0, 25, 6))
        date_axis(ax, narrow, hours=False)
        note_strays(ax, minutes.sum() - minutes[shown].sum())


class _Column:
    def __init__(self, day: int) -> None:
        self.day = day
        self.minutes = 0
        self.is_measured = False
        self.cells = np.full(_CELLS, _ABSENT, np.int8)

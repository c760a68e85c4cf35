"""The carpet: sky types by day and hour, kept in bounded memory for a record of any length."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fastsky.batch import DAY, MINUTE, Batch
from fastsky.plot import style
from fastsky.plot.clock import Clock, date_axis, date_numbers, main_stretch, note_strays

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
            if column.day == day:
                cells = (rows.time[start:stop] - midnight) // _CELL
                column.cells[cells] = rows["sky_type"][start:stop]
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

    def draw(self, ax: Axes, clock: Clock, narrow: bool = False) -> None:
        """Draw the carpet of at least one row."""
        from matplotlib.colors import ListedColormap, NoNorm

        numbers = np.array(list(self._columns))
        minutes = np.array([column.minutes for column in self._columns.values()])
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
        self.cells = np.full(_CELLS, _ABSENT, np.int8)

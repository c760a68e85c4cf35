"""The one picture of a classified record: its GHI for a few days, its carpet for longer."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsky.engine.batch import DAY, Batch
from fastsky.engine.intervals import LENGTH
from fastsky.errors import warn
from fastsky.plot import style
from fastsky.plot.results import as_numbers
from fastsky.plot.time_axis import Clock, ClockFitter, main_stretch, note_strays
from fastsky.plot.timeline import DayGrid, draw_ghi
from fastsky.site import Site

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FEW_DAYS = 7 * DAY
MAX_PANELS = 60


class Overview:
    """Collects one station's results, in time order, in about a megabyte at most."""

    def __init__(self, name: str | None = None, site: Site | None = None) -> None:
        self.name = name
        self._site = site
        self._fitter = ClockFitter(site)
        self._grid = DayGrid()

    def add(self, batch: Batch) -> None:
        rows = as_numbers(
            batch, [name for name in ("ghi", "ghics", "sky_type", LENGTH) if name in batch]
        )
        for released, clock in self._fitter.push(rows):
            self._grid.add(released, clock)

    def draw(self, ax: Axes, narrow: bool = False) -> list[Any]:
        """Draw whichever picture suits the record. Returns its curves, for a legend."""
        if held := self._fitter.rows:
            shown = main_stretch(held.time, np.ones(len(held)))
            rows = held.slice(shown.start, shown.stop)
            if rows.time[-1] - rows.time[0] <= FEW_DAYS:
                curves = draw_ghi(ax, rows, Clock.fit(self._site, rows), narrow)
                note_strays(ax, len(held) - len(rows))
                return curves
        for released, clock in self._fitter.finish():
            self._grid.add(released, clock)
        if self._fitter.clock is None:
            ax.text(0.5, 0.5, "No rows", ha="center", color=style.MUTED, transform=ax.transAxes)
            ax.set_axis_off()
        else:
            self._grid.draw(ax, self._fitter.clock, narrow)
        return []

    def save(self, path: str | os.PathLike[str]) -> None:
        save_overviews([self], path)


def save_overviews(overviews: Sequence[Overview], path: str | os.PathLike[str]) -> None:
    """Write one picture, with a panel for each station."""
    if len(overviews) > MAX_PANELS:
        warn(f"{path}: the plot shows the first {MAX_PANELS} of {len(overviews):,} stations")
    style.save_figure(overview_figure(overviews[:MAX_PANELS] or [Overview()]), path)


def overview_figure(overviews: Sequence[Overview]) -> Figure:
    columns = 1 if len(overviews) <= 4 else 2 if len(overviews) <= 16 else 3
    rows = -(-len(overviews) // columns)
    figure = style.new_figure(max(10.5, 5.0 * columns), 1.5 + 2.6 * rows)
    curves: list[Any] = []
    for place, overview in enumerate(overviews, start=1):
        ax = figure.add_subplot(rows, columns, place)
        curves = overview.draw(ax, narrow=columns > 1) or curves
        style.set_title(ax, overview.name or "")
    style.figure_legend(figure, [*style.type_patches(style.LEGEND_TYPES), *curves])
    return figure

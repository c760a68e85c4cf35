"""The report's figures, each laid out for the width of the page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsky.batch import Batch
from fastsky.plot import charts, series, style
from fastsky.plot.clock import Clock
from fastsky.plot.day_grid import DayGrid
from fastsky.plot.statistics import Clearness, MonthlyCounts, Transitions
from fastsky.sky_type import SkyType

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH = 10.0
_LONGEST_NAME = 32


def _single(height: float, legend: Sequence[SkyType] = ()) -> tuple[Figure, Axes]:
    figure = style.new_figure(WIDTH, height)
    ax = figure.add_subplot()
    if legend:
        style.legend_above(ax, style.type_patches(legend))
    return figure, ax


def stations(names: Sequence[str], counts: np.ndarray) -> Figure:
    figure, ax = _single(1.1 + 0.24 * len(names), style.KNOWN_TYPES)
    short = [name if len(name) <= _LONGEST_NAME else name[:_LONGEST_NAME] + "…" for name in names]
    charts.draw_station_shares(ax, short, counts)
    return figure


def carpet(grid: DayGrid, clock: Clock) -> Figure:
    figure, ax = _single(4.2, style.LEGEND_TYPES)
    grid.draw(ax, clock)
    return figure


def monthly_shares(monthly: MonthlyCounts) -> Figure:
    figure, ax = _single(3.8, style.KNOWN_TYPES)
    charts.draw_monthly_shares(ax, monthly)
    return figure


def sample_days(days: Sequence[Batch], clock: Clock) -> Figure:
    figure = style.new_figure(WIDTH, 5.6)
    above, below = figure.subplots(2, len(days), squeeze=False, height_ratios=(3, 2))
    handles: list[Any] = []
    for day, top, bottom in zip(days, above, below, strict=True):
        handles = series.draw_ghi(top, day, clock, narrow=True)
        handles += series.draw_indices(bottom, day, clock, narrow=True)
        style.set_title(top, str(np.datetime64(int(clock.days(day.time[0])), "D")))
        top.set_xlabel("")
        top.tick_params(labelbottom=False)
        for ax in (top, bottom):
            ax.xaxis.get_offset_text().set_visible(False)
    for row in (above, below):
        highest = max(ax.get_ylim()[1] for ax in row)
        for ax in row:
            ax.set_ylim(0, highest)
        for ax in row[1:]:
            ax.set_ylabel("")
            ax.tick_params(labelleft=False)
    style.figure_legend(figure, [*style.type_patches(style.LEGEND_TYPES), handles[0]], "upper")
    style.figure_legend(figure, handles[1:], "lower")
    return figure


def clearness_density(clearness: Clearness) -> Figure:
    figure, ax = _single(3.8, style.KNOWN_TYPES)
    charts.draw_clearness(ax, clearness)
    return figure


def diffuse_fraction(clearness: Clearness) -> Figure:
    figure = style.new_figure(WIDTH, 5.8)
    axes = list(figure.subplots(2, 3, sharex=True, sharey=True).flat)
    for ax, kind in zip(axes, style.KNOWN_TYPES, strict=True):
        density = charts.draw_diffuse_fraction(ax, clearness, kind)
        ax.label_outer()
    charts.add_minutes_scale(density, axes)
    return figure


def transitions(counts: Transitions) -> Figure:
    figure, ax = _single(3.8)
    charts.draw_transitions(ax, counts)
    return figure


def quality(counts: Mapping[str, Sequence[int]]) -> Figure:
    figure, ax = _single(0.8 + 0.22 * len(counts))
    charts.draw_qc(ax, counts)
    return figure

"""The report's figures, each laid out for the width of the page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsky.caelus.sky_types import SkyType
from fastsky.engine.batch import DAY, HOUR, Batch
from fastsky.plot import charts, style, timeline
from fastsky.plot.statistics import Clearness, MonthlyCounts, Transitions
from fastsky.plot.time_axis import Clock, date_axis, date_numbers, main_stretch
from fastsky.plot.timeline import DayGrid
from fastsky.qc.checks import TESTS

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
    figure = style.new_figure(WIDTH, 6.6)
    grid = figure.subplots(3, len(days), squeeze=False, sharey="row", height_ratios=(5, 3, 3))
    hours = _hours_shown(days, clock)
    for day, (top, middle, bottom) in zip(days, grid.T, strict=True):
        clear_sky = timeline.draw_ghi(top, day, clock)
        indices = timeline.draw_indices(middle, day, clock, ("kcs", "km"))
        indices += timeline.draw_indices(bottom, day, clock, ("kvf", "kv"))
        date = np.datetime64(int(clock.days(day.time[0])), "D")
        style.set_title(top, str(date))
        labels = "GHI (W/m²)", "Kcs, Km (no unit)", "Kv, Kvf (no unit)"
        for ax, label in zip((top, middle, bottom), labels, strict=True):
            ticks = date_numbers(date) + hours / 24
            ax.set_xticks(ticks, [str(hour) for hour in hours])
            ax.set(xlim=ticks[[0, -1]], xlabel=f"Hour ({clock.name})", ylabel=label)
            ax.label_outer()
    # The rules' limits on variability lie between 0.03 and 0.2, far below its peaks.
    grid[2, 0].set_yscale("symlog", linthresh=0.01, linscale=0.5)
    grid[2, 0].set_yticks([0, 0.01, 0.1, 1], ["0", "0.01", "0.1", "1"])
    for row, least in zip(grid, (50, 1.1, 1), strict=True):
        row[0].set_ylim(0, 1.05 * max(least, *(ax.dataLim.y1 for ax in row)))
    style.figure_legend(figure, [*style.type_patches(style.LEGEND_TYPES), *clear_sky], "upper")
    style.figure_legend(figure, indices, "lower")
    return figure


def _hours_shown(days: Sequence[Batch], clock: Clock) -> np.ndarray:
    """Every third hour, from before the earliest row of any day until after the latest."""
    thirds = np.array([(day.time[[0, -1]] + clock.offset) % DAY // (3 * HOUR) for day in days])
    return 3 * np.arange(thirds.min(), thirds.max() + 2)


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


def failures(table: np.ndarray) -> Figure:
    """When each test that ever fails by day does so, from a `DailyFailures.table`."""
    from matplotlib.colors import PowerNorm

    table = table[main_stretch(table[:, 0] * np.int64(DAY), table[:, 1] + 1)]
    failing = np.flatnonzero(table[:, 2:].any(axis=0))
    first, span = int(table[0, 0]), int(table[-1, 0] - table[0, 0] + 1)
    sums = np.zeros((min(span, 366), table.shape[1]))
    np.add.at(sums, (table[:, 0] - first).astype(np.int64) * len(sums) // span, table)
    percent = 100 * sums[:, 2 + failing] / np.where(sums[:, 1:2] > 0, sums[:, 1:2], np.nan)
    figure, ax = _single(1.3 + 0.24 * len(failing))
    left, right = date_numbers(np.array([first, first + span]) * DAY)
    look: dict[str, Any] = {"cmap": "Reds", "aspect": "auto", "interpolation": "nearest"}
    extent = (left, right, max(len(failing), 1) - 0.5, -0.5)
    picture = ax.imshow(percent.T, norm=PowerNorm(0.5, 0, 100), extent=extent, **look)
    style.tidy(ax, xlabel="Date (UTC)", grid=False)
    ax.set_yticks(range(len(failing)), [list(TESTS)[test] for test in failing])
    date_axis(ax, narrow=False, hours=False)
    figure.colorbar(picture, pad=0.01, aspect=8, ticks=[0, 10, 50, 100], format="{x:.0f} %")
    return figure

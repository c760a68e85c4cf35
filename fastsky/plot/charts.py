"""Draws the counts of `statistics`, after the figures of Ruiz-Arias and Gueymard (2023)."""

from __future__ import annotations

import calendar
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsky.caelus.sky_types import SkyType
from fastsky.plot import style
from fastsky.plot.statistics import (
    FRACTION_BINS,
    FRACTION_STEP,
    GHI_BINS,
    GHI_STEP,
    KT_BINS,
    KT_STEP,
    TYPES,
    Clearness,
    MonthlyCounts,
    Transitions,
    shares,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

KT_LABEL = "Clearness index Kt (no unit)"
FRACTION_LABEL = "Diffuse fraction DHI / GHI (no unit)"
SHARE_LABEL = "Share of labelled minutes (%)"
_MOST_MONTHS = 36
# A month with less than this share of the fullest month's minutes is too thin to compare.
_THIN_MONTH = 0.1


def month_rows(monthly: MonthlyCounts) -> tuple[list[str], np.ndarray, bool]:
    """Names and counts of the months to show, and whether a long record was folded into 12."""
    filled = monthly.counts.any(axis=1)
    months, counts = monthly.months[filled], monthly.counts[filled]
    if not len(months):
        return [], counts, False
    span = range(months[0], months[-1] + 1)
    folded = len(span) > _MOST_MONTHS
    if folded:
        names, places = list(calendar.month_abbr[1:]), months % 12
    else:
        names = [f"{calendar.month_abbr[month % 12 + 1]} {1970 + month // 12}" for month in span]
        places = months - months[0]
    table = np.zeros((len(names), TYPES), np.int64)
    np.add.at(table, places, counts)
    return names, table, folded


def draw_monthly_shares(ax: Axes, monthly: MonthlyCounts) -> None:
    names, counts, folded = month_rows(monthly)
    minutes = counts.sum(axis=1)
    thin = minutes < _THIN_MONTH * minutes.max(initial=0)
    for kind, heights, bottoms in _stack(counts):
        bars = ax.bar(np.arange(len(names)), heights, 0.82, bottoms, color=style.COLORS[kind])
        for place in np.flatnonzero(thin):
            bars[place].set_alpha(0.35)
    label = "Month (UTC), all years together" if folded else "Month (UTC)"
    if (thin & (minutes > 0)).any():
        label += "; a pale bar rests on few minutes"
    style.tidy(ax, xlabel=label, ylabel=SHARE_LABEL)
    every = -(-len(names) // 18) or 1
    ax.set_xticks(range(0, len(names), every), [name.replace(" ", "\n") for name in names[::every]])
    margin = max(0.6, (7 - len(names)) / 2)
    ax.set(xlim=(-margin, len(names) - 1 + margin), ylim=(0, 100))


def draw_station_shares(ax: Axes, names: Sequence[str], counts: np.ndarray) -> None:
    """A bar for each station, from its `counts[station, type]`."""
    for kind, widths, lefts in _stack(counts):
        ax.barh(np.arange(len(names)), widths, 0.78, lefts, color=style.COLORS[kind])
    style.tidy(ax, xlabel=SHARE_LABEL, grid=False)
    ax.set_yticks(range(len(names)), names, parse_math=False)
    ax.set(xlim=(0, 100), ylim=(len(names) - 0.5, -0.5))


def _stack(counts: np.ndarray) -> list[tuple[SkyType, np.ndarray, np.ndarray]]:
    """Each type's percentages, and those of the types before it."""
    percent = 100 * np.nan_to_num(shares(counts, axis=1)).T
    return list(zip(style.KNOWN_TYPES, percent, percent.cumsum(axis=0) - percent, strict=True))


def draw_clearness(ax: Axes, clearness: Clearness) -> None:
    centers = (np.arange(KT_BINS) + 0.5) * KT_STEP
    densities = shares(clearness.by_kt, axis=1)[:, :KT_BINS] / KT_STEP
    for kind, density in zip(style.KNOWN_TYPES, densities, strict=True):
        ax.fill_between(centers, density, color=style.COLORS[kind], alpha=0.14, linewidth=0)
        ax.plot(centers, density, color=style.COLORS[kind], label=style.type_label(kind), lw=2)
    style.tidy(ax, xlabel=KT_LABEL, ylabel="Probability density (per unit of Kt)")
    ax.set_xlim(0, KT_BINS * KT_STEP)
    ax.set_ylim(bottom=0)


def draw_diffuse_fraction(ax: Axes, clearness: Clearness, kind: SkyType | None) -> AxesImage:
    """The density of one type's minutes, or of all, over the grey of all. Returns the density."""
    from matplotlib.colors import ListedColormap, LogNorm

    every = clearness.by_fraction.sum(axis=0)
    own = every if kind is None else clearness.by_fraction[kind - SkyType.OVERCAST]
    place: dict[str, Any] = {
        "origin": "lower",
        "extent": (0, KT_BINS * KT_STEP, 0, FRACTION_BINS * FRACTION_STEP),
        "aspect": "auto",
        "interpolation": "nearest",
    }
    grey = ListedColormap([style.COLORS[SkyType.UNKNOWN]])
    ax.imshow(np.ma.masked_equal(every, 0), cmap=grey, **place)
    most = every.max() if kind is None else clearness.by_fraction.max()
    scale = LogNorm(1, max(int(most), 10))
    density = ax.imshow(np.ma.masked_equal(own, 0), cmap="viridis", norm=scale, **place)
    style.tidy(ax, xlabel=KT_LABEL, ylabel=FRACTION_LABEL, grid=False)
    style.set_title(ax, "All types" if kind is None else style.type_label(kind))
    return density


def draw_clear_sky_density(ax: Axes, counts: np.ndarray, most: int, title: str) -> AxesImage:
    """A `clear_sky_histogram`, on a scale that ends at `most` minutes. Returns the density."""
    from matplotlib.colors import LogNorm

    top = GHI_STEP * GHI_BINS
    density = ax.imshow(
        np.ma.masked_equal(counts, 0),
        cmap="viridis",
        norm=LogNorm(1, max(most, 10)),
        origin="lower",
        extent=(0, top, 0, top),
        interpolation="nearest",
    )
    ax.plot([0, top], [0, top], color=style.MUTED, lw=0.6)
    style.tidy(ax, xlabel="Clear-sky GHI (W/m²)", ylabel="Measured GHI (W/m²)", grid=False)
    style.set_title(ax, title)
    minutes = f"{counts.sum():,} minutes"
    ax.text(0.04, 0.93, minutes, transform=ax.transAxes, size=style.FONT_SIZE, color=style.MUTED)
    return density


def add_minutes_scale(
    density: AxesImage, axes: Sequence[Axes], cell: str = f"{KT_STEP} × {FRACTION_STEP}"
) -> None:
    """A colour bar for a density of minutes, beside these axes."""
    bar = axes[0].figure.colorbar(density, ax=axes, format="{x:,.0f}", pad=0.02, aspect=30)
    label = f"Minutes in a cell of {cell}"
    bar.set_label(label, fontsize=style.FONT_SIZE + 1, color=style.INK)
    bar.ax.tick_params(which="both", labelsize=style.FONT_SIZE, color=style.MUTED)
    bar.ax.tick_params(which="minor", labelright=False)
    bar.ax.spines[:].set_visible(False)


def draw_transitions(ax: Axes, transitions: Transitions) -> None:
    _draw_matrix(ax, 100 * transitions.change_shares)
    names = [style.type_label(kind) for kind in style.KNOWN_TYPES]
    style.tidy(ax, xlabel="To (cells: % of all changes of type)", ylabel="From", grid=False)
    ax.set_xticks(range(TYPES), [name.replace(" ", "\n") for name in names])
    ax.set_yticks(range(TYPES), names)


def draw_contingency(ax: Axes, counts: np.ndarray, detector: str) -> None:
    _draw_matrix(ax, 100 * shares(counts))
    style.tidy(ax, xlabel=f"{detector} (cells: % of minutes)", ylabel="CAELUS", grid=False)
    ax.set_xticks([0, 1], ["Not clear", "Clear"])
    ax.set_yticks([0, 1], ["Not cloudless", "Cloudless"])


def _draw_matrix(ax: Axes, percent: np.ndarray) -> None:
    """Shaded cells with their figures, and grey ones at NaN."""
    from matplotlib.colors import LinearSegmentedColormap, PowerNorm

    shades = LinearSegmentedColormap.from_list("shades", ["#F7F9FD", style.SERIES[0]])
    scale = PowerNorm(0.6, 0, max(np.nan_to_num(percent).max(), 1))
    rows, columns = (np.arange(size + 1) - 0.5 for size in percent.shape)
    look: dict[str, Any] = {"edgecolors": "white", "linewidth": 2}
    ax.pcolormesh(
        columns, rows, percent, cmap=shades.with_extremes(bad=style.GRID), norm=scale, **look
    )
    for row, column in np.argwhere(np.isfinite(percent)):
        value = percent[row, column]
        color = "white" if scale(value) > 0.75 else style.INK if value else style.MUTED
        text = format_percent(value)
        ax.text(column, row, text, ha="center", va="center", color=color, size=style.FONT_SIZE + 1)
    ax.set_ylim(rows[-1], rows[0])
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)


def draw_qc(ax: Axes, counts: Mapping[str, Sequence[int]]) -> None:
    """A bar for each test, from its counts of passed, failed and untestable minutes."""
    passed, failed, _ = np.array(list(counts.values()), np.int64).reshape(-1, 3).T
    percent = 100 * failed / np.maximum(passed + failed, 1)
    bars = ax.barh(np.arange(len(counts)), percent, 0.7, color=style.SERIES[1])
    notes = [
        f"{bad:,} failed" if bad else "none failed" if good else "not testable"
        for good, bad in zip(passed, failed, strict=True)
    ]
    ax.bar_label(bars, notes, padding=4, fontsize=style.FONT_SIZE, color=style.MUTED)
    style.tidy(ax, xlabel="Failed minutes (% of those that the test could judge)", grid=False)
    ax.set_yticks(range(len(counts)), list(counts), parse_math=False)
    ax.set(xlim=(0, max(1.2 * percent.max(initial=0), 0.1)), ylim=(len(counts) - 0.4, -0.6))


def format_percent(value: float) -> str:
    """One decimal, without passing a little off as nothing."""
    return (
        "–"
        if np.isnan(value)
        else "0"
        if value == 0
        else "<0.1"
        if value < 0.05
        else f"{value:.1f}"
    )

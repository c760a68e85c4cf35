"""Minute-by-minute curves: GHI coloured by sky type, and the indices behind the labels."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsky.batch import MINUTE, Batch
from fastsky.plot import style
from fastsky.plot.clock import Clock, date_axis
from fastsky.plot.statistics import LONGEST_STEP
from fastsky.sky_type import SkyType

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
    joined = np.append(np.diff(rows.time) <= LONGEST_STEP, False)
    left = rows.time - MINUTE // 2
    right = np.where(joined, np.roll(left, -1), left + MINUTE)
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
        curves = ax.plot(*_broken(rows.time, rows["ghics"], clock), label="Clear-sky GHI", **look)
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
        points = _broken(rows.time, np.where(known, rows[name], np.nan), clock)
        curves += ax.plot(*points, label=name.capitalize(), **INDICES[name])
    style.tidy(ax, xlabel=f"Time ({clock.name})", ylabel="Index (no unit)")
    ax.set_xlim(*clock.dates(rows.time[[0, -1]] + [-MINUTE // 2, MINUTE // 2]))
    ax.set_ylim(bottom=0)
    date_axis(ax, narrow=False)
    return curves


def _broken(time: np.ndarray, values: np.ndarray, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    """A column against time, with a break in the line at each gap."""
    gaps = np.flatnonzero(np.diff(time) > LONGEST_STEP) + 1
    dates = clock.dates(time)
    return np.insert(dates, gaps, dates[gaps]), np.insert(values, gaps, np.nan)

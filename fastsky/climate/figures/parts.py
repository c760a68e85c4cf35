"""What the climate figures have in common."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from fastsky.climate.series import Trend
from fastsky.climate.tables import numbers
from fastsky.engine import arrays
from fastsky.plot.style import (
    FONT_SIZE,
    INK,
    LEGEND_STYLE,
    MUTED,
    SERIES,
    new_figure,
    set_title,
    tidy,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FLUX = "W/m²"
BLUE, RED, GREEN, SLATE, PALE = SERIES[:5]


def sheet(title: str, layout: str, height: float, **options: Any) -> tuple[Figure, dict[Any, Axes]]:
    """A titled figure, with axes named by the letters of a mosaic such as "ab;cc"."""
    figure = new_figure(12, height)
    figure.suptitle(title, x=0.01, ha="left", size=FONT_SIZE + 3, color=INK, parse_math=False)
    return figure, figure.subplot_mosaic(layout, **options)


def stamps(table: pa.Table) -> np.ndarray:
    return arrays.raw_values(table["time"].combine_chunks(), np.int64)


def decimal_years(time: np.ndarray) -> np.ndarray:
    return 1970 + time / (365.2425 * 86400e6)


def mid_months(table: pa.Table) -> np.ndarray:
    """As `datetime64`, from the columns `year` and `month`."""
    months = (numbers(table, "year") - 1970) * 12 + numbers(table, "month") - 1
    return months.astype(np.int64).astype("datetime64[M]") + np.timedelta64(14, "D")


def finish(ax: Axes, title: str, xlabel: str = "", ylabel: str = "") -> None:
    """Label the axes, with a legend in the room that it makes above the data."""
    tidy(ax, xlabel=xlabel, ylabel=ylabel)
    set_title(ax, title)
    if ax.get_legend_handles_labels()[0]:
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.14 * (high - low))
        ax.legend(loc="upper left", ncols=4, **LEGEND_STYLE)


def date_axis(ax: Axes) -> None:
    from matplotlib import dates

    locator = dates.AutoDateLocator()
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def annual_series(ax: Axes, annual: pa.Table, name: str, color: str, label: str = "") -> None:
    """Annual means, with a bar of one standard error if the table has it."""
    from matplotlib.ticker import MaxNLocator

    years, values = numbers(annual, "year"), numbers(annual, name)
    if np.isnan(values).all():
        say_empty(ax, "Too few data for annual means")
        return
    has_error = f"{name}_error" in annual.column_names
    error = np.nan_to_num(numbers(annual, f"{name}_error")) if has_error else None
    ax.errorbar(
        years, values, error, fmt="o-", ms=3, lw=1, elinewidth=0.6, color=color, label=label
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def trend_line(
    ax: Axes, annual: pa.Table, name: str, trend: Trend | None, color: str, label: str, **style: Any
) -> None:
    if trend is not None:
        values = numbers(annual, name)
        years = numbers(annual, "year")[np.isfinite(values)]
        line = np.nanmean(values) + trend.per_decade * (years - years.mean()) / 10
        margin = trend.high - trend.per_decade
        text = f"{label} {trend.per_decade:+.3g} ± {margin:.2g} a decade"
        ax.plot(years, line, color=color, label=text, **style)


def say_empty(ax: Axes, reason: str) -> None:
    ax.text(0.5, 0.5, reason, transform=ax.transAxes, ha="center", color=MUTED, size=FONT_SIZE)
    ax.set(xticks=[], yticks=[])

"""What the methods' printed summaries and figures have in common."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from fastsky.climate.series import numbers
from fastsky.climate.trends import MIN_YEARS, ChangePoint, Trend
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

_MONTHS_LISTED = 24
FLUX = "W/m²"
BLUE, RED, GREEN, SLATE, PALE = SERIES[:5]


def labelled(label: str, text: str) -> str:
    return f"{label:<26}{text}"


def trend_text(trend: Trend | None, unit: str = "") -> str:
    if trend is None:
        return "none: too few years"
    slope = f"{trend.per_decade:+.3g} {unit}".strip()
    return (
        f"{slope} a decade ({100 * trend.confidence:g} %: {trend.low:+.3g} "
        f"to {trend.high:+.3g}; p = {trend.p_value:.2g}; {trend.years} years)"
    )


def change_point_lines(
    label: str, points: Sequence[ChangePoint], trend: Trend | None, *, warn: bool = False
) -> Iterator[str]:
    """The steps of a series. With `warn`, a line says that they spoil the trends."""
    if not points and (trend is None or trend.years < MIN_YEARS):
        yield labelled(label, f"not sought: under {MIN_YEARS} years")
    elif not points:
        yield labelled(label, "none found")
    for point in points:
        yield labelled(
            label if point is points[0] else "",
            f"{point.year}, then {point.shift:+.1f} W/m² (p = {point.p_value:.2g}; "
            f"nominal p = {point.nominal_p_value:.2g}; "
            f"signal to noise {point.signal_to_noise:.2f})",
        )
    if points and warn:
        yield labelled("", "The trends include this, which may be a change of instrument")


def last_months(data: pa.Table, formats: dict[str, str]) -> Iterator[str]:
    if len(data) > _MONTHS_LISTED:
        yield f"The last {_MONTHS_LISTED} of {len(data):,} months"
    yield from table_lines(formats, rows_of(data[-_MONTHS_LISTED:], formats))


def rows_of(table: pa.Table, formats: dict[str, str]) -> list[tuple[Any, ...]]:
    return [tuple(row.values()) for row in table.select(list(formats)).to_pylist()]


def table_lines(formats: dict[str, str], rows: Sequence[Sequence[Any]]) -> Iterator[str]:
    cells = [list(formats), *(list(map(cell_text, row, formats.values())) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        yield "  ".join(map(str.rjust, row, widths)).rstrip()
    yield ""


def cell_text(value: Any, style: str) -> str:
    return "-" if value is None else format(value, style)


def sheet(title: str, layout: str, height: float, **options: Any) -> tuple[Figure, dict[Any, Axes]]:
    """A titled figure, with axes named by the letters of a mosaic such as "ab;cc"."""
    figure = new_figure(12, height)
    figure.suptitle(title, x=0.01, ha="left", size=FONT_SIZE + 3, color=INK, parse_math=False)
    return figure, figure.subplot_mosaic(layout, **options)


def stamps_of(table: pa.Table) -> np.ndarray:
    return arrays.raw_values(table["time"].combine_chunks(), np.int64)


def decimal_years(time: np.ndarray) -> np.ndarray:
    return 1970 + time / (365.2425 * 86400e6)


def mid_months(table: pa.Table) -> np.ndarray:
    """As `datetime64`, from the columns `year` and `month`."""
    months = (numbers(table, "year") - 1970) * 12 + numbers(table, "month") - 1
    return months.astype(np.int64).astype("datetime64[M]") + np.timedelta64(14, "D")


def finish_axes(ax: Axes, title: str, xlabel: str = "", ylabel: str = "") -> None:
    """Label the axes, with a legend in the room that it makes above the data."""
    tidy(ax, xlabel=xlabel, ylabel=ylabel)
    set_title(ax, title)
    if ax.get_legend_handles_labels()[0]:
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.14 * (high - low))
        ax.legend(loc="upper left", ncols=4, **LEGEND_STYLE)


def label_dates(ax: Axes) -> None:
    from matplotlib import dates

    locator = dates.AutoDateLocator()
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def whole_values(annual: pa.Table, name: str) -> np.ndarray:
    """A column of an annual table, with NaN for the part years."""
    whole = numbers(annual, "whole_difference" if name == "difference" else "whole")
    return np.where(whole == 1, numbers(annual, name), np.nan)


def mark_steps(ax: Axes, points: Sequence[ChangePoint]) -> None:
    """A line and a label at each step, with room for the labels below the data."""
    low, high = ax.get_ylim()
    ax.set_ylim(low - 0.1 * min(len(points), 2) * (high - low), high)
    for number, point in enumerate(points):
        ax.axvline(point.year + 0.5, ymax=0.88, color=MUTED, ls="--", lw=1)
        label, place = f" {point.year}, p = {point.p_value:.2g}", ax.get_xaxis_transform()
        height = 0.03 + 0.08 * (number % 2)
        ax.text(
            point.year + 0.5,
            height,
            label,
            transform=place,
            size=FONT_SIZE,
            color=INK,
            in_layout=False,
        )


def annual_series(ax: Axes, annual: pa.Table, name: str, color: str, label: str = "") -> None:
    """Whole years' means, with a bar of one standard error if the table has it."""
    from matplotlib.ticker import MaxNLocator

    years, values = numbers(annual, "year"), whole_values(annual, name)
    if np.isnan(values).all():
        say_empty(ax, "Too few data for annual means")
        return
    has_error = f"{name}_error" in annual.column_names
    error = np.nan_to_num(numbers(annual, f"{name}_error")) if has_error else None
    ax.errorbar(
        years, values, error, fmt="o-", ms=3, lw=1, elinewidth=0.6, color=color, label=label
    )
    ax.xaxis.set_major_locator(
        MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    )
    ax.ticklabel_format(axis="x", useOffset=False)


def trend_line(
    ax: Axes, annual: pa.Table, name: str, trend: Trend | None, color: str, label: str, **style: Any
) -> None:
    if trend is not None:
        values = whole_values(annual, name)
        years = numbers(annual, "year")[np.isfinite(values)]
        line = np.nanmean(values) + trend.per_decade * (years - years.mean()) / 10
        margin = trend.high - trend.per_decade
        text = f"{label} {trend.per_decade:+.3g} ± {margin:.2g} a decade"
        ax.plot(years, line, color=color, label=text, **style)


def say_empty(ax: Axes, reason: str) -> None:
    ax.text(0.5, 0.5, reason, transform=ax.transAxes, ha="center", color=MUTED, size=FONT_SIZE)
    ax.set(xticks=[], yticks=[])

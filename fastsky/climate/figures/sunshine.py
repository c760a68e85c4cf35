"""García et al. (2014): Fig. 4 to 7."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fastsky.climate.angstrom import CLASSES, classes_of
from fastsky.climate.figures import parts
from fastsky.climate.figures.parts import BLUE, FLUX, GREEN, PALE, RED, SLATE
from fastsky.climate.reconstruction import CLOUDY_FCS, Sunshine
from fastsky.climate.series import Groups, month_starts, months_of
from fastsky.climate.tables import numbers
from fastsky.plot.style import FONT_SIZE, INK, MUTED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MIN_DAYS_A_MONTH = 20


def draw(result: Sunshine, title: str) -> Figure:
    data, annual = result.data, result.annual
    ghi, estimate = numbers(data, "ghi"), numbers(data, "ghi_estimate")
    compared = np.isfinite(ghi + estimate)
    layout, height = ("aaa;bbb;ccc;def", 11.5) if compared.any() else ("a;b;c", 8.5)
    figure, axes = parts.sheet(title, layout, height)

    ax, time = axes["a"], parts.stamps(data)
    months = Groups(months_of(time))
    middles = parts.decimal_years(month_starts(months.keys)) + 1 / 24
    measured = months.mean(ghi, _MIN_DAYS_A_MONTH)
    joined = months.mean(numbers(data, "ghi_joined"), _MIN_DAYS_A_MONTH)
    ax.plot(middles, joined, color=PALE, lw=0.7)
    rebuilt = np.where(np.isnan(measured), joined, np.nan)
    for values, color, label in ((rebuilt, RED, "From sunshine"), (measured, SLATE, "Measured")):
        if np.isfinite(values).any():
            ax.plot(middles, values, ".", ms=3.5, color=color, label=label)
    ax.ticklabel_format(axis="x", useOffset=False)
    parts.finish(ax, "Monthly means", ylabel=FLUX)

    ax = axes["b"]
    parts.annual_series(ax, annual, "anomaly", BLUE, "Mean ± standard error")
    if np.isfinite(smooth := numbers(annual, "anomaly_smooth")).any():
        ax.plot(numbers(annual, "year"), smooth, color=RED, lw=2, label="Five-year mean")
    for point in result.change_points:
        ax.axvline(point.year + 0.5, ymax=0.88, color=MUTED, ls="--", lw=1)
        label, place = f" {point.year}, p = {point.p_value:.2g}", ax.get_xaxis_transform()
        ax.text(point.year + 0.5, 0.03, label, transform=place, size=FONT_SIZE, color=INK)
    parts.finish(ax, "Annual anomaly, and its change points", ylabel=FLUX)

    ax = axes["c"]
    parts.annual_series(ax, annual, "cloudy_anomaly", SLATE, f"FCS up to {CLOUDY_FCS} %")
    parts.annual_series(ax, annual, "sunny_anomaly", RED, f"FCS over {CLOUDY_FCS} %")
    parts.finish(ax, "Annual anomaly of cloudy and of sunny days", ylabel=FLUX)

    if compared.any():
        _comparison(axes, result, ghi[compared], estimate[compared], numbers(data, "fcs")[compared])
    return figure


def _comparison(
    axes: dict[str, Axes], result: Sunshine, ghi: np.ndarray, estimate: np.ndarray, fcs: np.ndarray
) -> None:
    ax = axes["d"]
    ax.plot(ghi, estimate, ".", ms=2, alpha=0.3, color=BLUE, rasterized=True)
    ax.plot([0, ghi.max()], [0, ghi.max()], color=RED, lw=1)
    parts.finish(ax, "Daily means", f"Measured ({FLUX})", f"Estimated ({FLUX})")

    ax, classes = axes["e"], classes_of(fcs)
    ax.boxplot(
        [(estimate - ghi)[classes == place] for place in range(len(CLASSES))],
        medianprops={"color": RED},
        flierprops={"marker": "+", "markersize": 3, "markeredgecolor": PALE},
    )
    ax.set_xticks(range(1, len(CLASSES) + 1), CLASSES)
    parts.finish(ax, "Estimate minus measurement", "Fraction of clear sky (%)", FLUX)

    ax = axes["f"]
    parts.annual_series(ax, result.annual, "difference", GREEN)
    parts.trend_line(ax, result.annual, "difference", result.drift, RED, "Drift")
    parts.finish(ax, "Its annual mean", ylabel=FLUX)

"""Correa et al. (2022): Fig. 4 to 7, and the seasonal maxima of Fig. 9."""

from __future__ import annotations

import calendar
from typing import TYPE_CHECKING

import numpy as np

from fastsky.climate.clear_day_series import ClearDays
from fastsky.climate.figures import parts
from fastsky.climate.figures.parts import BLUE, FLUX, GREEN, PALE, RED
from fastsky.climate.tables import numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DAYS_SHOWN = 5 * 365


def draw(result: ClearDays, title: str) -> Figure:
    figure, axes = parts.sheet(title, "aa;bc;de", 9.5)
    ghi, clear = numbers(result.data, "ghi"), numbers(result.data, "clear")

    ax, days = axes["a"], parts.stamps(result.data).astype("datetime64[us]")
    shown = days > days[np.isfinite(clear)][-1] - np.timedelta64(_DAYS_SHOWN, "D")
    for flag, color, label in ((0, PALE, "Cloudy"), (1, RED, "Clear")):
        rows = shown & (clear == flag)
        ax.plot(days[rows], ghi[rows], ".", ms=3.5, color=color, label=label)
    parts.date_axis(ax)
    parts.finish(ax, "Daily means" + ("" if shown.all() else ", the last five years"), ylabel=FLUX)

    ax = axes["b"]
    value, low, high = np.array([(t.value, t.low, t.high) for t in result.thresholds], float).T
    error = np.nan_to_num([value - low, high - value])
    ax.errorbar(range(12), value, error, fmt="o", ms=4, capsize=3, color=BLUE)
    ax.set_xticks(range(12), calendar.month_abbr[1:])
    intervals = ", with 95 % intervals" if error.any() else ""
    parts.finish(ax, f"Thresholds{intervals}", ylabel="Transmittance")

    _by_okta(axes["c"], np.floor(8 * numbers(result.data, "cloud_fraction") + 0.5), clear)

    ax, annual = axes["d"], result.annual
    parts.annual_series(ax, annual, "anomaly", BLUE)
    parts.trend_line(ax, annual, "anomaly", result.trend, RED, "Raw")
    parts.trend_line(ax, annual, "anomaly", result.corrected_trend, RED, "Corrected", ls="--")
    parts.finish(ax, "Annual clear-sky anomaly", ylabel=FLUX)

    ax = axes["e"]
    parts.annual_series(ax, annual, "seasonal_maximum", GREEN)
    parts.trend_line(ax, annual, "seasonal_maximum", result.seasonal_maximum_trend, RED, "Trend")
    parts.finish(ax, "For comparison: the mean of the seasons' maxima", ylabel="Transmittance")
    return figure


def _by_okta(ax: Axes, okta: np.ndarray, clear: np.ndarray) -> None:
    if np.isnan(okta + clear).all():
        parts.say_empty(ax, "No cloud cover in the input")
    else:
        cloudy, sunny = (
            np.bincount(okta[np.isfinite(okta) & (clear == flag)].astype(int), minlength=9)
            for flag in (0, 1)
        )
        ax.bar(range(9), sunny, color=RED, label="Clear")
        ax.bar(range(9), cloudy, bottom=sunny, color=PALE, label="Cloudy")
        ax.set_xticks(range(9))
    parts.finish(ax, "Days by their cloud cover", "Oktas", "Days")

"""Renner et al. (2019): Fig. 1 and 6, and the fluxes that follow."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fastsky.climate.figures import parts
from fastsky.climate.figures.parts import BLUE, FLUX, PALE, RED, SLATE
from fastsky.climate.monthly_transmission import Transmission, windows
from fastsky.climate.tables import numbers
from fastsky.plot.style import MUTED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw(result: Transmission, title: str) -> Figure:
    figure, axes = parts.sheet(title, "ab;ac", 6.2, width_ratios=(2, 3))
    data, months = result.data, parts.mid_months(result.data)
    _best_month(axes["a"], result, months)

    ax = axes["b"]
    beta, error = numbers(data, "beta"), numbers(data, "beta_error")
    ax.fill_between(months, beta - error, beta + error, color=PALE, alpha=0.4, lw=0)
    ax.plot(months, beta, "o-", ms=3, lw=1, color=BLUE, label="Slope ± standard error")
    if (wider := numbers(data, "window") > 1).any():
        ax.plot(months[wider], beta[wider], "x", ms=7, color=RED, label="From a wider window")
    if result.beta is not None:
        ax.axhline(result.beta, color=MUTED, ls="--", lw=1, label="Whole record")
    parts.finish(ax, "Clear-sky transmission", ylabel="β")

    ax = axes["c"]
    ax.sharex(axes["b"])
    for name, color, label in (
        ("ghi_clear", BLUE, "Clear sky"),
        ("ghi", SLATE, "Measured"),
        ("cloud_effect", RED, "Cloud radiative effect"),
    ):
        ax.plot(months, numbers(data, name), "o-", ms=3, lw=1, color=color, label=label)
    ax.set_xlim(months[0] - np.timedelta64(20, "D"), months[-1] + np.timedelta64(20, "D"))
    parts.date_axis(ax)
    parts.finish(ax, "Monthly means", ylabel=FLUX)
    return figure


def _best_month(ax: Axes, result: Transmission, months: np.ndarray) -> None:
    r1 = numbers(result.data, "r1")
    if np.isnan(r1).all():
        parts.say_empty(ax, "No month could be fitted")
        parts.finish(ax, "")
        return
    place = int(np.nanargmax(r1))
    row = result.data.slice(place, 1).to_pylist()[0]
    month = months[place].astype("datetime64[M]")
    rows = dict(windows(parts.stamps(result.samples), int(month.astype(np.int64))))[row["window"]]
    x, y = numbers(result.samples, "potential")[rows], numbers(result.samples, "ghi")[rows]
    ax.plot(x, y, ".", ms=3, alpha=0.5, color=BLUE)
    ends = np.array([0, x.max()])
    label = f"{result.quantile:.0%} quantile: β {row['beta']:.3f}, R1 {row['r1']:.2f}"
    ax.plot(ends, row["intercept"] + row["beta"] * ends, color=RED, label=label)
    parts.finish(ax, f"The best fit, {month}", f"Potential radiation ({FLUX})", f"GHI ({FLUX})")

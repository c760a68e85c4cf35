"""García et al. (2014): Fig. 2a."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fastsky.climate.figures import parts
from fastsky.climate.figures.parts import BLUE, PALE
from fastsky.climate.recalibration import Calibration
from fastsky.climate.tables import numbers
from fastsky.plot.style import MUTED

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(result: Calibration, title: str) -> Figure:
    figure, axes = parts.sheet(title, "a", 4.5)
    ax, days = axes["a"], parts.stamps(result.daily).astype("datetime64[us]")
    ax.axhline(1, color=MUTED, lw=1)
    ax.plot(days, numbers(result.daily, "factor"), ".", ms=4, color=PALE, label="Day")
    factor, error = numbers(result.data, "factor"), numbers(result.data, "factor_error")
    if np.isfinite(factor).any():
        months, label = parts.mid_months(result.data), "Month's median ± standard error"
        ax.errorbar(months, factor, np.nan_to_num(error), fmt="o-", ms=4, color=BLUE, label=label)
    parts.date_axis(ax)
    parts.finish(ax, "Clear sky over measured GHI, on cloudless minutes", ylabel="Factor")
    return figure

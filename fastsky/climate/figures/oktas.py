"""Smith et al. (2017): Fig. 2, 6 and 7, and the means beside Kasten and Czeplak's."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsky.climate import kasten_czeplak
from fastsky.climate.distributions import Burr, GeneralisedGamma
from fastsky.climate.figures import parts
from fastsky.climate.figures.parts import BLUE, RED, SLATE
from fastsky.climate.hourly_sun import BANDS
from fastsky.climate.okta_fits import Oktas
from fastsky.climate.series import Groups
from fastsky.climate.simulation import OKTAS
from fastsky.climate.tables import numbers
from fastsky.plot.style import FONT_SIZE, INK, MUTED, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLORS = {"automatic": BLUE, "human": RED}
_EDGES = np.linspace(0, 1.5, 46)
_BAND_NAMES = [f"{band}–{band + 10}°" for band in BANDS[:-1]] + [f"Over {BANDS[-1]}°"]


def draw(result: Oktas, title: str) -> Figure:
    figure, axes = parts.sheet(title, "abc;ddd", 14, height_ratios=(1, 4.5))
    okta, band, kc = (numbers(result.hourly, name) for name in ("okta", "band", "kc"))
    observers = np.array(result.hourly["observer"].to_pylist())
    used = {name: (observers == name) & np.isfinite(kc + okta) for name in result.transitions}
    used = {name: rows for name, rows in used.items() if rows.any()}

    for place, (name, rows) in enumerate(used.items()):
        color, oktas, width = _COLORS[name], Groups(okta[rows]), 0.8 / len(used)
        _histogram(axes["a"], kc[rows], color, name.capitalize())
        shares = 100 * oktas.count(kc[rows]) / rows.sum()
        axes["b"].bar(oktas.keys + (place + 0.5) * width - 0.4, shares, width, color=color)
        axes["c"].plot(oktas.keys, oktas.mean(kc[rows]), "o", ms=4, color=color)
    cover = np.linspace(0, 8)
    axes["c"].plot(cover, kasten_czeplak.clear_sky_index(cover), c=SLATE, label="Kasten-Czeplak")
    for name in "bc":
        axes[name].set_xticks(OKTAS)
    parts.finish(axes["a"], "All hours", "Clear-sky index", "Density")
    parts.finish(axes["b"], "Cloud cover by day", "Oktas", "% of hours")
    parts.finish(axes["c"], "Mean clear-sky index", "Oktas")

    area = axes["d"].get_subplotspec()
    assert area is not None
    axes["d"].remove()
    grid = area.subgridspec(len(OKTAS), len(BANDS)).subplots(sharex=True, squeeze=False)
    for fit in result.data.to_pylist():
        if fit["n"]:
            rows = used[fit["observer"]] & (okta == fit["okta"]) & (band == fit["band"])
            _bin(grid[fit["okta"], BANDS.index(fit["band"])], kc[rows], fit)
    for (row, column), ax in np.ndenumerate(grid):
        label = "" if column else "Obscured" if row == 9 else f"{row} okta{'s' * (row != 1)}"
        tidy(ax, xlabel="Clear-sky index" if row == 9 else "", ylabel=label, grid=False)
        ax.set(yticks=[], xlim=(0, _EDGES[-1]), xticks=(0, 0.5, 1))
        if row == 0:
            ax.set_title(_BAND_NAMES[column], size=FONT_SIZE + 1, color=INK)
    return figure


def _histogram(ax: Axes, kc: np.ndarray, color: str, label: str = "") -> None:
    density = np.histogram(kc, _EDGES)[0] / len(kc) / _EDGES[1]
    ax.stairs(density, _EDGES, fill=True, color=color, alpha=0.35, label=label)


def _bin(ax: Axes, kc: np.ndarray, fit: dict[str, Any]) -> None:
    color = _COLORS[fit["observer"]]
    _histogram(ax, kc, color)
    if fit["a"] is not None:
        family, shapes = (Burr, "ck") if fit["family"] == Burr.family else (GeneralisedGamma, "pd")
        curve = family(fit["a"], *(fit[name] for name in shapes))
        x = np.linspace(0.005, _EDGES[-1], 300)
        ax.plot(x[1:] - 0.0025, np.diff(curve.cdf(x)) / np.diff(x), color=color, lw=1)
    height = 0.85 - 0.2 * len(ax.texts)
    shade = MUTED if fit["a"] is None else color
    ax.text(1, height, f"{fit['n']:,} h", transform=ax.transAxes, ha="right", size=8, color=shade)

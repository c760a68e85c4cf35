"""The last hour of a feed, and the provisional labels that follow from it."""

from __future__ import annotations

import functools
import json
from pathlib import Path

import numpy as np

from fastsky.caelus.stream import limits
from fastsky.caelus.thresholds import Settings
from fastsky.engine.batch import Batch
from fastsky.engine.grid import Grid
from fastsky.live.forecast_kernel import (
    FEATURES,
    GHI,
    GHICDA,
    GHICS,
    HEIGHT,
    SLOT,
    SPAN,
    label_provisionally,
)
from fastsky.site import Site
from fastsky.sky.model import SkyModel

RULES = ("forecast", "paper")
_CURVES = {"ghics": GHICS, "ghicda": GHICDA}
_MINUTES_AHEAD = 480
_COLUMNS = 5


class Provisional:
    """Labels minutes that follow the `recent` ones: a table with the kernel's columns."""

    def __init__(self, site: Site | None, settings: Settings, rule: str) -> None:
        self.recent = np.empty((0, _COLUMNS))
        self._model = SkyModel(site, settings.atmosphere)
        self._paper = rule == "paper"
        self._limits = [limits(settings.thresholds, supplied) for supplied in (False, True)]
        self._features = np.empty((1, len(FEATURES)))
        self._ahead = self.recent
        self._ahead_from, self._ahead_grid = 0, Grid(0, 0)

    def label(self, rows: Batch, grid: Grid, *, remember: bool) -> np.ndarray:
        """The labels of these rows, which are remembered only if they are sure to stay."""
        minutes = np.concatenate([self.recent, self._table(rows, grid)])
        labels, start = np.empty(len(rows), np.int8), len(self.recent)
        rules = self._limits["sza" in rows]
        label_provisionally(minutes, start, self._paper, rules, *_weights(), labels, self._features)
        if remember:
            self.recent = minutes[1 - SPAN :].copy()
        return labels

    def _table(self, rows: Batch, grid: Grid) -> np.ndarray:
        if len(rows) == 1 and "sza" not in rows:
            table = self._sky_ahead(grid.slots(int(rows.time[0])), grid)
        else:
            table = self._sky(rows, grid)
        table[:, GHI] = rows["ghi"]
        for name, column in _CURVES.items():
            if name in rows:
                table[:, column] = rows[name]
        return table

    def _sky(self, rows: Batch, grid: Grid) -> np.ndarray:
        sun = "sza" if "sza" in rows else "mu"
        curves = self._model.curves(rows, grid, (sun, *_CURVES))
        table = np.empty((len(rows), _COLUMNS))
        table[:, SLOT] = grid.slots(rows.time)
        table[:, HEIGHT] = -curves[sun] if sun == "sza" else curves[sun]
        for name, column in _CURVES.items():
            table[:, column] = curves[name]
        return table

    def _sky_ahead(self, slot: int, grid: Grid) -> np.ndarray:
        """One row of the built-in sky, which costs little more for hours than for a minute."""
        row = slot - self._ahead_from
        if not 0 <= row < len(self._ahead) or grid is not self._ahead_grid:
            stamps = grid.stamps(slot + np.arange(_MINUTES_AHEAD))
            self._ahead = self._sky(Batch(stamps, {}), grid)
            self._ahead_from, self._ahead_grid, row = slot, grid, 0
        return self._ahead[row : row + 1].copy()


@functools.cache
def _weights() -> tuple[np.ndarray, np.ndarray]:
    """The constants that tools/fit_forecast.py has fitted."""
    fitted = json.loads(Path(__file__).with_name("forecast.json").read_bytes())
    return np.array(fitted["hidden"]), np.array(fitted["output"])

"""Linear quantile regression, its goodness of fit, and a bootstrap over groups of points."""

from __future__ import annotations

import numpy as np

from fastsky.engine.arrays import frozen
from fastsky.engine.regression import quantile_lines


class QuantileFit:
    """The exact line below which the share `quantile` of the points lies.

    `intercept`, `slope` and `r1` are NaN where the points cannot settle a line. R1 is Koenker and
    Machado's: the share of the best constant's loss that the line removes.
    """

    def __init__(self, x: np.ndarray, y: np.ndarray, quantile: float) -> None:
        self._order = np.argsort(x)
        self._x, self._y = frozen(x[self._order]), frozen(y[self._order])
        self._quantile = quantile
        lines = self._lines(np.zeros(len(x), np.int64), np.ones((1, 1)), guess=1.0)
        self.intercept, self.slope, loss = map(float, lines[0])
        self.r1 = np.nan
        if np.isfinite(loss):
            rank = int(quantile * len(y))
            about_constant = y - np.partition(y, rank)[rank]
            constant_loss = float(np.sum(about_constant * (quantile - (about_constant < 0))))
            self.r1 = 1 - loss / constant_loss if constant_loss else np.nan

    def resampled_slopes(self, group: np.ndarray, resamples: int, seed: int) -> np.ndarray:
        """The slope when whole groups of points are drawn again, with replacement."""
        names, group = np.unique(group[self._order], return_inverse=True)
        chances = np.full(len(names), 1 / len(names))
        counts = np.random.default_rng(seed).multinomial(len(names), chances, resamples)
        slopes = self._lines(group, counts.astype(float), guess=self.slope)[:, 1]
        return slopes[np.isfinite(slopes)]

    def _lines(self, group: np.ndarray, counts: np.ndarray, guess: float) -> np.ndarray:
        return quantile_lines(
            self._x, self._y, frozen(group), frozen(counts), float(self._quantile), guess
        )

"""How badly measured light fits the sun of a given site and clock."""

from __future__ import annotations

import numpy as np

from fastsky import arrays
from fastsky.batch import MINUTE, Batch
from fastsky.site import Site
from fastsky.stream.grid import Grid
from fastsky.stream.sky import SkyModel

# The most light that the sky gives for long, in W/m²: twilight, plus a slope in cos(zenith) that
# leaves room for cloud enhancement, from a little below the horizon.
_TWILIGHT, _SLOPE, _BELOW_HORIZON = 8.0, 1700.0, 0.02
_DARK_GHI, _DARK_ABOVE_MU = 1.0, 0.05
MIN_MINUTES = 15
"""A block disagrees with the sun when this many of its minutes are impossibly bright."""


class LightSample:
    """Blocks of about a day of a record's rows, in time order."""

    def __init__(self, time: np.ndarray, ghi: np.ndarray, grid: Grid, block_rows: int) -> None:
        self.time, self.ghi, self._grid = time, ghi, grid
        self.starts = np.arange(0, len(time), block_rows)
        self._light = ghi

    def heights(self, site: Site | None, minutes_ahead: int = 0) -> np.ndarray:
        """cos(zenith), were the stamps this far ahead of UTC."""
        grid = Grid(self._grid.origin + minutes_ahead * MINUTE, self._grid.center)
        return SkyModel(site).curves(Batch(self.time, {}), grid, ["mu"])["mu"]

    def _by_block(self, flags: np.ndarray) -> np.ndarray:
        """How many of each block's flags are set."""
        return np.add.reduceat(flags.view(np.uint8), self.starts, dtype=np.uint16).astype(np.int64)

    def too_bright(self, mu: np.ndarray) -> np.ndarray:
        """The minutes of each block with more light than a sun at `mu` can give."""
        ceiling = np.add(mu, _BELOW_HORIZON + _TWILIGHT / _SLOPE, out=arrays.empty(len(mu)))
        ceiling *= _SLOPE
        return self._by_block((self._light > ceiling) & (self._light > _TWILIGHT))

    def too_dark(self, mu: np.ndarray) -> np.ndarray:
        """The minutes of each block with no light at all under a sun at `mu`."""
        return self._by_block((self._light < _DARK_GHI) & (mu > _DARK_ABOVE_MU))

    def lit_blocks(self) -> np.ndarray:
        return self._by_block(self._light > 2 * _TWILIGHT) >= MIN_MINUTES

    def disagrees(self, site: Site) -> bool:
        """Whether a quarter or more of the blocks that saw light saw impossible light."""
        mu = self.heights(site)
        if not self._often(self.too_bright(mu)):
            return False
        self._remove_offset()
        return self._often(self.too_bright(mu))

    def _often(self, minutes: np.ndarray) -> bool:
        flagged = int((minutes >= MIN_MINUTES).sum())
        return flagged > 0 and 4 * flagged >= self.lit_blocks().sum()

    def _remove_offset(self) -> None:
        """Some sensors read a few W/m² all night; that is no light."""
        low = self.ghi[self.ghi < 40]
        if len(low) > 0.15 * len(self.ghi):
            self._light = self.ghi - max(0.0, float(np.quantile(low, 0.4)))

"""How badly measured light fits the sun of a given site and clock."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastsky.engine import arrays
from fastsky.engine.batch import MINUTE, Batch
from fastsky.engine.grid import Grid
from fastsky.site import Site
from fastsky.sky.model import SkyModel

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


_BLOCK_ROWS = 1440
_MAX_BLOCKS = 12
# Light that rules out every smaller unit; kJ/m² a minute, the largest, stays below 100.
_SURELY_WATTS = 150.0
_HIGH_SUN_MINUTES_A_DAY = 650


@dataclass(frozen=True)
class Finding:
    message: str
    refuses: bool
    """Whether to stop: true where nothing that the user has stated stands against it."""


class DaylightCheck:
    """Keeps evenly spread blocks of rows, the same ones whatever the size of the chunks.

    `zone` names the zone in which the stamps were read, or is None if UTC was only assumed.
    """

    def __init__(
        self, site: Site | None, grid: Grid, zone: str | None, units_stated: bool = False
    ) -> None:
        self._site, self._grid, self._zone, self._units_stated = site, grid, zone, units_stated
        self._rows, self._stride = 0, 1
        self._blocks: dict[int, list[np.ndarray]] = {}
        self._peak = -np.inf
        self._sun_supplied = False

    def add(self, batch: Batch) -> None:
        """Take rows in time order, at most one to a slot."""
        if not len(batch) or "ghi" not in batch:
            return
        first, self._rows = self._rows, self._rows + len(batch)
        while self._rows > _MAX_BLOCKS * _BLOCK_ROWS * self._stride:
            self._stride *= 2
            self._blocks = {n: rows for n, rows in self._blocks.items() if n % self._stride == 0}
        self._sun_supplied = "sza" in batch
        columns = [batch.time, batch["ghi"], *([batch["sza"]] if self._sun_supplied else [])]
        next_block = -(-(first // _BLOCK_ROWS) // self._stride) * self._stride
        for block in range(next_block, (self._rows - 1) // _BLOCK_ROWS + 1, self._stride):
            rows = slice(max(block * _BLOCK_ROWS - first, 0), (block + 1) * _BLOCK_ROWS - first)
            if block in self._blocks:
                pairs = zip(self._blocks[block], columns, strict=True)
                self._blocks[block] = [np.concatenate([old, new[rows]]) for old, new in pairs]
            else:
                self._blocks[block] = [column[rows].copy() for column in columns]
            self._note_peak(batch["ghi"][rows])
        self._note_peak(batch["ghi"])

    def finding(self) -> Finding | None:
        """What is wrong, by the rows so far; None if they show nothing."""
        if not self._blocks or (self._site is None and not self._sun_supplied):
            return None
        if self._sun_supplied and self._peak >= _SURELY_WATTS:
            return None
        time, ghi, *sza = map(arrays.concatenate, zip(*self._blocks.values(), strict=True))
        sample = LightSample(time, ghi, self._grid, _BLOCK_ROWS)
        if self._peak < _SURELY_WATTS:
            mu = np.cos(np.radians(sza[0])) if sza else sample.heights(self._site)
            if found := self._too_dim(ghi, mu):
                return found
        if self._site is None or self._sun_supplied or not sample.disagrees(self._site):
            return None
        from fastsky.audit.causes import explain

        message, clock_is_off = explain(sample, self._site, self._zone)
        return Finding(message, clock_is_off and self._zone is None) if message else None

    def _note_peak(self, ghi: np.ndarray) -> None:
        if self._peak < _SURELY_WATTS:
            self._peak = np.fmax.reduce(ghi, initial=self._peak)

    def _too_dim(self, ghi: np.ndarray, mu: np.ndarray) -> Finding | None:
        measured = ghi == ghi
        high, night = measured & (mu > 0.25), measured & (mu < -0.1)
        if high.sum() < 30:
            return None
        # A dead or covered sensor reads by day what it reads by night.
        level = np.median(ghi[high])
        if level <= (3 * np.median(np.abs(ghi[night])) if night.any() else 0):
            return None
        clearness = self._peak / (1361 * mu[high].max())
        # A storm can be as dim as kJ/m² for a day, and snow on the dome for several.
        days = high.sum() / _HIGH_SUN_MINUTES_A_DAY
        certain = self._peak < 2.5 or clearness < (0.07 if days >= 6 else 0.022 if days >= 3 else 0)
        if not certain and clearness >= (0.07 if days >= 3 else 0.018):
            return None
        unit = "Wh/m2" if clearness < 0.022 else "kJ/m2"
        unit = "MJ/m2" if self._peak < 0.1 else "kW/m2" if self._peak < 2.5 else unit
        return Finding(
            f"GHI never exceeds {self._peak:.3g} though the sun is well up, which is too little "
            f"for W/m². Give its unit with --units ({unit} would fit); a frame must hold W/m².",
            refuses=certain and not self._units_stated,
        )

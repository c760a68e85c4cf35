"""An hour's effective solar elevation and clear sky (Smith et al. 2017, Section 2.4.4)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastsky.engine.batch import MINUTE
from fastsky.site import Site
from fastsky.sky.model import SkyModel, sun_at

BANDS = (0, 10, 20, 30, 40, 50)
"""The lower edge of each band of elevation, in degrees. The last one has no upper edge."""
MAX_CLEARNESS = 0.85

_MARKS = np.arange(-30, 31) * MINUTE
# The sun climbs less than 8 degrees in half an hour.
_DEEP_NIGHT_MU = -0.14
_HOURS_AT_ONCE = 4096


class HourlySun(NamedTuple):
    """`elevation` is in degrees, and NaN if the sun stays down. The means are in W/m²."""

    elevation: np.ndarray
    top: np.ndarray
    ghics: np.ndarray

    def bands(self) -> np.ndarray:
        """The place in `BANDS`, each closed at the top."""
        return np.searchsorted(BANDS[1:], self.elevation)


def hourly_sun(centers: np.ndarray, site: Site) -> HourlySun:
    """The elevation is that of the mean sine over the hour's 61 minute marks with the sun up."""
    sine = np.full(len(centers), np.nan)
    top, ghics = np.zeros((2, len(centers)))
    sky = SkyModel(site)
    lit = np.flatnonzero(sun_at(centers, site)[0] > _DEEP_NIGHT_MU)
    for start in range(0, len(lit), _HOURS_AT_ONCE):
        hours = lit[start : start + _HOURS_AT_ONCE]
        curves = sky.at((centers[hours, None] + _MARKS).ravel(), ("mu", "dni_extra", "ghics"))
        mu = np.maximum(curves["mu"], 0).reshape(len(hours), -1)
        up = np.count_nonzero(mu, axis=1)
        sine[hours] = mu.sum(axis=1) / np.where(up, up, np.nan)
        top[hours] = np.trapezoid(mu * curves["dni_extra"].reshape(mu.shape)) / 60
        ghics[hours] = np.trapezoid(curves["ghics"].reshape(mu.shape)) / 60
    return HourlySun(np.degrees(np.arcsin(sine)), top, ghics)

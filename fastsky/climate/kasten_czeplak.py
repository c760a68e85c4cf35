"""Kasten and Czeplak's (1980) one value for each okta: Smith et al. (2017), Eq. 1 and 2."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

ATTENUATION, EXPONENT = 0.75, 3.4
MIN_ELEVATION = 5.0
_MIN_HOURS = 100
_MIN_DIFFERENT_OKTAS = 4


@dataclass(frozen=True)
class KastenCzeplak:
    """How well `Kc = 1 - attenuation * (okta / 8) ** exponent` does, with the sun above 5°.

    Attributes
    ----------
    hours : int
        How many hours were compared.
    bias, rmse : float
        Of the published formula (0.75 and 3.4, with its own clear sky) minus the GHI, in W/m².
    attenuation, exponent : float or None
        The coefficients that suit this record's clear-sky index best, in least squares.
    """

    hours: int
    bias: float
    rmse: float
    attenuation: float | None
    exponent: float | None


def clear_sky_index(
    okta: np.ndarray, attenuation: float = ATTENUATION, exponent: float = EXPONENT
) -> np.ndarray:
    """NaN for okta 9, an obscured sky."""
    return np.where(okta <= 8, 1 - attenuation * (okta / 8) ** exponent, np.nan)


def irradiance(okta: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    clear = 910 * np.sin(np.radians(elevation)) - 30
    return np.where(elevation > MIN_ELEVATION, clear * clear_sky_index(okta), np.nan)


def compare(
    okta: np.ndarray, elevation: np.ndarray, ghi: np.ndarray, kc: np.ndarray
) -> KastenCzeplak | None:
    miss = irradiance(okta, elevation) - ghi
    used = np.isfinite(miss + kc)
    if used.sum() < _MIN_HOURS:
        return None
    bias, rmse = float(miss[used].mean()), float(np.sqrt(np.mean(miss[used] ** 2)))
    oktas, which, hours = np.unique(okta[used], return_inverse=True, return_counts=True)
    if len(oktas) < _MIN_DIFFERENT_OKTAS:
        return KastenCzeplak(int(used.sum()), bias, rmse, None, None)
    # The attenuation is linear once the exponent is fixed, so every exponent can be tried.
    exponents = np.arange(10, 2001) / 100
    shapes = (oktas / 8) ** exponents[:, None]
    products, squares = shapes @ np.bincount(which, 1 - kc[used]), shapes**2 @ hours
    best = np.argmax(products**2 / squares)
    attenuation = float(products[best] / squares[best])
    return KastenCzeplak(int(used.sum()), bias, rmse, attenuation, float(exponents[best]))

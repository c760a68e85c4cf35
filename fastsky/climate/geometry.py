"""The sun as each paper computes it, so that results can be compared with the published ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastsky.climate.series import covered_months, day_of_year
from fastsky.engine.batch import DAY, HOUR, MINUTE
from fastsky.site import Site
from fastsky.sky.model import SkyModel, sun_at
from fastsky.sky.solar_days import solar_offset

# Below this, in W/m², twilight rivals the sun and a ratio to it means nothing.
DARK = 10.0

# Fourier series in the day angle: the constant, then cosine and sine of each harmonic.
_RENNER_DISTANCE = (1.00011, 0.034221, 0.00128, 0.000719, 0.000077)
_RENNER_DECLINATION = (0.33281, -22.984, 3.7872, -0.3499, 0.03205, -0.1398, 0.07187)
_RENNER_TIME = (0.0, 0.0072, -0.1229, -0.0528, -0.1565, -0.0012, -0.0041)
_SPENCER_DECLINATION = (0.006918, -0.399912, 0.070257, -0.006758, 0.000907, -0.002697, 0.00148)
_DAYS = np.arange(366)
# The lower edge of each band of elevation, in degrees. The last one has no upper edge.
BANDS = (0, 10, 20, 30, 40, 50)
MAX_CLEARNESS = 0.85
_MARKS = np.arange(-30, 31) * MINUTE
# The sun climbs less than 8 degrees in half an hour.
_DEEP_NIGHT_MU = -0.14
_HOURS_AT_ONCE = 4096


def potential_radiation(time: np.ndarray, site: Site) -> np.ndarray:
    """Renner et al. (2019), Eq. 1, in W/m², at instants in microseconds UTC."""
    day, angle = day_of_year(time) - 1, 2 * np.pi * _DAYS / 365.24
    declination = np.radians(_fourier(_RENNER_DECLINATION, angle))
    solar_hour = time % DAY / HOUR + site.longitude / 15 + _fourier(_RENNER_TIME, angle)[day]
    latitude = np.radians(site.latitude)
    swing = (np.cos(latitude) * np.cos(declination))[day] * np.cos(np.pi * (solar_hour - 12) / 12)
    mu = (np.sin(latitude) * np.sin(declination))[day] + swing
    return 1366.1 * _fourier(_RENNER_DISTANCE, angle)[day] * np.maximum(mu, 0) ** 1.2


def equation_of_time(time: np.ndarray) -> np.ndarray:
    """True less mean solar time, in microseconds, on each stamp's date."""
    hours = _fourier(_RENNER_TIME, 2 * np.pi * _DAYS / 365.24)
    return np.rint(hours * HOUR).astype(np.int64)[day_of_year(time) - 1]


def true_instants(time: np.ndarray, solar_time: bool) -> np.ndarray:
    """The instants that even stamps stand for, if their intervals are of true solar time."""
    return time - (equation_of_time(time) + MINUTE // 2) // MINUTE * MINUTE if solar_time else time


def day_length(time: np.ndarray, latitude: float, horizon: float = 0.0) -> np.ndarray:
    """The hours that the sun's centre spends above `horizon` degrees, on each stamp's date."""
    level, swing = _daily_course(day_of_year(time), latitude)
    return 24 / np.pi * _sunset_angle(level - np.sin(np.radians(horizon)), swing)


def top_of_atmosphere(time: np.ndarray, latitude: float, solar_constant: float) -> np.ndarray:
    """The 24-hour mean on a level surface, in W/m² (García et al. 2014, Eq. 3 to 6)."""
    day = day_of_year(time)
    level, swing = _daily_course(day, latitude)
    sunset = _sunset_angle(level, swing)
    distance = 1 + 0.033 * np.cos(2 * np.pi * day / 365)
    return solar_constant * distance / np.pi * (sunset * level + swing * np.sin(sunset))


def sunlit_months(latitude: float) -> np.ndarray:
    """The calendar months, counted from 0, that are not mostly polar night."""
    days = np.arange(365) * DAY
    return covered_months(days, top_of_atmosphere(days, latitude, 1361.0) > DARK)


def solar_dates(time: np.ndarray, site: Site) -> np.ndarray:
    """Days since 1970, which turn at the whole hour nearest to the site's mean midnight."""
    return (time + date_offset(site)) // DAY


def date_offset(site: Site) -> int:
    """By how much `solar_dates` turn before those of UTC, in microseconds."""
    return min(solar_offset(site, HOUR), 11 * HOUR)


def _daily_course(day: np.ndarray, latitude: float) -> tuple[np.ndarray, np.ndarray]:
    """The sine of the sun's elevation is `level + swing * cos(hour angle)`."""
    declination = _fourier(_SPENCER_DECLINATION, 2 * np.pi * _DAYS / 365)[day - 1]
    latitude = np.radians(latitude)
    return np.sin(latitude) * np.sin(declination), np.cos(latitude) * np.cos(declination)


def _sunset_angle(level: np.ndarray, swing: np.ndarray) -> np.ndarray:
    return np.arccos(np.clip(-level / swing, -1, 1))


def _fourier(terms: tuple[float, ...], angle: np.ndarray) -> np.ndarray:
    total = np.full(len(angle), terms[0])
    for order, (cosine, sine) in enumerate(zip(terms[1::2], terms[2::2], strict=True), 1):
        total += cosine * np.cos(order * angle) + sine * np.sin(order * angle)
    return total


class HourlySun(NamedTuple):
    """Hours' effective elevation (degrees; NaN if the sun stays down) and their means in W/m²."""

    elevation: np.ndarray
    top: np.ndarray
    ghics: np.ndarray

    def bands(self) -> np.ndarray:
        """The place in `BANDS`, each closed at the top."""
        return np.searchsorted(BANDS[1:], self.elevation)


def hourly_sun(centers: np.ndarray, site: Site) -> HourlySun:
    """The sun in each hour (Smith et al. 2017, Section 2.4.4).

    The elevation is that of the mean sine over the hour's 61 minute marks with the sun up.
    """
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

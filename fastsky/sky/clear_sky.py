"""The built-in clear sky and clean, dry sky: their formulas, and the kernels that evaluate them.

The curves are smooth in 1 / (μ + a constant), so a short polynomial in that replaces every
power, root and exponential, and vectorises. `polynomials` has the formulas and fits them.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from fastsky import pvlib_tables
from fastsky.engine import arrays
from fastsky.engine.grid import DAY_SLOTS, close_gaps, end_of_block, slot_of
from fastsky.engine.instructions import int32, int64, mul_add
from fastsky.engine.jit import helper, kernel
from fastsky.site import Site
from fastsky.sky.sun import extraterrestrial, sun_heights

TERMS = 12
# The sun is refracted from this cos(zenith) up, which is also where the polynomials begin.
_LOWEST_MU = math.sin(-0.014545)
_POLE = 0.16
_SCALE = 2 / (1 / (_LOWEST_MU + _POLE) - 1 / (1 + _POLE))
_SHIFT = 1 + _SCALE / (1 + _POLE)
# Rows of `Sky.polynomials`. Those for ghics follow, 366 for common years and 366 for leap years.
_REFRACTION_ROW, GHICDA_ROW, _GHICS_ROW = 0, 1, 2
_SINE_SERIES = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1)])


class Sky(NamedTuple):
    """A site and its atmosphere. Angles are in radians."""

    latitude: float
    longitude: float
    refracts: bool
    polynomials: np.ndarray


def heights_of_arguments(arguments: np.ndarray) -> np.ndarray:
    """The cos(zenith) at which the polynomials' argument takes these values, from -1 to 1."""
    return _SCALE / (arguments + _SHIFT) - _POLE


@helper
def _evaluate(polynomial: np.ndarray, mu: float) -> float:
    x, total = _SCALE / (mu + _POLE) - _SHIFT, polynomial[0]
    for term in range(1, TERMS):
        total = mul_add(total, x, polynomial[term])
    return total


@helper
def _refract(sky: Sky, mu: np.ndarray) -> None:
    rise = sky.polynomials[_REFRACTION_ROW]
    for i in range(len(mu)):
        refracted = mu[i] + _evaluate(rise, mu[i])
        mu[i] = refracted if mu[i] >= _LOWEST_MU else mu[i]


@helper
def row_heights(
    sky: Sky, time: np.ndarray, origin: int, center: int, start: int, stop: int, mu: np.ndarray
) -> None:
    """cos(zenith) for rows of one UTC day. `mu` has room for the whole day."""
    first = slot_of(time, origin, start)
    slots = slot_of(time, origin, stop - 1) - first + 1
    sun_heights(sky.latitude, sky.longitude, center, first, mu[:slots])
    if slots != stop - start:
        close_gaps(mu, time, origin, start, stop)
    if sky.refracts:
        _refract(sky, mu[: stop - start])


@helper
def cosines(sza: np.ndarray, mu: np.ndarray) -> None:
    """The cosines of angles of 0 to 180 degrees, by a series, since libm's would not vectorise."""
    for i in range(len(sza)):
        x, total = (90.0 - sza[i]) * (math.pi / 180), 0.0
        for term in range(len(_SINE_SERIES)):
            total = mul_add(total, x * x, _SINE_SERIES[term])
        mu[i] = total * x


@helper
def ghics_row(day: int) -> int:
    """The polynomial for a day since 1970, by its place in the Gregorian year."""
    day = (day + 719162) % 146097  # 0 is 1 January of the year 1, and of 2001
    century = min(day // 36524, 3)
    olympiad, day = divmod(day - century * 36524, 1461)
    year = min(day // 365, 3)
    leap = year == 3 and (olympiad != 24 or century == 3)
    return _GHICS_ROW + 366 * leap + day - year * 365


@helper
def row_normals(time: np.ndarray, origin: int, start: int, stop: int, normal: np.ndarray) -> None:
    """The extraterrestrial normal irradiance for rows of one UTC day, linear through the day."""
    first = slot_of(time, origin, start)
    slots = slot_of(time, origin, stop - 1) - first + 1
    day, minute = divmod(first, DAY_SLOTS)
    at_midnight = extraterrestrial(day + 0.0)
    change = (extraterrestrial(day + 1.0) - at_midnight) / DAY_SLOTS
    for i in range(slots):
        normal[i] = mul_add(change, int32(minute + i), at_midnight)
    if slots != stop - start:
        close_gaps(normal, time, origin, start, stop)


@helper
def clear_sky(
    sky: Sky, polynomial: int, mu: np.ndarray, normal: np.ndarray, curve: np.ndarray
) -> None:
    """The irradiance in W/m² under `GHICDA_ROW`'s atmosphere, or under a `ghics_row`'s."""
    transmittance = sky.polynomials[polynomial]
    for i in range(len(mu)):
        height = 0.0 if mu[i] < 0.0 else mu[i]
        curve[i] = normal[i] * height * _evaluate(transmittance, height)


@kernel
def sky_curves(
    time: np.ndarray,
    sza: np.ndarray,
    origin: int,
    center: int,
    sky: Sky,
    start: int,
    stop: int,
    curves: np.ndarray,
) -> None:
    """Fill `curves` with cos(zenith), then as far as it has room: normal, ghics and ghicda.

    `sza` replaces the built-in sun unless it is empty.
    """
    scratch = np.empty(DAY_SLOTS)
    while start < stop:
        end = end_of_block(time, origin, start, stop)
        mu = curves[0, start:end]
        if len(sza):
            cosines(sza[start:end], mu)
        else:
            row_heights(sky, time, origin, center, start, end, scratch)
            for i in range(len(mu)):
                mu[i] = scratch[i]
        if len(curves) > 1:
            row_normals(time, origin, start, end, scratch)
            normal = curves[1, start:end]
            for i in range(len(normal)):
                normal[i] = scratch[i]
            if len(curves) > 2:
                day = slot_of(time, origin, start) // DAY_SLOTS
                clear_sky(sky, ghics_row(day), mu, normal, curves[2, start:end])
                clear_sky(sky, int64(GHICDA_ROW), mu, normal, curves[3, start:end])
        start = end


# ghicda = E μ exp(-depth (m p)^power). These fits are fastsky's own: see docs/method.md.
_DEPTH_AND_POWER = {"paper": (0.088, 0.64), "caelus-solar": (0.138, 0.614)}
_HAZE = 0.08
_NODES = np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)


@functools.lru_cache(maxsize=256)
def polynomials(site: Site, atmosphere: str) -> np.ndarray:
    """The refraction and the transmittances at a site, laid out as `Sky.polynomials`."""
    mu = heights_of_arguments(_NODES)
    elevation = np.arcsin(mu)
    rise = 0.017802 / (60 * np.tan(elevation + 0.0031376 / (elevation + 0.089186)))
    # Kasten and Young (1989).
    air_mass = 1 / (mu + 0.50572 * (6.07995 + np.degrees(elevation)) ** -1.6364)
    depth, power = _DEPTH_AND_POWER[atmosphere]
    dry = np.exp(-depth * (air_mass * _relative_pressure(site.elevation)) ** power)
    turbidity = pvlib_tables.daily_turbidity(site.latitude, site.longitude).reshape(-1, 1)
    hazy = dry * np.exp(-_HAZE * np.sqrt(turbidity * air_mass))
    at_nodes = np.vstack([np.sin(elevation + rise) - mu, dry, hazy])
    return arrays.frozen(np.linalg.solve(np.vander(_NODES), at_nodes.T).T)


def _relative_pressure(elevation: float) -> float:
    """The standard atmosphere's pressure at an elevation in metres, over that at sea level."""
    return ((44331.514 - elevation) / 11880.516) ** (1 / 0.1902632) / 1013.25

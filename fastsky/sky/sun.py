"""The sun's height by PSA+ (Blanco et al. 2020, doi:10.1016/j.solener.2020.10.084)."""

from __future__ import annotations

import math

import numpy as np

from fastsky.engine.batch import MINUTE
from fastsky.engine.grid import DAY_SLOTS
from fastsky.engine.instructions import mul_add
from fastsky.engine.jit import helper, kernel

SOLAR_CONSTANT = 1361.1
_PARALLAX = 6371.01 / 149597890
_DAY_FRACTION = np.arange(DAY_SLOTS) / DAY_SLOTS
_COS_TURN = np.cos(2 * np.pi * _DAY_FRACTION)
_SIN_TURN = np.sin(2 * np.pi * _DAY_FRACTION)


@helper
def _mean_anomaly(day: float) -> float:
    return 6.239468336 + 1.720200135e-2 * (day - 10957.5)


@helper
def extraterrestrial(day: float) -> float:
    """Normal irradiance above the atmosphere in W/m², `day` days after 1970 (Michalsky 1988)."""
    cos_anomaly = math.cos(_mean_anomaly(day))
    distance = 1.00014 - 0.01671 * cos_anomaly - 0.00014 * (2 * cos_anomaly * cos_anomaly - 1)
    return SOLAR_CONSTANT / (distance * distance)


@helper
def slow_terms(
    day: float, sin_latitude: float, cos_latitude: float, angle: float
) -> tuple[float, float, float]:
    """(a, b, c) of the geocentric cos(zenith) = a + b cos(turn) + c sin(turn).

    `turn` is how far the mean sun has gone since it stood at `angle` radians past midnight.
    """
    n = day - 10957.5
    node = 2.267127827 - 9.300339267e-4 * n
    anomaly = _mean_anomaly(day)
    ecliptic = (
        4.895036035
        + 1.720279602e-2 * n
        + math.sin(anomaly) * (3.338320972e-2 + 2 * 3.497596876e-4 * math.cos(anomaly))
        - 1.544353226e-4
        - 8.689729360e-6 * math.sin(node)
    )
    obliquity = 0.4090904909 - 6.213605399e-9 * n + 4.418094944e-5 * math.cos(node)
    x, y = math.cos(ecliptic), math.sin(ecliptic) * math.cos(obliquity)
    z = math.sin(ecliptic) * math.sin(obliquity)
    sidereal = (6.697096103 + 6.570984737e-2 * n) * (math.pi / 12) + angle
    cos_sidereal, sin_sidereal = math.cos(sidereal), math.sin(sidereal)
    return (
        sin_latitude * z,
        cos_latitude * (x * cos_sidereal + y * sin_sidereal),
        cos_latitude * (y * cos_sidereal - x * sin_sidereal),
    )


@helper
def _with_parallax(mu: float) -> float:
    return mul_add(_PARALLAX, mul_add(mu, mu, -1.0), mu)


@helper
def _parabola(start: float, middle: float, end: float) -> tuple[float, float, float]:
    return start, 4 * middle - 3 * start - end, 2 * (start + end) - 4 * middle


@helper
def sun_heights(
    latitude: float, longitude: float, center: int, first_slot: int, mu: np.ndarray
) -> None:
    """Fill `mu` with cos(zenith) for consecutive slots of one UTC day. Angles are in radians.

    The slow terms are parabolas through three knots of that day, so that a value does not
    depend on which other slots are asked for.
    """
    day, first = divmod(first_slot, DAY_SLOTS)
    offset = center / (DAY_SLOTS * MINUTE)
    sine, cosine, angle = math.sin(latitude), math.cos(latitude), longitude + 2 * math.pi * offset
    start = slow_terms(day + offset, sine, cosine, angle)
    middle = slow_terms(day + offset + 0.5, sine, cosine, angle)
    end = slow_terms(day + offset + 1.0, sine, cosine, angle)
    a0, a1, a2 = _parabola(start[0], middle[0], end[0])
    b0, b1, b2 = _parabola(start[1], middle[1], end[1])
    c0, c1, c2 = _parabola(start[2], middle[2], end[2])
    fraction, cos_turn, sin_turn = _DAY_FRACTION[first:], _COS_TURN[first:], _SIN_TURN[first:]
    for i in range(len(mu)):
        f = fraction[i]
        height = mul_add(mul_add(a2, f, a1), f, a0)
        height = mul_add(mul_add(mul_add(b2, f, b1), f, b0), cos_turn[i], height)
        height = mul_add(mul_add(mul_add(c2, f, c1), f, c0), sin_turn[i], height)
        mu[i] = _with_parallax(height)


@kernel
def sun_at_instants(
    time: np.ndarray, latitude: float, longitude: float, mu: np.ndarray, normal: np.ndarray
) -> None:
    """cos(zenith) and the extraterrestrial normal irradiance at stamps that follow no grid."""
    sine, cosine = math.sin(latitude), math.cos(latitude)
    for i in range(len(time)):
        day = time[i] / (DAY_SLOTS * MINUTE)
        a, b, _ = slow_terms(day, sine, cosine, longitude + 2 * math.pi * (day % 1.0))
        mu[i] = _with_parallax(a + b)
        normal[i] = extraterrestrial(day)

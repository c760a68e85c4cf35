"""The quality control of Ruiz-Arias and Gueymard (2023, section 2.1)."""

from __future__ import annotations

import numpy as np

from fastsky.kernels.jit import helper, kernel
from fastsky.kernels.verdict import NO, NO_VERDICT, YES

# Degrees. With a lower sun, honest readings in whole W/m² repeat, and CAELUS gives no label.
DAYLIGHT_SZA = 85.0
MIN_VALID_MINUTES_AN_HOUR = 10
MIN_VALID_SHARE_A_DAY = 0.2


@helper
def _verdict(testable: bool, holds: bool) -> int:
    return (YES if holds else NO) if testable else NO_VERDICT


@helper
def _between(value: float, low: float, high: float) -> int:
    return _verdict(value == value and high == high, low <= value and value <= high)


@kernel
def limit_tests(
    ghi: np.ndarray,
    dhi: np.ndarray,
    dni: np.ndarray,
    mu: np.ndarray,
    dni_extra: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out[test, row]`: the physical and then the rare limits, each for GHI, DHI and DNI."""
    for i in range(len(ghi)):
        height = 0.0 if mu[i] < 0 else mu[i]
        beam = dni_extra[i] * height**0.2 if height != 0 else 0.0
        horizontal = beam * height
        out[0, i] = _between(ghi[i], -4.0, 1.5 * horizontal + 100)
        out[1, i] = _between(dhi[i], -4.0, 0.95 * horizontal + 50)
        out[2, i] = _between(dni[i], -4.0, dni_extra[i])
        out[3, i] = _between(ghi[i], -2.0, 1.2 * horizontal + 50)
        out[4, i] = _between(dhi[i], -2.0, 0.75 * horizontal + 30)
        out[5, i] = _between(dni[i], -2.0, 0.95 * beam + 10)


@kernel
def ratio_tests(
    ghi: np.ndarray,
    dhi: np.ndarray,
    dni: np.ndarray,
    sza: np.ndarray,
    mu: np.ndarray,
    dni_extra: np.ndarray,
    elevation: float,
    out: np.ndarray,
) -> None:
    """Fill `out[test, row]`: closure; the limits of K, Kt and Kn; Kn < Kt; K in bright light."""
    for i in range(len(ghi)):
        g, d, b, angle = ghi[i], dhi[i], dni[i], sza[i]
        height = 0.0 if mu[i] < 0 else mu[i]
        lit = g > 50 and angle == angle
        has_d, has_b = lit and d == d, lit and b == b
        k, kt, kn = d / g, g / (dni_extra[i] * height), b / dni_extra[i]
        mismatch = abs(g / (d + b * height) - 1)
        out[0, i] = _verdict(
            has_d and has_b and angle < 93, mismatch <= (0.08 if angle <= 75 else 0.15)
        )
        out[1, i] = _verdict(has_d, k < (1.05 if angle < 75 else 1.10))
        out[2, i] = _verdict(lit, kt < 1.35)
        out[3, i] = _verdict(has_b, b < 1100 + 0.03 * elevation)
        out[4, i] = _verdict(has_b, kn < kt)
        out[5, i] = _verdict(has_d and g > 150 and kt > 0.6 and angle < 85, k < 0.96)


@kernel
def stuck_test(
    slots: np.ndarray,
    values: np.ndarray,
    sza: np.ndarray,
    shortest: int,
    exempt: float,
    out: np.ndarray,
) -> None:
    """Fail each run of `shortest` or more equal values in consecutive daylight minutes.

    Values within `exempt` of zero are not tested.
    """
    run = 0
    for i in range(len(values)):
        if not (sza[i] <= DAYLIGHT_SZA and abs(values[i]) > exempt):
            out[i], run = NO_VERDICT, 0
            continue
        repeats = run > 0 and values[i] == values[i - 1] and slots[i] == slots[i - 1] + 1
        run = run + 1 if repeats else 1
        out[i] = YES if run < shortest else NO
        if run == shortest:
            for j in range(i - run + 1, i):
                out[j] = NO


@kernel
def hour_test(slots: np.ndarray, valid: np.ndarray, out: np.ndarray) -> None:
    """Fail the valid minutes of each clock hour that has too few of them."""
    start = 0
    while start < len(slots):
        next_hour = (slots[start] // 60 + 1) * 60
        stop, count = start, 0
        while stop < len(slots) and slots[stop] < next_hour:
            count += valid[stop]
            stop += 1
        for i in range(start, stop):
            out[i] = _verdict(valid[i], count >= MIN_VALID_MINUTES_AN_HOUR)
        start = stop


@kernel
def day_test(
    edges: np.ndarray, daylight: np.ndarray, sza: np.ndarray, valid: np.ndarray, out: np.ndarray
) -> None:
    """Fail the valid sunlit minutes of each day with too few, against its `daylight` minutes."""
    for day in range(len(daylight)):
        count = 0
        for i in range(edges[day], edges[day + 1]):
            count += valid[i] and sza[i] <= DAYLIGHT_SZA
        enough = count >= MIN_VALID_SHARE_A_DAY * daylight[day]
        for i in range(edges[day], edges[day + 1]):
            out[i] = _verdict(valid[i] and sza[i] < 90 and daylight[day] > 0, enough)

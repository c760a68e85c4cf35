"""The quality control of Ruiz-Arias and Gueymard (2023, section 2.1): its tests, and the job."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastsky.engine import arrays
from fastsky.engine.batch import MINUTE, Batch, column_or_missing, to_center
from fastsky.engine.intervals import LENGTH
from fastsky.engine.jit import helper, kernel
from fastsky.engine.job import InputNeeds, SlidingStage, Stage, Station
from fastsky.engine.verdicts import NO, NO_VERDICT, YES, to_flags
from fastsky.sky.model import SkyModel, sun_at
from fastsky.sky.solar_days import MINUTES_A_DAY, SolarDays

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
    """Fail the rows of each clock hour with too few `valid` minutes, of which a row has some."""
    start = 0
    while start < len(slots):
        next_hour = (slots[start] // 60 + 1) * 60
        stop, count = start, 0
        while stop < len(slots) and slots[stop] < next_hour:
            count += valid[stop]
            stop += 1
        for i in range(start, stop):
            out[i] = _verdict(valid[i] > 0, count >= MIN_VALID_MINUTES_AN_HOUR)
        start = stop


@kernel
def day_test(
    edges: np.ndarray, daylight: np.ndarray, sza: np.ndarray, valid: np.ndarray, out: np.ndarray
) -> None:
    """Fail the valid sunlit minutes of each day with too few, against its `daylight` minutes."""
    for day in range(len(daylight)):
        count = 0
        for i in range(edges[day], edges[day + 1]):
            count += valid[i] * (sza[i] <= DAYLIGHT_SZA)
        enough = count >= MIN_VALID_SHARE_A_DAY * daylight[day]
        for i in range(edges[day], edges[day + 1]):
            out[i] = _verdict(valid[i] > 0 and sza[i] < 90 and daylight[day] > 0, enough)


FAILED = "failed:"
"""The column in which `MaskFailures` numbers the first of `TESTS` that took a GHI, from 1."""
OPTIONAL_COLUMNS = ("dni", "dhi", "sza")

# In the order in which the kernels give them.
TESTS = {
    "ghi_possible": "GHI is within the physically possible limits",
    "dhi_possible": "DHI is within the physically possible limits",
    "dni_possible": "DNI is within the physically possible limits",
    "ghi_not_rare": "GHI is within the extremely rare limits",
    "dhi_not_rare": "DHI is within the extremely rare limits",
    "dni_not_rare": "DNI is within the extremely rare limits",
    "closure": "GHI agrees with the sum of its components",
    "k_limit": "The diffuse fraction is below 1.05, or 1.10 at low sun",
    "kt_limit": "The clearness index is below 1.35",
    "kn_limit": "DNI is below the limit for the elevation",
    "kn_below_kt": "The direct transmittance is below the clearness index",
    "k_limit_bright": "The diffuse fraction is below 0.96 in bright light",
    "ghi_not_stuck": "GHI does not repeat for 15 minutes",
    "dhi_not_stuck": "DHI does not repeat for 40 minutes",
    "dni_not_stuck": "DNI does not repeat for 15 minutes",
    "hour_not_island": "The hour has at least 10 valid minutes",
    "day_not_island": "At least 20 % of the day's daylight is valid",
}

# The shortest stuck run of GHI, DHI and DNI, and how near zero (W/m²) a value may rest. With no
# beam, a sound pyrheliometer repeats its zero offset for hours.
_STUCK_RULES = ((15, -1.0), (40, -1.0), (15, 2.0))
# The last test looks across a day, and each of its rows across a stuck run.
_MARGIN = MINUTES_A_DAY + 60


@dataclass(frozen=True)
class QcJob:
    """Gives `valid` and the result of every test."""

    @property
    def needs(self) -> InputNeeds:
        return InputNeeds(optional=OPTIONAL_COLUMNS)

    def start(self, station: Station) -> Stage:
        checker = _Checker(station)

        def report(rows: Batch) -> Batch:
            valid, verdicts = checker.check(rows)
            flags = dict(zip(TESTS, map(to_flags, verdicts), strict=True))
            return Batch(rows.time, {"valid": valid, **flags})

        return SlidingStage(report, _MARGIN, station.threads)

    def describe(self) -> dict[str, Any]:
        return {"method": "qc"}


class MaskFailures(SlidingStage):
    """A stage that passes every column on, with `ghi` missing wherever a test failed."""

    def __init__(self, station: Station) -> None:
        checker = _Checker(station)

        def mask(rows: Batch) -> Batch:
            valid, verdicts = checker.check(rows)
            ghi, failed = np.where(valid, rows["ghi"], np.nan), np.zeros(len(rows), np.int8)
            lost = np.flatnonzero(~valid & (rows["ghi"] == rows["ghi"]))
            failed[lost] = 1 + (verdicts[:, lost] == NO).argmax(axis=0)
            return rows.with_columns({"ghi": ghi, FAILED: failed})

        super().__init__(mask, _MARGIN, station.threads)


class _Checker:
    def __init__(self, station: Station) -> None:
        self._site = station.require_site("quality control needs its solar day and elevation")
        self._grid, self._stamp = station.grid, station.stamp
        self._sky = SkyModel(self._site)
        self._days = SolarDays(self._site, station.grid)

    def check(self, rows: Batch) -> tuple[np.ndarray, np.ndarray]:
        """Which rows are valid, and the verdicts by test and row."""
        sun = self._sky.curves(rows, self._grid, ("sza", "mu", "dni_extra"))
        lengths = rows.columns.get(LENGTH)
        if lengths is not None and "sza" not in rows and (longer := lengths > 1).any():
            beyond = (lengths[longer] - np.int64(1)) * to_center(self._stamp, MINUTE)
            sun["mu"][longer] = own = sun_at(
                self._grid.centers(rows.time[longer]) + beyond, self._site
            )[0]
            sun["sza"][longer] = np.degrees(np.arccos(own))
        sza, mu, dni_extra = (arrays.frozen(sun[name]) for name in ("sza", "mu", "dni_extra"))
        ghi, dhi, dni = (column_or_missing(rows, name) for name in ("ghi", "dhi", "dni"))
        slots = arrays.frozen(self._grid.slots(rows.time))

        verdicts = arrays.empty((len(TESTS), len(rows)), np.int8)
        limits, ratios, stuck, (hour, day) = np.split(verdicts, (6, 12, 15))
        limit_tests(ghi, dhi, dni, mu, dni_extra, limits)
        ratio_tests(ghi, dhi, dni, sza, mu, dni_extra, self._site.elevation, ratios)
        for values, rule, out in zip((ghi, dhi, dni), _STUCK_RULES, stuck, strict=True):
            stuck_test(slots, values, sza, *rule, out)

        sound = arrays.frozen((ghi == ghi) & (verdicts[:-2] != NO).all(axis=0))
        days, edges = self._days.split(rows.time)
        daylight = self._days.minutes_within(days, DAYLIGHT_SZA)
        minutes = sound.view(np.int8) if lengths is None else arrays.frozen(sound * lengths)
        hour_test(slots, minutes, hour)
        day_test(edges, daylight, sza, minutes, day)
        return sound & (hour != NO) & (day != NO), verdicts

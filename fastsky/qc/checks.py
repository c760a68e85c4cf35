"""The quality control of Ruiz-Arias and Gueymard (2023, section 2.1): its tests, and the job."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastsky.engine import arrays, threads
from fastsky.engine.batch import MINUTE, Batch, column_or_missing, to_center
from fastsky.engine.grid import first_row_from, slot_of
from fastsky.engine.intervals import LENGTH
from fastsky.engine.jit import helper, kernel
from fastsky.engine.job import InputNeeds, RangeCheck, SlidingStage, Stage, Station, map_screened
from fastsky.engine.verdicts import NO, NO_VERDICT, YES, to_flags
from fastsky.sky.model import SkyModel, sun_at
from fastsky.sky.solar_days import MINUTES_A_DAY, SolarDays

# Degrees. With a lower sun, honest readings in whole W/m² repeat, and CAELUS gives no label.
DAYLIGHT_SZA = 85.0
MIN_VALID_MINUTES_AN_HOUR = 10
MIN_VALID_SHARE_A_DAY = 0.2


class Heights(NamedTuple):
    """The zenith angles that the tests name, as heights: see `caelus.rules.Limits`."""

    at_75: float
    daylight: float
    at_90: float
    at_93: float


_ANGLES = (75.0, DAYLIGHT_SZA, 90.0, 93.0)
_OF_SUPPLIED_SUN = Heights(*(-angle for angle in _ANGLES))
_OF_BUILT_IN_SUN = Heights(*(math.cos(math.radians(angle)) for angle in _ANGLES))
_BLOCK = 512


@helper
def _verdict(testable: bool, holds: bool) -> int:
    """Arithmetic, not a branch, so that callers vectorise."""
    return NO_VERDICT + testable * (NO - NO_VERDICT + holds * (YES - NO))


@helper
def _between(value: float, low: float, high: float) -> int:
    return _verdict((value == value) & (high == high), (low <= value) & (value <= high))


@helper
def _both_limits(
    values: np.ndarray,
    reference: np.ndarray,
    highs: tuple[float, float, float, float],
    possible: np.ndarray,
    usual: np.ndarray,
) -> int:
    """`highs` are a slope and an offset for each limit. Counts the values above the rare one."""
    above = 0
    for i in range(len(values)):
        high = highs[2] * reference[i] + highs[3]
        possible[i] = _between(values[i], -4.0, highs[0] * reference[i] + highs[1])
        usual[i] = _between(values[i], -2.0, high)
        above += values[i] > high
    return above


@kernel
def limit_tests(
    ghi: np.ndarray,
    dhi: np.ndarray,
    dni: np.ndarray,
    mu: np.ndarray,
    dni_extra: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out[test, row]`: the physical and then the rare limits, each for GHI, DHI and DNI.

    The limits rise with μ^0.2, which is slow to compute. Most rows pass with a little less than
    μ^0.25, which is smaller and quick; only the others get the true power.
    """
    beam, horizontal = np.empty(_BLOCK), np.empty(_BLOCK)
    for start in range(0, len(ghi), _BLOCK):
        stop = min(start + _BLOCK, len(ghi))
        g, d, b = ghi[start:stop], dhi[start:stop], dni[start:stop]
        sun, top = mu[start:stop], dni_extra[start:stop]
        for i in range(len(g)):
            height = 0.0 if sun[i] < 0 else sun[i]
            beam[i] = 0.999 * top[i] * np.sqrt(np.sqrt(np.float32(height)))
            horizontal[i] = beam[i] * height
        for _ in range(2):
            possible, usual = out[0, start:stop], out[3, start:stop]
            above = _both_limits(g, horizontal, (1.5, 100.0, 1.2, 50.0), possible, usual)
            possible, usual = out[1, start:stop], out[4, start:stop]
            above += _both_limits(d, horizontal, (0.95, 50.0, 0.75, 30.0), possible, usual)
            possible, usual = out[2, start:stop], out[5, start:stop]
            for i in range(len(b)):
                possible[i] = _between(b[i], -4.0, top[i])
                usual[i] = _between(b[i], -2.0, 0.95 * beam[i] + 10)
                above += b[i] > 0.95 * beam[i] + 10
            if not above:
                break
            for i in range(len(g)):
                row = start + i
                if sun[i] > 0 and (out[3, row] == NO or out[4, row] == NO or out[5, row] == NO):
                    beam[i] = top[i] * sun[i] ** 0.2
                    horizontal[i] = beam[i] * sun[i]


@kernel
def ratio_tests(
    ghi: np.ndarray,
    dhi: np.ndarray,
    dni: np.ndarray,
    height: np.ndarray,
    named: Heights,
    mu: np.ndarray,
    dni_extra: np.ndarray,
    elevation: float,
    out: np.ndarray,
) -> None:
    """Fill `out[test, row]`: closure; the limits of K, Kt and Kn; Kn < Kt; K in bright light."""
    closure, k_limit, kt_limit = out[0], out[1], out[2]
    kn_limit, kn_below_kt, k_limit_bright = out[3], out[4], out[5]
    for i in range(len(ghi)):
        g, d, b, sun = ghi[i], dhi[i], dni[i], height[i]
        level = 0.0 if mu[i] < 0 else mu[i]
        lit = (g > 50) & (sun == sun)
        has_d, has_b = lit & (d == d), lit & (b == b)
        k, kt, kn = d / g, g / (dni_extra[i] * level), b / dni_extra[i]
        closes = abs(g / (d + b * level) - 1) <= (0.08 if sun >= named.at_75 else 0.15)
        closure[i] = _verdict(has_d & has_b & (sun > named.at_93), closes)
        k_limit[i] = _verdict(has_d, k < (1.05 if sun > named.at_75 else 1.10))
        kt_limit[i] = _verdict(lit, kt < 1.35)
        kn_limit[i] = _verdict(has_b, b < 1100 + 0.03 * elevation)
        kn_below_kt[i] = _verdict(has_b, kn < kt)
        is_bright = (g > 150) & (kt > 0.6) & (sun > named.daylight)
        k_limit_bright[i] = _verdict(has_d & is_bright, k < 0.96)


@helper
def _repeats(time: np.ndarray, origin: int, values: np.ndarray, out: np.ndarray, i: int) -> bool:
    """Whether a row that is tested has the value of a tested row in the minute before."""
    is_alike = values[i] == values[i - 1] and out[i] != NO_VERDICT and out[i - 1] != NO_VERDICT
    return is_alike and slot_of(time, origin, i) == slot_of(time, origin, i - 1) + 1


@kernel
def stuck_test(
    time: np.ndarray,
    origin: int,
    values: np.ndarray,
    height: np.ndarray,
    named: Heights,
    shortest: int,
    exempt: float,
    out: np.ndarray,
) -> None:
    """Fail each run of `shortest` or more equal values in consecutive daylight minutes.

    Values within `exempt` of zero are not tested.
    """
    for i in range(len(values)):
        out[i] = YES if (height[i] >= named.daylight) & (abs(values[i]) > exempt) else NO_VERDICT
    # Such a run holds two neighbours among the rows that are half its length apart.
    stride, stop = shortest // 2, 0
    for i in range(0, len(values) - stride, stride):
        if (out[i] == YES) & (values[i] == values[i + stride]) & (i >= stop):
            start, stop = i, i + 1
            while start > 0 and _repeats(time, origin, values, out, start):
                start -= 1
            while stop < len(values) and _repeats(time, origin, values, out, stop):
                stop += 1
            for j in range(start, stop if stop - start >= shortest else 0):
                out[j] = NO


@kernel
def hour_test(time: np.ndarray, origin: int, valid: np.ndarray, out: np.ndarray) -> None:
    """Fail the rows of each clock hour with too few `valid` minutes, of which a row has some."""
    for i in range(len(valid)):
        out[i] = YES if valid[i] > 0 else NO_VERDICT
    start = 0
    while start < len(time):
        next_hour = (slot_of(time, origin, start) // 60 + 1) * 60
        stop = first_row_from(time, origin, next_hour, start, min(start + 60, len(time)))
        count, row = 0, start
        while row < stop and count < MIN_VALID_MINUTES_AN_HOUR:
            count, row = count + valid[row], row + 1
        for i in range(start, stop if count < MIN_VALID_MINUTES_AN_HOUR else 0):
            out[i] = min(out[i], NO)
        start = stop


@kernel
def day_test(
    edges: np.ndarray,
    daylight: np.ndarray,
    height: np.ndarray,
    named: Heights,
    valid: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fail the valid sunlit minutes of each day with too few, against its `daylight` minutes."""
    for day in range(len(daylight)):
        first, last, count = edges[day], edges[day + 1], 0
        sun, minutes, verdicts = height[first:last], valid[first:last], out[first:last]
        for i in range(len(sun)):
            count += minutes[i] * (sun[i] >= named.daylight)
        verdict = _verdict(daylight[day] > 0, count >= MIN_VALID_SHARE_A_DAY * daylight[day])
        for i in range(len(sun)):
            verdicts[i] = verdict if (minutes[i] > 0) & (sun[i] > named.at_90) else NO_VERDICT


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
_BY_KERNEL = (slice(6), slice(6, 12), slice(12, 15), slice(15, None))
_RANGE_ROWS = 70_000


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
    """A stage that passes every column on, with `ghi` missing wherever a test failed.

    If it `explains`, it adds the column `FAILED`.
    """

    def __init__(self, station: Station, explains: bool = False) -> None:
        self._checker, self._explains = _Checker(station), explains
        super().__init__(self._mask, _MARGIN, station.threads)

    def whole(self, rows: Batch, screen: RangeCheck) -> list[Batch] | None:
        """See `Stage`."""
        columns = {"ghi": arrays.empty(len(rows))}
        columns |= {FAILED: arrays.empty(len(rows), np.int8)} if self._explains else {}

        def work(start: int, stop: int) -> None:
            masked = self.result_for(rows, start, stop)
            for name, column in columns.items():
                column[start:stop] = masked[name]

        edges = threads.split(0, len(rows), self._threads, _RANGE_ROWS)
        done = map_screened(work, screen, edges, self._threads)
        return None if done is None else [rows.with_columns(columns)]

    def _mask(self, rows: Batch) -> Batch:
        valid, verdicts = self._checker.check(rows)
        ghi = arrays.concatenate([rows["ghi"]])
        lost = np.flatnonzero(~valid & (ghi == ghi))
        ghi[lost] = np.nan
        if not self._explains:
            return rows.with_columns({"ghi": ghi})
        failed = np.zeros(len(rows), np.int8)
        failed[lost] = 1 + (verdicts[:, lost] == NO).argmax(axis=0)
        return rows.with_columns({"ghi": ghi, FAILED: failed})


class _Checker:
    def __init__(self, station: Station) -> None:
        self._site = station.require_site("quality control needs its solar day and elevation")
        self._grid, self._stamp = station.grid, station.stamp
        self._sky = SkyModel(self._site)
        self._days = SolarDays(self._site, station.grid)

    def check(self, rows: Batch) -> tuple[np.ndarray, np.ndarray]:
        """Which rows are valid, and the verdicts by test and row."""
        sun = self._sky.curves(rows, self._grid, ("mu", "dni_extra"))
        lengths = rows.columns.get(LENGTH)
        if lengths is not None and "sza" not in rows and (longer := lengths > 1).any():
            beyond = (lengths[longer] - np.int64(1)) * to_center(self._stamp, MINUTE)
            centers = self._grid.centers(rows.time[longer]) + beyond
            sun["mu"][longer] = sun_at(centers, self._site)[0]
        mu, dni_extra = arrays.frozen(sun["mu"]), arrays.frozen(sun["dni_extra"])
        height, named = mu, _OF_BUILT_IN_SUN
        if "sza" in rows:
            height, named = arrays.frozen(-rows["sza"]), _OF_SUPPLIED_SUN
        ghi, dhi, dni = (column_or_missing(rows, name) for name in ("ghi", "dhi", "dni"))
        time, origin = rows.time, self._grid.origin

        verdicts = arrays.empty((len(TESTS), len(rows)), np.int8)
        limits, ratios, stuck, (hour, day) = (verdicts[tests] for tests in _BY_KERNEL)
        limit_tests(ghi, dhi, dni, mu, dni_extra, limits)
        ratio_tests(ghi, dhi, dni, height, named, mu, dni_extra, self._site.elevation, ratios)
        for values, rule, out in zip((ghi, dhi, dni), _STUCK_RULES, stuck, strict=True):
            stuck_test(time, origin, values, height, named, *rule, out)

        # Of all verdicts, only NO lacks the lowest bit.
        passed = np.bitwise_and.reduce(verdicts[:-2], axis=0) & 1
        sound = arrays.frozen((ghi == ghi) & passed.view(bool))
        days, edges = self._days.split(time)
        daylight = self._days.minutes_within(days, DAYLIGHT_SZA)
        minutes = sound.view(np.int8) if lengths is None else arrays.frozen(sound * lengths)
        hour_test(time, origin, minutes, hour)
        day_test(edges, daylight, height, named, minutes, day)
        return sound & (hour != NO) & (day != NO), verdicts

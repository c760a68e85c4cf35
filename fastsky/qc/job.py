"""Quality control as a job, and as a stage in front of the classifier."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastsky import arrays
from fastsky.batch import Batch
from fastsky.kernels import quality
from fastsky.kernels.verdict import NO
from fastsky.qc.flags import column_or_missing, to_flags
from fastsky.stream.job import Needs, Stage, Station
from fastsky.stream.sky import SkyModel
from fastsky.stream.sliding import Sliding
from fastsky.stream.solar_days import MINUTES_A_DAY, SolarDays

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
    def needs(self) -> Needs:
        return Needs(optional=OPTIONAL_COLUMNS)

    def start(self, station: Station) -> Stage:
        checker = _Checker(station)

        def report(rows: Batch) -> Batch:
            valid, verdicts = checker.check(rows)
            flags = dict(zip(TESTS, map(to_flags, verdicts), strict=True))
            return Batch(rows.time, {"valid": valid, **flags})

        return Sliding(report, _MARGIN, station.threads)

    def describe(self) -> dict[str, Any]:
        return {"method": "qc"}


class MaskFailures(Sliding):
    """A stage that passes every column on, with `ghi` missing wherever a test failed."""

    def __init__(self, station: Station) -> None:
        checker = _Checker(station)

        def mask(rows: Batch) -> Batch:
            valid, _ = checker.check(rows)
            return rows.with_columns({"ghi": np.where(valid, rows["ghi"], np.nan)})

        super().__init__(mask, _MARGIN, station.threads)


class _Checker:
    def __init__(self, station: Station) -> None:
        self._site = station.require_site("quality control needs its solar day and elevation")
        self._grid = station.grid
        self._sky = SkyModel(self._site)
        self._days = SolarDays(self._site, station.grid)

    def check(self, rows: Batch) -> tuple[np.ndarray, np.ndarray]:
        """Which rows are valid, and the verdicts by test and row."""
        sun = self._sky.curves(rows, self._grid, ("sza", "mu", "dni_extra"))
        sza, mu, dni_extra = (arrays.frozen(sun[name]) for name in ("sza", "mu", "dni_extra"))
        ghi, dhi, dni = (column_or_missing(rows, name) for name in ("ghi", "dhi", "dni"))
        slots = arrays.frozen(self._grid.slots(rows.time))

        verdicts = arrays.empty((len(TESTS), len(rows)), np.int8)
        limits, ratios, stuck, (hour, day) = np.split(verdicts, (6, 12, 15))
        quality.limit_tests(ghi, dhi, dni, mu, dni_extra, limits)
        quality.ratio_tests(ghi, dhi, dni, sza, mu, dni_extra, self._site.elevation, ratios)
        for values, rule, out in zip((ghi, dhi, dni), _STUCK_RULES, stuck, strict=True):
            quality.stuck_test(slots, values, sza, *rule, out)

        sound = arrays.frozen((ghi == ghi) & (verdicts[:-2] != NO).all(axis=0))
        days, edges = self._days.split(rows.time)
        daylight = self._days.minutes_within(days, quality.DAYLIGHT_SZA)
        quality.hour_test(slots, sound, hour)
        quality.day_test(edges, daylight, sza, sound, day)
        return sound & (hour != NO) & (day != NO), verdicts

"""From an input's columns to those of `Measurements`, without their impossible values.

A few impossible values become missing. Many of them mean a wrong unit or site, and are refused.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastsky.climate.geometry import DARK, day_length, potential_radiation, top_of_atmosphere
from fastsky.climate.measurements import Measurements, naming_column
from fastsky.climate.series import marks_within
from fastsky.engine import arrays
from fastsky.engine.batch import DAY, HOUR, MINUTE, Batch, format_time
from fastsky.engine.values import count_implausible, plausible
from fastsky.errors import InputError, Message, Option, Repairs
from fastsky.io.units import WATTS, units_of
from fastsky.site import Site
from fastsky.sky.model import sun_at

SUNSHINE_DNI = 120.0
MAX_DNI_STEP = 10 * MINUTE

_MAX_SHARE_IMPOSSIBLE = 0.05
_ALWAYS_FEW = 3
# The sine of -1.5°, which allows for refraction, the sun's disc and a row's own length.
_SUNSET_MU = -0.026
_STEP_OF_MARKS = 10 * MINUTE
# The potential radiation at a zenith angle of 80°.
_LOW_SUN = 165.0
_SOLAR_CONSTANT = 1367.0
_HUMAN = {"automatic": 0.0, "auto": 0.0, "human": 1.0, "manual": 1.0, "": np.nan}


@dataclass(frozen=True)
class ValueScreen:
    """Removes impossible values from rows that each stand for the time `step`."""

    source: str
    site: Site
    step: int
    repairs: Repairs
    roles: Collection[str] = ()
    """Those that the method takes, which say what DNI is read for."""

    def columns(self, rows: Batch, cloud: str | None, observer: str | None) -> Batch:
        """The columns of `Measurements`. `cloud` and `observer` name those to take them from."""
        columns = {name: rows[name] for name in ("ghi", "ghics") if name in rows}
        if "dhi" in self.roles:
            columns |= self._components(rows)
        if "sunshine" in rows:
            columns["sunny"] = self._sunshine(rows.time, rows["sunshine"]) * (HOUR / self.step)
        elif "dni" in rows and "sunshine" in self.roles:
            columns["sunny"] = self._sunny_by_beam(rows.time, rows["dni"])
        if cloud == "okta":
            okta = self._oktas(rows.time, rows["okta"])
            columns |= {"cloud": np.minimum(okta / 8, 1), "obscured": np.clip(okta - 8, 0, 1)}
        elif cloud is not None:
            fraction = self._cloud_fraction(rows.time, rows[cloud])
            columns |= {"cloud": fraction, "obscured": 0 * fraction}
        if "okta" in rows and "cloud_fraction" in rows:
            reported = (rows["okta"] >= 0) & (rows["okta"] <= 9)
            columns["synop"] = np.where(reported, np.minimum(rows["okta"] / 8, 1), np.nan)
        if observer in rows.columns:
            columns["human"] = self._human(str(observer), rows[str(observer)])
        return summed_ghi(Batch(rows.time, columns), self.repairs)

    def irradiance(self, rows: Batch, *, trust_clock: bool = True) -> Batch:
        """The rows with no more light than the sun can give, and none below zero in the dark."""
        if "ghics" in rows:
            rows = rows.with_columns({"ghics": self._plausible("ghics", rows["ghics"])})
        if "ghi" not in rows:
            return rows
        time, ghi = rows.time, rows["ghi"]
        if self.step == DAY:
            top = top_of_atmosphere(time, self.site.latitude, _SOLAR_CONSTANT)
            dark = top <= DARK
            ceiling, floor = top + DARK, np.where(dark, -DARK, 0)
        else:
            half = self.step // 2
            top = np.maximum(*(potential_radiation(time + end, self.site) for end in (-half, half)))
            dark = (top <= _LOW_SUN) | (not trust_clock)
            # The BSRN's physical limit. Small negative values are a thermal offset.
            ceiling = 1.5 * (top if trust_clock else _SOLAR_CONSTANT) + 100
            floor = np.where(dark, -50, -10)
        cause = "are more than the sun can give there."
        if (ghi > ceiling).any():
            cause = Message(
                "{} {}", cause, _ghi_remedy(_best_share(time, ghi, top, self.step)[0], self.step)
            )
        ghi = self._without("GHI", time, ghi, ghi > ceiling, cause)
        self.repairs.count("impossible GHI values taken as missing", (ghi < floor).sum())
        repaired = np.select([ghi < floor, dark & (ghi < 0)], [np.nan, 0], ghi)
        return rows.with_columns({"ghi": repaired})

    def _sunshine(self, time: np.ndarray, hours: np.ndarray) -> np.ndarray:
        longest: np.ndarray | float = 1.02 * self.step / HOUR
        if self.step == DAY:
            # Refraction and a recorder's overburn both lengthen the day a little.
            longest = np.minimum(day_length(time, self.site.latitude, horizon=-1.5) + 0.5, 24.1)
            long_days = hours[(longest > 10) & (hours > 0)]
            if len(long_days) >= 30 and long_days.max() <= 1.1:
                raise InputError(
                    f"{self.source}: sunshine never exceeds {long_days.max():g}, so it seems to be "
                    "a fraction of the day. Give it in hours."
                )
        shares = (hours / np.maximum(longest, 1e-9))[hours > 0]
        fullest = np.quantile(shares, 0.99) if len(shares) else 0
        fitting = [u for u in units_of("sunshine")[:-1] if 0.4 < fullest * u.factor <= 1.02]
        cause = Message(
            "are negative or longer than the sun is up. Sunshine is taken to be in hours, not in "
            "minutes or tenths of an hour. Give its unit, as in {}; check also the latitude and "
            "its sign.",
            Option("units", {"sunshine": fitting[0].name if fitting else "min"}),
        )
        return self._without("sunshine", time, hours, (hours < 0) | (hours > longest), cause)

    def _sunny_by_beam(self, time: np.ndarray, dni: np.ndarray) -> np.ndarray:
        if self.step > MAX_DNI_STEP:
            raise InputError(
                f"{self.source}: sunshine can be counted from DNI only at steps of up to "
                f"{MAX_DNI_STEP // MINUTE} minutes.",
                Message("Give finer data, or hours of sunshine ({}).", naming_column("sunshine")),
            )
        dni = self._plausible("dni", dni)
        sunny = dni > SUNSHINE_DNI
        bright = np.flatnonzero(sunny)
        at_night = bright[sun_at(time[bright], self.site)[0] < _SUNSET_MU]
        sunny[at_night] = False
        self.repairs.count(
            "DNI values that were no sunshine, since the sun was down", len(at_night)
        )
        return np.where(np.isnan(dni), np.nan, sunny)

    def _components(self, rows: Batch) -> dict[str, np.ndarray]:
        """DHI, and DNI on a level surface, for the rows that have no GHI."""
        lacking = np.ones(len(rows), bool)
        if "ghi" in rows:
            lacking = np.isnan(rows["ghi"])
        parts = {
            name: self._plausible(name, np.where(lacking, rows[name], np.nan))
            for name in ("dni", "dhi")
            if name in rows and self.step < DAY
        }
        if "dni" in parts:
            parts["beam"] = beam = parts.pop("dni")
            known = np.flatnonzero(np.isfinite(beam))
            count = -(-self.step // _STEP_OF_MARKS)
            marks = marks_within(rows.time[known], self.step, count)
            mu = np.maximum(sun_at(marks.ravel(), self.site)[0], 0).reshape(marks.shape)
            beam[known] *= mu.sum(axis=1) / np.maximum(np.count_nonzero(mu, axis=1), 1)
        return parts

    def _cloud_fraction(self, time: np.ndarray, cloud: np.ndarray) -> np.ndarray:
        in_tenths = np.mean(cloud[cloud > 1] <= 10) > 0.9 if (cloud > 1).any() else False
        unit = "tenths" if in_tenths else "%"
        cause = Message(
            "are outside 0 to 1. If it is in {}, give {}.",
            "tenths" if in_tenths else "percent",
            Option("units", {"cloud_fraction": unit}),
        )
        if np.fmax.reduce(cloud, initial=0) <= 9:
            cause = Message(
                "{} If it is in oktas, read it as those: {}.", cause, naming_column("okta")
            )
        return self._without("cloud_fraction", time, cloud, (cloud < 0) | (cloud > 1), cause)

    def _oktas(self, time: np.ndarray, okta: np.ndarray) -> np.ndarray:
        cloudy = okta[(okta > 0) & (okta <= 9)]
        if len(cloudy) >= 30 and cloudy.max() <= 1 and cloudy.min() < 1:
            raise InputError(
                f"{self.source}: okta never exceeds 1, so it seems to be a fraction.",
                Message("Read it as one: {}.", naming_column("cloud_fraction")),
            )
        cause = Message(
            "are outside 0 to 9. If the cloud cover is in percent or tenths, give {} or {}.",
            Option("units", {"okta": "%"}),
            Option("units", {"okta": "tenths"}),
        )
        return self._without("okta", time, okta, (okta < 0) | (okta > 9), cause)

    def _human(self, name: str, column: pa.Array) -> np.ndarray:
        coded = pc.utf8_lower(pc.utf8_trim_whitespace(column.cast(pa.string()))).dictionary_encode()
        words = coded.dictionary.to_pylist()
        if unknown := [word for word in words if word not in _HUMAN]:
            raise InputError(
                f"{self.source}: the observer column {name!r} holds {unknown[0]!r}. "
                "Each row must say human or automatic."
            )
        meanings = arrays.from_numpy(np.array([_HUMAN[word] for word in words], float))
        return arrays.to_floats(meanings.take(coded.indices))

    def _plausible(self, name: str, values: np.ndarray) -> np.ndarray:
        values, outside = plausible(name, values)
        count_implausible(self.repairs, name, outside)
        return values

    def _without(
        self, name: str, time: np.ndarray, values: np.ndarray, wrong: np.ndarray, cause: str
    ) -> np.ndarray:
        if not wrong.any():
            return values
        odd = values[wrong]
        # One value over and over is a code for "missing", unless it is a full sky on another scale.
        is_code = (odd == odd[0]).all() and odd[0] not in (8, 10, 100)
        telling = np.sum(np.abs(values) > 0)
        if not is_code and len(odd) > max(_ALWAYS_FEW, _MAX_SHARE_IMPOSSIBLE * telling):
            raise InputError(
                f"{self.source}: {len(odd):,} of {np.isfinite(values).sum():,} {name} values, the "
                f"first being {odd[0]:g} at {format_time(time[wrong][0])},",
                cause,
            )
        self.repairs.count(f"impossible {name} values taken as missing", len(odd))
        return np.where(wrong, np.nan, values)


def summed_ghi(rows: Batch, repairs: Repairs) -> Batch:
    """The rows with each missing GHI from `beam` and `dhi`, if they have both of those."""
    if "beam" not in rows or "dhi" not in rows:
        return rows
    columns = dict(rows.columns)
    total = columns.pop("beam") + columns.pop("dhi")
    ghi = columns.get("ghi", np.full(len(rows), np.nan))
    repairs.count(
        "missing GHI values summed from DNI and DHI", np.sum(np.isnan(ghi) & np.isfinite(total))
    )
    return Batch(rows.time, columns | {"ghi": np.where(np.isnan(ghi), total, ghi)})


def check_brightness(record: Measurements) -> None:
    """Refuse GHI whose best days are too dim for W/m², as energy in MJ/m² or J/cm² is."""
    if not record.has("ghi"):
        return
    time, ghi = record.rows.time, record.rows["ghi"]
    if record.step == DAY:
        top = top_of_atmosphere(time, record.site.latitude, _SOLAR_CONSTANT)
    else:
        top = record.potential(time)
    best, days = _best_share(time, ghi, top, record.step)
    if best < (0.4 if days >= 60 else 0.12 if days >= 10 else 0.008):
        raise record.refusal(
            f"even its brightest GHI is {best:.1%} of what reaches the top of the atmosphere, "
            "which is too little for W/m².",
            _ghi_remedy(best, record.own_step or record.step),
        )


def _best_share(time: np.ndarray, ghi: np.ndarray, top: np.ndarray, step: int) -> tuple[float, int]:
    """The brightest GHI over `top`, with the sun well up, and on how many days that rests."""
    bright = (top > (5 * DARK if step == DAY else 20 * DARK)) & (ghi > 0)
    if not bright.any():
        return np.nan, 0
    return float(np.quantile(ghi[bright] / top[bright], 0.99)), len(np.unique(time[bright] // DAY))


def _ghi_remedy(best: float, step: int) -> Message:
    """Names the units in which the brightest values would be those of a clear sky."""
    fitting = [unit for unit in units_of("ghi") if 0.55 < best * unit.scale(step) < 1.15]
    fitting.sort(key=lambda unit: not unit.energy)
    if not fitting or WATTS in fitting:
        return Message("Check the site, and give the unit with {}.", Option("units"))
    options = (Option("units", unit.name.replace("²", "2")) for unit in fitting)
    return Message("Check the site, and the unit: {} would fit.", Message.joined(" or ", options))

"""Checks by its values that a column which was guessed from a vague name behaves like sunlight."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.engine.batch import HOUR
from fastsky.errors import Repairs
from fastsky.io.columns import candidates, unit_of, words
from fastsky.io.layout import Layout, Use
from fastsky.io.text.cells import parse_numbers, pickable
from fastsky.io.time.stamps import StampReader

# In W/m²: a pyranometer's offset at night, and what no other irradiance reaches then.
_DARK, _LIT = 5.0, 20.0
_FEWEST_ROWS, _ROWS_SPANNED, _ROWS_JUDGED = 20, 200_000, 3000
_FULL_CIRCLE, _LOWEST_CODE = 360.0, 990.0
_CODES = (999.0, 999.9, 6999.0, 7999.0, 9999.0, 9999.9)
_WIND_WORDS = frozenset(("wind", "speed", "spd", "gust", "ws", "vel", "velocity"))


def is_lit_at_night(layout: Layout, position: int, ghi: int) -> bool | None:
    """Whether a supposed DNI or DHI is bright while GHI is dark; None if GHI never is."""
    for columns in _sample_then_more(layout, dict.fromkeys((position, ghi), Use.KEPT)):
        light, values = (_watts(layout, at, columns[at]) for at in (ghi, position))
        at_night = values[(np.abs(light) < _DARK) & (values >= -_LIT) & (values < 6000)]
        if len(at_night) < _FEWEST_ROWS:
            continue
        lit = np.mean(at_night > _LIT)
        if lit < 0.25:
            return False
        # A calm night has no wind direction, and a dead pyranometer is dark by day.
        if lit > 0.9 or (np.any(light > _LIT) and at_night.max() <= _FULL_CIRCLE):
            return True
    return None


def is_beside_wind(layout: Layout, position: int) -> bool:
    """Whether a column stands next to the wind's speed."""
    beside = layout.names[max(position - 2, 0) : position + 3]
    return not all(_WIND_WORDS.isdisjoint(words(name)) for name in beside)


def is_beam(layout: Layout, position: int, ghi: int | None) -> bool | None:
    """Whether a column that may be the wind's direction behaves as DNI; None if nothing shows."""
    diffuse = candidates(layout, "dhi")[:1]
    others = [] if ghi is None else [ghi, *diffuse]
    verdict = None
    for columns in _sample_then_more(layout, dict.fromkeys((position, *others), Use.KEPT)):
        numbers = parse_numbers(columns[position])
        if np.any((numbers.values > _FULL_CIRCLE) & (numbers.values < _LOWEST_CODE)):
            return True
        if 2 * len(numbers.unreadable) > len(numbers.values):
            return False  # Points of the compass.
        rows = np.array([numbers.values, *(_watts(layout, at, columns[at]) for at in others)])
        rows = rows[:, np.all((rows > -_LIT) & (rows < np.inf) & ~np.isin(rows, _CODES), axis=0)]
        if ghi is None or rows.shape[1] < _FEWEST_ROWS:
            continue
        values, light = rows[:2]
        # Steps, not levels: a breeze may well veer with the morning sun.
        with np.errstate(all="ignore"):
            likeness = np.nan_to_num(np.corrcoef(np.diff(values), np.diff(light))[0, 1])
        # Where the sun is down or hidden there is no beam, in whatever unit.
        direct = light - rows[2] if diffuse else light
        sunless = values[direct <= (0.05 if diffuse else 0.005) * light.max()]
        closes = len(sunless) >= _FEWEST_ROWS and np.mean(sunless < _LIT) > 0.9
        if likeness > 0.7 or closes:
            return True
        verdict = False if likeness < 0.3 and np.median(values) > _LIT else None
    return verdict


def may_be_never_dark(time: np.ndarray, watts: np.ndarray) -> bool:
    """Whether `is_never_dark` could hold for these rows. It is quick, and errs towards yes."""
    dark = np.count_nonzero(np.abs(watts) < _LIT)
    return bool(dark <= 0.2 * len(watts) and np.ptp(time) > 22 * HOUR)


def is_never_dark(layout: Layout, position: int, stamps: StampReader) -> bool:
    """Whether a supposed GHI is never near zero, in rows from every hour of the day.

    That is how long-wave and net radiation behave; sunlight does so only in the polar summer.
    """
    wanted = {**dict.fromkeys(stamps.parts.values(), Use.STAMP_TEXT), position: Use.KEPT}
    for columns in _sample_then_more(layout, wanted):
        values = _watts(layout, position, columns[position])
        known = (values > -500) & (values < 2500)
        if np.count_nonzero(np.abs(values) < _LIT) > 0.15 * np.count_nonzero(known):
            return False
    time, valid, _ = stamps.read(columns)
    return len(np.unique(time[valid & known] // HOUR % 24)) == 24


def _sample_then_more(layout: Layout, wanted: Mapping[int, Use]) -> Iterator[dict[int, pa.Array]]:
    """The first rows, which cost nothing; then rows from all over the first chunk."""
    yield {at: layout.sample(at) for at in wanted}
    for chunk in layout.read(wanted, Repairs()):
        rows = min(len(chunk.places), _ROWS_SPANNED)
        picks = arrays.from_numpy(np.arange(0, rows, rows // _ROWS_JUDGED + 1))
        yield {at: pickable(column[:rows]).take(picks) for at, column in chunk.columns.items()}
        return


def _watts(layout: Layout, position: int, cells: pa.Array) -> np.ndarray:
    """Roughly W/m²: an energy is taken to be that of a minute."""
    unit = unit_of(layout.names[position], layout.unit_text(position))
    with np.errstate(over="ignore"):
        return parse_numbers(cells).values * (unit.scale(HOUR // 60) if unit else 1.0)

"""A supplied `sza`, `ghics` or `ghicda`, held against the sun or against what is possible."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from fastsky.audit.clock import describe_lead
from fastsky.audit.days import (
    BUILT_IN_SHARE,
    CALM,
    DAY,
    ELEVATION_ERROR,
    GAIN,
    GHICDA_LATE,
    GHICDA_SHARE,
    GHICS_LATE,
    GHICS_SHARE,
    RANGE,
    SZA_ERROR,
    SZA_LARGEST,
    SZA_WITH_LIGHT,
    Days,
)
from fastsky.audit.findings import Doubt, dates
from fastsky.errors import Message, Option

# In cos(zenith): refraction, and some ten minutes of the clock.
_SUN_TOLERANCE = 0.045
_MOST_MINUTES_LATE = 20
# The columns of each curve, and its least and greatest share of the light above the atmosphere.
_CLEAR_SKIES = {
    "ghics": (GHICS_SHARE, GHICS_LATE, 0.3, 1.05),
    "ghicda": (GHICDA_SHARE, GHICDA_LATE, 0.5, 1.1),
}
# The least and the most of each, over the built-in ghics. A true ghicda is about 1.2 times that.
_LEVELS = {"ghics": (0.85, 1.15), "ghicda": (0.95, 1.7)}


def sun_doubt(days: Days) -> Doubt | None:
    """What is wrong with a supplied `sza`."""
    largest, error = np.fmax.reduce(days[SZA_LARGEST]), days[SZA_ERROR]
    remedy = Message("or leave it unused, with {} and a site.", Option("columns", {"sza": None}))
    if largest <= np.pi + 0.01:
        text = (
            "sza never exceeds {}, so it is in radians and does not fit the sun. Give it in "
            "degrees, {}"
        )
        return Doubt(Message(text, f"{largest:.2f}", remedy), refuses=True)
    astray, with_light = error > _SUN_TOLERANCE, days[SZA_WITH_LIGHT]
    mirrors_sun = astray.any() and not (days[ELEVATION_ERROR] > 2 * _SUN_TOLERANCE).any()
    follows_light = (with_light > 0.6).sum() > (with_light < 0.3).sum()
    if mirrors_sun or (follows_light and not (error <= _SUN_TOLERANCE).any()):
        text = (
            "sza rises with the sun, so it is the elevation and not the zenith angle. "
            "Give 90 less it, {}"
        )
        return Doubt(Message(text, remedy), refuses=True)
    if not astray.any():
        return None
    text = (
        "{}, sza does not fit the site's sun on {} of {} days, so one of sza, the site and the "
        "stamps' zone is wrong. The labels follow sza: check it, {}"
    )
    return Doubt(Message(text, dates(days.marks[astray, DAY]), astray.sum(), len(days), remedy))


def clear_sky_doubts(days: Days, columns: Collection[str], has_sun: bool) -> Iterator[Doubt]:
    """What is wrong with a supplied `ghics` or `ghicda`."""
    for name, (share_column, late_column, least, most) in _CLEAR_SKIES.items():
        if name not in columns:
            continue
        share, late = days[share_column], days[late_column]
        wrong, shifted = (share < least) | (share > most), np.abs(late) > _MOST_MINUTES_LATE
        if not (wrong | shifted).any():
            continue
        remedy = Message("or leave it unused, with {} and a site.", Option("columns", {name: None}))
        # Without the sun, a dim curve shows only beside brighter measurements.
        lit = np.fmax.reduce(days[RANGE]) > (0 if has_sun else 100)
        highest = np.fmax.reduce(share)
        if lit and 0 < highest < (0.1 if has_sun else 0.015) and not shifted.any():
            text = (
                "{} is at most {} of the light above the atmosphere, so it is not in W/m². "
                "Convert it, {}"
            )
            yield Doubt(Message(text, name, f"{highest:.2g}", remedy), refuses=True)
        elif shifted.any():
            text = "{}, {} runs {} the sun, on {} days. Give it the stamps of the GHI, {}"
            lead = describe_lead(5 * round(float(np.median(late[shifted])) / 5))
            span = dates(days.marks[shifted, DAY])
            yield Doubt(Message(text, span, name, lead, shifted.sum(), remedy))
        elif has_sun or (wrong := (share == 0) & (days[RANGE] > 100)).any():
            text = (
                "{}, {} is {} of the light above the atmosphere on {} days, which no clear sky "
                "gives. Mend it, {}"
            )
            size, span = f"{np.median(share[wrong]):.0%}", dates(days.marks[wrong, DAY])
            yield Doubt(Message(text, span, name, size, wrong.sum(), remedy))


def level_doubts(days: Days, columns: Collection[str]) -> Iterator[Doubt]:
    """Supplied clear skies that are possible, but not at this site or not beside each other."""
    if {"ghics", "ghicda"} <= {*columns} and _mostly(days[GHICS_SHARE] / days[GHICDA_SHARE], 1.05):
        text = "ghics lies above ghicda, the clean, dry sky. If they are swapped, give {}."
        swap = Option("columns", {"ghics": "ghicda", "ghicda": "ghics"})
        yield Doubt(Message(text, swap))
        return
    for name in (name for name in _LEVELS if name in columns):
        levels, (least, most) = days[_CLEAR_SKIES[name][0]] / days[BUILT_IN_SHARE], _LEVELS[name]
        # A day or two may be only a few hours, under an unusual sky.
        leeway = 1.3 if len(days) < 3 else 1.0
        if not (_mostly(levels, most * leeway) or _mostly(-levels, -least / leeway)):
            continue
        level, calm = float(np.nanmedian(levels)), days[CALM] >= 4
        # In dust or smoke, a good model is rightly far from the climatology.
        if calm.any() and least < np.nanmedian(levels[calm] / days[GAIN][calm]) < most:
            continue
        text = (
            "{} is {} of the site's built-in clear sky, which the measurements do not bear out. "
            "Check its site and scale, or leave it unused, with {}."
        )
        yield Doubt(Message(text, name, f"{100 * level:.0f} %", Option("columns", {name: None})))


def _mostly(values: np.ndarray, limit: float) -> bool:
    """Whether most of the days that have a value are above the limit."""
    return bool(np.count_nonzero(values > limit) > np.count_nonzero(values <= limit))

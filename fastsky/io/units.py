"""Units of irradiance and of energy a step, and their conversion to mean W/m²."""

from __future__ import annotations

import functools
import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from fastsky.engine.batch import SECOND
from fastsky.errors import InputError, Message, Option


@dataclass(frozen=True)
class Unit:
    name: str
    factor: float
    """To W/m², or for an energy to J/m²."""
    energy: bool = False

    def scale(self, step: int) -> float:
        """The factor to mean W/m², for rows that are `step` microseconds apart."""
        return self.factor * SECOND / step if self.energy else self.factor


WATTS = Unit("W/m²", 1.0)
_UNITS = {
    "wm2": WATTS,
    "kwm2": Unit("kW/m²", 1e3),
    "mwcm2": Unit("mW/cm²", 10.0),
    "whm2": Unit("Wh/m²", 3600.0, energy=True),
    "kwhm2": Unit("kWh/m²", 3.6e6, energy=True),
    "jm2": Unit("J/m²", 1.0, energy=True),
    "kjm2": Unit("kJ/m²", 1e3, energy=True),
    "mjm2": Unit("MJ/m²", 1e6, energy=True),
    "jcm2": Unit("J/cm²", 1e4, energy=True),
    "calcm2": Unit("cal/cm²", 41_840.0, energy=True),
}
_AMOUNT = r"(?P<amount>[km]?w(?:att)?s?(?:[ ._-]?h(?:ou)?r?s?)?|[km]?j(?:oules?)?|cal)"
_AREA = r"(?P<area>c?m)(?:et(?:er|re)s?)?[ _]?(?:\^|\*\*|\W)?[({]?-?2|sq\.? ?m|m2"
# A mis-decoded "²" leaves an "â" before it, or a replacement character in its place.
_UNIT = re.compile(rf"(?<![a-z]){_AMOUNT}[ _.*·/-]*(?:per[ _]?|p)?(?:{_AREA})(?!\d)")
_LOGGER_NAME = re.compile(r"slr_?(kw|w|kj|mj)(?![a-z])")
_BARE = re.compile(r"k?wh?|[km]?j")
# Sentinels are told by value, since after scaling they may look like measurements.
_HIGHEST_NEGATIVE_SENTINEL = -99.0
_POSITIVE_SENTINELS = (999.9, 6999.0, 7999.0, 9999.0, 9999.9, 99999.0)
_BRIGHTEST_MEAN = 1500.0


@functools.lru_cache(maxsize=4096)
def split_unit(text: str) -> tuple[Unit | None, str]:
    """The unit that a column's name or its unit cell spells, and the text without it."""
    text = unicodedata.normalize("NFKC", text.replace("Â", "").replace("\ufffd", "2"))
    text = text.replace("−", "-")
    lower = text.lower()
    if len(lower) == len(text) and (found := _UNIT.search(lower)):
        amount = re.sub(r"att|oule|ou|[rs ._-]", "", found["amount"])
        unit = _UNITS.get(f"{amount}{found['area'] or 'm'}2")
        if unit is not None:
            return unit, f"{text[: found.start()]} {text[found.end() :]}"
    if found := _LOGGER_NAME.match(lower) or _BARE.fullmatch(lower.strip()):
        return _UNITS[f"{found[found.lastindex or 0]}m2"], text
    return None, text


def require_unit(text: str) -> Unit:
    unit, rest = split_unit(str(text))
    if unit is None or (rest != text and rest.strip()):
        known = ", ".join(unit.name.replace("²", "2") for unit in _UNITS.values())
        raise InputError(Message("{} is not known. Give one of {}.", Option("units", text), known))
    return unit


def to_watts(values: np.ndarray, scale: float) -> tuple[np.ndarray, int]:
    """The scaled values with NaN for each sentinel, and the number of sentinels."""
    with np.errstate(over="ignore"):
        scaled = values * scale
    sentinel = values <= _HIGHEST_NEGATIVE_SENTINEL
    if scale < 1:
        # In small units a thermal offset at night is a large negative number too.
        sentinel &= np.isin(np.trunc(-values), (99, 999, 6999, 7999, 9999, 99999))
    sentinel |= (scaled > _BRIGHTEST_MEAN) & np.isin(values, _POSITIVE_SENTINELS)
    scaled[sentinel] = np.nan
    return scaled, int(np.count_nonzero(sentinel))

"""Units of irradiance, sunshine and cloud, and their conversion to W/m², hours and fractions."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from fastsky.engine.batch import SECOND
from fastsky.errors import InputError, Message, Option


@dataclass(frozen=True)
class Unit:
    """A unit in which an input gives its values."""

    name: str
    factor: float
    """To W/m², hours, a fraction or oktas; for an energy, to J/m²."""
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
# The search for a unit takes quadratic time.
_LONGEST_NAME = 400
FOOT = 0.3048
_METRES = {
    **dict.fromkeys(("m", "meter", "metre", "masl", "mamsl", "m.a.s.l."), 1.0),
    "km": 1000.0,
    "ft": FOOT,
    "feet": FOOT,
}

Units = str | Mapping[str, str] | None
"""The `units` option: the unit of irradiance, or a unit for each role."""
ALL_IRRADIANCES = "irradiance"
"""The key, in a mapping of units, that means what a single unit does."""
IRRADIANCES = ("ghi", "dni", "dhi", "ghics", "dnics", "dhics", "ghicda")

SHARE_OF_DAYLIGHT = Unit("%", 0.01)
"""Sunshine as a share of the longest possible, which only the site can turn into hours."""
_PER_CENT = r"%|per ?cent|pct"
_OKTAS = r"o[ck]tas?|octants|eighths|1/8"
# The units of the other roles, each with a pattern for its spellings.
_ROLE_UNITS = {
    "sunshine": {
        Unit("0.1h", 0.1): r"(0[.,]1|1/10|tenths?( of)?( an)?) ?(h|hrs?|hours?)|tenths",
        Unit("h", 1.0): r"h|hrs?|hours?",
        Unit("min", 1 / 60): r"mins?|minutes?",
        Unit("s", 1 / 3600): r"s|secs?|seconds?",
        SHARE_OF_DAYLIGHT: _PER_CENT,
    },
    "cloud_fraction": {
        Unit("%", 0.01): _PER_CENT,
        Unit("tenths", 0.1): r"tenths?|1/10|0[.,]1|0 ?- ?10",
        Unit("fraction", 1.0): r"fraction|1|0 ?- ?1",
        Unit("oktas", 1 / 8): _OKTAS,
    },
    "okta": {
        Unit("oktas", 1.0): _OKTAS,
        Unit("%", 0.08): _PER_CENT,
        Unit("tenths", 0.8): r"tenths?|1/10|0 ?- ?10",
    },
}
_SPELLINGS = "|".join(text for units in _ROLE_UNITS.values() for text in units.values())
# Without brackets "1" numbers a sensor, and "fraction" is part of a name.
_UNIT_AT_END = re.compile(
    rf"[(\[] ?(?:in )?({_SPELLINGS}) ?[)\]]$"
    rf"|(?:[ _,/]+(?:in[ _])?|(?=%))(?!1$|fraction$)({_SPELLINGS})$",
    re.IGNORECASE,
)


@functools.lru_cache(maxsize=4096)
def split_unit(text: str) -> tuple[Unit | None, str]:
    """The unit that a column's name or its unit cell spells, and the text without it."""
    text = unicodedata.normalize(
        "NFKC", text[:_LONGEST_NAME].replace("Â", "").replace("\ufffd", "2")
    )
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
        raise InputError(
            Message("{} is not known. Give one of {}.", Option("units", text), known),
            Message(
                "For sunshine or cloud name the role: {}.", Option("units", {"sunshine": "min"})
            ),
        )
    return unit


def check_units(units: Units) -> Units:
    """The `units` option, with a mapping copied. Refuses an unknown role or unit."""
    if not isinstance(units, Mapping):
        if units is not None:
            require_unit(units)
        return units
    for role in units:
        given_unit(units, role)
    return dict(units) or None


def units_from_texts(texts: Iterable[str]) -> Units:
    """The `units` option from texts that are each a unit of irradiance, or ROLE=UNIT."""
    units: dict[str, str] = {}
    for text in texts:
        role, _, unit = (part.strip() for part in text.rpartition("="))
        # A plain unit that is repeated overrules the earlier one, as any other option does.
        if role and units.get(role.lower(), unit) != unit:
            raise InputError(Message("{} gives {} twice. Give it once.", Option("units"), role))
        units[role.lower() or ALL_IRRADIANCES] = unit
    return units[ALL_IRRADIANCES] if set(units) == {ALL_IRRADIANCES} else units or None


def irradiance_unit(units: Units) -> Unit | None:
    """The unit that the user gave for irradiance as a whole."""
    text = units.get(ALL_IRRADIANCES) if isinstance(units, Mapping) else units
    return None if text is None else require_unit(text)


def units_of(role: str) -> list[Unit]:
    """The units that a role may be given in."""
    return list(_ROLE_UNITS.get(role) or _UNITS.values())


def given_unit(units: Units, role: str) -> Unit | None:
    """The unit that the user gave for this role by name. It overrules every other."""
    if not isinstance(units, Mapping) or role not in units:
        return None
    if role in (*IRRADIANCES, ALL_IRRADIANCES):
        return require_unit(units[role])
    option = Option("units", {role: units[role]})
    if role not in _ROLE_UNITS:
        roles = ", ".join([*IRRADIANCES, *_ROLE_UNITS])
        raise InputError(
            Message("{} names no role that has a unit. Give one of {}.", option, roles)
        )
    if (unit := _spelled(role, str(units[role]))) is None:
        known = ", ".join(unit.name for unit in _ROLE_UNITS[role])
        raise InputError(Message("{} is not known. Give one of {}.", option, known))
    return unit


def header_unit(role: str, name: str, unit_text: str) -> Unit | None:
    """The unit of sunshine or cloud in a column's unit cell, or else at the end of its name."""
    return _spelled(role, unit_text) or _spelled(role, split_other_unit(name)[0])


def split_other_unit(name: str) -> tuple[str, str]:
    """The unit of sunshine or cloud that ends a name, if any, and the name without it."""
    found = _UNIT_AT_END.search(name := name[:_LONGEST_NAME].strip())
    if found is None or not found.start():
        return "", name
    return found[0].strip(" _,/()[]").removeprefix("in ").removeprefix("in_"), name[: found.start()]


def _spelled(role: str, text: str) -> Unit | None:
    text = text.strip(" ()[]").lower().replace("_", " ")
    units = _ROLE_UNITS.get(role, {})
    return next((unit for unit, pattern in units.items() if re.fullmatch(pattern, text)), None)


def position_factor(kind: str, unit: str) -> float:
    """From CF's unit of a latitude, longitude or elevation to degrees north or east, or metres.

    It is 0 for an elevation that is no length, such as the sun's.
    """
    if kind != "elevation":
        return -1.0 if re.fullmatch(r"(?i)deg\w*?([_ ]?(w|west|south)|[_ ]s)", unit) else 1.0
    return _METRES.get(re.split(r"[ _]", unit.lower() or "m")[0].removesuffix("s"), 0.0)


def to_watts(values: np.ndarray, scale: float | np.ndarray) -> tuple[np.ndarray, int]:
    """The scaled values with NaN for each sentinel, and the number of sentinels."""
    with np.errstate(over="ignore"):
        scaled = values * scale
    sentinel = values <= _HIGHEST_NEGATIVE_SENTINEL
    if np.any(scale < 1):
        # In small units a thermal offset at night is a large negative number too.
        sentinel &= (scale >= 1) | np.isin(np.trunc(-values), (99, 999, 6999, 7999, 9999, 99999))
    sentinel |= (scaled > _BRIGHTEST_MEAN) & np.isin(values, _POSITIVE_SENTINELS)
    scaled[sentinel] = np.nan
    return scaled, int(np.count_nonzero(sentinel))

"""Finds the column that plays each role, by its name and unit."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Sequence

from fastsky.errors import InputError, Message, Option, first_few, quote
from fastsky.io.layout import Layout
from fastsky.io.limits import MAX_COLUMNS
from fastsky.io.units import Unit, header_unit, split_other_unit, split_unit


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


_STATISTICS = vocabulary(
    "std stdev stddev sd dev deviation sigma var variance min minimum max maximum peak hi high low "
    "sqr hst count n flag flags flg qc qf quality status valid err error uncertainty unc source "
    "accumulated accum cum cumulative daily ratio index fraction factor offset sensitivity tmx tmn"
)
_OTHER_QUANTITIES = vocabulary(
    "uv uva uvb uvi par ppfd photon ir infrared lw longwave long net albedo reflected refl "
    "upwelling upward out outgoing temp temperature time wind angle zenith azimuth elevation "
    "altitude illuminance battery heater fan voltage current humidity pressure power "
    "tilt tilted poa gti plane inclined vertical south north east west rear back "
    "toa etr extra extraterrestrial potential clear clearsky cs cda model modeled modelled "
    "forecast estimate pot duration terrestrial terrestre thermal atmospheric pyrgeometer "
    "pyrgeo etrn "
    "neta netta netto nette liquida balance reflejada refletida reflektiert "
    "inclinada inclinado inclinata incline inclinee inclination geneigt geneigte slope sloped "
    "transposed photosynthetic photosynthetically ultraviolet ultravioleta erythemal "
    "potencial potentiel potentielle potenzielle potenziale extraterrestre extraterrestrische "
    "reflektierte modulebene"
)
# A PV plant's sensors lie in the plane of its modules, unless their names say otherwise.
_PLANT_WORDS = vocabulary(
    "cell refcell celula zelle module modul modulo panel array front eff effective tracker tracking"
)
_OTHER_UNITS = vocabulary("mv v uv volts ma lux klux umol mol deg degc degrees btu ohm")
_WEATHER_UNIT = re.compile(r"mm(/h)?|[hk]?pa|mbar|m/s|meters/second|km/h|mph|c", re.IGNORECASE)
_SIGNALS = vocabulary("mv v volts millivolts voltage ma")
_DIRECT = vocabulary("dni direct beam bni dirn pyrheliometer directa direkt")
_DIFFUSE = vocabulary("dhi diffuse dif diff dhr difusa diffus diffusstrahlung")
_GLOBAL = vocabulary(
    "ghi global glob glo swd swdn swdown swin rsds ssrd globalstrahlung slr slrw slrkw srad "
    "irradiance irrad irr insolation radiation radiacion radiacao pyranometer pyrano solrad"
)
_GLOBAL_PAIRS = re.compile(
    r"\b(?:sw|short ?wave) (?:in|down|dn|upper|top|incoming)|\b(?:dw|incoming) (?:solar|sw|short)"
    r"|\b(?:solar|sol) rad\b|\bg hor|^slr"
)
# Names that count only where no column has one of those above, such as ARM's and a sensor's model.
_LIKELY_GLOBAL = re.compile(
    r"\b(?:down(?:ward|welling)? (?:short|sw|solar)|short ?wave|sw inc"
    r"|solar ?(?:radiation|irradiance|flux)"
    r"|(?:k|rs|rg) ?(?:in|down)|pyra?|pyran\w*|piran\w*|psp|(?:cmp?|smp) \d+|irradiancia|irradiacao"
    r"|radiazione|rayonnement|(?:global|solar|sonnen)?(?:ein)?strahlung"
    r"|(?:globale?|zonne)?(?:in)?straling|globalrad\w*)\b"
)
# On a net radiometer, "up" is the pyranometer that faces up.
_FACING_UP = re.compile(r"^(?:sr 0\d|cm 3) up\b")
# Such a name is weak, so any word beside it but these may make it another radiation.
_HARMLESS = vocabulary(
    "solar solare solaire sol sun total totale globale kurzwellige kurzwellig horizontale "
    "orizzontale in inc incoming incident down downward downwelling wave hemisp hemispheric flux "
    "rad surface sensor value raw corr corrected cal mittel mittelwert media medio moyen moyenne "
    "tot sum w m a b kipp zonen eppley best estimate"
)
_NOT_GLOBAL = vocabulary("normal up bhi lower inc gegenstrahlung reflexstrahlung")
# Words that leave no doubt that a column holds sunlight.
_SUNLIGHT = vocabulary(
    "ghi dni dhi bni global glob solar sol sw swd swdn swin short shortwave slr normal diffuse "
    "pyranometer pyrheliometer globalstrahlung"
)
_SERIAL_NUMBER = re.compile(r"\b(?:(?:LGR|SEN) )?S/N\b[:# ]{0,3}[\w-]*", re.IGNORECASE)
_LONGEST_NAME = 400
_COLUMNS_LISTED = 60
_HORIZONTAL = vocabulary("horizontal horiz hor")
# Too short to mean anything inside a longer name.
_WHOLE_NAMES = {
    "ghi": vocabulary("gh solar sw rs rg"),
    "dni": vocabulary("bn dir"),
    "dhi": vocabulary("dh"),
    "station": vocabulary("station stationid stationname stationcode"),
    "sunshine": vocabulary(
        "sunshine sunshineduration sunshinehours sunhours ssd sunduration sonnenscheindauer"
    ),
    "cloud_fraction": vocabulary("cloudfraction cloudcover cloudamount totalcloudcover cfc tcc"),
    "okta": vocabulary("okta oktas octa octas"),
}
_FILLERS = vocabulary("avg average mean smp h hours")


@functools.lru_cache(maxsize=2 * MAX_COLUMNS)
def words(name: str) -> tuple[str, ...]:
    """A name's words in lower case, without its unit of irradiance, serial number or accents."""
    text = unicodedata.normalize("NFKD", split_unit(name[:_LONGEST_NAME])[1].replace("μ", "u"))
    text = re.sub(
        r"[\u0300-\u036f]|(?<!\d)\d++[ _-]?min(?:ute)?s?", "", _SERIAL_NUMBER.sub("", text)
    )
    text = re.sub(r"(?<![A-Za-z])([mu])V", r"\1v", text)
    return tuple(word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", text))


def unit_of(name: str, unit_text: str) -> Unit | None:
    """The unit in the row of units, or else in the name."""
    return split_unit(unit_text[:_LONGEST_NAME])[0] or split_unit(name[:_LONGEST_NAME])[0]


def has_other_unit(text: str) -> bool:
    """Whether a unit cell shows that its column is not an irradiance."""
    return "%" in text or "°" in text or not _OTHER_UNITS.isdisjoint(words(text))


@functools.lru_cache(maxsize=2 * MAX_COLUMNS)
def role_of(name: str) -> str | None:
    """The role that a name suggests. Clear-sky values and the zenith are never guessed."""
    name = name[:_LONGEST_NAME]
    found = words(name)
    role = _whole_name(split_other_unit(name)[1])
    if role == "cloud_fraction" and (unit := header_unit("okta", name, "")):
        return "okta" if unit.name == "oktas" else role
    if role := (role if role in ("sunshine", "cloud_fraction", "okta") else _whole_name(name)):
        return role
    present = set(found)
    if present & (_STATISTICS | _OTHER_QUANTITIES) or has_other_unit(name):
        return None
    # A station's sun tracker carries a level pyranometer.
    plant_words = _PLANT_WORDS - {"tracker"} if "global" in present else _PLANT_WORDS
    if present & plant_words and not present & (_HORIZONTAL | _DIFFUSE | _DIRECT | {"ghi"}):
        return None
    if present & _DIFFUSE:
        return None if present & (_DIRECT | {"ghi"}) else "dhi"
    if present & _DIRECT or ("dir" in present and present & _GLOBAL):
        return None if present & _HORIZONTAL else "dni"
    return "ghi" if _is_global(name) or _is_likely_global(" ".join(found)) else None


def _is_likely_global(text: str) -> bool:
    rest = _LIKELY_GLOBAL.sub("", _FACING_UP.sub("", text))
    others = {word for word in rest.split() if not word.isdigit()}
    return rest != text and others <= _HARMLESS | _FILLERS | _HORIZONTAL | _GLOBAL


def _is_global(name: str) -> bool:
    """Whether a name that nothing rules out is one of the usual ones for GHI."""
    found = words(name)
    if _whole_name(name) or _GLOBAL_PAIRS.search(" ".join(found)):
        return True
    # "Inc" is "incoming", but in PVsyst's GlobInc it is incident on the modules.
    ruled_out = _NOT_GLOBAL if "glob" in found else _NOT_GLOBAL - {"inc"}
    return not _GLOBAL.isdisjoint(found) and ruled_out.isdisjoint(found)


def is_vague(name: str) -> bool:
    """Whether a name that suggests an irradiance may as well mean something else, as Dir does."""
    return _SUNLIGHT.isdisjoint(words(name))


def may_be_direction(name: str) -> bool:
    """Whether a name that suggests DNI does so only by "Dir", which the wind has too."""
    return "dir" in words(name) and _whole_name(name) == "dni"


def _whole_name(name: str) -> str | None:
    found = words(name)
    core = "".join(word for word in found if word not in _FILLERS and not word.isdigit())
    spellings = {core, "".join(found)}
    return next((role for role, names in _WHOLE_NAMES.items() if spellings & names), None)


def column_option(role: str, column: str | int | None = "NAME") -> Option:
    """The option that gives a role its column, for a message."""
    return Option("columns", {role: column})


def locate(layout: Layout, wanted: str | int, option: Option, name: str) -> int:
    """The position of a column that the user gave by name, or by number from 1."""
    text = str(wanted)
    matches = [] if isinstance(wanted, int) else named(layout.names, text)
    if not matches and not isinstance(wanted, int):
        matches = named(layout.short_names, text)
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(
            f"{name}: columns {first_few([str(match + 1) for match in matches], 20)} are all named "
            f"{quote(text)}.",
            Message("In {}, give the position of one.", option),
        )
    if text.isdecimal() and 1 <= int(text) <= len(layout.names):
        return int(text) - 1
    raise InputError(
        Message("{}: there is no column {} for {}.", name, quote(text), option),
        f"{describe_columns(layout)} Give a name, or a position from 1 to {len(layout.names)}.",
    )


def named(names: Sequence[str], wanted: str) -> list[int]:
    """The positions of this name; failing that, of this name in any letter case."""
    if wanted in names:
        return [position for position, name in enumerate(names) if name == wanted]
    folded = wanted.strip().lower()
    return [position for position, name in enumerate(names) if name.strip().lower() == folded]


def candidates(layout: Layout, role: str, signal: bool = False) -> Sequence[int]:
    """The columns that may play a role. One with the role's own name has no rival.

    With `signal`, GHI may be a sensor's raw output, such as millivolts, if no column is in W/m².
    """
    if role in layout.roles:
        return layout.roles[role]
    found = _by_name(tuple(layout.names), tuple(layout.units), role)
    if found or not signal or role != "ghi":
        return found
    names, units = (
        tuple(" ".join(word for word in words(text) if word not in _SIGNALS) for text in texts)
        for texts in (layout.names, layout.units)
    )
    return _by_name(names, units, role)


@functools.lru_cache(maxsize=256)
def _by_name(names: tuple[str, ...], units: tuple[str, ...], role: str) -> Sequence[int]:
    units += ("",) * len(names)
    if exact := named(names, role):
        return exact
    if role not in _WHOLE_NAMES:
        return [at for at, name in enumerate(names) if words(name) == (role,)]
    found = [at for at, name in enumerate(names) if role_of(name) == role]
    if role not in ("ghi", "dni", "dhi"):
        return found
    found = [at for at in found if not has_other_unit(units[at])]
    found = [at for at in found if not (is_vague(names[at]) and _WEATHER_UNIT.fullmatch(units[at]))]
    if role == "ghi":
        found = [at for at in found if _is_global(names[at])] or found
    # Loggers store a sensor's total beside its mean.
    means = [at for at in found if not _is_total(names[at], units[at])]
    found = means or found
    if role != "ghi":
        return [at for at in found if len(words(names[at])) == 1] or found
    return found


def describe_columns(layout: Layout) -> str:
    if not any(layout.names):
        return f"It has {len(layout.names)} columns and no header."
    filled = [at for at, name in enumerate(layout.names) if name]
    listed = f"Its columns are {list_columns(layout, filled)}."
    unlisted = filled[_COLUMNS_LISTED:]
    if radiant := [at for at in unlisted if unit_of(layout.names[at], layout.unit_text(at))]:
        return f"{listed} Of the rest, these have a unit of light: {list_columns(layout, radiant)}."
    return listed


def list_columns(layout: Layout, positions: Sequence[int]) -> str:
    """These columns' names, each with its position counted from 1."""
    listed = [f"{quote(layout.names[at])} (column {at + 1})" for at in positions]
    return first_few(listed, _COLUMNS_LISTED)


def choice_of(layout: Layout, role: str, position: int) -> Option:
    """The option that chooses this very column: by its name, if that is its own and is short."""
    name = layout.names[position]
    by_name = 0 < len(name) <= 60 and len(named(layout.names, name)) == 1
    return column_option(role, name if by_name else position + 1)


def label(layout: Layout, position: int) -> str:
    return layout.names[position] or f"column {position + 1}"


def _is_total(name: str, unit_text: str) -> bool:
    unit = unit_of(name, unit_text)
    totals = {"tot", "total", "sum"}.intersection(words(name)[-1:])
    return unit.energy if unit else bool(totals)

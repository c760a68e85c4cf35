"""Which variables hold the irradiances, by ARM's names, CF's standard names, or their own.

A standard name may lack its "surface_". That of a clear sky counts only in a file with no GHI.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

from fastsky.io.columns import role_of, vocabulary, words
from fastsky.io.formats.netcdf.storage import Attributes, text_of
from fastsky.io.units import split_unit

# They come first, since ARM gives its measured diffuse light the standard name of a clear sky's.
ARM_NAMES = {
    "ghi": ("down_short_hemisp", "BestEstimate_down_short_hemisp"),
    "dni": ("short_direct_normal",),
    "dhi": ("down_short_diffuse_hemisp",),
}
_FLUX = r"(integral_wrt_time_of_)?(surface_)?{}_shortwave_flux(_in_air)?"
_STANDARD_NAMES = {
    "ghi": _FLUX.format("downwelling"),
    "dni": _FLUX.format("direct_(along_beam|downwelling)"),
    "dhi": _FLUX.format("diffuse_downwelling"),
    "ghics": _FLUX.format("downwelling") + "_assuming_clear_sky",
    "sunshine": "duration_of_sunshine",
    "cloud_fraction": "cloud_area_fraction",
}
_STATISTICS = vocabulary("min minimum max maximum std stdev stddev sd var error uncertainty")
_OTHER_LIGHT = vocabulary(
    "tilt tilted gti poa inclined longwave upwelling upward reflected net toa clear clearsky "
    "photosynthetic par uv spectral"
)
_FACING_THE_SUN = vocabulary("normal dni bni beam pyrheliometer")
_SPELLED_OUT = {
    r"J[ .*/]*m[\^*]*-?2[ .*/]*s([\^*]*-1)?": "W/m2",
    r"W[ .*]s[ .*/]m[\^*]*-?2": "J/m2",
}


def find_roles(variables: Mapping[str, Attributes]) -> dict[str, list[str]]:
    """The names of the variables that may play each role, given the attributes of each."""
    roles: dict[str, list[str]] = {}
    for role in _STANDARD_NAMES:
        found = [name for name in variables if name.rpartition("/")[2].lower() == role]
        found = found or [name for name in ARM_NAMES.get(role, ()) if name in variables][:1]
        for fits in (_has_standard_name, _is_named, _is_described):
            found = found or [name for name, own in variables.items() if fits(role, name, own)]
        # A clear sky beside measurements replaces the built-in one only under the role's own name.
        if (found or role in ARM_NAMES) and not (role == "ghics" and roles["ghi"]):
            roles[role] = found
    return roles


def unit_text(attributes: Attributes) -> str:
    """A variable's units, with seconds worked into the joules or the watts."""
    written = text_of(attributes, "units")
    return next(
        (unit for form, unit in _SPELLED_OUT.items() if re.fullmatch(form, written)), written
    )


def _has_standard_name(role: str, name: str, attributes: Attributes) -> bool:
    standard = text_of(attributes, "standard_name")
    if not re.fullmatch(_STANDARD_NAMES[role], standard) or _is_statistic(name, attributes):
        return False
    described = {*words(name), *words(text_of(attributes, "long_name"))}
    if role == "dni" and "along_beam" not in standard:
        # In CF this is the beam on a level surface, but ARM and libinsitu use it for DNI.
        return bool(described & _FACING_THE_SUN) and "horizontal" not in described
    return role not in ARM_NAMES or not described & _OTHER_LIGHT


def _is_named(role: str, name: str, attributes: Attributes) -> bool:
    return role_of(name.rpartition("/")[2]) == role and _could_be(role, name, attributes)


def _is_described(role: str, name: str, attributes: Attributes) -> bool:
    described = role_of(text_of(attributes, "long_name")[:200]) == role
    return described and "units" in attributes and _could_be(role, name, attributes)


def _could_be(role: str, name: str, attributes: Attributes) -> bool:
    """Whether nothing in an irradiance's attributes speaks against its name."""
    texts = (name, text_of(attributes, "standard_name"), text_of(attributes, "long_name"))
    described = {word for text in texts for word in words(text)}
    if role not in ARM_NAMES or described & _OTHER_LIGHT or _is_statistic(name, attributes):
        return False
    if role == "dni" and "direct_downwelling" in texts[1]:
        return False
    if role == "ghi" and described & {"direct", "diffuse"} and "global" not in described:
        return False
    unit, rest = split_unit(written := unit_text(attributes))
    return not written or (unit is not None and not re.search(r"[a-z]", rest))


def _is_statistic(name: str, attributes: Attributes) -> bool:
    method = re.search(r"time: *(min|max|standard|var|range)", text_of(attributes, "cell_methods"))
    return bool(method) or not _STATISTICS.isdisjoint(words(name))

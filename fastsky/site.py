"""Where a station stands."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from fastsky import climatology
from fastsky.bsrn_stations import BSRN_STATIONS
from fastsky.errors import InputError


@dataclass(frozen=True, init=False)
class Site:
    """A station's position.

    Parameters
    ----------
    latitude : float
        Degrees, north positive.
    longitude : float
        Degrees, east positive.
    elevation : float, optional
        Metres above sea level. Left out, it comes from pvlib's altitude table.
    """

    latitude: float
    longitude: float
    elevation: float

    def __init__(self, latitude: float, longitude: float, elevation: float | None = None) -> None:
        latitude = _within("latitude", latitude, -90, 90, "degrees, north positive")
        longitude = _within("longitude", longitude, -180, 180, "degrees, east positive")
        if elevation is None:
            elevation = climatology.altitude(latitude, longitude)
        elevation = _within("elevation", elevation, -500, 9000, "metres above sea level")
        object.__setattr__(self, "latitude", latitude)
        object.__setattr__(self, "longitude", longitude)
        object.__setattr__(self, "elevation", elevation)

    @classmethod
    def bsrn(cls, code: str) -> Site:
        """The BSRN station with this three-letter code, of the 54 in the CAELUS paper's Table 1."""
        position = BSRN_STATIONS.get(str(code).strip().upper())
        if position is None:
            raise InputError(
                f"{code!r} is not one of the CAELUS paper's BSRN stations "
                f"({', '.join(BSRN_STATIONS)}). Give its latitude and longitude instead."
            )
        return cls(*position)


def as_site(site: Any) -> Site | None:
    """Accept a `Site`, a pvlib `Location` or None."""
    if site is None or isinstance(site, Site):
        return site
    if hasattr(site, "latitude") and hasattr(site, "longitude"):
        return Site(site.latitude, site.longitude, getattr(site, "altitude", None))
    raise InputError(
        f"site is a {type(site).__name__}. "
        "Pass fastsky.Site(latitude, longitude) or a pvlib Location."
    )


def _within(name: str, value: float, low: float, high: float, unit: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} {value!r} is not a number. Give it in {unit}.") from None
    if not low <= number <= high:
        raise InputError(f"{name} {number:g} is outside {low} to {high}. Give it in {unit}.")
    return number

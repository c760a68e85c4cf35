"""Where a station stands, and the sites of the BSRN stations in the CAELUS paper."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import Any

from fastsky import pvlib_tables
from fastsky.errors import InputError
from fastsky.validation import check_number

# Latitude and longitude in degrees, elevation in metres.
BSRN_STATIONS: dict[str, tuple[float, float, float]] = {
    "ALE": (82.49, -62.42, 127),  # Alert
    "ASP": (-23.798, 133.888, 547),  # Alice Springs
    "BER": (32.3008, -64.766, 8),  # Bermuda
    "BIL": (36.605, -97.516, 317),  # Billings
    "BON": (40.0667, -88.3667, 213),  # Bondville
    "BOS": (40.125, -105.237, 1689),  # Boulder
    "CAB": (51.9711, 4.9267, 0),  # Cabauw
    "CAM": (50.2167, -5.3167, 88),  # Camborne
    "CAR": (44.083, 5.059, 100),  # Carpentras
    "CLH": (36.905, -75.713, 37),  # Chesapeake Light
    "CNR": (42.816, -1.601, 471),  # CENER
    "COC": (-12.193, 96.835, 6),  # Cocos Island
    "DAA": (-30.6667, 23.993, 1287),  # De Aar
    "DAR": (-12.425, 130.891, 30),  # Darwin
    "DOM": (-75.1, 123.383, 3233),  # Concordia Station
    "DRA": (36.626, -116.018, 1007),  # Desert Rock
    "DWN": (-12.424, 130.8925, 32),  # Darwin Met Office
    "E13": (36.605, -97.485, 318),  # Southern Great Plains
    "EUR": (79.989, -85.9404, 85),  # Eureka
    "FLO": (-27.6047, -48.5227, 11),  # Florianopolis
    "FPE": (48.3167, -105.1, 634),  # Fort Peck
    "FUA": (33.5822, 130.3764, 3),  # Fukuoka
    "GCR": (34.2547, -89.8729, 98),  # Goodwin Creek
    "GOB": (-23.5614, 15.042, 407),  # Gobabeb
    "GVN": (-70.65, -8.25, 42),  # Georg von Neumayer
    "ISH": (24.3367, 124.1644, 6),  # Ishigakijima
    "IZA": (28.3093, -16.4993, 2373),  # Izana
    "KWA": (8.72, 167.731, 10),  # Kwajalein
    "LAU": (-45.045, 169.689, 350),  # Lauder
    "LER": (60.1389, -1.1847, 80),  # Lerwick
    "LIN": (52.21, 14.122, 125),  # Lindenberg
    "LRC": (37.1038, -76.3872, 3),  # Langley Research Center
    "MAN": (-2.058, 147.425, 6),  # Momote
    "MNM": (24.2883, 153.9833, 7),  # Minamitorishima
    "NAU": (-0.521, 166.9167, 7),  # Nauru Island
    "NYA": (78.925, 11.93, 11),  # Ny-Ålesund
    "PAL": (48.713, 2.208, 156),  # Palaiseau, SIRTA Obs.
    "PAY": (46.815, 6.944, 491),  # Payerne
    "PSU": (40.72, -77.9333, 376),  # Rock Springs
    "PTR": (-9.068, -40.319, 387),  # Petrolina
    "REG": (50.205, -104.713, 578),  # Regina
    "SAP": (43.06, 141.3286, 17),  # Sapporo
    "SBO": (30.8597, 34.7794, 500),  # Sede Boqer
    "SMS": (-29.4428, -53.8231, 489),  # São Martinho da Serra
    "SON": (47.054, 12.9577, 3109),  # Sonnblick
    "SOV": (24.91, 46.41, 650),  # Solar Village
    "SXF": (43.73, -96.62, 473),  # Sioux Falls
    "SYO": (-69.005, 39.589, 18),  # Syowa
    "TAM": (22.7903, 5.5292, 1385),  # Tamanrasset
    "TAT": (36.0581, 140.1258, 25),  # Tateno
    "TIK": (71.5862, 128.9188, 48),  # Tiksi
    "TIR": (13.0923, 79.9738, 36),  # Tiruvallur
    "TOR": (58.264, 26.461, 70),  # Toravere
    "XIA": (39.754, 116.962, 32),  # Xianghe
}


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
            elevation = pvlib_tables.altitude(latitude, longitude)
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


def _within(name: str, value: Any, low: float, high: float, unit: str) -> float:
    with contextlib.suppress(TypeError, ValueError):  # Headers give their sites as text.
        value = float(value)
    return check_number(name, value, low, high, unit=unit)

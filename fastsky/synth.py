"""Seeded synthetic 1-minute irradiance under changing clouds, for benchmarks and trials.

A slowly wandering cloudiness picks a row of `_SKIES`; faster noise then moves single clouds over
the sun. The numbers were tuned until classified records had the sky-type shares and run lengths
of real stations. They imitate statistics and are not a physical model.

Cloudiness is higher in winter away from the equator, and all of it scales the built-in clear sky.
GHI equals DHI plus the beam to within about 1 W/m² of noise. Values are rounded to 0.1 W/m², and
lie between -2 and 0 at night, as a thermopile's do. Made-up stations after the first stand at sea
level, between 60° S and 60° N.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.engine.batch import DAY, MINUTE, Batch
from fastsky.engine.grid import Grid
from fastsky.engine.jit import helper, kernel
from fastsky.errors import InputError
from fastsky.site import Site
from fastsky.sky.model import SkyModel

DEFAULT_STATION = "PAY"
DEFAULT_START = int(np.datetime64("2023-01-01", "us").astype(np.int64))
CHUNK_ROWS = 1 << 18
CURVES = ("sza", "ghics", "ghicda")

_END_OF_DATES = int(np.datetime64("10000-01-01", "us").astype(np.int64))
_YEAR = 365.2425 * DAY
# Standard deviations of cloudiness added in a pole's winter, and taken away in its summer.
_SEASONAL_SWING = 0.45
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def generate(
    rows: int,
    site: Site,
    *,
    seed: int = 0,
    start: int = DEFAULT_START,
    curves: bool = False,
    chunk_rows: int = CHUNK_ROWS,
    stream: int = 0,
) -> Iterator[Batch]:
    """Yield consecutive minutes of `ghi`, `dni` and `dhi` in W/m², the same for any `chunk_rows`.

    `start` is the first stamp, in microseconds since 1970 UTC; a stamp is its minute's centre.
    `curves` adds `sza`, `ghics` and `ghicda`. Each `stream` of a seed has weather of its own.
    """
    if start + (rows - 1) * MINUTE >= _END_OF_DATES:
        raise InputError(
            f"{rows:,} minutes from this start would run past the year 9999. "
            "Ask for fewer rows, an earlier start or more stations."
        )
    bits = np.random.SeedSequence([seed, stream]).generate_state(1 + NOISES, np.uint64)
    key, noise = bits[0], 3**0.5 * (bits[1:] / 2.0**63 - 1)
    model = SkyModel(site, "paper")
    grid = Grid.fit(np.array([start]), "center")
    for first in range(0, max(rows, 1), chunk_rows):
        time = start + MINUTE * np.arange(first, min(first + chunk_rows, rows))
        names = ("mu", "dni_extra", *(CURVES if curves else ["ghics"]))
        sky = model.curves(Batch(time, {}), grid, names)
        season, mu, dni_extra, ghics = map(
            arrays.frozen, (_season(time, site), sky["mu"], sky["dni_extra"], sky["ghics"])
        )
        light = np.empty((3, len(time)))
        simulate(key, first, noise, season, mu, dni_extra, ghics, light)
        columns = dict(zip(("ghi", "dni", "dhi"), light, strict=True))
        yield Batch(time, columns | {name: sky[name] for name in CURVES if curves})


def generate_network(
    rows: int,
    sites: Mapping[str, Site],
    *,
    seed: int = 0,
    start: int = DEFAULT_START,
    curves: bool = False,
    chunk_rows: int = CHUNK_ROWS,
) -> Iterator[Batch]:
    """Share the rows among stations, one after another, with their names in `station`."""
    names = arrays.from_strings(list(sites))
    each, spare = divmod(rows, len(sites))
    for number, site in enumerate(sites.values()):
        for batch in generate(
            each + (number < spare),
            site,
            seed=seed,
            start=start,
            curves=curves,
            chunk_rows=chunk_rows,
            stream=number,
        ):
            codes = arrays.from_numpy(np.full(len(batch), number, np.int32))
            station = pa.DictionaryArray.from_arrays(codes, names, safe=False)
            yield Batch(batch.time, {"station": station, **batch.columns})


def spread_sites(count: int, first: Site) -> dict[str, Site]:
    """Made-up stations: the first at `first`, the others at sea level from 60° S to 60° N."""
    sites = [first][:count]
    for number in range(1, count):
        latitude = 120 * (number * _GOLDEN_RATIO % 1) - 60
        longitude = (first.longitude + 180 + 360 * number / count) % 360 - 180
        sites.append(Site(round(latitude, 3), round(longitude, 3), 0))
    digits = max(2, len(str(count)))
    return {f"SYN{number:0{digits}}": site for number, site in enumerate(sites, start=1)}


def _season(time: np.ndarray, site: Site) -> np.ndarray:
    """Extra cloudiness, greatest at the turn of the year in the north and least in the south."""
    into_year = time / _YEAR
    into_year -= np.floor(into_year)
    return _SEASONAL_SWING * site.latitude / 90 * (np.abs(4 * into_year - 2) - 1)


# Noises of unit variance, each with its memory in minutes.
_SYNOPTIC, _HOURLY, _ROUGHNESS, _HAZE, _PASSING, _TEXTURE = range(6)
_MEMORY = np.array([1100.0, 100.0, 50.0, 1500.0, 7.0, 12.0])
_KEPT = 1 - 1 / _MEMORY
_RENEWED = np.sqrt(3 * (1 - _KEPT**2))
NOISES = len(_MEMORY)

# One row for each half standard deviation of cloudiness, from -1.5 to 2.
_CLEAREST, _ROWS_PER_UNIT = -1.5, 2.0
_SHADE, _VEIL, _DIFFUSE, _MOTTLE = range(4)
_SKIES = np.array(
    [
        # Level below which the passing noise hides the sun; beam lost to thin cloud; diffuse
        # light from clouds as a share of clear-sky GHI; and how much that varies.
        [-6.0, 0.000, 0.00, 0.00],
        [-5.0, 0.000, 0.00, 0.00],
        [-3.2, 0.030, 0.03, 0.10],
        [-0.4, 0.040, 0.18, 0.50],
        [1.80, 0.250, 0.46, 0.25],
        [5.00, 0.500, 0.27, 0.11],
        [6.00, 0.500, 0.19, 0.08],
        [6.00, 0.500, 0.11, 0.10],
    ]
)
_CLOUD_EDGE = 0.5

# These keep every value inside the quality control's limits.
_MAX_CLEAR_DNI = 1050.0
_MAX_DIFFUSE_CLEARNESS = 0.55


@helper
def _random_bits(key: np.uint64, counter: int) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood 2014) at one position of its sequence."""
    bits = key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@helper
def _uniform(bits: np.uint64, field: int) -> float:
    """One of the six 10-bit fields of `bits`, as a number between -1 and 1."""
    return (np.int64((bits >> np.uint64(10 * field)) & np.uint64(1023)) - 511.5) / 512


@helper
def _clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@helper
def _between_rows(place: float, column: int) -> float:
    row = min(int(place), len(_SKIES) - 2)
    return _SKIES[row, column] + (place - row) * (_SKIES[row + 1, column] - _SKIES[row, column])


@helper
def _logged(value: float) -> float:
    """Rounded to a tenth, and never minus zero."""
    return np.rint(value * 10) / 10 + 0.0


@kernel
def simulate(
    key: np.uint64,
    first_row: int,
    noise: np.ndarray,
    season: np.ndarray,
    mu: np.ndarray,
    dni_extra: np.ndarray,
    ghics: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill the rows of `out` with GHI, DNI and DHI, and advance `noise` to the last minute.

    Random numbers depend on `key` and the row's number alone, so chunks may have any size.
    `season` is added to the cloudiness.
    """
    for i in range(len(mu)):
        weather = _random_bits(key, 2 * (first_row + i))
        for n in range(NOISES):
            noise[n] = _KEPT[n] * noise[n] + _RENEWED[n] * _uniform(weather, n)
        cloudiness = 0.96 * noise[_SYNOPTIC] + 0.28 * noise[_HOURLY] + season[i] + 0.05
        place = _clamp((cloudiness - _CLEAREST) * _ROWS_PER_UNIT, 0.0, len(_SKIES) - 1.0)

        dni = dhi = 0.0
        if mu[i] > 0:
            roughness = _clamp(0.8 + 0.45 * noise[_ROUGHNESS], 0.15, 2.0)
            texture = roughness * noise[_TEXTURE]
            haze = 1 + 0.14 * _clamp(noise[_HAZE], -2.0, 2.0)
            clear = ghics[i] * (1.1 - 0.11 * haze)
            clear_dhi = clear * min(haze * haze * (1 + 0.5 * mu[i]) / (1 + 11.5 * mu[i]), 1.0)
            clear_dni = min((clear - clear_dhi) / mu[i], _MAX_CLEAR_DNI)

            gap = noise[_PASSING] - _between_rows(place, _SHADE)
            sunlit = _clamp(0.5 + gap * roughness / _CLOUD_EDGE, 0.0, 1.0)
            veil = _clamp(_between_rows(place, _VEIL) * (1.5 + texture), 0.0, 1.0)
            dni = clear_dni * sunlit * (1 - veil)

            blue_sky = _clamp(-_between_rows(place, _SHADE) / 2 + 1, 0.0, 1.0)
            mottle = max(1 + _between_rows(place, _MOTTLE) * texture, 0.2)
            dhi = blue_sky * clear_dhi + clear * _between_rows(place, _DIFFUSE) * mottle * haze
            top = dni_extra[i] * mu[i]
            dhi = min(dhi, _MAX_DIFFUSE_CLEARNESS * top, top - dni * mu[i])

        # A thermopile reads low as it cools to the sky, and more so when that is clear.
        offset = -1.5 + 0.15 * place
        sensors = _random_bits(key, 2 * (first_row + i) + 1)
        out[0, i] = _logged(dhi + dni * mu[i] + offset + 0.3 * _uniform(sensors, 0))
        out[1, i] = _logged(dni + 0.3 * _uniform(sensors, 1)) if dni > 0.3 else 0.0
        out[2, i] = _logged(dhi + offset + 0.3 * _uniform(sensors, 2))

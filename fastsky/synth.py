"""Seeded synthetic 1-minute irradiance under changing clouds, for benchmarks and trials."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from fastsky import arrays
from fastsky.batch import DAY, MINUTE, Batch
from fastsky.errors import InputError
from fastsky.kernels import weather
from fastsky.site import Site
from fastsky.stream.grid import Grid
from fastsky.stream.sky import SkyModel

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
    bits = np.random.SeedSequence([seed, stream]).generate_state(1 + weather.NOISES, np.uint64)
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
        weather.simulate(key, first, noise, season, mu, dni_extra, ghics, light)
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

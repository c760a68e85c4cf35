"""The sun and the clear sky that a record is measured against: supplied, or else built in."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from fastsky.engine import arrays, threads
from fastsky.engine.batch import MINUTE, Batch
from fastsky.engine.grid import Grid
from fastsky.errors import InputError
from fastsky.site import Site
from fastsky.sky.clear_sky import Sky, polynomials, sky_curves
from fastsky.sky.sun import sun_at_instants

ABSENT = arrays.frozen(np.empty(0))
"""Stands in kernels for a column that was not supplied."""
_NO_POLYNOMIALS = arrays.frozen(np.empty((0, 0)))
_KERNEL_CURVES = ("mu", "dni_extra", "ghics", "ghicda")


class SkyModel:
    """Gives `sza` (degrees), `mu` (its cosine), and `dni_extra`, `ghics` and `ghicda` (W/m²)."""

    def __init__(self, site: Site | None, atmosphere: str = "paper", threads: int = 1) -> None:
        self._site, self._atmosphere, self._threads = site, atmosphere, threads

    def for_kernels(self, supplied: Collection[str], wanted: Collection[str]) -> Sky:
        """What kernels need to compute the `wanted` curves that are not `supplied`."""
        lacking = [name for name in ("ghics", "ghicda") if name in wanted and name not in supplied]
        site, refracts = self._site, self._atmosphere == "caelus-solar"
        if site is None:
            if lacking or "sza" not in supplied:
                raise InputError(
                    f"no site is known, so {', '.join(lacking) or 'sza'} cannot be computed. "
                    "Give the site, or supply the columns sza, ghics and ghicda."
                )
            return Sky(0.0, 0.0, False, _NO_POLYNOMIALS)
        tables = polynomials(site, self._atmosphere) if lacking or refracts else _NO_POLYNOMIALS
        return Sky(math.radians(site.latitude), math.radians(site.longitude), refracts, tables)

    def curves(self, batch: Batch, grid: Grid, names: Collection[str]) -> dict[str, np.ndarray]:
        """The named curves for rows on a grid. A column of the batch replaces the built-in one."""
        known = {name: batch[name] for name in names if name in batch}
        lacking = [name for name in names if name not in known]
        if not lacking:
            return known
        sky = self.for_kernels(batch.columns, lacking)
        count = 4 if {"ghics", "ghicda"} & set(lacking) else 2 if "dni_extra" in lacking else 1
        computed = arrays.empty((count, len(batch)))
        sza = batch.columns.get("sza", ABSENT)

        def compute(start: int, stop: int) -> None:
            sky_curves(batch.time, sza, grid.origin, grid.center, sky, start, stop, computed)

        threads.map_ranges(compute, threads.split(0, len(batch), self._threads))
        built_in = dict(zip(_KERNEL_CURVES, computed, strict=False))
        if "sza" in lacking:
            built_in["sza"] = _zenith(built_in["mu"])
        return {name: known[name] if name in known else built_in[name] for name in names}

    def at(self, time: np.ndarray, names: Collection[str]) -> dict[str, np.ndarray]:
        """The named curves at any instants, in any order."""
        result = {name: np.empty(len(time)) for name in names}
        phases = time % MINUTE
        for phase in np.unique(phases).tolist():
            rows = np.flatnonzero(phases == phase)
            stamps, back = np.unique(time[rows], return_inverse=True)
            curves = self.curves(Batch(stamps, {}), Grid.fit(stamps, "center"), names)
            for name in names:
                result[name][rows] = curves[name][back]
        return result


def sun_at(time: np.ndarray, site: Site) -> tuple[np.ndarray, np.ndarray]:
    """cos(zenith), unrefracted, and the extraterrestrial normal irradiance at any instants."""
    mu, normal = np.empty((2, len(time)))
    latitude, longitude = math.radians(site.latitude), math.radians(site.longitude)
    sun_at_instants(arrays.frozen(time), latitude, longitude, mu, normal)
    return mu, normal


def _zenith(mu: np.ndarray) -> np.ndarray:
    sza = np.clip(mu, -1.0, 1.0, out=arrays.empty(len(mu)))
    return np.degrees(np.arccos(sza, out=sza), out=sza)

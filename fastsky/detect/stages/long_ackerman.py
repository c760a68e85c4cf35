"""Long-Ackerman: one pass for the tests that need no fit, then six over the rows that pass them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from fastsky import arrays
from fastsky.batch import Batch
from fastsky.detect.methods import LongAckerman
from fastsky.detect.pending import SMALL_SPOOL
from fastsky.io.spool import Spool
from fastsky.kernels import long_ackerman as kernels
from fastsky.qc.flags import column_or_missing
from fastsky.stream.job import Station
from fastsky.stream.sky import SkyModel
from fastsky.stream.solar_days import SolarDays, WholeDays

_PASSES = (kernels.FIRST, *[kernels.REFINING] * 4, kernels.FINAL)


class LongAckermanDetector:
    def __init__(self, method: LongAckerman, station: Station) -> None:
        site = station.require_site("Long-Ackerman fits each solar day")
        self._method, self._grid = method, station.grid
        self._sky = SkyModel(site, threads=station.threads)
        self._days = SolarDays(site, station.grid)
        self._whole_days = WholeDays(self._days)
        self._record, self._candidates = Spool(), Spool(SMALL_SPOOL)
        self._present: list[np.ndarray] = []

    def add(self, batch: Batch) -> None:
        columns = {name: batch[name] for name in ("ghi", "dhi", "dni") if name in batch}
        columns["mu"] = self._sky.curves(batch, self._grid, ("mu",))["mu"]
        self._screen(self._whole_days.push(Batch(batch.time, columns)))

    def results(self, details: bool) -> Iterator[Batch]:
        present, fits, _ = self._fit()
        coefficients = fill_days(present, fits)
        for rows in self._record:
            days, edges = self._days.split(rows.time)
            table = arrays.frozen(coefficients[np.searchsorted(present, days)])
            mu, ghi, verdict = rows["mu"], rows["ghi"], np.empty(len(rows), np.int8)
            kernels.conclude(
                edges, table, mu, ghi, rows["marks"], self._method.total_tolerance, verdict
            )
            columns: dict[str, np.ndarray] = {"verdict": verdict}
            if details:
                ghi_clear, dhi_clear = arrays.empty((2, len(rows)))
                kernels.clear_curves(edges, table, mu, ghi_clear, dhi_clear)
                columns["ghi_clear"], columns["dhi_clear"] = ghi_clear, dhi_clear
                columns["cloud_effect"] = ghi - ghi_clear
                columns["dhi_cloud_effect"] = rows["dhi"] - dhi_clear
            yield Batch(rows.time, columns)

    def daily_fits(self) -> Batch:
        """A row for each day of the record, stamped at its mean solar noon."""
        present, fits, clear_minutes = self._fit()
        columns = dict(zip("abce", fill_days(present, fits).T, strict=True))
        own = ~np.isnan(fits)
        fitted = {"ab_fitted": own[:, 0], "c_fitted": own[:, 2], "e_fitted": own[:, 3]}
        return Batch(self._days.noon(present), {"n_clear": clear_minutes, **columns, **fitted})

    def _screen(self, whole_days: Iterable[Batch]) -> None:
        method = self._method
        limits = (
            method.max_diffuse,
            method.rate_margin,
            method.max_ratio_variability,
            method.first_exponent,
        )
        for rows in whole_days:
            days, edges = self._days.split(rows.time)
            mu, ghi, dhi, dni = (column_or_missing(rows, x) for x in ("mu", "ghi", "dhi", "dni"))
            ratio, marks = np.empty(len(rows)), np.zeros(len(rows), np.int8)
            noon_mu = self._days.noon_mu(days)
            kernels.screen(edges, noon_mu, mu, ghi, dhi, dni, limits, ratio, marks)
            shared = Batch(rows.time, {"mu": mu, "ghi": ghi, "marks": marks})
            candidates = np.flatnonzero(marks & (kernels.FIRST | kernels.REFINING))
            self._candidates.append(shared.with_columns({"ratio": ratio}).take(candidates))
            self._record.append(shared.with_columns({"dhi": dhi}))
            self._present.append(days)

    def _fit(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The days present, their accepted coefficients or NaN, and their clear minutes."""
        self._screen(self._whole_days.finish())
        present = np.concatenate(self._present)
        fits = np.full((len(present), 4), np.nan)
        clear_minutes = np.zeros(len(present), np.int64)
        for which in _PASSES:
            coefficients, fits = fill_days(present, fits), np.full_like(fits, np.nan)
            for rows in self._candidates:
                days, edges = self._days.split(rows.time)
                places = np.searchsorted(present, days)
                found, counts = fits[places], clear_minutes[places]
                kernels.fit_days(
                    edges,
                    self._days.noon_mu(days),
                    arrays.frozen(coefficients[places]),
                    rows["mu"],
                    rows["ghi"],
                    rows["ratio"],
                    rows["marks"],
                    which,
                    self._method.total_tolerance,
                    self._method.min_clear_minutes,
                    found,
                    counts,
                )
                fits[places], clear_minutes[places] = found, counts
        return present, fits, clear_minutes


def fill_days(days: np.ndarray, fits: np.ndarray) -> np.ndarray:
    """Interpolate each coefficient over calendar days; before and after all fits, hold it."""
    filled = fits.copy()
    for values in filled.T:
        if (known := ~np.isnan(values)).any():
            values[:] = np.interp(days, days[known], values[known])
    return filled

"""BRIGHT-SUN, on the minutes that have values and the sun above the horizon."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from fastsky import arrays
from fastsky.batch import Batch
from fastsky.detect.methods import BrightSun
from fastsky.detect.pending import SMALL_SPOOL, PendingRows
from fastsky.io.spool import Spool
from fastsky.kernels import bright_sun as kernels
from fastsky.kernels.verdict import NO_VERDICT, PENDING
from fastsky.stream.job import Station
from fastsky.stream.sky import SkyModel
from fastsky.stream.sliding import Sliding
from fastsky.stream.solar_days import MINUTES_A_DAY, SolarDays

# The filters reach 45 rows and a window 10 more, into a day whose seeds reach 10 rows beyond it.
_MARGIN = MINUTES_A_DAY + 65
_LOWEST_DHI_FACTOR = {"cloudless": 0.3, "clear-sun": 0.4}


class BrightSunDetector:
    def __init__(self, method: BrightSun, station: Station) -> None:
        site = station.require_site("BRIGHT-SUN rescales its clear sky for each solar day")
        self._variant, self._grid = method.variant, station.grid
        self._sky = SkyModel(site, threads=station.threads)
        self._days = SolarDays(site, station.grid)
        self._judging = Sliding(self._judge, _MARGIN, station.threads)
        self._record, self._answers = PendingRows(), Spool(SMALL_SPOOL)

    def add(self, batch: Batch) -> None:
        sky = self._sky.curves(batch, self._grid, ("sza", "mu", "ghics"))
        columns = {"ghi": batch["ghi"], "dhi": batch["dhi"], **sky}
        if supplied := next((name for name in ("dhics", "dnics") if name in batch), None):
            columns[supplied] = batch[supplied]
        usable = sky["sza"] < 90
        for values in columns.values():
            usable &= values == values
        verdict = np.where(usable, np.int8(PENDING), np.int8(NO_VERDICT))
        self._record.add(batch.time, verdict)
        rows = Batch(batch.time[usable], {name: values[usable] for name, values in columns.items()})
        self._keep(self._judging.push(rows))

    def results(self, details: bool) -> Iterator[Batch]:
        self._keep(self._judging.finish())
        return self._record.settle(self._answers)

    def _keep(self, answers: Iterable[Batch]) -> None:
        for rows in answers:
            self._answers.append(rows)

    def _judge(self, rows: Batch) -> Batch:
        _, edges = self._days.split(rows.time)
        measured, clear = rescaled_components(rows, edges, self._variant)
        passed = np.empty(len(rows), bool)
        kernels.three_component_test(measured, clear, rows["sza"], passed)
        if self._variant == "cloudless":
            candidates, passed = arrays.frozen(passed), np.empty_like(passed)
            kernels.duration_filters(candidates, rows["sza"], passed)
        return Batch(rows.time, {"verdict": passed.view(np.int8)})


def rescaled_components(
    rows: Batch, edges: np.ndarray, variant: str
) -> tuple[np.ndarray, np.ndarray]:
    """Global, diffuse and direct normal irradiance: measured, and clear as scaled for each day."""
    measured, clear, scaled = arrays.empty((3, 3, len(rows)))
    kernels.split_components(rows["ghi"], rows["dhi"], rows["mu"], measured)
    kernels.split_components(rows["ghics"], arrays.frozen(_clear_diffuse(rows)), rows["mu"], clear)
    measured = arrays.frozen(measured)
    kernels.rescale(measured, arrays.frozen(clear), edges, _LOWEST_DHI_FACTOR[variant], scaled)
    return measured, arrays.frozen(scaled)


def _clear_diffuse(rows: Batch) -> np.ndarray:
    if "dhics" in rows:
        return rows["dhics"]
    if "dnics" in rows:
        return np.maximum(rows["ghics"] - rows["dnics"] * rows["mu"], 0)
    # Long and Ackerman's form of the clear diffuse ratio, with middling coefficients.
    return rows["ghics"] * np.minimum(0.1 * rows["mu"] ** -0.7, 1)

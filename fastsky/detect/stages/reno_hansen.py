"""Reno-Hansen: one pass to find the calm windows, then passes over those to fit the scale."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from fastsky import arrays
from fastsky.batch import Batch
from fastsky.detect.methods import JORDAN_HANSEN, JORDAN_HANSEN_STEPS, RenoHansen
from fastsky.detect.pending import SMALL_SPOOL, PendingRows
from fastsky.errors import InputError
from fastsky.io.spool import Spool
from fastsky.kernels import reno_hansen as kernels
from fastsky.kernels.verdict import PENDING
from fastsky.stream.job import Station
from fastsky.stream.sky import SkyModel
from fastsky.stream.sliding import Sliding, run_stage


class RenoHansenDetector:
    def __init__(self, method: RenoHansen, station: Station) -> None:
        if "ghics" not in station.columns:
            station.require_site("Reno-Hansen needs one where there is no ghics column")
        self._method, self._station = method, station
        self._sky = SkyModel(station.site, threads=station.threads)
        self._step = station.step
        limits = {
            name: float(np.interp(self._step, JORDAN_HANSEN_STEPS, values))
            if method.infer_limits
            else getattr(method, name)
            for name, values in JORDAN_HANSEN.items()
        }
        self._width = int(limits.pop("window_length") / self._step)
        if self._width < 3:
            raise InputError(
                f"{station.source}: its rows are {self._step} minutes apart, so a window of "
                f"{method.window_length} minutes holds fewer than 3. Give --infer-limits (in "
                f"Python, infer_limits=True), or a window length of {3 * self._step} or more."
            )
        self._var_diff = limits.pop("var_diff")
        self._limits = tuple(limits.values())
        self._screening = self._sliding(self._screen)
        self._record, self._calm_rows = PendingRows(), Spool()

    def add(self, batch: Batch) -> None:
        ghics = self._sky.curves(batch, self._station.grid, ("ghics",))["ghics"]
        self._keep(self._screening.push(Batch(batch.time, {"ghi": batch["ghi"], "ghics": ghics})))

    def results(self, details: bool) -> Iterator[Batch]:
        self._keep(self._screening.finish())
        if self._method.scale is None:
            labels, scale = self._fit()
        else:
            labels, scale = self._label(self._method.scale), self._method.scale
        for rows in self._record.settle(labels):
            yield rows.with_columns({"scale": np.full(len(rows), scale)}) if details else rows

    def _sliding(self, compute: Callable[[Batch], Batch]) -> Sliding:
        # Two bytes of scratch a row allow long pieces.
        return Sliding(compute, self._width - 1, self._station.threads, piece=2**20)

    def _screen(self, rows: Batch) -> Batch:
        windows, verdict = arrays.empty((2, len(rows)), np.int8)
        kernels.screen(
            rows.time,
            self._station.grid.origin,
            self._step,
            rows["ghi"],
            rows["ghics"],
            self._width,
            self._var_diff,
            windows,
            verdict,
        )
        return rows.with_columns({"windows": windows, "verdict": verdict})

    def _keep(self, screened: Iterable[Batch]) -> None:
        for rows in screened:
            self._record.add(rows.time, rows["verdict"])
            pending = rows["verdict"] == PENDING
            columns = {name: rows[name][pending] for name in ("ghi", "ghics", "windows")}
            if pending.any() or not len(self._calm_rows):
                self._calm_rows.append(Batch(rows.time[pending], columns))

    def _label(self, scale: float) -> Iterator[Batch]:
        def label(rows: Batch) -> Batch:
            verdict = np.zeros(len(rows), np.int8)
            inputs = rows["ghi"], rows["ghics"], rows["windows"]
            kernels.label(*inputs, scale, self._step, self._width, self._limits, verdict)
            return rows.with_columns({"verdict": verdict})

        return run_stage(self._sliding(label), self._calm_rows)

    def _fit(self) -> tuple[Iterable[Batch], float]:
        """As in pvlib, the labels are from before the last update of the scale."""
        scale = 1.0
        for _ in range(self._method.max_iterations):
            labels, sums = Spool(SMALL_SPOOL), (0.0, 0.0)
            for rows in self._label(scale):
                sums = kernels.add_products(rows["ghi"], rows["ghics"], rows["verdict"], *sums)
                labels.append(Batch(rows.time, {"verdict": rows["verdict"]}))
            previous, scale = scale, sums[0] / sums[1] if sums[1] else scale
            if round(scale * 10_000) == round(previous * 10_000):
                break
        else:
            self._station.repairs.note(
                f"Reno-Hansen's scale had not settled when max_iterations "
                f"({self._method.max_iterations}) was reached; it went from {previous:.4f} to "
                f"{scale:.4f}"
            )
        return labels, scale

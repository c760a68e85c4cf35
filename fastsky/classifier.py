"""Sky types for a record: the job, and the call for frames."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.caelus.indices import INDEX_NAMES
from fastsky.caelus.sky_types import SkyType
from fastsky.caelus.stream import CURVE_NAMES, LabelStream
from fastsky.caelus.thresholds import Settings, Thresholds
from fastsky.engine import arrays
from fastsky.engine.batch import Batch
from fastsky.engine.job import Chain, InputNeeds, RangeCheck, Stage, Station
from fastsky.frames import run_frame
from fastsky.validation import column_names

_KEPT = "kept:"


def classify(
    frame: Any,
    site: Any = None,
    *,
    indices: bool = False,
    names: bool = False,
    keep: str | Iterable[str] = (),
    filters: str = "reference",
    atmosphere: str = "paper",
    thresholds: Thresholds | None = None,
    tz: str | None = None,
    stamp: str | None = None,
    qc: bool = False,
    sites: Any = None,
    threads: int | None = None,
) -> Any:
    """Label each minute of global horizontal irradiance with a CAELUS sky type.

    Parameters
    ----------
    frame : Polars or pandas frame, pandas Series, Arrow table, or Record
        `time` (or a DatetimeIndex) and `ghi` in W/m², at steps of one minute or less. Columns
        `sza` (degrees), `ghics` and `ghicda` (W/m²) replace the built-in ones. It is not changed.
    site : Site or pvlib Location, optional
        Not needed if the record states it, or if all three of those columns are supplied.
    indices : bool
        Also give `sza`, `ghics`, `ghicda`, `kcs`, `km`, `kv`, `kvf` and `coverage`.
    names : bool
        Give `sky_type` as an ordered categorical of names, not as int8 codes.
    keep : names of columns
        Input columns to carry through. One that is named like a result gets `_input` appended.
    filters : {"reference", "paper", "none"}
        The authors' package's four filters, the paper's two as printed, or none.
    atmosphere : {"paper", "caelus-solar"}
        The built-in `ghicda` and sun: as the paper defines them, or as the authors' package has.
    thresholds : Thresholds, optional
        The limits of the rules; the paper's by default.
    tz : str, optional
        The zone of stamps that have none: an IANA name or an offset such as "-07:00".
    stamp : {"start", "center", "end"}, optional
        The instant of its interval that a stamp marks; the format's own, else the centre.
    qc : bool
        Treat minutes that fail `fastsky.qc.check` as missing.
    sites : frame, mapping or path, optional
        The site of each station, for a frame with a `station` column.
    threads : int, optional
        All cores by default. The result does not depend on it.

    Returns
    -------
    frame
        Of the input's library: `time`, `ghi` and `sky_type` for each minute present.

    References
    ----------
    Ruiz-Arias and Gueymard 2023, Solar Energy 263, 111895, doi:10.1016/j.solener.2023.111895.
    """
    settings = Settings(
        filters, atmosphere, Settings.thresholds if thresholds is None else thresholds
    )
    job = ClassifyJob(settings, indices, names, column_names(keep), qc)
    options = {"sites": sites, "tz": tz, "stamp": stamp, "threads": threads}
    return run_frame(frame, job, site, passes_ghi=not qc, **options)


@dataclass(frozen=True)
class ClassifyJob:
    """The `Job` behind `classify` and `classify_files`."""

    settings: Settings = Settings()  # noqa: RUF009
    indices: bool = False
    names: bool = False
    keep: tuple[str, ...] = ()
    qc: bool = False

    @property
    def kept(self) -> tuple[str, ...]:
        """`keep` without the columns that every result has anyway."""
        always = ("time", "station", "ghi", *(CURVE_NAMES if self.indices else ()))
        return tuple(name for name in dict.fromkeys(self.keep) if name not in always)

    @property
    def needs(self) -> InputNeeds:
        optional: tuple[str, ...] = CURVE_NAMES
        if self.qc:
            from fastsky.qc.checks import OPTIONAL_COLUMNS

            optional = tuple(dict.fromkeys((*optional, *OPTIONAL_COLUMNS)))
        return InputNeeds(("ghi",), optional, self.kept)

    def start(self, station: Station) -> Stage:
        if lacking := [name for name in CURVE_NAMES if name not in station.columns]:
            station.require_site(f"it has no {', '.join(lacking)} to go by instead")
        stage = _Classification(self, station)
        if not self.qc:
            return stage
        from fastsky.qc.checks import MaskFailures

        return Chain(MaskFailures(station), stage)

    def describe(self) -> dict[str, Any]:
        options = {"indices": self.indices, "names": self.names, "keep": list(self.kept)}
        return {"method": "classify", **asdict(self.settings), **options, "qc": self.qc}


class _Classification:
    """Runs the engine, and gives its rows the result's columns."""

    def __init__(self, job: ClassifyJob, station: Station) -> None:
        self._stream = LabelStream(
            station.site, station.grid, job.settings, indices=job.indices, threads=station.threads
        )
        self._names = job.names
        results = ["ghi", "sky_type", *((*CURVE_NAMES, *INDEX_NAMES) if job.indices else ())]
        self._sources = {name: name for name in results}
        self._sources |= {
            f"{name}_input" if name in results else name: _KEPT + name for name in job.kept
        }
        self._kept = job.kept

    def push(self, batch: Batch) -> Iterator[Batch]:
        return (self._result(rows) for rows in self._stream.push(self._marked(batch)) if len(rows))

    def whole(self, batch: Batch, screen: RangeCheck) -> Batch | None:
        rows = self._stream.label_whole(self._marked(batch), screen)
        return None if rows is None else self._result(rows)

    def _marked(self, batch: Batch) -> Batch:
        """Kept columns get a second name, which no result can overwrite."""
        return batch.with_columns({_KEPT + name: batch[name] for name in self._kept})

    def finish(self) -> Iterator[Batch]:
        return map(self._result, self._stream.finish())

    def _result(self, rows: Batch) -> Batch:
        columns = {name: rows[source] for name, source in self._sources.items()}
        if self._names:
            columns["sky_type"] = _as_names(columns["sky_type"])
        return Batch(rows.time, columns)


def _as_names(codes: np.ndarray) -> pa.Array:
    names = arrays.from_strings([sky_type.name for sky_type in SkyType])
    return pa.DictionaryArray.from_arrays(arrays.from_numpy(codes - 1), names, ordered=True)

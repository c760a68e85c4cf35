"""Sky types for a frame: the library call."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from fastsky.caelus.thresholds import Settings, Thresholds
from fastsky.frames import run_frame
from fastsky.frames.signatures import Atmosphere, Columns, Filters, Stamp, frame_function
from fastsky.labelling import ClassifyJob
from fastsky.validation import column_names


@frame_function
def classify(
    frame: Any,
    site: Any = None,
    *,
    indices: bool = False,
    names: bool = False,
    keep: str | Iterable[str] = (),
    filters: Filters = "reference",
    atmosphere: Atmosphere = "paper",
    thresholds: Thresholds | None = None,
    tz: str | None = None,
    stamp: Stamp | None = None,
    columns: Columns | None = None,
    align: bool = False,
    factor: float | None = None,
    corrections: Any = None,
    qc: bool = False,
    coarse: bool = False,
    sites: Any = None,
    threads: int | None = None,
) -> Any:
    """Label each minute of global horizontal irradiance with a CAELUS sky type.

    Parameters
    ----------
    frame : Polars or pandas frame, pandas Series, xarray object, Arrow table or stream, or Record
        `time` (or a DatetimeIndex) and `ghi` in W/m², at steps of one minute or less. Columns
        `sza` (degrees), `ghics` and `ghicda` (W/m²) replace the built-in ones. It is not changed.
    site : Site or pvlib Location, optional
        Not needed if the frame states it, or if all three of those columns are supplied.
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
    columns : mapping, optional
        From a role, such as "ghi" or "ghics", to a column's name or its position counted from 1.
        None leaves the role unused.
    align : bool
        Give a row for each input row, in its order and on its index. A repeat or a faster sample
        gets its minute's result, and a row with no usable stamp is `UNKNOWN`.
    factor : float, optional
        Multiply GHI by this before all else, as for a signal in millivolts.
    corrections : frame or path, optional
        Findings of `fastsky.qc.audit` to apply. The result has the corrected stamps and GHI.
    qc : bool
        Treat minutes that fail `fastsky.qc.check` as missing.
    coarse : bool
        Take steps of 2 to 15 minutes too, and give each interval a label, which is fastsky's
        approximation and not the published method. It needs `stamp`.
    sites : frame, mapping or path, optional
        The site of each station, for a frame with a `station` column.
    threads : int, optional
        All cores by default. The result does not depend on it.

    Returns
    -------
    frame
        Of the input's library: `time`, `ghi` and `sky_type` for each minute present. A pandas
        result has the input's index labels.

    References
    ----------
    Ruiz-Arias and Gueymard 2023, Solar Energy 263, 111895, doi:10.1016/j.solener.2023.111895.

    Examples
    --------
    >>> import fastsky, pandas as pd
    >>> time = pd.date_range("2024-06-01 09:00Z", periods=120, freq="min")
    >>> dull = pd.DataFrame({"ghi": 120.0}, index=time)
    >>> dull["sky"] = fastsky.classify(dull, fastsky.Site(46.815, 6.944), names=True)["sky_type"]
    >>> dull["sky"].iloc[60]
    'OVERCAST'
    """
    settings = Settings(
        filters, atmosphere, Settings.thresholds if thresholds is None else thresholds
    )
    job = ClassifyJob(settings, indices, names, column_names(keep), qc, coarse)
    return run_frame(
        frame,
        job,
        site,
        passes_ghi=not (qc or coarse),
        sites=sites,
        tz=tz,
        stamp=stamp,
        columns=columns,
        align=align,
        factor=factor,
        corrections=corrections,
        threads=threads,
    )

"""The quality control of the CAELUS paper."""

from __future__ import annotations

from typing import Any

from fastsky.frames.signatures import Columns, Stamp, frame_function

__all__ = ["check"]


@frame_function
def check(
    frame: Any,
    site: Any = None,
    *,
    sites: Any = None,
    tz: str | None = None,
    stamp: Stamp | None = None,
    columns: Columns | None = None,
    align: bool = False,
    factor: float | None = None,
    corrections: Any = None,
    threads: int | None = None,
) -> Any:
    """Test every minute against limits, closure, K indices, stuck values and data islands.

    Parameters
    ----------
    frame : any frame that `fastsky.classify` takes
        `time` and `ghi`, and where they are measured `dni` and `dhi`, in W/m². A supplied `sza`,
        in degrees, replaces the built-in sun.
    site : Site or pvlib Location
        Where the station stands.
    sites, tz, stamp, columns, align, factor, corrections, threads
        As for `fastsky.classify`.

    Returns
    -------
    frame of the same library
        `time`, `valid`, and a boolean for each test: true passes, false fails and null is not
        testable. A minute is valid if it has a GHI and fails no test.

    References
    ----------
    Ruiz-Arias and Gueymard 2023, Solar Energy 263, 111895, section 2.1.

    Examples
    --------
    >>> import fastsky, pandas as pd
    >>> time = pd.date_range("2024-06-01 09:00Z", periods=120, freq="min")
    >>> dull = pd.DataFrame({"ghi": 120.0}, index=time)
    >>> tests = fastsky.qc.check(dull, fastsky.Site(46.815, 6.944))
    >>> tests[["ghi_possible", "ghi_not_stuck", "valid"]].any().tolist()
    [True, False, False]
    """
    # Imported late: Numba is not needed to list the commands.
    from fastsky.frames import run_frame
    from fastsky.qc.checks import QcJob

    return run_frame(
        frame,
        QcJob(),
        site,
        sites=sites,
        tz=tz,
        stamp=stamp,
        columns=columns,
        align=align,
        factor=factor,
        corrections=corrections,
        threads=threads,
    )

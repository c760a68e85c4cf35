"""The quality control of the CAELUS paper."""

from __future__ import annotations

from typing import Any

__all__ = ["check"]


def check(
    frame: Any,
    site: Any = None,
    *,
    sites: Any = None,
    tz: str | None = None,
    stamp: str | None = None,
    threads: int | None = None,
) -> Any:
    """Test every minute against limits, closure, K indices, stuck values and data islands.

    Parameters
    ----------
    frame : Polars or pandas frame, pandas Series, Arrow table or Record
        `time` and `ghi`, and where they are measured `dni` and `dhi`, in W/m². A supplied `sza`,
        in degrees, replaces the built-in sun.
    site : Site or pvlib Location
        Where the station stands.
    sites, tz, stamp, threads
        As for `fastsky.classify`.

    Returns
    -------
    frame of the same library
        `time`, `valid`, and a boolean for each test: true passes, false fails and null is not
        testable. A minute is valid if it has a GHI and fails no test.

    References
    ----------
    Ruiz-Arias and Gueymard 2023, Solar Energy 263, 111895, section 2.1.
    """
    # Imported late: `fastsky.frames` and Numba are not needed to list the commands.
    from fastsky.frames import run_frame
    from fastsky.qc.checks import QcJob

    return run_frame(frame, QcJob(), site, sites=sites, tz=tz, stamp=stamp, threads=threads)

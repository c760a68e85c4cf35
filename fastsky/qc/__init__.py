"""The quality control of the CAELUS paper, and the audit of a record's clock and sensor."""

from __future__ import annotations

from typing import Any

from fastsky.frames.signatures import Columns, Stamp, frame_function

__all__ = ["audit", "check"]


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


@frame_function
def audit(
    frame: Any,
    site: Any = None,
    *,
    sites: Any = None,
    tz: str | None = None,
    stamp: Stamp | None = None,
    columns: Columns | None = None,
    factor: float | None = None,
    corrections: Any = None,
    threads: int | None = None,
) -> Any:
    """Find a wrong clock, a wrong gain, dead or coarse stretches, and spikes.

    Each day's light is held against the sun and the built-in clear sky. Nothing is corrected until
    the result is passed on as `corrections`.

    Parameters
    ----------
    frame : any frame that `fastsky.classify` takes
        `time` and `ghi` in W/m², at steps of up to an hour.
    site : Site or pvlib Location
        Where the station stands.
    sites, tz, stamp, columns, factor, corrections, threads
        As for `fastsky.classify`.

    Returns
    -------
    frame of the same library
        A row for each finding, and none if all is well: `station` if the input names one, `kind`,
        `start` and `end` (UTC, as the rows are stamped, both included), `size` and `message`.

        - `clock`: minutes by which the stamps are later than the truth.
        - `gain`: measured over expected GHI.
        - `impossible_light`: minutes with more light than the sun can give.
        - `spike`: one minute's jump from a calm sky and back, in W/m².
        - `dead`: days on which the sensor shows no daylight.
        - `coarse`, `interpolated`: the true step, in minutes.

    Examples
    --------
    >>> import fastsky, pandas as pd, pvlib
    >>> place = pvlib.location.Location(46.815, 6.944, altitude=491)
    >>> time = pd.date_range("2024-06-01", periods=3 * 1440, freq="min", tz="UTC")
    >>> summer_time = place.get_clearsky(time)[["ghi"]].shift(freq="1h")
    >>> fastsky.qc.audit(summer_time, place)[["kind", "size"]].values.tolist()
    [['clock', 60.0]]
    """
    from fastsky.audit.audit_job import AuditJob, findings_table
    from fastsky.engine.batch import Batch
    from fastsky.frames import like, run_stations

    reading = {"tz": tz, "stamp": stamp, "columns": columns, "factor": factor}
    stations = run_stations(
        frame, AuditJob(), site, sites=sites, corrections=corrections, threads=threads, **reading
    )
    return like(frame, findings_table([(own.name, Batch.concat(own.batches)) for own in stations]))

"""Three detectors of clear sky: Reno-Hansen, BRIGHT-SUN and Long-Ackerman."""

from __future__ import annotations

from typing import Any, Literal

from fastsky.detect.parameters import BrightSun, LongAckerman, Parameters, RenoHansen
from fastsky.frames.signatures import Columns, Stamp, frame_function

__all__ = ["bright_sun", "long_ackerman", "long_ackerman_fits", "reno_hansen"]


@frame_function
def reno_hansen(
    frame: Any,
    site: Any = None,
    *,
    scale: float | None = None,
    infer_limits: bool = False,
    window_length: int = RenoHansen.window_length,
    mean_diff: float = RenoHansen.mean_diff,
    max_diff: float = RenoHansen.max_diff,
    lower_line_length: float = RenoHansen.lower_line_length,
    upper_line_length: float = RenoHansen.upper_line_length,
    var_diff: float = RenoHansen.var_diff,
    slope_dev: float = RenoHansen.slope_dev,
    max_iterations: int = RenoHansen.max_iterations,
    details: bool = False,
    sites: Any = None,
    tz: str | None = None,
    stamp: Stamp | None = None,
    columns: Columns | None = None,
    align: bool = False,
    factor: float | None = None,
    corrections: Any = None,
    threads: int | None = None,
) -> Any:
    """Find clear minutes by comparing windows of GHI with a clear-sky curve, as pvlib does.

    Parameters
    ----------
    frame : any frame that `fastsky.classify` takes
        `time` and `ghi`, in W/m², at a step of up to 30 minutes. A supplied `ghics` replaces the
        built-in clear sky.
    site : Site or pvlib Location, optional
        Not needed if `ghics` is supplied.
    scale : float, optional
        A fixed factor on the clear sky. Left out, one is fitted to each station's whole record.
    infer_limits : bool
        Take the window and all limits from Jordan and Hansen (2023, Table 1), for the step.
    window_length : int
        Minutes in a window.
    mean_diff, max_diff : float
        How far a window's mean and maximum may be from the clear sky's, in W/m².
    lower_line_length, upper_line_length : float
        Bounds on a window's line length less the clear sky's.
    var_diff : float
        Limit on the standard deviation of the slopes over the mean GHI, per minute.
    slope_dev : float
        Limit on the difference between a change of GHI and the clear sky's, in W/m².
    max_iterations : int
        Most passes for fitting the scale.
    details : bool
        Add the column `scale`.
    sites, tz, stamp, columns, align, factor, corrections, threads
        As for `fastsky.classify`.

    Returns
    -------
    frame of the same library
        `time` and `clear_reno_hansen`, which is null for a minute that lies in no window with
        all of its values and some sun.

    References
    ----------
    Reno and Hansen 2016, doi:10.1016/j.renene.2015.12.031.
    Jordan and Hansen 2023, doi:10.1016/j.renene.2023.04.035.

    Examples
    --------
    >>> import fastsky, pandas as pd
    >>> time = pd.date_range("2024-06-01 09:00Z", periods=120, freq="min")
    >>> dull = pd.DataFrame({"ghi": 120.0}, index=time)
    >>> clear = fastsky.detect.reno_hansen(dull, fastsky.Site(46.815, 6.944), scale=1)
    >>> int(clear["clear_reno_hansen"].sum())
    0
    """
    method = RenoHansen(
        scale=scale,
        infer_limits=infer_limits,
        window_length=window_length,
        mean_diff=mean_diff,
        max_diff=max_diff,
        lower_line_length=lower_line_length,
        upper_line_length=upper_line_length,
        var_diff=var_diff,
        slope_dev=slope_dev,
        max_iterations=max_iterations,
    )
    return _detect(
        frame,
        site,
        method,
        details,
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
def bright_sun(
    frame: Any,
    site: Any = None,
    *,
    variant: Literal["cloudless", "clear-sun"] = "cloudless",
    sites: Any = None,
    tz: str | None = None,
    stamp: Stamp | None = None,
    columns: Columns | None = None,
    align: bool = False,
    factor: float | None = None,
    corrections: Any = None,
    threads: int | None = None,
) -> Any:
    """Find clear minutes from global and diffuse irradiance, against a clear sky scaled each day.

    Parameters
    ----------
    frame : any frame that `fastsky.classify` takes
        `time`, `ghi` and `dhi`, in W/m². A supplied `sza`, `ghics` or `dhics` replaces the built-in
        one. Without `dhics`, the clear-sky diffuse is derived, from `dnics` if that is supplied.
    site : Site or pvlib Location
        Where the station stands.
    variant : {"cloudless", "clear-sun"}
        A sky without any cloud (the authors' CSDc), or a clear line of sight to the sun (CSDs).
    sites, tz, stamp, columns, align, factor, corrections, threads
        As for `fastsky.classify`.

    Returns
    -------
    frame of the same library
        `time` and `clear_bright_sun`, which is null at night and where a value is missing.

    References
    ----------
    Bright et al. 2020, doi:10.1016/j.rser.2020.109706.

    Examples
    --------
    >>> import fastsky, pandas as pd
    >>> time = pd.date_range("2024-06-01 09:00Z", periods=120, freq="min")
    >>> dull = pd.DataFrame({"ghi": 120.0, "dhi": 118.0}, index=time)
    >>> clear = fastsky.detect.bright_sun(dull, fastsky.Site(46.815, 6.944))
    >>> int(clear["clear_bright_sun"].sum())
    0
    """
    method = BrightSun(variant=variant)
    return _detect(
        frame,
        site,
        method,
        False,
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
def long_ackerman(
    frame: Any,
    site: Any = None,
    *,
    max_diffuse: float = LongAckerman.max_diffuse,
    total_tolerance: float = LongAckerman.total_tolerance,
    rate_margin: float = LongAckerman.rate_margin,
    max_ratio_variability: float = LongAckerman.max_ratio_variability,
    first_exponent: float = LongAckerman.first_exponent,
    min_clear_minutes: int = LongAckerman.min_clear_minutes,
    sites: Any = None,
    tz: str | None = None,
    stamp: Stamp | None = None,
    columns: Columns | None = None,
    align: bool = False,
    factor: float | None = None,
    corrections: Any = None,
    threads: int | None = None,
) -> Any:
    """Find clear minutes, and from them the station's own clear sky and the effect of clouds.

    With μ the cosine of the zenith angle, each clear day is fitted with GHI = a·μ^b and
    DHI/GHI = c·μ^e. The coefficients are interpolated through the other days.

    Parameters
    ----------
    frame : any frame that `fastsky.classify` takes
        `time`, `ghi` and `dhi`, and `dni` if it is measured, in W/m².
    site : Site or pvlib Location
        Where the station stands.
    max_diffuse : float
        DHI must be below this times √μ, in W/m².
    total_tolerance : float
        How far GHI/μ^b may be from the day's a, in W/m².
    rate_margin : float
        Over two minutes, GHI may change by this times μ more than extraterrestrial light, in W/m².
    max_ratio_variability : float
        Limit on the standard deviation of the diffuse ratio times μ^0.8, over 11 minutes.
    first_exponent : float
        The b of the first pass.
    min_clear_minutes : int
        Clear minutes that a day needs for a fit of its own.
    sites, tz, stamp, columns, align, factor, corrections, threads
        As for `fastsky.classify`.

    Returns
    -------
    frame of the same library
        `time` and `clear_long_ackerman`, which is null at very low sun and where a value is
        missing. In W/m², the curves `ghi_clear` and `dhi_clear`, and the measurements less those,
        `cloud_effect` and `dhi_cloud_effect`; these are null if no day could be fitted.

    References
    ----------
    Long and Ackerman 2000, Journal of Geophysical Research 105, 15609–15626.

    Examples
    --------
    >>> import fastsky, pandas as pd
    >>> time = pd.date_range("2024-06-01 09:00Z", periods=120, freq="min")
    >>> dull = pd.DataFrame({"ghi": 120.0, "dhi": 118.0}, index=time)
    >>> clear = fastsky.detect.long_ackerman(dull, fastsky.Site(46.815, 6.944))
    >>> int(clear["clear_long_ackerman"].sum())
    0
    """
    method = LongAckerman(
        max_diffuse=max_diffuse,
        total_tolerance=total_tolerance,
        rate_margin=rate_margin,
        max_ratio_variability=max_ratio_variability,
        first_exponent=first_exponent,
        min_clear_minutes=min_clear_minutes,
    )
    return _detect(
        frame,
        site,
        method,
        True,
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
def long_ackerman_fits(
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
    **limits: Any,
) -> Any:
    """The daily coefficients behind the curves of `long_ackerman`, whose arguments it takes.

    Returns
    -------
    frame of the same library
        A row for each solar day of the record: `time` (its mean solar noon), `n_clear` (minutes),
        and `a` (W/m²), `b`, `c` and `e`. `ab_fitted`, `c_fitted` and `e_fitted` are true where the
        day's own fit was accepted, and false where the value comes from other days. With
        `align`, each input row has its day's coefficients.

    Examples
    --------
    >>> import fastsky, pandas as pd
    >>> time = pd.date_range("2024-06-01 09:00Z", periods=120, freq="min")
    >>> dull = pd.DataFrame({"ghi": 120.0, "dhi": 118.0}, index=time)
    >>> fits = fastsky.detect.long_ackerman_fits(dull, fastsky.Site(46.815, 6.944))
    >>> fits["n_clear"].tolist()
    [0]
    """
    from fastsky.detect.detection import DailyFitsJob
    from fastsky.frames import run_frame

    job = DailyFitsJob(LongAckerman(**limits))
    return run_frame(
        frame,
        job,
        site,
        daily=True,
        sites=sites,
        tz=tz,
        stamp=stamp,
        columns=columns,
        align=align,
        factor=factor,
        corrections=corrections,
        threads=threads,
    )


def _detect(frame: Any, site: Any, method: Parameters, details: bool, **options: Any) -> Any:
    # Imported late: the command line reads `parameters` for its help, which must not load Numba.
    from fastsky.detect.detection import DetectJob
    from fastsky.frames import run_frame

    return run_frame(frame, DetectJob((method,), details), site, **options)

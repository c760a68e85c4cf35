"""The climate methods, for frames."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from fastsky.climate.angstrom import Coefficients
from fastsky.climate.clear_day_series import ClearDays, ClearDaysMethod, Threshold
from fastsky.climate.frames import run_method_on_frame
from fastsky.climate.monthly_transmission import Transmission, TransmissionMethod
from fastsky.climate.okta_fits import Oktas, OktasMethod
from fastsky.climate.recalibration import Calibration, CalibrationMethod
from fastsky.climate.reconstruction import Sunshine, SunshineMethod


def transmission(
    frame: Any,
    site: Any = None,
    *,
    quantile: float = 0.85,
    resamples: int = 200,
    tz: str | None = None,
    stamp: str | None = None,
) -> Transmission:
    """Estimate each month's clear-sky transmission, clear-sky flux and cloud radiative effect.

    Parameters
    ----------
    frame : Polars or pandas frame, pandas Series, Arrow table, or Record
        One station's `time` and `ghi` (W/m²), at a step of an hour or less.
    site : Site or pvlib Location, optional
        Not needed if the record states it.
    quantile : float
        The share of the points that lies below the fitted line.
    resamples : int
        How often whole days are drawn again for the slope's standard error; 0 for none.
    tz : str, optional
        The zone of stamps that have none: an IANA name or an offset such as "-07:00".
    stamp : {"start", "center", "end"}, optional
        The instant of its interval that a stamp marks. Half-hourly and hourly input needs it.

    Returns
    -------
    Transmission
        Its `data` has a row a month, in the library of `frame`.

    References
    ----------
    Renner, Wild, Schwarz and Kleidon 2019, Earth and Space Science 6, 1532,
    doi:10.1029/2019EA000686.
    """
    return run_method_on_frame(TransmissionMethod(quantile, resamples), frame, site, tz, stamp)


def clear_days(
    frame: Any,
    site: Any = None,
    *,
    thresholds: float | Sequence[float | Threshold] | Mapping[int, float] | None = None,
    tz: str | None = None,
    stamp: str | None = None,
) -> ClearDays:
    """Find the clear days of a long record, and the trend of the clear-sky irradiance.

    Parameters
    ----------
    frame : Polars or pandas frame, Arrow table, or Record
        One station's `time` and daily mean `ghi` (W/m²), with `cloud_fraction` (0 to 1) or `okta`
        in at least eight years. Finer data are averaged to days.
    site : Site or pvlib Location, optional
        Not needed if the record states it.
    thresholds : float, twelve floats, or a mapping from the month, optional
        Transmittances to use in place of a calibration, such as an earlier result's `thresholds`.
    tz, stamp : str, optional
        As in `transmission`. A plain date needs neither.

    Returns
    -------
    ClearDays
        Its `data` has a row a day, in the library of `frame`.

    References
    ----------
    Correa, Folini, Chtirkova and Wild 2022, Earth and Space Science 9, e2021EA002197,
    doi:10.1029/2021EA002197.
    """
    return run_method_on_frame(ClearDaysMethod(thresholds), frame, site, tz, stamp, dated=("data",))


def sunshine(
    frame: Any,
    site: Any = None,
    *,
    coefficients: str | tuple[float, float] | Sequence[Coefficients] | None = None,
    fit_years: tuple[int, int] | None = None,
    max_sunshine: float | None = None,
    tz: str | None = None,
    stamp: str | None = None,
) -> Sunshine:
    """Rebuild daily irradiance from hours of sunshine, and look for its drift and change points.

    Parameters
    ----------
    frame : Polars or pandas frame, Arrow table, or Record
        One station's `time`, `sunshine` (hours) and, where measured, daily mean `ghi` (W/m²).
        Finer data are summed to days. At steps up to ten minutes `dni` can replace `sunshine`.
    site : Site or pvlib Location, optional
        Not needed if the record states it.
    coefficients : {"classes", "overall", "paper"}, (slope, intercept) or Coefficients, optional
        A fit for each class of the fraction of clear sky, one fit, the paper's Table 5, or your
        own lines. By default "classes", or "paper" with a warning if there is no GHI.
    fit_years : (int, int), optional
        The first and the last year to fit to. The errors then come from the other years.
    max_sunshine : float, optional
        The hours that make a fraction of clear sky of 100 %; by default each day's length.
    tz, stamp : str, optional
        As in `transmission`. A plain date needs neither.

    Returns
    -------
    Sunshine
        Its `data` has a row a day, in the library of `frame`.

    References
    ----------
    García et al. 2014, Re-construction of global solar radiation time series from 1933 to 2013 at
    the Izaña Atmospheric Observatory, Atmospheric Measurement Techniques Discussions.
    """
    method = SunshineMethod(coefficients, fit_years, max_sunshine)
    return run_method_on_frame(method, frame, site, tz, stamp, dated=("data",))


def calibration(
    frame: Any, site: Any = None, *, tz: str | None = None, stamp: str | None = None
) -> Calibration:
    """Follow a pyranometer's calibration against a supplied clear sky, on cloudless minutes.

    Parameters
    ----------
    frame : Polars or pandas frame, Arrow table, or Record
        One station's `time`, `ghi` and `ghics` (W/m²), at a step of a minute or less.
    site : Site or pvlib Location, optional
        Not needed if the record states it.
    tz, stamp : str, optional
        As in `fastsky.classify`.

    Returns
    -------
    Calibration
        Its `data` has a row a month, in the library of `frame`.

    References
    ----------
    García et al. 2014, as for `sunshine`.
    """
    return run_method_on_frame(CalibrationMethod(), frame, site, tz, stamp, dated=("daily",))


def oktas(
    frame: Any,
    site: Any = None,
    *,
    observer: str = "automatic",
    lag: float = 0.0,
    tz: str | None = None,
    stamp: str | None = None,
) -> Oktas:
    """Fit the distribution of the hourly clear-sky index for each okta and solar elevation.

    Parameters
    ----------
    frame : Polars or pandas frame, Arrow table, or Record
        One station's `time`, `ghi` (W/m²) and `okta` (0 to 9), at a step of an hour or less.
        A column `ghics` (W/m²) replaces the built-in clear sky.
    site : Site or pvlib Location, optional
        Not needed if the record states it.
    observer : str
        "automatic", "human", or the name of a column that holds one of these for each row.
    lag : float
        Minutes by which each interval precedes its stamp; 10 for the UK Met Office.
    tz, stamp : str, optional
        As in `transmission`.

    Returns
    -------
    Oktas
        Its `data` has a row for each okta and band, in the library of `frame`, and its `simulate`
        draws hourly irradiance.

    References
    ----------
    Smith, Bright and Crook 2017, Solar Energy 144, 10, doi:10.1016/j.solener.2016.12.055.
    """
    return run_method_on_frame(OktasMethod(observer, lag), frame, site, tz, stamp)

"""Synthetic records, made from pvlib's sun rather than ours, and the real ones' sites."""

import functools
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pvlib
from click.testing import CliRunner
from scipy import stats

from fastsky import InputWarning, Site
from fastsky.cli.app import app
from fastsky.climate.smith_2017.distributions import Burr
from tests.support import real

LINDENBERG = Site(52.21, 14.122, 125)
DE_BILT = Site(52.1, 5.18, 2)
SION = Site(46.22, 7.33, 482)
IZANA = Site(28.309, -16.499, 2371)
ALPS = Site(46.8, 6.9, 490)
SVALBARD = Site(78.9, 11.9, 10)


def measured(name):
    path = real(f"climate/{name}")
    return pl.read_csv(path, try_parse_dates=True, infer_schema_length=None, null_values="NA")


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        return function(*arguments, **options)


def climate_command(*arguments, site=ALPS):
    place = [] if site is None else ["--lat", site.latitude, "--lon", site.longitude]
    return CliRunner().invoke(app, ["climate", *map(str, [*arguments, *place])])


def sine_of_elevation(time, site):
    """For naive UTC times."""
    index = pd.DatetimeIndex(time, tz="UTC")
    declination = pvlib.solarposition.declination_spencer71(index.day_of_year)
    equation = pvlib.solarposition.equation_of_time_spencer71(index.day_of_year)
    hours = index.hour + index.minute / 60 + index.second / 3600
    angle = np.radians(15 * (hours - 12) + site.longitude + equation / 4)
    zenith = pvlib.solarposition.solar_zenith_analytical(
        np.radians(site.latitude), angle, declination
    )
    return np.cos(np.asarray(zenith))


def extraterrestrial(time):
    return pvlib.irradiance.get_extra_radiation(pd.DatetimeIndex(time).day_of_year.to_numpy())


def stamps(start, stop, minutes):
    step = np.timedelta64(minutes, "m")
    return np.arange(np.datetime64(start, "us"), np.datetime64(stop, "us"), step)


def intervals(start="2021-01-01", stop="2022-01-01", minutes=60, site=ALPS, beta=0.8):
    """Stamped at the start. Three days in five are clear, at `beta` times the potential."""
    time = stamps(start, stop, minutes)
    middle = time + np.timedelta64(30 * minutes, "s")
    potential = extraterrestrial(middle) * np.maximum(sine_of_elevation(middle, site), 0) ** 1.2
    day = (middle + np.timedelta64(round(4 * site.longitude), "m")).astype("datetime64[D]")
    cloudy = day.astype(int) % 5 < 2
    cloud = np.where(cloudy, np.random.default_rng(1).uniform(0.2, 0.9, len(time)), 1)
    return pl.DataFrame({"time": time, "ghi": beta * potential * cloud})


@functools.cache
def days_of_a_year(site):
    time = stamps("2020-01-01", "2021-01-01", 4)
    sine = sine_of_elevation(time, site)
    top = (extraterrestrial(time) * np.maximum(sine, 0)).reshape(366, -1).mean(axis=1)
    return top, 24 * (sine > 0).reshape(366, -1).mean(axis=1)


def days(first=1991, last=2010, site=ALPS, brightening=0.0, seed=2):
    """H/H0 is 0.5 n/N + 0.22 plus noise; `brightening` is added to it each decade."""
    time = np.arange(f"{first}-01-01", f"{last + 1}-01-01", dtype="datetime64[D]")
    place = pd.DatetimeIndex(time).day_of_year.to_numpy() - 1
    top, length = (values[place] for values in days_of_a_year(site))
    random = np.random.default_rng(seed)
    cloud = random.beta(0.7, 0.6, len(time))
    relative = np.minimum((1 - cloud) / 0.75, 1)
    decades = (np.arange(len(time)) - len(time) / 2) / 3652.5
    clearness = 0.22 + 0.5 * relative + random.normal(0, 0.01, len(time)) + brightening * decades
    columns = {"ghi": top * clearness, "sunshine": relative * length, "cloud_fraction": cloud}
    return pl.DataFrame({"time": time, **columns})


@functools.cache
def hours(years=1, site=ALPS):
    """Stamped at the start, with a persistent okta that dims the sky."""
    time = stamps("2021-01-01", f"{2021 + years}-01-01", 60)
    random = np.random.default_rng(3)
    okta = np.repeat(random.choice([0, 2, 5, 8], len(time)), 4)[: len(time)]
    marks = (time[:, None] + np.arange(5, 60, 10) * np.timedelta64(1, "m")).ravel()
    clear = 1000 * np.maximum(sine_of_elevation(marks, site), 0).reshape(-1, 6).mean(axis=1)
    index = (1 - 0.6 * (okta / 8) ** 2) * random.beta(12, 2, len(time))
    return pl.DataFrame({"time": time, "ghi": clear * index, "okta": okta})


@functools.cache
def minutes_with_clear_sky():
    frame = intervals("2021-05-01", "2021-08-01", 1)
    sky = frame["ghi"].to_numpy().reshape(-1, 1440)
    clear_day = np.abs(np.diff(sky, axis=1)).max(axis=1) < 10
    numbers = np.arange(len(sky))
    envelope = [np.interp(numbers, numbers[clear_day], minute[clear_day]) for minute in sky.T]
    return frame.with_columns(ghics=np.transpose(envelope).ravel())


def with_values(frame, name, rows, value):
    values = frame[name].to_numpy().astype(float)
    values[rows] = value
    return frame.with_columns(pl.Series(name, values))


def in_scipy(fit):
    if isinstance(fit, Burr):
        return stats.burr(fit.c, fit.k, scale=fit.a)
    return stats.gengamma(fit.d / fit.p, fit.p, scale=fit.a)

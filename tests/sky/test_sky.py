"""The built-in sun, clear sky and tables, against pvlib and the formulas as written."""

import numpy as np
import pandas as pd
import pvlib
import pytest

import fastsky
from fastsky import Site, pvlib_tables
from fastsky.sky.model import SkyModel, sun_at

SITES = [(46.815, 6.944), (90, 0), (-90, 25), (0, 180), (-17, -180), (64, -179.99), (-35, 138.5)]


def random_minutes(count, seed=0):
    first, last = (pd.Timestamp(year, tz="UTC").value // 60 // 10**9 for year in ("1950", "2051"))
    minutes = np.unique(np.random.default_rng(seed).integers(first, last, count))
    return pd.to_datetime(minutes * 60 + 30, unit="s", utc=True).as_unit("us")


@pytest.mark.parametrize(("latitude", "longitude"), SITES)
def test_zenith_is_within_a_fiftieth_of_a_degree_of_spa(latitude, longitude):
    time, site = random_minutes(20_000), Site(latitude, longitude, 0)
    spa = pvlib.solarposition.spa_python(time, latitude, longitude, delta_t=None)["zenith"]
    assert np.abs(SkyModel(site).at(time.asi8, ["sza"])["sza"] - spa).max() < 0.02


def test_daily_knots_follow_the_sun_computed_at_each_instant():
    time, site = random_minutes(5000).asi8, Site(46.815, 6.944, 491)
    mu, normal = sun_at(time, site)
    curves = SkyModel(site).at(time, ["mu", "dni_extra"])
    np.testing.assert_allclose(curves["mu"], mu, rtol=0, atol=2e-7)
    np.testing.assert_allclose(curves["dni_extra"], normal, rtol=0, atol=0.02)


def test_psa_plus_check_value():
    noon = np.array([pd.Timestamp("2020-06-21 12:00Z").value // 1000])
    mu, _ = sun_at(noon, Site(37.09, -2.36, 0))
    assert np.degrees(np.arccos(mu[0])) == pytest.approx(13.87127, abs=1e-5)


@pytest.mark.parametrize(
    "site", [Site(46.815, 6.944, 491), Site(13.1, 80, 0), Site(-75, 123, 3233)]
)
@pytest.mark.parametrize(
    ("atmosphere", "depth", "power"), [("paper", 0.088, 0.64), ("caelus-solar", 0.138, 0.614)]
)
def test_curves_follow_their_formulas(site, atmosphere, depth, power):
    time = random_minutes(20_000)
    mu, normal = sun_at(time.asi8, site)
    elevation = np.arcsin(mu)
    if atmosphere == "caelus-solar":
        rise = 0.017802 / (60 * np.tan(elevation + 0.0031376 / (elevation + 0.089186)))
        elevation = np.where(elevation >= -0.014545, elevation + rise, elevation)
    sza = 90 - np.degrees(elevation)
    air_mass = pvlib.atmosphere.get_relative_airmass(sza, "kastenyoung1989")
    pressure = pvlib.atmosphere.alt2pres(site.elevation) / 101325
    turbidity = pvlib.clearsky.lookup_linke_turbidity(time, site.latitude, site.longitude)
    ghicda = normal * np.sin(elevation) * np.exp(-depth * (air_mass * pressure) ** power)
    ghics = ghicda * np.exp(-0.08 * np.sqrt(turbidity.to_numpy() * air_mass))

    curves = SkyModel(site, atmosphere).at(time.asi8, ["sza", "ghics", "ghicda"])
    np.testing.assert_allclose(np.cos(np.radians(curves["sza"])), np.sin(elevation), atol=3e-7)
    np.testing.assert_allclose(curves["ghicda"], np.nan_to_num(ghicda), rtol=2e-5, atol=1e-3)
    np.testing.assert_allclose(curves["ghics"], np.nan_to_num(ghics), rtol=2e-5, atol=1e-3)


def test_a_supplied_zenith_drives_the_built_in_curves():
    time = pd.date_range("2024-03-01", periods=2000, freq="min", tz="UTC")
    frame, site = pd.DataFrame({"ghi": 0.0}, index=time), Site.bsrn("PAY")
    built_in = fastsky.classify(frame, site, indices=True)
    elsewhen = frame.assign(sza=built_in["sza"].to_numpy()).shift(freq="3h")
    supplied = fastsky.classify(elsewhen, site, indices=True)
    np.testing.assert_allclose(supplied["ghicda"], built_in["ghicda"], rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize(("latitude", "longitude"), [*SITES, (27.99, 86.92), (31.5, 35.5), (45, 7)])
def test_tables_match_pvlibs_look_ups(latitude, longitude):
    assert Site(latitude, longitude).elevation == pvlib.location.lookup_altitude(
        latitude, longitude
    )
    table = pvlib_tables.daily_turbidity(latitude, longitude)
    for leap, year in enumerate(("2023", "2024")):
        days = pd.date_range(year, periods=365 + leap, tz="UTC")
        expected = pvlib.clearsky.lookup_linke_turbidity(days, latitude, longitude)
        np.testing.assert_allclose(table[leap, : len(days)], expected)

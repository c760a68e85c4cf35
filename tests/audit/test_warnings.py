"""The check of clock, site and unit against the sun."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

import fastsky
from fastsky import InputError, InputWarning, Site
from fastsky.sky.model import SkyModel
from tests.support import STATIONS, reference

pytestmark = pytest.mark.filterwarnings("error::fastsky.InputWarning")
PAYERNE, BOULDER = Site.bsrn("PAY"), Site.bsrn("BOS")


def synthetic(site, days=2, start="2024-05-01", share=1.0):
    """A smooth synthetic record with naive UTC stamps."""
    time = np.datetime64(start, "us") + np.arange(days * 1440) * np.timedelta64(1, "m")
    clear = SkyModel(site).at(time.view(np.int64), ["ghics"])["ghics"]
    return pl.DataFrame({"time": time, "ghi": share * clear - 0.5})


def later(frame, hours):
    return frame.with_columns(pl.col("time") + timedelta(hours=hours))


def in_utc(frame):
    return frame.with_columns(pl.col("time").dt.replace_time_zone("UTC"))


@pytest.mark.parametrize(
    ("code", "hours", "zone"),
    [
        ("PAY", 1, "+01:00"),
        ("PAY", 2, "+02:00"),
        ("BOS", -7, "-07:00"),
        ("TIR", 5.5, "+05:30"),
        ("LAU", 12, "+12:00"),
        ("LAU", 13, "+13:00"),
        ("ASP", 9.5, "+09:30"),
    ],
)
def test_local_stamps_without_a_zone_are_refused_with_the_zone_that_fits(code, hours, zone):
    site = Site.bsrn(code)
    local = later(synthetic(site), hours)
    with pytest.raises(InputError) as refusal:
        fastsky.classify(local, site)
    assert f'tz="{zone}"' in str(refusal.value)
    expected = fastsky.classify(synthetic(site), site)["sky_type"]
    assert fastsky.classify(local, site, tz=zone)["sky_type"].equals(expected)


def test_daylight_saving_is_recognised():
    frame = in_utc(synthetic(PAYERNE, days=200, start="2024-01-01"))
    local = pl.col("time").dt.convert_time_zone("Europe/Zurich").dt.replace_time_zone(None)
    with pytest.raises(InputError, match='tz="Europe/Zurich"'):
        fastsky.classify(frame.with_columns(local), PAYERNE)
    with pytest.warns(InputWarning, match='tz="Europe/Zurich"'):
        fastsky.classify(frame.with_columns(local), PAYERNE, tz="+01:00")


@pytest.mark.parametrize(
    ("true", "given", "cause"),
    [
        (BOULDER, Site(40.125, 105.237, 1689), "longitude has the wrong sign"),
        (PAYERNE, Site(46.815, -6.944, 491), "longitude has the wrong sign"),
        (PAYERNE, Site(6.944, 46.815, 491), "swapped"),
        (PAYERNE, Site(-46.815, 6.944, 491), "latitude has the wrong sign"),
    ],
)
def test_a_wrong_site_gets_a_warning_with_its_cause(true, given, cause):
    with pytest.warns(InputWarning, match=cause):
        fastsky.classify(in_utc(synthetic(true)), given)


def test_a_wrong_declared_zone_gets_a_warning():
    with pytest.warns(InputWarning, match='tz="-07:00"'):
        fastsky.classify(later(synthetic(BOULDER), -7), BOULDER, tz="-05:00")


@pytest.mark.parametrize("share", [1.15, 0.2, 0.03, 0])
@pytest.mark.parametrize("rows", [slice(None), slice(0, 720), slice(720, None), slice(0, 200)])
@pytest.mark.parametrize("offset", [0, 12])
def test_no_false_alarm_on_a_dark_or_partial_day(share, rows, offset):
    frame = synthetic(PAYERNE, days=1, share=share)[rows].with_columns(pl.col("ghi") + offset)
    assert fastsky.classify(frame, PAYERNE).height == frame.height


@pytest.mark.parametrize(
    ("factor", "days", "unit"),
    [(1e-3, 1, "kW/m2"), (6e-5, 1, "MJ/m2"), (1 / 60, 5, "Wh/m2"), (0.06, 8, "kJ/m2"), (60, 1, "")],
)
def test_a_magnitude_that_cannot_be_watts(factor, days, unit):
    frame = synthetic(PAYERNE, days).with_columns(pl.col("ghi") * factor)
    with pytest.raises(InputError, match=f"{unit} would fit" if unit else "factor="):
        fastsky.classify(frame, PAYERNE)


def test_a_few_very_dim_days_get_a_warning_and_their_labels():
    with pytest.warns(InputWarning, match="kJ/m2 would fit"):
        assert fastsky.classify(synthetic(PAYERNE, 4, share=0.06), PAYERNE).height == 4 * 1440


def naive(station):
    return reference(station).select(pl.col("time").dt.replace_time_zone(None), "ghi")


@pytest.mark.parametrize("station", STATIONS)
def test_no_real_day_raises_a_false_alarm(station):
    for _, day in naive(station).group_by(pl.col("time").dt.date()):
        for part in (day, day.head(day.height // 2), day.tail(day.height // 2)):
            if part.height > 100:
                assert fastsky.classify(part, STATIONS[station]).height == part.height


@pytest.mark.parametrize("station", STATIONS)
@pytest.mark.parametrize("hours", [-7, -1, 1, 2])
def test_a_real_record_with_a_shifted_clock_is_refused(station, hours):
    with pytest.raises(InputError, match=f"run {abs(hours)} h"):
        fastsky.classify(later(naive(station).head(40_000), hours), STATIONS[station])

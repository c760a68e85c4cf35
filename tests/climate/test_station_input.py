"""Frames of every library, and records that are untidy, mistimed or in the wrong unit."""

import dataclasses
import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastsky
from fastsky import InputError, InputWarning, Site
from fastsky.climate import clear_days, oktas, sunshine, transmission
from tests.climate.support import ALPS, days, hours, intervals, quietly
from tests.support import STATIONS, reference

TIME, GHI = pl.col("time"), pl.col("ghi")
HOUR = dt.timedelta(hours=1)
pytestmark = pytest.mark.filterwarnings("error::fastsky.InputWarning", "error::RuntimeWarning")


def months(frame, site=ALPS, stamp="start", **options):
    return transmission(frame, site, stamp=stamp, resamples=0, **options).data


def local(frame, zone):
    return frame.with_columns(TIME.dt.convert_time_zone(zone).dt.replace_time_zone(None))


def test_every_table_comes_back_in_the_callers_library():
    frame = days()
    expected = clear_days(frame, ALPS)
    assert expected.data["time"].equals(frame["time"])
    with pytest.raises(dataclasses.FrozenInstanceError):
        expected.trend = None

    indexed = frame.to_pandas().set_index("time").tz_localize("Pacific/Auckland")
    before = indexed.copy()
    result = clear_days(indexed, ALPS)
    pd.testing.assert_frame_equal(indexed, before)
    pd.testing.assert_index_equal(result.data.index, indexed.index)
    assert result.data["clear"].tolist() == expected.data["clear"].to_list()
    assert isinstance(result.annual, pd.DataFrame)

    table = clear_days(frame.to_arrow(), ALPS).monthly
    assert isinstance(table, pa.Table)
    assert pl.from_arrow(table).equals(expected.monthly)


def test_an_hourly_table_keeps_the_frames_clock():
    frame = local(hours(), "Etc/GMT-1").to_pandas().set_index("time")
    result = quietly(oktas, frame, ALPS, tz="+01:00", stamp="start")
    pd.testing.assert_index_equal(result.hourly.index, frame.index)
    assert isinstance(result.simulate(start="2030-01-01", hours=3), pd.DataFrame)


def test_a_record_brings_its_stamp_and_zone(tmp_path):
    frame = intervals()
    local(frame, "Europe/Zurich").write_csv(tmp_path / "hours.csv")
    record = fastsky.read(tmp_path / "hours.csv", tz="Europe/Zurich", stamp="start")
    assert transmission(record, ALPS, resamples=0).data.equals(months(frame))

    days().write_csv(tmp_path / "days.csv")
    ours = sunshine(fastsky.read(tmp_path / "days.csv", tz="Asia/Tokyo"), ALPS).data
    assert ours["time"].dt.date().equals(days()["time"])


@pytest.mark.parametrize(
    ("shift", "options"),
    [
        ("0h", {"tz": "America/Sao_Paulo"}),
        ("0h", {"stamp": "center"}),
        ("12h", {}),
        ("23h59m", {}),
        ("-1h", {}),
        ("24h", {"stamp": "end"}),
        ("23h", {"stamp": "end"}),
    ],
)
def test_daily_stamps_of_any_convention_mean_the_same_dates(shift, options):
    frame = days(2001, 2002)
    stamped = frame.with_columns(TIME.cast(pl.Datetime("us")).dt.offset_by(shift))
    ours = quietly(sunshine, stamped, ALPS, **options).data
    assert ours["time"].dt.date().equals(frame["time"])
    assert ours["fcs"].equals(quietly(sunshine, frame, ALPS).data["fcs"])


@pytest.mark.parametrize("minutes", [1, 30])
def test_stamp_zone_order_and_repeats_do_not_change_the_result(minutes):
    frame = intervals("2021-03-01", "2021-05-01", minutes)
    expected = months(frame)
    ended = frame.with_columns(TIME + dt.timedelta(minutes=minutes))
    assert months(ended, stamp="end").equals(expected)
    assert months(local(frame, "Asia/Kolkata"), tz="Asia/Kolkata").equals(expected)
    untidy = pl.concat([frame, frame[600:607]]).sample(fraction=1, shuffle=True, seed=0)
    with pytest.warns(InputWarning, match="exactly repeated rows dropped: 7"):
        assert months(untidy).equals(expected)


def test_unpunctual_stamps_snap_and_strays_are_counted():
    frame = intervals()
    seconds = np.random.default_rng(0).choice([-2, 0, 0, 0, 1], len(frame))
    stray = frame[[100]].with_columns(TIME + HOUR / 3)
    jittered = frame.with_columns(TIME + pl.duration(seconds=pl.Series(seconds)))
    with pytest.warns(InputWarning, match="between the 60-minute steps: 1"):
        assert months(pl.concat([jittered, stray])).equals(months(frame))


@pytest.mark.parametrize("minutes", [30, 60])
def test_half_hours_and_hours_must_state_their_stamp(minutes):
    with pytest.raises(InputError, match=f"{minutes} minutes apart.*stamp="):
        transmission(intervals(minutes=minutes), ALPS)


@pytest.mark.parametrize(
    ("zone", "advice"),
    [
        ("Etc/GMT-1", r'tz="\+01:00" would fit'),
        ("Etc/GMT+7", 'tz="-07:00" would fit'),
        ("Europe/Zurich", "daylight saving"),
        ("Europe/London", "daylight saving"),
    ],
)
def test_local_time_taken_for_utc_is_refused(zone, advice):
    with pytest.raises(InputError, match=advice):
        months(local(intervals(), zone))


def test_a_declared_zone_or_site_that_disagrees_with_the_light_is_warned_of():
    with pytest.warns(InputWarning, match=r"1 h behind the sun.*stamp="):
        months(intervals().with_columns(TIME + HOUR), tz="UTC")
    with pytest.warns(InputWarning, match=r"wrong sign \(site=fastsky.Site\(40, -105\) would fit"):
        months(intervals(site=Site(40, -105, 0)), Site(40, 105, 0), tz="UTC")


def test_cloudy_afternoons_are_no_wrong_clock():
    afternoon = pl.when(TIME.dt.hour() >= 12).then(0.2).otherwise(1)
    data = quietly(months, intervals().with_columns(GHI * afternoon))
    assert len(data) == 12


@pytest.mark.parametrize("station", ["abashiri_2023", "cachoeira_2017"])
def test_real_hours_pass_the_clock_check_and_fail_it_an_hour_off(station):
    frame = reference(station).group_by_dynamic("time", every="1h").agg(GHI.mean())
    frame = frame.with_columns(TIME.dt.replace_time_zone(None))
    by_minute = quietly(transmission, reference(station), STATIONS[station], resamples=0)
    by_hour = quietly(months, frame, STATIONS[station])
    assert (by_hour["beta"] - by_minute.data["beta"]).abs().mean() < 0.01
    with pytest.raises(InputError, match="1 h ahead of the sun"):
        months(frame.with_columns(TIME - HOUR), STATIONS[station])


@pytest.mark.parametrize("scale", [3.6, 0.36, 0.0036])
def test_hourly_energy_is_not_taken_for_watts(scale):
    with pytest.raises(InputError, match="units="):
        months(intervals().with_columns(GHI * scale))


def test_other_unusable_frames_are_refused():
    frame = intervals()
    changing = pl.concat([intervals("2020-10-01", "2021-01-01"), intervals(minutes=30)])
    two = pl.concat([frame.with_columns(station=pl.lit(name)) for name in "AB"])
    for unusable, site, message in (
        (frame, None, "no site is known"),
        (frame, Site(-46.8, 6.9, 0), "Check the site"),
        (frame.clear(), ALPS, "no rows"),
        (frame.gather_every(3), ALPS, "step is 180 minutes"),
        (changing, ALPS, "another rhythm from 2020-10-01"),
        (two, ALPS, r"2 stations \(A, B\)"),
        (frame.with_columns(GHI * None), ALPS, "no usable GHI"),
    ):
        with pytest.raises(InputError, match=message):
            months(unusable, site)


@pytest.mark.parametrize("method", [transmission, clear_days, sunshine, oktas])
@pytest.mark.parametrize("minutes", [1, 60, 1440])
@pytest.mark.parametrize("rows", [1, 2, 5])
def test_a_few_rows_give_a_message_and_no_number(method, minutes, rows):
    frame = intervals("2021-06-01T10:00", "2021-06-07", minutes)[:rows]
    frame = frame.with_columns(okta=3, sunshine=0.0)
    try:
        result = quietly(method, frame, ALPS, stamp="start")
    except InputError:
        return
    assert result.data["beta"].count() == 0

import datetime as dt

import numpy as np
import polars as pl
import pytest

from fastsky import InputError, InputWarning, Site
from fastsky.climate import clear_days
from fastsky.errors import remedy_of
from tests.climate.support import (
    ALPS,
    DE_BILT,
    SION,
    SVALBARD,
    days,
    days_of_a_year,
    intervals,
    measured,
    quietly,
    with_values,
)

YEAR, MONTH = pl.col("time").dt.year().alias("year"), pl.col("time").dt.month().alias("month")
CLOUD, TRANSMITTANCE = pl.col("cloud_fraction"), pl.col("transmittance")


def test_sions_share_of_clear_days():
    frame = measured("sion_daily.csv")
    with pytest.warns(InputWarning, match="impossible cloud_fraction values taken as missing: 1"):
        result = clear_days(frame, SION)
    data = result.data
    assert data["clear"].is_null().equals(frame["ghi"].is_null())
    assert result.clear_share == data["clear"].mean() == pytest.approx(0.213, abs=0.002)
    assert data.filter(CLOUD.is_not_null())["clear"].mean() == pytest.approx(0.199, abs=0.002)


def test_de_bilts_share_of_clear_days():
    result = clear_days(measured("de_bilt_daily.csv"), DE_BILT)
    assert result.clear_share == pytest.approx(0.111, abs=0.002)


def test_thresholds_are_the_median_of_each_years_mth_highest():
    result = clear_days(days(), ALPS)
    singles = {}
    for (_, month), rows in result.data.group_by(YEAR, MONTH):
        if low := (rows["cloud_fraction"] < 0.25).sum():
            singles.setdefault(month, []).append(sorted(rows["transmittance"])[-low])
    for threshold in result.thresholds:
        assert threshold.value == np.median(singles[threshold.month])
        assert threshold.low < threshold.value < threshold.high < threshold.low + 0.03
        assert threshold.years == len(singles[threshold.month])
    assert result.data["clear"].equals(result.data["transmittance"] > result.data["threshold"])


def test_two_oktas_are_low_cloud_but_a_quarter_is_not():
    frame = days().with_columns(okta=(8 * CLOUD).round())
    in_oktas = clear_days(frame.drop("cloud_fraction"), ALPS)
    at_the_limit, just_under = (
        clear_days(frame.with_columns(cloud_fraction=pl.col("okta") * eighth), ALPS)
        for eighth in (0.125, 0.1249)
    )
    assert in_oktas.thresholds == just_under.thresholds
    assert in_oktas.clear_share > at_the_limit.clear_share + 0.05


@pytest.mark.parametrize("planted", [-0.01, 0.01])
def test_a_planted_trend_is_recovered(planted):
    frame = days(1981, 2020, brightening=planted)
    in_watts = (frame["ghi"] - days(1981, 2020)["ghi"]).abs().mean() * np.sign(planted)
    # Below the clear days' noise, the threshold does not trim the trend.
    uncut = clear_days(frame.filter((CLOUD < 0.25) | (CLOUD > 0.5)), ALPS, thresholds=0.64)
    assert uncut.trend.per_decade == pytest.approx(in_watts, rel=0.05)
    assert uncut.transmittance_trend.per_decade == pytest.approx(planted, rel=0.05)

    result = clear_days(frame, ALPS)
    assert result.trend.significant
    assert 0.4 < result.trend.per_decade / in_watts < 0.9
    assert result.corrected_trend.per_decade == pytest.approx(1.5 * result.trend.per_decade)
    assert result.corrected_trend.per_decade == pytest.approx(in_watts, rel=0.25)
    assert result.seasonal_maximum_trend.per_decade == pytest.approx(planted, rel=0.15)


def test_no_trend_is_found_where_none_is_planted():
    assert not clear_days(days(1981, 2020), ALPS).trend.significant


@pytest.mark.parametrize(("power", "factor"), [(2, 1.30), (1, 1.50), (0.7, 1.86)])
def test_the_correction_follows_the_sites_cloudiness(power, factor):
    result = clear_days(days().with_columns(CLOUD**power), ALPS)
    assert result.site_corrected_trend.per_decade == pytest.approx(factor * result.trend.per_decade)


def test_monthly_means_do_not_depend_on_which_days_are_clear():
    frame = days(2001, 2001)
    top = frame["ghi"] / quietly(clear_days, frame, ALPS, thresholds=0.6).data["transmittance"]
    day = frame["time"].dt.day().to_numpy()
    expected = frame.with_columns(top=top).group_by(MONTH).agg(pl.col("top").mean()).sort("month")
    for clear, count in ((day <= 2, 2), (day > 25, 2), (day == 9, 1)):
        lit = frame.with_columns(ghi=top * np.where(clear, 0.7, 0.3))
        monthly = quietly(clear_days, lit, ALPS, thresholds=0.6).monthly
        np.testing.assert_allclose(
            monthly["ghi_clear"].to_numpy(),
            0.7 * expected["top"].to_numpy() if count > 1 else np.nan,
        )


def test_thresholds_serve_the_years_without_cloud_data_and_other_records():
    frame = days().with_columns(pl.when(YEAR > 2002).then(CLOUD))
    result = clear_days(frame, ALPS)
    assert result.data.filter(YEAR <= 2002)["clear"].mean() == pytest.approx(0.26, abs=0.03)
    values = [threshold.value for threshold in result.thresholds]
    for given in (result.thresholds, values, np.array(values), dict(enumerate(values, 1))):
        again = clear_days(frame.select("time", "ghi"), ALPS, thresholds=given)
        assert again.data["clear"].equals(result.data["clear"])


@pytest.mark.parametrize("given", [[0.6] * 11, 65, {1: 0.6}, "high", [float("nan")] * 12])
def test_bad_thresholds_are_refused(given):
    with pytest.raises(InputError, match="threshold"):
        clear_days(days(), ALPS, thresholds=given)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (pl.when(YEAR > 2003).then(CLOUD), "too few overlapping years.* in 7,.* needs 8"),
        (CLOUD * 100, "outside 0 to 1. If it is in percent"),
        ((CLOUD > 0.5).cast(int) * 100, "in percent"),
        ((CLOUD * 8).round(), "in oktas"),
        (CLOUD * None, "no cloud cover"),
        (pl.col("ghi") * 0.0864, "too little for W/m².*units="),
        (pl.col("ghi") * 8.64, "more than the sun can give.*units="),
        (pl.col("ghi") * None, "no day has a GHI"),
    ],
)
def test_unusable_records_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        clear_days(days().with_columns(change), ALPS)


@pytest.mark.parametrize(("scale", "message"), [(100, "percent"), (10, "tenths"), (1, "fraction")])
def test_other_scales_in_the_okta_column_are_refused(scale, message):
    frame = days().with_columns(okta=(CLOUD * scale).round(scale == 1)).drop("cloud_fraction")
    with pytest.raises(InputError, match=message):
        clear_days(frame, ALPS)


def test_the_wrong_hemisphere_is_refused():
    with pytest.raises(InputError, match="Check the site"):
        clear_days(days(), Site(-ALPS.latitude, ALPS.longitude, 0))


def test_a_month_that_is_never_clear_gets_no_threshold():
    frame = days().with_columns(cloud_fraction=pl.when(MONTH == 11).then(0.9).otherwise(CLOUD))
    with pytest.warns(InputWarning, match="Nov: no threshold, since no year has a day of low"):
        result = clear_days(frame, ALPS)
    assert result.thresholds[10].value is None
    assert result.data["clear"].is_null().equals(frame["time"].dt.month() == 11)


def test_polar_night_is_not_judged():
    frame = days(site=SVALBARD)
    with pytest.warns(InputWarning, match="days of polar night"):
        result = clear_days(frame, SVALBARD)
    assert result.data.filter(MONTH == 12).select("transmittance", "clear").count().row(0) == (0, 0)
    assert result.data.filter(MONTH == 6)["clear"].null_count() == 0
    with pytest.raises(InputError, match="wholly in polar night"):
        clear_days(frame.filter(MONTH == 12), SVALBARD, thresholds=0.6)


def test_isolated_impossible_values_are_missing_and_counted():
    frame = with_values(with_values(days(), "ghi", [5, 50], 900), "cloud_fraction", [7, 8, 9], 1.4)
    with pytest.warns(InputWarning, match=r"cloud_fraction .*: 3.*GHI .*: 2"):
        data = clear_days(frame, ALPS).data
    assert data["clear"].is_null().arg_true().to_list() == [5, 50]


@pytest.mark.parametrize("minutes", [1, 60])
def test_finer_data_become_local_days_that_need_all_their_daylight(minutes):
    site = Site(-33.9, 151.2, 0)
    frame = intervals("2021-02-28T14:00", "2021-03-20T14:00", minutes, site)
    frame = frame.with_columns(okta=pl.when(pl.col("ghi") > 0).then(2).otherwise(8))
    gap = pl.col("time").dt.truncate("1h") == dt.datetime(2021, 3, 5, 1)
    with pytest.warns(InputWarning, match="an hour of their daylight is missing: 1"):
        data = clear_days(frame.filter(~gap), site, thresholds=0.6, stamp="start").data
    assert data["time"].dt.day().to_list() == list(range(1, 21))
    expected = frame["ghi"].to_numpy().reshape(20, -1).mean(axis=1)
    expected[4] = np.nan
    np.testing.assert_allclose(data["ghi"].to_numpy(), expected)
    np.testing.assert_allclose(data["cloud_fraction"], 0.25, atol=0.06)


def test_a_change_of_instrument_is_found_and_warned_of_but_a_brightening_is_not():
    frame = days(1996, 2019).with_columns(
        pl.col("ghi") * pl.when(YEAR > 2007).then(1.06).otherwise(1)
    )
    with pytest.warns(InputWarning, match="after 2007, as at a change of instrument"):
        (point,) = clear_days(frame, ALPS).change_points
    clear_sky = 0.73 * days_of_a_year(ALPS)[0].mean()
    assert (point.year, point.shift) == (2007, pytest.approx(0.06 * clear_sky, rel=0.1))
    assert clear_days(days(1981, 2020, brightening=0.01), ALPS).change_points == ()


def test_a_part_year_is_left_out_of_every_trend():
    with pytest.warns(InputWarning, match="part years left out of the trends: 2010"):
        result = clear_days(days().filter((YEAR < 2010) | (MONTH < 7)), ALPS)
    assert result.trend.years == result.transmittance_trend.years == 19
    assert result.annual["anomaly"].count() == 20


def test_table_2_counts_the_days_against_an_observer_where_there_is_one():
    frame = days().with_columns(okta=(8 * CLOUD**0.8).round())
    result = clear_days(frame, ALPS)
    clear = result.data["clear"]
    for oktas, *counts, recall, precision in result.agreement.rows():
        low = frame["okta"] <= oktas
        cells = [clear & low, clear & ~low, ~clear & ~low, ~clear & low]
        assert counts == [cell.sum() for cell in cells]
        assert (recall, precision) == (counts[0] / low.sum(), counts[0] / clear.sum())
    apart = [frame.select("time", "ghi", "okta"), frame.select("time", "cloud_fraction")]
    with pytest.warns(InputWarning, match="and cloud_fraction was used"):
        joined = clear_days(apart, ALPS)
    assert joined.data.equals(result.data)
    assert joined.agreement.equals(result.agreement)


@pytest.mark.parametrize("scale", [100, 10])
def test_the_unit_that_the_refusal_gives_for_cloud_works(scale):
    frame = days().with_columns(CLOUD * scale)
    with pytest.raises(InputError) as refusal:
        clear_days(frame, ALPS)
    result = clear_days(frame, ALPS, units=remedy_of(refusal.value)[0].value)
    np.testing.assert_allclose(result.data["cloud_fraction"], days()["cloud_fraction"])

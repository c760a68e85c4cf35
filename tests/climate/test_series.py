"""The shared statistics, the sun's geometry and the change points."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from fastsky.climate import geometry, series
from fastsky.climate.change_points import find_change_points
from fastsky.engine.batch import HOUR, MINUTE, Batch
from tests.climate.support import ALPS, LINDENBERG, SVALBARD, days_of_a_year, measured, stamps

YEARS = np.arange(1951, 2011)


def test_groups_agree_with_polars():
    random = np.random.default_rng(0)
    keys, values = random.integers(-20, 20, 200), random.normal(size=200)
    values[(random.random(200) < 0.3) | (keys == 4)] = np.nan
    value = pl.col("value")
    expected = (
        pl.DataFrame({"key": keys, "value": values})
        .fill_nan(None)
        .group_by("key")
        .agg(
            mean=value.mean(),
            median=value.median(),
            largest=value.max(),
            standard_error=value.std() / value.count().sqrt(),
        )
        .sort("key")
    )
    for name in expected.columns[1:]:
        ours = getattr(series.Groups(keys), name)(values)
        np.testing.assert_allclose(ours, expected[name].to_numpy(), err_msg=name)


@pytest.mark.parametrize(
    ("minutes", "half_hours", "hour"),
    [
        ((3, 15, 15, 15), [True, True], True),
        ((2, 15, 15, 15), [False, True], True),
        ((2, 15, 0, 15), [False, False], False),
    ],
)
def test_means_need_a_fifth_of_a_quarter_two_quarters_or_three(minutes, half_hours, hour):
    values = np.where(np.arange(60) % 15 < np.repeat(minutes, 15), 1.0, np.nan)
    rows = Batch(np.arange(60) * MINUTE + MINUTE // 2, {"ghi": values})
    quarters = series.average(rows, MINUTE, 15 * MINUTE)
    assert (series.average(quarters, 15 * MINUTE, 30 * MINUTE)["ghi"] == 1).tolist() == half_hours
    whole = series.average(quarters, 15 * MINUTE, HOUR)
    assert (whole.time.tolist(), whole["ghi"][0] == 1) == ([30 * MINUTE], hour)


def test_a_monthly_mean_needs_26_values_at_every_time_of_day():
    time = np.arange(31 * 24) * HOUR
    values = np.tile(np.arange(24.0), 31)
    values[23 : 5 * 24 : 24] = np.nan
    assert series.diurnal_cycle_mean(time, values, HOUR) == 11.5
    values[6 * 24 - 1] = np.nan
    assert np.isnan(series.diurnal_cycle_mean(time, values, HOUR))


def test_a_trend_is_scipys():
    values = 0.03 * YEARS + np.random.default_rng(1).normal(size=len(YEARS))
    trend, expected = series.fit_trend(YEARS, values), stats.linregress(YEARS / 10, values)
    assert (trend.per_decade, trend.standard_error, trend.p_value) == pytest.approx(
        (expected.slope, expected.stderr, expected.pvalue)
    )
    interval = stats.t.interval(0.95, len(YEARS) - 2, expected.slope, expected.stderr)
    assert (trend.low, trend.high) == pytest.approx(interval)
    assert trend.significant
    assert series.fit_trend(YEARS[:4], values[:4]) is None


def test_potential_radiation_is_the_authors():
    reference = measured("LIN2003.csv")
    middle = reference["time_start_utc"].dt.epoch("us").to_numpy() + 15 * MINUTE
    ours = geometry.potential_radiation(middle, LINDENBERG)
    np.testing.assert_allclose(ours, reference["rsdpot_ref"], atol=1e-5)


@pytest.mark.parametrize("site", [ALPS, SVALBARD])
def test_the_daily_sun_is_pvlibs_integrated(site):
    time = stamps("2020-01-01", "2021-01-01", 1440).astype(np.int64)
    top, length = days_of_a_year(site)
    ours = geometry.top_of_atmosphere(time, site.latitude, 1366.1)
    np.testing.assert_allclose(ours, top, rtol=0.004, atol=0.1)
    np.testing.assert_allclose(geometry.day_length(time, site.latitude), length, atol=0.07)


def test_planted_steps_are_found_with_their_size():
    noise = np.random.default_rng(3).normal(size=len(YEARS))
    points = find_change_points(YEARS, noise + 6 * (YEARS > 1970) - 4 * (YEARS > 1992))
    assert [point.year for point in points] == [1970, 1992]
    assert [point.shift for point in points] == pytest.approx([6, -4], abs=0.8)


def test_the_nominal_p_value_is_mann_whitneys_and_too_small():
    values = (np.random.default_rng(4).normal(size=len(YEARS)) + 1.3 * (YEARS > 1980)).round(1)
    (point,) = find_change_points(YEARS, values)
    halves = values[point.year >= YEARS], values[point.year < YEARS]
    expected = stats.mannwhitneyu(*halves, method="asymptotic").pvalue
    assert point.nominal_p_value == pytest.approx(expected)
    assert point.p_value > point.nominal_p_value


def test_a_steady_trend_or_a_constant_is_no_step():
    noise = np.random.default_rng(5).normal(size=len(YEARS))
    assert find_change_points(YEARS, 0.3 * YEARS + noise) == ()
    assert find_change_points(YEARS, np.full(len(YEARS), 0.1)) == ()


def test_the_p_value_is_honest_on_white_noise():
    random = np.random.default_rng(6)
    found = [find_change_points(YEARS, random.normal(size=len(YEARS))) for _ in range(600)]
    best = np.array([min((point.p_value for point in points), default=1) for points in found])
    assert 0 < np.mean(best < 0.05) < 0.06
    assert np.mean(best < 0.01) < 0.02

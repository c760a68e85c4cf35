"""Trends and change points of annual series."""

import numpy as np
import pytest
from scipy import stats

from fastsky.climate.trends import find_change_points, fit_trend
from tools.trend_rates import CASES, Series, rate

YEARS = np.arange(1951, 2011)


def test_a_trend_of_independent_years_is_scipys():
    noise = np.random.default_rng(1).normal(size=len(YEARS) + 1)
    values = 0.03 * YEARS + noise[1:] - 0.5 * noise[:-1]
    trend, expected = fit_trend(YEARS, values), stats.linregress(YEARS / 10, values)
    assert (trend.per_decade, trend.standard_error, trend.p_value) == pytest.approx(
        (expected.slope, expected.stderr, expected.pvalue)
    )
    interval = stats.t.interval(0.95, len(YEARS) - 2, expected.slope, expected.stderr)
    assert (trend.low, trend.high) == pytest.approx(interval)
    assert (trend.significant, trend.autocorrelation) == (True, 0)
    assert fit_trend(YEARS[:4], values[:4]) is None


def test_the_error_of_a_persistent_series_is_the_scatter_of_its_slope():
    series = Series(60)
    values = np.array([series.persistent() for _ in range(300)])
    values[:, 20:25] = np.nan
    trends = [fit_trend(series.years, own) for own in values]
    scatter = np.std([trend.per_decade for trend in trends])
    assert np.median([trend.standard_error for trend in trends]) == pytest.approx(scatter, rel=0.15)
    assert np.mean([trend.autocorrelation for trend in trends]) == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize("case", CASES)
def test_false_findings_are_rare_and_a_large_step_is_found(case):
    if case.startswith("False trend"):
        assert max(rate(case, size, 400) for size in (20, 40)) <= 0.12
    elif case.endswith("persistent noise"):
        assert rate(case, 40, 400) <= 0.12
    elif case.startswith("False"):
        assert rate(case, 40, 60) <= 0.12
    else:
        assert rate(case, 40, 60) >= 0.9


def test_a_step_is_found_upon_a_trend_near_an_end_and_beside_an_outlier():
    noise = np.random.default_rng(7).normal(size=len(YEARS))
    for values, year in (
        (noise + 0.4 * YEARS - 7 * (YEARS > 1975), 1975),
        (noise + 6 * (YEARS > 2006), 2006),
        (noise + 4 * (YEARS > 1980) + 25 * (YEARS == 1960), 1980),
        (5.0 * (YEARS > 1980), 1980),
    ):
        assert [point.year for point in find_change_points(YEARS, values)] == [year]
    (point,) = find_change_points(YEARS, noise + 0.4 * YEARS - 7 * (YEARS > 1975))
    assert point.shift == pytest.approx(-7, abs=1)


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
    assert find_change_points(YEARS, 0.3 * YEARS) == ()
    assert find_change_points(YEARS, np.full(len(YEARS), 0.1)) == ()


def test_the_p_value_is_honest_on_white_noise():
    random = np.random.default_rng(6)
    found = [find_change_points(YEARS, random.normal(size=len(YEARS))) for _ in range(600)]
    best = np.array([min((point.p_value for point in points), default=1) for points in found])
    assert 0 < np.mean(best < 0.05) < 0.06
    assert np.mean(best < 0.01) < 0.02

"""Means over groups, parts of an hour and months."""

import numpy as np
import polars as pl
import pytest

from fastsky.climate import series
from fastsky.engine.batch import HOUR, MINUTE, Batch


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

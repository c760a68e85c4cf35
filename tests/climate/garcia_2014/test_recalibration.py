import numpy as np
import polars as pl
import pytest

from fastsky import InputError
from fastsky.climate import calibration
from tests.climate.support import (
    ALPS,
    minutes_with_clear_sky,
    quietly,
)

MONTH = pl.col("time").dt.month()
GHI = pl.col("ghi")


def test_a_planted_loss_of_sensitivity_is_the_calibration_factor():
    sensitivity = MONTH.replace_strict({5: 1.0, 6: 0.95, 7: 0.8})
    result = calibration(minutes_with_clear_sky().with_columns(GHI * sensitivity), ALPS)
    np.testing.assert_allclose(result.data["factor"], [1, 1 / 0.95, 1 / 0.8], rtol=1e-6)
    assert result.daily["factor"].count() == pytest.approx(0.6 * 92, abs=1)


def test_a_calibration_needs_a_supplied_clear_sky_and_cloudless_minutes():
    frame = minutes_with_clear_sky().head(14400)
    with pytest.raises(InputError, match="Supply a ghics column"):
        calibration(frame.drop("ghics"), ALPS)
    with pytest.raises(InputError, match="no day has 60 cloudless minutes"):
        calibration(frame.with_columns(GHI * 0.5), ALPS)


def test_the_recalibrated_series_is_the_truth_again():
    truth = minutes_with_clear_sky()
    frame = truth.with_columns(GHI * MONTH.replace_strict({5: 1.0, 6: 0.95, 7: 0.8}))
    result = calibration(frame, ALPS)
    daily = truth["ghi"].to_numpy().reshape(-1, 1440).mean(axis=1)
    np.testing.assert_allclose(result.daily["ghi_recalibrated"], daily, rtol=1e-4)
    np.testing.assert_allclose(result.daily["ghi"][-5:], 0.8 * daily[-5:], rtol=1e-4)
    again = quietly(calibration, frame, ALPS, corrections=result.corrections)
    np.testing.assert_allclose(again.data["factor"], 1, rtol=1e-6)

"""Long-Ackerman on synthetic days whose coefficients are known."""

import numba
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from fastsky import InputError
from fastsky.detect import long_ackerman, long_ackerman_fits
from fastsky.engine.regression import least_deviations_line
from tests.qc.records import NOON, SITE, clear_days, edit, mixed_days

FIRST = {"a": 1080.0, "b": 1.15, "c": 0.08, "e": -0.8}
LAST = {"a": 1160.0, "b": 1.23, "c": 0.12, "e": -0.72}


def overcast_day(date):
    shade = pl.Series(np.random.default_rng(0).uniform(0.2, 0.3, 1440))
    dull = pl.col("ghi") * shade
    return clear_days(1, start=date).with_columns(ghi=dull, dhi=dull, dni=0.0)


@pytest.fixture(scope="module")
def week():
    """Overcast, clear, overcast, two absent days, clear, overcast."""
    return pl.concat(
        [
            overcast_day("2021-06-01"),
            clear_days(1, start="2021-06-02", **FIRST),
            overcast_day("2021-06-03"),
            clear_days(1, start="2021-06-06", **LAST),
            overcast_day("2021-06-07"),
        ]
    )


def test_fits_are_recovered_interpolated_by_the_calendar_and_held_at_the_ends(week):
    fits = long_ackerman_fits(week, SITE)
    assert fits["time"].dt.strftime("%d %H:%M").to_list() == [f"0{d} 12:00" for d in "12367"]
    for flags in (fits["ab_fitted"], fits["c_fitted"], fits["e_fitted"], fits["n_clear"] > 0):
        assert flags.to_list() == [False, True, False, True, False]
    for name in "abce":
        first, last = FIRST[name], LAST[name]
        expected = [first, first, 0.75 * first + 0.25 * last, last, last]
        assert fits[name].to_list() == pytest.approx(expected, rel=1e-6)


def test_curves_and_cloud_effect_run_through_a_cloudy_day(week):
    result = long_ackerman(week, SITE)
    between = {name: 0.75 * FIRST[name] + 0.25 * LAST[name] for name in FIRST}
    clear = clear_days(1, start="2021-06-03", **between)
    high_sun = clear["sza"] < 80
    day, measured = (frame[2880:4320].filter(high_sun) for frame in (result, week))
    clear = clear.filter(high_sun)
    np.testing.assert_allclose(day["ghi_clear"], clear["ghi"], rtol=1e-6)
    np.testing.assert_allclose(day["dhi_clear"], clear["dhi"], rtol=1e-6)
    np.testing.assert_allclose(day["cloud_effect"], measured["ghi"] - clear["ghi"], rtol=1e-6)
    np.testing.assert_allclose(day["dhi_cloud_effect"], measured["dhi"] - clear["dhi"], atol=1e-3)


def test_curves_fade_through_twilight_as_diffuse_light(week):
    result = long_ackerman(week, SITE).with_columns(sza=week["sza"])
    twilight = result.filter(pl.col("sza").is_between(90, 92.9))
    assert twilight["ghi_clear"].is_between(0, 10, closed="none").all()
    assert twilight["dhi_clear"].equals(twilight["ghi_clear"])
    assert (result.filter(pl.col("sza") > 93)["ghi_clear"] == 0).all()
    assert (result["dhi_clear"] <= result["ghi_clear"]).all()


def test_without_a_fitted_day_there_are_labels_but_no_curves():
    result = long_ackerman(clear_days(1)[NOON - 50 : NOON + 50], SITE)
    assert result["clear_long_ackerman"].to_list() == [None] * 9 + [True] * 80 + [None] * 11
    assert result.select(pl.exclude("time", "^clear_.*$").is_null().all()).row(0) == (True,) * 4


def test_a_missing_value_has_no_label_but_keeps_its_curve():
    row = long_ackerman(edit(clear_days(1), NOON, dhi=np.nan), SITE).row(NOON, named=True)
    assert row["clear_long_ackerman"] is None and row["dhi_cloud_effect"] is None
    assert row["cloud_effect"] == pytest.approx(0, abs=1e-6)


def test_a_measured_beam_keeps_noise_in_ghi_out_of_the_diffuse_ratio():
    day = clear_days(1)
    day = day.with_columns(ghi=day["ghi"] * np.resize([0.97, 1.03], 1440))
    assert long_ackerman(day, SITE)["clear_long_ackerman"][NOON]
    assert long_ackerman(day.drop("dni"), SITE)["clear_long_ackerman"][NOON] is False


@pytest.mark.parametrize(
    ("day", "limits", "accepted"),
    [
        (clear_days(1, e=-0.2), {"max_ratio_variability": 0.01}, (True, False, False)),
        (clear_days(1, c=0.03, e=-1.1), {}, (True, True, False)),
        (clear_days(1)[NOON - 200 : NOON + 200], {}, (True, True, False)),
        (clear_days(1)[: NOON - 210], {}, (False, True, True)),
        (clear_days(1, b=0.85), {"first_exponent": 0.9}, (False, True, True)),
        (clear_days(1), {"min_clear_minutes": 1000}, (False, False, False)),
    ],
    ids=["flat ratio", "steep ratio", "no low sun", "no high sun", "low b", "few minutes"],
)
def test_doubtful_fits_are_rejected(day, limits, accepted):
    fits = long_ackerman_fits(day, SITE, **limits)
    assert fits.select("ab_fitted", "c_fitted", "e_fitted").rows() == [accepted]


@pytest.mark.parametrize(
    "stricter",
    [
        {"max_diffuse": 100},
        {"total_tolerance": 0.5},
        {"rate_margin": 0},
        {"max_ratio_variability": 1e-5},
    ],
    ids=str,
)
def test_a_stricter_limit_finds_fewer_clear_minutes(stricter):
    frame = mixed_days(2, seed=1).drop("dni")
    usual, strict = (long_ackerman(frame, SITE, **limits) for limits in ({}, stricter))
    assert strict["clear_long_ackerman"].sum() < usual["clear_long_ackerman"].sum()


def test_a_bad_limit_is_named():
    with pytest.raises(InputError, match="first_exponent is 5"):
        long_ackerman(clear_days(1), SITE, first_exponent=5)


@numba.njit
def compiled_fit(x, y):
    return least_deviations_line(x, y)


@given(st.integers(0, 2**32), st.integers(2, 80))
def test_the_line_fit_is_as_good_as_a_linear_program(seed, count):
    random = np.random.default_rng(seed)
    x = random.normal(size=count)
    y = 2 * x + random.standard_cauchy(count).clip(-50, 50)
    intercept, slope = compiled_fit(x, y)
    dual = linprog(-y, A_eq=[np.ones(count), x], b_eq=[0, 0], bounds=(-1, 1))
    assert abs(y - intercept - slope * x).sum() == pytest.approx(-dual.fun, rel=1e-6, abs=1e-9)

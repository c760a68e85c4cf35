import numpy as np
import polars as pl
import pytest

from fastsky import InputError, InputWarning
from fastsky.climate import transmission
from tests.climate.support import (
    ALPS,
    LINDENBERG,
    SVALBARD,
    days,
    intervals,
    measured,
    quietly,
    sine_of_elevation,
    with_values,
)

MONTH = pl.col("time").dt.month()


def fit(frame, site=ALPS, **options):
    return transmission(frame, site, stamp="start", **options)


@pytest.mark.parametrize("year", [2003, 2006])
def test_lindenberg_matches_the_authors_package(year):
    result = fit(measured(f"LIN{year}.csv"), LINDENBERG)
    ours, theirs = result.data, measured(f"LIN{year}_monthly_ref.csv")
    assert ours["window"].to_list() == theirs["window"].to_list()
    single = theirs["window"] == 1
    assert (ours["beta"] - theirs["beta"]).filter(single).abs().max() < 1e-6
    assert (ours["beta"] - theirs["beta"]).abs().max() < 0.01
    assert (ours["r1"] - theirs["R1"]).filter(single).abs().max() < 1e-6
    assert (ours["ghi_clear"] - theirs["clearsky_mean"]).filter(single).abs().max() < 1e-3
    np.testing.assert_allclose(ours["ghi"], theirs["ghi_mean"])
    fits = measured(f"LIN{year}_rq_fits.csv")
    assert result.beta == pytest.approx(fits.filter(month=0)["slope"][0], abs=1e-6)
    wider = ours.join(fits.filter(variant="calendar"), on=["month", "window"])
    assert len(wider) >= 2
    np.testing.assert_allclose(wider["beta"], wider["slope"], atol=1e-6)


@pytest.mark.parametrize("minutes", [1, 5, 10, 20, 30, 60])
def test_a_known_transmission_is_recovered_at_any_step(minutes):
    frame = intervals("2021-03-01", "2021-06-01", minutes, beta=0.77)
    data = fit(frame).data
    assert data["month"].to_list() == [3, 4, 5]
    # The paper's declination and that of the synthetic sun differ most near an equinox.
    assert (np.abs(data["beta"].to_numpy() - 0.77) < [0.012, 0.005, 0.003]).all()
    means = frame.group_by(MONTH, maintain_order=True).agg(pl.col("ghi").mean())["ghi"]
    np.testing.assert_allclose(data["ghi"], means)
    np.testing.assert_allclose(data["ghi_clear"], data["beta"] * data["potential"])
    np.testing.assert_allclose(data["cloud_effect"], means - data["ghi_clear"])
    np.testing.assert_allclose(data["cloud_effect_share"], 0.4 * 0.45, atol=0.03)


def test_the_window_widens_until_it_holds_clear_days():
    overcast = pl.when(MONTH.is_in([2, 10, 11, 12])).then(0.4).otherwise(1)
    data = fit(intervals().with_columns(pl.col("ghi") * overcast)).data
    windows = dict(data.select("month", "window").iter_rows())
    assert (windows[4], windows[2]) == (1, 3)
    assert windows[11] > 3
    np.testing.assert_allclose(data["beta"], 0.8, rtol=0.25)


def test_a_month_that_no_window_fits_has_no_numbers():
    frame = intervals()
    scatter = np.random.default_rng(0).random(len(frame)) ** 3
    with pytest.warns(InputWarning, match="no window up to 7 months fits well: 12"):
        data = fit(frame.with_columns(pl.col("ghi") * scatter)).data
    assert data["status"].unique().to_list() == ["cloudy"]
    assert data.select("beta", "ghi_clear", "cloud_effect").null_count().row(0) == (12, 12, 12)


def test_polar_months_have_no_slope_and_the_potential_as_their_flux():
    with pytest.warns(InputWarning, match=r"polar night.*: 4"):
        data = fit(intervals(site=SVALBARD), SVALBARD).data
    polar = data.filter(status="polar")
    assert polar["month"].to_list() == [1, 2, 11, 12]
    assert polar["beta"].null_count() == polar["cloud_effect_share"].null_count() == 4
    assert polar["ghi_clear"].to_list() == polar["potential"].to_list()
    dark = quietly(fit, intervals(stop="2021-02-01", site=SVALBARD), SVALBARD)
    assert (dark.beta, dark.r1) == (None, None)


def test_a_month_without_data_does_not_borrow_a_slope():
    with pytest.warns(InputWarning, match="100 sunlit values or fewer: 1"):
        data = fit(intervals().filter(MONTH != 5)).data
    assert data.row(4, named=True)["status"] == "sparse"
    assert data["beta"].is_null().arg_true().to_list() == [4]


@pytest.mark.parametrize("minutes", [1, 60])
def test_a_record_of_daytime_only_gets_its_nights_back(minutes):
    frame = intervals("2021-04-01", "2021-06-01", minutes)
    with pytest.warns(InputWarning, match="nights that have no values"):
        ours = fit(frame.filter(pl.col("ghi") > 0)).data
    for name in ("beta", "r1", "ghi"):
        np.testing.assert_allclose(ours[name], fit(frame).data[name], rtol=0.003)


def test_the_slopes_error_grows_with_the_scatter_between_days():
    frame = intervals(stop="2021-07-01")
    day = frame["time"].dt.ordinal_day().to_numpy()
    hazy = frame.with_columns(pl.col("ghi") * np.random.default_rng(0).normal(1, 0.04, 366)[day])
    assert 5 * fit(frame).data["beta_error"].mean() < fit(hazy).data["beta_error"].mean() < 0.03
    assert fit(frame, resamples=0).data["beta_error"].null_count() == 6


def test_a_planted_trend_of_the_transmission_is_recovered():
    frame = intervals("2011-01-01", "2017-01-01")
    decades = np.arange(len(frame)) / 87660
    result = fit(frame.with_columns(pl.col("ghi") * (1 + 0.05 * decades)), resamples=0)
    assert result.trend.per_decade == pytest.approx(0.04, rel=0.05)


def test_isolated_impossible_values_are_missing_and_counted():
    frame = intervals()
    spoilt = with_values(with_values(frame, "ghi", [12, 300], -999), "ghi", [24, 900, 4000], 3000)
    with pytest.warns(InputWarning, match="impossible GHI values taken as missing: 5"):
        data = fit(spoilt).data
    assert data.equals(fit(with_values(frame, "ghi", [12, 300, 24, 900, 4000], np.nan)).data)


def test_daily_means_and_bad_options_are_refused():
    with pytest.raises(InputError, match=r"a row a day.*clear_days"):
        transmission(days(2001, 2001), ALPS)
    with pytest.raises(InputError, match="quantile is 85"):
        fit(intervals(), quantile=85)
    with pytest.raises(InputError, match="resamples is 1"):
        fit(intervals(), resamples=1)


def test_annual_means_their_trends_and_a_change_of_instrument():
    frame = intervals("2006-01-01", "2020-05-01")
    year = pl.col("time").dt.year()
    faded = frame.with_columns(pl.col("ghi") * (1 - 0.004 * (year - 2006)))
    with pytest.warns(InputWarning, match="part years left out of the trends: 2020"):
        result = fit(faded, resamples=0)
    names = ["beta", "ghi", "ghi_clear", "cloud_effect"]
    means = result.data.group_by("year", maintain_order=True).agg(pl.mean(*names))
    np.testing.assert_allclose(result.annual[:-1].select(names), means[:-1].select(names))
    assert result.annual.row(-1) == (2020, 4, False, None, None, None, None)
    first = result.annual.row(0, named=True)
    assert result.clear_sky_trend.per_decade == pytest.approx(-0.04 * first["ghi_clear"], rel=0.05)
    slope = np.polyfit(means["year"][:-1] / 10, means["cloud_effect"][:-1], 1)[0]
    assert result.cloud_effect_trend.per_decade == pytest.approx(slope)
    assert result.change_points == ()

    exchanged = frame.with_columns(pl.col("ghi") * pl.when(year > 2012).then(1.05).otherwise(1))
    with pytest.warns(InputWarning, match="after 2012, as at a change of instrument"):
        (point,) = fit(exchanged, resamples=0).change_points
    assert point.shift == pytest.approx(0.05 * first["ghi_clear"], rel=0.05)


def test_a_rejected_months_own_fit_is_the_authors():
    data = fit(measured("LIN2003.csv"), LINDENBERG, resamples=0).data
    theirs = measured("LIN2003_rq_fits.csv").filter(variant="package", window=1).sort("month")
    np.testing.assert_allclose(data["month_beta"], theirs["slope"], atol=1e-6)
    np.testing.assert_allclose(data["month_r1"], theirs["R1"], atol=1e-6)
    assert data["month_r1"][0] < 0.75 < data["r1"][0]


@pytest.mark.parametrize("minutes", [1, 30])
def test_missing_ghi_is_summed_from_dni_and_dhi(minutes):
    whole = intervals("2021-05-01", "2021-07-01", minutes)
    middle = whole["time"].to_numpy() + np.timedelta64(30 * minutes, "s")
    sine = np.maximum(sine_of_elevation(middle, ALPS), 1e-3)
    parts = whole.with_columns(dni=0.7 * pl.col("ghi") / sine, dhi=0.3 * pl.col("ghi"))
    gappy = parts.with_columns(pl.when(MONTH == 5).then("ghi"))
    apart = [gappy.select("time", name) for name in ("ghi", "dni", "dhi")]
    for frame in (gappy, parts.drop("ghi"), apart):
        with pytest.warns(InputWarning, match="summed from DNI and DHI"):
            data = fit(frame, resamples=0).data
        np.testing.assert_allclose(data["ghi"], fit(whole, resamples=0).data["ghi"], rtol=0.004)
    assert quietly(fit, gappy, columns={"dni": None}).data["status"][1] == "sparse"

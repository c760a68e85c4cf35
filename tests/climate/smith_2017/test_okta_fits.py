import functools
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pvlib
import pytest
from scipy import stats

from fastsky import InputError, InputWarning
from fastsky.climate import oktas
from fastsky.climate.smith_2017.distributions import Burr, GeneralisedGamma
from tests.climate.support import (
    ALPS,
    DE_BILT,
    SVALBARD,
    days,
    hours,
    in_scipy,
    measured,
    quietly,
    with_values,
)

GHI, OKTA = pl.col("ghi"), pl.col("okta")


def fit_of(row):
    if row["family"] == "burr":
        return Burr(row["a"], row["c"], row["k"])
    return GeneralisedGamma(row["a"], row["p"], row["d"])


def fit(frame, site=ALPS, **options):
    return quietly(oktas, frame, site, stamp="start", **options)


@functools.cache
def fitted():
    return fit(hours())


@pytest.mark.parametrize(("name", "observer"), [("automatic", "automatic"), ("observer", "human")])
def test_de_bilts_likelihoods_are_no_worse_than_scipys(name, observer):
    frame = measured(f"de_bilt_hourly_{name}.csv.gz")
    result = quietly(oktas, frame, DE_BILT, stamp="end", observer=observer)
    rows = result.data.drop_nulls("a").to_dicts()
    assert len(rows) >= 40
    for row in rows:
        x = result.hourly.filter(okta=row["okta"], band=row["band"])["kc"].drop_nulls().to_numpy()
        family = getattr(stats, row["family"])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            theirs = family.logpdf(x, *family.fit(x, floc=0)).sum()
        assert row["n"] == len(x)
        assert row["log_likelihood"] == pytest.approx(in_scipy(fit_of(row)).logpdf(x).sum())
        assert row["log_likelihood"] >= theirs - 1e-6


@pytest.mark.parametrize("lag", [0, 10])
def test_the_effective_elevation_is_that_of_the_mean_sine_with_the_sun_up(lag):
    hourly = fit(hours(), lag=lag).hourly.slice(2400, 24)
    for start, elevation in hourly.select("time", "elevation").iter_rows():
        marks = pd.date_range(start - pd.Timedelta(minutes=lag), periods=61, freq="min", tz="UTC")
        sun = pvlib.solarposition.ephemeris(marks, ALPS.latitude, ALPS.longitude)["elevation"]
        expected = np.degrees(np.arcsin(np.sin(np.radians(sun[sun > 0])).mean()))
        assert (elevation or np.nan) == pytest.approx(expected, abs=0.1, nan_ok=True)


def test_the_index_uses_a_supplied_clear_sky_and_drops_impossible_hours():
    frame = hours().with_columns(ghics=GHI / np.random.default_rng(0).uniform(0.5, 1, 8760))
    frame = with_values(frame, "ghi", [4331, 4355], [1150, 0])
    with pytest.warns(InputWarning, match=r"clearness over 0.85: .*zero or less"):
        hourly = oktas(frame, ALPS, stamp="start").hourly
    assert hourly["kc"].gather([4331, 4355]).null_count() == 2
    used = hourly["kc"].is_not_null()
    np.testing.assert_allclose(
        hourly["kc"].filter(used), (frame["ghi"] / frame["ghics"]).filter(used)
    )


def test_an_empty_bin_has_no_numbers_and_is_counted():
    with pytest.warns(InputWarning, match="no fit, being empty or under 30 hours: 36"):
        data = oktas(hours(), ALPS, stamp="start").data
    assert len(data) == 60
    empty = data.filter(n=0)
    assert empty["okta"].unique().sort().to_list() == [1, 3, 4, 6, 7, 9]
    assert empty.select("a", "c", "k", "p", "d", "p_value", "mean").count().row(0) == (0,) * 7


def test_the_observer_decides_the_family_and_can_be_a_column():
    who = pl.when(pl.col("time").dt.year() == 2021).then(pl.lit("Human")).otherwise(pl.lit("auto"))
    result = fit(hours(2).with_columns(who=who), observer="who")
    families = result.data.filter(okta=5, band=20).select("observer", "family").rows()
    assert families == [("automatic", "gengamma"), ("human", "burr")]
    assert result.data.filter(observer="human").equals(fit(hours(2)[:8760], observer="human").data)
    with pytest.raises(InputError, match=r"observer is None. Choose one of: automatic, human"):
        result.simulate(start="2030-01-01", hours=5)
    with pytest.raises(InputError, match="holds 'robot'"):
        fit(hours().with_columns(who=pl.lit("robot")), observer="who")


def test_kasten_czeplak_is_as_printed_and_is_refitted():
    result = fitted()
    hourly = result.hourly.filter(pl.col("elevation") > 5)
    clear = 910 * np.sin(np.radians(hourly["elevation"])) - 30
    expected = clear * (1 - 0.75 * (hourly["okta"] / 8) ** 3.4)
    np.testing.assert_allclose(hourly["ghi_kasten_czeplak"], expected)
    assert result.hourly["ghi_kasten_czeplak"].count() == len(hourly)
    assert result.kasten_czeplak.bias == pytest.approx((expected - hourly["ghi"]).mean(), abs=0.1)
    index = (1 - 0.6 * (OKTA / 8) ** 2) * np.random.default_rng(0).normal(1, 0.01, 8760)
    refitted = fit(hours().with_columns(ghics=GHI / index)).kasten_czeplak
    assert (refitted.attenuation, refitted.exponent) == pytest.approx((0.6, 2), abs=0.011)


def test_a_simulation_for_given_oktas_follows_the_fits_and_its_seed():
    result, frame = fitted(), hours(2).select("time", "okta")
    drawn = result.simulate(frame, seed=4, stamp="start")
    assert drawn["time"].equals(frame["time"])
    assert drawn.equals(result.simulate(frame, seed=4, stamp="start"))
    assert not drawn.equals(result.simulate(frame, seed=5, stamp="start"))
    assert drawn.filter(pl.col("elevation").is_null())["ghi"].unique().to_list() == [0]
    assert drawn["ghi"].mean() == pytest.approx(hours()["ghi"].mean(), rel=0.02)
    for okta in (0, 8):
        row = result.data.filter(okta=okta, band=30).row(0, named=True)
        kc = drawn.filter(pl.col("elevation").is_between(30, 40), okta=okta)["kc"]
        assert stats.kstest(kc, in_scipy(fit_of(row)).cdf).pvalue > 0.01


def test_the_markov_chain_keeps_the_records_persistence():
    result = fitted()
    chances = result.transitions["automatic"]
    assert chances[8][8] == pytest.approx(3 / 4 + 1 / 16, abs=0.02)
    assert chances[1] is None
    drawn = result.simulate(start="2030-01-01", hours=20_000, seed=1)
    assert drawn.equals(result.simulate(start="2030-01-01", hours=20_000, seed=1))
    okta = drawn["okta"].to_numpy()
    for before in (0, 2, 5, 8):
        after = np.bincount(okta[1:][okta[:-1] == before], minlength=10)
        np.testing.assert_allclose(after / after.sum(), chances[before], atol=0.02)


def test_an_okta_without_a_fit_is_simulated_as_null():
    frame = hours()[4320:4344].select("time", okta=pl.lit(7))
    with pytest.warns(InputWarning, match="their okta has no fit"):
        drawn = fitted().simulate(frame, stamp="start")
    assert drawn["ghi"].is_null().equals(drawn["elevation"].is_not_null())


def test_minute_data_give_the_fits_of_their_hours():
    hourly = hours()[2400:4800].with_columns(
        pl.when(OKTA == 8).then(9).otherwise(OKTA).alias("okta")
    )
    minutes = hourly.upsample("time", every="1m").with_columns(GHI.forward_fill())
    ours, theirs = fit(minutes[:-1], tz="UTC").data, fit(hourly[:-1]).data
    assert ours["n"].equals(theirs["n"])
    assert ours.filter(okta=9)["n"].sum() > 0
    np.testing.assert_allclose(ours["mean"].to_numpy(), theirs["mean"].to_numpy())


def test_unusable_records_are_refused():
    for frame, site, message in (
        (hours()[:100], ALPS, "every bin .* is empty or has under 30"),
        (hours(1, SVALBARD)[:500], SVALBARD, "polar night"),
        (hours().with_columns(OKTA * 12.5), ALPS, "percent"),
        (hours().drop("okta"), ALPS, 'columns={"okta": "NAME"}'),
        (days(2001, 2001), ALPS, "a row a day"),
    ):
        with pytest.raises(InputError, match=message):
            fit(frame, site)

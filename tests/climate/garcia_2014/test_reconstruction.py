import datetime as dt

import numpy as np
import polars as pl
import pytest
from scipy import stats

from fastsky import InputError, InputWarning
from fastsky.climate import sunshine
from fastsky.errors import remedy_of
from tests.climate.support import (
    ALPS,
    IZANA,
    SION,
    SVALBARD,
    days,
    intervals,
    measured,
    quietly,
    with_values,
)
from tests.support import ROOT

YEAR, MONTH = pl.col("time").dt.year().alias("year"), pl.col("time").dt.month()
GHI, SUNSHINE = pl.col("ghi"), pl.col("sunshine")


def test_izana_has_the_papers_mean_and_first_change_point():
    frame = measured("izana_daily.csv").filter(YEAR <= 2000)
    result = sunshine(frame, IZANA, coefficients="paper")
    assert result.data["ghi_estimate"].mean() * 0.0864 == pytest.approx(22.92, abs=0.005)
    first = result.change_points[0]
    assert first.year == 1953
    assert first.nominal_p_value == pytest.approx(4.1e-4, rel=0.02)
    assert first.nominal_p_value < first.p_value < 0.01


def test_sions_held_out_errors_are_those_of_the_docs():
    page = (ROOT / "docs" / "climate" / "sunshine.md").read_text(encoding="utf-8")
    frame = measured("sion_daily.csv")
    for options in ({}, {"coefficients": "overall"}, {"fit_years": (1981, 2000)}):
        row = quietly(sunshine, frame, SION, **options).errors.row(0, named=True)
        assert "| {days:,} | {bias:+.1f} | {rmse:.1f} | {rmse_percent:.1f} |".format(**row) in page


def test_the_lines_are_recovered_and_are_scipys():
    result = sunshine(days(), ALPS)
    overall, *classes = result.fits
    assert (overall.slope, overall.intercept) == pytest.approx((0.5, 0.22), abs=0.003)
    assert (result.model, result.coefficients) == ("classes", tuple(classes))
    line = classes[2]
    data = result.data.filter(pl.col("fcs").is_between(40, 60, closed="right"))
    relative = data["fcs"] / 100
    top = data["ghi_estimate"] / (line.slope * relative + line.intercept)
    expected = stats.linregress(relative, data["ghi"] / top)
    assert (line.slope, line.intercept, line.slope_error, line.intercept_error) == pytest.approx(
        (expected.slope, expected.intercept, expected.stderr, expected.intercept_stderr)
    )
    assert (line.fcs, line.days) == ("40-60", len(data))


def test_the_joined_series_is_the_measurement_or_else_the_estimate():
    truth = days()
    frame = with_values(truth.with_columns(pl.when(YEAR > 2000).then(GHI)), "sunshine", -1, np.nan)
    data = sunshine(frame, ALPS).data
    early = truth["time"].dt.year() <= 2000
    assert data["ghi_joined"].filter(~early).equals(truth["ghi"].filter(~early))
    ratio = GHI.mean().over(MONTH) / pl.col("ghi_estimate").filter(GHI > 0).mean().over(MONTH)
    both = data[:-1].with_columns(expected=pl.col("ghi_estimate") * ratio).filter(YEAR <= 2000)
    np.testing.assert_allclose(both["ghi_joined"], both["expected"])
    assert (data["ghi_joined"] / truth["ghi"] - 1).filter(early).abs().mean() < 0.03
    assert data["ghi_estimate"].is_null().arg_true().to_list() == [len(truth) - 1]


def test_errors_come_from_the_years_left_out():
    frame = days().with_columns(GHI * pl.when(YEAR > 2005).then(0.9).otherwise(1))
    result = sunshine(frame, ALPS, fit_years=(1991, 2005))
    late = result.data.filter(YEAR > 2005).with_columns(miss=pl.col("ghi_estimate") - GHI)
    groups = {"all": late, "DJF": late.filter(MONTH.is_in([12, 1, 2]))}
    groups["0-20"] = late.filter(pl.col("fcs") <= 20)
    for name, rows in groups.items():
        rmse = (rows["miss"] ** 2).mean() ** 0.5
        correlation = np.corrcoef(rows["ghi"], rows["ghi_estimate"])[0, 1]
        expected = (len(rows), rows["miss"].mean(), rows["miss"].median(), rmse)
        assert result.errors.filter(group=name).row(0)[1:] == pytest.approx(
            (*expected, 100 * rmse / rows["ghi"].mean(), correlation)
        )


def test_by_default_each_year_is_judged_by_a_fit_to_the_others():
    frame = days(2001, 2002).with_columns(GHI * pl.when(YEAR == 2002).then(0.8).otherwise(1))
    result = quietly(sunshine, frame, ALPS)
    seen = ((result.data["ghi_estimate"] - result.data["ghi"]) ** 2).mean() ** 0.5
    assert result.errors["rmse"][0] == pytest.approx(2 * seen, rel=0.1)
    assert "flatter" in quietly(sunshine, days(2001, 2001), ALPS).errors_basis


def test_a_drifting_or_exchanged_pyranometer_shows_in_the_difference():
    frame = days(1981, 2010)
    steady = sunshine(frame, ALPS)
    assert not steady.drift.significant
    assert steady.drift_change_points == ()
    fading = sunshine(frame.with_columns(GHI * (1 - 0.002 * (YEAR - 1981))), ALPS).drift
    assert fading.per_decade == pytest.approx(0.02 * frame["ghi"].mean(), rel=0.1)
    assert (fading.significant, fading.confidence) == (True, 0.99)
    exchanged = frame.with_columns(GHI * pl.when(YEAR > 1996).then(0.95).otherwise(1))
    assert [point.year for point in sunshine(exchanged, ALPS).drift_change_points] == [1996]


def test_annual_anomalies_are_free_of_the_seasons():
    result = sunshine(days().filter((YEAR != 1995) | (MONTH > 9)), ALPS)
    anomaly = pl.col("ghi_joined") - pl.col("ghi_joined").mean().over(MONTH)
    expected = (
        result.data.with_columns(anomaly=anomaly)
        .group_by(YEAR)
        .agg(mean=pl.mean("anomaly"), error=pl.std("anomaly") / pl.len().sqrt())
        .sort("year")
    )
    np.testing.assert_allclose(result.annual["anomaly"], expected["mean"])
    np.testing.assert_allclose(result.annual["anomaly_error"], expected["error"])
    whole = pl.when(pl.col("year") != 1995).then("mean")
    smooth = expected.select(whole.rolling_mean(5, center=True)).to_series()
    np.testing.assert_allclose(result.annual["anomaly_smooth"].to_numpy(), smooth.to_numpy())


def test_coefficients_can_be_supplied_or_carried_over():
    frame = days()
    fitted = sunshine(frame, ALPS)
    carried = sunshine(frame.drop("ghi"), ALPS, coefficients=fitted.coefficients)
    assert carried.data["ghi_estimate"].equals(fitted.data["ghi_estimate"])
    assert abs(sunshine(frame, ALPS, coefficients=(0.5, 0.22)).errors["bias"][0]) < 0.3
    fcs = sunshine(frame, ALPS, max_sunshine=16).data["fcs"]
    np.testing.assert_allclose(fcs, frame["sunshine"] / 0.16, atol=1e-6)


def test_without_ghi_the_papers_coefficients_are_used_with_a_warning():
    with pytest.warns(
        InputWarning, match=r"paper's coefficients.*Izaña.*lowland.*coefficients=\(0.50, 0.25"
    ):
        result = sunshine(days().drop("ghi"), ALPS)
    assert (result.model, result.fits, result.drift) == ("paper", (), None)
    assert result.errors["rmse"].count() == 0
    with pytest.raises(InputError, match=r"a fit needs 30 days.*it has 0"):
        sunshine(days().drop("ghi"), ALPS, coefficients="classes")


def test_an_empty_class_is_named_and_takes_the_overall_line():
    frame = days()
    gappy = frame.filter(~sunshine(frame, ALPS).data["fcs"].is_between(20, 40))
    with pytest.warns(InputWarning, match="FCS 20-40 %: under 30 days"):
        lines = sunshine(gappy, ALPS).coefficients
    assert [line.fcs for line in lines] == ["all", "0-20", "40-60", "60-80", "80-100"]


def test_polar_night_has_no_estimate():
    with pytest.warns(InputWarning, match="days of polar night"):
        data = sunshine(days(site=SVALBARD), SVALBARD).data
    assert data.filter(MONTH == 12).select("fcs", "ghi_estimate").count().row(0) == (0, 0)
    assert data.filter(MONTH == 6)["fcs"].max() == pytest.approx(100)
    with pytest.raises(InputError, match="wholly in polar night"):
        sunshine(days(site=SVALBARD).filter(MONTH == 12), SVALBARD)


def test_impossible_sunshine_is_counted_if_rare_and_refused_if_not():
    with pytest.warns(InputWarning, match="impossible sunshine values taken as missing: 2"):
        data = sunshine(with_values(days(), "sunshine", [3, 4], [14, -1]), ALPS).data
    assert data["sunshine"].is_null().arg_true().to_list() == [3, 4]
    for scale, message in ((60, "not in minutes"), (10, "tenths"), (1 / 16, "a fraction")):
        with pytest.raises(InputError, match=message):
            sunshine(days().with_columns(SUNSHINE * scale), ALPS)
    with pytest.raises(InputError, match="neither hours of sunshine nor DNI"):
        sunshine(days().drop("sunshine"), ALPS)


def test_sunshine_is_the_time_with_dni_above_120():
    frame = intervals("2021-06-01", "2021-06-11", 1)
    frame = frame.with_columns(dni=pl.when(GHI > 300).then(120.5).otherwise(120.0))
    data = quietly(sunshine, frame, ALPS, coefficients="paper", stamp="start").data
    expected = (frame["dni"] > 120).to_numpy().reshape(10, -1).sum(axis=1) / 60
    np.testing.assert_allclose(data["sunshine"], expected)
    with pytest.raises(InputError, match="from DNI only at steps of up to 10 minutes"):
        sunshine(frame.gather_every(60), ALPS, stamp="center")


def test_hourly_sunshine_is_summed():
    frame = intervals("2021-06-01", "2021-06-11").with_columns(sunshine=(GHI / 700).clip(0, 1))
    data = quietly(sunshine, frame, ALPS, coefficients="paper", stamp="start").data
    np.testing.assert_allclose(
        data["sunshine"], frame["sunshine"].to_numpy().reshape(10, -1).sum(1)
    )


def identical_years(first, last):
    """Synthetic years that are all alike, with a bias that changes with the season."""
    year = days(2001, 2001).with_columns(GHI * (1 + 0.1 * np.cos(np.arange(365) * 2 * np.pi / 365)))
    years = (pl.col("time").dt.offset_by(f"{own - 2001}y") for own in range(first, last + 1))
    return pl.concat(year.with_columns(time) for time in years)


@pytest.mark.parametrize("coefficients", [None, "paper", (0.5, 0.25)])
def test_the_join_of_identical_years_has_no_trend_and_no_step(coefficients):
    frame = identical_years(1981, 2020).with_columns(pl.when(YEAR > 2000).then(GHI))
    result = quietly(sunshine, frame, ALPS, coefficients=coefficients)
    assert abs(result.trend.per_decade) < 0.01
    assert (result.trend.significant, result.change_points) == (False, ())
    assert (result.data["join_factor"] - 1).abs().max() > 0.05


def test_a_join_without_an_overlap_is_warned_of():
    frame = days().with_columns(
        pl.when(YEAR > 2000).then(GHI), pl.when(YEAR <= 2000).then(SUNSHINE)
    )
    with pytest.warns(InputWarning, match="the estimates' bias stays in the joined series"):
        sunshine(frame, ALPS, coefficients="paper")


def test_part_years_are_named_and_weigh_nothing():
    frame = identical_years(2004, 2020).filter(YEAR.is_between(2005, 2019) | (MONTH < 6))
    frame = frame.with_columns(GHI * pl.when(YEAR == 2020).then(1.1).otherwise(1))
    with pytest.warns(InputWarning, match="part years left out of the trends: 2004, 2020"):
        result = sunshine(frame, ALPS)
    assert (result.trend.years, result.drift.years) == (15, 15)
    assert result.trend.per_decade == pytest.approx(0, abs=1e-6)
    assert result.annual.filter(~pl.col("whole"))["year"].to_list() == [2004, 2020]


def test_each_recorder_gets_its_own_lines():
    change = dt.date(2001, 7, 1)
    frame = days().with_columns(SUNSHINE * pl.when(pl.col("time") >= change).then(0.8).otherwise(1))
    with pytest.warns(InputWarning, match="steps after 200[01].*recorder_changes="):
        sunshine(frame, ALPS)
    result = quietly(sunshine, frame, ALPS, coefficients="overall", recorder_changes=["2001-07-01"])
    assert [line.since for line in result.coefficients] == [None, change]
    assert [line.slope for line in result.coefficients] == pytest.approx([0.5, 0.625], abs=0.003)
    assert result.drift_change_points == ()
    assert result.errors["group"].to_list()[-2:] == ["from the start", "since 2001-07-01"]
    carried = sunshine(frame.drop("ghi"), ALPS, coefficients=result.coefficients)
    assert carried.data["ghi_estimate"].equals(result.data["ghi_estimate"])

    with pytest.warns(InputWarning, match="from the start has under 30 days.*like that since 1995"):
        sunshine(frame.with_columns(pl.when(YEAR > 1996).then(GHI)), ALPS, recorder_changes=[1995])
    for changes, message in (([2030], "no sunshine for the recorder since 2030"), (["x"], "'x'")):
        with pytest.raises(InputError, match=message):
            sunshine(frame, ALPS, recorder_changes=changes)


def test_dni_at_night_is_no_sunshine():
    frame = intervals("2021-06-01", "2021-06-11", 1).with_columns(dni=GHI)
    night = pl.col("time").dt.hour().is_in([0, 1])
    options = {"coefficients": "paper", "stamp": "start"}
    with pytest.warns(InputWarning, match="since the sun was down: 1,200"):
        lit = sunshine(
            frame.with_columns(dni=pl.when(night).then(500).otherwise("dni")), ALPS, **options
        )
    assert lit.data["sunshine"].equals(quietly(sunshine, frame, ALPS, **options).data["sunshine"])


@pytest.mark.parametrize(("unit", "scale"), [("min", 60), ("s", 3600), ("0.1h", 10)])
def test_the_unit_of_sunshine_comes_from_the_name_or_the_option_that_the_refusal_gives(unit, scale):
    frame = days(2001, 2001).with_columns(SUNSHINE * scale)
    with pytest.raises(InputError) as refusal:
        sunshine(frame, ALPS)
    (option,) = remedy_of(refusal.value)
    given = quietly(sunshine, frame, ALPS, units=option.value)
    named = quietly(sunshine, frame.rename({"sunshine": f"sunshine [{unit}]"}), ALPS)
    for result in (given, named):
        np.testing.assert_allclose(result.data["sunshine"], days(2001, 2001)["sunshine"], atol=1e-8)


def test_sunshine_in_per_cent_is_of_the_days_length():
    expected = quietly(sunshine, days(2001, 2001), ALPS).data
    frame = expected.select("time", "ghi", sunshine="fcs")
    ours = quietly(sunshine, frame, ALPS, units={"sunshine": "%"}).data
    np.testing.assert_allclose(ours["sunshine"], expected["sunshine"], atol=1e-8)


def test_a_recorder_outside_the_years_of_the_fit_keeps_its_own_join_factors():
    frame = days().with_columns(SUNSHINE * pl.when(YEAR >= 2001).then(0.8).otherwise(1))
    measured = frame.with_columns(pl.when(YEAR < 2008).then(GHI))
    with pytest.warns(InputWarning, match="since 2001-01-01 has .* in the years chosen") as caught:
        result = sunshine(measured, ALPS, recorder_changes=[2001], fit_years=(1991, 2000))
    assert "days with GHI" not in str(caught[0].message)
    joined = result.data.filter(YEAR >= 2008)["ghi_joined"]
    assert joined.mean() == pytest.approx(frame.filter(YEAR >= 2008)["ghi"].mean(), rel=0.01)

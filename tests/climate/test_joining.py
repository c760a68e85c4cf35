"""Files that hold one variable each."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

from tests.climate.support import climate_command, days, hours

TIME = pl.col("time")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(*arguments):
    result = climate_command(*arguments, "-o", "out.parquet")
    assert result.exit_code == 0, result.output
    return pl.read_parquet("out.parquet")


def test_one_variable_a_file_gives_what_one_file_does():
    frame = days()
    frame.with_columns(pl.when(TIME.dt.year() > 1992).then("ghi")).write_csv("all.csv")
    frame.filter(TIME.dt.year() > 1992).select("time", "ghi").write_csv("ghi.csv")
    frame.select("time", "sunshine").reverse().write_csv("sun.csv")
    frame.select("time", "cloud_fraction").write_csv("cloud.csv")
    for method in ("sunshine", "clear-days"):
        assert written(method, "sun.csv", "cloud.csv", "ghi.csv").equals(written(method, "all.csv"))


def test_a_role_names_its_file_or_a_column_that_one_file_has():
    frame = days(2001, 2002)
    frame.write_csv("all.csv")
    frame.select("time", value="sunshine").write_csv("a.csv")
    frame.select("time", value="ghi").write_csv("b.csv")
    frame.select("time", Q="ghi").write_csv("q.csv")
    expected = written("sunshine", "all.csv")
    sun = ["--column", "sunshine=a.*:value"]
    assert written("sunshine", "a.csv", "b.csv", "--column", "ghi=b.csv:2", *sun).equals(expected)
    assert written("sunshine", "a.csv", "q.csv", "--column", "ghi=Q", *sun).equals(expected)
    for columns, message in (
        (["--column", "ghi=value", "--column", "sunshine=value"], "given as both"),
        (sun, "--column ROLE=b.csv:NAME"),
        (["--column", "ghi=b.csv:valu", *sun], "no column 'valu'"),
    ):
        result = climate_command("sunshine", "a.csv", "b.csv", *columns)
        assert result.exit_code == 2
        assert message in result.stderr
    result = climate_command("sunshine", "a.csv", "all.csv", "--column", "dni=typo", *sun)
    assert "no column 'typo'" in result.stderr


def test_cloud_reports_go_with_the_nearest_hour_and_bring_their_observer():
    frame = hours()[2400:3400].with_columns(who=pl.lit("human"))
    frame.write_csv("all.csv")
    frame.select("time", "ghi").write_csv("ghi.csv")
    frame.select(TIME - dt.timedelta(minutes=10), "okta", "who").write_csv("cloud.csv")
    options = ["--stamp", "start", "--observer", "who"]
    ours, theirs = (
        written("oktas", *files, *options) for files in (["cloud.csv", "ghi.csv"], ["all.csv"])
    )
    assert ours["n"].equals(theirs["n"])
    np.testing.assert_allclose(ours["mean"].to_numpy(), theirs["mean"].to_numpy())


@pytest.mark.parametrize("reported", [range(0, 24, 3), (6, 12, 18), (7, 14, 21)])
def test_cloud_reports_some_hours_apart_may_have_a_file_of_their_own(reported):
    frame = hours().with_columns(pl.when(TIME.dt.hour().is_in(list(reported))).then("okta"))
    frame.write_csv("all.csv")
    frame.select("time", "ghi").write_csv("ghi.csv")
    frame.select("time", "okta").drop_nulls().write_csv("cloud.csv")
    stamp = ["--stamp", "start"]
    expected = written("oktas", "all.csv", "--save-fits", "fits.json", *stamp)
    assert written("oktas", "ghi.csv", "cloud.csv", *stamp).equals(expected)
    drawn = written("oktas", "cloud.csv", "--fits", "fits.json", *stamp)
    assert drawn["ghi"].count() == 365 * len(reported)

import datetime as dt
import io
import tracemalloc

import numpy as np
import polars as pl
import pytest

from fastsky import Site
from fastsky.climate import clear_days, oktas, sunshine, transmission
from tests.climate.support import (
    ALPS,
    DE_BILT,
    IZANA,
    LINDENBERG,
    SION,
    climate_command,
    days,
    hours,
    intervals,
    minutes_with_clear_sky,
    quietly,
)
from tests.support import real

TIME, GHI = pl.col("time"), pl.col("ghi")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments, site=ALPS):
    result = climate_command(*arguments, site=site)
    assert result.exit_code == 0, result.output or result.exception
    return result


def refusal(*arguments, site=ALPS):
    result = climate_command(*arguments, site=site)
    assert result.exit_code == 2
    return result.stderr


@pytest.mark.parametrize(
    ("method", "file", "site", "options", "printed", "rows"),
    [
        ("transmission", "LIN2003.csv", LINDENBERG, [], "beta 0.7995", 12),
        ("clear-days", "sion_daily.csv", SION, [], "21.3 %", 15706),
        ("clear-days", "de_bilt_daily.csv", DE_BILT, [], "11.1 %", 14610),
        ("sunshine", "izana_daily.csv", IZANA, ["--to", "2000-12-31"], "22.92 MJ/m²", None),
        ("oktas", "de_bilt_hourly_observer.csv.gz", DE_BILT, ["--stamp", "end"], "gengamma", 60),
    ],
)
def test_real_files_work_as_they_are(method, file, site, options, printed, rows):
    result = run(method, real(f"climate/{file}"), *options, "-o", "out.csv", site=site)
    assert printed in result.stdout
    assert rows in (None, len(pl.read_csv("out.csv", infer_schema=False)))


@pytest.mark.parametrize(
    ("command", "method", "frame", "table", "drawn"),
    [
        ("transmission", transmission, intervals, "samples", "Cloud radiative effect"),
        ("clear-days", clear_days, days, "monthly", "Corrected"),
        ("sunshine", sunshine, days, "errors", "Drift"),
        ("oktas", oktas, hours, "hourly", "Kasten-Czeplak"),
    ],
)
def test_a_command_writes_and_draws_what_its_function_gives(
    command, method, frame, table, drawn, tmp_path
):
    frame().write_csv("$a_b$.csv")
    outputs = ["-o", "data.parquet", "--table", table, "more.parquet", "--plot", "plot.svg"]
    run(command, "$a_b$.csv", "--stamp", "start", "--elevation", ALPS.elevation, *outputs)
    expected = quietly(method, frame(), ALPS, stamp="start")
    for file, name in (("data", "data"), ("more", table)):
        written = pl.read_parquet(f"{file}.parquet").drop("time", strict=False)
        assert written.equals(getattr(expected, name).drop("time", strict=False))
    picture = (tmp_path / "plot.svg").read_text(encoding="utf-8")
    assert drawn in picture
    assert "$a_b$.csv" in picture


def test_results_with_next_to_nothing_in_them_can_be_drawn(tmp_path):
    days(2001, 2001)[:20].select("time", "ghi", "sunshine").write_csv("days.csv")
    intervals(stop="2021-01-04").write_csv("hours.csv")
    for arguments, remark in (
        (("clear-days", "days.csv", "--thresholds", "0.6"), "No cloud cover"),
        (("sunshine", "days.csv", "--coefficients", "0.5,0.25"), "Too few data"),
        (("transmission", "hours.csv", "--stamp", "start"), "No month could be fitted"),
    ):
        run(*arguments, "--plot", "plot.svg")
        assert remark in (tmp_path / "plot.svg").read_text(encoding="utf-8")


def test_csv_goes_alone_to_standard_output():
    days().write_csv("days.csv")
    result = run("clear-days", "days.csv", "-o", "-")
    assert len(pl.read_csv(io.StringIO(result.stdout))) == len(days())
    assert "Clear-sky trend" in result.stderr
    assert run("clear-days", "days.csv", "--quiet").output == ""


def test_reading_options_reach_the_files():
    frame = days()
    frame.select(Tag=TIME.dt.strftime("%d.%m.%Y"), Q=GHI * 8.64, Sonne="sunshine").write_csv(
        "days.csv", separator=";"
    )
    columns = ["--column", "time=Tag", "--column", "ghi=Q", "--column", "sunshine=Sonne"]
    assert "--units" in refusal("sunshine", "days.csv", *columns)
    run("sunshine", "days.csv", *columns, "--units", "J/cm2", "--from", "1992-01-01", "-o", "o.csv")
    np.testing.assert_allclose(pl.read_csv("o.csv")["ghi"], frame["ghi"][365:])


def test_minute_files_give_one_result_however_they_are_cut_and_ordered():
    site = Site(-33.9, 151.2, 0)
    frame = intervals("2021-03-01", "2021-05-01", 1, site)
    frame[50_000:].write_parquet("a.parquet")
    frame[:50_000].write_parquet("b.parquet")
    options = ["--stamp", "start", "--chunk-rows", 7001, "-o", "out.parquet"]
    run("transmission", "a.parquet", "b.parquet", *options, site=site)
    assert pl.read_parquet("out.parquet").equals(transmission(frame, site, stamp="start").data)


def test_files_of_different_steps_are_joined_at_the_longest():
    for name, start, stop, minutes in (("a", 1, 3, 60), ("b", 3, 5, 30), ("c", 5, 6, 1)):
        intervals(f"2021-0{start}-01", f"2021-0{stop}-01", minutes).write_csv(f"{name}.csv")
    result = run("transmission", ".", "--stamp", "start", "-o", "out.parquet")
    assert "joined as hours" in result.stderr
    np.testing.assert_allclose(pl.read_parquet("out.parquet")["beta"], [0.8] * 5, atol=0.02)


def test_minute_data_are_not_held_in_memory():
    month = intervals("2021-06-01", "2021-07-01", 1)

    def peak(years):
        copies = (month.with_columns(TIME.dt.offset_by(f"{year}y")) for year in range(years))
        pl.concat(copies).write_parquet("in.parquet", row_group_size=20_000)
        tracemalloc.start()
        run("clear-days", "in.parquet", "--thresholds", 0.6, "--chunk-rows", 20_000, "--threads", 1)
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    peak(1)
    assert peak(24) - peak(4) < 4 * 20 * len(month)


def test_each_station_gets_its_rows_and_a_bad_one_can_be_skipped(tmp_path):
    sites = {"north": ALPS, "south": Site(-30, 20, 0), "short": ALPS}
    records = {"north": days(), "south": days(site=sites["south"]), "short": days(2001, 2002)}
    pl.concat(f.with_columns(station=pl.lit(n)) for n, f in records.items()).write_csv("all.csv")
    rows = [{"station": name, **vars(site)} for name, site in sites.items()]
    pl.DataFrame(rows).write_csv("sites.csv")
    arguments = ["clear-days", "all.csv", "--sites", "sites.csv", "-o", "out.parquet"]
    assert "(station short): too few overlapping years" in refusal(*arguments, site=None)
    assert not (tmp_path / "out.parquet").exists()
    assert "Skipped as unusable" in run(*arguments, "--skip-bad", site=None).stderr
    south = pl.read_parquet("out.parquet").filter(station="south")
    assert south["clear"].equals(clear_days(records["south"], sites["south"]).data["clear"])


def test_outputs_are_checked_before_any_work():
    days().write_csv("days.csv")
    assert "also an input" in refusal("sunshine", "days.csv", "-o", "days.csv")
    assert "two outputs" in refusal(
        "sunshine", "days.csv", "-o", "a.csv", "--table", "annual", "a.csv"
    )
    assert ".png" in refusal("sunshine", "days.csv", "--plot", "plot.txt")
    assert "twelve" in refusal("clear-days", "days.csv", "--thresholds", "0.6,0.7")
    assert "--simulate goes with" in refusal("oktas", "days.csv", "--simulate", "a.csv")


def test_oktas_take_a_clear_sky_file_and_simulate():
    frame = hours()
    frame.write_csv("hours.csv")
    ghics = GHI / np.random.default_rng(0).uniform(0.5, 1, len(frame))
    frame.select("time", ghics=ghics).write_csv("clear.csv")
    frame[:48].select(TIME + dt.timedelta(days=730), "okta").write_csv("cloud.csv")
    common = ["oktas", "hours.csv", "--stamp", "start"]
    run(*common, "--clear-sky", "clear.csv", "--table", "hourly", "hourly.parquet")
    np.testing.assert_allclose(
        pl.read_parquet("hourly.parquet")["ghics"], pl.read_csv("clear.csv")["ghics"]
    )

    run(*common, "--simulate", "given.csv", "--simulate-oktas", "cloud.csv")
    assert pl.read_csv("given.csv")["okta"].equals(frame["okta"][:48])
    run(*common, "--simulate", "chain.csv", "--simulate-chain", "2030-06-01", 72, "--seed", 3)
    chain = pl.read_csv("chain.csv")
    assert (len(chain), chain["time"][0]) == (72, "2030-06-01T00:00:00Z")
    assert chain["ghi"].max() > 300


def test_a_calibration_uses_only_the_minutes_that_the_clear_sky_file_covers(tmp_path):
    frame = minutes_with_clear_sky()
    frame.select("time", GHI * 0.96).write_parquet("logger.parquet")
    frame.filter(TIME.dt.month() < 7).select("time", "ghics").write_parquet("clear.parquet")
    arguments = ["logger.parquet", "--clear-sky", "clear.parquet", "--plot", "plot.svg"]
    assert "1.0417" in run("calibration", *arguments, "-o", "out.csv").stdout
    assert pl.read_csv("out.csv")["factor"].is_null().to_list() == [False, False, True]
    assert "cloudless minutes" in (tmp_path / "plot.svg").read_text(encoding="utf-8")

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.archive.support import (
    AT_PAY,
    DAY,
    command,
    fleet,
    labels,
    minutes,
    of_station,
    save,
    save_damaged,
    save_sites,
)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_file_that_fails_half_way_is_named_or_leaves_none_of_its_rows(tmp_path, threads):
    first, second, third = minutes(24 * DAY).iter_slices(8 * DAY)
    save(first, tmp_path / "in" / "1.parquet")
    save_damaged(second, tmp_path / "in" / "2.parquet")
    save(third, tmp_path / "in" / "3.parquet")
    out = tmp_path / "sky.parquet"
    out.write_text("earlier")
    arguments = [tmp_path / "in", *AT_PAY, "-o", out, "--chunk-rows", 1000, "--threads", threads]
    assert "2.parquet" in command(*arguments, exit_code=2).stderr
    assert out.read_text() == "earlier"

    (tmp_path / "in" / "4.csv").write_text("time,ghi\n")
    ending = command(*arguments, "--skip-bad").stderr.splitlines()[-3:]
    assert_frame_equal(pl.read_parquet(out), labels(pl.concat([first, third])))
    assert ending[0] == "Skipped as unusable: 2"
    assert "4.csv" in ending[1]
    assert "2.parquet" in ending[2]


def test_a_damaged_file_of_many_stations_leaves_no_rows_and_no_stations(tmp_path):
    good = save(fleet().filter(station="PAY"), tmp_path / "good.parquet")
    later = fleet(4 * DAY).filter(pl.col("time").dt.day() > 2).sort("time")
    bad = save_damaged(later, tmp_path / "bad.parquet")
    sites, out = save_sites(tmp_path / "sites.csv"), tmp_path / "sky.parquet"
    command(good, bad, "--sites", sites, "-o", out, "--skip-bad", "--chunk-rows", 100)
    result = pl.read_parquet(out)
    assert len(result) == 2 * DAY
    assert_frame_equal(of_station(result, "PAY"), labels(minutes(2 * DAY)))


@pytest.mark.parametrize(("step", "days"), [(2, 6), (60, 3)], ids=["most rows", "a few rows"])
def test_the_file_of_coarser_rows_is_found(tmp_path, step, days):
    save(minutes()[:DAY], tmp_path / "a.csv")
    save(minutes(days * DAY)[DAY::step], tmp_path / "b.csv")
    message = command(tmp_path, *AT_PAY, exit_code=2).stderr
    assert message.startswith(f"error: {tmp_path / 'b.csv'}: ")
    assert f"{step} minutes" in message
    result = command(tmp_path, *AT_PAY, "--skip-bad", "--quiet", "-o", "-")
    assert len(result.stdout.splitlines()) == 1 + DAY
    assert "b.csv" in result.stderr


def test_a_station_refused_at_its_end_leaves_no_rows_in_a_shared_file(tmp_path):
    rows = fleet().filter((pl.col("station") != "TAT") | (pl.col("time").dt.minute() % 10 == 0))
    path, sites = save(rows, tmp_path / "in.csv"), save_sites(tmp_path / "sites.csv")
    result = command(path, "--sites", sites, "-o", "-", "--skip-bad")
    assert set(pl.read_csv(result.stdout_bytes)["station"]) == {"PAY", "ASP"}
    assert "(station TAT)" in result.stderr.splitlines()[-1]
    assert command(path, "--sites", sites, "-o", "-", exit_code=2).stdout == ""


def test_skipping_everything_is_a_failure(tmp_path):
    save(minutes(), tmp_path / "in" / "a.csv")
    result = command(tmp_path / "in", "--skip-bad", "-o", tmp_path / "sky.csv", exit_code=2)
    assert "--lat" in result.stderr
    assert not (tmp_path / "sky.csv").exists()


def test_no_input_is_blamed_for_the_output(tmp_path):
    path = save(minutes().with_columns(lists=pl.lit([1])), tmp_path / "in.parquet")
    result = command(path, *AT_PAY, "--keep", "lists", "-o", "-", "--skip-bad", exit_code=2)
    assert result.stderr.startswith("error: column 'lists'")

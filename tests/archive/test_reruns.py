"""A second run, and outputs that lie among the inputs."""

import os

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from fastsky import InputError, InputWarning, Site, classify_files
from tests.archive.support import (
    AT_PAY,
    DAY,
    PAY,
    SITES,
    command,
    labels,
    minutes,
    save,
    save_damaged,
    save_sites,
)


@pytest.fixture
def run(tmp_path):
    for code in SITES:
        save(minutes(2 * DAY, code), tmp_path / "in" / code / "a.csv")

    def run(**options):
        return classify_files(tmp_path / "in", tmp_path / "sky", **{"sites": SITES} | options)

    return run


@pytest.mark.parametrize("options", [{}, {"names": True, "indices": True}])
def test_unchanged_stations_are_not_written_again_but_still_count(tmp_path, run, options):
    first = run(**options)
    inodes = {path: path.stat().st_ino for path in (tmp_path / "sky").iterdir()}
    second = run(**options, threads=1, chunk_rows=1000)
    assert (first.unchanged, set(second.unchanged)) == ((), set(SITES))
    assert (second.rows, second.counts) == (first.rows, first.counts)
    assert inodes == {path: path.stat().st_ino for path in (tmp_path / "sky").iterdir()}


def test_only_the_station_that_changed_is_done_again(tmp_path, run):
    run()
    added = save(minutes(3 * DAY)[2 * DAY :], tmp_path / "in" / "PAY" / "b.csv")
    assert run().unchanged == ("ASP", "TAT")
    assert len(pl.read_parquet(tmp_path / "sky" / "PAY.parquet")) == 3 * DAY

    status = added.stat()
    added.write_text(added.read_text().replace("2023-01-03", "2023-01-04"))
    os.utime(added, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert run().unchanged == ("ASP", "TAT")

    added.unlink()
    (tmp_path / "sky" / "TAT.parquet").write_bytes(b"PAR1 cut short")
    assert run().unchanged == ("ASP",)
    assert run(sites=SITES | {"PAY": Site(46.8, 6.9, 0)}).unchanged == ("ASP", "TAT")


@pytest.mark.parametrize("change", [{"filters": "none"}, {"stamp": "end"}, {"end": "2023-01-01"}])
def test_a_changed_setting_does_every_station_again(run, change):
    run()
    assert run(**change).unchanged == ()


def test_a_changed_clear_sky_does_the_station_again(tmp_path):
    path = save(minutes(), tmp_path / "in.csv")
    clear = labels(minutes(), indices=True).select("time", "ghics")
    table = save(clear, tmp_path / "clear.csv")

    def run():
        return classify_files(path, f"{tmp_path}/sky/", PAY, clear_sky=table).unchanged

    assert (run(), run()) == ((), ("46.815N_6.944E",))
    save(clear.with_columns(pl.col("ghics") * 1.1), table)
    assert run() == ()


def test_a_skipped_file_is_listed_again_and_never_forgotten(tmp_path, run):
    bad = save_damaged(minutes(4 * DAY)[2 * DAY :], tmp_path / "in" / "PAY" / "b.parquet")
    for unchanged in (0, 3):
        with pytest.warns(InputWarning, match="skipped"):
            summary = run(skip_bad=True, chunk_rows=500)
        assert (list(summary.skipped), len(summary.unchanged)) == ([str(bad)], unchanged)
    with pytest.raises(InputError, match=r"b\.parquet"):
        run()


@pytest.mark.parametrize("name", ["sky.parquet", "sky.arrow", "sky.csv", "sky/", "./"])
def test_outputs_inside_the_input_folder_are_not_read_on_a_rerun(tmp_path, name):
    path = save(minutes(), tmp_path / "in.csv")
    arguments = [tmp_path, *AT_PAY, "-o", f"{tmp_path}/{name}", "--shares", tmp_path / "days.csv"]
    command(*arguments)
    save(minutes()[DAY:], path)
    result = command(*arguments)
    assert "Rows        2,880" in result.stderr
    assert "warning" not in result.stderr


def test_a_folder_of_results_can_be_classified_again(tmp_path):
    classify_files(save(minutes(), tmp_path / "in.csv"), f"{tmp_path}/sky/", PAY)
    classify_files(tmp_path / "sky", tmp_path / "again.parquet", PAY, filters="none")
    again = pl.read_parquet(tmp_path / "again.parquet")
    assert_frame_equal(again, labels(minutes(), filters="none"))


@pytest.mark.parametrize("option", ["-o", "--shares", "--plot"])
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_output_that_is_a_link_to_an_input_is_refused(tmp_path, option, link):
    path = save(minutes(), tmp_path / "in.csv")
    before, target = path.read_bytes(), tmp_path / ("x.png" if option == "--plot" else "x.csv")
    link(path, target)
    assert "also an input" in command(path, *AT_PAY, option, target, exit_code=2).stderr
    assert path.read_bytes() == before


@pytest.mark.parametrize("option", ["-o", "--shares"])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("given", ["a.{}", "*.{}", "."])
def test_an_input_is_never_overwritten(tmp_path, option, suffix, given):
    path = save(minutes()[:DAY], tmp_path / f"a.{suffix}")
    save(minutes()[DAY:], tmp_path / f"b.{suffix}")
    before = path.read_bytes()
    result = command(tmp_path / given.format(suffix), *AT_PAY, option, path, exit_code=2)
    assert "also an input" in result.stderr
    assert path.read_bytes() == before


def test_a_stations_file_a_table_of_sites_and_another_output_are_protected_too(tmp_path):
    path, sites = save(minutes(), tmp_path / "PAY.parquet"), save_sites(tmp_path / "sites.csv")
    for output in (f"{tmp_path}/", sites):
        assert "also an input" in command(path, "--sites", sites, "-o", output, exit_code=2).stderr
    twice = ["-o", tmp_path / "x.csv", "--shares", tmp_path / "x.csv"]
    assert "two outputs" in command(path, *AT_PAY, *twice, exit_code=2).stderr
    assert sorted(os.listdir(tmp_path)) == ["PAY.parquet", "sites.csv"]

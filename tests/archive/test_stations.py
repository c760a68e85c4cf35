"""Many stations in one run."""

import os

import polars as pl
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from fastsky import InputError, InputWarning, Site, classify_files
from fastsky.archive import grouping, run_files, station_spool
from fastsky.archive.destination import file_stems
from fastsky.io.writers.metadata import read_metadata
from fastsky.labelling import ClassifyJob
from tests.archive.support import (
    DAY,
    PAY,
    SITES,
    command,
    fleet,
    labels,
    minutes,
    of_station,
    save,
    save_sites,
)


def assert_each_station_as_alone(result, codes=SITES):
    assert set(result["station"]) == set(codes)
    for code in codes:
        assert_frame_equal(of_station(result, code), labels(minutes(2 * DAY, code), code))


def save_surfrad(path, name, latitude, longitude, frame):
    """A synthetic file in a format that states its station and site."""
    lines = [f" {name}", f" {latitude:.2f} {longitude:.2f} 200 m version 1"]
    for time, ghi in frame.iter_rows():
        clock = f"{time:%Y %j %m %d %H %M} {time.hour + time.minute / 60:.3f}"
        lines.append(f" {clock} 90.00 {ghi:.1f} 0" + " -9999.9 1" * 19)
    path.write_text("\n".join(lines) + "\n")
    return path


def dark(rows=60, day=0):
    """Minutes of the night in North America."""
    return minutes()[day * DAY + 360 :][:rows].with_columns(ghi=pl.lit(0.0))


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("order", ["grouped", "interleaved", "shuffled"])
def test_a_station_column_in_any_order_and_any_number_of_files(
    tmp_path, monkeypatch, order, threads
):
    for name, rows in [("HELD_ROWS", 1500), ("PIECE_ROWS", 300), ("SLICE_ROWS", 200)]:
        monkeypatch.setattr(station_spool, name, rows)
    monkeypatch.setattr(grouping, "_SPOOL_BYTES", 20_000)
    rows = {
        "grouped": fleet(),
        "interleaved": fleet().sort("time"),
        "shuffled": fleet().sample(fraction=1, shuffle=True, seed=2),
    }[order]
    paths = [save(rows[4000:], tmp_path / "a.csv"), save(rows[:4000], tmp_path / "b.parquet")]
    out = tmp_path / "sky.parquet"
    summary = classify_files(paths, out, sites=SITES, chunk_rows=300, threads=threads)
    assert_each_station_as_alone(pl.read_parquet(out))
    assert set(summary.stations) == set(SITES)
    stated = read_metadata(out)["stations"]
    assert {each["station"]: Site(**each["site"]) for each in stated} == SITES


def test_a_result_of_many_stations_is_input_that_knows_its_sites(tmp_path):
    first, second = tmp_path / "first.parquet", tmp_path / "second.parquet"
    classify_files(save(fleet(), tmp_path / "in.csv"), first, sites=SITES, filters="none")
    classify_files(first, second)
    assert_each_station_as_alone(pl.read_parquet(second))


def test_a_folder_gets_a_file_for_each_station(tmp_path):
    sites = save_sites(tmp_path / "in" / "sites.csv")
    save(fleet(), tmp_path / "in" / "fleet.csv")
    command(tmp_path / "in", "--sites", sites, "-o", f"{tmp_path}/new/sky/")
    files = sorted((tmp_path / "new" / "sky").iterdir())
    assert [path.name for path in files] == ["ASP.parquet", "PAY.parquet", "TAT.parquet"]
    assert_each_station_as_alone(pl.read_parquet(files))
    assert Site(**read_metadata(files[1])["site"]) == PAY


def test_the_shares_may_go_in_the_new_folder_too(tmp_path):
    path, out = save(minutes(), tmp_path / "in.csv"), tmp_path / "sky"
    command(path, "--bsrn", "PAY", "-o", f"{out}/", "--shares", out / "days.csv")
    assert sorted(os.listdir(out)) == ["46.815N_6.944E.parquet", "days.csv"]


def test_a_station_with_no_rows_in_the_period_is_counted(tmp_path):
    rows = fleet().filter((pl.col("station") != "TAT") | (pl.col("time").dt.day() == 1))
    path = save(rows.filter(station="TAT").drop("station"), tmp_path / "TAT.csv")
    others = save(rows.filter(pl.col("station") != "TAT"), tmp_path / "others.csv")
    with pytest.warns(InputWarning, match="no rows in the period: 1"):
        summary = classify_files([path, others], sites=SITES, start="2023-01-02")
    assert (summary.stations, summary.rows) == (("PAY", "ASP"), 2 * DAY)


def test_a_file_or_folder_named_after_a_station_of_the_table_is_that_stations(tmp_path):
    save(minutes(2 * DAY, "PAY"), tmp_path / "in" / "PAY.csv")
    for number, day in enumerate(minutes(2 * DAY, "TAT").iter_slices(DAY)):
        save(day, tmp_path / "in" / "TAT" / "2023" / f"{number}.csv")
    classify_files(tmp_path / "in", tmp_path / "sky.arrow", sites=SITES)
    assert_each_station_as_alone(pl.read_ipc(tmp_path / "sky.arrow"), ["PAY", "TAT"])
    save(minutes(), tmp_path / "in" / "other.csv")
    with pytest.raises(InputError, match=r"other\.csv is from no station in the table"):
        classify_files(tmp_path / "in", sites=SITES)


def test_a_station_without_a_site_is_named_or_skipped(tmp_path):
    path, two = save(fleet(), tmp_path / "in.parquet"), {"PAY": PAY, "ASP": SITES["ASP"]}
    with pytest.raises(InputError, match="station 'TAT' is not in the table of sites"):
        classify_files(path, sites=two)
    with pytest.warns(InputWarning, match="station TAT"):
        assert classify_files(path, sites=two, skip_bad=True).stations == ("PAY", "ASP")
    with pytest.raises(InputError, match=r"station PAY.*sites="):
        classify_files(path)


def test_files_that_state_their_sites_are_grouped_by_name_and_place(tmp_path):
    save_surfrad(tmp_path / "1.dat", "Hill", 40.05, -88.37, dark())
    save_surfrad(tmp_path / "2.dat", "Lake", 37.70, -105.92, dark())
    save_surfrad(tmp_path / "3.dat", "Hill", 40.06, -88.37, dark(day=1))
    save_surfrad(tmp_path / "4.dat", "Lake", 34.25, -89.87, dark())
    classify_files(tmp_path / "*.dat", tmp_path / "sky.csv")
    rows = dict(pl.read_csv(tmp_path / "sky.csv")["station"].value_counts().iter_rows())
    assert rows == {"Hill": 120, "Lake 37.700N_105.920W": 60, "Lake 34.250N_89.870W": 60}
    with pytest.raises(InputError, match="different sites"):
        classify_files(tmp_path / "*.dat", site=PAY)


def test_files_whose_stamps_mark_different_instants_are_not_joined(tmp_path):
    paths = [
        save_surfrad(tmp_path / "1.dat", "Hill", 40.05, -88.37, dark()),
        save(dark(day=1), tmp_path / "2.csv"),
    ]
    with pytest.raises(InputError, match=r"2\.csv.*center.*1\.dat.*end.*stamp="):
        classify_files(paths, site=Site(40.05, -88.37))
    assert classify_files(paths, site=Site(40.05, -88.37), stamp="end").stations == ("Hill",)


def test_hundreds_of_interleaved_stations_need_few_open_files(tmp_path):
    names = pl.DataFrame({"station": [f"s{number}" for number in range(200)]})
    path = save(minutes()[600:640].join(names, how="cross"), tmp_path / "in.parquet")
    process, held = psutil.Process(), []
    before = process.num_fds()
    run_files(
        path,
        f"{tmp_path}/sky/",
        ClassifyJob(),
        sites=dict.fromkeys(names["station"], PAY),
        threads=2,
        on_station=lambda station: held.append(process.num_fds()),
    )
    assert len(held) == len(os.listdir(tmp_path / "sky")) == 200
    assert max(held) < before + 10


def test_no_name_leaves_the_folder_or_takes_anothers_file(tmp_path):
    names = ["../up", str(tmp_path / "abs"), "..", "a/b", "a_b", "a\\b", "A_B", "NUL", "x" * 300]
    rows = minutes()[:30].join(pl.DataFrame({"station": names}), how="cross")
    path = save(rows, tmp_path / "in.parquet")
    classify_files(path, f"{tmp_path}/sky/", sites=dict.fromkeys(names, PAY))
    assert sorted(os.listdir(tmp_path)) == ["in.parquet", "sky"]
    files = list((tmp_path / "sky").iterdir())
    assert len({file.name.lower() for file in files}) == len(names)
    assert set(pl.read_parquet(files)["station"]) == set(names)


@given(st.lists(st.text("aAßSé́e./\\:~ \0\n", max_size=4) | st.text(), unique=True))
def test_stems_are_plain_and_distinct(names):
    stems = file_stems(names)
    assert len({stem.casefold() for stem in stems}) == len(names)
    for stem in stems:
        assert not set(stem) & set('/\\:*?"<>|\0\n')
        assert stem[0] not in ". -"
        assert len(stem.encode()) < 200


def test_a_stations_name_or_a_kept_text_is_no_formula(tmp_path):
    rows = minutes()[:2].with_columns(pl.lit("@x").alias("+note"), station=pl.lit("=1+1"))
    result = command(save(rows, tmp_path / "in.csv"), "--bsrn", "PAY", "--keep", "+note", "-o", "-")
    header, row, _ = (line.split(",") for line in result.stdout.splitlines())
    assert (header[-1], row[1], row[-1]) == ("'+note", "'=1+1", "'@x")


def test_corrections_for_no_station_of_the_input_are_named(tmp_path):
    (tmp_path / "found.csv").write_text("station,kind,start,end,size\nRof,gain,,,0.9\n")
    (tmp_path / "in.csv").write_text("station,time,ghi\nRoof,2024-06-01T00:00Z,0\n")
    with pytest.warns(InputWarning, match="corrections for Rof were not applied.* only Roof"):
        classify_files(tmp_path / "in.csv", None, Site(0, 0), corrections=tmp_path / "found.csv")

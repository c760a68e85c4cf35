import bz2
import gzip
import io
import json
import lzma
import pickle
from datetime import datetime, time, timedelta

import polars as pl
import pyarrow.parquet as pq
import pytest

import fastsky
from fastsky import InputError, Site
from fastsky.engine.job import InputNeeds
from fastsky.errors import Repairs
from fastsky.io import ReadOptions, open_source
from tests.io import networks
from tests.io.networks import MAKERS, STAMPS
from tests.io.tables import csv_lines, in_utc, read, write

SITE = Site(40.5, -105.25, 1500)
PACKINGS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda data: networks.zipped({"README.txt": b"Hello", "a/x": data, "__MACOSX/x": b"1"}),
}


def assert_three_minutes(record):
    assert record.data["time"].to_list() == in_utc(STAMPS)
    assert record.data.drop("time").to_dict(as_series=False) == {
        "ghi": [510, 520, 530],
        "dni": [800, 810, 820],
        "dhi": [90, 91, 92],
    }
    assert record.step == timedelta(minutes=1)


@pytest.mark.parametrize(
    ("format", "site", "stamp", "zone", "station"),
    [
        ("bsrn", SITE, "start", "UTC", "BSRN-99"),
        ("pangaea", SITE, "start", "UTC", "SYN"),
        ("surfrad", SITE, "end", "UTC", "Synthetic"),
        ("solrad", SITE, "end", "UTC", "Synthetic"),
        ("midc", None, None, "-07:00", None),
        ("srml", None, "end", "-08:00", "90001"),
        ("toa5", None, "end", None, "Roof"),
        *((format, None, None, None, None) for format in ("csv", "parquet", "arrow", "xlsx")),
    ],
)
def test_a_format_is_told_by_its_content(tmp_path, format, site, stamp, zone, station):
    path = write(tmp_path, MAKERS[format](), "misleading.xls")
    record, warning = read(path)
    assert_three_minutes(record)
    assert (record.site, record.stamp, record.zone, record.station) == (site, stamp, zone, station)
    assert not warning
    source = pickle.loads(pickle.dumps(open_source(path, ReadOptions(), InputNeeds())))
    assert source.format == format
    assert sum(map(len, source.batches(Repairs()))) == 3


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("format", MAKERS)
def test_any_format_may_be_packed(tmp_path, format, packing):
    assert_three_minutes(fastsky.read(write(tmp_path, PACKINGS[packing](MAKERS[format]()))))


@pytest.mark.parametrize("format", ["bsrn", "pangaea", "surfrad", "midc", "srml", "toa5"])
@pytest.mark.parametrize(("encoding", "end"), [("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_any_text_format_may_have_been_saved_again(tmp_path, format, encoding, end):
    data = MAKERS[format]().decode().replace("\n", end).encode(encoding)
    assert_three_minutes(fastsky.read(write(tmp_path, data)))


def test_an_arrow_stream(tmp_path):
    networks.FRAME.write_ipc_stream(tmp_path / "x")
    assert_three_minutes(fastsky.read(tmp_path / "x"))


@pytest.mark.parametrize(
    ("format", "good", "bad"),
    [
        ("surfrad", b"520.0 0", b"520.0 1"),
        ("srml", b"520\t12", b"520\t99"),
        ("bsrn", b" 520", b"-999"),
    ],
)
def test_a_flagged_value_is_missing(tmp_path, format, good, bad):
    record, warning = read(write(tmp_path, MAKERS[format]().replace(good, bad)))
    assert record.data["ghi"].to_list() == [510, None, 530]
    assert "marked as missing: 1" in warning


def test_a_lost_bsrn_line_shifts_nothing(tmp_path):
    lines = networks.bsrn().decode().splitlines()
    del lines[12]
    record, _ = read(write(tmp_path, lines))
    assert record.data["ghi"].to_list() == [510, 520, 530]
    assert record.data["dhi"].to_list() == [None, 91, 92]


def test_a_bsrn_file_cut_within_a_number(tmp_path):
    data = networks.bsrn()
    record, warning = read(write(tmp_path, data[: data.index(b"530") + 2]))
    assert record.data["ghi"].to_list() == [510, 520]
    assert "skipped: 1" in warning


def test_the_caelus_data_set_brings_its_own_sun_and_clear_sky(tmp_path):
    record = fastsky.read(write(tmp_path, networks.caelus(), "pay_bsrn_2021.zip"))
    assert (record.station, record.site, record.stamp) == ("PAY", Site.bsrn("PAY"), "center")
    assert record.data["time"][0].second == 30
    assert record.data.drop("time").row(0, named=True) == {
        "ghi": 510,
        "dhi": 90,
        "ghics": 600,
        "ghicda": 700,
        "sza": 50,
    }


def test_mcclear_is_a_clear_sky_and_not_a_measurement(tmp_path):
    path = write(tmp_path, networks.mcclear())
    record = fastsky.read(path)
    assert record.data["ghics"].to_list() == pytest.approx([510, 520, 530], abs=1e-3)
    assert (record.site, record.stamp) == (SITE, "start")
    with pytest.raises(InputError, match="clear_sky="):
        open_source(path, ReadOptions(), InputNeeds())


def test_a_workbook_with_notes_titles_and_a_sheet_for_each_part(tmp_path):
    head = [["Roof station"], [], ["Date", "Time", "Global\nradiation"], ["", "", "kW/m²"]]
    rows = [[datetime(2021, 3, 2), time(18, minute), 0.5123456] for minute in range(3)]
    sheets = {"Notes": [["Made by", "us"]], "A": head + rows[:2], "B": head + rows[2:]}
    record, warning = read(write(tmp_path, networks.workbook(sheets)))
    assert record.data["time"].to_list() == in_utc(STAMPS)
    assert record.data["ghi"].to_list() == pytest.approx([512.3456] * 3, abs=1e-9)
    assert not warning


def test_a_sheet_that_is_not_read_is_named(tmp_path):
    sheets = {"A": [["time", "ghi"], [STAMPS[0], 1]], "B": [["time", "swd"], [STAMPS[1], 2]]}
    assert "not 'B'" in read(write(tmp_path, networks.workbook(sheets)))[1]


@pytest.mark.parametrize("suffix", ["parquet", "arrow"])
def test_a_result_is_read_with_its_site_and_stamp(tmp_path, suffix):
    result = tmp_path / f"sky.{suffix}"
    fastsky.classify_files([write(tmp_path, networks.bsrn())], result)
    record = fastsky.read(result)
    assert (record.site, record.stamp) == (SITE, "start")
    assert record.data["ghi"].to_list() == [510, 520, 530]


def test_a_result_of_several_stations_states_each_site(tmp_path):
    inputs = [write(tmp_path, MAKERS[format](), format) for format in ("bsrn", "pangaea")]
    fastsky.classify_files(inputs, tmp_path / "sky.parquet")
    source = open_source(tmp_path / "sky.parquet", ReadOptions(), InputNeeds())
    assert (source.sites, source.stamp) == ({"BSRN-99": SITE, "SYN": SITE}, "start")


def test_a_newer_result_is_refused(tmp_path):
    stated = {"fastsky": json.dumps({"format_version": 99})}
    pq.write_table(networks.FRAME.to_arrow().replace_schema_metadata(stated), tmp_path / "x")
    with pytest.raises(InputError, match=r"version 99.*Upgrade"):
        fastsky.read(tmp_path / "x")


def empty_parquet():
    networks.FRAME.clear().write_parquet(sink := io.BytesIO())
    return sink.getvalue()


LONG_CSV = "\n".join(csv_lines()).encode()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "no data rows"),
        (b"time,ghi\n", "no data rows"),
        (b"\n".join(networks.toa5().splitlines()[:4]), "no data rows"),
        (empty_parquet(), "no data rows"),
        (b'"TOB1","Roof"\r\n\x01\x02', "TOB1"),
        (b'"TOB3","Roof"\r\n\x01\x02', "TOB3"),
        (b"\x89HDF\r\n", "netCDF file is damaged"),
        (b"<!DOCTYPE html><p>Not found", "HTML"),
        (bytes(range(256)), "binary"),
        (gzip.compress(LONG_CSV)[:-20], "gzip archive is damaged"),
        (gzip.compress(networks.bsrn())[:-8] + bytes(8), "gzip archive is damaged"),
        (networks.zipped({"a.csv": LONG_CSV})[:-30], "zip archive is damaged"),
        (networks.zipped({"a.csv": LONG_CSV, "b.csv": LONG_CSV}), "'a.csv', 'b.csv'"),
        (MAKERS["parquet"]()[:-9], "Parquet file is damaged"),
        (MAKERS["arrow"]()[:-9], "Arrow file is damaged"),
        (networks.bsrn().replace(b"*U0100", b"*U0200"), "no BSRN record 0100"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, data, cause):
    with pytest.raises(InputError, match=rf"station\.csv.*{cause}"):
        fastsky.read(write(tmp_path, data))


def test_input_format_overrules_the_content(tmp_path):
    path = write(tmp_path, networks.toa5())
    assert fastsky.read(path, input_format="csv").stamp is None
    with pytest.raises(InputError, match="parquet, arrow"):
        fastsky.read(path, input_format="tiff")


def test_parquet_of_any_width_of_number_and_station(tmp_path):
    frame = networks.FRAME.with_columns(
        pl.col("time").dt.cast_time_unit("ns"), pl.col("ghi").cast(pl.Float32), station=7
    )
    frame.write_parquet(tmp_path / "x")
    data = fastsky.read(tmp_path / "x").data
    assert data.select("station", "ghi").rows() == [("7", 510), ("7", 520), ("7", 530)]

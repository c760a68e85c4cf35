"""Factors, corrections, unused roles, and inputs that are no paths."""

import gzip
import io
from datetime import timedelta

import polars as pl
import pytest
from click.testing import CliRunner

import fastsky
from fastsky import InputError
from fastsky.cli.app import app
from fastsky.io.read_options import ROLES
from tests.io import networks
from tests.io.tables import GHI, assert_clean_rows, clock, csv_lines, in_utc, read, write


def table(folder, header, cells):
    rows = (f"{stamp},{row}" for stamp, row in zip(clock(len(cells)), cells, strict=True))
    return write(folder, [f"time,{header}", *rows])


@pytest.mark.parametrize("header", ["ghi,dni", "Global_mV_Avg,dni", "ghi,dni\nUTC,mV,W/m2"])
def test_a_factor_scales_ghi_alone(tmp_path, header):
    record, _ = read(table(tmp_path, header, ["7.5,800", "2,700"]), factor=100)
    assert record.data.drop("time").rows() == [(750, 800), (200, 700)]
    assert record._units_stated


@pytest.mark.parametrize("factor", [0.005, 0.116, 1.02, 116])
def test_codes_are_missing_whatever_the_factor(tmp_path, factor):
    path = table(tmp_path, "ghi", [5, -99.9, -999, -7999, -9999.9, 6999, 9999, 99999])
    assert read(path, factor=factor)[0].data["ghi"].to_list() == [5 * factor, *[None] * 7]


def test_a_factor_comes_before_the_unit(tmp_path):
    assert read(table(tmp_path, "GHI [kW/m2]", [0.25]), factor=2)[0].data["ghi"][0] == 500


@pytest.mark.parametrize("factor", [0, -1, float("nan"), float("inf"), "2"])
def test_a_factor_is_a_positive_number(tmp_path, factor):
    with pytest.raises(InputError, match="factor"):
        read(write(tmp_path, csv_lines()), factor=factor)


def test_corrections_come_after_the_zone_and_before_the_period(tmp_path):
    stamps = in_utc(clock())
    span = {"start": stamps[0] - timedelta(hours=2), "end": stamps[-1] - timedelta(hours=2)}
    corrections = [{"kind": "clock", "size": 60, **span}, {"kind": "gain", "size": 0.5, **span}]
    true = [stamp - timedelta(hours=3) for stamp in stamps]
    path = write(tmp_path, csv_lines())
    record, _ = read(path, tz="+02:00", corrections=corrections, end=true[1])
    assert record.data.rows() == [(true[0], 2 * GHI[0]), (true[1], 2 * GHI[1])]


def test_a_role_can_be_left_unused(tmp_path):
    path = table(tmp_path, "ghi,dni,station", ["1,2,", "3,4,"])
    record, _ = read(path, columns={"dni": None, "station": None})
    assert record.data.columns == ["time", "ghi"]
    result = CliRunner().invoke(app, ["inspect", str(path), "--column=dni=", "--column=station="])
    assert "ghi" in result.stdout
    assert "dni =" not in result.stdout
    with pytest.raises(InputError, match="ghi is needed"):
        read(path, columns={"ghi": None})


def test_the_help_lists_every_role():
    text = CliRunner().invoke(app, ["classify", "--help"]).stdout
    listed = text.partition("--column")[2].partition("--units")[0].replace(",", " ").split()
    assert set(ROLES) <= {word.rstrip(".") for word in listed}


def test_open_files_and_buffers(tmp_path):
    path = write(tmp_path, csv_lines())
    data = path.read_bytes()
    pl.read_csv(path, try_parse_dates=True).write_parquet(parquet := io.BytesIO())
    packed = gzip.compress(data), networks.zipped({"a.csv": data}), parquet.getvalue()
    with path.open() as text, path.open("rb") as binary:
        for given in (text, binary, io.StringIO(data.decode()), data, *map(io.BytesIO, packed)):
            assert_clean_rows(record := fastsky.read(given))
            assert record.source == (str(path) if given in (text, binary) else "the buffer")
        with pytest.raises(InputError, match=r"seek\(0\)"):
            fastsky.read(binary)
    with pytest.raises(InputError, match="a list cannot be read"):
        fastsky.read([path])

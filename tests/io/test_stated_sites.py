"""Text formats that tell their site in a way of their own: the Bureau's, TMY3 and CAELUS's."""

import gzip
import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pvlib
import pytest

import fastsky
from fastsky import InputError, Site
from fastsky.io.formats import bom
from tests.io.networks import zipped
from tests.io.tables import read, write
from tests.support import real

BOM_TIME = "Year Month Day Hours Minutes in YYYY,MM,DD,HH24,MI format in Local standard time"
BOM_VALUES = ("Mean terrestrial", "Mean global", "Mean direct horizontal", "Mean direct")


def bom_lines(*numbers):
    names = ",".join(f"{name} irradiance (over 1 minute) in W/sq m" for name in BOM_VALUES)
    rows = (
        f"sl,{number:6},2024,06,03,10,{at:02}, 330.00,{'' if at == 1 else 510.5:7}, 400.00, 800.00"
        for at, number in enumerate(numbers)
    )
    return [f"sl,Station Number,{BOM_TIME},{names}", *rows]


def test_a_bureau_file_has_its_stations_site_and_standard_time(tmp_path):
    record, warning = read(write(tmp_path, bom_lines(15590, 15590, 15590)))
    assert (record.station, record.site) == ("015590", Site.bsrn("ASP"))
    assert (record.zone, record.stamp, warning) == ("+09:30", "end", "")
    assert record.data.row(0) == (datetime(2024, 6, 3, 0, 30, tzinfo=UTC), 510.5, 800)
    assert record.data["ghi"].to_list() == [510.5, None, 510.5]


def test_an_unlisted_bureau_station_takes_the_users_zone(tmp_path):
    path = write(tmp_path, bom_lines(99999, 99999))
    assert (read(path)[0].site, read(path)[0].zone) == (None, None)
    assert read(path, tz="-05:00")[0].data["time"][0].hour == 15


def test_the_bureaus_columns_of_time_can_still_be_named(tmp_path):
    parts = dict(zip(("year", "month", "day", "hour", "minute"), BOM_TIME.split(","), strict=True))
    path = write(tmp_path, bom_lines(15590, 15590))
    assert read(path, columns=parts)[0].data.equals(read(path)[0].data)


def test_two_bureau_stations_in_one_file_are_not_merged(tmp_path):
    with pytest.raises(InputError, match="line 4: the station changes from 15590 to 3003"):
        fastsky.read(write(tmp_path, bom_lines(15590, 15590, 3003)))


def test_each_bureau_station_keeps_a_time_within_an_hour_of_its_sun():
    for _, longitude, _, zone in bom._STATIONS.values():
        assert abs(int(zone[:3]) + int(zone[4:]) / 60 - longitude / 15) < 1


def test_a_real_bureau_file_agrees_with_its_own_zenith():
    path = real("formats/bom/ADE-2006-01.zip")
    record, theirs = fastsky.read(path), pd.read_csv(path)
    np.testing.assert_array_equal(record.data.drop("time"), theirs.iloc[:, [7, 12, 17]])
    site, time = record.site, pd.DatetimeIndex(record.data["time"].to_list())
    sun = pvlib.solarposition.get_solarposition(time, site.latitude, site.longitude)
    np.testing.assert_allclose(sun["apparent_zenith"], theirs.iloc[:, -1], atol=0.15)


@pytest.mark.parametrize("name", ["703165TY.csv", "723170TYA.CSV", "golden_tmy3_layout.csv.gz"])
def test_tmy3_is_read_as_pvlib_reads_it(tmp_path, name):
    path = Path(pvlib.__file__).parent / "data" / name
    if name.startswith("golden"):
        path = write(tmp_path, gzip.decompress(real(f"formats/csv/{name}").read_bytes()))
    theirs, stated = pvlib.iotools.read_tmy3(path)
    record, _ = read(path)
    assert record.site == Site(stated["latitude"], stated["longitude"], stated["altitude"])
    assert (record.station, record.stamp) == (stated["Name"].strip('"'), "end")
    theirs = theirs.sort_index()
    np.testing.assert_array_equal(record.data["ghi", "dni", "dhi"], theirs[["ghi", "dni", "dhi"]])
    # pvlib moves the midnight that ends a leap year's 28 February to 1 March.
    moved = theirs.index - pd.DatetimeIndex(record.data["time"].to_list())
    assert list(moved[moved != timedelta(0)]) in ([], [timedelta(days=1)])


@pytest.mark.parametrize(
    ("first", "mark"),
    [
        ('1,"ROOF, EAST",XX,5.75,27.5,85.25,1300', ","),
        ('1,"ROOF, EAST",,5.75,27.5,85.25,1300,"Version 3",,', ","),
        ("1;ROOF, EAST;XX;5,75;27,5;85,25;1300", ";"),
    ],
)
def test_a_tmy3_first_line_gives_the_site_and_the_zone(tmp_path, first, mark):
    table = ["Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2)", "06/03/2024,10:00,792"]
    record, _ = read(write(tmp_path, [first, *(line.replace(",", mark) for line in table)]))
    assert (record.station, record.site) == ("ROOF, EAST", Site(27.5, 85.25, 1300))
    assert record.data.row(0) == (datetime(2024, 6, 3, 4, 15, tzinfo=UTC), 792)


def test_a_tmy3_line_that_is_no_site_is_refused_with_advice_that_works(tmp_path):
    lines = ["1,A,B,99,1,2,3", "Date (MM/DD/YYYY),Time (HH:MM),GHI", "06/03/2024,10:00,792"]
    with pytest.raises(InputError, match=r'line 1.*input_format="csv"'):
        fastsky.read(path := write(tmp_path, lines))
    assert fastsky.read(path, input_format="csv").data["ghi"].to_list() == [792]


def caelus_file(folder, code):
    rows = "".join(f"2014-06-01 12:0{at}:30,50,880,510,90,600,700,5\n" for at in range(3))
    text = f"times_utc,sza,eth,ghi,dif,ghics,ghicda,sky_type\n{rows}"
    name = f"{code}_bsrn_2014"
    return write(folder, zipped({f"{name}.csv": text.encode()}), f"{name}.zip")


def test_the_caelus_data_sets_folder_gives_each_station_at_its_site(tmp_path):
    (folder := tmp_path / "data").mkdir()
    for code in ("car", "pay", "xyz"):
        caelus_file(folder, code)
    write(folder, json.dumps({"xyz": {"latitude": 10, "longitude": 20}}), "metadata.json")
    fastsky.classify_files([folder], tmp_path / "sky.parquet")
    stations = pl.read_parquet(tmp_path / "sky.parquet")["station"].to_list()
    assert stations == ["CAR"] * 3 + ["PAY"] * 3 + ["XYZ"] * 3


@pytest.mark.parametrize(
    ("code", "metadata", "site"),
    [
        ("pay", None, Site.bsrn("PAY")),
        ("pay", "{", Site.bsrn("PAY")),
        ("pay", '{"pay": {"latitude": 46.81, "longitude": 6.94}}', Site.bsrn("PAY")),
        ("pay", '{"PAY": {"Latitude": 0, "Longitude": 0, "Altitude": 0}}', Site(0, 0, 0)),
        ("xyz", '{"sites": [{"code": "xyz", "lat": 1, "lon": 2, "elevation": 3}]}', Site(1, 2, 3)),
        ("xyz", '{"abc": {"latitude": 1, "longitude": 2}}', None),
    ],
)
def test_the_caelus_data_sets_metadata_gives_the_site(tmp_path, code, metadata, site):
    if metadata:
        write(tmp_path, metadata, "metadata.json")
    record = fastsky.read(caelus_file(tmp_path, code))
    assert (record.station, record.site, record.stamp) == (code.upper(), site, "center")


@pytest.mark.parametrize(
    "lines",
    [
        bom_lines(15590, 15590),
        ["1,A,B,-5,1,2,3", "Date (MM/DD/YYYY),Time (HH:MM),GHI", "06/03/2024,10:00,792"],
        ["Times_UTC,GHI,GHICDA", "2014-06-01 12:00:30,510,700"],
    ],
)
def test_a_title_above_the_file_hides_nothing(tmp_path, lines):
    plain, _ = read(write(tmp_path, lines, "pay_bsrn_2014.csv"))
    titled, _ = read(write(tmp_path, ["Our copy", "", *lines], "pay_bsrn_2014.csv"))
    assert plain.site and titled.site == plain.site
    assert titled.data.equals(plain.data)


def test_damaged_metadata_is_named_where_it_is_needed(tmp_path):
    write(tmp_path, "{", "metadata.json")
    with pytest.raises(InputError, match=r"metadata\.json.*XYZ"):
        fastsky.read(caelus_file(tmp_path, "xyz"))

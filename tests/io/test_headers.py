"""Headers and time columns as loggers and networks write them, imitated with synthetic rows."""

from datetime import datetime, timedelta

import pytest

import fastsky
from fastsky import InputError
from tests.io import networks
from tests.io.tables import GHI, assert_clean_rows, clock, csv_lines, in_utc, read, write

LAYOUTS = {
    "legend": (
        [
            "VV = sight (0=none, 1=short, 2=fair) at the time (0=none, 1=short, 2=fair, 9=long)",
            "time = end of the minute, ghi = global radiation",
            "",
            "# STN,stamp,   VV,    Solar",
        ],
        "999,{t},5,{g}",
    ),
    "long legend": ([*(f"# note {n}: a remark" for n in range(500)), "time,ghi"], "{t},{g}"),
    "annotations": (
        [
            "#datatype,string,dateTime:RFC3339,double,string",
            "#default,,,,",
            ",result,_time,_value,_field",
        ],
        ",,{t:%FT%TZ},{g},ghi",
    ),
    "site above": (
        [
            "Source,Local time,Latitude,Longitude,Height,GHI",
            "model,0,40.1,-80.2,300,w/m2",
            "Year,Month,Day,Hour,Minute,GHI",
        ],
        "{t:%Y,%m,%d,%H,%M},{g}",
    ),
    "two rows": (
        ["\t\tTemp\tHi Solar\tSolar\tSolar", "Date\tTime\tOut\tRad.\tRad.\tEnergy"],
        "{t:%m/%d/%y\t%I:%M} {half}\t20.1\t900\t{g}\t1.1",
    ),
    "two aligned rows": (
        [
            "                  Temp  Wind Hi Solar   Solar",
            "  Date    Time     Out   Dir     Rad.    Rad.",
            "-" * 45,
        ],
        "{t:%d/%m/%y  %I:%M}{half}   20.1   ESE      900 {g:7}",
    ),
    "statistics below": (["time,GHI,GHI,GHI", ",Max,Avg,Std"], "{t},900,{g},3"),
    "units below": ([",Global,Air", "time,W/m2,degC"], "{t},{g},3"),
    "serial numbers": (
        [
            '"Plot Title: a"',
            '"#","Date Time, GMT+00:00","Solar Radiation, W/m² (LGR S/N: 7, SEN S/N: 8)"',
        ],
        "1,{t:%m/%d/%y %I:%M:%S %p},{g}",
    ),
    "five columns": (
        ["id,Time in YYYY,MM,DD,HH24,MI format in Local standard time,Mean global irradiance"],
        "x,{t:%Y,%m,%d,%H,%M},{g}",
    ),
    "five columns twice": (
        [
            "In YYYY,MM,DD,HH24,MI format in Local time,In YYYY,MM,DD,HH24,MI format in Local "
            "standard time,ghi"
        ],
        "{late:%Y,%m,%d,%H,%M},{t:%Y,%m,%d,%H,%M},{g}",
    ),
    "five letters": (["#YY MM DD hh mm SRAD"], "{t:%Y %m %d %H %M} {g}"),
    "day first": (["dd;mm;yyyy;hh;mm;ghi;mm"], "{t:%d;%m;%Y;%H;%M};{g};0"),
    "zone column": (["Year,m,d,Time,Time zone,ghi"], "{t:%Y,%m,%d,%H:%M},UTC,{g}"),
    "offset column": (["datetime,tz_cd,ghi"], "{late},CET,{g}"),
    "stamp twice": (["Date,Simple Date,ghi"], "{late:%FT%T}+01:00,{late},{g}"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_rows_are_those_of_the_plain_file(tmp_path, name):
    header, row = LAYOUTS[name]
    rows = [
        row.format(t=t, g=g, late=t + timedelta(hours=1), half="ap"[t.hour // 12])
        for t, g in zip(clock(), GHI, strict=True)
    ]
    record, warning = read(write(tmp_path, header + rows))
    assert_clean_rows(record)
    assert not warning


def test_five_columns_with_no_names(tmp_path):
    rows = [f"7,{t:%Y,%m,%d,%H,%M},{g}" for t, g in zip(clock(), GHI, strict=True)]
    assert_clean_rows(read(write(tmp_path, rows), columns={"ghi": 7})[0])


def test_millimetres_of_rain_are_no_minutes(tmp_path):
    rows = [f"2024-06-13,{hour},{hour % 2},5" for hour in range(20)]
    record, _ = read(write(tmp_path, ["date,hour,mm,ghi", *rows]))
    assert record.data["time"].dt.minute().max() == 0


def test_a_zone_column_is_read_for_each_row_unless_a_zone_is_given(tmp_path):
    path = write(tmp_path, ["time,zone,ghi", "2024-11-03 01:59,EDT,1", "2024-11-03 01:00,EST,2"])
    assert read(path)[0].data["time"].to_list() == in_utc(clock(2, datetime(2024, 11, 3, 5, 59)))
    assert read(path, tz="UTC")[0].data["time"].dt.hour().to_list() == [1, 1]


def test_a_name_on_the_main_line_still_finds_its_column(tmp_path):
    path = write(tmp_path, [",Solar,Air", "time,Rad.,Out", *csv_lines()[1:]])
    assert read(path, columns={"ghi": "Rad."}, keep=["Out"])[0].data["Out"][0] == 20.5


def test_listed_positions_are_those_that_choose_the_columns(tmp_path):
    rows = [f"1,{t},,{g}" for t, g in zip(clock(), GHI, strict=True)]
    path = write(tmp_path, ["#,time,,sensor", *rows])
    with pytest.raises(
        InputError, match=r"'#' \(column 1\), 'time' \(column 2\), 'sensor' \(column 4"
    ):
        fastsky.read(path)
    assert_clean_rows(fastsky.read(path, columns={"ghi": 4}))


def test_a_row_for_each_variable(tmp_path):
    rows = [
        f"{t},{name},{value}"
        for t, g in zip(clock(), GHI, strict=True)
        for name, value in (("temp", 20), ("Global [kW/m2]", g / 1000), ("G2", g))
    ]
    path = write(tmp_path, ["time,variable,value", *rows])
    assert fastsky.read(path).data["ghi"].to_list() == pytest.approx(GHI)
    assert_clean_rows(fastsky.read(path, columns={"ghi": "G2"}))


@pytest.mark.parametrize(
    "beside",
    [
        {"Metadaten_Geographie.txt": b"1;52.1;13.2;19500101;20200101\n"},
        {"site_BIF_2020.xlsx": b"PK\x03\x04\0\0"},
        {"about.txt": b"Measured on the roof since 2020.\nMeans of 60 samples.\n"},
    ],
)
def test_metadata_beside_the_data(tmp_path, beside):
    data = "".join(f"{line}\n" for line in csv_lines()).encode()
    assert_clean_rows(fastsky.read(write(tmp_path, networks.zipped({**beside, "a.csv": data}))))
    with pytest.raises(InputError, match=r"holds 'a.csv', 'b.csv'"):
        fastsky.read(write(tmp_path, networks.zipped({**beside, "a.csv": data, "b.csv": data})))

from datetime import timedelta

import numpy as np
import pyarrow as pa
import pytest

import fastsky
from fastsky import InputError
from fastsky.engine.job import InputNeeds
from fastsky.errors import Repairs
from fastsky.io import ReadOptions, open_table
from tests.io.tables import GHI, clock, in_utc, read, write


def column(folder, name, cells, step=timedelta(minutes=1), delimiter=";"):
    rows = zip(clock(len(cells), step=step), cells, strict=True)
    return write(folder, [f"time{delimiter}{name}", *(f"{t}{delimiter}{cell}" for t, cell in rows)])


def roles(*names, needs=None):
    table = pa.table({"time": clock(), **dict.fromkeys(names, GHI)})
    needs = needs or InputNeeds(optional=("dni", "dhi", "sza", "ghics"))
    return open_table(table, ReadOptions(), needs).columns


@pytest.mark.parametrize(
    "mark",
    [
        "NAN",
        "NaN",
        "N/A",
        "INF",
        "-INF",
        "#DIV/0!",
        "-99.9",
        "-999",
        "-7999",
        "-9999.9",
        "-99999",
        "6999",
        "2500.1",
        "oops",
    ],
)
def test_a_missing_value_is_null_and_counted(tmp_path, mark):
    record, warning = read(column(tmp_path, "ghi", [1.5, mark, "", 2.5]))
    assert record.data["ghi"].to_list() == [1.5, None, None, 2.5]
    assert "missing: 1" in warning


def test_a_decimal_after_hundreds_of_whole_numbers(tmp_path):
    for last in ("1.5", "1,5"):
        assert fastsky.read(column(tmp_path, "ghi", [0] * 900 + [last])).data["ghi"][-1] == 1.5


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["998", "1,012", "0"], [998, 1012, 0]),
        (["0,998", "1,012", "0"], [0.998, 1.012, 0]),
        (["998,5", "1.012", "0"], [998.5, 1012, 0]),
        (["998.5", "1.012", "0"], [998.5, 1.012, 0]),
        (["998", "1.012", "0", "1"], [998, 1012, 0, 1]),
        (["998", "1.000", "0"], [998, 1000, 0]),
        (["998", "1", "0"], [998, 1, 0]),
        (["998", "1.012", "1.5"], [998, 1.012, 1.5]),
        (["0.998", "1.012", "0"], [0.998, 1.012, 0]),
    ],
)
def test_the_other_cells_settle_a_mark_before_three_digits(tmp_path, cells, values):
    assert fastsky.read(column(tmp_path, "ghi", cells)).data["ghi"].to_list() == values


def test_a_column_of_words_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 2: ghi is '5 W', which is not a number"):
        fastsky.read(column(tmp_path, "ghi", ["5 W", "6 W", "7 W"]))


@pytest.mark.parametrize(
    ("unit", "value", "minutes"),
    [
        ("kW/m²", 0.6, 1),
        ("kW m-2", 0.6, 60),
        ("Wh/m^2", 10, 1),
        ("Wh/m2", 600, 60),
        ("kJ/m**2", 36, 1),
        ("MJ m⁻²", 0.036, 1),
        ("J/cm2", 216, 60),
        ("kWh/m2", 14.4, 1440),
    ],
)
def test_units_from_the_header_or_the_option(tmp_path, unit, value, minutes):
    cells, step = [value, value, -99.9], timedelta(minutes=minutes)
    for name, options in ((f"GHI [{unit}]", {}), ("GHI [W/m2]", {"units": unit})):
        record, warning = read(column(tmp_path, name, cells, step), **options)
        assert record.data["ghi"].to_list() == [pytest.approx(600), pytest.approx(600), None]
        assert "missing: 1" in warning


def test_units_holds_for_each_irradiance_without_another_unit_of_its_own(tmp_path):
    path = column(tmp_path, "ghi;ghics;DNI [W/m2];sza", ["0.5;0.6;700;40"] * 2)
    row = fastsky.read(path, units="kW/m2").data.drop("time").row(0, named=True)
    assert row == {"ghi": 500, "dni": 700, "ghics": 600, "sza": 40}


def test_ghi_in_too_small_a_unit_is_refused(tmp_path):
    with pytest.raises(InputError, match="units="):
        fastsky.read(column(tmp_path, "ghi", range(30_000, 30_100)))


def test_a_unit_that_is_no_irradiance_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"'mV'.*units="):
        fastsky.read(write(tmp_path, ["time,ghi", "UTC,mV", "2024-06-01 12:00,7.5"]))
    with pytest.raises(InputError, match="kW/m2"):
        ReadOptions(units="lux")


DISTRACTIONS = (
    *("GHI_Std", "GHI_Max", "SWD std dev [W/m**2]", "Global UVA [W/m^2]", "Global_mV_Avg", "POA"),
    *("Global 40-South [W/m^2]", "Tilted irradiance", "ghi_flag", "Clearsky GHI", "SWU", "LWD"),
    *("Global PSP (Accumulated) [kWhr/m^2]", "Pyranometer temp", "Net radiation", "zenith"),
)


@pytest.mark.parametrize(
    "name",
    [
        *("GHI_Avg", "SWD", "Global Horizontal [W/m^2]", "Solar radiation (W/m2)", "Gh", "SW_IN"),
        *("SlrW_Avg", "Globalstrahlung", "ghi_1min", "Irradiance", "dw_solar", "Radiación global"),
    ],
)
def test_the_one_obvious_ghi_column_is_found(name):
    assert roles(*DISTRACTIONS, name, "Direct Normal", "Diffuse_Avg") == {
        "time": "time",
        "ghi": name,
        "dni": "Direct Normal",
        "dhi": "Diffuse_Avg",
    }


def test_two_plausible_columns_are_listed(tmp_path):
    path = column(tmp_path, "GHI_1;GHI_2", ["1.5;2.5"] * 2)
    with pytest.raises(InputError, match=r"'GHI_1' \(column 2\), 'GHI_2'.*columns=..ghi"):
        fastsky.read(path)
    assert fastsky.read(path, columns={"ghi": "ghi_2"}).data["ghi"][0] == 2.5


def test_two_plausible_dni_columns_are_left_out_with_a_warning(tmp_path):
    record, warning = read(column(tmp_path, "ghi;DNI_a;DNI_b", ["1;2;3"] * 2))
    assert record.data.columns == ["time", "ghi"]
    assert 'columns={"dni": ' in warning


def test_no_ghi_column_lists_those_there_are():
    with pytest.raises(InputError, match=r"the frame: no column.*'GHI_Std'.*columns=..ghi"):
        roles(*DISTRACTIONS)


def test_kept_columns_and_names_stay_what_they_are(tmp_path):
    cells = ["007;1;;0012;Zürich"] * 300 + ["007;1;1.5;0013;"]
    path = column(tmp_path, "Station;ghi;rain;code;note", cells)
    path.write_bytes(path.read_text("utf-8").encode("cp1252"))
    data = fastsky.read(path, keep=["rain", "code", "note"]).data.drop("time", "ghi")
    assert data[-2:].rows() == [("007", None, "0012", "Zürich"), ("007", 1.5, "0013", None)]


def test_a_row_with_no_station_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 3: the station has no name"):
        fastsky.read(column(tmp_path, "station;ghi", ["a;1", ";2"]))


def test_read_sorts_and_drops_repeats_for_each_station(tmp_path):
    first, second = clock(2)
    rows = [f"{second},b,2", f"{first},a,9", f"{first},b,1", f"{first},b,1", f"{second},b,7"]
    record, warning = read(write(tmp_path, ["time,station,ghi", *rows]))
    first, second = in_utc([first, second])
    assert record.data.rows() == [(first, "b", 1), (second, "b", 2), (first, "a", 9)]
    assert "exactly repeated rows dropped: 1" in warning
    assert "(the first is kept): 1" in warning


def test_a_table_in_the_standard_columns_is_not_copied():
    ghi = np.array(GHI)
    table = pa.table({"time": in_utc(clock()), "ghi": ghi})
    (batch,) = open_table(table, ReadOptions(), InputNeeds()).batches(Repairs())
    assert np.shares_memory(batch["ghi"], ghi)
    assert batch.time.ctypes.data == table["time"].chunk(0).buffers()[1].address


def test_chunk_rows_and_an_empty_table():
    table = pa.table({"time": clock(), "ghi": GHI})
    for rows, lengths in ((20, [8, 8, 4]), (0, [0])):
        source = open_table(table[:rows], ReadOptions(chunk_rows=8), InputNeeds())
        assert [len(batch) for batch in source.batches(Repairs())] == lengths


def test_a_frames_text_is_read_as_numbers_and_its_lists_are_refused():
    table = pa.table({"time": clock(3), "ghi": ["1,5", "N/A", None]})
    (batch,) = open_table(table, ReadOptions(), InputNeeds()).batches(Repairs())
    np.testing.assert_array_equal(batch["ghi"], [1.5, np.nan, np.nan])
    source = open_table(pa.table({"time": clock(1), "ghi": [[1]]}), ReadOptions(), InputNeeds())
    with pytest.raises(InputError, match="ghi must be numbers"):
        list(source.batches(Repairs()))

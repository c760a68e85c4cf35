"""Files as stations wrote them, against pvlib's readers and pandas."""

import numpy as np
import pandas as pd
import pytest
from pvlib import iotools

import fastsky
from fastsky import InputError, Site
from tests.support import STATIONS, real, reference

pytestmark = pytest.mark.filterwarnings("ignore::fastsky.InputWarning")


def path_of(name):
    return real(f"formats/{name}")


def assert_same(record, theirs):
    """`theirs` has the standard columns and an aware index, and is as the file has it."""
    theirs = theirs[~theirs.index.duplicated()].sort_index(kind="stable").astype(float)
    theirs = theirs.where((theirs >= -50) & (theirs <= 2500))
    ours = record.data.to_pandas().set_index("time")
    assert list(ours.index) == list(theirs.index)
    np.testing.assert_allclose(ours[theirs.columns], theirs, rtol=1e-12)


@pytest.mark.parametrize("name", ["abs0623.dat.gz", "abs0723.dat.gz"])
def test_bsrn(name):
    theirs, stated = iotools.read_bsrn(path_of(f"bsrn/{name}"))
    record = fastsky.read(path_of(f"bsrn/{name}"))
    assert_same(record, theirs[["ghi", "dni", "dhi"]])
    assert (record.site, record.station) == (STATIONS["abashiri_2023"], "ABS")
    assert record.site.longitude == pytest.approx(stated["longitude"])


@pytest.mark.parametrize(
    "name", ["dra24048.dat", "surfrad-slv16001.dat", "tbl17346.dat", "abq19056.dat", "msn19056.dat"]
)
def test_surfrad_and_solrad(name):
    network = "solrad" if "19056" in name else "surfrad"
    path = path_of(f"{network}/{name}")
    theirs, stated = getattr(iotools, f"read_{network}")(str(path))
    roles = ["ghi", "dni", "dhi"]
    flagged = theirs[[f"{role}_flag" for role in roles]].to_numpy() == 1
    record = fastsky.read(path)
    assert_same(record, theirs[roles].mask(flagged))
    elevation = stated.get("elevation", stated.get("altitude"))
    assert record.site == Site(stated["latitude"], -abs(stated["longitude"]), elevation)
    assert "sza" not in record.data.columns


@pytest.mark.parametrize(
    ("name", "column", "options"),
    [
        ("midc_20181014.txt", "Global PSP [W/m^2]", {}),
        ("midc_raw_20181018.txt", "Global Horiz (platform) [W/m^2]", {"raw_data": True}),
        (
            "midc_raw_short_header_20191115.txt",
            "Global Horizontal [W/m^2]",
            {"raw_data": True, "usecols": range(20)},
        ),
    ],
)
def test_midc(name, column, options):
    path = path_of(f"midc/{name}")
    theirs = iotools.read_midc(path, **options)
    record = fastsky.read(path, columns={"ghi": column} if "platform" in column else None)
    assert_same(record, theirs[column].to_frame("ghi"))


def test_srml():
    path = path_of("srml/SRML-day-EUPO1801.txt")
    # pvlib moves the stamps to the start.
    theirs = iotools.read_srml(path).shift(freq="1min")
    assert_same(fastsky.read(path), theirs[["ghi_0", "dni_0"]].set_axis(["ghi", "dni"], axis=1))


@pytest.mark.parametrize("name", ["2016-03-27.csv", "cams_mcclear_1min_verbose.csv"])
def test_mcclear(name):
    theirs, stated = iotools.read_cams(path_of(f"mcclear/{name}"))
    record = fastsky.read(path_of(f"mcclear/{name}"))
    theirs = theirs[["ghi_clear", "dni_clear", "dhi_clear"]]
    assert_same(record, theirs.set_axis(["ghics", "dnics", "dhics"], axis=1))
    assert record.site == Site(stated["latitude"], stated["longitude"], stated["altitude"])


def by_pandas(path, times, ghi, zone, **options):
    frame = pd.read_csv(path, **options)
    index = pd.DatetimeIndex(times(frame))
    return pd.DataFrame({"ghi": frame[ghi].to_numpy()}, index.tz_localize(zone) if zone else index)


def first_column(frame):
    return pd.to_datetime(frame.iloc[:, 0])


def day_first(frame):
    return pd.to_datetime(frame["Date"] + " " + frame["Time"], dayfirst=True)


TOA5 = {"skiprows": [0, 2, 3], "na_values": "NAN"}


@pytest.mark.parametrize(
    ("name", "times", "ghi", "zone", "options"),
    [
        ("csv/dtu_2016_06.csv.gz", first_column, "GHI", "UTC", {}),
        ("csv/dtu_2025_01.csv.gz", first_column, "GHI", "UTC", {}),
        ("csv/madrid_2020_03_04.txt", first_column, "Gh", "+01:00", {"sep": "\t"}),
        ("csv/melpitz_1s.csv", first_column, "ghi", "UTC", {}),
        ("csv/singapore_2016_03.csv", day_first, "Solar radiation (W/m2)", "+08:00", {}),
        (
            "midc/midc_bms_ghi_20220120.csv",
            first_column,
            "Global CMP22 (vent/cor) [W/m^2]",
            None,
            {},
        ),
        ("toa5/MET_2015_11_11.dat", first_column, "Global_Wm2_Avg", "-07:00", TOA5),
        (
            "toa5/MET_2015_11_11_2231.dat",
            first_column,
            "Global_Wm2_Avg",
            "-07:00",
            {**TOA5, "encoding": "utf-16"},
        ),
        ("toa5/campbellsci-cr6-hour.dat", first_column, "Solar_irrad_Avg", "UTC", TOA5),
        ("toa5/ten_minute_table.dat", first_column, "SWUpper", "UTC", TOA5),
    ],
)
def test_tables(name, times, ghi, zone, options):
    path = path_of(name)
    assert_same(fastsky.read(path, tz=zone), by_pandas(path, times, ghi, zone, **options))


@pytest.mark.parametrize(
    ("name", "latitude"),
    [
        ("ASP_radiation_2020-02", -23.798),
        ("DAA_radiation_2020-01", -30.66666),
        ("SPO_radiation_2017-04", -89.983),
    ],
)
def test_pangaea(name, latitude):
    path = path_of(f"pangaea/{name}.tab.gz")
    comment = pd.read_csv(path, sep="\0", header=None, nrows=60, quoting=3)[0].tolist().index("*/")
    theirs = by_pandas(path, first_column, "SWD [W/m**2]", "UTC", sep="\t", skiprows=comment + 1)
    record = fastsky.read(path)
    assert_same(record, theirs)
    assert (record.site.latitude, record.station) == (latitude, name[:3])


def test_sonda_by_position():
    path = path_of("csv/sonda_CPA1701ED.csv.gz")

    def times(frame):
        return pd.Timestamp("2017") + pd.to_timedelta((frame[2] - 1) * 1440 + frame[3], "min")

    record = fastsky.read(path, columns={"year": 2, "doy": 3, "minute_of_day": 4, "ghi": 5})
    options = {"sep": ";", "header": None, "na_values": "N/S"}
    assert_same(record, by_pandas(path, times, 4, "UTC", **options))


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("csv/sonda_CPA1701ED.csv.gz", "no header"),
        ("midc/midc_raw_20181018.txt", r"\(tracker\).*\(platform\).*columns="),
        ("mcclear/2016-03-27.csv", "clear_sky="),
        ("toa5/campbellsci-cr6-hour.dat", "60 minutes"),
        ("toa5/ten_minute_table.dat", "10 minutes"),
    ],
)
def test_refused_for_the_true_reason(tmp_path, name, reason):
    with pytest.raises(InputError, match=reason):
        fastsky.classify_files([path_of(name)], tmp_path / "sky.parquet", Site(55.7, 12.6, 10))


def test_two_bsrn_months_give_the_reference_labels(tmp_path):
    fastsky.classify_files([path_of("bsrn")], tmp_path / "sky.parquet")
    ours = pd.read_parquet(tmp_path / "sky.parquet")
    ours["time"] += pd.Timedelta("30s")
    both = ours.merge(reference("abashiri_2023").to_pandas(), on="time").query("sza < 85")
    assert len(both) > 45_000
    assert (both["sky_type"] == both["label"]).mean() >= 0.998

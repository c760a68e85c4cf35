"""Made-up rows in each service's layout, and the services' own files."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pvlib
import pytest

import fastsky
from fastsky import Site
from tests.climate.support import DE_BILT, SION, climate_command, measured, quietly
from tests.support import real

DAY, NOON = dt.datetime(2021, 6, 1, tzinfo=dt.UTC), dt.datetime(2021, 6, 1, 12, tzinfo=dt.UTC)
HKO = "年/Year,月/Month,日/Day,數值/Value,數據完整性/data Completeness\n"
HONG_KONG = Site(22.312, 114.173, 65)
LAYOUTS = {
    "knmi day": (
        "# STN,YYYYMMDD,   SQ,    Q,   NG\n"
        "  260,20210601,   -1,  864,    9\n"
        "  260,20210602,   55,     ,    2\n",
        DAY,
        None,
        {"ghi": [100, None], "sunshine": [0, 5.5], "okta": [9, 2]},
    ),
    "knmi hour": (
        "SOURCE: SOME INSTITUTE (KNMI)\n"
        "Q = radiation, hourly\n"
        "# STN,YYYYMMDD,   HH,    Q,    N\n"
        "\n"
        "  235,20210601,   12,   36,    3\n"
        "  235,20210601,   24,    0,    8\n",
        NOON,
        "end",
        {"ghi": [100, 0], "okta": [3, 8]},
    ),
    "dwd solar": (
        "STATIONS_ID;MESS_DATUM;FD_LBERG;FG_LBERG;SD_LBERG;MESS_DATUM_WOZ;eor\n"
        " 1;2021060112:00; 18.0; 36.0; 30;2021060113:00;eor\n"
        " 1;2021060113:00;-999;-999;-999;2021060114:00;eor\n",
        NOON,
        "end",
        {"ghi": [100, None], "dhi": [50, None], "sunshine": [0.5, None]},
    ),
    "dwd cloud": (
        "STATIONS_ID;MESS_DATUM;V_N_I; V_N;eor\n"
        " 1;2021060112;   P;  -1;eor\n"
        " 1;2021060113;   I;   4;eor\n",
        NOON,
        "end",
        {"okta": [9, 4]},
    ),
    "dwd day": (
        "STATIONS_ID;MESS_DATUM; SDK;  NM;eor\n"
        " 1;20210601; 7.5;-999;eor\n"
        " 1;20210602;-999; 6.5;eor\n",
        DAY,
        None,
        {"sunshine": [7.5, None], "okta": [None, 6.5]},
    ),
    "meteoswiss day": (
        "station/location;date;gre000d0;nto000d0;sre000d0\n"
        "XYZ;20210601;250;-;90\n"
        "XYZ;20210602;-;50;0\n",
        DAY,
        None,
        {"ghi": [250, None], "sunshine": [1.5, 0], "cloud_fraction": [None, 0.5]},
    ),
    "meteoswiss hour": (
        "station_abbr;reference_timestamp;gre000h0;sre000h0\n"
        "XYZ;01.06.2021 12:00;700;60\n"
        "XYZ;13.06.2021 13:00;10;0\n",
        NOON,
        "end",
        {"ghi": [700, 10], "sunshine": [1, 0]},
    ),
    "ecad": (
        "EUROPEAN CLIMATE ASSESSMENT & DATASET\n"
        "15-22 DATE : Date\n"
        "\n"
        "STAID, SOUID,    DATE,   QQ, Q_QQ\n"
        " 1, 2,20210601,  200,    0\n"
        " 1, 2,20210602,  999,    1\n"
        " 1, 2,20210603,-9999,    9\n",
        DAY,
        None,
        {"ghi": [200, None, None]},
    ),
    "fluxnet": (
        "TIMESTAMP_START,TIMESTAMP_END,SW_IN_POT,SW_IN_F,SW_IN_F_QC\n"
        "202106011200,202106011230,1200,800,0\n"
        "202106011230,202106011300,1200,500,2\n",
        NOON,
        "start",
        {"ghi": [800, None]},
    ),
    "met eireann": (
        "Station Name: SOMEWHERE\n"
        "Station Height: 71 M\n"
        "Latitude:53.4  ,Longitude: -6.2\n"
        "\n"
        "date:   -  00 to 00 utc\n"
        "date,sun,glorad\n"
        "01-jun-2021,3.5,864\n"
        "02-jun-2021,0.0, \n",
        DAY,
        None,
        {"ghi": [100, None], "sunshine": [3.5, 0]},
    ),
    "aemet": (
        "Indicativo;Nombre;Año;Mes;Dia;Hora;Dir;Sol\n"
        "0001;X;2021;6;1;12:48;27;10,9\n"
        "0001;X;2021;6;2;Varias;99;\n",
        DAY,
        None,
        {"sunshine": [10.9, None]},
    ),
    "hko": (
        "x\nDaily Global Solar Radiation (MJ/m2)\n" + HKO + "2021,6,1,8.64,C\n2021,6,2,5.00,#\n",
        DAY,
        None,
        {"ghi": [100, None]},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_services_codes_become_the_standard_columns(name, tmp_path):
    text, first, stamp, values = LAYOUTS[name]
    (tmp_path / "file.txt").write_text(text, encoding="utf-8")
    record = quietly(fastsky.read, tmp_path / "file.txt")
    assert (record.data["time"][0], record.stamp) == (first, stamp)
    ours = record.data.drop("time", "station", strict=False).to_dict(as_series=False)
    assert ours == {role: pytest.approx(column) for role, column in values.items()}


def test_hours_of_true_solar_time_give_what_hours_of_the_clock_do(tmp_path):
    site = Site(49.5, 8.56, 100)

    def transmission(ends):
        middle = ends - pd.Timedelta(minutes=30)
        zenith = pvlib.solarposition.ephemeris(middle, site.latitude, site.longitude)["zenith"]
        ghi = 1100 * np.cos(np.radians(zenith)).clip(0) ** 1.2
        rows = (
            f"1;{end:%Y%m%d%H:%M};{0.36 * own:.1f};eor\n"
            for end, own in zip(ends, ghi, strict=True)
        )
        (tmp_path / "in.txt").write_text("STATIONS_ID;MESS_DATUM;FG_LBERG;eor\n" + "".join(rows))
        result = fastsky.climate.transmission(fastsky.read(tmp_path / "in.txt"), site, resamples=0)
        apart = result.samples["time"].dt.epoch("s").to_numpy() - middle.as_unit("s").asi8
        assert np.abs(apart).max() <= 120
        return result.data

    hours = pd.date_range("2021-09-01 01:00", "2022-03-01", freq="h", tz="UTC")
    ahead = 4 * site.longitude + pvlib.solarposition.equation_of_time_spencer71(hours.day_of_year)
    solar, clock = (
        transmission(hours - pd.to_timedelta(np.round(ahead), unit="min")),
        transmission(hours),
    )
    for name in ("beta", "r1", "ghi"):
        np.testing.assert_allclose(solar[name], clock[name], rtol=0.01)


@pytest.mark.parametrize(
    ("file", "converted"),
    [("etmgeg_260.txt.gz", "de_bilt_daily.csv"), ("VS_NBCN.csv.gz", "sion_daily.csv")],
)
def test_real_files_equal_their_converted_copies(file, converted):
    ours = quietly(fastsky.read, real(f"climate/as_distributed/{file}")).data
    theirs = measured(converted)
    both = ours.with_columns(pl.col("time").dt.date()).join(theirs, on="time")
    assert len(both) > 7000
    for name in theirs.columns[1:]:
        np.testing.assert_allclose(
            both[name].to_numpy(), both[f"{name}_right"].to_numpy(), atol=0.01
        )


@pytest.mark.parametrize(
    ("method", "files", "site", "printed"),
    [
        (
            "clear-days",
            "daily_KP_GSR_ALL.csv.gz daily_HKO_CLD_ALL.csv.gz",
            HONG_KONG,
            "2005, then +",
        ),
        ("sunshine", "daily_KP_GSR_ALL.csv.gz daily_KP_SUN_ALL.csv.gz", HONG_KONG, "2005, then -"),
        ("sunshine", "dly532.csv.gz", None, "Change points             none found"),
        ("sunshine", "SS_SOUID132728.txt.gz", Site(49.76, 7.05, 480), "sunshine from SS"),
        ("sunshine", "aemet_0076.CSV.gz", Site(41.29, 2.07, 4), "sunshine from Sol"),
        ("clear-days", "VS_NBCN.csv.gz", SION, "21.3 %"),
        ("clear-days", "etmgeg_260.txt.gz", DE_BILT, "okta from NG"),
        ("sunshine", "uurgeg_235_2021-2030.zip", Site(52.928, 4.781, 1), "ghi from Q"),
    ],
)
def test_real_files_run_with_their_site_alone(method, files, site, printed):
    paths = [real(f"climate/as_distributed/{name}") for name in files.split()]
    result = climate_command(method, *paths, site=site)
    assert printed in result.stdout, result.output
    assert "damaged" not in result.stderr


def test_a_flux_tower_is_told_its_zone_from_two_days():
    path = real("climate/as_distributed/AMF_US-CRT_BASE-BADM_2-5.zip")
    site = Site(41.6285, -83.3471, 180)
    assert "--tz -05:00 would fit" in climate_command("transmission", path, site=site).stderr
    assert climate_command("transmission", path, "--tz", "-05:00", site=site).exit_code == 0


def test_a_loggers_table_with_a_flux_towers_names_is_plain_text(tmp_path):
    rows = "".join(f"2021-06-01 12:0{minute},0.5\n" for minute in range(5))
    (tmp_path / "in.csv").write_text("TIMESTAMP,SW_IN\nTS,kW/m2\n" + rows)
    assert fastsky.read(tmp_path / "in.csv").data["ghi"].to_list() == [500] * 5

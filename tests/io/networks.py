"""Synthetic files in each network's format, all of the same three minutes from 18:00 UTC."""

import io
import zipfile
from datetime import datetime

import openpyxl
import polars as pl

from tests.io.tables import clock

STAMPS = clock(3, datetime(2021, 3, 2, 18))
ROWS = list(zip(STAMPS, (510, 520, 530), (800, 810, 820), (90, 91, 92), strict=True))
FRAME = pl.DataFrame(ROWS, schema=["time", "ghi", "dni", "dhi"], orient="row")


def _text(lines):
    return "".join(f"{line}\n" for line in lines).encode()


def bsrn():
    lines = ["*U0001", " 99  3 2021  1", "  2  3  4", "*U0004", " -1 -1 -1", " 13  4", "Street"]
    lines += ["XXX", "XXX", " 130.500  74.750 1500 XXXXX", "*U0100"]
    for stamp, ghi, dni, dhi in ROWS:
        minute = stamp.hour * 60 + stamp.minute
        lines.append(f"{stamp.day:3}{minute:5}{ghi:7}   1.0  500  540{dni:7}   2.0  790  830")
        lines.append(f"{dhi:15}   0.5   89   93    300   0.3  299  301      5.0  40.0  850")
    return _text([*lines, "*U0300", "  2 1080    100   1.0   99  101    350   0.1  349  351"])


def pangaea():
    head = [
        "/* DATA DESCRIPTION:",
        "Coverage:\tLATITUDE: 40.500000 * LONGITUDE: -105.250000",
        "Event(s):\tSYN (Synthetic) * LATITUDE: 40.5 * LONGITUDE: -105.25 * ELEVATION: 1500.0 m",
        "*/",
        "Date/Time\tSWD [W/m**2]\tSWD std dev [W/m**2]\tDIR [W/m**2]\tDIF [W/m**2]\tSWU [W/m**2]",
    ]
    return _text([*head, *(f"{t:%Y-%m-%dT%H:%M}\t{g}\t1.0\t{b}\t{d}\t80" for t, g, b, d in ROWS)])


def _noaa(site, values):
    rows = (
        f" {t.year} {t:%j} {t.month:2} {t.day:2} {t.hour:2} {t.minute:2} 18.000  50.00"
        + "".join(f" {value:7.1f} 0" for value in values(*measured))
        for t, *measured in ROWS
    )
    return _text([" Synthetic", site, *rows])


def surfrad():
    return _noaa("   40.50  105.25 1500 m version 1", lambda g, b, d: [g, 80, b, d, *[1] * 16])


def solrad():
    return _noaa("   40.50 -105.25 1500 -7 version 1", lambda g, b, d: [g, b, d, *[1] * 4])


def midc():
    head = "Year,DOY,MST,Global Horizontal [W/m^2],Direct Normal [W/m^2],Diffuse Horiz [W/m^2]"
    return _text([head, *(f"2021,61,110{t.minute},{g},{b},{d}" for t, g, b, d in ROWS)])


def srml():
    rows = (f"61\t100{t.minute}\t{g}\t12\t{b}\t12\t{d}\t12" for t, g, b, d in ROWS)
    return _text(["90001\t2021\t1000\t0\t2010\t0\t3000\t0", *rows])


def toa5():
    head = [
        '"TOA5","Roof","CR1000X","1","OS","CPU:sky.CR1X","2","OneMin"',
        '"TIMESTAMP","RECORD","T(1,2)","SlrkW_Avg","SlrMJ_Tot","DNI_Avg","DHI_Avg"',
        '"TS","RN","Deg C","kW/m^2","MJ/m^2","W/m^2","W/m^2"',
        '"","","Smp","Avg","Tot","Avg","Avg"',
    ]
    return _text([*head, *(f'"{t}",7,"NAN",{g / 1000},0.03,{b},{d}' for t, g, b, d in ROWS)])


def mcclear(rows=None):
    head = [
        "# Coding: utf-8",
        "# Title: CAMS McClear v3.1 model of clear-sky irradiation.",
        "# Latitude (positive North, ISO 19115): 40.5000",
        "# Longitude (positive East, ISO 19115): -105.2500",
        "# Altitude (m): 1500.00",
        "# Time reference: Universal time (UT)",
        "# Observation period;TOA;Clear sky GHI;Clear sky BHI;Clear sky DHI;Clear sky BNI",
    ]
    lines = (
        f"{t:%Y-%m-%dT%H:%M:%S}.0/{clock(2, t)[1]:%Y-%m-%dT%H:%M:%S}.0;20;{g / 60:.6f};7;1.5;14"
        for t, g, *_ in rows or ROWS
    )
    return _text([*head, *lines])


def caelus():
    head = "times_utc,longitude,sza,eth,ghi,dif,ghics,ghicda,sky_type"
    rows = (f"{t:%F %H:%M}:30,6.944,50.0,880.0,{g},{d},600.0,700.0,5" for t, g, _, d in ROWS)
    return zipped({"pay_bsrn_2021.csv": _text([head, *rows])})


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def workbook(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def _written(write):
    write(sink := io.BytesIO())
    return sink.getvalue()


MAKERS = {
    "bsrn": bsrn,
    "pangaea": pangaea,
    "surfrad": surfrad,
    "solrad": solrad,
    "midc": midc,
    "srml": srml,
    "toa5": toa5,
    "csv": lambda: _written(FRAME.write_csv),
    "parquet": lambda: _written(FRAME.write_parquet),
    "arrow": lambda: _written(FRAME.write_ipc),
    "xlsx": lambda: workbook({"Data": [FRAME.columns, *ROWS]}),
}

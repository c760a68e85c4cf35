"""Files read many at a time by the scanner must give what each gives through the general reader."""

import gzip
import random
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from fastsky import InputError, Site
from fastsky.archive import run_files
from fastsky.engine.batch import Batch
from fastsky.engine.job import InputNeeds
from fastsky.errors import Repairs
from fastsky.io import ReadOptions, open_source, twins
from fastsky.io.text import rows as text_rows
from fastsky.io.text.scanner import RowScanner
from fastsky.labelling import ClassifyJob
from tests.io.tables import clock

NEEDS = InputNeeds(("ghi",), ("dni", "dhi"))
TOA5 = (
    '"TOA5","Roof","CR1000X","1","OS","CPU:sky.CR1X","2","OneMin"\r\n'
    '"TIMESTAMP","RECORD","T(1,2)","SlrW_Avg","DNI_Avg","Note"\r\n'
    '"TS","RN","Deg C","W/m^2","W/m^2",""\r\n"","","Smp","Avg","Avg","Smp"\r\n'
)
NOAA = " Synthetic\n   40.50  105.25 1500 m version 1\n"
# Each layout's header, and its row for a stamp t and the values g and b.
LAYOUTS = {
    "toa5": (TOA5, '"{t}",7,20.5,{g},{b},"ok"\r\n'),
    "utc": ("time,ghi,dni\n", "{t:%Y-%m-%dT%H:%M}Z,{g},{b}\n"),
    "offset": ("time\tghi\tdni\n", "{t:%Y-%m-%dT%H:%M:%S}-07:00\t{g}\t{b}\n"),
    "german": ("Datum;Uhrzeit;GHI;DNI\n", "{t:%Y-%m-%d};{t:%H:%M};{g};{b}\n"),
    "midc": ("DATE (MM/DD/YYYY),MST,Global [W/m^2],DNI\n", "{t:%m/%d/%Y},{t:%H:%M},{g},{b}\n"),
    "parts": ("Year,DOY,MST,Global [W/m^2],DNI\n", "{t:%Y},{t:%j},{t:%H%M},{g},{b}\n"),
    "solrad": (NOAA, " {t:%Y %j %m %d %H %M} 18.0 50.0 {g:>8} 0 {b:>8} {f} 1 0 1 0 1 0 1 0\n"),
    "spaced": ("date time ghi dni\n", "{t:%Y-%m-%d  %H:%M} {g} {b} \r\n"),
}
ODD_CELLS = (
    *(
        "",
        '""',
        "NAN",
        '"NAN"',
        "nan",
        "INF",
        "-INF",
        "N/A",
        "-",
        ".",
        "-.",
        ".5",
        "5.",
        "-0",
        "+5",
    ),
    *("1.5E-05", "1E+02", "1e2", "1E+", "1E-99", "1.2.3", "1,012", "1.012", "1,5", " 5", "5 "),
    *('"5"', '"5', "0.1234567890123456789", "9007199254740993", "-9999.9", "7999", "0x10", "1_0"),
)
ODD_BYTES = (b"\0", b"\r", b"\n", b"\r\n", b'"', b",", b";", b" ", b"\t", b"\xe9", b"9", b"-", b"")


def day_file(layout, day, rng, rows=30, damage=True):
    header, row = LAYOUTS[layout]
    lines = []
    for stamp in clock(rows, datetime(2024, 2, 20, 18) + timedelta(days=day)):
        g, b = (f"{rng.uniform(-3, 1100):.{rng.choice((0, 1, 2, 5))}f}" for _ in "gb")
        if layout == "german":
            g, b = g.replace(".", ","), b.replace(".", ",")
        if damage and rng.random() < 0.02:
            g, b = rng.sample([g, rng.choice(ODD_CELLS)], 2)
        lines.append(row.format(t=stamp, g=g, b=b, f=int(rng.random() < 0.1)))
    body = "".join(lines).encode()
    for _ in range(rng.choice((0, 0, 1, 2)) if damage else 0):
        at = rng.choice((rng.randrange(len(body) + 1), len(body), len(body) - 1))
        odd = rng.choice((*ODD_BYTES, header.encode()))
        body = body[:at] + odd + body[at + rng.choice((0, 1, 1, 9)) :]
    return header.encode() + body


def outcome(open_file):
    """The rows, bit for bit, and the repairs; or the error."""
    repairs = Repairs()
    try:
        source = open_file()
        if isinstance(source, Exception):
            raise source
        rows = Batch.concat(list(source.batches(repairs)))
    except InputError as error:
        return str(error)
    columns = {n: np.where(v == v, v, np.nan).tobytes() for n, v in rows.columns.items()}
    return rows.time.tolist(), columns, repairs.lines(), source.first_time, source.site


@pytest.mark.parametrize("layout", LAYOUTS)
def test_fuzzed_twins_read_as_the_general_reader_reads_them(tmp_path, layout):
    rng = random.Random(layout)
    paths = [tmp_path / f"{day}.dat" for day in range(80)]
    for day, path in enumerate(paths):
        text = day_file(layout, day, rng, damage=day > 0)
        path.write_bytes(gzip.compress(text) if day % 7 == 3 else text)
    sources = list(twins.open_sources(paths, ReadOptions(), NEEDS))
    for path, source in zip(paths, sources, strict=True):
        expected = outcome(lambda path=path: open_source(path, ReadOptions(), NEEDS))
        assert outcome(lambda source=source: source) == expected, path.read_bytes()
    found = [source for source in sources if isinstance(source, twins.Twin)]
    scanned = sum(twins.read_twins([twin], Repairs())[0] is not None for twin in found)
    assert 10 < scanned < len(found) - 10


@pytest.mark.parametrize("layout", ["solrad", "spaced"])
def test_fuzzed_blocks_of_spaced_text_read_alike_with_the_scanner(tmp_path, monkeypatch, layout):
    rng, path, scans = random.Random(layout), tmp_path / "day.dat", []
    scan = RowScanner.scan
    monkeypatch.setattr(RowScanner, "scan", lambda *given: scans.append(scan(*given)) or scans[-1])
    for day in range(60):
        path.write_bytes(day_file(layout, day, rng))
        outcomes = []
        for least in (10**9, 0):
            monkeypatch.setattr(text_rows, "_WORTH_SCANNING", least)
            outcomes.append(outcome(lambda: open_source(path, ReadOptions(), NEEDS)))
        assert outcomes[0] == outcomes[1], path.read_bytes()
    assert sum(any(rows.counts) for rows in scans) > 10


def test_numbers_are_rounded_as_python_rounds_them(tmp_path):
    rng = random.Random(0)
    cells = [f"{rng.uniform(-1, 1) * 10 ** rng.randrange(4):.{n % 12}f}" for n in range(5000)]
    cells += [f"{rng.uniform(-9, 9):.5f}E{rng.randrange(-15, 4):+03}" for _ in range(2000)]
    path = tmp_path / "numbers.csv"
    path.write_text("time,ghi\n2024-01-01 00:00,1\n")
    source = open_source(path, ReadOptions(), NEEDS)
    text = "".join(f"2024-01-01 00:00,{cell}\n" for cell in cells).encode()
    scanned = RowScanner.of(source.shape, source.decoder.wanted).scan([text])
    assert scanned.chunk.columns[1].to_pylist() == list(map(float, cells))


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("layout", "options"),
    [
        ("toa5", {"tz": "America/Denver"}),
        ("toa5", {"tz": "-07:00", "start": "2024-03-01", "factor": 0.9}),
        ("solrad", {}),
    ],
)
def test_a_folder_gives_the_same_result_either_way(tmp_path, monkeypatch, layout, options, threads):
    rng, folder = random.Random(1), tmp_path / "days"
    folder.mkdir()
    for number in range(40):
        # Named out of order, and the last five overlap others.
        text = day_file(layout, number % 35, rng, rows=600, damage=number % 9 == 8)
        (folder / f"{rng.random()}.dat").write_bytes(text)
    (folder / "empty.dat").write_text(LAYOUTS[layout][0])
    runs = []
    for fewest in (2, 10**9):
        monkeypatch.setattr(twins, "FEWEST_FILES", fewest)
        run = run_files(
            folder,
            output := tmp_path / f"{fewest}.parquet",
            ClassifyJob(keep=("dni",)),
            site=Site(40.5, -105.25, 1500),
            options=ReadOptions(**options),
            threads=threads,
            skip_bad=True,
        )
        repairs = run.stations[0].repairs
        runs.append((pl.read_parquet(output), repairs.counts, sorted(repairs.notes), run.skipped))
    assert_frame_equal(runs[0][0], runs[1][0])
    assert runs[0][1:] == runs[1][1:]


def test_files_whose_values_decide_how_they_are_read_have_no_twins(tmp_path):
    paths = [tmp_path / f"{day}.csv" for day in range(10)]
    for day, path in enumerate(paths):
        stamps = clock(5, datetime(2024, 1, 13 + day))
        path.write_text("time,ghi\n" + "".join(f"{t:%d/%m/%Y %H:%M},0\n" for t in stamps))
    assert not any(
        isinstance(s, twins.Twin) for s in twins.open_sources(paths, ReadOptions(), NEEDS)
    )


@pytest.mark.parametrize(
    ("header", "first", "later"),
    [
        ("time,hour,ghi", "{t},0,0", "{t},{t.hour},0"),
        ("time,Time zone,ghi", "{t},,0", "{t},+01:00,0"),
        ("time,Radiation", "{t},0", "{t},330"),
        ("time;ghi", "{t};0", "{t};{g}"),
    ],
)
def test_the_first_files_values_do_not_decide_for_the_others(tmp_path, header, first, later):
    paths = [tmp_path / f"{day}.csv" for day in range(10)]
    for day, path in enumerate(paths):
        stamps = clock(1440 if day else 1, datetime(2024, 1, 1 + day))
        rows = ((later if day else first).format(t=t, g=(998, 1.012)[t.minute % 2]) for t in stamps)
        path.write_text("\n".join([header, *rows, ""]))
    for path, source in zip(paths, twins.open_sources(paths, ReadOptions(), NEEDS), strict=True):
        expected = outcome(lambda path=path: open_source(path, ReadOptions(), NEEDS))
        assert outcome(lambda source=source: source) == expected


def test_a_vague_name_of_ghi_is_still_scanned(tmp_path):
    paths = [tmp_path / f"{day}.csv" for day in range(10)]
    for day, path in enumerate(paths):
        stamps = clock(1440, datetime(2024, 1, 1 + day))
        path.write_text("time;Irradiance\n" + "".join(f"{t};{t.hour // 8 * 300}\n" for t in stamps))
    _, *others = twins.open_sources(paths, ReadOptions(), NEEDS)
    assert None not in twins.read_twins(others, Repairs())

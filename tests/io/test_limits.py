import contextlib
import gzip
import io
import random
import warnings

import openpyxl
import pytest

import fastsky
from fastsky import InputError
from fastsky.io import limits
from fastsky.io.formats import xlsx
from tests.io import networks
from tests.io.tables import assert_clean_rows, csv_lines, read, write

SEEDS = {name: make() for name, make in networks.MAKERS.items()} | {
    "mcclear": networks.mcclear(),
    "caelus": networks.caelus(),
    "gzip": gzip.compress(networks.toa5(), mtime=0),
    "utf-16": networks.toa5().decode().encode("utf-16"),
    "stations": b"Date;Time;station;GHI [Wh/m2]\n13/02/2021;2:05;a;1,5\n14/02/2021;2:06;b;2\n",
    "unix": b"time ghi\n1614708000 1.5\n1614708060 2.5\n",
}
INSERTS = (
    *(b"\0", b'"', b",", b";", b"\t", b"\n", b"\r", b" ", b"-", b"\xff", b"\xef\xbb\xbf"),
    *(b"9" * 30, b"1e999", b"NAN", b"time", b"station", b"24:00", b"+14:00", "٣²".encode()),
)


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        end = at + rng.choice((1, 1, 4, 40))
        match rng.randrange(6):
            case 0:
                del data[at:end]
            case 1:
                data[at:at] = rng.choice(INSERTS)
            case 2:
                data[at : at + 1] = rng.randbytes(1)
            case 3:
                data[at:at] = data[at:end]
            case 4:
                data[at:end] = rng.choice(INSERTS)
            case 5 if rng.random() < 0.3:
                del data[at:]
    return bytes(data)


@pytest.mark.parametrize("name", SEEDS)
def test_fuzzed_files_give_a_result_or_a_refusal(tmp_path, name):
    rng = random.Random(name)
    refused = 0
    for _ in range(60):
        path = write(tmp_path, mutate(SEEDS[name], rng))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", fastsky.InputWarning)
            try:
                record = fastsky.read(path, tz=rng.choice((None, "Europe/Zurich")))
            except InputError as error:
                assert str(path) in str(error)
                refused += 1
            else:
                assert record.data["time"].null_count() == 0
    assert refused > 0


@pytest.mark.parametrize("end", ["", "\n"])
def test_a_line_that_is_too_long(tmp_path, end):
    data = "\n".join([*csv_lines(), "1" * (limits.MAX_LINE_BYTES + 1)]) + end
    with pytest.raises(InputError, match=r"line 22: .*limit of 1 MiB"):
        fastsky.read(write(tmp_path, data))


def test_too_many_columns(tmp_path):
    with pytest.raises(InputError, match="20,003 columns, and the limit is 16,384"):
        fastsky.read(write(tmp_path, [line + ",1" * 20_000 for line in csv_lines()]))


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: networks.zipped({"a.csv": data})])
def test_an_archive_that_unpacks_too_far(tmp_path, pack):
    data = "\n".join(csv_lines()).encode() + bytes(limits.ALWAYS_UNPACKED_BYTES)
    with pytest.raises(InputError, match="limit on unpacked size"):
        fastsky.read(write(tmp_path, pack(data)))


def test_a_sheet_with_a_stray_far_cell(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "time", 1
    book.save(saved := io.BytesIO())
    with pytest.raises(InputError, match="1,000,000 rows and 16,384 columns"):
        fastsky.read(write(tmp_path, saved.getvalue()))


def workbook(cells):
    book = openpyxl.Workbook()
    for line in csv_lines():
        book.active.append(line.split(","))
    for row, column in cells:
        book.active.cell(row, column, 1)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def test_a_far_cell_within_the_limit_is_brought_near(tmp_path):
    data = workbook([(900_000, 50)])
    assert_clean_rows(read(write(tmp_path, data))[0])
    near = openpyxl.load_workbook(io.BytesIO(xlsx._compacted(data, "book"))).active
    assert near.max_row * near.max_column < 200


def test_scattered_cells_are_refused(tmp_path):
    with pytest.raises(InputError, match="scattered"):
        fastsky.read(write(tmp_path, workbook((n, n) for n in range(30, 2500))))


LONG = 500_000
BSRN_START = "*U0001\n 21  6 2023  1\n"


# A pattern that took quadratic time would need hours for any of these.
@pytest.mark.parametrize(
    "make",
    [
        lambda: f"time,ghi\n{'0' * LONG}x,1\n",
        lambda: f"time,{'1' * LONG}x\n2024-06-01 12:00,1\n",
        lambda: f"time,sunshine{' _' * (LONG // 2)}x\n2024-06-01 12:00,1\n",
        lambda: "time,ghi\n2024-06-01 12:00,a" + "\u0301\u0316" * (LONG // 4) + "\n",
        lambda: "# Title: CAMS\n# " + "Time reference:# Latitude" * (LONG // 25) + "\n1;2\n",
        lambda: BSRN_START + "*U0004" * (LONG // 6),
        lambda: BSRN_START + "*U0100" * (LONG // 6),
        lambda: networks.zipped({"[Content_Types].xml": b"sheetData" + b"<c " * LONG}),
    ],
)
def test_long_runs_of_one_pattern(tmp_path, make):
    with contextlib.suppress(InputError):
        record, _ = read(write(tmp_path, make()))
        assert len(record.data) == 1

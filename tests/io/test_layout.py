import pytest

import fastsky
from fastsky import InputError
from fastsky.io.text import lines as text
from tests.io.tables import GHI, assert_clean_rows, clock, csv_lines, read, write

CLEAN = "\n".join(csv_lines()) + "\n"
HEADER, _, BODY = CLEAN.partition("\n")


def each_row(change, header=HEADER):
    return [header, *map(change, BODY.splitlines())]


SAME = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.replace("ghi,temp", "GHI (W/m²),T (°C)").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("1012", "1.012"),
    "thousands commas": CLEAN.replace("1012.5", '"1,012.5"'),
    "thousands spaces": CLEAN.replace("1012.5", "1\u00a0012.5"),
    "typographic minus": CLEAN.replace(",-", ",−"),
    "quotes": ['"' + line.replace(",", '","') + '"' for line in csv_lines()],
    "titles": f"Roof, north\nExported,2024-07-01 10:00\nLatitude,46.8\n\n{CLEAN}",
    "title with the header's words": f"Global radiation,by time\n{CLEAN}",
    "comments": f"# Roof\n# {CLEAN}",
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "units row": f"{HEADER}\n,W/m2,degC\n{BODY}",
    "blank lines": CLEAN.replace("\n", "\n \n"),
    "padding": CLEAN.replace("\n", ",,,\n") + ",,,,,\n",
    "capitals": CLEAN.upper(),
    "row labels with no name": each_row(lambda row: f'"1",{row}'),
    "a line break in a cell": CLEAN.replace("20.5", '"cleaned,\nand levelled"', 2),
    "a stray quote": CLEAN.replace("20.5", '"20.5', 1),
    "empty last fields left out": CLEAN.replace(",20.5", "", 12),
}


@pytest.mark.parametrize("variant", SAME)
def test_the_same_as_the_clean_file(tmp_path, variant):
    record, warning = read(write(tmp_path, SAME[variant]))
    assert_clean_rows(record)
    assert not warning


def test_a_header_shorter_than_its_rows(tmp_path):
    record, warning = read(write(tmp_path, each_row(lambda row: f"{row},-7999,0")))
    assert_clean_rows(record)
    assert "more fields than the header" in warning


def test_a_column_added_in_mid_file(tmp_path):
    lines = [f"{stamp},1.5" + ",7" * (row > 40) for row, stamp in enumerate(clock(60))]
    assert read(write(tmp_path, ["time,ghi", *lines]))[0].data["ghi"].to_list() == [1.5] * 60


def test_no_header_and_columns_by_position(tmp_path):
    path = write(tmp_path, BODY)
    assert_clean_rows(fastsky.read(path, columns={"ghi": 2}))
    assert_clean_rows(fastsky.read(path, columns={"time": "1", "ghi": "2"}))
    with pytest.raises(InputError, match=r"no header.*columns=..ghi"):
        fastsky.read(path)
    with pytest.raises(InputError, match="position from 1 to 3"):
        fastsky.read(path, columns={"ghi": 0})


@pytest.mark.parametrize(
    "damage",
    [
        "\0" * 5000,
        HEADER,
        "\ufeff" + HEADER,
        "2024-06-13 11:00:00,81",
        "2024-06-13 11:00:00,81\0\0\0,20.5",
        "2024-06-13 11:00:00,812024-06-13 11:05:00,800.1,20.5",
        "Total,9000,20.5",
    ],
    ids=lambda line: ascii(line[:25]),
)
def test_a_damaged_line_is_skipped_and_counted(tmp_path, damage):
    lines = csv_lines()
    lines.insert(7, damage)
    record, warning = read(write(tmp_path, lines))
    assert_clean_rows(record)
    assert "lines skipped: 1" in warning
    assert "line 8 " in warning


def test_a_row_after_nul_bytes_is_kept(tmp_path):
    lines = csv_lines()
    lines[5] = "\0" * 3_000_000 + lines[5]
    assert_clean_rows(read(write(tmp_path, lines))[0])


def test_a_new_header_that_moves_the_columns_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 22: a new header.*'temp', 'ghi'"):
        fastsky.read(write(tmp_path, f"{CLEAN}time,temp,ghi\n2024-06-14 01:00:00,20.5,0\n"))


def test_a_new_header_that_changes_the_unit_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 24: .*'kW/m2'"):
        fastsky.read(write(tmp_path, f"{HEADER}\n,W/m2,\n{BODY}{HEADER}\n,kW/m2,\n{BODY}"))


@pytest.mark.parametrize("header", ["time,ghi", "time,ghi,dni", "ghi,time", "station,time,ghi"])
def test_a_file_cut_at_any_byte_of_its_last_line_gives_no_wrong_row(tmp_path, header):
    rows = [
        {"time": str(stamp), "ghi": f"{812.4 + row:.1f}", "dni": f"{row}05", "station": "roof"}
        for row, stamp in enumerate(clock(5), 1)
    ]
    whole = "\n".join([header, *(",".join(row[key] for key in header.split(",")) for row in rows)])
    truth = fastsky.read(write(tmp_path, whole + "\n")).data.rows()
    assert fastsky.read(write(tmp_path, whole)).data.rows() == truth
    for end in range(whole.rindex("\n") + 2, len(whole)):
        record, warning = read(write(tmp_path, whole[:end]))
        assert "cut short: 1" in warning
        assert record.data.rows() in (truth[:-1], [*truth[:-1], (*truth[-1][:-1], None)])
        assert record.data["ghi"].null_count() == 0


@pytest.mark.parametrize("size", [16, 37, 64])
@pytest.mark.parametrize("variant", ["utf-16", "crlf", "cr", "titles", "no last line end"])
def test_where_the_blocks_are_cut_does_not_matter(tmp_path, monkeypatch, size, variant):
    monkeypatch.setattr(text.blocks, "__defaults__", (size,))
    record, warning = read(write(tmp_path, SAME[variant]))
    assert record.data["ghi"].to_list() == GHI
    assert not warning

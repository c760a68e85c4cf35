"""Small synthetic tables, and reading them with the repairs in hand."""

import warnings
from datetime import UTC, datetime, timedelta

import fastsky

START = datetime(2024, 6, 13, 23, 50)
GHI = [812.4, 1012.5, -1.5, 0.0, 99.25] * 4


def clock(count=20, start=START, step=timedelta(minutes=1)):
    return [start + number * step for number in range(count)]


def in_utc(stamps):
    return [stamp.replace(tzinfo=UTC) for stamp in stamps]


def csv_lines():
    rows = zip(clock(), GHI, strict=True)
    return ["time,ghi,temp", *(f"{stamp},{ghi},20.5" for stamp, ghi in rows)]


def write(folder, content, name="station.csv"):
    if isinstance(content, list):
        content = "".join(f"{line}\n" for line in content)
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(path, **options):
    """The record, and the text of its one warning or ""."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        record = fastsky.read(path, **options)
    assert [type(found.message) for found in caught] in ([], [fastsky.InputWarning])
    return record, str(caught[0].message) if caught else ""


def assert_clean_rows(record):
    assert record.data["time"].to_list() == in_utc(clock())
    assert record.data["ghi"].to_list() == GHI

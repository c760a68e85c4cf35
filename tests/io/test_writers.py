import csv
import json
from datetime import UTC, date, datetime

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fastsky import InputError
from fastsky.io.writers import open_writer, write_table
from fastsky.io.writers.metadata import read_metadata
from tests.support import ROOT

TABLE = pa.table(
    {
        "time": pa.array([-60_000_000, 0, 60_500_000], pa.timestamp("us", "UTC")),
        "ghi": [0.1 + 0.2, None, -3.0],
        "sky_type": pa.array([1, 6, 7], pa.int8()),
        "valid": [True, None, False],
        "remark": ['a, "b"', "two\nlines", None],
        "day": [date(1933, 1, 1)] * 3,
    }
)
READERS = {
    "parquet": pl.read_parquet,
    "arrow": pl.read_ipc,
    "csv": lambda path: pl.read_csv(path, schema=pl.from_arrow(TABLE).schema),
}


@pytest.mark.parametrize("suffix", READERS)
@pytest.mark.parametrize("rows", [3, 0])
def test_a_table_reads_back_exactly(tmp_path, suffix, rows):
    path = tmp_path / f"table.{suffix}"
    write_table(TABLE.slice(0, rows), path)
    assert READERS[suffix](path).equals(pl.from_arrow(TABLE.slice(0, rows)))


@pytest.mark.parametrize("suffix", READERS)
def test_stations_are_text_though_each_batch_has_its_own_dictionary(tmp_path, suffix):
    path = tmp_path / f"table.{suffix}"
    with open_writer(path) as writer:
        for names in (["b", "a"], ["c"]):
            writer.write(pa.record_batch({"station": pa.array(names).dictionary_encode()}))
    column = {**READERS, "csv": pl.read_csv}[suffix](path)["station"]
    assert (column.dtype, column.to_list()) == (pl.String, ["b", "a", "c"])


def test_csv_stamps_are_iso_8601_in_utc(tmp_path):
    moment = datetime(2024, 6, 1, 12, 0, 30, tzinfo=UTC)
    write_table(
        pa.table({"time": pa.array([moment], pa.timestamp("us", "Asia/Tokyo"))}), tmp_path / "t.csv"
    )
    assert (tmp_path / "t.csv").read_text() == "time\n2024-06-01T12:00:30Z\n"


def test_no_cell_or_heading_of_a_csv_is_a_formula(tmp_path):
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\tx", "\rx", " =1", "＝1", '=A1,"x"']
    harmless = ["-1.5", "-7", "a=b", "'quoted"]
    texts = pa.array(formulas + harmless)
    write_table(pa.table({"=head": texts, "^.*$": texts.dictionary_encode()}), tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=head", "^.*$"]
    assert rows == [[text] * 2 for text in [f"'{text}" for text in formulas] + harmless]


def test_what_cannot_be_written_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.parquet, \.csv, \.arrow"):
        write_table(TABLE, tmp_path / "table.xlsx")
    with pytest.raises(InputError, match="'lists'"):
        write_table(pa.table({"lists": [[1]]}), tmp_path / "table.csv")
    scales = [pa.DictionaryArray.from_arrays([0], [name], ordered=True) for name in "ab"]
    with pytest.raises(InputError, match="'grade'"):
        write_table(pa.table({"grade": pa.chunked_array(scales)}), tmp_path / "table.arrow")
    assert not list(tmp_path.iterdir())


def test_metadata_is_json_that_any_reader_finds(tmp_path):
    write_table(TABLE, tmp_path / "t.parquet", {"answer": 42})
    write_table(TABLE, tmp_path / "t.arrow", {"answer": 42})
    for text in (
        pq.read_schema(tmp_path / "t.parquet").metadata[b"fastsky"],
        pl.read_parquet_metadata(tmp_path / "t.parquet")["fastsky"],
        pa.ipc.open_file(tmp_path / "t.arrow").schema.metadata[b"fastsky"],
    ):
        assert json.loads(text).items() >= {"format_version": 1, "answer": 42}.items()


@pytest.mark.parametrize("suffix", ["parquet", "arrow"])
def test_results_of_format_1_still_open(suffix):
    path = ROOT / "tests" / "samples" / f"result_v1.{suffix}"
    stated, result = read_metadata(path), READERS[suffix](path)
    assert stated["format_version"] == 1
    assert stated["site"]["latitude"] == pytest.approx(46.815)
    assert (stated["job"]["filters"], stated["stamp"]) == ("reference", "center")
    assert dict(result.schema) == {
        "time": pl.Datetime("us", "UTC"),
        "ghi": pl.Float64,
        "sky_type": pl.Int8,
    }
    assert len(result) == 1440

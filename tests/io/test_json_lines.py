"""JSON Lines, and the records of a live feed, as input."""

import gzip
import json
from datetime import UTC, datetime, timedelta

import pytest
from click.testing import CliRunner

import fastsky
from fastsky import InputError, InputWarning
from fastsky.cli.app import app

TIMES = [datetime(2024, 6, 1, 12, tzinfo=UTC) + timedelta(minutes=n) for n in range(5)]
GHI = [812.4, 0.1 + 0.2, -2.0, 1e3, 799.9999999999999]
ROWS = list(zip(TIMES, GHI, strict=True))


def lines(form):
    return "".join(json.dumps(form(time, ghi), ensure_ascii=False) + "\n" for time, ghi in ROWS)


PLAIN = lines(lambda time, ghi: {"time": time.isoformat(), "ghi": ghi})


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode(),
        PLAIN.rstrip().encode(),
        PLAIN.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.replace("\n", "\r").encode(),
        gzip.compress(PLAIN.encode()),
        PLAIN.replace("}", ', "wind": NAN, "rain": -INF, "unit": "°C \\"x\\" 5"}').encode("cp1252"),
        lines(lambda t, ghi: {"timestamp": int(t.timestamp()), "data": {"ghi": str(ghi)}}).encode(),
        lines(lambda t, ghi: {"Sun's GHI": ghi, "on": [True, None], "time": str(t)}).encode(),
    ],
    ids=range(9),
)
@pytest.mark.filterwarnings("error")
def test_every_spelling_gives_the_same_rows(tmp_path, data):
    (tmp_path / "x").write_bytes(data)
    assert fastsky.read(tmp_path / "x").data.rows() == ROWS


def test_a_damaged_line_is_counted_and_a_missing_value_is_null(tmp_path):
    text = PLAIN.replace("812.4}", '812.4}\n{"time": "20').replace("-2.0", "null")
    (tmp_path / "x").write_text(
        text.replace(', "ghi": 1000.0', "") + '{"time": "2024-06-01T13:00Z", "ghi": 81'
    )
    with pytest.warns(InputWarning, match="lines skipped: 2; line 2 "):
        found = fastsky.read(tmp_path / "x").data
    assert found["ghi"].to_list() == [*GHI[:2], None, None, GHI[4]]


def test_one_document_is_still_refused(tmp_path):
    (tmp_path / "x").write_text(json.dumps({"time": ["2024-06-01"], "ghi": [1]}, indent=1))
    with pytest.raises(InputError, match="JSON"):
        fastsky.read(tmp_path / "x")


def test_inspect_names_the_format(tmp_path):
    (tmp_path / "x").write_text(PLAIN)
    result = CliRunner().invoke(app, ["inspect", str(tmp_path / "x")])
    assert (result.exit_code, "jsonl" in result.output) == (0, True)

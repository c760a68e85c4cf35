"""Lines, cells and JSON messages as rows."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastsky.engine.job import InputNeeds
from fastsky.errors import Repairs
from fastsky.io import ReadOptions
from fastsky.live.sources.base import SourceContext
from fastsky.live.sources.parsing import CellReader, JsonMessages, RowOrigin, open_lines
from tests.io import networks
from tests.io.test_stamps import autumn

NOON = int(datetime(2024, 6, 1, 12, tzinfo=UTC).timestamp())
CSIJSON = """{"head": {"signature": 1, "environment": {"station_name": "Roof"}, "fields": [
    {"name": "AirTC", "process": "Avg"}, {"name": "SlrkW_Avg", "units": "kW/m^2"}]},
    "data": [%s]}"""
GEOJSON = """{"type": "Feature", "geometry": {"coordinates": [null, null]}, "%s": {
    "observationNames": ["AirTC", "SlrW_Avg"],
    "observations": {"2024-06-01T12:00:00Z": [21.5, 812.5],
        "2024-06-01T12:01:00Z": [21.5, NaN]}}}"""
TWO_RECORDS = """{"time": "2024-06-01T12:00:00", "no": 7, "vals": [21.5, 0.8125]},
    {"time": "2024-06-01T12:01:00", "vals": [21.5, "NAN"]}"""


class Log(list):
    warning = list.append

    def info(self, message):
        pass


def reader(**options):
    context = SourceContext(ReadOptions(**options), Log())
    return JsonMessages("broker", context), context


def rows(readings):
    return [
        (time // 10**6 - NOON, None if np.isnan(ghi) else ghi)
        for part in readings
        for time, ghi in zip(part.rows.time.tolist(), part.rows["ghi"].tolist(), strict=True)
    ]


@pytest.mark.parametrize(
    ("payload", "stamp"),
    [
        (CSIJSON % TWO_RECORDS, "end"),
        (GEOJSON % "properties", "end"),
        (GEOJSON % "Properties", "end"),
        ((CSIJSON % TWO_RECORDS).replace("21.5", "-INF").replace('"NAN"', "NAN"), "end"),
        ((CSIJSON % TWO_RECORDS).replace('"process": "Avg"', '"units": "°C"') + "\0", "end"),
        (f'[{{"time": {NOON}, "ghi": 812.5}}, {{"time": {NOON + 60}000, "ghi": null}}]', None),
        (
            '[{"timestamp": "2024-06-01T14:00:00+02:00", "data": {"ghi": "812.5", "ok": true}},'
            '{"ghi": "NAN", "time": "2024-06-01 12:01:00"}]',
            None,
        ),
    ],
)
def test_each_form_gives_the_same_rows(payload, stamp):
    payloads, context = reader()
    readings = payloads.read([payload.encode("cp1252")], "roof")
    assert rows(readings) == [(0, 812.5), (60, None)]
    assert {part.stamp for part in readings} == {stamp}
    assert context.messages == []


def test_the_reading_options_apply():
    payloads, _ = reader(tz="+01:00", units="kW/m2", stamp="start", columns={"ghi": "AirTC"})
    (readings,) = payloads.read([(CSIJSON % TWO_RECORDS.replace("21.5", "0.5")).encode()], "roof")
    assert (rows([readings]), readings.stamp) == ([(-3600, 500), (-3540, 500)], "start")


def test_a_z_that_is_really_local_time_can_be_overridden():
    payloads, _ = reader(tz="+01:00", time_format="%Y-%m-%dT%H:%M:%SZ")
    assert rows(payloads.read([(GEOJSON % "properties").encode()], "roof"))[0] == (-3600, 812.5)


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"online",
        b"812.5",
        b"\xff\xfe\xfd",
        b"[" * 100_000,
        b'{"ghi": 812.5}',
        b'{"time": "soon", "ghi": 812.5}',
        b'{"time": "2024-06-01T12:00:00Z", "\\ud800": 1}',
        (CSIJSON % '{"time": "2024-06-01T12:00:00", "vals": [0.8]}').encode(),
    ],
    ids=lambda payload: repr(payload[:24]),
)
def test_a_message_that_cannot_be_used_is_counted(payload):
    payloads, context = reader()
    assert payloads.read([payload], "roof") == []
    assert sum(context.repairs.counts.values()) == 1


def test_a_table_without_records_is_no_fault():
    payloads, context = reader()
    assert payloads.read([(CSIJSON % "").encode()], "roof") == []
    assert context.repairs.lines() == []


KEYS = st.sampled_from(
    ["time", "ghi", "station", "head", "data", "fields", "vals", "name", "properties"]
)
LEAVES = st.none() | st.floats() | st.text(max_size=3) | st.just("2024-06-01T12:00:00Z")


@given(
    st.recursive(
        LEAVES, lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner), max_leaves=12
    )
)
def test_no_message_stops_the_feed(document):
    payloads, _ = reader()
    payloads.read([json.dumps(document).encode()], "roof")
    after = payloads.read([(GEOJSON % "properties").encode()], "roof")
    assert rows(after) == [(0, 812.5), (60, None)]


def test_a_reader_comes_with_the_first_row():
    lines = networks.toa5().splitlines(keepends=True)
    for count in range(5):
        assert open_lines(lines[:count], ReadOptions(), InputNeeds(), "feed") is None
    reader = open_lines(lines[:5], ReadOptions(), InputNeeds(), "feed")
    assert (reader.header_lines, reader.stamp, reader.station) == (4, "end", "Roof")
    repairs = Repairs()
    batch = reader.parse(
        b"".join([lines[4], b"noise\r\n", lines[5][:30] + b"\n", lines[6]]), repairs
    )
    assert batch["ghi"].tolist() == [510, 530]
    assert list(repairs.counts.values()) == [2]


def test_the_repeated_hour_a_line_at_a_time():
    true, local = autumn(10)
    lines = [f"{stamp},1.5\n".encode() for stamp in local]
    reader = open_lines(
        lines[:1], ReadOptions(tz="Europe/Zurich", columns={"ghi": 2}), InputNeeds(), ""
    )
    origin = RowOrigin("feed", SourceContext(ReadOptions(), Log()))
    found = [
        origin.readings(reader, reader.parse(line, Repairs()))[0].rows.time[0] for line in lines
    ]
    assert found == [stamp.timestamp() * 1e6 for stamp in true]


def test_messages_skip_what_a_file_would_refuse():
    cells = [
        ["2024-06-01T12:00:00"] * 4 + ["?"],
        ["a", "a", "a", "", "a"],
        ["x", "y", "z", "1", "2"],
    ]
    reader = CellReader(
        ["time", "station", "SlrkW"], [], cells, ReadOptions(), InputNeeds(), "feed"
    )
    repairs = Repairs()
    assert len(reader.parse(cells, repairs)) == 3
    assert sorted(repairs.counts.values()) == [1, 1, 3]

from fastsky.engine.job import InputNeeds
from fastsky.errors import Repairs
from fastsky.io import ReadOptions
from fastsky.live.parsing import CellReader, open_lines
from tests.io import networks
from tests.io.test_stamps import autumn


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
    found = [None]
    for line in lines:
        found.append(int(reader.parse(line, Repairs(), found[-1]).time[0]))
    assert found[1:] == [stamp.timestamp() * 1e6 for stamp in true]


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

"""Lines from standard input, TCP and a serial port."""

import os
import socket
from datetime import UTC, datetime, timedelta

import pytest

from fastsky.engine.batch import Batch
from fastsky.io.read_options import ReadOptions
from fastsky.live.sources import base
from fastsky.live.sources.base import SourceContext
from fastsky.live.sources.text_table import UnstampedLines
from tests.live.peers import LOOPBACK, Terminal, free_port
from tests.live.support import (
    AT_SITE,
    Running,
    archive,
    assert_complete,
    csv,
    csv_lines,
    daytime,
    minutes,
    plain,
    received,
    station,
    toa5,
    toa5_header,
    toa5_lines,
)
from tests.support import run_fastsky


def test_standard_input_is_flushed_at_its_end_but_for_a_cut_line():
    text = csv(station()) + "2024-06-05T00:00:00Z,81"
    result = run_fastsky("live", "-", *AT_SITE, input=text)
    assert result.returncode == 0
    assert minutes(result.stdout, "final") == archive(station())
    assert received(result.stdout) == station()
    assert "cut short: 1" in result.stderr


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_each_line_of_a_pipe_is_answered_at_once(source, output):
    os.mkfifo(source)
    rows = daytime(40)
    with Running(source, output) as feed:
        with source.open("w", buffering=1) as pipe:
            pipe.write("time,ghi\n")
            for count, row in enumerate(rows, 1):
                pipe.write(csv_lines([row]))
                feed.wait_for_minutes(count)
        feed.wait_for_message("40 made final")
    assert minutes(output, "final") == archive(rows)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize(
    ("write", "cut", "lost"), [(csv, 1, 0), (csv, 3, 1), (toa5, 2, 0), (toa5, 4, 0), (toa5, 9, 1)]
)
def test_a_last_line_without_its_end_is_used_only_if_it_is_whole(source, output, write, cut, lost):
    os.mkfifo(source)
    rows = [(time, 100.5 + at) for at, (time, _) in enumerate(daytime(40))]
    with Running(source, output) as feed:
        source.write_text(write(rows)[:-cut])
        feed.wait_for_message("made final")
    assert received(output) == rows[: len(rows) - lost]


def test_tcp_waits_for_its_server_and_reconnects(output):
    rows, port = daytime(), free_port()
    with Running(f"tcp://{LOOPBACK}:{port}", output) as feed:
        feed.wait_for_message("refused")
        with socket.create_server((LOOPBACK, port)) as server:
            server.settimeout(60)
            with server.accept()[0] as peer:
                peer.sendall((toa5(rows[:100]) + toa5_lines(rows[100:101])[:28]).encode())
            with server.accept()[0] as peer:
                peer.sendall(toa5_lines(rows[100:200])[5:].encode())
            with server.accept()[0] as peer:
                header = toa5_header(("AirTC", "SlrW_Avg"), ("Deg C", "W/m^2"))
                peer.sendall((header + toa5_lines(rows[200:], "21.5,{}".format)).encode())
                feed.wait_for_minutes(len(rows) - 1)
    assert feed.said("cut short: 2")
    assert_complete(output, rows[:100] + rows[101:], stamp="end")


def test_the_end_of_a_line_is_not_taken_for_a_value(output):
    with socket.create_server((LOOPBACK, 0)) as server:
        server.settimeout(60)
        url = f"tcp://{LOOPBACK}:{server.getsockname()[1]}"
        options = {"columns": {"ghi": 1, "time": 2}}
        with Running(url, output, options=options) as feed, server.accept()[0] as peer:
            peer.sendall(b"2.4,2024-06-01 12:00:00\n813.1,2024-06-01 12:01:00\n")
            feed.wait_for_minutes(1)
    assert [ghi for _, ghi in received(output)] == [813.1]


def test_a_serial_port_may_be_unplugged(tmp_path, output):
    pytest.importorskip("serial")
    rows, port = daytime(), tmp_path / "ttyUSB0"
    with Running(f"serial:{port}?baud=115200", output, options={"columns": {"ghi": 3}}) as feed:
        for outage, part in enumerate((rows[:200], rows[200:]), 1):
            feed.wait_for_message("trying again", outage)
            with Terminal() as logger:
                port.symlink_to(logger.device)
                # What is sent before the port has been opened is lost.
                feed.wait_for(lambda: logger.write(b"\r\n") or feed.said(": connected") == outage)  # noqa: B023
                logger.write(toa5_lines(part).encode())
                feed.wait_for_minutes(200 * outage)
                port.unlink()
    assert_complete(output, rows)


def test_the_pause_doubles_to_a_limit_and_an_outage_is_told_once(monkeypatch):
    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

    class Log(list):
        info = warning = list.append

    monkeypatch.setattr(base, "time", clock := Clock())
    connection, attempts = base.Backoff("peer", log := Log()), []
    for attempt in range(10):
        while not connection.wait(0.25):
            pass
        attempts.append(clock.now)
        if attempt == 8:
            connection.worked()
        connection.failed("down")
    assert attempts == [0, 0.5, 1.5, 3.5, 7.5, 15.5, 31.5, 61.5, 91.5, 92]
    assert log == ["peer: down; trying again", "peer: connected", "peer: down; trying again"]


def test_json_lines_come_over_tcp_after_a_fragment(output):
    rows = daytime()
    lines = [line.replace("}", ', "wind": NAN}') for line in plain(rows)]
    with socket.create_server((LOOPBACK, 0)) as server:
        server.settimeout(60)
        url = f"tcp://{LOOPBACK}:{server.getsockname()[1]}"
        with Running(url, output) as feed, server.accept()[0] as peer:
            peer.sendall(
                "\r\n".join(['hi": 12}', *lines[:9], "battery low", *lines[9:], ""]).encode()
            )
            feed.wait_for_minutes(len(rows))
    assert_complete(output, rows)


def test_a_connection_does_without_keep_alive(output, monkeypatch):
    def refuse(*arguments):
        raise OSError(10042, "Unknown option")

    with socket.create_server((LOOPBACK, 0)) as server:
        server.settimeout(60)
        monkeypatch.setattr(socket.socket, "setsockopt", refuse)
        url = f"tcp://{LOOPBACK}:{server.getsockname()[1]}"
        with Running(url, output) as feed, server.accept()[0] as peer:
            peer.sendall(csv(daytime(3)).encode())
            feed.wait_for_minutes(3)
    assert not feed.said("Unknown option")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_the_last_json_line_of_a_pipe_needs_no_end(source, output):
    os.mkfifo(source)
    with Running(source, output) as feed:
        source.write_text("\n".join(plain(daytime(60))))
        feed.wait_for_message("made final")
    assert minutes(output, "final") == archive(daytime(60))


@pytest.mark.parametrize(
    ("header", "form", "options"),
    [
        ("", "{}\r\n", {}),
        ("", "21.5;{}\n", {"columns": {"ghi": "2"}}),
        ("Sensor ready\nAirTC,SlrW\n", "NAN,{}\n", {}),
        ("time,ghi\n", "2000-01-01 00:00:00,{}\n", {}),
        ("", '{{"ghi": {}}}\n', {}),
    ],
)
def test_lines_without_a_time_are_stamped_as_they_end(header, form, options):
    lines = UnstampedLines("sensor", SourceContext(ReadOptions(**options), None, arrival_time=True))
    start = 1_717_243_200
    lines.join_midway()
    lines.add(b"", start - 1)
    lines.add((header + form.format(810.5) + form.format(811.5)).encode(), start)
    lines.add(form.format(812.4).encode()[:3], start + 1)
    lines.add(form.format(812.4).encode()[3:], start + 2)
    rows = Batch.concat([readings.rows for readings in lines.read()])
    assert (rows.time - start * 10**6).tolist() == [0, 1, 2_000_000]
    assert rows["ghi"].tolist() == [810.5, 811.5, 812.4]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_sensor_on_a_pipe_gets_the_computers_time(source, output):
    os.mkfifo(source)
    before = datetime.now(UTC)
    with Running(source, output, arrival_time=True) as feed:
        source.write_text("500\n" * 20)
        feed.wait_for_message("made final")
    ((time, ghi, _),) = minutes(output, "final")
    assert before - timedelta(seconds=30) <= time <= datetime.now(UTC) + timedelta(seconds=30)
    assert ghi == 500

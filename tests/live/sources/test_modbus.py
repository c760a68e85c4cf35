"""Polling a pyranometer, against a pymodbus server and a clock that runs fast."""

import itertools
import struct
import time
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from fastsky.live.sources import modbus
from tests.live.peers import Pyranometer, null_modem
from tests.live.support import AT_SITE, Running, live, received

NOON = datetime(2024, 6, 1, 12, tzinfo=UTC)


def smp(value, exponent=0, status=0):
    return [601, 100, 1, status, exponent & 0xFFFF, value & 0xFFFF]


@pytest.fixture
def sensor():
    sensor = Pyranometer(smp(0))
    yield sensor
    sensor.stop()


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """Each poll takes 10 s of it, and three make a minute."""
    ticks = itertools.count(NOON.timestamp(), 10)
    clock = SimpleNamespace(time=ticks.__next__, monotonic=time.monotonic, sleep=time.sleep)
    monkeypatch.setattr(modbus, "time", clock)
    monkeypatch.setattr(modbus, "_ALWAYS_ENOUGH", 3)
    return clock


def first_minute(url, output):
    with Running(f"{url}&interval=0.01", output) as feed:
        feed.wait_for_minutes(1)
    return received(output)[0]


@pytest.mark.parametrize(
    ("query", "words", "ghi", "function"),
    [
        ("preset=smp", smp(812), 812, 4),
        ("preset=smp", smp(8124, exponent=1), 812.4, 4),
        ("preset=smp&function=3", smp(-2), -2, 3),
        ("preset=smp", smp(812, status=2), None, 4),
        ("preset=smp", smp(812, exponent=900), None, 4),
        ("register=2&type=int32&scale=0.01", [0, 0, 0x0001, 0x7C4F], 973.59, 3),
        ("register=0x2&type=uint32&scale=0.01&word_order=low", [0, 0, 0x7C4F, 1], 973.59, 3),
        ("register=0&type=float32&function=4", struct.unpack(">2H", b"\x44\x4b\x20\0"), 812.5, 4),
    ],
)
def test_registers_become_watts(sensor, output, query, words, ghi, function):
    sensor.words = list(words)
    sensor.start()
    assert first_minute(sensor.url(query), output) == (NOON.replace(second=30), pytest.approx(ghi))
    assert sensor.functions == {function}


def test_a_minute_is_the_mean_of_its_good_polls(sensor, output, clock):
    polls = iter([smp(2000, exponent=1), smp(9, status=1), smp(300), smp(32000), smp(400)])
    tick = clock.time

    def next_poll():
        sensor.words = next(polls, sensor.words)
        return tick()

    clock.time, sensor.words = next_poll, smp(100)
    sensor.start()
    assert first_minute(sensor.url("preset=smp"), output)[1] == 250


def test_a_minute_that_was_hardly_polled_is_left_out(sensor, output, clock):
    clock.time = itertools.count(NOON.timestamp() + 45, 10).__next__
    sensor.start()
    assert first_minute(sensor.url("preset=smp"), output)[0] == NOON.replace(minute=1, second=30)


def test_rtu_on_a_serial_line(sensor, output):
    sensor.words = smp(812)
    with null_modem() as (far, near):
        sensor.start(device=far)
        assert first_minute(f"modbus+serial:{near}?preset=smp", output)[1] == 812
        sensor.stop()


def test_a_port_that_cannot_be_opened_says_why(tmp_path, output, sensor):
    with Running(f"modbus+serial:{tmp_path}/ttyUSB0?preset=smp", output) as feed:
        feed.wait_for_message("cannot connect")
    assert feed.said("No such file") == 1


def test_rtu_through_a_tcp_gateway(sensor, output):
    sensor.words = smp(812)
    sensor.start(framer="rtu")
    assert first_minute(sensor.url("preset=smp&framer=rtu"), output)[1] == 812


def test_the_sensor_may_go_away_and_come_back(sensor, output):
    sensor.words = smp(100)
    sensor.start()
    with Running(sensor.url("preset=smp&interval=0.01"), output) as feed:
        feed.wait_for_minutes(2)
        sensor.stop()
        feed.wait_for_message("trying again")
        sensor.words = smp(200)
        sensor.start()
        feed.wait_for(lambda: received(output)[-1][1] == 200)
    assert (feed.said("trying again"), feed.said("connected")) == (1, 1)


def test_a_register_that_does_not_exist_is_refused(sensor):
    sensor.start()
    result = live(sensor.url("register=500"), *AT_SITE)
    assert (result.exit_code, "?register=" in result.stderr) == (2, True)

"""Subscribing and publishing, against mosquitto."""

import json
import os

import pytest

from fastsky import InputError
from fastsky.live.sources import mqtt
from tests.live.peers import wait_for
from tests.live.support import (
    AT_SITE,
    Running,
    append,
    assert_complete,
    daytime,
    live,
    process,
    received,
    toa5,
    toa5_lines,
)
from tests.live.test_outputs import power_cut

TOPIC = "cs/v1/data/roof/OneMin"
PASSWORD = "correct-horse"


def plain(rows):
    return [json.dumps({"time": time.isoformat(), "ghi": ghi}) for time, ghi in rows]


def csijson(rows):
    head = {"fields": [{"name": "SlrW_Avg", "units": "W/m^2"}]}
    records = [{"time": f"{time:%Y-%m-%dT%H:%M:%S}", "vals": [ghi]} for time, ghi in rows]
    chunks = (records[start : start + 10] for start in range(0, len(records), 10))
    return [json.dumps({"head": head, "data": chunk}) for chunk in chunks]


def log_in(monkeypatch, password, prefix="FASTSKY_MQTT"):
    monkeypatch.setenv(f"{prefix}_USERNAME", "station")
    monkeypatch.setenv(f"{prefix}_PASSWORD", password)


def test_the_broker_may_start_late_and_restart_in_mid_feed(broker, output):
    rows = daytime()
    with Running(broker.url("cs/+/data/#"), output) as feed:
        feed.wait_for_message("refused")
        broker.start()
        feed.wait_for_message("subscribed")
        broker.publish("cs/v1/data/roof/status", ["online"])
        broker.publish(f"{TOPIC}/cj", csijson(rows[:200]))
        broker.stop()
        feed.wait_for_message("trying again", 2)
        broker.start()
        broker.publish(f"{TOPIC}/cj", csijson(rows[200:]))
        feed.wait_for_minutes(len(rows))
    assert_complete(output, rows, stamp="end")


def test_a_broker_that_forgets_the_session_is_reported(broker, output):
    broker.settings["persistence"] = "false"
    broker.start()
    with Running(broker.url(TOPIC), output) as feed:
        feed.wait_for_message("subscribed")
        broker.stop()
        broker.start()
        feed.wait_for_message("has not kept the session")
        feed.wait_for_message("connected")
        broker.publish(TOPIC, plain(daytime(3)))
        feed.wait_for_minutes(3)
    assert received(output) == daytime(3)


def test_a_message_is_acknowledged_only_once_it_is_stored(broker, output, state):
    rows = daytime(160)
    broker.start()
    with Running(broker.url(TOPIC), output, state=state) as feed:
        feed.wait_for_message("subscribed")
    for moment in range(8):
        broker.publish(TOPIC, plain(rows[20 * moment : 20 * moment + 20]))
        with power_cut(moment % 4) as happened:
            live(broker.url(TOPIC), "-o", output, "--state", state, *AT_SITE)
        assert happened
    with Running(broker.url(TOPIC), output, state=state) as feed:
        feed.wait_for_minutes(len(rows))
    assert_complete(output, rows)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_sigkill_loses_nothing_that_the_broker_took(broker, output, state):
    rows = daytime(600)
    broker.start()
    arguments = (broker.url(TOPIC), "-o", output, "--state", state)
    with process(*arguments) as child:
        assert b"subscribed" in child.stderr.readline()
    # The session outlives even the loss of the first state.
    state.unlink(missing_ok=True)
    broker.publish(TOPIC, plain(rows))
    for count in (100, 300):
        with process(*arguments):
            wait_for(lambda: len(received(output)) >= count)  # noqa: B023
    with Running(broker.url(TOPIC), output, state=state) as feed:
        feed.wait_for_minutes(len(rows))
    assert_complete(output, rows)


def test_tls_and_a_login_from_the_environment(broker, output, state, monkeypatch):
    broker.require_tls()
    broker.require_login("station", PASSWORD)
    broker.start()
    log_in(monkeypatch, PASSWORD)
    url, republished = (f"{broker.url(topic)}?ca={broker.authority}" for topic in (TOPIC, "sky"))
    with broker.listen("sky") as heard:
        with Running(url, output, state=state, publish=republished) as feed:
            feed.wait_for_message("subscribed")
            broker.publish(TOPIC, plain(daytime(60)))
            feed.wait_for_minutes(60)
        lines = output.read_bytes().splitlines()
        wait_for(lambda: heard() == lines)
    assert PASSWORD not in "".join([*feed.log, state.read_text(), output.read_text()])

    with pytest.raises(InputError, match="not trusted"), Running(broker.url(TOPIC), output) as feed:
        wait_for(lambda: not feed._thread.is_alive())
    log_in(monkeypatch, "wrong-battery")
    refused = live(url, *AT_SITE)
    assert (refused.exit_code, "refused the login" in refused.stderr) == (2, True)
    assert "wrong-battery" not in refused.output


def test_records_wait_for_a_broker_that_is_away(broker, source, output):
    rows = daytime(100)
    source.write_text(toa5(rows[:50]))
    broker.start()
    broker.stop()
    with Running(source, output, publish=broker.url("sky")) as feed:
        feed.wait_for_message("trying again")
        feed.wait_for_minutes(50)
        append(source, toa5_lines(rows[50:]))
        feed.wait_for_minutes(100)
        broker.settings["log_type"] = "all"
        broker.start()
        feed.wait_for_message("connected")
    assert not feed.said("not published")
    log = (broker.folder / "mosquitto.log").read_text()
    assert log.count("Received PUBLISH") == len(output.read_text().splitlines())


def test_a_backlog_is_published_whole_through_a_short_queue(
    broker, source, output, once, monkeypatch
):
    monkeypatch.setattr(mqtt, "MOST_WAITING", 30)
    source.write_text(toa5(daytime()))
    broker.start()
    with broker.listen("sky") as heard:
        assert "warning" not in once("--publish", broker.url("sky"))
        lines = output.read_bytes().splitlines()
        wait_for(lambda: heard() == lines)


def test_what_could_not_be_published_is_counted(broker, source, output, once, monkeypatch):
    monkeypatch.setattr(mqtt, "MOST_WAITING", 30)
    source.write_text(toa5(daytime()))
    messages = once("--publish", broker.url("sky"))
    assert f"not published: {len(output.read_text().splitlines())}" in messages
    assert_complete(output, daytime(), stamp="end")


def test_one_brokers_login_is_not_sent_to_another(broker, tmp_path, output, monkeypatch):
    broker.require_login("station", PASSWORD)
    broker.start()
    log_in(monkeypatch, PASSWORD)
    other = type(broker)(tmp_path).url(TOPIC)
    with Running(other, output, publish=broker.url("sky")) as feed:
        feed.wait_for_message("Set FASTSKY_PUBLISH_USERNAME")
    log_in(monkeypatch, PASSWORD, "FASTSKY_PUBLISH")
    with Running(other, output, publish=broker.url("sky")):
        wait_for(lambda: "u'station'" in (broker.folder / "mosquitto.log").read_text())


def test_a_feed_does_not_publish_to_itself(broker):
    result = live(broker.url("roof/#"), "--publish", broker.url("roof/sky"), *AT_SITE)
    assert (result.exit_code, "its own records" in result.stderr) == (2, True)

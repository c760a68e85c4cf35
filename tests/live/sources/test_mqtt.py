"""Subscribing and publishing, against mosquitto."""

import json
import re
import socket
from datetime import timedelta

import pytest

from fastsky import InputError
from fastsky.live.sources import mqtt
from tests.live.peers import LOOPBACK, wait_for
from tests.live.support import (
    AT_SITE,
    SITES,
    Running,
    append,
    assert_complete,
    assert_each_complete,
    csijson,
    daytime,
    live,
    network,
    network_lines,
    plain,
    received,
    sites_table,
    toa5,
    toa5_lines,
)
from tests.live.test_outputs import power_cut

TOPIC = "cs/v1/data/roof/OneMin"
PASSWORD = "correct-horse"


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
    assert len(re.findall("Received PUBLISH.* 'sky',", log)) == len(output.read_text().splitlines())


def test_a_backlog_is_published_whole_through_a_short_queue(
    broker, source, output, once, monkeypatch
):
    monkeypatch.setattr(mqtt, "MOST_IN_FLIGHT", 30)
    source.write_text(toa5(daytime()))
    broker.start()
    with broker.listen("sky") as heard:
        assert "warning" not in once("--publish", broker.url("sky"))
        lines = output.read_bytes().splitlines()
        wait_for(lambda: heard() == lines)


def test_what_could_not_be_published_waits_for_the_next_start(broker, source, output, state, once):
    rows, publishing = daytime(), ("--publish", broker.url("sky"))
    source.write_text(toa5(rows[:200]))
    messages = once(*publishing, code=1)
    assert f"not published: {len(output.read_text().splitlines())}. They wait" in messages
    once()
    append(source, toa5_lines(rows[200:]))
    with power_cut(0) as happened:
        once(*publishing)
    assert happened
    broker.start()
    with broker.listen("sky") as heard:
        once(*publishing)
        once(*publishing)
        broker.publish("sky", ["the end"])
        wait_for(lambda: b"the end" in heard())
        assert heard()[:-1] == output.read_bytes().splitlines()
    assert_complete(output, rows, stamp="end")
    assert state.with_name("state.json.outbox").stat().st_size == 0


def test_without_a_state_what_is_not_published_is_a_failure(broker, source):
    source.write_text(toa5(daytime()))
    result = live(source, "--once", "--publish", broker.url("sky"), *AT_SITE)
    assert (result.exit_code, "With --state" in result.stderr) == (1, True)


def test_each_stations_present_sky_is_retained(broker, source, output, once, tmp_path):
    broker.start()
    source.write_text(toa5(daytime()))
    once("--publish", broker.url("one"), "--finals-only")
    once("--publish", broker.url("one"))
    source.write_text("station,time,ghi\n" + network_lines(stations := network(daytime())))
    live(source, "--once", "--sites", sites_table(tmp_path), "--publish", broker.url("sky"))
    live(source, "--once", *AT_SITE, "--publish", broker.url("off?now=off"))
    now = {topic: json.loads(text) for topic, text in broker.retained("#", 4).items()}
    assert {record["time"] for record in now.values()} == {"2024-06-01T13:39:00Z"}
    assert {topic: record["ghi"] for topic, record in now.items()} == {
        "one/now": daytime()[-1][1],
        **{f"sky/now/{name.replace('/', '%2F')}": own[-1][1] for name, own in stations.items()},
    }


def test_a_wildcard_keeps_to_its_logger_across_a_restart(broker, output, state):
    rows, other = daytime(200), [(time, 1.0) for time, _ in daytime(300)]
    broker.start()
    broker.publish("cs/dead/OneMin", plain(other[:1]), retain=True)
    with Running(broker.url("cs/+/OneMin"), output, state=state) as feed:
        feed.wait_for_message("subscribed")
        broker.publish("cs/roof/OneMin", plain(rows[:100]))
        feed.wait_for_minutes(100)
    assert feed.said("following topic 'cs/roof/OneMin'")
    broker.publish("cs/yard/OneMin", plain(other[100:]))
    broker.publish("cs/roof/OneMin", plain(rows[100:]))
    with Running(broker.url("cs/+/OneMin"), output, state=state) as feed:
        feed.wait_for_minutes(200)
    assert feed.said("not on 'cs/roof/OneMin'")
    assert_complete(output, rows)


def test_an_old_subscription_of_the_same_client_is_not_followed(broker, output):
    rows = daytime(40)
    broker.start()
    with Running(broker.url("yard/#?client_id=me"), output) as feed:
        feed.wait_for_message("subscribed")
    broker.publish("yard/OneMin", plain((time, 1.0) for time, _ in rows))
    with Running(broker.url("roof?client_id=me"), output) as feed:
        feed.wait_for_message("subscribed")
        broker.publish("roof", plain(rows))
        feed.wait_for_minutes(40)
    assert feed.said("of an earlier subscription")
    assert received(output) == rows


def test_a_wildcard_with_sites_follows_every_station(broker, output, state):
    stations = network(daytime(200))
    broker.start()
    arguments = {"state": state, "site": None, "sites": SITES}
    with Running(broker.url("cs/#"), output, **arguments) as feed:
        feed.wait_for_message("subscribed")
    with Running(broker.url("cs/#"), output, **arguments) as feed:
        broker.publish("cs/moon/OneMin", csijson(daytime(10)))
        broker.publish("cs/roof/status", ["online"])
        broker.publish("cs/roof/OneMin/cj", csijson(stations["roof"]))
        broker.publish("cs/=pier/1", csijson(stations["=pier/1"]))
        feed.wait_for_lines(400)
    assert feed.said("'moon/OneMin' has no site")
    del stations["yard"]
    assert_each_complete(output, stations, stamp="end")


def test_bare_numbers_are_stamped_as_they_arrive(broker, output):
    broker.start()
    broker.publish("roof", ["1.0"], retain=True)
    with Running(broker.url("roof"), output, arrival_time=True) as feed:
        feed.wait_for_message("subscribed")
        broker.publish("roof", ["812.4"])
        feed.wait_for_minutes(1)
    assert [ghi for _, ghi in received(output)] == [812.4]


@pytest.mark.parametrize("own_login", [False, True])
def test_one_brokers_login_is_not_sent_to_another(output, monkeypatch, broker, own_login):
    """Each listener keeps the first packet that it is sent, which holds any login in plain text."""
    logins = {"FASTSKY_MQTT": ("reader", PASSWORD), "FASTSKY_PUBLISH": ("writer", "battery")}
    for prefix, login in list(logins.items())[: 1 + own_login]:
        monkeypatch.setenv(f"{prefix}_USERNAME", login[0])
        monkeypatch.setenv(f"{prefix}_PASSWORD", login[1])
    with socket.create_server((LOOPBACK, 0)) as one, socket.create_server((LOOPBACK, 0)) as other:
        source, target = (f"mqtt://{LOOPBACK}:{s.getsockname()[1]}/a" for s in (one, other))
        packets = []
        with Running(source, output, publish=target):
            for server in (one, other):
                server.settimeout(60)
                with server.accept()[0] as peer:
                    packets.append(peer.recv(4096))
    assert all(b"MQTT" in packet for packet in packets)
    words = [word for login in logins.values() for word in login]
    assert [[word for word in words if word.encode() in packet] for packet in packets] == [
        ["reader", PASSWORD],
        ["writer", "battery"] if own_login else [],
    ]


def test_a_feed_does_not_publish_to_itself(broker):
    result = live(broker.url("roof/#"), "--publish", broker.url("roof/sky"), *AT_SITE)
    assert (result.exit_code, "its own records" in result.stderr) == (2, True)


@pytest.mark.parametrize("hours", [1, 7])
@pytest.mark.parametrize("name", [None, "roof"])
def test_an_hourly_topic_that_comes_first_is_not_followed(broker, output, state, hours, name):
    rows = daytime(200)
    hourly = [(rows[0][0] - timedelta(hours=hours - at), 1.0) for at in range(hours)]
    arguments = {"state": state} | ({"site": None, "sites": SITES} if name else {})
    broker.start()
    with Running(broker.url("cs/#"), output, **arguments) as feed:
        feed.wait_for_message("subscribed")
        broker.publish("cs/roof/Hourly", plain(hourly))
        broker.publish("cs/roof/OneMin", plain(rows[:100]))
        feed.wait_for_lines(100)
    broker.publish("cs/roof/Hourly", plain([(rows[120][0], 1.0)]))
    broker.publish("cs/roof/OneMin", plain(rows[100:]))
    with Running(broker.url("cs/#"), output, **arguments) as feed:
        feed.wait_for_lines(200)
    assert_complete(output, rows, name)

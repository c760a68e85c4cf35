"""MQTT: a broker's topic as a source, and as a place to publish records."""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import json
import os
import re
import secrets
import socket
import ssl
import time
from collections import deque
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote as url_quote

from fastsky.errors import InputError, Message, Option, import_extra, listing, quote
from fastsky.live.sources.base import (
    CHUNK_BYTES,
    CONNECT_TIMEOUT,
    FIRST_PAUSE,
    LONGEST_PAUSE,
    MQTT_LOGIN,
    TLS_OPTIONS,
    WAIT,
    Address,
    Backoff,
    FeedSource,
    OperatorLog,
    Readings,
    SourceContext,
    Unused,
    scheme_of,
    untrusted,
)
from fastsky.live.sources.parsing import JsonMessages, Parsed
from fastsky.live.sources.table_choice import TableChoice

PORTS = {"mqtt": 1883, "mqtts": 8883}


class Broker:
    """A broker's address, login and TLS, for subscribing and for publishing alike."""

    def __init__(self, address: Address, *more_options: str) -> None:
        self.paho = import_extra("paho.mqtt.client", "live")
        self.endpoint = address.endpoint(PORTS[address.scheme])
        self.name, self.topic = address.name, address.path[1:]
        self.filter = re.sub(r"^(\$share/[^/]+|\$queue)/", "", self.topic)
        self._address = address
        address.allow(*more_options, *(TLS_OPTIONS if address.scheme == "mqtts" else ()))
        if not self.topic:
            raise InputError(f"{self.name} names no topic. Write it as mqtt://HOST/TOPIC.")

    def covers(self, topic: str) -> bool:
        """Whether a subscription to this broker's topic asks for that one."""
        return self.paho.topic_matches_sub(self.filter, topic)

    def client(self, credentials: str, **options: Any) -> Any:
        """A paho client that is ready to connect."""
        client = self.paho.Client(self.paho.CallbackAPIVersion.VERSION2, **options)
        client.connect_timeout = CONNECT_TIMEOUT
        if username := os.environ.get(f"{credentials}_USERNAME"):
            client.username_pw_set(username, os.environ.get(f"{credentials}_PASSWORD"))
        if self._address.scheme == "mqtts":
            client.tls_set_context(self._address.tls())
        return client


def login_refused(reason: Any, credentials: str) -> str | None:
    """What to say when a broker's answer to a connection means that the login is wrong."""
    if str(reason) not in ("Bad user name or password", "Not authorized"):
        return None
    return (
        f"the broker refused the login ({str(reason).lower()}). "
        f"Set {credentials}_USERNAME and {credentials}_PASSWORD in the environment."
    )


_MOST_MESSAGES = 1000


class MqttSource(FeedSource):
    """A subscription to a topic. It never publishes.

    The session is persistent, and a message is acknowledged only once its minutes are stored, so
    the broker sends again whatever a crash or an outage interrupted.
    """

    def __init__(self, address: Address, context: SourceContext) -> None:
        self._broker = Broker(address, "client_id")
        self.name = self._broker.name
        _check_filter(self._broker)
        self._messages = context.messages
        self._backoff = Backoff(self.name, context.messages)
        self._repairs, self._arrival_time = context.repairs, context.arrival_time
        self._json = JsonMessages(self.name, context)
        self._topics = _TopicChoice(self._broker, context, self._json)
        self._keeps_session = bool(context.state or "client_id" in address.query)
        self._earlier_name: str = context.position.get("name", self.name)
        self._client_id = address.query.get("client_id") or _client_id(self.name, context)
        # A message that had waited at the broker would get the wrong time of arrival.
        self._client = self._broker.client(
            MQTT_LOGIN,
            client_id=self._client_id,
            clean_session=context.arrival_time,
            manual_ack=True,
        )
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_message = lambda client, userdata, message: self._inbox.append(message)
        self._inbox: list[Any] = []
        self._received = 0
        self._open = False
        self._resumed = context.position.get("subscribed", False)
        self._refusal: str | None = None

    def read(self) -> list[Readings]:
        if not self._open and self._backoff.wait(WAIT):
            self._connect()
        if self._open:
            self._receive()
        self._received += len(self._inbox)
        readings: list[Readings] = []
        for (topic, retained), run in itertools.groupby(
            self._inbox, lambda m: (_topic(m), m.retain)
        ):
            payloads = [message.payload for message in run if not _is_own(topic, message.payload)]
            if not self._broker.covers(topic):
                # The broker keeps a session's subscriptions, whatever it is asked for now.
                self._repairs.count("messages skipped of an earlier subscription", len(payloads))
                if topic:
                    self._client.unsubscribe(topic)
            elif not (retained and self._arrival_time):
                parsed = self._json.parse(payloads, f"topic {quote(topic)}", time.time())
                readings += self._topics.choose(topic, parsed, retained)
        return readings

    def unused(self) -> Unused | None:
        return self._topics.unused()

    def refused(self, station: str) -> None:
        self._topics.tables.followed.pop(station, None)

    def position(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "client_id": self._client_id,
            "subscribed": self._resumed,
            # It makes each message a change of position, to be saved before it is acknowledged.
            "received": self._received,
            "topics": {**self._topics.tables.followed},
            **self._topics.tables.position(),
            **self._json.origin.position(),
        }

    def acknowledge(self) -> None:
        if self._open:
            for message in self._inbox:
                self._client.ack(message.mid, message.qos)
        self._inbox.clear()

    def close(self) -> None:
        if not self._open:
            return
        self._client.disconnect()
        if not self._keeps_session:
            # Nobody will come back for this session; a clean connection makes the broker drop it.
            client = self._broker.client(MQTT_LOGIN, client_id=self._client_id)
            with contextlib.suppress(OSError):
                client.connect(*self._broker.endpoint)
                client.loop(WAIT)
                client.disconnect()

    def _connect(self) -> None:
        try:
            self._client.connect(*self._broker.endpoint)
        except ssl.SSLCertVerificationError as error:
            self._backoff.refused(untrusted(error))
        except OSError as error:
            self._backoff.failed(error)
        else:
            self._open = True

    def _receive(self) -> None:
        """Wait for one packet, then take the messages that are already there behind it."""
        timeout, size, deadline = WAIT, 0, time.monotonic() + WAIT
        while len(self._inbox) < _MOST_MESSAGES and size < CHUNK_BYTES:
            before = len(self._inbox)
            failure = self._client.loop(timeout)
            if failure or self._refusal:
                self._lost()
            if not self._open or len(self._inbox) == before or time.monotonic() > deadline:
                return
            timeout, size = 0.0, size + len(self._inbox[-1].payload)

    def _lost(self) -> None:
        refusal, self._refusal, self._open = self._refusal, None, False
        if refusal:
            self._backoff.refused(refusal)
        else:
            self._backoff.failed("the connection was closed")

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason: Any, *_: Any) -> None:
        if reason.is_failure:
            self._refusal = login_refused(reason, MQTT_LOGIN)
            if not self._refusal:
                self._backoff.failed(f"the broker refused the connection ({str(reason).lower()})")
            return
        if self._resumed and not (flags.session_present or self._arrival_time):
            self._messages.warning(
                f"{self.name}: the broker has not kept the session, so what was published in the "
                "meantime is lost. Turn on its persistence."
            )
        client.subscribe(self._broker.topic, qos=1)
        earlier = Address.parse(self._earlier_name.replace("%", "%25").replace("@", "%40")).path[1:]
        if earlier and earlier != self._broker.topic:
            client.unsubscribe(earlier)

    def _on_subscribe(self, client: Any, userdata: Any, mid: int, reasons: Any, *_: Any) -> None:
        if reasons[0].is_failure:
            self._refusal = "the broker refused the subscription. Let this user read the topic."
            return
        if not self._backoff.has_worked:
            self._messages.info(f"{self.name}: subscribed")
        self._resumed = True
        self._backoff.worked()


class _TopicChoice:
    """Keeps each station to one topic, since a wildcard may match other loggers and tables.

    A retained message does not choose: its logger may have been dead for years.
    """

    def __init__(self, broker: Broker, context: SourceContext, messages: JsonMessages) -> None:
        self._broker, self._context, self._readings = broker, context, messages.readings
        self._levels = broker.filter.split("/")
        self._wild = bool({"+", "#"} & {*self._levels})
        saved = context.position.get("topics", {})
        followed = {
            station: topic
            for station, topic in saved.items()
            if broker.covers(topic) or broker.covers(f"{topic}/cj")
        }
        others = "records skipped that hold GHI but are not on {}"
        self.tables = TableChoice(context, followed, others, quote)
        has_minutes = context.position.get("after") is not None
        self._unsure = has_minutes and not (followed or context.position.get("waiting"))
        self._retained: dict[str, list[Parsed]] = {}

    def choose(self, topic: str, parsed: list[Parsed], retained: bool) -> Iterator[Readings]:
        """The rows that are to be used, each with its station."""
        table, followed = topic.removesuffix("/cj"), self.tables.followed
        for part in parsed:
            if self._context.stations is not None:
                if "station" in part.rows:
                    yield from self._readings([part])
                    continue
                part = part._replace(station=self._station_of(table, part.station))
            key = "" if self._context.stations is None else part.station or ""
            if not self._wild or (key and key not in (self._context.stations or ())):
                yield from self._readings([part])
            elif key not in followed and retained:
                if len(self._retained) < _MOST_MESSAGES:
                    self._retained.setdefault(table, []).append(part)
            elif key not in followed:
                for readings in self._readings([*self._retained.pop(table, ()), part]):
                    yield from self.tables.take(key, table, readings)
                if key in followed:
                    self._announce(key, table)
            elif followed[key] == table:
                yield from self._readings([part])
            else:
                self.tables.skip(key, len(part.rows))

    def unused(self) -> Unused | None:
        if (unused := self.tables.unused()) or not self._retained:
            return unused
        topics = listing(list(self._retained), 5)
        return Unused(f"only retained messages have come, on {topics}, and they may be old", False)

    def _announce(self, station: str, topic: str) -> None:
        following = f"{self._broker.name}: following topic {quote(topic)}"
        if self._unsure:
            self._context.messages.warning(
                f"{following}, but the state's earlier minutes may be another's. "
                "If so, name the right topic in full."
            )
        elif not station:
            self._context.messages.info(following)

    def _station_of(self, topic: str, stated: str | None) -> str | None:
        """The name in the table of sites that the topic or the message's header has."""
        levels = topic.split("/")
        wild = [level for at, level in enumerate(levels) if self._levels[at : at + 1] != [level]]
        names = [topic, "/".join(wild), *wild, stated, *levels]
        known = self._context.stations or ()
        return next((name for name in names if name in known), "/".join(wild) or stated)


def _client_id(name: str, context: SourceContext) -> str:
    """The session's name: the same at each start with one state, and 23 characters at most."""
    if context.position.get("name") == name:
        return context.position["client_id"]
    if context.state is None:
        return f"fastsky{secrets.token_hex(8)}"
    seed = f"{socket.gethostname()} {context.state} {name}".encode(errors="replace")
    return f"fastsky{hashlib.sha256(seed).hexdigest()[:16]}"


def _check_filter(broker: Broker) -> None:
    *levels, last = broker.topic.split("/")
    if "#" in levels or any(len(level) > 1 and {"+", "#"} & {*level} for level in (*levels, last)):
        raise InputError(
            f"{broker.name}: the topic is not valid. A + must stand for a whole level, "
            "and a # for the whole of the last."
        )


def _topic(message: Any) -> str:
    try:
        return message.topic
    except UnicodeDecodeError:
        return ""


MOST_IN_FLIGHT = 2000
"""Messages that are held in memory until the broker has acknowledged them."""
_PUBLISH_LOGIN = "FASTSKY_PUBLISH"


class Publisher:
    """Sends messages to a broker in order, and tells which it has acknowledged. It never waits."""

    def __init__(self, url: str, source: str, messages: OperatorLog) -> None:
        if scheme_of(url) not in PORTS:
            raise InputError(
                Message("{} takes a topic on a broker, as in mqtt://HOST/TOPIC.", Option("publish"))
            )
        address = Address.parse(url)
        self._broker = Broker(address, "now")
        self.name = self._broker.name
        self.retains_now = address.choice("now", "on", ("on", "off")) == "on"
        if {"+", "#"} & {*self._broker.topic}:
            raise InputError(f"{self.name}: a topic to publish to cannot hold + or #.")
        self._credentials = _choose_credentials(self._broker, source)
        self._backoff = Backoff(self.name, messages)
        self.is_down = False
        self._in_flight: deque[tuple[int, int]] = deque()
        self._acknowledged: set[int] = set()
        self._client = client = self._broker.client(self._credentials)
        client.reconnect_delay_set(FIRST_PAUSE, LONGEST_PAUSE)
        client.on_connect = self._on_connect
        client.on_connect_fail = lambda *_: self._failed("cannot connect")
        client.on_disconnect = lambda *_: self._failed("the connection was closed")
        client.on_publish = lambda client, userdata, mid, *_: self._acknowledged.add(mid)
        client.connect_async(*self._broker.endpoint)
        client.loop_start()

    @property
    def room(self) -> int:
        """How many more messages it takes now."""
        return MOST_IN_FLIGHT - len(self._in_flight) if self._client.is_connected() else 0

    def send(self, record: bytes, mark: int, *, now: bool) -> None:
        """Publish a record or, with `now`, retain it as its station's present sky."""
        topic = _now_topic(self._broker, json.loads(record).get("station")) if now else None
        sent = self._client.publish(topic or self._broker.topic, record, qos=1, retain=now)
        self._in_flight.append((sent.mid, mark))

    def delivered(self) -> int | None:
        """The mark of the last message that is newly acknowledged, as are all before it."""
        mark = None
        while self._in_flight and self._in_flight[0][0] in self._acknowledged:
            mid, mark = self._in_flight.popleft()
            self._acknowledged.remove(mid)
        return mark

    def close(self) -> None:
        self._client.on_disconnect = self._client.on_connect_fail = None
        # This also ends the client's thread. Joining it could mean waiting out a connection.
        self._client.disconnect()

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason: Any, *_: Any) -> None:
        if reason.is_failure:
            self._failed(login_refused(reason, self._credentials) or reason)
        else:
            self.is_down = False
            self._backoff.worked()

    def _failed(self, cause: object) -> None:
        self._backoff.failed(cause)
        self.is_down = True


def _now_topic(broker: Broker, station: str | None) -> str:
    if station is None:
        return f"{broker.topic}/now"
    # A broker drops a client that publishes to a wildcard, or to a control character.
    level = "".join(c if c.isprintable() and c not in "+#/%" else url_quote(c, "") for c in station)
    return f"{broker.topic}/now/{level}"


def _choose_credentials(target: Broker, source: str) -> str:
    """Which variables hold the login. One broker's password is never sent to another."""
    shared = True
    if scheme_of(source) in PORTS:
        origin = Broker(Address.parse(source), "client_id")
        shared = origin.endpoint == target.endpoint
        if shared and origin.covers(target.topic):
            raise InputError(
                f"{target.name} is a topic that the feed reads, so it would be fed its own "
                "records. Publish to another."
            )
    own = f"{_PUBLISH_LOGIN}_USERNAME" in os.environ
    return MQTT_LOGIN if shared and not own else _PUBLISH_LOGIN


def _is_own(topic: str, payload: bytes) -> bool:
    """Whether a message is the present sky, which a feed may publish within what it reads."""
    return "now" in topic.split("/")[-2:] and b'"sky_type":' in payload

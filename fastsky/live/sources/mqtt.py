"""MQTT: a broker's topic as a source, and as a place to publish records."""

from __future__ import annotations

import contextlib
import hashlib
import os
import secrets
import socket
import ssl
import threading
import time
from typing import Any

from fastsky.errors import InputError, Message, Option, Repairs, import_extra
from fastsky.live.sources.base import (
    CHUNK_BYTES,
    CONNECT_TIMEOUT,
    FIRST_PAUSE,
    LONGEST_PAUSE,
    WAIT,
    Address,
    Backoff,
    FeedSource,
    OperatorLog,
    Readings,
    SourceContext,
    scheme_of,
)
from fastsky.live.sources.parsing import JsonMessages

PORTS = {"mqtt": 1883, "mqtts": 8883}
CREDENTIALS = "FASTSKY_MQTT"
"""How the names of the environment variables for a login begin."""
_TLS_OPTIONS = ("ca", "cert", "key")


class Broker:
    """A broker's address, login and TLS, for subscribing and for publishing alike."""

    def __init__(self, address: Address, *more_options: str) -> None:
        self.paho = import_extra("paho.mqtt.client", "live")
        self.endpoint = address.endpoint(PORTS[address.scheme])
        self.name, self.topic = address.name, address.path[1:]
        self._address = address
        address.allow(*more_options, *(_TLS_OPTIONS if address.scheme == "mqtts" else ()))
        if not self.topic:
            raise InputError(f"{self.name} names no topic. Write it as mqtt://HOST/TOPIC.")

    def client(self, credentials: str, **options: Any) -> Any:
        """A paho client that is ready to connect."""
        client = self.paho.Client(self.paho.CallbackAPIVersion.VERSION2, **options)
        client.connect_timeout = CONNECT_TIMEOUT
        if username := os.environ.get(f"{credentials}_USERNAME"):
            client.username_pw_set(username, os.environ.get(f"{credentials}_PASSWORD"))
        if self._address.scheme == "mqtts":
            client.tls_set_context(self._tls())
        return client

    def _tls(self) -> ssl.SSLContext:
        files = self._address.query
        try:
            context = ssl.create_default_context(cafile=files.get("ca"))
            if "cert" in files:
                context.load_cert_chain(files["cert"], files.get("key"), password="")
        except OSError as error:
            named = ", ".join(f"{key}={files[key]}" for key in _TLS_OPTIONS if key in files)
            raise InputError(
                f"{self.name}: cannot load {named}: {error.strerror}. "
                "Give PEM files, and a key without a passphrase."
            ) from None
        return context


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
        self._payloads = JsonMessages(self.name, context)
        self._keeps_session = bool(context.state or "client_id" in address.query)
        self._client_id = address.query.get("client_id") or _client_id(self.name, context)
        self._client = self._broker.client(
            CREDENTIALS, client_id=self._client_id, clean_session=False, manual_ack=True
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
        read = self._payloads.read
        return [rows for message in self._inbox for rows in read(_topic(message), message.payload)]

    def position(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "client_id": self._client_id,
            "subscribed": self._resumed,
            # It makes each message a change of position, to be saved before it is acknowledged.
            "received": self._received,
            **self._payloads.position(),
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
            client = self._broker.client(CREDENTIALS, client_id=self._client_id)
            with contextlib.suppress(OSError):
                client.connect(*self._broker.endpoint)
                client.loop(WAIT)
                client.disconnect()

    def _connect(self) -> None:
        try:
            self._client.connect(*self._broker.endpoint)
        except ssl.SSLCertVerificationError as error:
            self._refused(
                f"the broker's certificate is not trusted ({error.verify_message}). Use the host "
                "name on the certificate, and name a private authority's with ?ca=FILE."
            )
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
            self._refused(refusal)
        else:
            self._backoff.failed("the connection was closed")

    def _refused(self, why: str) -> None:
        """At the start this is a mistake in the set-up; later, a fault that may be repaired."""
        if not self._backoff.has_worked:
            raise InputError(f"{self.name}: {why}")
        self._backoff.failed(why)

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason: Any, *_: Any) -> None:
        if reason.is_failure:
            self._refusal = login_refused(reason, CREDENTIALS)
            if not self._refusal:
                self._backoff.failed(f"the broker refused the connection ({str(reason).lower()})")
            return
        if self._resumed and not flags.session_present:
            self._messages.warning(
                f"{self.name}: the broker has not kept the session, so what was published in the "
                "meantime is lost. Turn on its persistence."
            )
        client.subscribe(self._broker.topic, qos=1)

    def _on_subscribe(self, client: Any, userdata: Any, mid: int, reasons: Any, *_: Any) -> None:
        if reasons[0].is_failure:
            self._refusal = "the broker refused the subscription. Let this user read the topic."
            return
        if not self._backoff.has_worked:
            self._messages.info(f"{self.name}: subscribed")
        self._resumed = True
        self._backoff.worked()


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


MOST_WAITING = 10_000
"""Records kept for a broker that is away: three and a half days of them."""
_OWN_CREDENTIALS = "FASTSKY_PUBLISH"
_NOT_PUBLISHED = "records not published"


class Publisher:
    """Sends each record to a topic as well. An outage here never holds up the feed."""

    def __init__(self, url: str, source: str, messages: OperatorLog, repairs: Repairs) -> None:
        if scheme_of(url) not in PORTS:
            raise InputError(
                Message("{} takes a topic on a broker, as in mqtt://HOST/TOPIC.", Option("publish"))
            )
        self._broker = Broker(Address.parse(url))
        if {"+", "#"} & {*self._broker.topic}:
            raise InputError(f"{self._broker.name}: a topic to publish to cannot hold + or #.")
        self._credentials = _choose_credentials(self._broker, source)
        self._backoff = Backoff(self._broker.name, messages)
        self._repairs = repairs
        self._waiting = 0
        self._stalled = False
        self._progress = threading.Condition()
        self._client = client = self._broker.client(self._credentials)
        client.reconnect_delay_set(FIRST_PAUSE, LONGEST_PAUSE)
        client.on_connect = self._on_connect
        client.on_connect_fail = lambda *_: self._failed("cannot connect")
        client.on_disconnect = lambda *_: self._failed("the connection was closed")
        client.on_publish = self._on_publish
        client.connect_async(*self._broker.endpoint)
        client.loop_start()

    def publish(self, lines: bytes) -> None:
        """Queue a message for each line, at the broker's pace while it is there."""
        records = lines.splitlines()
        for sent, record in enumerate(records):
            if not self._wait_until(MOST_WAITING - 1):
                self._repairs.count(_NOT_PUBLISHED, len(records) - sent)
                return
            with self._progress:
                self._waiting += 1
            self._client.publish(self._broker.topic, record, qos=1)

    def close(self) -> None:
        self._wait_until(0)
        self._repairs.count(_NOT_PUBLISHED, self._waiting)
        self._client.on_disconnect = self._client.on_connect_fail = None
        # This also ends the client's thread. Joining it could mean waiting out a connection.
        self._client.disconnect()

    def _wait_until(self, most: int) -> bool:
        """Wait for the queue to shrink to this length, for as long as it does shrink."""
        with self._progress:
            while self._waiting > most and not self._stalled:
                if not self._progress.wait(CONNECT_TIMEOUT):
                    self._stalled = True
            return self._waiting <= most

    def _on_publish(self, *_: Any) -> None:
        with self._progress:
            self._waiting -= 1
            self._stalled = False
            self._progress.notify()

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason: Any, *_: Any) -> None:
        if reason.is_failure:
            self._failed(login_refused(reason, self._credentials) or reason)
        else:
            self._stalled = False
            self._backoff.worked()

    def _failed(self, cause: object) -> None:
        self._backoff.failed(cause)
        with self._progress:
            self._stalled = True
            self._progress.notify()


def _choose_credentials(target: Broker, source: str) -> str:
    """Which variables hold the login. One broker's password is never sent to another."""
    shared = True
    if scheme_of(source) in PORTS:
        origin = Broker(Address.parse(source), "client_id")
        shared = origin.endpoint == target.endpoint
        if shared and origin.paho.topic_matches_sub(origin.topic, target.topic):
            raise InputError(
                f"{target.name} is a topic that the feed reads, so it would be fed its own "
                "records. Publish to another."
            )
    own = f"{_OWN_CREDENTIALS}_USERNAME" in os.environ
    return CREDENTIALS if shared and not own else _OWN_CREDENTIALS

"""Sending each record to an MQTT topic as well. An outage here never holds up the feed."""

from __future__ import annotations

import os
import threading
from typing import Any

from fastsky.errors import InputError, Repairs
from fastsky.live.sources.address import Address, scheme_of
from fastsky.live.sources.broker import CREDENTIALS, PORTS, Broker, login_refused
from fastsky.live.sources.link import CONNECT_TIMEOUT, FIRST_PAUSE, LONGEST_PAUSE, Link, Messages

MOST_WAITING = 10_000
"""Records kept for a broker that is away: three and a half days of them."""
_OWN_CREDENTIALS = "FASTSKY_PUBLISH"
_NOT_PUBLISHED = "records not published"


class Publisher:
    def __init__(self, url: str, source: str, messages: Messages, repairs: Repairs) -> None:
        if scheme_of(url) not in PORTS:
            raise InputError("--publish takes a topic on a broker, as in mqtt://HOST/TOPIC.")
        self._broker = Broker(Address.parse(url))
        if {"+", "#"} & {*self._broker.topic}:
            raise InputError(f"{self._broker.name}: a topic to publish to cannot hold + or #.")
        self._credentials = _choose_credentials(self._broker, source)
        self._link = Link(self._broker.name, messages)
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
            self._link.worked()

    def _failed(self, cause: object) -> None:
        self._link.failed(cause)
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

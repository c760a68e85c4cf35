"""A topic on an MQTT broker.

The session is persistent, and a message is acknowledged only once its minutes are stored, so the
broker sends again whatever a crash or an outage interrupted. This source never publishes.
"""

from __future__ import annotations

import contextlib
import hashlib
import secrets
import socket
import ssl
import time
from typing import Any

from fastsky.errors import InputError
from fastsky.live.sources.address import Address
from fastsky.live.sources.base import CHUNK_BYTES, WAIT, Context, Readings, Source
from fastsky.live.sources.broker import CREDENTIALS, Broker, login_refused
from fastsky.live.sources.link import Link
from fastsky.live.sources.payloads import Payloads

_MOST_MESSAGES = 1000


class MqttSource(Source):
    def __init__(self, address: Address, context: Context) -> None:
        self._broker = Broker(address, "client_id")
        self.name = self._broker.name
        _check_filter(self._broker)
        self._messages = context.messages
        self._link = Link(self.name, context.messages)
        self._payloads = Payloads(self.name, context)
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
        if not self._open and self._link.wait(WAIT):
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
            self._link.failed(error)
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
            self._link.failed("the connection was closed")

    def _refused(self, why: str) -> None:
        """At the start this is a mistake in the set-up; later, a fault that may be repaired."""
        if not self._link.has_worked:
            raise InputError(f"{self.name}: {why}")
        self._link.failed(why)

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason: Any, *_: Any) -> None:
        if reason.is_failure:
            self._refusal = login_refused(reason, CREDENTIALS)
            if not self._refusal:
                self._link.failed(f"the broker refused the connection ({str(reason).lower()})")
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
        if not self._link.has_worked:
            self._messages.info(f"{self.name}: subscribed")
        self._resumed = True
        self._link.worked()


def _client_id(name: str, context: Context) -> str:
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

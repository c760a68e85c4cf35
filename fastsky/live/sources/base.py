"""What sources share: their interface, their URLs, and the back-off of a connection."""

from __future__ import annotations

import math
import re
import ssl
import time
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol
from urllib.parse import unquote, urlsplit

from fastsky.engine.batch import MINUTE, Batch
from fastsky.errors import InputError, Repairs
from fastsky.io import ReadOptions
from fastsky.validation import check_choice

FIRST_PAUSE, LONGEST_PAUSE = 0.5, 30.0
"""Seconds between attempts. The pause doubles with each failure."""
CONNECT_TIMEOUT = 5.0
MQTT_LOGIN, WEB_LOGIN = "FASTSKY_MQTT", "FASTSKY_HTTP"
"""How the names of the environment variables for a login begin."""
TLS_OPTIONS = ("ca", "cert", "key")


class OperatorLog(Protocol):
    """Where a running feed speaks to its operator."""

    def info(self, message: str) -> None: ...

    def warning(self, message: str) -> None: ...


class Backoff:
    """The back-off of one connection. An outage is reported once, however long it lasts."""

    def __init__(self, name: str, messages: OperatorLog) -> None:
        self._name, self._messages = name, messages
        self._pause = FIRST_PAUSE
        self._next_attempt = 0.0
        self._down = False
        self.has_worked = False
        self.cause = ""
        """Why the last attempt that failed did so."""

    def wait(self, seconds: float) -> bool:
        """Sleep for at most this long, and say whether the next attempt is due."""
        remaining = self._next_attempt - time.monotonic()
        if remaining > 0:
            time.sleep(min(remaining, seconds))
        return remaining <= seconds

    def failed(self, cause: object) -> None:
        reason = str(getattr(cause, "strerror", None) or cause).rstrip(".")
        if not self._down:
            self._messages.warning(f"{self._name}: {reason}; trying again")
        self._down, self.cause = True, reason
        self._next_attempt = time.monotonic() + self._pause
        self._pause = min(2 * self._pause, LONGEST_PAUSE)

    def refused(self, why: str) -> None:
        """At the start a refusal is a mistake in the set-up; later, a fault that may pass."""
        if not self.has_worked:
            raise InputError(f"{self._name}: {why}")
        self.failed(why)

    def worked(self) -> None:
        """Call when the peer has sent something: one that only accepts and hangs up is down."""
        if self._down:
            self._messages.info(f"{self._name}: connected")
        self._down, self._pause, self.has_worked = False, FIRST_PAUSE, True


WAIT = 0.2
"""Seconds that a source waits for data before it lets the feed look at its other duties."""
CHUNK_BYTES = 1 << 20
"""The most that is read at once, which bounds the memory that a backlog takes."""


@dataclass(frozen=True)
class SourceContext:
    """What a source is opened with."""

    options: ReadOptions
    messages: OperatorLog
    repairs: Repairs = field(default_factory=Repairs)
    state: Path | None = None
    position: dict[str, Any] = field(default_factory=dict)
    """What `FeedSource.position` gave when the state was last saved."""
    once: bool = False
    step: float | None = None
    """Seconds between records, if they are known not to be a minute apart."""
    stations: Collection[str] | None = None
    """The names in the table of sites, if several stations are followed."""
    arrival_time: bool = False
    longest_step: int = 3 * MINUTE // 2
    """Microseconds between rows that can still be labelled."""


@dataclass(frozen=True)
class Readings:
    """Rows as they came, with what their format says of them."""

    rows: Batch
    stamp: str | None = None
    zone: str | None = None
    totals: bool = False
    """Whether GHI was converted from an energy, which depends on the step."""
    station: str | None = None
    """Whose rows they are, if several stations are followed and something says."""
    carried_zone: str | None = None
    """The zone that the stamps state themselves."""
    column: str | None = None
    """The name that GHI has in the source."""
    stated_station: str | None = None
    """The name that the rows or their header give, even if only one station is followed."""


class Unused(NamedTuple):
    """Why a source has given no row so far."""

    reason: str
    rejected: bool
    """False if what has come may still be the start of something usable."""


class FeedSource(ABC):
    """Where a feed's readings come from."""

    name: str
    """How messages refer to it."""
    ended = False
    """Nothing more will come: the input is at its end, or `once` has read all that there is."""

    @abstractmethod
    def read(self) -> list[Readings]:
        """What has arrived, waiting about `WAIT` for it. Outages are handled here."""

    def position(self) -> dict[str, Any]:
        """What it takes to go on from here after a restart, as JSON values."""
        return {}

    def unused(self) -> Unused | None:
        """What has been read, and has neither given a row nor been counted as skipped."""
        return None

    def refused(self, station: str) -> None:  # noqa: B027
        """This station's rows cannot be labelled, so another of its tables may take their place."""

    def acknowledge(self) -> None:  # noqa: B027
        """All that was read is safely stored, so the sender may forget it."""

    def close(self) -> None:  # noqa: B027
        """Let go of the connection."""


# Two letters at least, or a Windows drive would pass for a scheme.
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+]+):")


def scheme_of(text: str) -> str | None:
    match = _SCHEME.match(text)
    return match[1].lower() if match else None


@dataclass(frozen=True)
class Address:
    """A parsed URL. Messages show its `name`, never the text, which could hold a password."""

    scheme: str
    authority: str
    path: str
    query: dict[str, str]

    @classmethod
    def parse(cls, text: str) -> Address:
        scheme = scheme_of(text) or ""
        if "@" in text:
            login = WEB_LOGIN if scheme.startswith("http") else MQTT_LOGIN
            raise InputError(
                f"the {scheme}: address holds an @. Credentials do not belong in it, where other "
                f"users can read them: set {login}_USERNAME and {login}_PASSWORD in the "
                "environment. Write an @ that is part of a name as %40."
            )
        # Split by hand, since '#' and '+' are MQTT's wildcards and no URL syntax here.
        place, _, query = text[len(scheme) + 1 :].partition("?")
        authority, slash, path = place.removeprefix("//").partition("/")
        pairs = (pair.partition("=") for pair in query.split("&") if pair)
        options = {key: unquote(value) for key, _, value in pairs}
        return cls(scheme, authority, unquote(slash + path), options)

    @property
    def name(self) -> str:
        return f"{self.scheme}://{self.authority}{self.path}"

    def endpoint(self, default_port: int | None = None) -> tuple[str, int]:
        """The host and the port."""
        try:
            parts = urlsplit(f"//{self.authority}")
            host, port = parts.hostname, default_port if parts.port is None else parts.port
            (host or "").encode("idna")
        except ValueError:
            host = port = None
        if not host or not port:
            raise InputError(
                f"the {self.scheme}: address has no usable host and port. "
                f"Write it as {self.scheme}://HOST:PORT."
            )
        return host, port

    def device(self) -> str:
        """A serial port: /dev/ttyUSB0 or COM3."""
        if not (device := self.authority + self.path):
            raise InputError(f"{self.name} names no port. Write it as {self.scheme}:/dev/ttyUSB0.")
        return f"/{device}" if self.authority == "dev" else device

    def tls(self) -> ssl.SSLContext:
        """The settings for a connection that checks its peer, with the PEM files of the query."""
        files = self.query
        try:
            context = ssl.create_default_context(cafile=files.get("ca"))
            if "cert" in files:
                context.load_cert_chain(files["cert"], files.get("key"), password="")
        except OSError as error:
            named = ", ".join(f"{key}={files[key]}" for key in TLS_OPTIONS if key in files)
            raise InputError(
                f"{self.name}: cannot load {named}: {error.strerror}. "
                "Give PEM files, and a key without a passphrase."
            ) from None
        return context

    def allow(self, *keys: str) -> None:
        """Refuse any other option, so that a misspelt one is not ignored."""
        for key in self.query:
            if key not in keys:
                known = f"Its options are: {', '.join(keys)}." if keys else "It takes none."
                raise InputError(f"{self.name} has no option {key!r}. {known}")

    def choice(self, key: str, default: str, choices: Collection[str]) -> str:
        spellings = {choice.lower(): choice for choice in choices}
        value = self.query.get(key, default)
        value = spellings.get(value.lower(), value)
        check_choice(f"{self.name}: {key}", value, choices)
        return value

    def number(self, key: str, default: float, low: float, high: float) -> float:
        try:
            value = float(self.query.get(key, default))
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise self._out_of_range(key, f"a number from {low:g} to {high:g}")
        return value

    def integer(self, key: str, default: int, low: int, high: int) -> int:
        """A whole number, in decimal or, as manuals give registers, in hexadecimal."""
        text = self.query.get(key, str(default))
        try:
            value = int(text, 16 if text.lower().startswith("0x") else 10)
        except ValueError:
            value = low - 1
        if not low <= value <= high:
            raise self._out_of_range(key, f"a whole number from {low} to {high}")
        return value

    def _out_of_range(self, key: str, wanted: str) -> InputError:
        return InputError(f"{self.name}: {key} is {self.query[key]!r}. Give {wanted}.")


def untrusted(error: ssl.SSLCertVerificationError) -> str:
    return (
        f"its certificate is not trusted ({error.verify_message}). Use the host name on the "
        "certificate, and name a private authority's with ?ca=FILE."
    )

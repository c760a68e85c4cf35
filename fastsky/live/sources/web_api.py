"""A table on a Campbell Scientific logger, polled through its web API over HTTP or HTTPS.

The logger keeps its records, so each poll asks for those after the last one that was stored, and an
outage leaves no gap. Only `DataQuery` is ever sent.
"""

from __future__ import annotations

import base64
import contextlib
import http.client
import os
import re
import ssl
import time
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import SplitResult, urlencode, urljoin, urlsplit
from urllib.parse import quote as url_quote

from fastsky.errors import InputError, quote
from fastsky.io.formats.json_lines import load_json
from fastsky.io.limits import MIB
from fastsky.live.sources.base import (
    TLS_OPTIONS,
    WAIT,
    WEB_LOGIN,
    Address,
    Backoff,
    FeedSource,
    Readings,
    SourceContext,
    Unused,
    untrusted,
)
from fastsky.live.sources.parsing import JsonMessages

PORTS = {"http": 80, "https": 443}
# A logger counts its time from here.
_BEGINNING = "1990-01-01T00:00:00"
_MOST_BYTES = 64 * MIB
_MOST_REDIRECTS = 3
_ATTEMPTS_FOR_ONCE = 4
# A reply that keeps trickling in may take this many time-outs.
_SLOWEST_REPLY = 10


class _Refused(Exception):
    """The logger will not answer, and asking again is unlikely to change that."""


class _BadReply(OSError):
    """The logger answered with something other than records."""


class WebApiSource(FeedSource):
    def __init__(self, address: Address, context: SourceContext) -> None:
        self.name, self._context = address.name, context
        address.allow("interval", "timeout", *(TLS_OPTIONS if address.scheme == "https" else ()))
        address.endpoint(PORTS[address.scheme])
        folder, _, table = address.path.rpartition("/")
        if not table:
            raise InputError(
                f"{self.name} names no table. Write it as {address.scheme}://HOST/TABLE."
            )
        self._address = address
        self._url = f"{address.scheme}://{address.authority}{url_quote(folder)}/"
        self._uri = table if ":" in table else f"dl:{table}"
        self._interval = address.number("interval", 15, 0.01, 86_400)
        self._timeout = address.number("timeout", 20, 0.01, 600)
        self._tls = address.tls() if address.scheme == "https" else None
        username, password = (
            os.environ.get(f"{WEB_LOGIN}_{n}", "") for n in ("USERNAME", "PASSWORD")
        )
        token = base64.b64encode(os.fsencode(f"{username}:{password}")).decode()
        self._headers = {"Authorization": f"Basic {token}"} if username else {}
        self._secrets = [token, *filter(None, (password, username))]
        self._json = JsonMessages(self.name, context)
        self._backoff = Backoff(self.name, context.messages)
        saved = context.position if context.position.get("table") == self._uri else {}
        self._last: dict[str, Any] | None = saved.get("last")
        """The `time` and the number, `no`, of the last record that was read."""
        self._next_poll, self._failures = 0.0, 0

    def read(self) -> list[Readings]:
        if (remaining := self._next_poll - time.monotonic()) > 0:
            time.sleep(min(remaining, WAIT))
            return []
        if not self._backoff.wait(WAIT):
            return []
        try:
            reply = self._new_records()
        except _Refused as refusal:
            self._backoff.refused(str(refusal))
            self._count_failure()
            return []
        except (OSError, http.client.HTTPException) as error:
            timed_out = isinstance(error, TimeoutError)
            cause = f"no reply within {self._timeout:g} s" if timed_out else error
            self._backoff.failed(
                cause if isinstance(error, OSError) else "the reply is not whole HTTP"
            )
            self._count_failure()
            return []
        self._backoff.worked()
        self._failures, records = 0, reply["data"]
        if not (records and reply.get("more")):
            self._next_poll, self.ended = time.monotonic() + self._interval, self._context.once
        if not records:
            return []
        readings = self._json.readings(self._json.parse_csijson(reply, self.name))
        self._last = {"time": records[-1]["time"], "no": records[-1].get("no")}
        return readings

    def position(self) -> dict[str, Any]:
        return {"table": self._uri, "last": self._last, **self._json.origin.position()}

    def unused(self) -> Unused | None:
        if self._failures:
            return Unused(self._backoff.cause, self._backoff.cause.startswith("it answered"))
        return Unused("its table has no records", False) if self._backoff.has_worked else None

    def _count_failure(self) -> None:
        self._failures += 1
        if self._context.once and self._failures >= _ATTEMPTS_FOR_ONCE:
            raise OSError(f"{self.name}: {self._backoff.cause}. The next start goes on from here.")

    def _new_records(self) -> dict[str, Any]:
        """A reply with the records after the last.

        They are asked for by number, which outlasts a clock that is set back, or else by time.
        """
        last = self._last
        if last is None:
            return self._query("since-time", _BEGINNING)
        if str(last["no"]).isdecimal():
            with contextlib.suppress(_BadReply):
                reply = self._query("since-record", last["no"])
                first = next(iter(reply["data"]), None)
                if first and first.get("no") != last["no"]:
                    # The record is gone, and all that the table holds is new.
                    return reply
                if first and first["time"] != last["time"]:
                    # Another record has its number, so the table was reset.
                    return self._query("since-time", _BEGINNING)
                reply["data"] = reply["data"][1:]
                if first and (reply["data"] or not reply.get("more")):
                    return reply
        reply = self._query("since-time", last["time"])
        tomorrow = (datetime.now(UTC) + timedelta(days=1)).isoformat()
        if "head" in reply and not reply["data"] and last["time"] > tomorrow:
            # The record is gone, and no later one would ever come.
            return self._query("since-time", _BEGINNING)
        reply["data"] = [record for record in reply["data"] if record["time"] != last["time"]]
        if reply.get("more") and not reply["data"]:
            # A page that holds one record would bring the same one for ever.
            later = datetime.fromisoformat(last["time"]) + timedelta(seconds=1)
            return self._query("since-time", later.isoformat())
        return reply

    def _query(self, mode: str, start: str) -> dict[str, Any]:
        query = {
            "command": "DataQuery",
            "uri": self._uri,
            "format": "json",
            "mode": mode,
            "p1": start,
        }
        body = self._get(f"{self._url}?{urlencode(query, safe=':', quote_via=url_quote)}")
        if not body.strip():
            return {"data": []}
        try:
            reply = load_json(body)
            reply["data"] = list(reply.get("data") or ())
            reply["more"] = reply.get("more") in (True, "true")
            if all(field["name"] for field in reply["head"]["fields"]) and all(
                datetime.fromisoformat(record["time"]) and isinstance(record["vals"], list)
                for record in reply["data"]
            ):
                return reply
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            pass
        raise _BadReply(f"it answered {self._excerpt(body)} and no records; check the table's name")

    def _get(self, url: str) -> bytes:
        for _ in range(_MOST_REDIRECTS + 1):
            place = urlsplit(url)
            status, location, body = self._request(place)
            if status in (401, 403):
                raise _Refused(
                    f"the logger refused the login (HTTP {status}). "
                    f"Set {WEB_LOGIN}_USERNAME and {WEB_LOGIN}_PASSWORD in the environment."
                )
            if status in (200, 204):
                return body
            if not (300 <= status < 400 and location):
                raise _BadReply(f"it answered with HTTP status {status}")
            if (target := _on_same_server(place, location)) is None:
                shown = self._excerpt(re.sub(r"(?<=//)[^/]*@|\?.*", "", location).encode())
                raise _Refused(
                    f"it redirects to another server, {shown}, which is not followed so that the "
                    "login stays here. If that is the logger, give its address."
                )
            url = target
        raise _BadReply("it answered with one redirect after another")

    def _request(self, place: SplitResult) -> tuple[int, str | None, bytes]:
        host, port = place.hostname or "", place.port or PORTS[place.scheme]
        connection = http.client.HTTPConnection(host, port, self._timeout)
        if place.scheme == "https":
            self._tls = self._tls or self._address.tls()
            connection = http.client.HTTPSConnection(
                host, port, timeout=self._timeout, context=self._tls
            )
        deadline, body = time.monotonic() + _SLOWEST_REPLY * self._timeout, bytearray()
        try:
            connection.request("GET", f"{place.path or '/'}?{place.query}", headers=self._headers)
            response = connection.getresponse()
            while piece := response.read1(MIB):
                body += piece
                if len(body) > _MOST_BYTES:
                    raise _BadReply(f"it answered with over {_MOST_BYTES // MIB} MiB")
                if time.monotonic() > deadline:
                    raise TimeoutError
            if response.length:
                raise ConnectionError("its reply was cut short")
            return response.status, response.getheader("Location"), bytes(body)
        except ssl.SSLCertVerificationError as error:
            raise _Refused(untrusted(error)) from None
        finally:
            connection.close()

    def _excerpt(self, body: bytes) -> str:
        """The start of a reply's words, without the login, which an error page may repeat."""
        text = body[:65536].decode(errors="replace")
        for secret in self._secrets:
            text = text.replace(secret, "…")
        return quote(" ".join(re.sub(r"<[^<>]*>", " ", text).split()), 120)


def _on_same_server(place: SplitResult, location: str) -> str | None:
    """A redirect's URL, if it keeps the host and the port or is the usual step up to HTTPS."""
    try:
        url = urljoin(place.geturl(), location)
        here, there = (
            (part.hostname, part.scheme, part.port or PORTS[part.scheme])
            for part in (place, urlsplit(url))
        )
    except (ValueError, KeyError):
        return None
    step_up = (here, there) == ((here[0], "http", 80), (here[0], "https", 443))
    return url if url.isascii() and (there == here or step_up) else None

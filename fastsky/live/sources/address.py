"""The URL of a source or of a broker, and the options in its query."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from urllib.parse import unquote, urlsplit

from fastsky.errors import InputError
from fastsky.validation import check_choice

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
            raise InputError(
                f"the {scheme}: address holds an @. Credentials do not belong in it, where other "
                "users can read them: set FASTSKY_MQTT_USERNAME and FASTSKY_MQTT_PASSWORD in the "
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

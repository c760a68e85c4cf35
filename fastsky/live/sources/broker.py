"""An MQTT broker's address, credentials and TLS, for subscribing and for publishing alike."""

from __future__ import annotations

import os
import ssl
from typing import Any

from fastsky.errors import InputError, import_extra
from fastsky.live.sources.address import Address
from fastsky.live.sources.link import CONNECT_TIMEOUT

PORTS = {"mqtt": 1883, "mqtts": 8883}
CREDENTIALS = "FASTSKY_MQTT"
"""How the names of the environment variables for a login begin."""
_TLS_OPTIONS = ("ca", "cert", "key")


class Broker:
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

"""Text lines from a logger or a serial server that listens on a TCP port."""

from __future__ import annotations

import select
import socket

from fastsky.live.sources.address import Address
from fastsky.live.sources.base import CHUNK_BYTES, WAIT, Context
from fastsky.live.sources.connection import LineConnection
from fastsky.live.sources.link import CONNECT_TIMEOUT

# A peer that loses power closes nothing. These find that out in two minutes, not two hours.
_KEEPALIVE = {"TCP_KEEPIDLE": 60, "TCP_KEEPALIVE": 60, "TCP_KEEPINTVL": 15, "TCP_KEEPCNT": 4}


class TcpSource(LineConnection):
    def __init__(self, address: Address, context: Context) -> None:
        self._endpoint = address.endpoint()
        address.allow()
        super().__init__(address.name, context)

    def _open(self) -> socket.socket:
        peer = socket.create_connection(self._endpoint, CONNECT_TIMEOUT)
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in _KEEPALIVE.items():
            if hasattr(socket, option):
                peer.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
        return peer

    def _receive(self) -> bytes:
        if not select.select([self._peer], [], [], WAIT)[0]:
            return b""
        if not (data := self._peer.recv(CHUNK_BYTES)):
            raise ConnectionError("the connection was closed")
        return data

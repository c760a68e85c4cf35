"""Lines of text that cannot be read again: from a pipe, a TCP port or a serial port."""

from __future__ import annotations

import contextlib
import os
import queue
import select
import socket
import sys
import threading
import time
from abc import abstractmethod
from pathlib import Path
from typing import Any

from fastsky.errors import import_extra
from fastsky.live.sources.base import (
    CHUNK_BYTES,
    CONNECT_TIMEOUT,
    WAIT,
    Address,
    Backoff,
    FeedSource,
    Readings,
    SourceContext,
    Unused,
)
from fastsky.live.sources.text_table import line_stream


class PipeSource(FeedSource):
    """Standard input, or a named pipe."""

    def __init__(self, path: Path | None, context: SourceContext) -> None:
        self.name = str(path or "standard input")
        self._lines = line_stream(self.name, context)
        self._at_end = False
        depth = 1000 if context.arrival_time else 16
        # A thread does the reading, because Windows cannot wait on a pipe with a timeout.
        self._chunks: queue.Queue[tuple[bytes | OSError, float]] = queue.Queue(depth)
        self._thread = threading.Thread(target=self._pump, args=(path,), daemon=True)
        if context.arrival_time:
            # It notes when each line comes, while the feed is still getting ready.
            self._thread.start()

    def read(self) -> list[Readings]:
        if self._thread.ident is None:
            self._thread.start()
        if readings := self._lines.read():
            return readings
        if self._at_end:
            self.ended = True
            return self._lines.finish()
        self._receive()
        return self._lines.read()

    def position(self) -> dict[str, Any]:
        return self._lines.position()

    def unused(self) -> Unused | None:
        return self._lines.unused()

    def _receive(self) -> None:
        """Wait for one chunk, and join those behind it: a pipe hands over little at a time."""
        size = 0
        while size < CHUNK_BYTES and not self._at_end:
            try:
                chunk, arrived = self._chunks.get(timeout=0 if size else WAIT)
            except queue.Empty:
                return
            if isinstance(chunk, OSError):
                raise chunk
            self._lines.add(chunk, arrived)
            self._at_end = not chunk
            size += len(chunk)

    def _pump(self, path: Path | None) -> None:
        try:
            # The descriptor is read directly: a thread left inside sys.stdin would block the exit.
            descriptor = os.open(path, os.O_RDONLY) if path else sys.stdin.fileno()
            while chunk := os.read(descriptor, CHUNK_BYTES // 16):
                self._chunks.put((chunk, time.time()))
            self._chunks.put((b"", time.time()))
        except OSError as error:
            self._chunks.put((error, 0))


class LineConnection(FeedSource):
    """Lines over a connection that can break: what TCP and serial ports share."""

    def __init__(self, name: str, context: SourceContext) -> None:
        self.name = name
        self._backoff = Backoff(name, context.messages)
        self._lines = line_stream(name, context)
        self._peer: Any = None

    @abstractmethod
    def _open(self) -> Any:
        """Connect, and give something that can be closed. Raises OSError."""

    @abstractmethod
    def _receive(self) -> bytes:
        """The bytes that come within `WAIT`. Raises OSError when the connection has gone."""

    def read(self) -> list[Readings]:
        if readings := self._lines.read():
            return readings
        try:
            if self._peer is None:
                if not self._backoff.wait(WAIT):
                    return []
                self._peer = self._open()
                self._lines.join_midway()
            data = self._receive()
        except OSError as error:
            self.close()
            self._backoff.failed(error)
            return []
        if data:
            self._backoff.worked()
        self._lines.add(data, time.time())
        return self._lines.read()

    def position(self) -> dict[str, Any]:
        return self._lines.position()

    def unused(self) -> Unused | None:
        return self._lines.unused()

    def close(self) -> None:
        if self._peer is not None:
            self._peer.close()
            self._peer = None


# A peer that loses power closes nothing. These find that out in two minutes, not two hours.
_KEEPALIVE = {"TCP_KEEPIDLE": 60, "TCP_KEEPALIVE": 60, "TCP_KEEPINTVL": 15, "TCP_KEEPCNT": 4}


class TcpSource(LineConnection):
    """A logger or a serial server that listens on a TCP port."""

    def __init__(self, address: Address, context: SourceContext) -> None:
        self._endpoint = address.endpoint()
        address.allow()
        super().__init__(address.name, context)

    def _open(self) -> socket.socket:
        peer = socket.create_connection(self._endpoint, CONNECT_TIMEOUT)
        # Not every system has these, and a connection is of use without them.
        with contextlib.suppress(OSError):
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in _KEEPALIVE.items():
            with contextlib.suppress(OSError, AttributeError):
                peer.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
        return peer

    def _receive(self) -> bytes:
        if not select.select([self._peer], [], [], WAIT)[0]:
            return b""
        if not (data := self._peer.recv(CHUNK_BYTES)):
            raise ConnectionError("the connection was closed")
        return data


LINE_OPTIONS = ("baud", "bytesize", "parity", "stopbits")


def line_settings(address: Address, *, baud: int, parity: str) -> dict[str, Any]:
    """The address's options for a serial line, under pyserial's names."""
    return {
        "baudrate": address.integer("baud", baud, 50, 4_000_000),
        "bytesize": address.integer("bytesize", 8, 7, 8),
        "parity": address.choice("parity", parity, ("N", "E", "O")),
        "stopbits": address.integer("stopbits", 1, 1, 2),
    }


class SerialSource(LineConnection):
    def __init__(self, address: Address, context: SourceContext) -> None:
        self._serial = import_extra("serial", "live")
        self._device = address.device()
        address.allow(*LINE_OPTIONS)
        self._settings = line_settings(address, baud=9600, parity="N")
        super().__init__(f"serial:{self._device}", context)

    def _open(self) -> Any:
        try:
            # Exclusive, because two readers of one port would each get half of the bytes.
            return self._serial.Serial(self._device, timeout=WAIT, exclusive=True, **self._settings)
        except OSError:
            raise
        except Exception as error:  # pyserial lets termios.error and ValueError through.
            raise OSError(f"the port does not take these settings ({error})") from error

    def _receive(self) -> bytes:
        first = self._peer.read(1)
        return first + self._peer.read(self._peer.in_waiting)

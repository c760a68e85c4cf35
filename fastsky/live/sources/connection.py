"""Text lines over a connection that can break: what TCP and serial ports share."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

from fastsky.live.sources.base import WAIT, Context, Readings, Source
from fastsky.live.sources.lines import LineStream
from fastsky.live.sources.link import Link


class LineConnection(Source):
    def __init__(self, name: str, context: Context) -> None:
        self.name = name
        self._link = Link(name, context.messages)
        self._lines = LineStream(name, context)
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
                if not self._link.wait(WAIT):
                    return []
                self._peer = self._open()
                self._lines.join_midway()
            data = self._receive()
        except OSError as error:
            self.close()
            self._link.failed(error)
            return []
        if data:
            self._link.worked()
            self._lines.add(data)
        return self._lines.read()

    def position(self) -> dict[str, Any]:
        return self._lines.position()

    def close(self) -> None:
        if self._peer is not None:
            self._peer.close()
            self._peer = None

"""Standard input, or a named pipe."""

from __future__ import annotations

import os
import queue
import sys
import threading
from pathlib import Path
from typing import Any

from fastsky.live.sources.base import CHUNK_BYTES, WAIT, Context, Readings, Source
from fastsky.live.sources.lines import LineStream


class PipeSource(Source):
    def __init__(self, path: Path | None, context: Context) -> None:
        self.name = str(path or "standard input")
        self._lines = LineStream(self.name, context)
        self._at_end = False
        # A thread does the reading, because Windows cannot wait on a pipe with a timeout.
        self._chunks: queue.Queue[bytes | OSError] = queue.Queue(maxsize=16)
        self._thread = threading.Thread(target=self._pump, args=(path,), daemon=True)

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

    def _receive(self) -> None:
        """Wait for one chunk, and join those behind it: a pipe hands over little at a time."""
        size = 0
        while size < CHUNK_BYTES and not self._at_end:
            try:
                chunk = self._chunks.get(timeout=0 if size else WAIT)
            except queue.Empty:
                return
            if isinstance(chunk, OSError):
                raise chunk
            self._lines.add(chunk)
            self._at_end = not chunk
            size += len(chunk)

    def _pump(self, path: Path | None) -> None:
        try:
            # The descriptor is read directly: a thread left inside sys.stdin would block the exit.
            descriptor = os.open(path, os.O_RDONLY) if path else sys.stdin.fileno()
            while chunk := os.read(descriptor, CHUNK_BYTES // 16):
                self._chunks.put(chunk)
            self._chunks.put(b"")
        except OSError as error:
            self._chunks.put(error)

"""Keeping a connection up: when to try again, and what to tell the operator."""

from __future__ import annotations

import time
from typing import Protocol

FIRST_PAUSE, LONGEST_PAUSE = 0.5, 30.0
"""Seconds between attempts. The pause doubles with each failure."""
CONNECT_TIMEOUT = 5.0


class Messages(Protocol):
    """Where a running feed speaks to its operator."""

    def info(self, message: str) -> None: ...

    def warning(self, message: str) -> None: ...


class Link:
    """The back-off of one connection. An outage is reported once, however long it lasts."""

    def __init__(self, name: str, messages: Messages) -> None:
        self._name, self._messages = name, messages
        self._pause = FIRST_PAUSE
        self._next_attempt = 0.0
        self._down = False
        self.has_worked = False

    def wait(self, seconds: float) -> bool:
        """Sleep for at most this long, and say whether the next attempt is due."""
        remaining = self._next_attempt - time.monotonic()
        if remaining > 0:
            time.sleep(min(remaining, seconds))
        return remaining <= seconds

    def failed(self, cause: object) -> None:
        if not self._down:
            reason = str(getattr(cause, "strerror", None) or cause).rstrip(".")
            self._messages.warning(f"{self._name}: {reason}; trying again")
        self._down = True
        self._next_attempt = time.monotonic() + self._pause
        self._pause = min(2 * self._pause, LONGEST_PAUSE)

    def worked(self) -> None:
        """Call when the peer has sent something: one that only accepts and hangs up is down."""
        if self._down:
            self._messages.info(f"{self._name}: connected")
        self._down, self._pause, self.has_worked = False, FIRST_PAUSE, True

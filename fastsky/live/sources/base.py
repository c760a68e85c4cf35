"""What every source of live readings has in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fastsky.engine.batch import Batch
from fastsky.errors import Repairs
from fastsky.io import ReadOptions
from fastsky.live.sources.link import Messages

WAIT = 0.2
"""Seconds that a source waits for data before it lets the feed look at its other duties."""
CHUNK_BYTES = 1 << 20
"""The most that is read at once, which bounds the memory that a backlog takes."""


@dataclass(frozen=True)
class Context:
    """What a source is opened with."""

    options: ReadOptions
    messages: Messages
    repairs: Repairs = field(default_factory=Repairs)
    state: Path | None = None
    position: dict[str, Any] = field(default_factory=dict)
    """What `Source.position` gave when the state was last saved."""
    once: bool = False
    step: float | None = None
    """Seconds between samples, if they are known to be faster than a minute."""


@dataclass(frozen=True)
class Readings:
    """Rows as they came, with what their format says of them."""

    rows: Batch
    stamp: str | None = None
    zone: str | None = None
    totals: bool = False
    """Whether GHI was converted from an energy, which depends on the step."""


class Source(ABC):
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

    def acknowledge(self) -> None:  # noqa: B027
        """All that was read is safely stored, so the sender may forget it."""

    def close(self) -> None:  # noqa: B027
        """Let go of the connection."""

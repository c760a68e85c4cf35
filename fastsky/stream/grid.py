"""The regular 1-minute grid that a record's stamps snap to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from fastsky.batch import MINUTE

Stamps = TypeVar("Stamps", int, np.ndarray)

# Few enough that a live feed knows its phase before its first label settles.
PHASE_STAMPS = 16
_TO_CENTER = {"start": MINUTE // 2, "center": 0, "end": -MINUTE // 2}


@dataclass(frozen=True)
class Grid:
    """Numbers the minutes: slot k is the one whose centre lies in clock minute k since 1970.

    Both fields are in microseconds.
    """

    origin: int
    """The earliest stamp that snaps to slot 0."""
    center: int
    """How far into its clock minute the centre of a slot lies. The sun is computed there."""

    @classmethod
    def fit(cls, time: np.ndarray, stamp: str, step: int = 1) -> Grid:
        """The grid of a record that begins with these stamps: their most central phase.

        Each stamp marks the `stamp` of an interval of `step` minutes.
        """
        phases = time[:PHASE_STAMPS] % MINUTE
        phase = int(phases[0]) if len(phases) else 0
        if (phases != phase).any():
            apart = np.abs(phases[:, None] - phases)
            phase = int(phases[np.minimum(apart, MINUTE - apart).sum(axis=1).argmin()])
        carry, center = divmod(phase + step * _TO_CENTER[stamp], MINUTE)
        return cls(origin=phase - MINUTE // 2 - carry * MINUTE, center=center)

    def slots(self, time: Stamps) -> Stamps:
        return (time - self.origin) // MINUTE

    def stamps(self, slots: Stamps) -> Stamps:
        """The stamp that a punctual logger would give each slot."""
        return slots * MINUTE + (self.origin + MINUTE // 2)

    def centers(self, time: Stamps) -> Stamps:
        """The middle of the minute that each stamp stands for."""
        return self.slots(time) * MINUTE + self.center

"""How bad input is refused, and how repairs to it are reported."""

from __future__ import annotations

import importlib
import sys
import warnings
from types import ModuleType


class InputError(ValueError):
    """The input or an option cannot be used. The message gives the place, cause and remedy."""


class InputWarning(UserWarning):
    """The input was repaired, or looks doubtful. The message gives the counts."""


class Repairs:
    """Collects what was mended in an input, so that it is reported once."""

    def __init__(self) -> None:
        self.counts: dict[str, int] = {}
        self.notes: list[str] = []

    def count(self, what: str, number: int = 1) -> None:
        """Add `number` cases of `what`, a plural phrase such as "damaged lines skipped"."""
        if number:
            self.counts[what] = self.counts.get(what, 0) + int(number)

    def note(self, remark: str) -> None:
        """Add a remark that has no count. A repeated one is kept once."""
        if remark not in self.notes:
            self.notes.append(remark)

    def merge(self, other: Repairs) -> None:
        for what, number in other.counts.items():
            self.count(what, number)
        for remark in other.notes:
            self.note(remark)

    def lines(self) -> list[str]:
        return [f"{what}: {number:,}" for what, number in self.counts.items()] + self.notes

    def warn(self, source: str) -> None:
        """Issue one `InputWarning` that lists everything, if there is anything."""
        if lines := self.lines():
            warn(f"{source}: " + "; ".join(lines))


def warn(message: str) -> None:
    """Issue an `InputWarning` at the nearest caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "fastsky":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional library, or say how to install the extra that holds it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(
            f"this needs {module}, which is in fastsky's optional extra '{extra}'. "
            f'Install it with: {sys.executable} -m pip install "fastsky[{extra}]"'
        ) from error

"""How bad input is refused, and how repairs to it are reported."""

from __future__ import annotations

import contextlib
import errno
import importlib
import json
import os
import shlex
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

_FLAGS = {"columns": "--column", "start": "--from", "end": "--to", "site": "--lat and --lon"}
_MAX_NOTES = 30


@dataclass(frozen=True)
class Option:
    """An option that a message names, by its Python name, and perhaps the value to give it."""

    name: str
    value: Any = None

    @property
    def python(self) -> str:
        value = self.value
        if self.name == "site" and value is not None:
            return f"site=fastsky.Site({value.latitude:g}, {value.longitude:g})"
        return f"{self.name}={'' if value is None else _literal(value)}"

    @property
    def command(self) -> str:
        flag, value = _FLAGS.get(self.name, "--" + self.name.replace("_", "-")), self.value
        if value is None or value is True:
            return flag
        if self.name == "site":
            return f"--lat {value.latitude:g} --lon {value.longitude:g}"
        if isinstance(value, Mapping):
            pairs = (f"{key}={'' if item is None else item}" for key, item in value.items())
            return " ".join(f"{flag} {shlex.quote(pair)}" for pair in pairs)
        return f"{flag} {shlex.quote(str(value))}"


@dataclass(frozen=True)
class Either:
    """Words that differ between a Python caller and the command's user."""

    python: str
    command: str


class Message(str):
    """Text that names options. As a string it speaks to a Python caller; see `for_command`.

    Each `{}` of `template` stands for a value, which may be an `Option`, an `Either` or another
    message. Users' text goes among the values, never into the template.
    """

    parts: tuple[str | Option | Either, ...]

    def __new__(cls, template: str, *values: object) -> Message:
        parts: list[str | Option | Either] = []
        for text, value in zip(template.split("{}"), (*values, ""), strict=True):
            if isinstance(value, Message):
                parts += [text, *value.parts]
            else:
                parts += [text, value if isinstance(value, Option | Either) else str(value)]
        spelled = (part if isinstance(part, str) else part.python for part in parts)
        message = super().__new__(cls, "".join(spelled))
        message.parts = tuple(part for part in parts if part != "")
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, ("{}" * len(self.parts), *self.parts)

    @classmethod
    def joined(cls, separator: str, texts: Iterable[object]) -> Message:
        values = list(texts)
        return cls(separator.join(["{}"] * len(values)), *values)

    @classmethod
    def listed(cls, remarks: Sequence[str]) -> Message:
        """Remarks parted by semicolons, each of which takes the place of a full stop."""
        clauses = []
        for remark in remarks[:-1]:
            *parts, last = cls("{}", remark).parts or ("",)
            parts.append(last.removesuffix(".") if isinstance(last, str) else last)
            clauses.append(cls.joined("", parts))
        return cls.joined("; ", [*clauses, *remarks[-1:]])


class InputError(ValueError):
    """The input or an option cannot be used. The message gives the place, cause and remedy."""

    def __init__(self, *sentences: str) -> None:
        super().__init__(Message.joined(" ", sentences))


class InputWarning(UserWarning):
    """The input was repaired, or looks doubtful. The message gives the counts."""


def message_of(problem: object) -> Message:
    """What an error, a warning or a text says, with its options still as data."""
    if isinstance(problem, InputError | InputWarning) and len(problem.args) == 1:
        problem = problem.args[0]
    return Message("{}", problem)


def remedy_of(problem: object) -> list[Option]:
    """The options that an error, a warning or a text names."""
    return [part for part in message_of(problem).parts if isinstance(part, Option)]


def for_command(problem: object) -> str:
    """An error, a warning or a text as the command's user is told it: `--units` for `units=`."""
    parts = message_of(problem).parts
    return "".join(part if isinstance(part, str) else part.command for part in parts)


def placed(place: str, problem: object) -> Message:
    """A problem, led by the file or the line where it lies."""
    return Message("{}: {}", place, message_of(problem))


class Repairs:
    """Collects what was repaired in an input, so that it is reported once."""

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

    def merge_stations(self, stations: Sequence[tuple[str | None, Repairs]]) -> None:
        """Add each station's repairs. Among several, a remark says to which ones it applies."""
        remarks: dict[str, list[str]] = {}
        for name, own in stations:
            for what, number in own.counts.items():
                self.count(what, number)
            for remark in own.notes:
                remarks.setdefault(remark, []).append(str(name))
        if len(stations) > 1:
            self.notes += [Message("{} [{}]", text, first_few(of)) for text, of in remarks.items()]
        else:
            self.notes += [remark for remark in remarks if remark not in self.notes]

    def lines(self) -> list[str]:
        counts = [Message("{}: {}", what, f"{number:,}") for what, number in self.counts.items()]
        return [*counts, *self.notes]

    def warn(self, source: str) -> None:
        """Issue one `InputWarning` with the counts and the first remarks, if there are any."""
        lines, more = self.lines(), len(self.notes) - _MAX_NOTES
        if more > 0:
            lines[-more:] = [f"and {more:,} more remarks"]
        if lines:
            warn(placed(source, Message.listed(lines)))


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


def first_few(names: Sequence[str], most: int = 5, separator: str = ", ") -> str:
    """The start of a list that may be long, for a message."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return Message("{}{}", Message.joined(separator, names[:most]), rest)


def quote(text: str | bytes, limit: int = 60) -> str:
    """A piece of the input as a message shows it: short, and with no control characters."""
    if isinstance(text, bytes):
        text = text.decode(errors="replace")
    return repr(text if len(text) <= limit else text[:limit] + "…")


def listing(names: Sequence[str], limit: int = 40) -> str:
    """The first few of these pieces of the input, each quoted."""
    return first_few([*map(quote, names[:limit]), *names[limit:]], limit)


_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


@contextlib.contextmanager
def naming_full_disk(place: str) -> Iterator[None]:
    """Say which `place` ran out of room, which a failed write by itself does not."""
    try:
        yield
    except OSError as error:
        # Polars gives the number only in its text.
        code = next((c for c in _NO_ROOM if c == error.errno or f"error {c})" in str(error)), None)
        if code is None or error.filename:
            raise
        raise OSError(code, os.strerror(code), place) from error


def _literal(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_literal(k)}: {_literal(v)}" for k, v in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else str(value)

"""Text as blocks of whole lines, whatever its encoding and its line ends."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from fastsky.errors import InputError
from fastsky.io.content import FileContent
from fastsky.io.limits import MAX_LINE_BYTES, MIB

BLOCK_BYTES = 4 * MIB
NEWLINE = ord("\n")

_HEAD_BYTES = 32 * 1024
HEAD_LINES = 300
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LONE_RETURN = re.compile(rb"\r(?!\n)")


@dataclass
class Block:
    """Lines that each end in LF or CRLF; only the text's last line may lack its end."""

    data: bytes
    first_line: int
    lines: int
    """How many line ends it has."""
    done: float = 1.0


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if the text that starts so is in one of them."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:64:2], start[1:64:2]
    if len(odd) >= 4 and all(even) and not any(odd):
        return "utf-16-le"
    return "utf-16-be" if len(odd) >= 4 and all(odd) and not any(even) else None


def blocks(content: FileContent, size: int = BLOCK_BYTES) -> Iterator[Block]:
    """The text, in UTF-8 or its own 8-bit code page. The last block has any unended line."""
    return blocks_of(content.pieces(size), content.name)


def blocks_of(pieces: Iterable[tuple[bytes, float]], name: str) -> Iterator[Block]:
    """The same, from `FileContent.pieces`."""
    line, rest = 1, b""
    ready: Block | None = None
    for piece, done in _narrow(pieces):
        # A return at the very end may be half of a CRLF.
        cut = max(piece.rfind(b"\n"), piece.rfind(b"\r", 0, -1)) + 1
        if cut:
            if ready:
                yield ready
            ready = _block(b"".join((rest, memoryview(piece)[:cut])), line, done, name)
            line, rest = line + ready.lines, piece[cut:]
        else:
            rest += _squeeze(piece)
            _check_length(rest, line, name)
    last = _block(rest, line, 1.0, name)
    if ready:
        last = Block(ready.data + last.data, ready.first_line, ready.lines + last.lines)
    yield last


def first_lines(content: FileContent, count: int = HEAD_LINES) -> list[bytes]:
    """The first lines, without their ends."""
    data, lines = b"", 0
    for block in blocks(content, _HEAD_BYTES):
        data, lines = data + block.data, lines + block.lines
        if lines >= count or len(data) > 4 * MAX_LINE_BYTES:
            break
    return data.splitlines()[:count]


def _narrow(pieces: Iterable[tuple[bytes, float]]) -> Iterator[tuple[bytes, float]]:
    decoder = None
    for number, (piece, done) in enumerate(pieces):
        if number == 0:
            if encoding := wide_encoding(piece):
                decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
            piece = piece.removeprefix(codecs.BOM_UTF8)
        yield (decoder.decode(piece).encode() if decoder else piece), done


def _block(data: bytes, line: int, done: float, name: str) -> Block:
    data = _squeeze(data)
    if b"\r" in data:
        codes = np.frombuffer(data, np.uint8)
        if data.endswith(b"\r") or np.any((codes[:-1] == ord("\r")) & (codes[1:] != NEWLINE)):
            data = _LONE_RETURN.sub(b"\n", data)
    _check_length(data, line, name)
    lines = int(np.count_nonzero(np.frombuffer(data, np.uint8) == NEWLINE))
    return Block(data, line, lines, done)


def _squeeze(data: bytes) -> bytes:
    """Shorten each run of NUL bytes, as a power cut leaves, to one, which shows the damage."""
    return re.sub(rb"\0+", b"\0", data) if b"\0" in data else data


def _check_length(data: bytes, line: int, name: str) -> None:
    start = 0
    while len(data) - start > MAX_LINE_BYTES:
        end = data.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            line += data.count(b"\n", 0, start)
            raise InputError(
                f"{name}, line {line:,}: the line is longer than the limit of "
                f"{MAX_LINE_BYTES // MIB} MiB. Check that this is a table with a row on each line."
            )
        start = end + 1

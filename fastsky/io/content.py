"""A file's bytes, decompressed if it is gzip, zip, bzip2 or xz."""

from __future__ import annotations

import contextlib
import functools
import io
import os
import re
import stat
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from fastsky.errors import InputError, listing
from fastsky.io import limits

GZIP = b"\x1f\x8b"
_COMPRESSIONS = {
    GZIP: "gzip",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"\xfd7zXZ\0": "xz",
}
_BZIP2 = re.compile(rb"BZh[1-9]1AY&SY")
_NOT_DATA = re.compile(
    r"(^|/)(\.|__MACOSX/|~\$|(read_?me|licen[cs]e)[^/]*$|(thumbs\.db|desktop\.ini)$)"
    r"|(^|/)_(success|(common_)?metadata)$"
    r"|\.(md|rst|pdf|html?|png|jpe?g|svg|json|xml|ya?ml|toml|docx?|py|md5|sha\d*|crc)$",
    re.IGNORECASE,
)
_METADATA = re.compile(
    r"meta_?dat|(?<![a-z])(meta|bif|badm|legende?|notes?|info|stn_?det|codebook|dictionary|manifest"
    r"|descriptions?|citation|changelog|disclaimer|sources|stations|elements)(?![a-z])",
    re.IGNORECASE,
)
_MEMBERS_EXAMINED = 20
# zlib's way to ask for the gzip wrapping.
_GZIP_WINDOW = 31
_MAGIC_BYTES, _START_BYTES = 16, 4096

Readable = str | os.PathLike[str] | IO[bytes] | IO[str] | bytes
"""A path, an open file or a buffer."""


def is_clutter(relative_path: str) -> bool:
    """Whether a file in a folder or an archive is plainly not measurements."""
    return bool(_NOT_DATA.search(relative_path))


def is_metadata(name: str) -> bool:
    """Whether a file's name says that it describes measurements, though it may yet hold them."""
    return bool(_METADATA.search(name.rpartition("/")[2]))


class FileContent:
    """The bytes of an input. A path is opened anew for each reading; an open file is read once."""

    def __init__(self, given: Readable) -> None:
        self.data: bytes | None = None
        """What an open file or a buffer held. `path` is then no more than its name."""
        if isinstance(given, str | os.PathLike):
            self.path = Path(given)
            self.name = str(self.path)
            self.size, magic = _size_and_start(self.path)
        else:
            name = getattr(given, "name", None)
            self.name = str(name) if name and isinstance(name, str | Path) else "the buffer"
            self.path, self.data = Path(self.name), _drain(given, self.name)
            self.size, magic = len(self.data), self.data[:_MAGIC_BYTES]
        self.compression = next(
            (kind for key, kind in _COMPRESSIONS.items() if magic.startswith(key)), None
        )
        if _BZIP2.match(magic):
            self.compression = "bzip2"
        self.member: str | None = None
        if self.compression == "zip":
            self._choose_member()

    def open(self) -> IO[bytes]:
        """A seekable file of the bytes as they are stored, perhaps compressed."""
        return self.path.open("rb") if self.data is None else io.BytesIO(self.data)

    def pieces(self, size: int) -> Iterator[tuple[bytes, float]]:
        """The decompressed bytes, each piece with the share of the file that has been read."""
        unpacked = 0
        with self.open() as file, self.damage_reported(), self._unpack(file) as stream:
            while piece := stream.read(size):
                unpacked += len(piece)
                if self.compression:
                    limits.check_unpacked(unpacked, file.tell(), self.name)
                yield piece, min(1.0, file.tell() / max(self.size, 1))

    def start(self) -> bytes:
        """The first few kilobytes."""
        return next(self.pieces(_START_BYTES), (b"", 1.0))[0]

    def whole(self) -> bytearray:
        data = bytearray()
        for piece, _ in self.pieces(4 * limits.MIB):
            data += piece
            limits.check_in_memory(len(data), self.name)
        return data

    @contextlib.contextmanager
    def damage_reported(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            if not (self.compression and isinstance(error, _unpacking_errors())):
                raise
            raise InputError(
                f"{self.name}: the {self.compression} archive is damaged or cut short "
                f"({str(error) or 'it ends too soon'}). Download or copy it again."
            ) from None

    def _unpack(self, file: IO[bytes]) -> Any:
        if self.compression is None:
            return contextlib.nullcontext(file)
        if self.member is not None:
            import zipfile

            return zipfile.ZipFile(file).open(self.member)
        if self.compression == "gzip":
            return _gzip_modules()[0].open(file)
        import bz2
        import lzma

        return bz2.open(file) if self.compression == "bzip2" else lzma.open(file)

    def _choose_member(self) -> None:
        import zipfile

        with self.open() as file, self.damage_reported(), zipfile.ZipFile(file) as archive:
            entries = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
        if any(entry.filename in ("[Content_Types].xml", "mimetype") for entry in entries):
            # An office document is a zip too, and its own reader opens it.
            self.compression = None
            return
        members = [entry for entry in entries if not is_clutter(entry.filename)]
        if 1 < len(members) <= _MEMBERS_EXAMINED:
            members = self._with_rows(members) or members
        if len(members) != 1:
            held = listing([entry.filename for entry in members or entries], 10) or "nothing"
            raise InputError(
                f"{self.name}: a zip archive must hold one data file, and this holds {held}. "
                "Unpack it and give the folder."
            )
        if members[0].flag_bits & 1:
            raise InputError(f"{self.name}: the zip archive has a password. Unpack it first.")
        limits.check_unpacked(members[0].file_size, self.size, self.name)
        self.member = members[0].filename

    def _with_rows(self, members: Sequence[Any]) -> list[Any]:
        """The members that are neither prose nor, by their names, descriptions of the others."""
        import zipfile

        starts = {}
        with self.open() as file, self.damage_reported(), zipfile.ZipFile(file) as archive:
            for member in members:
                if not member.flag_bits & 1:
                    with archive.open(member) as stream:
                        starts[member] = stream.read(16 * _START_BYTES)
        found = [member for member in members if not _is_prose(starts.get(member, b"\0"))]
        largest = max((member.file_size for member in found), default=0)
        data = [member for member in found if not is_metadata(member.filename)]
        # A second table of measurements may have such a name by chance; it would be as large.
        rivals = [m for m in found if m not in data and m.file_size > max(largest / 2, limits.MIB)]
        return data + rivals


def gunzip(data: bytes, most: int, *, whole: bool) -> bytes:
    """Up to `most` bytes of gzipped data. Nothing if it is damaged, or if `whole` and not all."""
    inflater = _gzip_modules()[1].decompressobj(_GZIP_WINDOW)
    try:
        text = inflater.decompress(data, most)
    except _unpacking_errors():
        return b""
    return text if not whole or (inflater.eof and not inflater.unused_data) else b""


@functools.cache
def _gzip_modules() -> tuple[Any, Any]:
    """Those for gzip and zlib. ISA-L's are three times as fast, but not for every processor."""
    try:
        from isal import igzip, isal_zlib
    except ImportError:
        import gzip
        import zlib

        return gzip, zlib
    return igzip, isal_zlib


def _is_prose(start: bytes) -> bool:
    """Whether a text has no line that is mostly numbers."""
    if b"\0" in start:
        return False
    digits = (
        (len(line) - len(line.translate(None, b"0123456789")), line) for line in start.splitlines()
    )
    return not any(
        count >= 8 and 4 * count > len(line.translate(None, b' \t,;"')) for count, line in digits
    )


def _size_and_start(path: Path) -> tuple[int, bytes]:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{path}: it is {kind}. Give the path of a file.")
        with path.open("rb") as file:
            return status.st_size, file.read(_MAGIC_BYTES)
    except OSError as error:
        raise InputError(f"{path}: it cannot be read: {error.strerror}. Check the path.") from None


def _drain(given: Any, name: str) -> bytes:
    """All that is left in an open file, of text or of bytes."""
    if isinstance(given, bytes | bytearray | memoryview):
        return bytes(given)
    if not hasattr(given, "read"):
        raise InputError(
            f"a {type(given).__name__} cannot be read. Pass one path, open file or buffer."
        )
    try:
        data = given.read()
    except UnicodeError:
        raise InputError(
            f"{name}: it is not text in the encoding in which it was opened. Open it with 'rb'."
        ) from None
    except TypeError:  # A ZipFile has a `read`, which wants a member's name.
        raise InputError(f"{name}: it is not one open file. Pass its path instead.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{name}: it cannot be read ({error}). Open it for reading.") from None
    if not data:
        raise InputError(
            f"{name}: it is empty, or has been read to its end. If so, call its seek(0) first."
        )
    return data.encode(errors="replace") if isinstance(data, str) else bytes(data)


@functools.cache
def _unpacking_errors() -> tuple[type[Exception], ...]:
    import lzma
    import zipfile
    import zlib

    return (
        *(OSError, EOFError, ValueError, NotImplementedError),
        *(zlib.error, _gzip_modules()[1].error, lzma.LZMAError, zipfile.BadZipFile),
    )

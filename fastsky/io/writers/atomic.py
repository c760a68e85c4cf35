"""Files that appear whole or not at all."""

from __future__ import annotations

import contextlib
import os
import stat
from collections.abc import Iterator
from pathlib import Path

from fastsky.errors import InputError, naming_full_disk


@contextlib.contextmanager
def atomic_path(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a path to write to, which replaces `target` once the block has ended without error.

    The path has no telling suffix. Where the system allows, the file has no name at all until it
    is complete, so that even a killed process leaves nothing behind.
    """
    check_writable(target)
    final = Path(os.path.realpath(target))
    hidden = final.with_name(f".fastsky-{os.urandom(8).hex()}.partial")
    handle = _open_nameless(final.parent)
    path = hidden if handle is None else Path(f"/proc/self/fd/{handle}")
    if handle is None:
        handle = os.open(hidden, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o666)
    try:
        try:
            with naming_full_disk(os.fspath(target)):
                yield path
                os.fsync(handle)
            if path != hidden:
                # Any src_dir_fd makes Python call linkat, which alone follows the link in /proc.
                os.link(path, hidden, src_dir_fd=handle)
        finally:
            os.close(handle)
        with contextlib.suppress(OSError):
            os.chmod(hidden, stat.S_IMODE(final.stat().st_mode))
        os.replace(hidden, final)
    finally:
        hidden.unlink(missing_ok=True)
    _sync_folder(final.parent)


def check_writable(target: str | os.PathLike[str]) -> None:
    """Refuse a place where no file can be put, before any work is spent on it."""
    final = Path(os.path.realpath(target))
    if final.exists() and not final.is_file():
        raise InputError(f"{target} is a folder or a device. Give the name of a file to write.")
    if not final.parent.is_dir():
        raise InputError(f"{target}: the folder {final.parent} does not exist. Create it first.")
    if not os.access(final.parent, os.W_OK | os.X_OK):
        raise InputError(f"{target}: the folder {final.parent} is read-only. Write elsewhere.")


def _open_nameless(folder: Path) -> int | None:
    if not hasattr(os, "O_TMPFILE") or not os.path.isdir("/proc/self/fd"):
        return None
    try:
        return os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
    except OSError:
        return None


def _sync_folder(folder: Path) -> None:
    """Make the new name outlast a power cut, on systems that can."""
    with contextlib.suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)

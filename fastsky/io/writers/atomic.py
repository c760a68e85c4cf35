"""Files that appear whole or not at all."""

from __future__ import annotations

import contextlib
import itertools
import os
import stat
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from fastsky.errors import InputError, naming_full_disk

PATIENCE = 5.0
"""Seconds to wait for a file that another program has open."""

Result = TypeVar("Result")


@contextlib.contextmanager
def atomic_path(target: str | os.PathLike[str], *, rescue: bool = True) -> Iterator[Path]:
    """Give a path to write to, which replaces `target` once the block has ended without error.

    The path has no telling suffix. Where the system allows, the file has no name at all until it
    is complete, so that even a killed process leaves nothing behind.

    Windows refuses to replace a file that another program has open. If that lasts, `rescue` keeps
    the finished file under another name, which the error gives.
    """
    check_writable(target)
    final = Path(os.path.realpath(target))
    hidden = final.with_name(f"{_prefix(final)}{os.urandom(8).hex()}.partial")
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
        try:
            when_free(final, lambda: os.replace(hidden, final))
        except PermissionError as error:
            if not (rescue and is_held(final, error)):
                raise
            raise _rescued(hidden, final) from None
    finally:
        hidden.unlink(missing_ok=True)
    _sync_folder(final.parent)


def is_held(path: Path, error: OSError) -> bool:
    """Whether an error means that another program has the file open, and not a lack of rights."""
    allowed = os.access(path if path.exists() else path.parent, os.W_OK)
    return isinstance(error, PermissionError) and allowed and not path.is_dir()


def when_free(path: Path, action: Callable[[], Result]) -> Result:
    """Do something to a file, waiting out a program that has it open briefly, as a scanner does."""
    deadline, pause = time.monotonic() + PATIENCE, 0.01
    while True:
        try:
            return action()
        except OSError as error:
            if not is_held(path, error) or time.monotonic() > deadline:
                raise
        time.sleep(pause := min(2 * pause, 0.25))


def remove_leftovers(target: Path) -> None:
    """Delete the unfinished files that kills have left. Only the target's sole writer may."""
    for leftover in target.parent.glob(f"{_prefix(target)}*.partial"):
        with contextlib.suppress(OSError):
            leftover.unlink()


def _prefix(final: Path) -> str:
    return f".fastsky-{zlib.crc32(os.fsencode(final.name)):08x}-"


def _rescued(finished: Path, final: Path) -> OSError:
    names = (final.with_stem(f"{final.stem}-new{number or ''}") for number in itertools.count())
    other = next(name for name in names if not name.exists())
    finished.rename(other)
    return OSError(
        f"{final} could not be replaced, since another program has it open. "
        f"The result is in {other}. Close that program, and rename the result."
    )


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

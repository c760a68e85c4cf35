"""Expands paths, folders and globs to a list of files."""

from __future__ import annotations

import functools
import glob
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from fastsky.errors import InputError
from fastsky.io.content import is_clutter

PathLike = str | os.PathLike[str]


class RealPaths:
    """`os.path.realpath` for many files, which follows the links of each folder only once."""

    def __init__(self) -> None:
        self._folder = functools.cache(os.path.realpath)

    def __call__(self, path: PathLike) -> str:
        folder, name = os.path.split(path)
        # Windows has several spellings of one name.
        if os.name == "nt" or name in ("", ".", "..") or os.path.islink(path):
            return os.path.realpath(path)
        return os.path.join(self._folder(folder), name)


def as_paths(inputs: PathLike | Iterable[PathLike]) -> list[PathLike]:
    """One path or several, as a list. An open file's lines are not taken for paths."""
    is_one = isinstance(inputs, str | bytes | os.PathLike) or hasattr(inputs, "read")
    given: list[Any] = list(inputs) if isinstance(inputs, Iterable) and not is_one else [inputs]
    for entry in given:
        if not isinstance(entry, str | os.PathLike):
            raise InputError(
                f"an input is a {type(entry).__name__}, and not a path. Give a frame to "
                "fastsky.classify, and an open file or a buffer to fastsky.read."
            )
    return given


def expand_inputs(inputs: PathLike | Iterable[PathLike]) -> list[Path]:
    """Every file once: arguments in their order, and a folder's or a glob's files by name.

    Folders are searched to any depth, but not for hidden files, documents and pictures.
    """
    if not (given := as_paths(inputs)):
        raise InputError("no input was given. Give a file, a folder or a glob.")
    files: dict[str, Path] = {}
    real_path = RealPaths()
    for entry in given:
        for file in _expand(os.path.expanduser(entry)):
            files.setdefault(real_path(file), file)
    return list(files.values())


def _expand(entry: str) -> list[Path]:
    if os.path.isdir(entry):
        files = list(_walk(Path(entry)))
        cause = "the folder holds no data files"
    elif os.path.lexists(entry):
        return [Path(entry)]
    else:
        matches = map(Path, sorted(glob.glob(entry, recursive=True)))
        files = [
            file
            for match in matches
            for file in (_walk(match) if match.is_dir() else [match])
            if not is_clutter(file.name)
        ]
        cause = (
            "no data file matches it" if glob.escape(entry) != entry else "there is no such file"
        )
    if not files:
        raise InputError(f"{entry}: {cause}. Check the path.")
    return files


def _walk(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: it cannot be listed: {error.strerror}.")

    visited = set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        visited.add(os.path.realpath(parent))
        folders[:] = sorted(
            name
            for name in folders
            if not is_clutter(f"{name}/") and os.path.realpath(Path(parent, name)) not in visited
        )
        here = Path(parent)
        yield from (here / name for name in sorted(names) if not is_clutter(name))

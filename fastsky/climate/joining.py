"""Files that hold different variables of one station: which gives what, and their join by time."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from fastsky.archive.input_files import InputFile
from fastsky.climate.measurements import Measurements
from fastsky.climate.screening import summed_ghi
from fastsky.climate.series import SPARSE_COLUMNS
from fastsky.engine.batch import Batch
from fastsky.engine.job import InputNeeds
from fastsky.errors import InputError, Message, Option, Repairs, listing
from fastsky.io import ReadOptions, Source
from fastsky.io.columns import named
from fastsky.io.read_options import VALUE_ROLES

_ANY_VARIABLE = InputNeeds((), ("ghi", "dni", "dhi", "sunshine", "cloud_fraction", "okta"))


class VariableFiles:
    """Opens each of a run's files for the variables that it has.

    A role's column may be given as FILE:NAME, where FILE is a path, a file's name or a pattern.
    """

    def __init__(self, paths: Sequence[Path], options: ReadOptions) -> None:
        self._several = len(paths) > 1
        self._owners: dict[str, tuple[str, str]] = {}
        for role, column in options.columns.items():
            text = column if isinstance(column, str) else ""
            for at in (at for at, letter in enumerate(text) if letter == ":"):
                if any(_is_named(path, text[:at]) for path in paths):
                    self._owners[role] = text[:at], text[at + 1 :]
        self._unfound: dict[str, InputError] = {}
        self._found: set[str] = set()

    def open(self, path: Path, options: ReadOptions, needs: InputNeeds) -> InputFile:
        columns = dict(options.columns)
        for role, (owner, name) in self._owners.items():
            columns[role] = name if _is_named(path, owner) else None
            if columns[role] is None and role not in VALUE_ROLES:
                del columns[role]
        options = replace(options, columns=columns)
        if not self._several or needs.required:
            return InputFile.open(path, options, needs)
        try:
            file = InputFile.open(path, options, needs)
        except InputError as error:
            file = self._open_for_its_own(path, options, needs, error)
        self._found |= {
            *file.source.columns,
            *(kept for kept in needs.keep if named(file.source.names, kept)),
        }
        if not any(role in file.source.columns for role in needs.optional):
            times = {role: name for role, name in columns.items() if role not in VALUE_ROLES}
            other = InputFile.open(path, replace(options, columns=times), _ANY_VARIABLE).source
            if not any(role in other.columns for role in _ANY_VARIABLE.optional):
                raise _nothing_known(other, needs)
        return file

    def check_all_found(self) -> None:
        """Refuse a column that the user named and that no file has."""
        for name, error in self._unfound.items():
            if name not in self._found:
                raise error

    def _open_for_its_own(
        self, path: Path, options: ReadOptions, needs: InputNeeds, error: InputError
    ) -> InputFile:
        """Open a file without the named columns that it lacks, which another file may have."""
        names = InputFile.open(path, options, InputNeeds(())).source.names
        wanted = {
            role: name
            for role, name in options.columns.items()
            if role in needs.optional and role not in self._owners and name is not None
        } | {kept: kept for kept in needs.keep}
        absent = [
            key
            for key, name in wanted.items()
            if not named(names, str(name)) and not str(name).isdecimal()
        ]
        if not absent:
            raise error
        unused = dict.fromkeys(key for key in absent if key not in needs.keep)
        file = InputFile.open(
            path,
            replace(options, columns={**options.columns, **unused}),
            replace(needs, keep=tuple(kept for kept in needs.keep if kept not in absent)),
        )
        self._unfound |= dict.fromkeys(absent, error)
        return file


def _is_named(path: Path, owner: str) -> bool:
    same = os.path.realpath(os.path.expanduser(owner)) == os.path.realpath(path)
    return (
        same
        or path.name == owner
        or fnmatchcase(path.as_posix(), f"*/{owner}")
        or fnmatchcase(path.as_posix(), owner)
    )


def _nothing_known(source: Source, needs: InputNeeds) -> InputError:
    return InputError(
        f"{source.name}: no column is recognised as {' or '.join(needs.optional)}.",
        f"Its columns are {listing(source.names)}.",
        Message(
            "Name it with its role and its file, as in {}, and give {} if it has another unit.",
            Option("columns", {"ROLE": f"{Path(source.name).name}:NAME"}),
            Option("units"),
        ),
    )


def join_by_time(pieces: Sequence[Measurements], repairs: Repairs) -> Measurements:
    """One record from several of the same step. Where they overlap, the earlier piece wins."""
    pieces = _with_one_cloud(pieces, repairs)
    main = next((piece for piece in pieces if not _only_cloud(piece)), pieces[0])
    step, phase = main.step, int(main.rows.time[0] % main.step)
    times = []
    for piece in pieces:
        apart = (piece.rows.time[0] % step, piece.solar_time) != (phase, main.solar_time)
        if apart and not _only_cloud(piece):
            raise InputError(
                f"{main.source}: the files have different steps or stamps, and their intervals do "
                "not begin at the same minute of the hour.",
                Message("Check {}, or run them apart.", Option("stamp")),
            )
        # A cloud report is of one moment, and goes with the nearest interval.
        time = piece.instants(piece.rows.time)
        time = 2 * time - main.instants(time) if apart else piece.rows.time
        times.append((time - phase + step // 2) // step * step + phase)

    time = np.unique(np.concatenate(times))
    columns: dict[str, np.ndarray] = {}
    for piece, own in zip(pieces, times, strict=True):
        places = np.searchsorted(time, own)
        for name, values in piece.rows.columns.items():
            column = columns.setdefault(name, np.full(len(time), np.nan))
            earlier = column[places]
            differing = np.isfinite(earlier + values) & ~np.isclose(earlier, values)
            repairs.count(
                "values that differ between files, of which the first was kept", differing.sum()
            )
            column[places] = np.where(np.isnan(earlier), values, earlier)
    in_oktas = any(piece.in_oktas for piece in pieces)
    return replace(main, rows=summed_ghi(Batch(time, columns), repairs), in_oktas=in_oktas)


def _only_cloud(piece: Measurements) -> bool:
    return all(name in SPARSE_COLUMNS for name in piece.rows.columns)


def _with_one_cloud(pieces: Sequence[Measurements], repairs: Repairs) -> list[Measurements]:
    """Oktas and a cloud fraction of the same time are not mixed: the first of them is used."""
    clouds = [piece for piece in pieces if piece.has("cloud")]
    kept = []
    for piece in pieces:
        if piece.has("cloud") and piece.in_oktas != clouds[0].in_oktas:
            ours, theirs = (
                one.rows.time[np.isfinite(one.rows["cloud"])] for one in (piece, clouds[0])
            )
            if ours[0] <= theirs[-1] and theirs[0] <= ours[-1]:
                columns = dict(piece.rows.columns)
                cloud, _ = columns.pop("cloud"), columns.pop("obscured")
                if piece.in_oktas:
                    columns["synop"] = cloud
                used = "okta" if clouds[0].in_oktas else "cloud_fraction"
                repairs.note(f"the files have both okta and cloud_fraction, and {used} was used")
                piece = replace(piece, rows=Batch(piece.rows.time, columns), in_oktas=False)
        kept.append(piece)
    return kept

"""Which stations a set of files holds, where each stands, and where its rows are."""

from __future__ import annotations

import bisect
import contextlib
import itertools
import math
import os
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from fastsky.archive.input_files import InputFile, Progress, find_inputs
from fastsky.archive.outcome import ProgressMeter, Run
from fastsky.archive.station_record import Part, StationRecord
from fastsky.archive.station_spool import spool_by_station
from fastsky.engine.job import InputNeeds
from fastsky.engine.spool import Spool
from fastsky.engine.stations import one_site_for_all
from fastsky.engine.threads import map_ahead
from fastsky.errors import InputError, Message, Option, Repairs, first_few, message_of
from fastsky.io import ReadOptions, read_sites
from fastsky.io.content import is_clutter, is_metadata
from fastsky.io.energies import Intervals, share_steps
from fastsky.io.paths import as_paths
from fastsky.io.supplied_sky import open_clear_sky
from fastsky.io.time.date_order import AmbiguousDates, joint_order
from fastsky.io.writers import STANDARD_OUTPUT, Target, check_target
from fastsky.site import Site, as_site


class InputFinder:
    """Finds the inputs, and refuses `targets`, the files to be written, that would harm one.

    Attributes
    ----------
    paths : list of Path
        The files to read, in order of path.
    tables : list of Path
        The other files that are read: the sites, the clear sky, the corrections, `other_inputs`.
    doubtful : list of Path
        Targets among the inputs that may be earlier results; see `find_inputs`.
    """

    def __init__(
        self,
        inputs: Target | Iterable[Target],
        targets: Sequence[Target],
        needs: InputNeeds,
        options: ReadOptions,
        *,
        site: Any = None,
        sites: Any = None,
        clear_sky: Target | None = None,
        other_inputs: Sequence[Target] = (),
        progress: Progress | None = None,
        open_file: Callable[[Path, ReadOptions, InputNeeds], InputFile] | None = None,
    ) -> None:
        if site is not None and sites is not None:
            raise InputError("both one site and a table of sites are given. Give only one of them.")
        self._needs, self._options, self._clear_sky = needs, options, clear_sky
        self._site, self._sites = as_site(site), None if sites is None else read_sites(sites)
        self._open_file = open_file
        given = (sites, clear_sky, options.corrections and options.corrections.path, *other_inputs)
        self.tables = [Path(item) for item in given if isinstance(item, str | os.PathLike)]
        places = [t if t == STANDARD_OUTPUT else os.path.realpath(t) for t in targets]
        for target, place in zip(targets, places, strict=True):
            check_target(target, self.tables)
            if places.count(place) > 1:
                raise InputError(f"{target} is given for two outputs. Give each its own name.")
        self.paths, self.doubtful = find_inputs(
            as_paths(inputs),
            targets,
            self.tables,
            lambda path: isinstance(self._open(path), InputFile),
        )
        self.meter = ProgressMeter(
            sum(p.stat().st_size for p in self.paths if p.is_file()) if progress else 0, progress
        )

    def group(
        self, run: Run, *, skip_bad: bool, threads: int, scratch: Path | None = None
    ) -> StationGrouper:
        """The stations, at least one. What is skipped or repaired is noted in `run`.

        With `scratch`, a folder that other machines see, the grouper's records can be sent to them.
        """

        def skip(source: str, reason: str) -> None:
            if not skip_bad:
                raise InputError(reason) from None
            run.skipped[source] = reason

        grouper = StationGrouper(
            self._site, self._sites, self._needs, run.repairs, scratch, threads
        )
        paths = [path.absolute() for path in self.paths] if scratch else self.paths
        has_data = not all(is_metadata(path.name) for path in paths)
        if self._open_file is None:
            opened = InputFile.open_all(paths, self._options, self._needs)
        else:
            opened = map_ahead(self._open, paths, threads)
        with contextlib.closing(opened) as files:
            dated = _settled(
                files, _has_ambiguous_dates, partial(self._settle_dates, paths, grouper)
            )
            settled = _settled(dated, _lacks_step, partial(_settle_steps, grouper))
            for path, file in zip(paths, settled, strict=True):
                if has_data and _is_description(path, file):
                    if not is_clutter(path.name):
                        run.repairs.note(f"{path} was passed over, as metadata by its name")
                    continue
                try:
                    if isinstance(file, InputError):
                        raise file
                    grouper.add(file, self.meter.task(), alone=len(paths) == 1)
                except InputError as error:
                    skip(str(path), message_of(error))
        grouper.settle()
        for source, reason in grouper.remove_unlisted().items():
            skip(source, reason)
        if not grouper.members:
            raise self.nothing_left(run)
        corrected = self._options.corrections.stations if self._options.corrections else []
        names = {member.name for member in grouper.members}
        if corrected and None not in names and names.isdisjoint(corrected):
            run.repairs.note(
                f"the corrections for {first_few(corrected)} were not applied, since the input has "
                f"only {first_few(sorted(map(str, names)))}"
            )
        several = len({member.site for member in grouper.members}) > 1
        if (
            several
            and self._clear_sky is not None
            and "station" not in open_clear_sky(self._clear_sky, self._options).columns
        ):
            raise InputError(
                f"{self._clear_sky} is the clear sky of one site, but the input has several. "
                "Give it a station column, or run each station with its own file."
            )
        return grouper

    def nothing_left(self, run: Run) -> InputError:
        if run.skipped:
            reasons = list(dict.fromkeys(run.skipped.values()))
            return InputError("no usable input is left:\n ", first_few(reasons, 20, "\n  "))
        return InputError(
            f"{first_few([str(path) for path in self.paths], 1)}: no rows are left to work on.",
            Message("Check {} and {} against `fastsky inspect`.", Option("start"), Option("end")),
        )

    def _open(self, path: Path, time_format: str | None = None) -> InputFile | InputError:
        options = replace(self._options, time_format=time_format) if time_format else self._options
        try:
            return (self._open_file or InputFile.open)(path, options, self._needs)
        except InputError as error:
            # Its traceback would keep the file's first lines in memory.
            return error.with_traceback(None)

    def _settle_dates(
        self, paths: Sequence[Path], grouper: StationGrouper, files: list[InputFile | InputError]
    ) -> None:
        """Reopen files in doubt whether the day comes first, where their station's files tell."""
        orders: dict[Any, set[str]] = {}
        doubts: dict[Any, dict[int, AmbiguousDates]] = {}
        for at, file in enumerate(files):
            with contextlib.suppress(InputError):
                if isinstance(file, AmbiguousDates):
                    files[at] = trial = self._open(paths[at], next(iter(file.formats.values())))
                    if isinstance(trial, InputFile):
                        files[at] = file
                        doubts.setdefault(grouper.owner(trial), {})[at] = file
                elif isinstance(file, InputFile) and file.source.date_order:
                    orders.setdefault(grouper.owner(file), set()).add(file.source.date_order)
        for owner, own in doubts.items():
            if order := joint_order(list(own.values()), orders.get(owner, ())):
                for at, doubt in own.items():
                    files[at] = self._open(paths[at], doubt.formats[order])


def _settled(
    opened: Iterator[InputFile | InputError],
    is_in_doubt: Callable[[InputFile | InputError], bool],
    settle: Callable[[list[InputFile | InputError]], None],
) -> Iterator[InputFile | InputError]:
    """The files in order. From the first in doubt, they wait until `settle` has seen them all."""
    files: list[InputFile | InputError] = []
    for file in opened:
        files.append(file)
        if is_in_doubt(file):
            first = len(files) - 1
            files += opened
            settle(files)
            yield from files[first:]
            return
        yield file


def _has_ambiguous_dates(file: InputFile | InputError) -> bool:
    return isinstance(file, AmbiguousDates)


def _lacks_step(file: InputFile | InputError) -> bool:
    own = file.source.decoder.intervals if isinstance(file, InputFile) else None
    return own is not None and not own.is_known


def _settle_steps(grouper: StationGrouper, files: list[InputFile | InputError]) -> None:
    """Give its station's step to a file with too few energies to show its own."""
    alike: dict[Any, list[Intervals]] = {}
    for file in files:
        if isinstance(file, InputFile) and (own := file.source.decoder.intervals):
            has_column = "station" in file.source.columns
            owner = min(own.stations, default=None) if has_column else grouper.owner(file)
            columns = tuple((file.source.columns[role], unit) for role, unit in own.units.items())
            alike.setdefault((owner, columns), []).append(own)
    for intervals in alike.values():
        share_steps(intervals)


def _is_description(path: Path, file: InputFile | InputError) -> bool:
    """Whether a file is no table of measurements, and its name says that it describes them."""
    unread = isinstance(file, InputError) and not isinstance(file, AmbiguousDates)
    return unread and is_metadata(path.name)


# Networks round and revise their stations' coordinates by up to a few kilometres.
SAME_SITE_DEGREES = 0.05
_SPOOL_BYTES = 4 * 2**20


@dataclass
class StationFiles:
    """A station, and where its rows are."""

    name: str | None
    site: Site | None
    files: list[InputFile] = field(default_factory=list)
    """Those that are all its own."""
    pieces: array[int] = field(default_factory=lambda: array("q"))
    """The numbers of its batches in the grouper's spool."""
    stamp: str = "center"
    source: str = ""
    """The first file that it was found in."""


class StationGrouper:
    """Sorts files into stations. Rows of a file with a `station` column go through a spool."""

    def __init__(
        self,
        site: Site | None,
        sites: Mapping[str, Site] | None,
        needs: InputNeeds,
        repairs: Repairs,
        scratch: Path | None,
        threads: int = 1,
    ) -> None:
        self.members: list[StationFiles] = []
        self._site, self._sites, self._needs, self._repairs = site, sites, needs, repairs
        self._threads = threads
        self._by_name: dict[str | None, list[StationFiles]] = {}
        self._spool = Spool(0, folder=scratch) if scratch else Spool(_SPOOL_BYTES)
        self._shared: list[tuple[int, InputFile, float]] = []
        """Each file that was split: the number of its first piece, and the size of a piece."""
        self._kept: dict[str, list[pa.DataType]] = {}

    def add(self, file: InputFile, progress: Progress, *, alone: bool) -> None:
        """Take in a file, or raise `InputError` and stay unchanged."""
        kept = _kept_types(file) if self._needs.keep and not alone else {}
        if "station" in file.source.columns:
            self._split(file, progress)
        else:
            self._member(self._name_of(file), file).files.append(file)
        for name, type in kept.items():
            if type not in self._kept.setdefault(name, []):
                self._kept[name].append(type)

    def owner(self, file: InputFile) -> tuple[str | None, Site | None]:
        """What tells one station's files from another's, before they are taken in."""
        if "station" not in file.source.columns:
            return self._name_of(file), file.source.site
        stations = next(file.batches(Repairs(), None))["station"]
        return min(stations.dictionary.to_pylist(), default=None), None

    def settle(self) -> None:
        """Give every station its final name and site, once all files are in."""
        self._adopt_nameless()
        stated = [member.site for member in self.members if member.site]
        if self._site is not None:
            self._check_one_site(self._site, stated)
        names = [member.name for member in self.members]
        for member in self.members:
            stated_name = member.name
            if len(names) > 1 and (stated_name is None or len(self._by_name[stated_name]) > 1):
                member.name = " ".join(filter(None, [stated_name, place_name(member.site)]))
                while member.name in self._by_name:
                    member.name += "+"
            member.site = self._site or (self._sites or {}).get(stated_name or "", member.site)
        if self._sites and len(self._sites) == 1 and names == [None]:
            self.members[0].site = next(iter(self._sites.values()))

    def remove_unlisted(self) -> dict[str, str]:
        """Remove the stations that the table of sites leaves without a site, and say why."""
        if self._sites is None:
            return {}
        listed, faults = first_few(list(self._sites)), {}
        for member in self.members:
            if member.site is None and member.pieces:
                faults[f"{member.source} (station {member.name})"] = (
                    f"{member.source}: station {member.name!r} is not in the table of sites, "
                    f"which has {listed}. Add a row for it."
                )
            elif member.site is None:
                for name in (file.source.name for file in member.files):
                    faults[name] = (
                        f"{name} is from no station in the table of sites, which has {listed}. "
                        "Add its station there, and name that in a station column, or in the name "
                        "of the file or its folder."
                    )
        self.members = [member for member in self.members if member.site is not None]
        return faults

    def records(self) -> Iterator[StationRecord]:
        """Made one at a time, since stations times files may be millions."""
        kept = {name: _common_type(types) for name, types in self._kept.items() if len(types) > 1}
        starts = [start for start, _, _ in self._shared]
        for member in self.members:
            parts = [Part(file, file.source.size) for file in member.files]
            for after, group in itertools.groupby(
                member.pieces, lambda n: bisect.bisect(starts, n)
            ):
                _, file, size = self._shared[after - 1]
                rows = self._spool.select(group)
                parts.append(Part(file, size * len(rows), rows))
            parts.sort(key=lambda part: part.file.path)
            yield StationRecord(member.name, member.site, parts, self._needs, kept)

    def _split(self, file: InputFile, progress: Progress) -> None:
        """Splitting counts as half of the work on a file."""
        repaired = Repairs()
        start = len(self._spool)
        batches = file.batches(repaired, lambda fraction: progress(fraction * file.source.size / 2))
        pieces = spool_by_station(batches, self._spool, self._threads)
        self._shared.append((start, file, file.source.size / 2 / max(len(self._spool) - start, 1)))
        self._repairs.merge(repaired)
        for name, numbers in pieces.items():
            self._member(name, file).pieces.extend(numbers)

    def _name_of(self, file: InputFile) -> str | None:
        """The name that the file states or, where that gives no site, one in its path that does."""
        stated = file.source.station
        if self._sites is None or stated in self._sites or (stated and file.source.site):
            return stated
        in_path = [file.path.name.partition(".")[0], *reversed(file.path.absolute().parts[:-1])]
        return next((name for name in in_path if name in self._sites), stated)

    def _member(self, name: str | None, file: InputFile) -> StationFiles:
        site = file.source.sites.get(name or "", file.source.site)
        for member in self._by_name.setdefault(name, []):
            unplaced = member.site is None or site is None
            if _near(member.site, site) or (unplaced and (name or member.site == site)):
                member.site = member.site or site
                return member
        member = StationFiles(
            name, site, stamp=file.source.stamp or "center", source=file.source.name
        )
        self.members.append(member)
        self._by_name[name].append(member)
        return member

    def _adopt_nameless(self) -> None:
        """Join files that name no station to the one station that they can only belong to."""
        for nameless in list(self._by_name.get(None, [])):
            others = [member for member in self.members if member is not nameless]
            if nameless.site is not None:
                others = [member for member in others if _near(member.site, nameless.site)]
            elif self._site is None:
                continue
            if len(others) == 1:
                others[0].files += nameless.files
                self.members = [member for member in self.members if member is not nameless]

    def _check_one_site(self, given: Site, stated: Sequence[Site]) -> None:
        names = first_few([member.name or place_name(member.site) for member in self.members])
        if any(not _near(stated[0], other) for other in stated):
            raise InputError(
                f"the files are from stations at different sites ({names}), but one site was "
                "given.",
                Message("Leave it out to use each file's own, or give {}.", Option("sites")),
            )
        if stated and not _near(stated[0], given):
            self._repairs.note(
                f"the site given, {place_name(given)}, is used in place of the one that the "
                f"input states, {place_name(stated[0])}"
            )
        elif len(self.members) > 1:
            self._repairs.note(one_site_for_all(len(self.members), names))


def place_name(site: Site | None) -> str:
    if site is None:
        return "unnamed"
    north, east = "NS"[site.latitude < 0], "EW"[site.longitude < 0]
    return f"{abs(site.latitude):.3f}{north}_{abs(site.longitude):.3f}{east}"


def _near(one: Site | None, other: Site | None) -> bool:
    if one is None or other is None:
        return False
    across = ((one.longitude - other.longitude + 180) % 360 - 180) * math.cos(
        math.radians(one.latitude)
    )
    return math.hypot(one.latitude - other.latitude, across) <= SAME_SITE_DEGREES


def _kept_types(file: InputFile) -> dict[str, pa.DataType]:
    columns = next(file.batches(Repairs(), None)).columns
    return {
        name: column.type
        for name, column in columns.items()
        if name != "station" and isinstance(column, pa.Array)
    }


def _common_type(types: Sequence[pa.DataType]) -> pa.DataType:
    """A type that holds what each of several files has in a kept column."""
    try:
        schemas = [pa.schema([("kept", type)]) for type in types]
        return pa.unify_schemas(schemas, promote_options="permissive").field(0).type
    except pa.ArrowException:
        return pa.string()

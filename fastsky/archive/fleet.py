"""Which stations a set of files holds, and where each of them stands."""

from __future__ import annotations

import bisect
import itertools
import math
from array import array
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa

from fastsky.archive.files import InputFile, Progress
from fastsky.archive.outcome import some
from fastsky.archive.pieces import spool_by_station
from fastsky.archive.record import Part, StationRecord
from fastsky.errors import InputError, Repairs
from fastsky.io.spool import Spool
from fastsky.site import Site
from fastsky.stream.job import Needs

# Networks round and revise their stations' coordinates by up to a few kilometres.
SAME_SITE_DEGREES = 0.05
_SPOOL_BYTES = 4 * 2**20


@dataclass
class Member:
    """A station, and where its rows are."""

    name: str | None
    site: Site | None
    files: list[InputFile] = field(default_factory=list)
    """Those that are all its own."""
    pieces: array[int] = field(default_factory=lambda: array("q"))
    """The numbers of its batches in the fleet's spool."""
    stamp: str = "center"
    source: str = ""
    """The first file that it was found in."""


class Fleet:
    """Sorts files into stations. Rows of a file with a `station` column go through a spool."""

    def __init__(
        self,
        site: Site | None,
        sites: Mapping[str, Site] | None,
        needs: Needs,
        repairs: Repairs,
        scratch: Path | None,
        threads: int = 1,
    ) -> None:
        self.members: list[Member] = []
        self._site, self._sites, self._needs, self._repairs = site, sites, needs, repairs
        self._threads = threads
        self._by_name: dict[str | None, list[Member]] = {}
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
        listed, faults = some(list(self._sites)), {}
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
        mended = Repairs()
        start = len(self._spool)
        batches = file.batches(mended, lambda fraction: progress(fraction * file.source.size / 2))
        pieces = spool_by_station(batches, self._spool, self._threads)
        self._shared.append((start, file, file.source.size / 2 / max(len(self._spool) - start, 1)))
        self._repairs.merge(mended)
        for name, numbers in pieces.items():
            self._member(name, file).pieces.extend(numbers)

    def _name_of(self, file: InputFile) -> str | None:
        """The name that the file states or, where that gives no site, one in its path that does."""
        stated = file.source.station
        if self._sites is None or stated in self._sites or (stated and file.source.site):
            return stated
        in_path = [file.path.name.partition(".")[0], *reversed(file.path.absolute().parts[:-1])]
        return next((name for name in in_path if name in self._sites), stated)

    def _member(self, name: str | None, file: InputFile) -> Member:
        site = file.source.sites.get(name or "", file.source.site)
        for member in self._by_name.setdefault(name, []):
            unplaced = member.site is None or site is None
            if _near(member.site, site) or (unplaced and (name or member.site == site)):
                member.site = member.site or site
                return member
        member = Member(name, site, stamp=file.source.stamp or "center", source=file.source.name)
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
        names = some([member.name or place_name(member.site) for member in self.members])
        if any(not _near(stated[0], other) for other in stated):
            raise InputError(
                f"the files are from stations at different sites ({names}), but one site was "
                "given. Leave it out, so that each file's own is used, or give --sites."
            )
        if stated and not _near(stated[0], given):
            self._repairs.note(
                f"the site given, {place_name(given)}, is used in place of the one that the "
                f"input states, {place_name(stated[0])}"
            )
        elif len(self.members) > 1:
            self._repairs.note(
                f"the one site given is used for {len(self.members):,} stations ({names}). "
                "If they stand apart, give --sites"
            )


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

"""A climate method on each station of a set of files."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fastsky.archive.grouping import StationGrouper
from fastsky.archive.input_files import InputFile, Progress, find_inputs
from fastsky.archive.outcome import ProgressMeter
from fastsky.archive.station_record import StationRecord
from fastsky.climate.reading import ClimateMethod, StationInput
from fastsky.engine.job import InputNeeds
from fastsky.engine.threads import thread_count
from fastsky.errors import InputError, Repairs
from fastsky.io import ReadOptions, read_sites
from fastsky.io.writers import STANDARD_OUTPUT, check_target
from fastsky.site import Site


@dataclass
class Outcomes:
    """Each station with its result, and why each file or station was left out."""

    results: list[tuple[StationRecord, Any]] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)


def run_method_on_files(
    method: ClimateMethod,
    inputs: Sequence[str],
    targets: Sequence[str],
    *,
    site: Site | None,
    sites: str | None,
    options: ReadOptions,
    clear_sky: str | None = None,
    other_inputs: Sequence[str] = (),
    threads: int | None = None,
    skip_bad: bool = False,
    progress: Progress | None = None,
) -> Outcomes:
    """Warns of each station's repairs. `targets` are what the caller will write."""
    if site is not None and sites is not None:
        raise InputError("both one site and a table of sites are given. Give only one of them.")
    needs = method.needs
    if clear_sky is not None:
        needs = replace(needs, optional=tuple(role for role in needs.optional if role != "ghics"))
    tables = [path for path in (sites, clear_sky, *other_inputs) if path is not None]
    paths = _input_paths(inputs, targets, tables, options, needs)
    outcomes, common = Outcomes(), Repairs()

    def skip(error: InputError) -> None:
        if not skip_bad:
            raise error
        outcomes.skipped.append(str(error))

    fleet = StationGrouper(site, None if sites is None else read_sites(sites), needs, common, None)
    for path in paths:
        try:
            file = InputFile.open(path, options, needs)
            if skip_bad:
                # A fault deep in a file must not take its station's other files with it.
                deque(file.batches(Repairs(), None), maxlen=0)
            fleet.add(file, lambda done: None, alone=len(paths) == 1)
        except InputError as error:
            skip(error)
    fleet.settle()
    for reason in fleet.remove_unlisted().values():
        skip(InputError(reason))
    if clear_sky is not None and len({member.site for member in fleet.members}) > 1:
        raise InputError(
            f"{clear_sky} is the clear sky of one site, but the input has several. "
            "Run each station with its own file."
        )

    meter = ProgressMeter(sum(record.size for record in fleet.records()), progress)
    for record in fleet.records():
        station = StationInput(
            record, options, None, clear_sky, thread_count(threads), meter.task()
        )
        try:
            outcomes.results.append((record, method.apply(station)))
        except InputError as error:
            skip(error)
            continue
        station.repairs.merge(common)
        station.repairs.warn(record.source)
        common = Repairs()
    if not outcomes.results:
        reasons = outcomes.skipped or ["there are no rows. If --from or --to is given, check it."]
        raise InputError("no usable input is left: " + "\n  ".join(reasons))
    return outcomes


def _input_paths(
    inputs: Sequence[str],
    targets: Sequence[str],
    tables: Sequence[str],
    options: ReadOptions,
    needs: InputNeeds,
) -> list[Path]:
    def readable(path: Path) -> bool:
        try:
            InputFile.open(path, options, needs)
        except InputError:
            return False
        return True

    places = [name if name == STANDARD_OUTPUT else os.path.realpath(name) for name in targets]
    for target, place in zip(targets, places, strict=True):
        if places.count(place) > 1:
            raise InputError(f"{target} is given for two outputs. Give each its own name.")
    paths, doubtful = find_inputs(inputs, targets, tables, readable)
    for target in targets:
        check_target(target, [*tables, *doubtful])
    return paths

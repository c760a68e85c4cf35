"""The start of any work on files: finding them, opening them, and sorting them into stations."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from fastsky.archive.files import InputFile, Progress, find_inputs
from fastsky.archive.fleet import Fleet
from fastsky.archive.meter import Meter
from fastsky.archive.outcome import Run, some
from fastsky.archive.pipeline import map_ahead
from fastsky.errors import InputError
from fastsky.io import ReadOptions, read_sites
from fastsky.io.writers import STANDARD_OUTPUT, Target, check_target
from fastsky.site import as_site
from fastsky.stream.job import Needs


class Survey:
    """Finds the inputs, and refuses `targets`, the files to be written, that would harm one.

    Attributes
    ----------
    paths : list of Path
        The files to read, in order of path.
    tables : list of Path
        The other files that are read: the sites, the clear sky, and `other_inputs`.
    doubtful : list of Path
        Targets among the inputs that may be earlier results; see `find_inputs`.
    """

    def __init__(
        self,
        inputs: Target | Iterable[Target],
        targets: Sequence[Target],
        needs: Needs,
        options: ReadOptions,
        *,
        site: Any = None,
        sites: Any = None,
        clear_sky: Target | None = None,
        other_inputs: Sequence[Target] = (),
        progress: Progress | None = None,
    ) -> None:
        if site is not None and sites is not None:
            raise InputError("both one site and a table of sites are given. Give only one of them.")
        self._needs, self._options, self._clear_sky = needs, options, clear_sky
        self._site, self._sites = as_site(site), None if sites is None else read_sites(sites)
        given = (sites, clear_sky, *other_inputs)
        self.tables = [Path(item) for item in given if isinstance(item, str | os.PathLike)]
        places = [t if t == STANDARD_OUTPUT else os.path.realpath(t) for t in targets]
        for target, place in zip(targets, places, strict=True):
            check_target(target, self.tables)
            if places.count(place) > 1:
                raise InputError(f"{target} is given for two outputs. Give each its own name.")
        self.paths, self.doubtful = find_inputs(
            [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs),
            targets,
            self.tables,
            lambda path: isinstance(self._open(path), InputFile),
        )
        self.meter = Meter(sum(p.stat().st_size for p in self.paths if p.is_file()), progress)

    def fleet(
        self, run: Run, *, skip_bad: bool, threads: int, scratch: Path | None = None
    ) -> Fleet:
        """The stations, at least one. What is skipped or mended is noted in `run`.

        With `scratch`, a folder that other machines see, the fleet's records can be sent to them.
        """

        def skip(source: str, reason: str) -> None:
            if not skip_bad:
                raise InputError(reason) from None
            run.skipped[source] = reason

        fleet = Fleet(self._site, self._sites, self._needs, run.repairs, scratch, threads)
        paths = [path.absolute() for path in self.paths] if scratch else self.paths
        with contextlib.closing(map_ahead(self._open, paths, threads)) as files:
            for path, file in zip(paths, files, strict=True):
                try:
                    if isinstance(file, InputError):
                        raise file
                    fleet.add(file, self.meter.task(), alone=len(paths) == 1)
                except InputError as error:
                    skip(str(path), str(error))
        fleet.settle()
        for source, reason in fleet.remove_unlisted().items():
            skip(source, reason)
        if not fleet.members:
            raise self.nothing_left(run)
        if self._clear_sky is not None and len({member.site for member in fleet.members}) > 1:
            raise InputError(
                f"{self._clear_sky} is the clear sky of one site, but the input has several. "
                "Run each station with its own file."
            )
        return fleet

    def nothing_left(self, run: Run) -> InputError:
        if run.skipped:
            reasons = list(dict.fromkeys(run.skipped.values()))
            return InputError("no usable input is left:\n  " + some(reasons, 20, separator="\n  "))
        return InputError(
            f"{some([str(path) for path in self.paths], 1)}: no rows are left to work on. "
            "If --from or --to is given, check it against `fastsky inspect`."
        )

    def _open(self, path: Path) -> InputFile | InputError:
        try:
            return InputFile.open(path, self._options, self._needs)
        except InputError as error:
            return error

"""What `fastsky classify` can write beside the labels: `--plot` and `--shares`."""

from __future__ import annotations

import contextlib
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastsky.archive import StationRun
from fastsky.engine.batch import Batch
from fastsky.engine.job import Job
from fastsky.errors import first_few
from fastsky.io.writers import Writer, open_writer, output_format
from fastsky.site import Site
from fastsky.tallies import DailyShares, TypeCounts

if TYPE_CHECKING:
    from fastsky.plot.overview import Overview


class _Tally(TypeCounts):
    def __init__(self, name: str | None, site: Site | None, *, plot: bool, shares: bool) -> None:
        super().__init__(name, site)
        self.days = DailyShares(site) if shares else None
        self.overview: Overview | None = None
        if plot:
            from fastsky.plot import overview

            self.overview = overview.Overview(name, site)

    def add(self, batch: Batch) -> None:
        super().add(batch)
        for part in (self.days, self.overview):
            if part is not None:
                part.add(batch)


class Extras:
    """Takes each station's tally as it is final. Its files appear if the block ends well."""

    def __init__(self, plot: str | None, shares: str | None, job: Job) -> None:
        self.targets = [target for target in (plot, shares) if target is not None]
        self.tally = functools.partial(_Tally, plot=plot is not None, shares=shares is not None)
        self._plot = plot
        self._overviews: list[Overview] = []
        self._files = contextlib.ExitStack()
        if plot is not None:
            from fastsky.plot.style import figure_format

            figure_format(plot)
        if shares is not None:
            output_format(shares)
            self._open_shares = functools.partial(open_writer, shares, {"job": job.describe()})

    @functools.cached_property
    def _shares(self) -> Writer:
        return self._files.enter_context(self._open_shares())

    def collect(self, station: StationRun) -> None:
        """Use the bulky parts of the tally and let go of them, as there may be thousands."""
        tally: _Tally = station.tally
        if tally.days is not None:
            self._shares.write(tally.days.table(station.name))
        if tally.overview is not None:
            from fastsky.plot.overview import MAX_PANELS

            tally.overview.name = station.name or first_few(
                [Path(f).name for f in station.files], 1
            )
            # Those past the last panel are only counted.
            shown = len(self._overviews) < MAX_PANELS
            self._overviews.append(tally.overview if shown else self._overviews[0])
        tally.days = tally.overview = None

    def __enter__(self) -> Extras:
        return self

    def __exit__(self, *failure: Any) -> None:
        self._files.__exit__(*failure)
        if self._plot is not None and failure[0] is None:
            from fastsky.plot.overview import save_overviews

            save_overviews(self._overviews, self._plot)

"""The report's figures, drawn on a user's matplotlib axes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsky.caelus.sky_types import SkyType
from fastsky.engine.batch import Batch
from fastsky.engine.verdicts import as_verdicts
from fastsky.errors import InputError
from fastsky.plot import charts, style, tables, timeline
from fastsky.plot.results import clearness_index, read_stations
from fastsky.plot.statistics import (
    GHI_STEP,
    Clearness,
    MonthlyCounts,
    Transitions,
    clear_sky_histogram,
    cloudless_verdicts,
)
from fastsky.plot.time_axis import Clock
from fastsky.plot.timeline import DayGrid
from fastsky.qc.checks import TESTS
from fastsky.site import as_site
from fastsky.tallies import FlagCounts
from fastsky.validation import check_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond this, minutes are far narrower than pixels, and drawing them takes gigabytes.
_MOST_SERIES_ROWS = 100_000
_MOST_GROUPS = 30
_NO_ROWS = "the frame has no rows, so there is nothing to draw."


def ghi(sky: Any, site: Any = None, *, ax: Axes | None = None, tz: str | None = None) -> Axes:
    """Draw GHI (W/m²) coloured by sky type, and `ghics` if it is there. Suits a few days.

    Parameters
    ----------
    sky : Polars or pandas frame, Arrow table, or path
        One station's result of `fastsky.classify`.
    site : Site or pvlib Location, optional
        Gives local mean solar time. Without it, times are at the whole-hour offset from UTC that
        puts the daylight around noon.
    ax : matplotlib axes, optional
        Where to draw. By default, a new pyplot figure.
    tz : str, optional
        The zone of stamps that have none.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import fastsky, numpy as np, polars as pl
    >>> time = np.arange("2021-03-20", "2021-03-21", dtype="datetime64[m]").astype("datetime64[us]")
    >>> ghi = 1000 * (-np.cos(np.arange(1440) * np.pi / 720)).clip(0) ** 1.2  # Synthetic.
    >>> frame, site = pl.DataFrame({"time": time, "ghi": ghi}), fastsky.Site(0, 2, 0)
    >>> sky = fastsky.classify(frame, site)
    >>> ax = fastsky.plot.ghi(sky, site)
    """
    rows = _few(_one(read_stations(sky, ["sky_type", "ghi"], ["ghics"], tz)))
    ax = _axes(ax)
    curves = timeline.draw_ghi(ax, rows, Clock.fit(as_site(site), rows))
    style.legend_above(ax, [*style.type_patches(style.LEGEND_TYPES), *curves])
    return ax


def indices(sky: Any, site: Any = None, *, ax: Axes | None = None, tz: str | None = None) -> Axes:
    """Draw Kcs, Km, Kv and Kvf against time, as in the CAELUS paper's Fig. 2.

    Parameters
    ----------
    sky, site, ax, tz
        As for `ghi`; `sky` is classified with `indices=True`.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import fastsky, numpy as np, polars as pl
    >>> time = np.arange("2021-03-20", "2021-03-21", dtype="datetime64[m]").astype("datetime64[us]")
    >>> ghi = 1000 * (-np.cos(np.arange(1440) * np.pi / 720)).clip(0) ** 1.2  # Synthetic.
    >>> frame, site = pl.DataFrame({"time": time, "ghi": ghi}), fastsky.Site(0, 2, 0)
    >>> sky = fastsky.classify(frame, site, indices=True)
    >>> ax = fastsky.plot.indices(sky, site)
    """
    rows = _few(_one(read_stations(sky, ["sky_type", "ghi", *timeline.INDICES], ["ghics"], tz)))
    ax = _axes(ax)
    curves = timeline.draw_indices(ax, rows, Clock.fit(as_site(site), rows), timeline.INDICES)
    style.legend_above(ax, curves)
    return ax


def carpet(sky: Any, site: Any = None, *, ax: Axes | None = None, tz: str | None = None) -> Axes:
    """Draw the sky types by day and hour. Of more than 1,500 days, evenly spaced ones are shown.

    Parameters
    ----------
    sky, site, ax, tz
        As for `ghi`.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import fastsky, numpy as np, polars as pl
    >>> time = np.arange("2021-03-20", "2021-03-21", dtype="datetime64[m]").astype("datetime64[us]")
    >>> ghi = 1000 * (-np.cos(np.arange(1440) * np.pi / 720)).clip(0) ** 1.2  # Synthetic.
    >>> frame, site = pl.DataFrame({"time": time, "ghi": ghi}), fastsky.Site(0, 2, 0)
    >>> sky = fastsky.classify(frame, site)
    >>> ax = fastsky.plot.carpet(sky, site)
    """
    light = ["ghi"] if site is None else []
    rows = _one(read_stations(sky, ["sky_type", *light], ["ghics"], tz))
    clock, grid = Clock.fit(as_site(site), rows), DayGrid()
    grid.add(rows, clock)
    ax = _axes(ax)
    grid.draw(ax, clock)
    style.legend_above(ax, style.type_patches(style.LEGEND_TYPES))
    return ax


def monthly_shares(sky: Any, *, ax: Axes | None = None, tz: str | None = None) -> Axes:
    """Draw each month's shares of the sky types (%). More than three years are folded into one.

    Parameters
    ----------
    sky, ax, tz
        As for `ghi`.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import fastsky, numpy as np, polars as pl
    >>> time = np.arange("2021-03-20", "2021-03-21", dtype="datetime64[m]").astype("datetime64[us]")
    >>> ghi = 1000 * (-np.cos(np.arange(1440) * np.pi / 720)).clip(0) ** 1.2  # Synthetic.
    >>> frame, site = pl.DataFrame({"time": time, "ghi": ghi}), fastsky.Site(0, 2, 0)
    >>> sky = fastsky.classify(frame, site)
    >>> ax = fastsky.plot.monthly_shares(sky)
    """
    monthly = tables.counted(MonthlyCounts, _one(read_stations(sky, ["sky_type"], tz=tz)))
    ax = _axes(ax)
    charts.draw_monthly_shares(ax, monthly)
    style.legend_above(ax, style.type_patches())
    return ax


def pooled_shares(
    sky: Any, sites: Any, by: str, *, ax: Axes | None = None, tz: str | None = None
) -> Axes:
    """Draw the shares of the sky types (%) for each group of stations, such as a Köppen class.

    Parameters
    ----------
    sky, sites, by
        As for `pooled_shares_table`.
    ax, tz
        As for `ghi`.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import fastsky, numpy as np, polars as pl
    >>> time = np.arange("2021-03-20", "2021-03-21", dtype="datetime64[m]").astype("datetime64[us]")
    >>> ghi = 1000 * (-np.cos(np.arange(1440) * np.pi / 720)).clip(0) ** 1.2  # Synthetic.
    >>> frame, site = pl.DataFrame({"time": time, "ghi": ghi}), fastsky.Site(0, 2, 0)
    >>> sky = fastsky.classify(frame.with_columns(station=pl.lit("A")), site)
    >>> sites = pl.DataFrame({"station": ["A"], "koeppen": ["Af"]})
    >>> ax = fastsky.plot.pooled_shares(sky, sites, "koeppen")
    """
    names, sizes, counts = tables.pooled_counts(sky, sites, by, tz)
    if not names:
        raise InputError(_NO_ROWS)
    ax = _axes(ax)
    labels = [
        f"{name} ({size} station{'s' * (int(size) != 1)})"
        for name, size in zip(names, sizes, strict=True)
    ]
    charts.draw_station_shares(ax, labels, counts)
    style.legend_above(ax, style.type_patches())
    return ax


def clearness_density(
    sky: Any, site: Any = None, *, ax: Axes | None = None, tz: str | None = None
) -> Axes:
    """Draw each type's probability density of the clearness index, as in the paper's Fig. 3.

    Parameters
    ----------
    sky, ax, tz
        As for `ghi`.
    site : Site or pvlib Location, optional
        Gives the sun, where `sky` has no `sza`.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import fastsky, numpy as np, polars as pl
    >>> time = np.arange("2021-03-20", "2021-03-21", dtype="datetime64[m]").astype("datetime64[us]")
    >>> ghi = 1000 * (-np.cos(np.arange(1440) * np.pi / 720)).clip(0) ** 1.2  # Synthetic.
    >>> frame, site = pl.DataFrame({"time": time, "ghi": ghi}), fastsky.Site(0, 2, 0)
    >>> sky = fastsky.classify(frame, site)
    >>> ax = fastsky.plot.clearness_density(sky, site)
    """
    clearness = _clearness(sky, site, [], tz)
    ax = _axes(ax)
    charts.draw_clearness(ax, clearness)
    style.legend_above(ax, style.type_patches())
    return ax


def diffuse_fraction(
    sky: Any,
    site: Any = None,
    *,
    sky_type: SkyType | str | None = None,
    ax: Axes | None = None,
    tz: str | None = None,
) -> Axes:
    """Draw the density of DHI / GHI against the clearness index, as in the paper's Fig. 4.

    Parameters
    ----------
    sky, site, ax, tz
        As for `clearness_density`; `sky` is classified with `keep=["dhi"]`.
    sky_type : SkyType or its name, optional
        Colour only this type's minutes, over all the others in grey.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import fastsky, numpy as np, polars as pl
    >>> time = np.arange("2021-03-20", "2021-03-21", dtype="datetime64[m]").astype("datetime64[us]")
    >>> ghi = 1000 * (-np.cos(np.arange(1440) * np.pi / 720)).clip(0) ** 1.2  # Synthetic.
    >>> frame, site = pl.DataFrame({"time": time, "ghi": ghi}), fastsky.Site(0, 2, 0)
    >>> sky = fastsky.classify(frame.with_columns(dhi=0.1 * ghi), site, keep=["dhi"])
    >>> ax = fastsky.plot.diffuse_fraction(sky, site)
    """
    kind = None
    if sky_type is not None:
        name = next((known.name for known in SkyType if known == sky_type), str(sky_type))
        check_choice("sky_type", name, [known.name for known in style.KNOWN_TYPES])
        kind = SkyType[name]
    clearness = _clearness(sky, site, ["dhi"], tz)
    ax = _axes(ax, width=6.0)
    charts.add_minutes_scale(charts.draw_diffuse_fraction(ax, clearness, kind), [ax])
    return ax


def transitions(sky: Any, *, ax: Axes | None = None, tz: str | None = None) -> Axes:
    """Draw each change of sky type as a percentage of all changes. See `transitions_table`.

    Parameters
    ----------
    sky, ax, tz
        As for `ghi`.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import fastsky, numpy as np, polars as pl
    >>> time = np.arange("2021-03-20", "2021-03-21", dtype="datetime64[m]").astype("datetime64[us]")
    >>> ghi = 1000 * (-np.cos(np.arange(1440) * np.pi / 720)).clip(0) ** 1.2  # Synthetic.
    >>> frame, site = pl.DataFrame({"time": time, "ghi": ghi}), fastsky.Site(0, 2, 0)
    >>> sky = fastsky.classify(frame, site)
    >>> ax = fastsky.plot.transitions(sky)
    """
    pairs = tables.counted(Transitions, _one(read_stations(sky, ["sky_type"], tz=tz)))
    ax = _axes(ax)
    charts.draw_transitions(ax, pairs)
    return ax


def qc_failures(flags: Any, *, ax: Axes | None = None, tz: str | None = None) -> Axes:
    """Draw the percentage of minutes that failed each quality-control test. See `qc_table`.

    Parameters
    ----------
    flags : Polars or pandas frame, or Arrow table
        One station's result of `fastsky.qc.check`.
    ax, tz
        As for `ghi`.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import fastsky, numpy as np, polars as pl
    >>> time = np.arange("2021-03-20", "2021-03-21", dtype="datetime64[m]").astype("datetime64[us]")
    >>> ghi = 1000 * (-np.cos(np.arange(1440) * np.pi / 720)).clip(0) ** 1.2  # Synthetic.
    >>> frame, site = pl.DataFrame({"time": time, "ghi": ghi}), fastsky.Site(0, 2, 0)
    >>> ax = fastsky.plot.qc_failures(fastsky.qc.check(frame, site))
    """
    counts = tables.counted(FlagCounts, _one(read_stations(flags, ["valid"], TESTS, tz))).counts
    ax = _axes(ax)
    charts.draw_qc(ax, {name: counts[name] for name in TESTS if name in counts})
    return ax


def contingency(
    sky: Any,
    detected: Any,
    *,
    method: str | None = None,
    ax: Axes | None = None,
    tz: str | None = None,
) -> Axes:
    """Draw cloudless against one clear-sky detector, in % of minutes. See `contingency_table`.

    Parameters
    ----------
    sky, ax, tz
        As for `ghi`.
    detected : Polars or pandas frame, or Arrow table
        The same station's result of `fastsky.detect`.
    method : {"reno-hansen", "bright-sun", "long-ackerman"}, optional
        Which detector, if `detected` holds several.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import fastsky, numpy as np, polars as pl
    >>> time = np.arange("2021-03-20", "2021-03-21", dtype="datetime64[m]").astype("datetime64[us]")
    >>> ghi = 1000 * (-np.cos(np.arange(1440) * np.pi / 720)).clip(0) ** 1.2  # Synthetic.
    >>> frame, site = pl.DataFrame({"time": time, "ghi": ghi}), fastsky.Site(0, 2, 0)
    >>> sky = fastsky.classify(frame, site)
    >>> ax = fastsky.plot.contingency(sky, fastsky.detect.reno_hansen(frame, site))
    """
    counts = tables.contingencies(_one(tables.matched(sky, detected, tz)))
    columns = {tables.DETECTOR_COLUMNS[column].name: column for column in counts}
    chosen = next(iter(columns)) if method is None and len(columns) == 1 else method
    check_choice("method", chosen, columns)
    column = columns[str(chosen)]
    ax = _axes(ax, width=5.0)
    charts.draw_contingency(ax, counts[column], tables.DETECTOR_COLUMNS[column].title)
    return ax


def cloudless_density(
    sky: Any,
    detected: Any = None,
    *,
    sites: Any = None,
    by: str | None = None,
    ax: Axes | None = None,
    tz: str | None = None,
) -> Any:
    """Draw measured against clear-sky GHI (W/m²) on cloudless minutes, as in the paper's Fig. 8.

    There is a column of panels for each detector and for CAELUS, and a row for each group.

    Parameters
    ----------
    sky : Polars or pandas frame, Arrow table, or path
        A result of `fastsky.classify` with `indices=True`. Its stations are pooled.
    detected : Polars or pandas frame, or Arrow table, optional
        A result of `fastsky.detect`, or several joined. Only minutes that both have then count.
    sites, by : optional
        As for `pooled_shares_table`.
    ax, tz
        As for `ghi`. `ax` takes only a single panel.

    Returns
    -------
    matplotlib axes
        For several panels, an array of them as `[group, method]`.

    Examples
    --------
    >>> import fastsky, numpy as np, polars as pl
    >>> time = np.arange("2021-03-20", "2021-03-21", dtype="datetime64[m]").astype("datetime64[us]")
    >>> ghi = 1000 * (-np.cos(np.arange(1440) * np.pi / 720)).clip(0) ** 1.2  # Synthetic.
    >>> frame, site = pl.DataFrame({"time": time, "ghi": ghi}), fastsky.Site(0, 2, 0)
    >>> sky = fastsky.classify(frame, site, indices=True)
    >>> ax = fastsky.plot.cloudless_density(sky)
    """
    fluxes = ["ghi", "ghics"]
    if detected is None:
        stations = read_stations(sky, ["sky_type"], fluxes, tz)
    else:
        stations = tables.matched(sky, detected, tz, fluxes)
    if not (first := next(filter(len, stations.values()), None)):
        raise InputError(_NO_ROWS)
    if not all(name in first for name in fluxes):
        raise InputError("the frame lacks ghi or ghics. Classify with indices=True.")
    groups: Mapping[str, Sequence[str | None]] = {"": list(stations)}
    if sites is not None or by is not None:
        groups = tables.station_groups(stations, sites, by)
    methods = {name: kind.title for name, kind in tables.DETECTOR_COLUMNS.items() if name in first}
    methods["sky_type"] = "CAELUS"

    def histogram(rows: Batch, column: str) -> np.ndarray:
        verdicts = cloudless_verdicts if column == "sky_type" else as_verdicts
        return clear_sky_histogram(rows, verdicts(rows[column]))

    panels = {
        f"{group}{': ' * bool(group)}{title}": np.sum(
            [histogram(stations[name], column) for name in names], axis=0
        )
        for group, names in groups.items()
        for column, title in methods.items()
    }
    grid = _panels(ax, len(groups), len(methods))
    most = max(int(counts.max()) for counts in panels.values())
    for own, (title, counts) in zip(grid.flat, panels.items(), strict=True):
        density = charts.draw_clear_sky_density(own, counts, most, title)
        if grid.size > 1:
            own.label_outer()
    charts.add_minutes_scale(density, list(grid.flat), f"{GHI_STEP} × {GHI_STEP} W/m²")
    return grid if grid.size > 1 else grid[0, 0]


def _panels(ax: Axes | None, rows: int, columns: int) -> np.ndarray:
    if rows * columns == 1:
        return np.array([[_axes(ax, width=5.2)]], object)
    if ax is not None or rows > _MOST_GROUPS:
        raise InputError(
            f"this makes {rows:,} by {columns} panels. They need a figure of their own, so leave "
            f"out ax, and can show at most {_MOST_GROUPS} groups."
        )
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(2.9 * columns + 1.5, 2.8 * rows + 0.5), layout="constrained")
    return figure.subplots(rows, columns, squeeze=False)


def _axes(ax: Axes | None, width: float = 10.0) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, 4.0), layout="constrained").add_subplot()


def _one(stations: Mapping[str | None, Batch]) -> Batch:
    if len(stations) > 1:
        raise InputError(
            f"the frame holds {len(stations):,} stations, and a plot shows one. "
            "Pass its rows alone."
        )
    if not (rows := next(iter(stations.values()), None)):
        raise InputError(_NO_ROWS)
    return rows


def _few(rows: Batch) -> Batch:
    if len(rows) > _MOST_SERIES_ROWS:
        raise InputError(
            f"the frame has {len(rows):,} rows, and at most {_MOST_SERIES_ROWS:,} can be drawn "
            "minute by minute. Pass a few days, or use fastsky.plot.carpet."
        )
    return rows


def _clearness(sky: Any, site: Any, more: list[str], tz: str | None) -> Clearness:
    rows = _one(read_stations(sky, ["sky_type", "ghi", *more], ["sza"], tz))
    clearness = Clearness()
    clearness.add(rows.with_columns({"kt": clearness_index(rows, as_site(site))}))
    return clearness

"""The report's figures, drawn on a user's matplotlib axes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from fastsky.caelus.sky_types import SkyType
from fastsky.engine.batch import Batch
from fastsky.errors import InputError
from fastsky.plot import charts, style, tables, timeline
from fastsky.plot.results import clearness_index, read_stations
from fastsky.plot.statistics import Clearness, MonthlyCounts, Transitions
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


def ghi(sky: Any, site: Any = None, *, ax: Axes | None = None, tz: str | None = None) -> Axes:
    """Draw GHI (W/m²) coloured by sky type, and `ghics` if it is there. Suits a few days.

    Parameters
    ----------
    sky : Polars or pandas frame, or Arrow table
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
    """
    monthly = tables.counted(MonthlyCounts, _one(read_stations(sky, ["sky_type"], tz=tz)))
    ax = _axes(ax)
    charts.draw_monthly_shares(ax, monthly)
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
    """
    counts = tables.contingencies(_one(tables.matched(sky, detected, tz)))
    columns = {tables.DETECTOR_COLUMNS[column].name: column for column in counts}
    chosen = next(iter(columns)) if method is None and len(columns) == 1 else method
    check_choice("method", chosen, columns)
    column = columns[str(chosen)]
    ax = _axes(ax, width=5.0)
    charts.draw_contingency(ax, counts[column], tables.DETECTOR_COLUMNS[column].title)
    return ax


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
        raise InputError("the frame has no rows, so there is nothing to draw.")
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

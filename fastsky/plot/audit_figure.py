"""The audit's picture: clock and gain against time, over the light of each day."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fastsky.audit import days as columns
from fastsky.audit.findings import Finding
from fastsky.audit.record_audit import RecordAudit
from fastsky.engine.batch import DAY, MINUTE
from fastsky.plot import style
from fastsky.plot.time_axis import date_axis, date_numbers, main_stretch, without_empty_ends
from fastsky.plot.timeline import MAX_COLUMNS
from fastsky.site import Site
from fastsky.sky.model import sun_at
from fastsky.sky.solar_days import solar_offset

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BLUE, _RED, _GREEN, _, _PALE = style.SERIES[:5]


def audit_figure(audit: RecordAudit, findings: Sequence[Finding], title: str = "") -> Figure:
    """The figure of a record that has a site and at least one row."""
    assert audit.site is not None
    figure = style.new_figure(10, 7.2)
    clock, gain, light = figure.subplots(3, sharex=True, height_ratios=(2, 2, 3.4))
    days = audit.true_days.take(without_empty_ends(audit.days[columns.MEASURED]))
    numbers = days.marks[:, columns.DAY]
    shown = main_stretch(numbers * DAY, np.maximum(days[columns.MEASURED], 1))
    days, offset = days.take(shown), solar_offset(audit.site)
    dates = date_numbers(numbers[shown] * DAY + DAY // 2)

    clock.plot(
        dates, days[columns.TWILIGHT_LATE], ".", ms=4, color=_PALE, label="First and last light"
    )
    clock.plot(dates, days[columns.SHAPE_LATE], ".", ms=4, color=_BLUE, label="Calm hours")
    calm = np.where(days[columns.CALM] >= 2, days[columns.GAIN], np.nan)
    gain.plot(dates, calm, ".", ms=4, color=_GREEN, label="Calm hours")
    for ax, kind, level, margin in ((clock, "clock", 0, 20), (gain, "gain", 1, 0.25)):
        ax.axhline(level, color=style.MUTED, lw=0.8)
        own = [finding for finding in findings if finding.kind == kind]
        for finding in own:
            ends = date_numbers(np.array([finding.start, finding.end]) + offset)
            label = "Finding" if finding is own[0] else ""
            ax.plot(ends, [finding.size] * 2, color=_RED, lw=2, label=label)
        sizes = [level, *(finding.size for finding in own)]
        margin = max(margin, 0.1 * np.ptp(sizes))
        ax.set_ylim(min(sizes) - margin, max(sizes) + margin)
        style.legend_above(ax, ax.get_legend_handles_labels()[0])
    style.tidy(clock, ylabel="Stamps late (minutes)")
    style.tidy(gain, ylabel="GHI / clear sky")
    style.set_title(clock, title)
    _draw_light(light, days, audit.site)
    return figure


def _draw_light(ax: Axes, days: columns.Days, site: Site) -> None:
    from matplotlib.colors import PowerNorm
    from matplotlib.lines import Line2D

    numbers = days.marks[:, columns.DAY]
    span = int(numbers[-1] - numbers[0] + 1)
    width = min(span, MAX_COLUMNS)
    image = np.full((columns.BLOCKS, width), np.nan)
    image[:, (numbers - numbers[0]) * width // span] = days.blocks.T.clip(min=0)
    left, right = date_numbers(np.array([numbers[0], numbers[-1] + 1]) * DAY)
    # A root brings out dawn and dusk, where a wrong clock shows.
    scale = PowerNorm(0.4, 0, np.fmax.reduce(image, axis=None, initial=1e-9))
    picture = ax.imshow(
        image,
        cmap="cividis",
        norm=scale,
        origin="lower",
        extent=(left, right, 0, 24),
        aspect="auto",
        interpolation="nearest",
    )
    places, hours = np.linspace(0, span, min(span + 1, 400)), np.linspace(0, 24, 145)
    midnights = (numbers[0] + places.astype(np.int64)) * DAY - solar_offset(site)
    mu = sun_at((midnights + np.rint(60 * hours[:, None]).astype(np.int64) * MINUTE).ravel(), site)[
        0
    ]
    if mu.min() < 0 < mu.max():
        ax.contour(left + places, hours, mu.reshape(len(hours), -1), [0], colors=_RED, linewidths=1)
    style.legend_above(ax, [Line2D([], [], color=_RED, lw=1, label="Sunrise and sunset")])
    style.tidy(ax, xlabel="Date", ylabel="Hour as stamped (mean solar time)", grid=False)
    ax.set(yticks=range(0, 25, 6), xlim=(left, right))
    date_axis(ax, narrow=False, hours=False)
    bar = ax.figure.colorbar(picture, ax=ax, pad=0.01, aspect=25)
    bar.set_label("GHI (W/m²)", fontsize=style.FONT_SIZE + 1, color=style.INK)
    bar.ax.tick_params(labelsize=style.FONT_SIZE)

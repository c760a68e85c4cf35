"""What the page's template lays out. All text is plain: the template escapes it."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fastsky.archive.outcome import StationRun
from fastsky.audit.findings import Finding
from fastsky.coarse import measured_accuracy
from fastsky.engine.job import Observations
from fastsky.errors import Message, Option, for_command
from fastsky.labelling import APPROXIMATION
from fastsky.plot import style
from fastsky.plot.audit_figure import audit_figure
from fastsky.plot.charts import format_percent, month_rows
from fastsky.plot.statistics import shares
from fastsky.plot.time_axis import Clock
from fastsky.qc.checks import TESTS
from fastsky.report import figures
from fastsky.report.analysis import DETECTORS, obstacle
from fastsky.report.tally import CAELUS, ReportTally

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    """The first cell of a row names it."""
    text_columns: int = 1
    folded: bool = False
    """Hidden until it is clicked, since a figure shows the same."""
    links: Sequence[str] = ()
    """For each row, the id of the element that its name leads to."""
    colors: Sequence[str] = ()
    """For each row, a swatch before its name."""


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    figure: Figure | None = None
    tables: Sequence[Table] = ()
    left_out: Sequence[str] = ()
    """What the input cannot support, and why; or another caveat."""

    def picture(self) -> str:
        """The figure as a data address."""
        assert self.figure is not None
        png = io.BytesIO()
        style.render(self.figure, png, "png")
        return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


TYPE_LABELS = [style.type_label(kind) for kind in style.KNOWN_TYPES]
_MOST_FINDINGS = 100
_NO_LABELS = (
    "no minute has a sky type. A label needs a usable GHI while the sun is more than 5° high, "
    "so the record may be all night or all gaps"
)


def percentages(counts: np.ndarray) -> list[str]:
    return [format_percent(100 * share) for share in shares(counts).ravel()]


def station_sections(station: StationRun) -> Iterator[Section]:
    tally, has_site, observed = station.tally, station.site is not None, station.observed
    clock = tally.finish()
    if clock is not None:
        yield _findings(observed, has_site)
    if clock is None:
        yield _without("Sky types", "the record has no rows")
    elif not tally.monthly.counts.any():
        yield _carpet(tally, clock)
        what = "the shares, sample days, clearness index, transitions and detectors"
        yield Section("Sky types", left_out=[f"Left out are {what}: {_NO_LABELS}."])
        yield from _quality(tally, has_site)
    else:
        yield _summary(tally, observed)
        yield _carpet(tally, clock)
        yield _months(tally)
        yield _sample_days(tally, clock)
        yield _clearness(tally)
        yield _diffuse_fraction(tally)
        yield _transitions(tally)
        yield from _quality(tally, has_site)
        yield _detectors(tally, has_site)


def _without(title: str, reason: str) -> Section:
    return Section(title, left_out=[f"Left out: {reason}."])


def _findings(observed: Observations, has_site: bool) -> Section:
    title = "Audit of the clock and the sensor"
    if not has_site:
        return _without(title, "it needs the site, which is not known")
    spikes = [finding for finding in observed.findings if finding.kind == "spike"]
    faults = [finding for finding in observed.findings if finding.kind != "spike"]
    text = "No wrong clock or gain was found, and no dead or interpolated stretch."
    if faults:
        remedy = "These change the labels below. `fastsky audit` writes them as a table for {}."
        text = for_command(Message(remedy, Option("corrections")))
    text += (
        f" Single minutes that jump from a calm sky and back: {len(spikes):,}." if spikes else ""
    )
    tables = [
        Table(
            caption,
            ["Kind", "Finding", "Size"],
            [[f.kind, for_command(f.message), f"{f.size:g}"] for f in found[:_MOST_FINDINGS]],
            text_columns=2,
            folded=found is spikes,
        )
        for caption, found in (
            (_listed("Findings", faults), faults),
            (_listed("Spikes", spikes), spikes),
        )
        if found
    ]
    return Section(title, text, audit_figure(observed.audit, observed.findings), tables)


def _listed(what: str, found: Sequence[Finding]) -> str:
    return what + (
        f", the first {_MOST_FINDINGS} of {len(found):,}" if len(found) > _MOST_FINDINGS else ""
    )


def _summary(tally: ReportTally, observed: Observations) -> Section:
    minutes = tally.monthly.counts.sum(axis=0)
    rows = [
        [label, f"{count:,}", share, f"{number:,}", f"{count / number:.1f}" if number else "–"]
        for label, count, share, number in zip(
            TYPE_LABELS, minutes, percentages(minutes), tally.transitions.runs, strict=True
        )
    ]
    header = ["Sky type", "Minutes", "Share (%)", "Runs", "Mean run (min)"]
    colors = [style.COLORS[kind] for kind in style.KNOWN_TYPES]
    unknown = [[reason, f"{count:,}"] for reason, count in (+observed.unknown).most_common()]
    accuracy = " ".join(measured_accuracy(step) for step in sorted(observed.steps) if step > 1)
    return Section(
        "Sky types",
        f"{minutes.sum():,} minutes have a label. A run is an unbroken stretch of one type.",
        tables=[
            Table("", header, rows, colors=colors),
            Table("", ["Unknown, for", "Minutes"], unknown),
        ],
        left_out=[f"These labels are {APPROXIMATION}. {accuracy}"] if accuracy else [],
    )


def _carpet(tally: ReportTally, clock: Clock) -> Section:
    return Section(
        "Carpet of sky types",
        "A column is a day. Grey is unknown: night, a sun too low, or no usable GHI. "
        "White is where the input has no rows.",
        figures.carpet(tally.grid, clock),
    )


def _months(tally: ReportTally) -> Section:
    names, counts, _ = month_rows(tally.monthly)
    rows = [
        [name, f"{month.sum():,}", *percentages(month)]
        for name, month in zip(names, counts, strict=True)
    ]
    header = ["Month", "Labelled minutes", *TYPE_LABELS]
    return Section(
        "Shares by month",
        "How each month's labelled minutes divide among the six types.",
        figures.monthly_shares(tally.monthly),
        [Table("Shares by month (%)", header, rows, folded=True)],
    )


def _sample_days(tally: ReportTally, clock: Clock) -> Section:
    title = "Sample days"
    if not (days := tally.samples.finish()):
        return _without(title, "no labelled minute has the sun above the horizon")
    return Section(
        title,
        "A clear, a varied and a dull day, as far as the record has them, over the indices that "
        "decide the labels. Kcs is GHI over clear-sky GHI; Km is the 30-minute mean of GHI over "
        "that of a clean, dry atmosphere; Kv and Kvf are its variability over 30 and 10 minutes, "
        "on a logarithmic scale.",
        figures.sample_days(days, clock),
    )


def _clearness(tally: ReportTally) -> Section:
    return Section(
        "Clearness index by sky type",
        "The clearness index Kt is GHI over the irradiance on a horizontal plane above the "
        "atmosphere. Each type's curve has an area of 1, however rare the type is.",
        figures.clearness_density(tally.clearness),
    )


def _diffuse_fraction(tally: ReportTally) -> Section:
    title = "Diffuse fraction against clearness index"
    if not tally.has_dhi:
        return _without(title, "it needs diffuse irradiance (dhi), which the input lacks")
    if not tally.clearness.by_fraction.any():
        return _without(title, "no labelled minute has a usable diffuse irradiance (dhi)")
    return Section(
        title,
        "Each type's minutes in colour, over all labelled minutes in grey. The classifier never "
        "sees diffuse irradiance, so types that gather in places of their own are a check on it.",
        figures.diffuse_fraction(tally.clearness),
    )


def _transitions(tally: ReportTally) -> Section:
    title = "Transitions between sky types"
    if not (changes := tally.transitions.changes.sum()):
        return _without(title, "the sky type never changes from one minute to the next")
    rows = [
        [label, *(f"{count:,}" for count in counts)]
        for label, counts in zip(TYPE_LABELS, tally.transitions.counts, strict=True)
    ]
    return Section(
        title,
        f"How often each change occurs, among the {changes:,} changes of type from one minute to "
        "the next. Nights and gaps are not bridged.",
        figures.transitions(tally.transitions),
        [Table("Pairs of consecutive rows", ["From ↓ to →", *TYPE_LABELS], rows, folded=True)],
    )


def _quality(tally: ReportTally, has_site: bool) -> Iterator[Section]:
    title = "Quality control"
    if not has_site:
        yield _without(title, "it needs the site, which is not known")
        return
    day, night = tally.flags.day.counts, tally.flags.night.counts
    rows = [
        [name, TESTS[name], *(f"{count:,}" for count in (*day[name], night[name][1]))]
        for name in TESTS
    ]
    header = [
        "Test",
        "What must hold",
        "Passed\nby day",
        "Failed\nby day",
        "Not testable\nby day",
        "Failed\nby night",
    ]

    def valid(counts: dict[str, list[int]]) -> str:
        passed, failed, _ = counts["valid"]
        return (
            f"{passed:,} of {passed + failed:,} rows "
            f"({percentages(np.array([passed, failed]))[0]} %)"
        )

    yield Section(
        title,
        f"By day, with the sun at least 5° high, {valid(day)} have a GHI and fail no test; by "
        f"night, {valid(night)}. The figure shows the day. A test cannot judge a minute that lacks "
        "one of its inputs or lies outside its range.",
        figures.quality({name: day[name] for name in TESTS}),
        [Table("Rows by test", header, rows, text_columns=2)],
    )
    if any(day[name][1] for name in TESTS):
        yield Section(
            "When quality control fails",
            "The share of the daytime rows that fail each test. White is where there are none.",
            figures.failures(tally.failures.table()),
        )


def _detectors(tally: ReportTally, has_site: bool) -> Section:
    left_out = []
    for method in DETECTORS:
        reason = obstacle(method, has_site, tally.has_dhi)
        if reason is None and not tally.agreement[CAELUS, method.title].counts.any():
            reason = "it could judge none of the labelled minutes, and takes no longer intervals"
        if reason:
            left_out.append(f"{method.title} is left out: {reason}.")
    tables = [
        _contingency(first, second, pair.counts)
        for (first, second), pair in tally.agreement.items()
        if pair.counts.any()
    ]
    return Section(
        "Cloudless against the clear-sky detectors",
        "Contingency tables, in % of the labelled minutes that both methods could judge. "
        "For CAELUS, clear means cloudless. No method is the truth: each draws the line elsewhere.",
        tables=tables,
        left_out=left_out,
    )


def _contingency(first: str, second: str, counts: np.ndarray) -> Table:
    neither, only_second, only_first, both = (f"{share} %" for share in percentages(counts))
    agreement = format_percent(100 * counts.trace() / counts.sum())
    return Table(
        f"{first} against {second}\nThey agree on {agreement} % of {counts.sum():,} minutes",
        ["", f"{second}\nnot clear", f"{second}\nclear"],
        [[f"{first}: not clear", neither, only_second], [f"{first}: clear", only_first, both]],
    )

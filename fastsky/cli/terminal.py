"""A job on files as a terminal sees it: a progress bar, signals, warnings and an account."""

from __future__ import annotations

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from fastsky.errors import first_few, for_command, placed

if TYPE_CHECKING:
    from fastsky.archive import Run
    from fastsky.engine.job import Job
    from fastsky.site import Site
    from fastsky.tallies import FlagCounts

ASSUMED_UTC = "UTC (assumed; see --tz)"


def run_job(
    job: Job, output: str | None, *, inputs: Sequence[str], quiet: bool, **options: Any
) -> Run:
    """`archive.run_files`, taking what `options.archive_options` passes."""
    from fastsky.archive import run_files

    with watching(quiet, output) as progress:
        run = run_files(inputs, output, job, progress=progress, **options)
    run.warn()
    if run.skipped:
        # After all that the command itself has to say.
        click.get_current_context().call_on_close(lambda: _list_skipped(run))
    return run


@contextlib.contextmanager
def watching(quiet: bool, output: str | None = None) -> Iterator[Callable[[float], None] | None]:
    """Around long work. On a terminal, gives a function that moves a bar to the fraction done."""
    shown = not quiet and sys.stderr.isatty() and not (output == "-" and sys.stdout.isatty())
    with _orderly_termination(), _progress_bar() if shown else contextlib.nullcontext() as progress:
        yield progress


def print_run(run: Run, *, err: bool = True) -> None:
    """Say what was read, and where the results went."""
    from fastsky.engine.batch import format_time

    stations, files = run.stations, run.files

    def distinct(texts: Iterable[str | None]) -> str:
        return first_few([text for text in dict.fromkeys(texts) if text])

    stamps = [t for station in stations for t in (station.first, station.last) if t is not None]
    unchanged = sum(station.unchanged for station in stations)
    steps = sorted({step for station in stations for step in station.observed.steps})
    lines = {
        "Input": files[0] if len(files) == 1 else f"{len(files):,} files",
        **{
            f"{role.upper()} column": distinct(station.columns.get(role) for station in stations)
            for role in ("ghi", "dni", "dhi")
        },
        "Zone": distinct(station.zone or ASSUMED_UTC for station in stations),
        "Station": stations[0].name if len(stations) == 1 else "",
        "Site": describe_site(stations[0].site) if len(stations) == 1 else "",
        "Stations": f"{len(stations):,}" if len(stations) > 1 else "",
        "Unchanged": f"{unchanged:,} of {len(stations):,}, not done again" if unchanged else "",
        "Period": f"{format_time(min(stamps))} to {format_time(max(stamps))}" if stamps else "",
        "Step": f"{', '.join(map(str, steps))} min" if steps else "",
        "Rows": f"{sum(station.rows for station in stations):,}",
        "Output": "" if run.output == "-" else run.output,
    }
    for label, text in lines.items():
        if text:
            click.echo(f"{label:<11} {printable(text)}", err=err)


def printable(text: str) -> str:
    """Users' text with whatever a terminal would act on spelled out, and options as flags."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in for_command(text))


def _list_skipped(run: Run) -> None:
    click.echo(f"Skipped as unusable: {len(run.skipped):,}", err=True)
    for source, reason in run.skipped.items():
        line = reason if reason.startswith(source) else placed(source, reason)
        click.echo(f"  {printable(line)}", err=True)


def describe_site(site: Site | None) -> str:
    if site is None:
        return ""
    return f"latitude {site.latitude:g}, longitude {site.longitude:g}, {site.elevation:.0f} m"


@contextlib.contextmanager
def _progress_bar() -> Iterator[Callable[[float], None]]:
    from rich import progress
    from rich.console import Console

    columns = [progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeRemainingColumn()]
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=1)
        yield lambda fraction: bar.update(task, completed=fraction)


@contextlib.contextmanager
def _orderly_termination() -> Iterator[None]:
    """Let SIGTERM unwind the stack as Ctrl-C does, so that temporary files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    report = sys.unraisablehook

    def signal_again(lost: Any) -> None:
        # Python ignores what is raised while it runs a finaliser.
        if lost.exc_type is SystemExit:
            threading.Timer(0.02, signal.raise_signal, [signal.SIGTERM]).start()
        else:
            report(lost)

    sys.unraisablehook = signal_again
    try:
        yield
    finally:
        sys.unraisablehook = report
        signal.signal(signal.SIGTERM, previous)


def print_flags(
    parts: Mapping[str, Sequence[FlagCounts]], headings: Sequence[str], *, err: bool
) -> None:
    """Each boolean column's true, false and null minutes and its share of true.

    `parts` divide the minutes. Where there are several, each gets a column for its own share.
    """

    def counts(name: str, tallies: Iterable[FlagCounts]) -> list[int]:
        own = [tally.counts.get(name, [0, 0, 0]) for tally in tallies]
        return [sum(numbers) for numbers in zip(*own, strict=True)]

    def share(true: int, false: int, null: int) -> str:
        # Rounded down, so that 100 % means every one.
        return f"{1000 * true // (true + false) / 1000:.1%}" if true + false else "-"

    every = [tally for tallies in parts.values() for tally in tallies]
    apart = parts if len(parts) > 1 else {}
    lines = ["", _row(*headings, *apart)]
    for name in dict.fromkeys(name for tally in every for name in tally.counts):
        total = counts(name, every)
        shares = (share(*counts(name, tallies)) for tallies in (every, *apart.values()))
        lines.append(_row(name, *(f"{number:,}" for number in total), *shares))
    click.echo("\n".join(lines), err=err)


def _row(name: str, *cells: str) -> str:
    return f"{name:<20}" + "".join(f"{cell:>13}" for cell in cells)

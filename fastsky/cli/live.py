"""`fastsky live`: label a datalogger's feed as it comes."""

from __future__ import annotations

import contextlib
import signal
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from fastsky.cli import options
from fastsky.cli.terminal import printable
from fastsky.errors import InputError


@click.command("live")
@click.argument("source")
@click.option(
    "-o",
    "--output",
    metavar="OUT",
    help=(
        "Add the records to this file: CSV if it ends in .csv, else JSON Lines.  [default: "
        "standard output]"
    ),
)
@click.option(
    "--state",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Keep the progress here, and go on from it at the next start.",
)
@click.option(
    "--once",
    is_flag=True,
    help=(
        "Read what the file or the logger holds now, save the state and exit without flushing, as "
        "for cron."
    ),
)
@click.option("--publish", metavar="URL", help="Also send each record to mqtt://HOST/TOPIC.")
@click.option("--finals-only", is_flag=True, help="Write no provisional records.")
@click.option(
    "--arrival-time",
    is_flag=True,
    help="Stamp each reading with this computer's clock, for a sensor that sends no time.",
)
@options.site_options
@options.tz_option
@options.stamp_option
@options.column_option
@options.units_option
@options.factor_option
@options.corrections_option
@options.time_format_option
@click.option(
    "--step",
    type=float,
    metavar="SECONDS",
    help="Time between samples; faster ones are averaged to minutes.  [default: as found]",
)
@click.option(
    "--coarse",
    is_flag=True,
    help="Take steps of 2 to 15 minutes too, and give each interval an approximate label.",
)
@options.method_options
@click.option(
    "--provisional",
    type=click.Choice(("forecast", "paper")),
    default="forecast",
    show_default=True,
    help="The label given at once: a forecast of the final one, or the paper's last 30 minutes.",
)
@click.option(
    "--stale-after",
    type=click.FloatRange(min=0, min_open=True),
    metavar="SECONDS",
    help="Warn when no new reading has come for this long.  [default: 600; 1800 with --coarse]",
)
@options.quiet_option
def command(output: str | None, once: bool, quiet: bool, **values: Any) -> None:
    """Classify a feed: a growing file, a pipe, TCP, serial, MQTT, HTTP or Modbus.

    Each minute gets a provisional record at once and a final one later, as JSON Lines.
    On a terminal, a view of the last hours stands in for them; -o - brings them back.

    \b
    SOURCE is one of:
      Roof_OneMin.dat               a TOA5 or CSV file that grows
      'Roof_*.dat'                  such files, a new one each day; in quotes
      -                             standard input
      tcp://HOST:PORT               lines of text or JSON
      serial:/dev/ttyUSB0?baud=9600
      mqtt://HOST/TOPIC             JSON, CSIJSON or GeoJSON; mqtts: for TLS
      http://HOST/TABLE             a Campbell logger's web API; or https:
      modbus://HOST?register=2&type=int32&scale=0.01
      modbus+serial:/dev/ttyUSB0?preset=smp

    A broker's login is read from FASTSKY_MQTT_USERNAME and FASTSKY_MQTT_PASSWORD,
    and a logger's from FASTSKY_HTTP_USERNAME and FASTSKY_HTTP_PASSWORD.
    """
    with _stop_requests() as stopping, contextlib.ExitStack() as stack:
        from fastsky.io import ReadOptions
        from fastsky.live.feed import Feed, FeedSetup

        reading = {
            key: values.pop(key)
            for key in ("tz", "stamp", "columns", "units", "factor", "corrections", "time_format")
        }
        if values["sites"] is not None:
            from fastsky.io.sites import read_sites

            if values["site"] is not None:
                raise InputError("--sites and --lat, --lon or --bsrn both give the site. Use one.")
            values["sites"] = read_sites(values["sites"])
        values["stale_after"] = values["stale_after"] or (1800 if values["coarse"] else 600)
        # Never beside JSON that a pipe may bring back to the same terminal.
        screen = sys.stderr.isatty() and (sys.stdout.isatty() if output is None else output != "-")
        viewed = screen and not (once or quiet)
        if output is None and not viewed:
            output = "-"
        setup = FeedSetup(output=output, once=once, options=ReadOptions(**reading), **values)
        feed = Feed(setup, _TerminalLog(quiet), stack, stopping)
        if viewed:
            from fastsky.cli.live_view import SkyView

            view = SkyView(feed.name, recorded=output is not None)
            feed.observers.append(view.add)
            stack.enter_context(view.live)
        feed.run()


class _TerminalLog:
    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet

    def info(self, message: str) -> None:
        if not self._quiet:
            print(printable(message), file=sys.stderr)

    def warning(self, message: str) -> None:
        print(f"warning: {printable(message)}", file=sys.stderr)


@contextlib.contextmanager
def _stop_requests() -> Iterator[Callable[[], bool]]:
    """Turn SIGINT and SIGTERM into a request that the feed heeds between two steps."""
    requests: list[float] = []

    def request(number: int, frame: Any) -> None:
        requests.append(time.monotonic())
        # Insisting ends it at once, which the state survives. `timeout` sends two together.
        if requests[-1] - requests[0] > 1:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    # Windows sends SIGBREAK for Ctrl-Break, and service managers use it to stop a program.
    numbers = {signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGBREAK", signal.SIGTERM)}
    previous = {number: signal.signal(number, request) for number in numbers}
    try:
        yield lambda: bool(requests)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)

"""A synthetic station, the ways a logger writes it, and feeds to run on it."""

import contextlib
import functools
import json
import os
import subprocess
import sys
import threading
from datetime import UTC, datetime

import polars as pl
from click.testing import CliRunner

import fastsky
from fastsky import synth
from fastsky.caelus.thresholds import Settings
from fastsky.cli.app import app
from fastsky.engine.batch import Batch
from fastsky.io import ReadOptions
from fastsky.live.feed import Feed, FeedSetup
from tests.live.peers import wait_for

SITE = fastsky.Site.bsrn("PAY")
AT_SITE = ("--bsrn", "PAY")
DAY = 1440
MORNING = 7 * 60


@functools.cache
def station(minutes=4 * DAY, start="2024-06-01"):
    """Rows of an aware stamp and a GHI."""
    first = int(datetime.fromisoformat(f"{start}T00:00Z").timestamp()) * 10**6
    rows = Batch.concat(list(synth.generate(minutes, SITE, seed=4, start=first)))
    times = (datetime.fromtimestamp(stamp / 1e6, UTC) for stamp in rows.time.tolist())
    return list(zip(times, rows["ghi"].tolist(), strict=True))


def daytime(minutes=400):
    return station()[MORNING : MORNING + minutes]


def csv_lines(rows):
    return "".join(f"{time:%Y-%m-%dT%H:%M:%S}Z,{ghi}\n" for time, ghi in rows)


def csv(rows):
    return "time,ghi\n" + csv_lines(rows)


def toa5_header(names=("SlrW_Avg", "AirTC"), units=("W/m^2", "Deg C")):
    lines = (
        ("TOA5", "Roof", "CR1000X", "4711", "Std.08", "CPU:sky.CR1X", "31007", "OneMin"),
        ("TIMESTAMP", "RECORD", *names),
        ("TS", "RN", *units),
        ("", "", *["Avg"] * len(names)),
    )
    return "".join(",".join(f'"{cell}"' for cell in line) + "\r\n" for line in lines)


def toa5_lines(rows, cells=lambda ghi: f"{ghi},21.5"):
    return "".join(f'"{time:%Y-%m-%d %H:%M:%S}",17,{cells(ghi)}\r\n' for time, ghi in rows)


def toa5(rows):
    return toa5_header() + toa5_lines(rows)


def append(path, text):
    with path.open("ab") as file:
        file.write(text if isinstance(text, bytes) else text.encode())


def archive(rows, **options):
    """What `classify` gives for the rows, in the form of `minutes`."""
    frame = pl.DataFrame(
        rows, schema={"time": pl.Datetime("us", "UTC"), "ghi": float}, orient="row"
    )
    return fastsky.classify(frame, SITE, **options).select("time", "ghi", "sky_type").rows()


def minutes(output, status):
    """The records of one status, among the whole lines of a file or a text."""
    text = output if isinstance(output, str) else output.read_text() if output.exists() else ""
    records = map(json.loads, text.split("\n")[:-1])
    return [
        (datetime.fromisoformat(record["time"]), record["ghi"], record["sky_type"])
        for record in records
        if record["status"] == status
    ]


def received(output):
    return [(time, ghi) for time, ghi, _ in minutes(output, "provisional")]


def assert_complete(output, rows, **options):
    """Each row came once, and so did every final label that is due, equal to the archive's."""
    assert received(output) == rows
    final = minutes(output, "final")
    assert final == archive(rows, **options)[: len(final)]
    assert len(final) >= len(rows) - 120


def live(*arguments):
    return CliRunner().invoke(app, ["live", *map(str, arguments)], catch_exceptions=False)


@contextlib.contextmanager
def process(*arguments, **options):
    command = [sys.executable, "-m", "fastsky", "live", *map(str, arguments), *AT_SITE]
    options = {"stderr": subprocess.PIPE, **options, "env": os.environ | options.get("env", {})}
    with subprocess.Popen(command, **options) as child:
        try:
            yield child
        finally:
            child.kill()


class Running:
    """A feed on a thread, which spares a test the start of a process."""

    def __init__(self, source, output, *, options=None, **changes):
        self.output, self.log, self._error = output, [], None
        self.info = self.log.append
        defaults = dict.fromkeys(("state", "publish", "step")) | {"once": False, "site": SITE}
        defaults |= {"settings": Settings(), "provisional": "forecast", "stale_after": 600}
        self._setup = FeedSetup(
            source=str(source),
            output=str(output),
            options=ReadOptions(**options or {}),
            **defaults | changes,
        )
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def warning(self, message):
        self.log.append(f"warning: {message}")

    def wait_for(self, condition):
        wait_for(lambda: self._error or condition())
        assert not self._error

    def wait_for_minutes(self, count):
        self.wait_for(lambda: len(received(self.output)) >= count)

    def wait_for_message(self, text, times=1):
        self.wait_for(lambda: self.said(text) >= times)

    def said(self, text):
        return sum(text in line for line in self.log)

    def _run(self):
        try:
            with contextlib.ExitStack() as stack:
                Feed(self._setup, self, stack).run(self._stop.is_set)
        except Exception as error:
            self._error = error

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._stop.set()
        self._thread.join()
        if self._error:
            raise self._error

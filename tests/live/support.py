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
from fastsky.errors import for_command
from fastsky.io import ReadOptions
from fastsky.live.feed import Feed, FeedSetup
from tests.live.peers import wait_for

SITE = fastsky.Site.bsrn("PAY")
AT_SITE = ("--bsrn", "PAY")
SITES = {"roof": SITE, "yard": fastsky.Site(44.0, 2.0, 100), "=pier/1": fastsky.Site(50.0, 12.0, 0)}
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


def network(rows):
    """Other rows for each of `SITES`, at the same times."""
    return {
        name: [(time, round(ghi * (1 - at / 4), 1)) for time, ghi in rows]
        for at, name in enumerate(SITES)
    }


def network_lines(stations):
    rows = sorted((time, name, ghi) for name, own in stations.items() for time, ghi in own)
    return "".join(f"{name},{time.isoformat()},{ghi}\n" for time, name, ghi in rows)


def sites_table(folder, sites=SITES):
    lines = (f"{name},{s.latitude},{s.longitude},{s.elevation}\n" for name, s in sites.items())
    (folder / "sites.txt").write_text("station,latitude,longitude,elevation\n" + "".join(lines))
    return folder / "sites.txt"


def assert_each_complete(output, stations, **options):
    for name, rows in stations.items():
        assert_complete(output, rows, name, site=SITES[name], **options)


def append(path, text):
    with path.open("ab") as file:
        file.write(text if isinstance(text, bytes) else text.encode())


def archive(rows, site=SITE, **options):
    """What `classify` gives for the rows, in the form of `minutes`."""
    frame = pl.DataFrame(
        rows, schema={"time": pl.Datetime("us", "UTC"), "ghi": float}, orient="row"
    )
    return fastsky.classify(frame, site, **options).select("time", "ghi", "sky_type").rows()


def minutes(output, status, name=None):
    """The records of one status, among the whole lines of a file or a text."""
    text = output if isinstance(output, str) else output.read_text() if output.exists() else ""
    records = map(json.loads, text.split("\n")[:-1])
    return [
        (datetime.fromisoformat(record["time"]), record["ghi"], record["sky_type"])
        for record in records
        if (record["status"], record.get("station")) == (status, name)
    ]


def received(output, name=None):
    return [(time, ghi) for time, ghi, _ in minutes(output, "provisional", name)]


def assert_complete(output, rows, name=None, **options):
    """Each row came once, and so did every final label that is due, equal to the archive's."""
    assert received(output, name) == rows
    final = minutes(output, "final", name)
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
        self.info = lambda message: self.log.append(for_command(message))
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
        self.log.append(f"warning: {for_command(message)}")

    def wait_for(self, condition):
        wait_for(lambda: self._error or condition())
        assert not self._error

    def wait_for_minutes(self, count):
        self.wait_for(lambda: len(received(self.output)) >= count)

    def wait_for_lines(self, count):
        self.wait_for(
            lambda: self.output.exists() and self.output.read_text().count("provisional") >= count
        )

    def wait_for_message(self, text, times=1):
        self.wait_for(lambda: self.said(text) >= times)

    def said(self, text):
        return sum(text in line for line in self.log)

    def _run(self):
        try:
            with contextlib.ExitStack() as stack:
                Feed(self._setup, self, stack, self._stop.is_set).run()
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


def plain(rows):
    return [json.dumps({"time": time.isoformat(), "ghi": ghi}) for time, ghi in rows]


def csijson(rows):
    head = {"fields": [{"name": "SlrW_Avg", "units": "W/m^2"}]}
    records = [{"time": f"{time:%Y-%m-%dT%H:%M:%S}", "vals": [ghi]} for time, ghi in rows]
    chunks = (records[start : start + 10] for start in range(0, len(records), 10))
    return [json.dumps({"head": head, "data": chunk}) for chunk in chunks]

"""Feeds that are killed again and again at seeded moments, for the tests and the benchmarks.

Each start is a fork of one warm process, which spares it Python's and Numba's start-up. That
process never uses Polars, whose threads do not survive a fork.
"""

import contextlib
import itertools
import json
import os
import random
import signal
import subprocess
import sys
import threading

import numpy as np
import polars as pl

from fastsky.cli.app import app
from fastsky.engine import arrays
from fastsky.engine.batch import Batch
from fastsky.engine.grid import Grid
from fastsky.engine.job import Reading
from fastsky.engine.stations import split_stations
from fastsky.live.alerts import sun_doubts
from tests.live import support
from tests.live.peers import Mosquitto, WebLogger
from tests.live.support import AT_SITE, SITES, Running, append, network
from tests.support import ROOT

# A commit and the save after it sync or replace a file this many times.
_WRITES = 7


class Scenario:
    """A source that can replay, and a way to add rows to it."""

    stamp, several, output_name = "end", False, "sky.jsonl"

    def __init__(self, folder, stack, chance):
        self.folder, self.chance = folder, chance


class RotatedFile(Scenario):
    def __init__(self, folder, stack, chance):
        super().__init__(folder, stack, chance)
        self.source, self._backups = folder / "Roof.dat", itertools.count()
        self.source.write_text(support.toa5_header())

    def add(self, rows):
        append(self.source, support.toa5_lines(rows))
        if self.chance.random() < 0.1 and (self.folder / "state").exists():
            self.source.rename(f"{self.source}.{next(self._backups)}.backup")
            self.source.write_text(support.toa5_header())


class FileEachDay(Scenario):
    output_name = "sky.csv"

    def __init__(self, folder, stack, chance):
        super().__init__(folder, stack, chance)
        self.source = folder / "Roof_*.dat"

    def add(self, rows):
        for day, own in itertools.groupby(rows, lambda row: row[0].date()):
            path = self.folder / f"Roof_{day}.dat"
            append(path, (support.toa5_lines if path.exists() else support.toa5)(own))


class StationColumn(Scenario):
    stamp, several = None, True

    def __init__(self, folder, stack, chance):
        super().__init__(folder, stack, chance)
        self.source = folder / "network.txt"
        self.source.write_text("station,time,ghi\n")

    def add(self, rows):
        append(self.source, support.network_lines(network(rows)))


class WebApi(Scenario):
    def __init__(self, folder, stack, chance):
        super().__init__(folder, stack, chance)
        logger = stack.enter_context(WebLogger(page=20))
        self.source, self.add = logger.url, logger.store


class MqttTopic(Scenario):
    def __init__(self, folder, stack, chance):
        super().__init__(folder, stack, chance)
        self.broker = Mosquitto(folder)
        stack.callback(self.broker.stop)
        self.broker.start()
        self.source = self.broker.url("cs/#?client_id=killed")
        with Running(self.source, folder / "nothing.jsonl") as feed:
            feed.wait_for_message("subscribed")

    def add(self, rows):
        for name, own in (network(rows) if self.several else {"roof": rows}).items():
            self.broker.publish(f"cs/{name}", support.csijson(own))


class MqttWildcard(MqttTopic):
    several = True


SCENARIOS = (RotatedFile, FileEachDay, StationColumn, WebApi, MqttTopic, MqttWildcard)


@contextlib.contextmanager
def warm_process():
    """Gives a function that starts a feed, which is killed after so many writes and seconds."""
    command = [sys.executable, "-m", "tests.live.kills"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT, text=True, bufsize=1, **pipes) as child:

        def start(arguments, writes, seconds):
            print(json.dumps([[*map(str, arguments)], writes, seconds]), file=child.stdin)
            return int(child.stdout.readline())

        yield start


def kill_repeatedly(start, kind, folder, kills):
    """Add rows and kill the feed, so many times; then check every record. Gives their number."""
    chance, rows, added = random.Random(kind.__name__), support.station(50 * kills + 600), 0
    rows = rows[support.MORNING :]
    with contextlib.ExitStack() as stack:
        scenario = kind(folder, stack, chance)
        output, state = folder / scenario.output_name, folder / "state"
        place = ("--sites", support.sites_table(folder)) if scenario.several else AT_SITE
        arguments = (scenario.source, "-o", output, "--state", state, "--quiet", *place)
        for _ in range(kills):
            scenario.add(rows[added : (added := added + chance.randint(10, 50))])
            delay = chance.choice([0, chance.uniform(0, 0.01)])
            assert start(arguments, chance.randrange(_WRITES), delay) == -signal.SIGKILL
        scenario.add(rows[added : (added := added + 150)])
        stations = network(rows[:added]) if scenario.several else {None: rows[:added]}
        sites = {"site": None, "sites": SITES} if scenario.several else {}
        with Running(scenario.source, output, state=state, **sites) as feed:
            feed.wait_for_lines(added * len(stations))
    assert not list(folder.glob(".*.partial"))
    text = pl.read_csv(output).write_ndjson() if output.suffix == ".csv" else output.read_text()
    for name, own in stations.items():
        site = SITES.get(name, support.SITE)
        support.assert_complete(text, own, name, site=site, stamp=scenario.stamp)
    return text.count('"final"')


def _run_until_killed(arguments, writes, seconds):
    def kill(*details):
        os.kill(os.getpid(), signal.SIGKILL)

    def counted(call):
        def write(*given):
            if next(made) == writes:
                if not seconds:
                    kill()
                signal.setitimer(signal.ITIMER_REAL, seconds)
            return call(*given)

        return write

    made = itertools.count()
    os.fsync, os.replace = counted(os.fsync), counted(os.replace)
    signal.signal(signal.SIGALRM, kill)
    # A feed that never comes to its moment is a failure, and not a kill.
    threading.Timer(120, os._exit, [3]).start()
    app(["live", *arguments])


def _serve():
    import paho.mqtt.client  # noqa: F401

    import fastsky.cli.live
    import fastsky.live.feed

    warm = fastsky.LiveClassifier(support.SITE)
    warm.update_many(*zip(*support.daytime(), strict=True))
    rows = Batch(np.arange(1440) * 60_000_000, {"ghi": np.full(1440, 200.0)})
    sun_doubts(rows, support.SITE, Grid.fit(rows.time, "end"), Reading())
    names = arrays.from_strings(["roof", "mast", "roof"]).dictionary_encode()
    list(split_stations(Batch(np.zeros(3, np.int64), {"station": names})))
    for line in sys.stdin:
        if not (child := os.fork()):
            try:
                _run_until_killed(*json.loads(line))
            finally:
                os._exit(1)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)


if __name__ == "__main__":
    _serve()

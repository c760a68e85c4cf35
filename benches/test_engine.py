"""The engine in memory: each kernel, the whole call, the memory floor and the peer."""

import contextlib
import subprocess
from pathlib import Path

import numba
import numpy as np
import polars as pl
import pytest

import fastsky
from benches.turns import in_turn
from fastsky.caelus.filters import filter_rows
from fastsky.caelus.rules import label_rows
from fastsky.caelus.stream import CURVE_NAMES, limits
from fastsky.engine import threads
from fastsky.engine.batch import Batch
from fastsky.engine.grid import Grid
from fastsky.engine.steps import count_odd_steps
from fastsky.engine.values import count_odd_values
from fastsky.sky.model import ABSENT, SkyModel
from tests.support import STATIONS, reference


def as_batch(frame):
    columns = {name: frame[name].to_numpy() for name in ("ghi", *CURVE_NAMES)}
    return Batch(frame["time"].dt.epoch("us").to_numpy(), columns)


def timed(benchmark, rows, call, rounds=50):
    benchmark.extra_info["rows"] = rows
    return benchmark.pedantic(call, rounds=rounds, warmup_rounds=2)


@pytest.mark.benchmark(group="kernels")
class TestKernels:
    @pytest.fixture(autouse=True)
    def arrange(self, sample):
        self.rows = as_batch(sample.data)
        self.grid = Grid.fit(self.rows.time, "center")
        self.model = SkyModel(sample.site)
        self.sky = self.model.for_kernels((), CURVE_NAMES)
        self.labels = np.empty(len(self.rows), np.int8)

    def label(self, supplied):
        rows, grid = self.rows, self.grid
        curves = [rows[name] if supplied else ABSENT for name in CURVE_NAMES]
        method = (grid.origin, grid.center, self.sky, limits(fastsky.Thresholds(), supplied, True))
        output = (self.labels, np.empty((0, 0)))
        label_rows(rows.time, rows["ghi"], *curves, *method, 0, len(rows), *output)

    def test_input_checks(self, benchmark):
        def check():
            return count_odd_steps(self.rows.time), count_odd_values(
                self.rows["ghi"], -50.0, 2500.0
            )

        timed(benchmark, len(self.rows), check)

    def test_sun(self, benchmark):
        stamps = Batch(self.rows.time, {})
        timed(benchmark, len(stamps), lambda: self.model.curves(stamps, self.grid, ["mu"]))

    def test_indices_and_rules(self, benchmark):
        timed(benchmark, len(self.rows), lambda: self.label(supplied=True))

    def test_sun_clear_sky_indices_and_rules(self, benchmark):
        timed(benchmark, len(self.rows), lambda: self.label(supplied=False))

    def test_filters(self, benchmark):
        self.label(supplied=True)
        rows = self.rows
        given = (rows.time, rows["ghi"], self.grid.origin, 2**62, False, 0, len(rows), 1, 0)
        timed(benchmark, len(rows), lambda: filter_rows(*given, self.labels.copy()))


def daylight(sample):
    return sample.data.filter(pl.col("sza") <= 85)


def peer_input(data):
    return data.select("time", "ghi", "ghics")


@contextlib.contextmanager
def running_peer(config, folder, data, site):
    """Yields a function that has the peer classify `data`, and one that fetches its labels."""
    if not config.getoption("peer"):
        pytest.skip("caelus-solar is for non-commercial use only: add PEER=1 to compare with it")
    source, target = folder / "input.parquet", folder / "labels.parquet"
    peer_input(data).write_parquet(source)
    worker = Path(__file__).with_name("peer_worker.py")
    command = [config.getoption("peer"), worker, source, target, site.latitude, site.longitude]
    pipe = subprocess.PIPE
    with subprocess.Popen(list(map(str, command)), stdin=pipe, stdout=pipe, text=True) as peer:

        def ask(request):
            print(request, file=peer.stdin, flush=True)
            assert peer.stdout.readline() == "done\n"

        yield (lambda: ask("classify")), (lambda: ask("save") or pl.read_parquet(target)["label"])


@pytest.mark.benchmark(group="a record in memory")
class TestRecord:
    @pytest.fixture
    def calls(self, sample):
        def call(frame):
            return lambda: fastsky.classify(frame, sample.site)

        frame, lit = peer_input(sample.data), peer_input(daylight(sample))
        return {
            "test_classify[pandas]": call(frame.to_pandas().set_index("time")),
            "test_classify[polars]": call(frame),
            "test_classify[daylight]": call(lit.to_pandas().set_index("time")),
        }

    @pytest.mark.parametrize("case", ["pandas", "polars", "daylight"])
    def test_classify(self, benchmark, sample, calls, case):
        rows = len(daylight(sample) if case == "daylight" else sample.data)
        timed(benchmark, rows, calls[f"test_classify[{case}]"], rounds=200)

    @pytest.mark.parametrize("rows_kept", ["all", "daylight"])
    def test_peer(self, benchmark, sample, calls, pytestconfig, tmp_path, rows_kept):
        data = sample.data if rows_kept == "all" else daylight(sample)
        ours = {n: call for n, call in calls.items() if ("daylight" in n) == (rows_kept != "all")}
        with running_peer(pytestconfig, tmp_path, data, sample.site) as (classify, _):
            in_turn(benchmark, classify, ours, rounds=11)


@pytest.mark.benchmark(group="agreement with the peer")
@pytest.mark.parametrize("station", STATIONS)
def test_agreement(benchmark, pytestconfig, tmp_path, station):
    data, site = reference(station), STATIONS[station]
    # The peer's windows count rows, so it gets a row for every minute.
    data = data.upsample("time", every="1m")
    with running_peer(pytestconfig, tmp_path, data, site) as (classify, labels):
        benchmark.pedantic(classify, rounds=1)
        theirs = labels()
    for atmosphere in ("paper", "caelus-solar"):
        ours = fastsky.classify(peer_input(data), site, atmosphere=atmosphere)["sky_type"]
        benchmark.extra_info[atmosphere] = (ours == theirs).filter(data["sza"] <= 85).mean()
    assert benchmark.extra_info["caelus-solar"] >= 0.997


@numba.njit(nogil=True)
def read_once(time, ghi, sza, ghics, ghicda):
    bits = 0
    for i in range(len(time)):
        bits ^= time[i] ^ ghi[i] ^ sza[i] ^ ghics[i] ^ ghicda[i]
    return bits


@pytest.mark.benchmark(group="many rows in memory")
class TestManyRows:
    @pytest.fixture(scope="class", params=["all", "daylight"])
    @staticmethod
    def frame(request, sample, rows):
        return sample.repeated(rows, daylight_only=request.param == "daylight")

    def test_floor(self, benchmark, frame):
        batch = as_batch(frame)
        columns = [column.view(np.int64) for column in (batch.time, *batch.columns.values())]
        edges = threads.split(0, len(batch), threads.thread_count(None))

        def read(start, stop):
            return read_once(*(column[start:stop] for column in columns))

        timed(benchmark, len(frame), lambda: threads.map_ranges(read, edges), rounds=9)

    @pytest.mark.parametrize("thread_count", [1, 2, None], ids=["one", "two", "every"])
    def test_classify(self, benchmark, frame, thread_count):
        timed(
            benchmark, len(frame), lambda: fastsky.classify(frame, threads=thread_count), rounds=9
        )

"""The live classifier: one update, a burst of backlog, memory, real replays and kills."""

import gc
import os
import pickle

import numpy as np
import psutil
import pytest

import fastsky
from benches.processes import FASTSKY, run_measured
from fastsky.caelus.stream import CURVE_NAMES
from tests.live import support
from tests.live.kills import SCENARIOS, kill_repeatedly, warm_process
from tests.support import STATIONS, reference

UPDATES = 20_000
DAY_MINUTES, YEAR_DAYS, YEARS = 1440, 365, 10
SAVE_EVERY = 997


@pytest.mark.benchmark(group="live update")
@pytest.mark.parametrize("curves", ["built-in", "supplied"])
def test_update(benchmark, sample, curves):
    """Each round is one update. Every fourth also runs the engine, so see the mean too."""
    columns = ["time", "ghi", *(CURVE_NAMES if curves == "supplied" else ())]
    middle = max(0, (sample.data.height - UPDATES) // 2)
    data = sample.data.select(columns).slice(middle, UPDATES)
    live, records = fastsky.LiveClassifier(sample.site), data.iter_rows(named=True)

    def update(**record):
        return live.update(**record).final

    warmup = min(100, data.height // 2)
    benchmark.extra_info["rows"] = 1
    benchmark.pedantic(
        update, setup=lambda: ((), next(records)), rounds=data.height - warmup, warmup_rounds=warmup
    )


@pytest.mark.benchmark(group="live backlog")
@pytest.mark.parametrize("result", ["labels", "objects"])
def test_backlog(benchmark, sample, result):
    def burst():
        live = fastsky.LiveClassifier(sample.site)
        update = live.update_many(sample.data["time"], sample.data["ghi"])
        return update.final if result == "objects" else update

    benchmark.extra_info["rows"] = sample.data.height
    benchmark.pedantic(burst, rounds=3, warmup_rounds=1)


def memory_by_year(site, ghi, singly):
    """After each year, the MB of the process and the kB that the classifier holds.

    Each day begins with `singly` single updates, and ends with a burst.
    """
    live, resident, held = fastsky.LiveClassifier(site), [], []
    clock = np.datetime64("2010-01-01T10:00") + np.arange(DAY_MINUTES)
    for day in range(YEARS * YEAR_DAYS):
        times = clock + day * DAY_MINUTES
        values = ghi.take(day * DAY_MINUTES + 600 + np.arange(DAY_MINUTES), mode="wrap")
        for record in zip(times[:singly], values[:singly], strict=True):
            live.update(*record)
        live.update_many(times[singly:], values[singly:])
        if (day + 1) % YEAR_DAYS == 0:
            gc.collect()
            resident.append(psutil.Process().memory_info().rss / 1e6)
            held.append(len(pickle.dumps(live)) / 1e3)
    return resident, held


@pytest.mark.benchmark(group="live memory")
def test_ten_years(benchmark, sample, rows):
    singly = min(240, rows // (YEARS * YEAR_DAYS))
    arguments = (sample.site, sample.data["ghi"].to_numpy(), singly)
    resident, held = benchmark.pedantic(memory_by_year, arguments)
    growth = max(resident) - resident[0]
    benchmark.extra_info.update(
        rows=YEARS * YEAR_DAYS * DAY_MINUTES, resident_mb=resident, growth_mb=growth, held_kb=held
    )
    # One byte kept for each minute would be more than this.
    assert growth < 4
    assert max(held) < 2 * held[0]


@pytest.mark.benchmark(group="live replay")
@pytest.mark.parametrize("station", STATIONS)
def test_replay(benchmark, station, rows, tmp_path):
    """Minute by minute with restarts: the delays of daylight labels, and their agreement."""
    site, data = STATIONS[station], reference(station).select("time", "ghi").head(rows // 10)
    provisional, final, delays = [], [], []

    def replay():
        live = fastsky.LiveClassifier(site)
        for row, (stamp, ghi) in enumerate(data.iter_rows()):
            if row % SAVE_EVERY == 0:
                live.save(tmp_path / "state.json")
                live = fastsky.LiveClassifier.load(tmp_path / "state.json")
            update = live.update(stamp, ghi)
            provisional.append(update.provisional)
            for minute in update.final:
                final.append(minute.sky_type)
                if minute.sky_type != fastsky.SkyType.UNKNOWN:
                    delays.append((stamp - minute.time).total_seconds() / 60)
        final.extend(minute.sky_type for minute in live.flush())

    benchmark.pedantic(replay)
    labels = np.array(final)
    np.testing.assert_array_equal(labels, fastsky.classify(data, site)["sky_type"])
    benchmark.extra_info.update(
        rows=data.height,
        delay_minutes_50_90_99=np.percentile(delays, [50, 90, 99]).tolist(),
        agreement=(np.array(provisional) == labels)[labels != fastsky.SkyType.UNKNOWN].mean(),
    )
    assert np.median(delays) <= 45


@pytest.mark.benchmark(group="live network")
def test_fifty_stations(benchmark, rows, tmp_path):
    """The peak memory of one process that follows fifty synthetic stations through a backlog."""
    sites = {f"s{at}": fastsky.Site(40 + at / 5, at / 5, 10 * at) for at in range(50)}
    minutes = support.station(min(7 * DAY_MINUTES, rows // 200))
    source, output = tmp_path / "network.csv", tmp_path / "sky.jsonl"
    source.write_text("station,time,ghi\n" + support.network_lines(dict.fromkeys(sites, minutes)))
    files = (
        "--sites",
        support.sites_table(tmp_path, sites),
        "--state",
        tmp_path / "state",
        "-o",
        output,
    )
    command = [*FASTSKY, "live", source, "--once", "--quiet", *files]

    def follow():
        (tmp_path / "state").unlink(missing_ok=True)
        output.unlink(missing_ok=True)
        return run_measured(command)[1]

    # The first run may compile the kernels, which takes memory of its own.
    peak = benchmark.pedantic(follow, warmup_rounds=1)
    benchmark.extra_info.update(rows=50 * len(minutes), peak_mb=peak)
    assert output.read_text().count("provisional") == 50 * len(minutes)
    assert peak < 400


@pytest.mark.benchmark(group="live kills")
@pytest.mark.skipif("FASTSKY_KILLS" not in os.environ, reason="set FASTSKY_KILLS=1000 to run it")
def test_kills(benchmark, tmp_path_factory):
    """So many seeded kills, shared among the sources that can replay. Every record is checked."""
    each = -(-int(os.environ["FASTSKY_KILLS"]) // len(SCENARIOS))

    def kill_each():
        with warm_process() as start:
            folders = {kind: tmp_path_factory.mktemp(kind.__name__) for kind in SCENARIOS}
            return sum(kill_repeatedly(start, *case, each) for case in folders.items())

    finals = benchmark.pedantic(kill_each)
    benchmark.extra_info.update(rows=finals, kills=each * len(SCENARIOS))

"""Stations on a real Dask cluster of two processes, which listens on loopback only."""

import functools
import os
import signal
import socket

import polars as pl
import psutil
import pytest
from polars.testing import assert_frame_equal

from fastsky.archive import cluster as cluster_module
from fastsky.archive import run_files
from fastsky.labelling import ClassifyJob
from tests.archive.support import (
    AT_PAY,
    DAY,
    SITES,
    command,
    fleet,
    minutes,
    save,
    save_damaged,
    save_sites,
)

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def address():
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=50,
    ) as cluster:
        processes = [
            psutil.Process(pid) for pid in (os.getpid(), *(w.pid for w in cluster.workers.values()))
        ]
        sockets = [each for process in processes for each in process.net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
        yield cluster.scheduler_address


class DiesOnce:
    """A tally that kills its own worker, the first time that it is part-way through TAT."""

    def __init__(self, marker, parent, name, site):
        self.marker, self.parent, self.name, self.rows = marker, parent, name, 0

    def add(self, batch):
        assert os.getpid() != self.parent
        if self.name == "TAT" and self.rows and not self.marker.exists():
            self.marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        self.rows += len(batch)


def test_a_worker_killed_in_mid_station_changes_nothing(tmp_path, address):
    path, marker = save(fleet(8 * DAY).sort("time"), tmp_path / "in.parquet"), tmp_path / "died"
    run = functools.partial(run_files, path, job=ClassifyJob(), sites=SITES)
    run(output=tmp_path / "here.parquet")
    tally = functools.partial(DiesOnce, marker, os.getpid())
    spread = run(output=tmp_path / "there.parquet", scheduler=address, tally=tally)
    assert marker.exists()
    assert [station.tally.rows for station in spread.stations] == [8 * DAY] * 3
    assert_frame_equal(*(pl.read_parquet(tmp_path / f"{n}.parquet") for n in ("here", "there")))
    assert sorted(os.listdir(tmp_path)) == ["died", "here.parquet", "in.parquet", "there.parquet"]


def test_the_command_on_a_cluster_with_relative_paths(tmp_path, monkeypatch, address):
    monkeypatch.chdir(tmp_path)
    for code in SITES:
        save(minutes(2 * DAY, code), tmp_path / "in" / f"{code}.csv")
    save_damaged(minutes()[2 * DAY :], tmp_path / "in" / "PAY.parquet")
    arguments = ["in", "--sites", save_sites(tmp_path / "sites.csv"), "--chunk-rows", 200]
    spread = [*arguments, "--scheduler", address, "-o", "there/", "--shares", "there.csv"]
    assert "PAY.parquet" in command(*spread, exit_code=2).stderr
    assert "PAY.parquet" in command(*spread, "--skip-bad").stderr
    assert "3 of 3" in command(*spread, "--skip-bad").stderr
    command(*arguments, "-o", "here/", "--shares", "here.csv", "--skip-bad")
    assert sorted(os.listdir("there")) == sorted(os.listdir("here"))
    assert_frame_equal(pl.read_parquet("here"), pl.read_parquet("there"))
    assert_frame_equal(pl.read_csv("here.csv"), pl.read_csv("there.csv"))


def test_a_scheduler_that_is_not_there_is_a_plain_failure(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 0.2)
    path = save(minutes(), tmp_path / "in.csv")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        result = command(path, *AT_PAY, "--scheduler", address, exit_code=1)
    assert f"no Dask scheduler answers at {address}" in result.stderr

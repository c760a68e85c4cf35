"""With a state and an output file, an end at any moment loses and repeats nothing."""

import contextlib
import io
import itertools
import os
import shutil
import signal
import subprocess
import threading
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl
import pytest

import fastsky
from fastsky.io.writers import atomic
from fastsky.live import outputs
from fastsky.live import state as stored
from fastsky.live.sources import growing_file
from fastsky.plot.results import read_stations
from tests.live.peers import wait_for
from tests.live.support import (
    AT_SITE,
    Running,
    append,
    assert_complete,
    daytime,
    live,
    minutes,
    network,
    network_lines,
    process,
    received,
    sites_table,
    station,
    toa5,
    toa5_lines,
)
from tests.support import ROOT


class PowerCut(BaseException):
    pass


@contextlib.contextmanager
def power_cut(moment):
    """End the run at one of the moments before, within and after each write. Notes if it did."""
    moments, happened = itertools.count(), []
    save, add = stored.write, outputs._append

    def reach():
        if next(moments) == moment:
            happened.append(True)
            raise PowerCut

    def cut_save(*arguments):
        reach()
        save(*arguments)

    def cut_add(target, data):
        for part in (data[: len(data) // 2], data[len(data) // 2 :]):
            reach()
            add(target, part)

    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(PowerCut):
        patch.setattr(stored, "write", cut_save)
        patch.setattr(outputs, "_append", cut_add)
        yield happened


def test_every_moment_of_a_run_and_of_its_recovery_is_safe(
    source, output, state, once, monkeypatch
):
    monkeypatch.setattr(growing_file, "CHUNK_BYTES", 4000)
    source.write_text(toa5(daytime(250)))
    once()
    assert_complete(output, daytime(250), stamp="end")
    uninterrupted = output.read_bytes()
    theirs = b"someone else's line, with no end"
    for moment in itertools.count():
        state.unlink()
        output.write_bytes(theirs)
        with power_cut(moment) as happened:
            once()
        with power_cut(moment % 4):
            once()
        once()
        assert output.read_bytes() == theirs + b"\n" + uninterrupted
        if not happened:
            break
    assert moment >= 10


def test_what_another_program_adds_after_a_crash_is_kept(source, output, once):
    source.write_text(toa5(daytime()))
    with power_cut(3):
        once()
    assert len(received(output)) > 0
    append(output, "a note\n")
    once()
    lines = output.read_text().splitlines(keepends=True)
    assert sum(line.endswith("a note\n") for line in lines) == 1
    assert_complete("".join(line for line in lines if "a note" not in line), daytime(), stamp="end")


def test_the_output_may_be_rotated_between_runs(source, output, once):
    rows = daytime()
    source.write_text(toa5(rows[:200]))
    once()
    old = output.rename(output.with_suffix(".1"))
    append(source, toa5_lines(rows[200:]))
    once()
    assert_complete(old.read_text() + output.read_text(), rows, stamp="end")


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_feed_cleanly(source, output, state, once, number):
    rows = daytime()
    source.write_text(toa5(rows[:200]))
    with process(source, "-o", output, "--state", state, text=True) as child:
        wait_for(lambda: len(received(output)) == 200)
        assert "in use by another" in once(code=2)
        child.send_signal(number)
        assert "200 minutes received" in child.communicate()[1]
        assert child.returncode == 0
    append(source, toa5_lines(rows[200:]))
    once()
    assert_complete(output, rows, stamp="end")


def test_the_state_is_small_once_the_feed_is_idle_and_the_library_opens_it(source, output, state):
    source.write_text(toa5(station()))
    with Running(source, output, state=state) as feed:
        feed.wait_for_minutes(len(station()))
        feed.wait_for(lambda: state.stat().st_size < 20_000)
    assert fastsky.LiveClassifier.load(state).stamp == "end"


@pytest.mark.parametrize(
    "change",
    [("--elevation", "2000"), ("--filters", "none"), ("--stamp", "start"), ("--tz", "+01:00")],
)
def test_a_state_with_other_settings_is_refused_untouched(source, output, state, once, change):
    source.write_text(toa5(daytime()))
    once()
    before = state.read_bytes(), output.read_bytes()
    assert "another site or other settings" in once(*change, code=2)
    assert (state.read_bytes(), output.read_bytes()) == before


def sample_rows():
    noon = datetime(2024, 6, 1, 11, tzinfo=UTC)
    return [(noon + timedelta(minutes=at), 150.0 + at % 7) for at in range(200)]


@pytest.mark.parametrize("version", range(1, stored.VERSION + 1))
def test_a_state_of_each_version_goes_on(source, output, state, once, version):
    """The sample was saved after 60 of these synthetic rows, before any record was written."""
    shutil.copy(ROOT / f"tests/samples/live_command_state_v{version}.json", state)
    source.write_text(toa5(sample_rows()))
    assert "140 minutes received" in once()
    assert_complete(output, sample_rows(), stamp="end")


def test_a_damaged_state_is_refused_untouched(source, state, once):
    source.write_text(toa5(daytime()))
    once()
    damaged = state.read_text().replace('"offset":', '"offset":1')
    state.write_text(damaged)
    assert "damaged" in once(code=2)
    assert state.read_text() == damaged


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
@pytest.mark.parametrize("option", ["-o", "--state"])
def test_the_source_is_never_written_to(source, option, link):
    source.write_text(toa5(daytime()))
    before, target = source.read_bytes(), source
    if link:
        link(source, target := source.with_name("alias"))
    result = live(source, option, target, "--once", *AT_SITE)
    assert (result.exit_code, "same file as the source" in result.stderr) == (2, True)
    assert source.read_bytes() == before


def test_the_state_cannot_be_the_output(source, output):
    source.write_text(toa5(daytime()))
    assert live(source, "-o", output, "--state", output, "--once", *AT_SITE).exit_code == 2
    assert not output.exists()


def test_a_write_that_is_cut_short_is_finished():
    class Trickle(io.BytesIO):
        def write(self, data):
            return super().write(data[:7])

    outputs.StreamOutput(stream := Trickle()).commit(b"a line\n" * 30, lambda pending: None)
    assert stream.getvalue() == b"a line\n" * 30


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_signal_loses_nothing_on_the_way_to_a_slow_reader(source, state):
    source.write_text(toa5(station()))
    options = {"stdout": subprocess.PIPE, "env": {"PYTHONUNBUFFERED": "1"}}
    with process(source, "--state", state, **options) as child:
        text = child.stdout.read(1)
        time.sleep(0.1)
        child.terminate()
        text += child.stdout.read()
        assert child.wait() == 0
    assert_complete(text.decode(), station(), stamp="end")


def test_finals_only_leaves_out_the_rest(source, output, once):
    source.write_text(toa5(daytime()))
    once("--finals-only")
    every = live(source, "--once", *AT_SITE).stdout.splitlines()
    assert output.read_text().splitlines() == [line for line in every if '"final"' in line] != []


def test_csv_has_the_same_records_through_crashes_and_rotation(source, state, tmp_path):
    table, stations = tmp_path / "sky.csv", network(daytime(150))
    source.write_text("station,time,ghi\n" + network_lines(stations))
    arguments = (source, "--once", "--sites", sites_table(tmp_path))
    expected = pl.read_ndjson(live(*arguments).stdout_bytes)
    expected = expected.with_columns(pl.col("station").str.replace("^=", "'="))
    for moment in range(6):
        with power_cut(moment):
            live(*arguments, "--state", state, "-o", table)
        if moment == 3:
            table.unlink()
        live(*arguments, "--state", state, "-o", table)
        assert pl.read_csv(table).equals(expected)
        table.unlink()
        state.unlink()
    table.write_text("time,ghi\n")
    assert "begins with 'time,ghi'" in live(*arguments, "-o", table).stderr


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["sky.jsonl", "sky.csv"])
def test_the_records_open_with_one_row_a_minute(source, tmp_path, name):
    source.write_text(toa5(daytime()))
    live(source, "--once", "-o", path := tmp_path / name, *AT_SITE)
    text = live(source, "--once", *AT_SITE).stdout
    final = minutes(text, "final")
    expected = final + minutes(text, "provisional")[len(final) :]
    assert expected != minutes(text, "provisional")
    record = fastsky.read(path, keep=["sky_type"])
    assert record.data.rows() == expected
    for results in (path, record, pl.read_ndjson(text.encode())):
        labels = read_stations(results, ["sky_type"])[None]["sky_type"]
        assert labels.tolist() == [label for *_, label in expected]


@pytest.mark.parametrize("held", ["state", "output"])
def test_a_file_that_another_program_holds_is_waited_for(source, output, state, monkeypatch, held):
    """Windows refuses to replace or to open such a file; here that refusal is imitated."""
    owner, call = (os, "replace") if held == "state" else (Path, "open")
    free, real = threading.Event(), getattr(owner, call)

    def refusing(*arguments, **options):
        if not free.is_set() and (held == "state" or arguments[1:] == ("a+b",)):
            raise PermissionError(13, "Access is denied")
        return real(*arguments, **options)

    monkeypatch.setattr(atomic, "PATIENCE", 0.01)
    monkeypatch.setattr(owner, call, refusing)
    source.write_text(toa5(daytime()))
    with Running(source, output, state=state) as feed:
        feed.wait_for_message("held by another program")
        free.set()
        feed.wait_for_minutes(len(daytime()))
    assert_complete(output, daytime(), stamp="end")

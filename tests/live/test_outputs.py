"""With a state and an output file, an end at any moment loses and repeats nothing."""

import contextlib
import itertools
import os
import random
import shutil
import signal
import time
from datetime import UTC, datetime, timedelta

import pytest

import fastsky
from fastsky.live import outputs
from fastsky.live import state as stored
from fastsky.live.sources import growing_file
from tests.live.peers import wait_for
from tests.live.support import (
    AT_SITE,
    DAY,
    Running,
    append,
    assert_complete,
    daytime,
    live,
    process,
    received,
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


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_sigkill_with_rotations_while_stopped(source, output, state):
    rows, chance = station(60 * DAY), random.Random(4)
    parts = [rows[start : start + 15 * DAY] for start in range(0, len(rows), 15 * DAY)]
    for number, part in enumerate(parts):
        if number:
            source.rename(source.with_name(f"{source.name}.{number}.backup"))
        source.write_text(toa5(part))
        size = output.stat().st_size if number else 0
        with process(source, "-o", output, "--state", state) as child:
            wait_for(lambda: output.exists() and output.stat().st_size > size)  # noqa: B023
            time.sleep(chance.uniform(0, 0.02))
            child.kill()
    live(source, "-o", output, "--state", state, "--once", *AT_SITE)
    assert_complete(output, rows, stamp="end")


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


def test_a_state_of_version_1_goes_on(source, output, state, once):
    """The sample was saved after 60 of these synthetic rows, before any record was written."""
    shutil.copy(ROOT / "tests/samples/live_command_state_v1.json", state)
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

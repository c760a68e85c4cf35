"""A file that is moved aside, truncated or rewritten, while the feed runs or is stopped."""

import shutil
import time
from datetime import timedelta
from pathlib import Path

import pytest

from fastsky.live.sources import growing_file
from tests.live.support import (
    AT_SITE,
    Running,
    append,
    assert_complete,
    assert_each_complete,
    csv,
    daytime,
    live,
    network,
    received,
    sites_table,
    station,
    toa5,
    toa5_header,
    toa5_lines,
)


def rename(name):
    return lambda source: source.rename(source.with_name(name))


def copy_and_truncate(source):
    shutil.copy(source, source.with_name(f"{source.name}.1"))
    source.write_bytes(b"")


@pytest.mark.parametrize("read_before", [0, 100])
@pytest.mark.parametrize(
    "rotate", [rename("Roof_OneMin.dat.1.backup"), rename("anything"), copy_and_truncate]
)
def test_rows_written_before_a_rotation_are_found(source, output, once, rotate, read_before):
    rows = daytime()
    source.write_text(toa5(rows[:read_before]))
    once()
    append(source, toa5_lines(rows[read_before:150]))
    rotate(source)
    append(source, toa5(rows[150:]))
    assert "warning" not in once()
    assert_complete(output, rows, stamp="end")


@pytest.mark.parametrize(
    "names",
    [
        ("Roof_OneMin.dat.3", "Roof_OneMin.dat.2", "Roof_OneMin.dat.1"),
        ("Roof_OneMin.dat.backup", "Roof_OneMin.dat.1.backup", "Roof_OneMin.dat.2.backup"),
        ("Roof_OneMin.bak", "Roof_OneMin.bak1", "Roof_OneMin.bak2"),
        ("Roof_OneMin_9.dat", "Roof_OneMin_10.dat", "Roof_OneMin_11.dat"),
    ],
)
def test_several_rotations_while_stopped_are_read_in_order(source, output, once, names):
    rows = daytime()
    source.write_text(toa5(rows[:50]))
    once()
    source.with_name("Roof_OneMin2.dat").write_text(toa5((at, 1.0) for at, _ in rows[90:]))
    append(source, toa5_lines(rows[50:100]))
    for number, name in enumerate(names, 1):
        rename(name)(source)
        source.write_text(toa5(rows[100 * number : 100 * number + 100]))
    once()
    assert_complete(output, rows, stamp="end")


def test_old_backups_are_left_alone(source, output, once):
    rows = daytime()
    source.with_name(f"{source.name}.backup").write_text(toa5(rows[:100]))
    source.write_text(toa5_header())
    once()
    append(source, toa5_lines(rows[100:]))
    once()
    assert_complete(output, rows[100:], stamp="end")


def test_the_cut_last_line_of_a_rotated_file_is_never_used(source, output, once):
    rows = daytime()
    source.write_text(toa5(rows[:100]) + toa5_lines(rows[100:101])[:28])
    once()
    rename("Roof_OneMin.dat.backup")(source)
    source.write_text(toa5(rows[101:]))
    assert "cut short: 1" in once()
    assert_complete(output, rows[:100] + rows[101:], stamp="end")


@pytest.mark.parametrize("header", [toa5_header(), ""])
@pytest.mark.parametrize("kept", [300, 100])
def test_a_truncated_file_is_read_from_its_start(source, output, once, header, kept):
    rows = daytime()
    source.write_text(toa5(rows[:kept]))
    once()
    source.write_text(header + toa5_lines(rows[kept:]))
    assert "truncated" in once()
    assert_complete(output, rows, stamp="end")


def test_a_longer_copy_put_in_its_place_is_not_read_twice(source, output, once):
    rows = daytime()
    source.write_text(toa5(rows[:100]))
    once()
    source.with_name("download").write_text(toa5(rows))
    source.with_name("download").replace(source)
    assert "warning" not in once()
    assert_complete(output, rows, stamp="end")


def test_a_running_feed_follows_the_file_through_all_of_it(source, output, tmp_path_factory):
    rows = daytime()
    with Running(source, output) as feed:
        feed.wait_for_message("No such file")
        source.write_text(toa5(rows[:50]))
        feed.wait_for_minutes(50)

        # Moved out of sight, and still written to until its successor has content.
        moved = source.rename(tmp_path_factory.mktemp("elsewhere") / "old")
        source.touch()
        append(moved, toa5_lines(rows[50:100]))
        moved.unlink()
        append(source, toa5(rows[100:150]))
        feed.wait_for_minutes(150)

        append(source, toa5_lines(rows[150:200]))
        copy_and_truncate(source)
        append(source, toa5(rows[200:250]))
        feed.wait_for_minutes(250)

        source.write_text(toa5(rows))
        feed.wait_for_minutes(len(rows))
    assert_complete(output, rows, stamp="end")


def test_a_silent_file_is_called_stale_once_and_then_well(source, output):
    rows = daytime(2)
    source.write_text(toa5(rows[:1]))
    with Running(source, output, stale_after=0.3) as feed:
        feed.wait_for_minutes(1)
        feed.log.clear()
        feed.wait_for_message("is stale")
        append(source, toa5_lines(rows[:1]))
        feed.wait_for_message("repeated")
        assert (feed.said("is stale"), feed.said("coming again")) == (1, 0)
        append(source, toa5_lines(rows[1:]))
        feed.wait_for_message("coming again")
    assert received(output) == rows


def test_cron_runs_notice_silence_too(source, once):
    source.write_text(toa5(daytime()))
    once()
    assert "stale" not in once()
    assert "stale" in once("--stale-after", "0.001")


def test_a_pattern_takes_up_each_new_file(tmp_path, output, state):
    rows, pattern = daytime(), tmp_path / "Roof_*.dat"
    (tmp_path / "Roof_9.dat").write_text(toa5(rows[:50]))
    (tmp_path / "Roof_10.dat").write_text(toa5(rows[50:100]))
    with Running(pattern, output, state=state) as feed:
        feed.wait_for_minutes(100)
        append(tmp_path / "Roof_10.dat", toa5_lines(rows[100:150]))
        (tmp_path / "Roof_11.dat").write_text(toa5(rows[150:200]))
        feed.wait_for_minutes(200)
    (tmp_path / "Roof_9.dat").unlink()
    append(tmp_path / "Roof_11.dat", toa5_lines(rows[200:300]))
    (tmp_path / "Roof_0.dat").write_text(toa5(rows[300:]))
    (tmp_path / "Roof_Hourly.dat").write_text(toa5(station()[::60]).replace("OneMin", "Hourly"))
    result = live(pattern, "--once", "-o", output, "--state", state, *AT_SITE)
    assert "not of table 'OneMin' of 'Roof': 96" in result.stderr
    assert "late" not in "".join([result.stderr, *feed.log])
    assert_complete(output, rows, stamp="end")


def test_a_pattern_with_sites_follows_each_loggers_file(tmp_path, output, state):
    stations = network(daytime())
    arguments = ("--once", "--sites", sites_table(tmp_path), "-o", output, "--state", state)
    (tmp_path / "junk.dat").write_bytes(b'"TOB3","Roof","CR1000X"\r\n\0\1\2')
    for part in (slice(200), slice(200, None)):
        for at, (name, rows) in enumerate(stations.items()):
            header = "" if part.start else toa5_header().replace("Roof", name)
            append(tmp_path / f"{at}.dat", header + toa5_lines(rows[part]))
        assert "TOB3" in live(tmp_path / "*.dat", *arguments).stderr
    assert_each_complete(output, stations, stamp="end")


def test_where_files_are_not_kept_open_a_still_one_is_left_alone(source, output, monkeypatch):
    rows, opened, real = daytime(), [], Path.open
    monkeypatch.setattr(growing_file, "_KEEP_OPEN", False)
    monkeypatch.setattr(growing_file, "_SOONEST_LOOK", 0)
    monkeypatch.setattr(growing_file, "WAIT", 0.001)
    source.write_text(toa5(rows[:200]))
    with Running(source, output) as feed:
        feed.wait_for_minutes(200)
        with monkeypatch.context() as patch:
            patch.setattr(
                Path, "open", lambda path, *a, **k: opened.append(path) or real(path, *a, **k)
            )
            time.sleep(0.2)
        append(source, toa5_lines(rows[200:]))
        feed.wait_for_minutes(len(rows))
    assert source not in opened
    assert_complete(output, rows, stamp="end")


def test_the_header_of_each_days_file_is_no_fault(tmp_path, output):
    rows = daytime()
    for day in range(4):
        (tmp_path / f"day{day}.csv").write_text(csv(rows[100 * day : 100 * day + 100]))
    assert "warning" not in live(tmp_path / "day?.csv", "--once", "-o", output, *AT_SITE).stderr
    assert_complete(output, rows)


def table(name, rows):
    return toa5(rows).replace("Roof", "roof").replace("OneMin", name)


@pytest.mark.parametrize("hours", [1, 3, 7])
@pytest.mark.parametrize("many", [False, True])
def test_an_hourly_table_that_comes_first_is_not_followed(tmp_path, output, state, hours, many):
    rows, site = daytime(), ("--sites", sites_table(tmp_path)) if many else AT_SITE
    arguments = (tmp_path / "*.dat", "--once", "-o", output, "--state", state, *site)
    (tmp_path / "Hourly.dat").write_text(table("Hourly", station()[: 60 * hours : 60]))
    result = live(*arguments)
    assert result.exit_code == (2 if hours > 5 else 0)
    assert ("60 minutes apart" if hours > 5 else "wait for more") in result.stderr.splitlines()[-1]
    (tmp_path / "OneMin.dat").write_text(table("OneMin", rows[:1]))
    live(*arguments)
    append(tmp_path / "OneMin.dat", toa5_lines(rows[1:]))
    result = live(*arguments)
    assert result.exit_code == 0 and f": {hours}" in result.stderr
    assert_complete(output, rows, "roof" if many else None, stamp="end")


def test_a_table_that_the_pattern_no_longer_fits_is_let_go(tmp_path, output, state):
    rows, arguments = daytime(), ("--once", "-o", output, "--state", state, *AT_SITE)
    (tmp_path / "Old.dat").write_text(table("Old", rows[:100]))
    live(tmp_path / "*.dat", *arguments)
    (tmp_path / "New.dat").write_text(table("New", rows[100:]))
    live(tmp_path / "New*.dat", *arguments)
    assert_complete(output, rows, stamp="end")


def test_a_table_that_its_station_refuses_makes_way_for_another(tmp_path, output):
    fast = [(station()[0][0] + timedelta(seconds=10 * at), 1.0) for at in range(30)]
    (tmp_path / "Fast.dat").write_text(table("Fast", fast).replace("W/m^2", "kJ/m^2"))
    (tmp_path / "OneMin.dat").write_text(table("OneMin", daytime()))
    result = live(tmp_path / "*.dat", "--once", "-o", output, "--sites", sites_table(tmp_path))
    assert "hold totals" in result.stderr
    assert_complete(output, daytime(), "roof", stamp="end")

"""How the text of a growing file is read, whatever pieces it comes in."""

import gzip
import json
import random
from datetime import timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

import fastsky
from tests.live.support import (
    AT_SITE,
    DAY,
    append,
    assert_complete,
    csv,
    csv_lines,
    daytime,
    live,
    minutes,
    plain,
    received,
    station,
    toa5,
    toa5_header,
    toa5_lines,
)
from tests.support import real


def test_records_have_the_documented_fields(source, output, once):
    source.write_text('time,ghi\n2024-06-01T12:00:00.5+02:00,812.4\n2024-06-01T10:01:00Z,"NAN"\n')
    once()
    first, second = map(json.loads, output.read_text().splitlines())
    assert list(first) == ["time", "ghi", "sky_type", "name", "status"]
    assert (first["time"], first["ghi"]) == ("2024-06-01T10:00:00.500Z", 812.4)
    assert fastsky.SkyType(first["sky_type"]).name == first["name"] != "UNKNOWN"
    assert list(second.values()) == ["2024-06-01T10:01:00Z", None, 1, "UNKNOWN", "provisional"]


@pytest.mark.parametrize(
    ("write", "encoding", "stamp"),
    [
        (toa5, "utf-8", "end"),
        (toa5, "utf-16", "end"),
        (lambda rows: toa5(rows).replace("Deg C", "°C"), "cp1252", "end"),
        (csv, "utf-8-sig", None),
        (lambda rows: "\ufeff" + csv(rows), "utf-16-be", None),
        (lambda rows: csv(rows).replace("\n", "\r"), "utf-8", None),
        (lambda rows: csv(rows).replace(",", ";").replace(".", ","), "utf-8", None),
        (lambda rows: f"Roof\nExported,2024-06-01 08:00\n\n{csv(rows)}", "utf-8", None),
    ],
)
def test_a_file_may_be_cut_at_any_byte(source, output, once, write, encoding, stamp):
    rows = daytime(200)
    data = write(rows).encode(encoding)
    chance = random.Random(len(data))
    cuts = {*chance.sample(range(400), 8), *chance.sample(range(len(data)), 4)}
    for start, stop in pairwise(sorted({0, *cuts, len(data)})):
        append(source, data[start:stop])
        assert "warning" not in once()
    assert_complete(output, rows, stamp=stamp)


def test_a_half_written_value_waits_for_its_end(source, output, once):
    source.write_text("time,ghi\n2024-06-01T12:00:00Z,81")
    assert "waits for its end" in once()
    assert received(output) == []
    append(source, "2.4\n")
    once()
    assert [ghi for _, ghi in received(output)] == [812.4]


def test_bad_lines_are_counted_and_skipped(source, output, once):
    rows = daytime()
    junk = [
        "\0" * 500 + "\n",
        "battery low, ghi sensor heater off\n",
        "never,512.0\n",
        "time,ghi\n",
    ]
    junk.append("x" * 3_000_000 + ",5\n")
    pieces = [csv_lines(rows[80 * at : 80 * at + 80]) + line for at, line in enumerate(junk)]
    source.write_text("time,ghi\n" + "".join(pieces))
    assert "lines skipped: 5" in once()
    assert_complete(output, rows)


@pytest.mark.parametrize("at", [0, 100])
def test_a_bad_stamp_may_be_all_that_a_run_finds(source, output, once, at):
    rows = daytime()
    source.write_text(toa5(rows[:at]))
    once()
    append(source, '"2024-13-45 99:00:00",17,512.0,21.5\r\n')
    once(code=0 if at else 2)
    append(source, toa5_lines(rows[at:]))
    once()
    assert_complete(output, rows, stamp="end")


def test_rows_that_are_collected_again_are_skipped(source, output, once):
    rows = daytime()
    source.write_text(toa5(rows[:250]) + toa5_lines(rows[100:]))
    messages = once()
    assert "late records skipped: 149" in messages
    assert "repeated records skipped: 1" in messages
    assert_complete(output, rows, stamp="end")


def test_a_stamp_far_ahead_shuts_nothing_out_and_a_month_away_is_accepted(source, output, once):
    rows = daytime(200) + [(time + timedelta(days=31), ghi) for time, ghi in daytime(200)]
    source.write_text(csv(rows[:100]) + "2090-01-01T12:00:00Z,500\n")
    once()
    append(source, csv_lines(rows[100:]))
    assert "far ahead: 1" in once()
    final = [(time, ghi) for time, ghi, _ in minutes(output, "final")]
    assert len(final) > 280
    assert final == rows[: len(final)]


@pytest.mark.parametrize("stop_between", [False, True])
def test_a_new_header_may_move_the_column_and_change_its_unit(source, output, once, stop_between):
    rows = [(time, float(round(ghi / 125) * 125)) for time, ghi in daytime()]
    source.write_text(toa5(rows[:200]))
    append(source, toa5_header(("BattV", "AirTC", "SlrkW_Avg"), ("V", "Deg C", "kW/m^2")))
    if stop_between:
        once()
    append(source, toa5_lines(rows[200:], lambda ghi: f"12.6,21.5,{ghi / 1000}"))
    assert "GHI is 'SlrkW_Avg'" in once()
    assert_complete(output, rows, stamp="end")


def test_a_header_that_renames_ghi_stops_the_feed_and_loses_nothing(source, output, once):
    rows = daytime()
    renamed = "".join(f"{time.isoformat()},3.5,{ghi}\n" for time, ghi in rows[200:])
    source.write_text(csv(rows[:200]) + "time,wind,sensor_b\n" + renamed)
    message = once(code=2)
    assert all(part in message for part in (source.name, "sensor_b", "--column"))
    assert received(output) == rows[:200]
    once("--column", "ghi=sensor_b")
    assert_complete(output, rows)


def test_lines_without_a_header_take_their_columns_from_the_options(source, output, once):
    rows = daytime()
    for part in (rows[:1], rows[1:]):
        append(source, toa5_lines(part))
        once("--column", "ghi=3")
    assert_complete(output, rows)


def test_the_order_of_day_and_month_is_remembered(source, output, once):
    rows = station()
    lines = [f"{time:%d/%m/%Y %H:%M},{ghi}\n" for time, ghi in rows]
    source.write_text("time,ghi\n" + "".join(lines[:-5]))
    once()
    append(source, "".join(lines[-5:]))
    once()
    assert_complete(output, rows)


def test_a_restart_may_fall_in_the_repeated_hour(source, output, once):
    rows = station(DAY, "2024-10-27")[:300]
    zone = ZoneInfo("Europe/Zurich")
    source.write_text(toa5_header())
    for start, stop in pairwise((0, 30, 60, 70, 300)):
        append(source, toa5_lines((time.astimezone(zone), ghi) for time, ghi in rows[start:stop]))
        once("--tz", "Europe/Zurich")
    assert_complete(output, rows, stamp="end")


def test_stations_are_never_mixed(source, output, once):
    rows = daytime()
    lines = (f"roof,{time.isoformat()},{ghi}\nyard,{time.isoformat()},1\n" for time, ghi in rows)
    source.write_text("station,time,ghi\n" + "".join(lines))
    assert "another station than 'roof': 400" in once()
    assert_complete(output, rows)


def test_fast_samples_are_averaged_without_being_asked(source, output, once):
    samples = [
        (time + timedelta(seconds=second), ghi + second)
        for time, ghi in daytime(200)
        for second in range(0, 60, 10)
    ]
    source.write_text(csv(samples[:100]))
    assert "10 s apart" in once()
    append(source, csv_lines(samples[100:]))
    once()
    with pytest.warns(fastsky.InputWarning, match="averaged"):
        expected = fastsky.classify(fastsky.read(source), fastsky.Site.bsrn("PAY"))
    final = minutes(output, "final")
    assert len(final) > 100
    assert final == expected.select("time", "ghi", "sky_type").rows()[: len(final)]


def test_fast_totals_need_their_step(source, output, once):
    start = daytime()[0][0]
    source.write_text(csv((start + timedelta(seconds=10 * at), 5) for at in range(60)))
    assert "--step 10" in once("--units", "kJ/m2", code=2)
    once("--units", "kJ/m2", "--step", "10")
    assert {ghi for _, ghi in received(output)} == {500.0}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: csv(station()[::10]).encode(), "10 minutes apart"),
        (lambda: gzip.compress(csv(daytime()).encode()), "gzip"),
        (lambda: b'"TOB3","Roof","CR1000X"\r\n\0\1\2', "TOB3"),
        (lambda: b"time,wind\n2024-06-01T12:00:00Z,3\n", "--column ghi"),
    ],
)
def test_what_cannot_be_followed_is_refused(source, output, once, content, cause):
    source.write_bytes(content())
    assert cause in once(code=2)
    assert received(output) == []


@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        (lambda time, ghi: (time + timedelta(hours=5), ghi), "--tz"),
        (lambda time, ghi: (time, ghi / 1000), "--units"),
    ],
)
def test_a_wrong_zone_or_unit_gets_one_warning(source, once, change, remedy):
    source.write_text(csv(change(*row) for row in station()).replace("Z", ""))
    assert sum(remedy in line for line in once().splitlines()) == 1


def test_supplied_curves_need_no_site(source):
    lines = (f"{time.isoformat()},800,30,800,900\n" for time, _ in daytime())
    source.write_text("time,ghi,sza,ghics,ghicda\n" + "".join(lines))
    labels = [label for *_, label in minutes(live(source, "--once").stdout, "final")]
    assert set(labels) == {fastsky.SkyType.CLOUDLESS}


def test_a_curve_that_appears_later_changes_no_label(source, output, once):
    rows = daytime()
    source.write_text(csv(rows[:200]))
    once()
    append(source, "time,ghi,sza\n" + csv_lines(rows[200:]).replace("\n", ",89\n"))
    assert "sza is ignored" in once()
    assert_complete(output, rows)


def test_a_start_without_a_site_does_not_bar_the_next(source, state):
    source.write_text(toa5(daytime()))
    refused = live(source, "--once", "--state", state)
    assert (refused.exit_code, "--lat" in refused.stderr) == (2, True)
    again = live(source, "--once", "--state", state, *AT_SITE)
    assert_complete(again.stdout, daytime(), stamp="end")


@pytest.mark.filterwarnings("ignore::fastsky.InputWarning")
@pytest.mark.parametrize("name", ["MET_2015_11_11.dat", "MET_2015_11_11_2231.dat"])
def test_a_real_logger_file_gets_the_labels_of_the_archive(name):
    path, site = real(f"formats/toa5/{name}"), fastsky.Site(35.054, -106.539, 1663)
    place = ("--lat", site.latitude, "--lon", site.longitude, "--elevation", site.elevation)
    result = live(path, "--once", "--tz", "-07:00", *place)
    expected = fastsky.classify(fastsky.read(path, tz="-07:00"), site)
    final = minutes(result.stdout, "final")
    assert len(final) > 1200
    assert final == expected.select("time", "ghi", "sky_type").rows()[: len(final)]


def test_json_lines_may_be_cut_at_any_byte(source, output, once):
    rows = daytime(200)
    data = "".join(line + "\n" for line in plain(rows)).encode()
    for start, stop in pairwise((0, 5, 30, 60, 3000, len(data))):
        append(source, data[start:stop])
        assert "warning" not in once()
    assert_complete(output, rows)


@pytest.mark.parametrize(
    "damage",
    [lambda line: line.replace("06", "0?", 1), lambda line: line.replace("\n", ";7;8\n")],
    ids=["stamps", "cells"],
)
@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%MZ", "%d/%m/%Y %H:%M"])
def test_damaged_lines_after_a_restart_are_skipped_as_in_one_run(
    source, output, once, damage, form
):
    rows = station()[1400:3000]
    lines = [f"{time:{form}};{ghi}\n".replace(".0\n", "\n").replace(".", ",") for time, ghi in rows]
    source.write_text("time;ghi\n" + "".join(lines[:100]))
    once()
    append(source, "".join([*map(damage, lines[100:500]), *lines[500:]]))
    assert ": 400" in once()
    assert_complete(output, rows[:100] + rows[500:])

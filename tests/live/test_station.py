"""What a feed makes of a station's rows, alone or among others."""

import math
import random
import shutil
from datetime import timedelta

import pytest

from fastsky import InputError, LiveClassifier, Site
from tests.live.support import (
    SITES,
    append,
    archive,
    assert_complete,
    assert_each_complete,
    csv,
    csv_lines,
    daytime,
    live,
    minutes,
    network,
    network_lines,
    received,
    sites_table,
    station,
    toa5,
    toa5_lines,
)
from tests.live.test_outputs import sample_rows
from tests.support import ROOT

HEADER = "station,time,ghi\n"


@pytest.fixture
def several(source, output, state, tmp_path):
    def run(*arguments, sites=SITES, code=0):
        table = sites_table(tmp_path, sites)
        result = live(
            source, "-o", output, "--state", state, "--once", "--sites", table, *arguments
        )
        assert result.exit_code == code, result.stderr
        return result.stderr

    return run


def test_each_station_has_its_own_site_and_state(source, output, state, several, once):
    rows = daytime()
    source.write_text(HEADER)
    for part in (rows[:3], rows[3:200], rows[200:]):
        append(source, network_lines(network(part)))
        assert "warning" not in several()
    assert_each_complete(output, network(rows))
    assert "Give --sites as before" in once(code=2)
    assert "filters was" in several("--filters", "none", code=2)
    with pytest.raises(InputError, match="several stations"):
        LiveClassifier.load(state)


def test_the_sample_state_of_several_stations_goes_on(source, output, state, several):
    """It was saved after 60 of these synthetic minutes, before any record was written."""
    shutil.copy(ROOT / "tests/samples/live_stations_state_v2.json", state)
    source.write_text(HEADER + network_lines(network(sample_rows())))
    assert "420 minutes received" in several()
    assert_each_complete(output, network(sample_rows()))


def test_one_stations_fault_stops_no_other(source, output, several):
    stations = network(daytime())
    fast = [(daytime()[0][0] + timedelta(seconds=10 * at), 500.0) for at in range(900)]
    faulty = {"yard": stations["yard"][::10], "moon": daytime(5), "=pier/1": fast}
    source.write_text(HEADER + network_lines(stations | faulty) + "roof,never,1\n")
    messages = several()
    assert "station 'yard': rows skipped: 40; its rows are 10 minutes apart" in messages
    assert "station 'moon' has no site" in messages
    assert_complete(output, stations["roof"], "roof")
    assert (received(output, "yard"), len(received(output, "=pier/1"))) == ([], 149)
    later = station()[1000:1200]
    append(source, network_lines({"yard": later}))
    several()
    assert_complete(output, later, "yard", site=SITES["yard"])


def test_the_table_of_sites_may_change_between_starts(source, output, several):
    rows = daytime()
    source.write_text(HEADER + network_lines(network(rows[:200])))
    several()
    several(sites={"roof": SITES["roof"]})
    append(source, network_lines(network(rows[200:])))
    assert "elevation was 0.0 and is now 5.0" in several(sites=SITES | {"=pier/1": Site(50, 12, 5)})
    assert_each_complete(output, {name: network(rows)[name] for name in ("roof", "yard")})
    final = [time for time, *_ in minutes(output, "final", "=pier/1")]
    assert final == [time for time, _ in rows[: max(len(final), 280)]]


def test_rows_that_name_no_station_are_refused_and_read_again(source, output, several):
    source.write_text("logger,time,ghi\n" + network_lines(network(daytime())))
    for _ in range(2):
        assert "--column station=NAME" in several(code=2)
    several("--column", "station=logger")
    assert_each_complete(output, network(daytime()))


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("time,ghi\n" + "never,512.0\n" * 3, "--time-format"),
        ("812.4\n813.0\n", "--arrival-time"),
        ("Welcome to the logger\n" * 9, "'Welcome to the logger'"),
        ('{"ghi": 812.4}\n', "--arrival-time"),
        (csv(station()[:300:10]), "10 minutes apart"),
    ],
    ids=range(5),
)
def test_a_feed_that_rejects_everything_fails_at_every_start(source, once, text, why):
    source.write_text(text)
    for _ in range(2):
        assert why in once(code=2)


@pytest.mark.parametrize(("text", "why"), [("", "nothing has come"), ("time,ghi\n", "no row")])
def test_a_feed_with_nothing_yet_says_so(source, once, text, why):
    source.write_text(text)
    assert why in once()


def test_the_step_is_found_however_the_starts_fall(source, output, once):
    rows = [(daytime()[0][0] + timedelta(seconds=10 * at), 100.0 + at) for at in range(40)]
    source.write_text(csv(rows[:3]))
    once()
    append(source, csv_lines(rows[3:]))
    assert "10 s apart, and are averaged" in once()
    assert [ghi for _, ghi in received(output)][1:] == [102.5 + 6 * at for at in range(6)]


def test_a_coarse_feed_is_refused_however_the_starts_fall(source, once):
    rows = daytime()[::10]
    source.write_text(csv(rows[:4]))
    once()
    append(source, csv_lines(rows[4:7]))
    for _ in range(2):
        assert "10 minutes apart" in once(code=2)


def test_a_change_of_step_is_named(source, once):
    rows = daytime()
    source.write_text(csv(rows[:100] + rows[100::5]))
    assert "are 300 s apart and no longer 60" in once()


def test_a_warning_of_late_rows_names_the_stamp_in_their_way(source, once):
    source.write_text(csv(daytime(200) + daytime(100)))
    warning = once()
    assert (
        "stamped 2024-06-01T08:39:00Z, but there are labels up to 2024-06-01T10:19:00Z" in warning
    )
    assert "`fastsky classify` on a copy" in warning and "--state" not in warning


@pytest.mark.parametrize("lead", [30, 24_000])
def test_a_backlog_goes_on_after_its_clock_is_put_right(source, output, once, lead):
    rows = station()[:900]
    rows[420:480] = [(time + timedelta(days=lead), ghi) for time, ghi in rows[420:480]]
    source.write_text(toa5(rows))
    assert "clock went back" in once()
    assert received(output) == rows
    assert {time for time, _ in rows[480:800]} <= {time for time, *_ in minutes(output, "final")}


def test_coarse_records_are_labelled_on_request(source, output, once):
    rows = station()[::5]
    source.write_text(toa5(rows[:500]))
    assert "Give --coarse" in once(code=2)
    assert "approximation" in once("--coarse")
    assert "coarse was True" in once(code=2)
    append(source, toa5_lines(rows[500:]))
    assert "warning" not in once("--coarse")
    assert_complete(output, rows, coarse=True, stamp="end")


def test_coarse_totals_need_their_stamp_and_their_step(source, output, once):
    source.write_text(csv((time, 150) for time, _ in daytime()[::5]))
    given = ["--coarse", "--units", "kJ/m2"]
    assert "--stamp" in once(*given, code=2)
    assert "--step" in once(*given, "--stamp", "end", code=2)
    assert "--step 300" in once(*given, "--stamp", "end", "--step", "600", code=2)
    once(*given, "--stamp", "end", "--step", "300")
    assert {ghi for _, ghi in received(output)} == {500.0}


def test_a_factor_turns_millivolts_into_watts(source, output, once):
    source.write_text(csv((time, 4) for time, _ in daytime(20)))
    once("--factor", "125")
    assert {ghi for _, ghi in received(output)} == {500.0}


def test_a_later_run_fails_too_if_it_rejects_every_line(source, once):
    source.write_text(csv(daytime(50)))
    once()
    assert "it has no new row" in once()
    append(source, "never,512.0\n" * 5)
    assert "--time-format" in once(code=2)


def test_rows_that_are_ahead_are_named_while_they_wait_and_when_they_are_dropped(source, once):
    rows = daytime()
    source.write_text(csv([*rows[:100], (rows[180][0], 77.0), *rows[100:150]]))
    assert "1 of its records, from 2024-06-01T10:00:00Z, were far ahead" in once()
    append(source, csv_lines(rows[150:]))
    assert "far ahead: 1; the last is stamped 2024-06-01T10:00:00Z" in once()


def every_fifth(rows):
    return [(time, math.nan if time.minute % 5 else ghi) for time, ghi in rows]


def test_values_with_empty_rows_between_them_are_coarse(source, output, once):
    source.write_text(csv(every_fifth(daytime())))
    refusal = once(code=2)
    assert "values are 5 minutes apart" in refusal and "Give --coarse" in refusal
    assert "approximation" in once("--coarse", "--stamp", "start")
    final = minutes(output, "final")
    assert len(final) > 50
    assert final == archive(every_fifth(daytime()), coarse=True, stamp="start")[: len(final)]


def test_values_that_turn_coarse_are_named_however_the_starts_fall(source, once):
    source.write_text(csv(daytime(100)))
    messages = once()
    for start in range(100, 200, 20):
        append(source, csv_lines(every_fifth(daytime()[start : start + 20])))
        messages += once()
    assert "values are 5 minutes apart" in messages
    assert "--coarse needs a new state and a new output" in messages


@pytest.mark.parametrize("lost", [0.3, 0.5, 0.8, 1])
def test_values_that_are_merely_missing_raise_no_alarm(source, once, lost):
    chance = random.Random(2)
    source.write_text(csv((t, math.nan if chance.random() < lost else g) for t, g in station()))
    assert "apart" not in once()


@pytest.mark.parametrize("many", [False, True])
def test_coarse_can_be_given_while_no_label_is_final(source, output, once, several, many):
    rows, run = station()[600::5], several if many else once
    source.write_text(HEADER + network_lines({"roof": rows[:3]}))
    run()
    append(source, network_lines({"roof": rows[3:]}))
    if not many:
        assert "Give --coarse" in once(code=2)
    run("--coarse", "--stamp", "end")
    assert_complete(output, rows, "roof" if many else None, coarse=True, stamp="end")


@pytest.mark.parametrize(("count", "units"), [(100, "W/m2"), (3, "kJ/m2")])
def test_coarse_is_refused_once_a_label_or_a_total_depends_on_it(source, once, count, units):
    source.write_text(csv((time, 30) for time, _ in daytime(count)))
    once("--units", units)
    refusal = once("--units", units, "--coarse", "--stamp", "end", "--step", "300", code=2)
    assert "a new state and a new output" in refusal


def test_corrections_apply_across_restarts_and_a_change_is_named(source, output, once, tmp_path):
    rows, table = daytime(), tmp_path / "corrections.csv"
    recorded = rows[:100] + [(time + timedelta(hours=1), ghi / 2) for time, ghi in rows[100:]]
    since = recorded[100][0].isoformat()
    table.write_text(f"kind,start,end,size\nclock,{since},,60\ngain,{since},,0.5\n")
    source.write_text(csv([]))
    for part in (recorded[:150], recorded[150:]):
        append(source, csv_lines(part))
        assert "warning" not in once("--corrections", table)
    assert_complete(output, rows)
    assert "corrections are not those of the last start" in once()
    assert "warning" not in once()


def test_a_stations_corrections_apply_to_it_alone(source, output, once, tmp_path):
    table = tmp_path / "corrections.csv"
    table.write_text("station,kind,start,end,size\nRoof,gain,,,0.5\nYard,gain,,,4\n")
    source.write_text(toa5((time, ghi / 2) for time, ghi in daytime()))
    assert "corrections for 'Yard' fit no station" in once("--corrections", table)
    assert_complete(output, daytime(), stamp="end")

"""Records that are late, repeated, unreadable or stamped in the future."""

from datetime import UTC, datetime, timedelta

import pytest

from fastsky import InputWarning, LiveClassifier, SkyType
from fastsky.live.jumps import Counts
from tests.live.feeds import MINUTE, SITE, START, archive, finals, records, replay

DAY, YEARS = timedelta(days=1), timedelta(days=20_000, seconds=31)


def test_late_repeated_and_unreadable_records_are_counted_and_skipped():
    rows = records(200)
    late = rows.pop(50)
    live = LiveClassifier(SITE)
    found = replay(live, rows[:100])[1]
    for time in (late[0], rows[99][0], rows[99][0] + MINUTE / 6, None, "soon", "2023-13-01T00:00"):
        update = live.update(time, 3.0)
        assert (update.provisional, update.minutes, update.final) == (None, [], [])
    assert found + replay(live, rows[100:])[1] + live.flush() == archive(rows)
    assert live.counts == Counts(late=1, repeated=2, unreadable=3)


@pytest.mark.parametrize("place", [0, 1, 7, 15, 16, 100, 195])
@pytest.mark.parametrize("lead", [MINUTE * 12, MINUTE * 60, YEARS])
def test_a_wild_stamp_costs_no_other_record(place, lead):
    rows = records(200)
    live = LiveClassifier(SITE)
    provisional, final = replay(live, [*rows[:place], (rows[place][0] + lead, 77.0), *rows[place:]])
    assert final + live.flush() == archive(rows)
    assert live.counts == Counts(ahead=1)
    del provisional[place]
    assert provisional == replay(LiveClassifier(SITE), rows)[0]


@pytest.mark.parametrize("place", [0, 1, 333])
def test_a_wild_sample_costs_no_other_sample(place):
    rows = records(600, step=MINUTE / 6)
    found, counts = finals([*rows[:place], (START + YEARS, 77.0), *rows[place:]], step=10)
    assert (found, counts) == (archive(rows), Counts(ahead=1))


def test_wild_stamps_do_not_confirm_each_other():
    rows, wild = records(300), records(15, START + YEARS)
    feed = rows[:50] + wild[:1] * 40 + rows[50:100] + wild + rows[100:]
    assert finals(feed) == (archive(rows), Counts(ahead=16, repeated=39))


@pytest.mark.parametrize("before", [1, 5, 100])
@pytest.mark.parametrize("after", [1, 5, 100])
def test_a_true_gap_of_a_month_loses_nothing(before, after):
    rows = records(before) + records(after, START + 30 * DAY)
    live = LiveClassifier(SITE)
    provisional, final = replay(live, rows)
    final += live.flush()
    assert [minute[:2] for minute in provisional] == [minute[:2] for minute in final] == rows
    assert SkyType.UNKNOWN not in {minute.sky_type for minute in provisional}
    assert before + after == 2 or final == archive(rows)


@pytest.mark.parametrize("place", [100, 101, 105, 115])
@pytest.mark.parametrize("stray", [START + MINUTE * 100, START + 9 * DAY, START + YEARS])
def test_a_stray_record_just_after_a_gap_loses_nothing(place, stray):
    rows = records(100) + records(100, START + 30 * DAY)
    found, _ = finals([*rows[:place], (stray, 77.0), *rows[place:]])
    assert [minute[:2] for minute in found if minute.time != stray] == rows


def test_an_old_stamp_among_the_first_records_is_late():
    rows = records(100)
    feed = [*rows[:8], (datetime(2000, 1, 1, tzinfo=UTC), 5.0), *rows[8:]]
    assert finals(feed) == (archive(rows), Counts(late=1))


def test_a_wild_stamp_that_was_flushed_shuts_nothing_out():
    rows = records(200)
    live = LiveClassifier(SITE)
    replay(live, [*rows[:100], (START + YEARS, 77.0)])
    live.flush()
    assert replay(live, rows[100:])[1] + live.flush() == archive(rows[100:])


def test_records_collected_again_give_nothing_twice():
    rows = records(600)
    live = LiveClassifier(SITE)
    update = live.update_many(*zip(*rows[:400], *rows, strict=True))
    assert update.final + live.flush() == archive(rows)
    assert (len(update.minutes), live.counts) == (600, Counts(late=399, repeated=1))


def test_a_backlog_from_inside_a_gap_is_late():
    rows = records(400)
    kept = rows[:100] + rows[200:]
    assert finals(kept[:200] + rows[100:200] + kept[200:]) == (archive(kept), Counts(late=100))


@pytest.mark.parametrize("sound", [0, 60])
def test_a_clock_that_was_long_wrong_is_followed_back(sound):
    rows = records(200, datetime.now(UTC).replace(second=0, microsecond=0) - MINUTE * 200)
    wrong = [(time + 365 * DAY, ghi) for time, ghi in rows[sound:120]]
    feed = rows[:sound] + wrong + rows[120:]
    with pytest.warns(InputWarning, match="clock went back"):
        found, _ = finals(feed)
    assert [minute[:2] for minute in found] == feed


def test_a_feed_of_nonsense_stamps_keeps_the_state_small(tmp_path):
    live = LiveClassifier(SITE)
    with pytest.warns(InputWarning, match="apart"):
        replay(live, [(START + YEARS - DAY * row, 1.0) for row in range(500)])
    live.save(tmp_path / "state.json")
    assert (tmp_path / "state.json").stat().st_size < 10_000
    assert replay(live, records(100))[1] + live.flush() == archive(records(100))

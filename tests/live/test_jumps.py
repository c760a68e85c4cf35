"""Records that are late, repeated, unreadable or stamped in the future."""

import random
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


def test_rows_that_a_wild_stamp_held_up_until_a_flush_are_not_labelled_again():
    rows = records(200)
    live = LiveClassifier(SITE)
    final = replay(live, [*rows[:100], (START + YEARS, 77.0), *rows[100:103]])[1] + live.flush()
    final += replay(live, rows[100:])[1] + live.flush()
    assert [minute[:2] for minute in final] == rows


def test_records_collected_again_give_nothing_twice():
    rows = records(600)
    live = LiveClassifier(SITE)
    update = live.update_many(*zip(*rows[:400], *rows, strict=True))
    assert update.final + live.flush() == archive(rows)
    assert (len(update.minutes), live.counts) == (600, Counts(late=399, repeated=1))


def by_time(minutes):
    return sorted(minutes, key=lambda minute: minute[0])


def test_a_hole_that_is_filled_hours_later_is_labelled_and_disturbs_nothing():
    rows = records(400)
    kept = rows[:100] + rows[200:]
    with pytest.warns(InputWarning, match="went back from 2023-06-10T10:59:00Z to .*07:40:00Z"):
        found, counts = finals(kept[:200] + rows[100:200] + kept[200:])
    found = by_time(found)
    assert found[:100] + found[200:] == archive(kept)
    assert found[100:200] == archive(rows[:200])[100:]
    assert counts == Counts()


@pytest.mark.filterwarnings("ignore:.*clock went back")
@pytest.mark.parametrize("lead", [MINUTE * 45, MINUTE * 180, 30 * DAY, -9000 * DAY])
@pytest.mark.parametrize("wrong", [16, 25])
@pytest.mark.parametrize("step", [None, 20])
def test_after_a_wrong_clock_the_true_minutes_get_the_archives_labels(lead, wrong, step):
    each = 60 // (step or 60)
    rows = records(500 * each, step=MINUTE / each)
    start, stop = 120 * each, (120 + wrong) * each
    feed = rows[:start] + [(time + lead, ghi) for time, ghi in rows[start:stop]] + rows[stop:]
    found, expected = by_time(finals(feed, step=step)[0]), archive(feed)
    assert [minute[:2] for minute in found] == [minute[:2] for minute in expected]
    # Those before the jump may have been made final without the rows that came back.
    resumed = rows[stop][0]
    assert [m for m in found if m.time >= resumed] == [m for m in expected if m[0] >= resumed]


@pytest.mark.parametrize("held", [3, 20])
def test_rows_that_come_before_any_neighbour_is_final_are_used(held):
    rows = records(200, START + MINUTE * 200)
    feed = rows[:20] + rows[25 : 25 + held] + rows[20:25] + rows[25 + held :]
    live = LiveClassifier(SITE)
    provisional, final = replay(live, feed)
    assert (final + live.flush(), live.counts) == (archive(rows), Counts())
    assert [minute[:2] for minute in provisional] == feed


@pytest.mark.parametrize("step", [None, 20])
def test_a_late_row_is_used_unless_a_final_label_depends_on_it(step):
    each = 60 // (step or 60)
    rows, chance = records(800 * each, step=MINUTE / each), random.Random(5)
    delays = {row: chance.randint(1, 45 * each) + 0.5 for row in chance.sample(rows[50:], 90)}
    order = {row: at + delays.get(row, 0) for at, row in enumerate(rows)}
    live, used, final = LiveClassifier(SITE, step=step), [], []
    for row in sorted(rows, key=order.get):
        update = live.update(*row)
        if update.provisional is None:
            assert row in delays and row[0] - final[-1].time <= MINUTE * 45
        else:
            used.append(row)
        final += update.final
    assert final + live.flush() == archive(sorted(used))
    assert 0 < live.counts.late == len(rows) - len(used) < 60


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [(60, 10, "10 s apart and no longer 60, and only one"), (60, 300, "300 s apart and no")],
)
def test_a_change_of_step_is_named_once(before, after, words):
    rows = records(100, step=MINUTE * before / 60)
    rows += records(100, rows[-1][0] + MINUTE, MINUTE * after / 60)
    with pytest.warns(InputWarning, match=words) as caught:
        finals(rows)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
def test_holes_are_no_change_of_step():
    chance = random.Random(1)
    finals(records(30) + [row for row in records(2500)[30:] if chance.random() < 0.6])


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


@pytest.mark.parametrize("early", [1, 4, 10, 15])
@pytest.mark.parametrize("after", [0, 3, 150])
@pytest.mark.parametrize("unfilled", [0, 2])
def test_rows_that_came_before_their_hole_was_filled_are_used(tmp_path, early, after, unfilled):
    rows = records(140 + early + after)
    feed = rows[:100] + rows[140 : 140 + early] + rows[100 : 140 - unfilled] + rows[140 + early :]
    live = LiveClassifier(SITE)
    first = live.update_many(*zip(*feed[:135], strict=True))
    live.save(tmp_path / "state.json")
    live = LiveClassifier.load(tmp_path / "state.json")
    rest = live.update_many(*zip(*feed[135:], strict=True))
    assert first.final + rest.final + live.flush() == archive(sorted(feed))
    assert [minute[:2] for minute in first.minutes + rest.minutes] == feed
    assert live.counts == Counts()


def test_the_feeds_own_rows_replace_those_of_a_fast_clock():
    rows = records(300)
    fast = [(time + MINUTE * 60, 77.0) for time, _ in rows[100:110]]
    assert finals(rows[:100] + fast + rows[100:]) == (archive(rows), Counts(ahead=10))

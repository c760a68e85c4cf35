"""The forms that stamps, values and options may take."""

from datetime import UTC, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from fastsky import InputError, LiveClassifier, SkyType
from fastsky.live.jumps import Counts
from tests.live.feeds import MINUTE, SITE, START, records, replay

DENVER = timezone(timedelta(hours=-7))
LOCAL = START.astimezone(DENVER).replace(tzinfo=None)


@pytest.mark.parametrize(
    "time",
    [
        START,
        START.astimezone(ZoneInfo("Asia/Tokyo")),
        LOCAL,
        pd.Timestamp(LOCAL),
        pd.Timestamp(START).tz_convert("Asia/Tokyo").as_unit("ns"),
        np.datetime64(LOCAL, "m"),
        np.datetime64(LOCAL, "ns"),
        "2023-06-10T06:00:00Z",
        "2023-06-10 08:00+02:00",
        "2023-06-09 23:00:00",
        "2023-06-09 24:00:00-06:00",
    ],
    ids=repr,
)
def test_every_form_of_a_stamp_is_one_instant(time):
    (minute,) = LiveClassifier(SITE, tz="-07:00").update(time, 300).minutes
    assert (minute.time, minute.time.tzinfo, minute.ghi) == (START, UTC, 300.0)
    assert LiveClassifier(SITE, tz="-07:00").update_many([time], [300]).minutes == [minute]


AWARE = pd.date_range(START, periods=20, freq="min").tz_convert("Asia/Tokyo")
NAIVE = pd.date_range(LOCAL, periods=20, freq="min")
COLUMNS = [
    AWARE,
    NAIVE,
    NAIVE.to_numpy("M8[s]"),
    pd.Series(AWARE),
    pd.Series(list(AWARE), dtype=object),
]
COLUMNS += [pl.Series(pd.Series(AWARE)), pa.array(AWARE), pa.chunked_array([NAIVE[:5], NAIVE[5:]])]
COLUMNS += [pd.Series(AWARE).astype(str), NAIVE.astype(str), np.array(NAIVE.astype(str), str)]


@pytest.mark.parametrize("times", COLUMNS, ids=lambda times: type(times).__name__)
def test_every_form_of_a_column_keeps_its_zone(times):
    update = LiveClassifier(SITE, tz="-07:00").update_many(times, range(20))
    assert [minute[:2] for minute in update.minutes] == [(START + MINUTE * n, n) for n in range(20)]


@pytest.mark.parametrize("day", ["2023-03-26", "2023-10-29"])
def test_local_stamps_run_through_a_change_of_the_clocks(day):
    instants = pd.date_range(f"{day} 00:00Z", periods=200, freq="min") - MINUTE * 40
    local = instants.tz_convert("Europe/Zurich").tz_localize(None)
    single = replay(LiveClassifier(SITE, tz="Europe/Zurich"), [(time, 0.0) for time in local])[0]
    assert [minute.time for minute in single] == list(instants)
    assert LiveClassifier(SITE, tz="Europe/Zurich").update_many(local, [0] * 200).minutes == single


def test_stamps_that_cannot_be_read_are_counted():
    times = [None, pd.NaT, np.datetime64("NaT"), np.nan, "", "9999-01-01", "2023-03-26 02:30"]
    single, bulk = (LiveClassifier(SITE, tz="Europe/Zurich") for _ in range(2))
    assert replay(single, [(time, 1.0) for time in times]) == ([], [])
    assert bulk.update_many(times, [1.0] * 7).provisional is None
    assert single.counts == bulk.counts == Counts(unreadable=7)


def test_unusable_values_make_unknown_minutes():
    values = [None, np.nan, pd.NA, "NAN", "", np.inf, -7999, "broken"]
    rows = records(100)
    rows[50:58] = [(time, value) for (time, _), value in zip(rows[50:], values, strict=False)]
    single, bulk = LiveClassifier(SITE), LiveClassifier(SITE)
    provisional, final = replay(single, rows)
    for minutes in (provisional, final + single.flush()):
        assert [minute[1:] for minute in minutes[50:58]] == [(None, SkyType.UNKNOWN)] * 8
        assert minutes[49].sky_type != SkyType.UNKNOWN != minutes[59].sky_type
    assert bulk.update_many(*zip(*rows, strict=True)).minutes == provisional
    assert single.counts == bulk.counts == Counts(impossible=3)


def test_the_callers_arrays_may_be_used_again():
    live, ghi = LiveClassifier(SITE), np.full(20, 400.0)
    live.update_many(AWARE, ghi)
    ghi[:] = 0
    assert {minute.ghi for minute in live.flush()} == {400.0}


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda live: live.update(1_686_376_800, 1.0), "a stamp is a int"),
        (lambda live: live.update(AWARE, 1.0), "update_many"),
        (lambda live: live.update(START, [1.0, 2.0]), "not a number"),
        (lambda live: live.update_many(START, 1.0), "call update"),
        (lambda live: live.update_many(AWARE, [1.0]), "20 values"),
    ],
)
def test_misuse_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call(LiveClassifier(SITE))


@pytest.mark.parametrize(
    "options",
    [{"step": 0}, {"step": 600}, {"step": "often"}, {"stamp": "middle"}, {"provisional": "best"}],
    ids=str,
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(InputError, match=f"^{next(iter(options))} "):
        LiveClassifier(SITE, **options)

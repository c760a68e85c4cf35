"""Final labels are the archive's, however the records come."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

import fastsky
from fastsky import InputError, InputWarning, LiveClassifier, SkyType, Thresholds
from fastsky.live.jumps import Counts
from tests.caelus import oracle
from tests.caelus.skies import restless_sky
from tests.live.feeds import MINUTE, SITE, START, archive, codes, finals, records, replay

SECOND = timedelta(seconds=1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"stamp": "end", "filters": "paper"},
        {"stamp": "start", "filters": "none", "atmosphere": "caelus-solar"},
        {"thresholds": Thresholds(cloudless_max_kv=0.1, min_coverage=0.9)},
    ],
)
def test_finals_equal_classify(options):
    rows = [row for number, row in enumerate(records(2000)) if number % 97 and number % 500 < 470]
    found, counts = finals(rows, **options)
    assert found == archive(rows, **options)
    assert len(set(codes(found))) >= 4
    assert counts == Counts()


@pytest.mark.parametrize("seed", range(3))
def test_supplied_curves_need_no_site_and_match_the_oracle(seed):
    columns, present = restless_sky(seed, 1200)
    live, found = LiveClassifier(), []
    for row in np.flatnonzero(present).tolist():
        values = {name: column[row] for name, column in columns.items()}
        found += live.update(START + MINUTE * row, **values).final
    found += live.flush()
    columns["ghi"] = np.where(np.abs(columns["ghi"]) < 2500, columns["ghi"], np.nan)
    np.testing.assert_array_equal(codes(found), oracle.classify(**columns)["sky_type"][present])


@pytest.mark.parametrize("supplied", [["ghics"], ["sza"], ["ghicda", "ghics"]])
def test_some_supplied_curves_replace_the_built_in_ones(supplied):
    frame = pl.DataFrame(records(500), ["time", "ghi"], orient="row")
    sky = fastsky.classify(frame, SITE, indices=True)
    frame = frame.with_columns(sky[name] * (1.5 if name == "sza" else 0.3) for name in supplied)
    live, bulk = LiveClassifier(SITE), LiveClassifier(SITE)
    updates = [live.update(**row) for row in frame.iter_rows(named=True)]
    found = codes([minute for update in updates for minute in update.final] + live.flush())
    np.testing.assert_array_equal(found, fastsky.classify(frame, SITE)["sky_type"])
    assert (found != sky["sky_type"].to_numpy()).any()
    burst = bulk.update_many(frame["time"], **frame.drop("time").to_dict())
    assert [update.provisional for update in updates] == codes(burst.minutes).tolist()


def test_curves_are_fixed_by_the_first_record():
    with pytest.raises(InputError, match="no site is known"):
        LiveClassifier().update(START, 500.0, ghics=600.0)
    live = LiveClassifier(SITE)
    live.update(START, 500.0)
    with pytest.raises(InputError, match="ghics is supplied now"):
        live.update(START + MINUTE, 500.0, ghics=600.0)
    assert len(live.flush()) == 1


@pytest.mark.parametrize("count", [1, 2, 15, 16, 17, 300])
def test_unpunctual_stamps_keep_their_minutes(count):
    jitter = np.random.default_rng(count).uniform(-8, 8, count) + 27
    rows = [(at + SECOND * off, ghi) for (at, ghi), off in zip(records(count), jitter, strict=True)]
    assert finals(rows)[0] == archive(rows)


@pytest.mark.parametrize(("seconds", "stamp"), [(2, None), (10, "end"), (30, "start"), (7, None)])
def test_faster_samples_are_averaged_as_classify_does(seconds, stamp):
    rows = records(6000 // seconds, step=SECOND * seconds)
    rows[40] = (rows[40][0], None)
    del rows[100 : 100 + 600 // seconds]
    live = LiveClassifier(SITE, step=seconds, stamp=stamp)
    provisional, final = replay(live, rows)
    expected = archive(rows, stamp=stamp)
    assert final + live.flush() == expected
    assert [minute[:2] for minute in provisional] == [row[:2] for row in expected[:-1]]


def test_with_step_the_provisional_label_is_the_last_whole_minutes():
    live = LiveClassifier(SITE, step=SECOND * 20)
    updates = [live.update(*row) for row in records(8, step=SECOND * 20)]
    assert [len(update.minutes) for update in updates] == [0, 0, 0, 1, 0, 0, 1, 0]
    assert updates[2].provisional is SkyType.UNKNOWN
    assert updates[7].provisional is updates[6].minutes[0].sky_type is not SkyType.UNKNOWN


@pytest.mark.parametrize(("seconds", "words"), [(10, "Give step"), (600, "only for 1-minute")])
def test_a_wrong_step_is_warned_of_once(seconds, words):
    with pytest.warns(InputWarning, match=words) as caught:
        replay(LiveClassifier(SITE), records(200, step=SECOND * seconds))
    assert len(caught) == 1


@pytest.mark.parametrize("step", [None, 10])
@pytest.mark.parametrize("cut", [5, 200])
def test_after_a_flush_no_minute_is_final_twice(step, cut):
    rows = records(400, step=SECOND * (step or 60))
    live = LiveClassifier(SITE, step=step)
    first = replay(live, rows[:cut])[1] + live.flush()
    assert live.flush() == []
    second = replay(live, rows)[1] + live.flush()
    assert [minute.time for minute in first + second] == [row[0] for row in archive(rows)]


@pytest.mark.parametrize(
    ("steps", "stamp"), [((2, 3), "center"), ((5, 1), "end"), ((1, 3), "start"), ((15, 10), "end")]
)
def test_coarse_finals_equal_classify_through_restarts(tmp_path, steps, stamp):
    every = records(800 if 1 in steps else 2200)
    rows = every[: 450 : steps[0]] + every[450 :: steps[1]]
    del rows[25], rows[50:58]
    live, final, provisional = LiveClassifier(SITE, coarse=True, stamp=stamp), [], []
    for part in (rows[at : at + 37] for at in range(0, len(rows), 37)):
        first, settled = replay(live, part)
        provisional, final = provisional + first, final + settled
        live.save(tmp_path / "state.json")
        live = LiveClassifier.load(tmp_path / "state.json")
    assert len(final) > 0.7 * len(rows)
    final += live.flush()
    assert final == archive(rows, coarse=True, stamp=stamp)
    known = codes(final) != SkyType.UNKNOWN
    assert (codes(provisional) == codes(final))[known].mean() > 0.5


def test_coarse_records_need_their_option_and_their_stamp():
    with pytest.warns(InputWarning, match="coarse=True"):
        finals(records(2000)[::5])
    with pytest.raises(InputError, match="stamp="):
        LiveClassifier(SITE, coarse=True)

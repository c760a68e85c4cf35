"""Saving and loading."""

import json
import os
from datetime import timedelta

import pytest

from fastsky import InputError, LiveClassifier, Site, Thresholds
from fastsky.live import state
from tests.live.feeds import MINUTE, SITE, START, archive, records, replay
from tests.support import ROOT

SAMPLE_OPTIONS = {"step": 30, "tz": "+01:00", "stamp": "end"}
# Synthetic. The sample was saved after 195 of these rows and then one stamped in 2099.
SAMPLE_ROWS = [(START + MINUTE * row / 2, 330.0 + row - 90 * (row % 70 < 3)) for row in range(400)]


@pytest.fixture
def saved(tmp_path):
    live = LiveClassifier(SITE)
    replay(live, records(100))
    live.save(tmp_path / "state.json")
    return tmp_path / "state.json"


def refusal(path, **options):
    before = path.read_bytes()
    with pytest.raises(InputError) as caught:
        LiveClassifier.load(path, **options)
    assert path.read_bytes() == before
    assert str(path) in str(caught.value)
    return str(caught.value)


def test_a_restart_at_every_minute_changes_nothing(tmp_path):
    rows = records(150) + records(60, START + MINUTE * 200)
    rows[70] = (rows[70][0], None)
    steady, live = LiveClassifier(SITE), LiveClassifier(SITE)
    for row in rows:
        live.save(tmp_path / "state.json")
        live = LiveClassifier.load(tmp_path / "state.json")
        assert replay(live, [row]) == replay(steady, [row])
    assert live.flush() == steady.flush()
    assert (tmp_path / "state.json").stat().st_size < 20_000


@pytest.mark.parametrize("version", range(1, state.VERSION + 1))
def test_the_sample_of_each_version_goes_on(version):
    sample = ROOT / f"tests/samples/live_state_v{version}.json"
    live = LiveClassifier.load(sample, like=LiveClassifier(SITE, **SAMPLE_OPTIONS))
    assert live.position == {"line": 196}
    rest = replay(live, SAMPLE_ROWS[195:])[1] + live.flush()
    assert len(rest) > 130
    assert rest == archive(SAMPLE_ROWS, stamp="end")[-len(rest) :]
    assert live.counts.ahead == 1


def test_options_counts_and_position_come_back(tmp_path):
    live = LiveClassifier(
        step=5,
        tz="Europe/Zurich",
        filters="none",
        thresholds=Thresholds(max_sza=80),
        provisional="paper",
    )
    live.update(None, 1.0)
    live.position = {"file": "Zürich.dat", "offset": 2**60}
    live.save(str(tmp_path / "state.json"))
    loaded = LiveClassifier.load(str(tmp_path / "state.json"), like=live)
    assert (loaded.options, loaded.counts, loaded.position) == (
        live.options,
        live.counts,
        live.position,
    )


@pytest.mark.parametrize(
    ("site", "options", "words"),
    [
        (Site(10, 6.944, 491), {}, "latitude was 46.815 and is now 10.0"),
        (None, {}, "site was"),
        (SITE, {"step": 1}, "step was None"),
        (SITE, {"stamp": "end", "filters": "none"}, "stamp was center and is now end; filters was"),
        (SITE, {"thresholds": Thresholds(thin_max_kv=0.1)}, "thin_max_kv was 0.08"),
    ],
)
def test_another_site_or_setting_is_named(saved, site, options, words):
    assert words in refusal(saved, like=LiveClassifier(site, **options))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: b"", "damaged"),
        (lambda text: b"\x80\x04\x95" + text, "damaged"),
        (lambda text: text.replace(b'"settled":', b'"settled":1'), "checksum"),
        (lambda text: text.replace(b'"position":null', b'"position":NaN'), "checksum"),
        (lambda text: text.replace(b'"version":2', b'"version":3'), "newer fastsky"),
        (lambda text: text.replace(b'"version":2', b'"version":"2"'), "no valid version"),
        (lambda text: b"[1, 2]", "not a state"),
    ],
)
def test_a_damaged_or_newer_state_is_refused(saved, spoil, words):
    saved.write_bytes(spoil(saved.read_bytes()))
    assert words in refusal(saved)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda content: content.pop("grid"),
        lambda content: content["track"]["base"]["rows"]["ghi"].pop(),
        lambda content: content["track"]["base"]["rows"]["time"].reverse(),
        lambda content: content["track"]["base"].update(settled=10_000),
        lambda content: content["track"].update(queued=content["track"]["seen"]),
    ],
)
def test_a_wrong_state_with_a_right_checksum_is_refused(saved, spoil):
    content = state.read(saved)
    spoil(content)
    state.write(saved, content)
    assert "damaged" in refusal(saved)


def test_an_absent_state_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        LiveClassifier.load(tmp_path / "absent.json")


def test_a_reformatted_state_is_still_whole(saved):
    expected = LiveClassifier.load(saved).flush()
    saved.write_text(json.dumps(json.loads(saved.read_text()), indent=2, sort_keys=True))
    assert LiveClassifier.load(saved).flush() == expected


def test_a_failed_save_leaves_the_old_state(saved):
    before, live = saved.read_bytes(), LiveClassifier.load(saved)
    live.position = object()
    with pytest.raises(InputError, match="only JSON values"):
        live.save(saved)
    assert (saved.read_bytes(), os.listdir(saved.parent)) == (before, ["state.json"])


@pytest.mark.filterwarnings("ignore:.*clock went back")
def test_a_feed_that_a_fast_clock_had_silenced_in_version_1_goes_on():
    """The sample was saved after 30 rows, and then 16 that were stamped a month ahead."""
    live = LiveClassifier.load(ROOT / "tests/samples/live_silenced_state_v1.json")
    rows = [(START + MINUTE * row, 120.0 + row % 2) for row in range(166)]
    final = replay(live, rows)[1] + live.flush()
    ahead = [time + timedelta(days=30) for time, _ in rows[30:46]]
    assert sorted(minute.time for minute in final) == [time for time, _ in rows[30:]] + ahead

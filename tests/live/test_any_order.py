"""Feeds with random jumps, repeats, gaps and restarts. CI also runs these with bounds checks on."""

import json
import warnings
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastsky import InputWarning, LiveClassifier
from fastsky.caelus.stream import LabelStream
from fastsky.sky.model import SkyModel
from tests.live.feeds import SITE, START, archive, records, replay
from tests.live.support import AT_SITE, append, csv_lines, live

# Steps between stamps, in units of the feed's own: mostly punctual, with every kind of fault.
RUNS = st.sampled_from([[1] * 5, [1] * 16, [1] * 20, [1] * 70])
JUMPS = st.sampled_from([7, 25, 60, 200, 50_000, -30, -100, -50_000])
STEPS = st.lists(
    st.one_of(
        RUNS,
        st.sampled_from([[0], [2], [0.4, 0.6], [2, -1, 2], [-3], [-40], [9], [90]]),
        st.builds(lambda jump, run: [jump, *run], JUMPS, RUNS),
        st.builds(lambda jump, run: [jump, *run, 1 - jump], JUMPS, RUNS | st.just([])),
        st.builds(
            lambda hole, run: [len(hole) + 2, *run, -len(run) - len(hole) - 1, *hole, len(run) + 2],
            RUNS,
            RUNS,
        ),
    ),
    min_size=1,
    max_size=10,
)
CUTS = st.lists(st.integers(0, 400), max_size=4)


def rows_of(steps, step):
    offsets = np.cumsum(np.concatenate(steps)) * (step or 60)
    times = [START + timedelta(seconds=offset) for offset in offsets.tolist()]
    return [(time, ghi) for time, (_, ghi) in zip(times, records(len(times)), strict=True)]


@pytest.fixture(autouse=True)
def kernels_get_rows_in_order(monkeypatch):
    advance, curves = LabelStream._advance, SkyModel.curves

    def checked_advance(self, rows, *more, **options):
        assert (np.diff(self._grid.slots(rows.time)) > 0).all()
        return advance(self, rows, *more, **options)

    def checked_curves(self, rows, grid, *more, **options):
        assert (np.diff(grid.slots(rows.time)) > 0).all()
        return curves(self, rows, grid, *more, **options)

    monkeypatch.setattr(LabelStream, "_advance", checked_advance)
    monkeypatch.setattr(SkyModel, "curves", checked_curves)


@settings(max_examples=60)
@given(STEPS, st.sampled_from([None, None, 20, 180]), CUTS, st.booleans())
def test_bursts_and_restarts_change_nothing(tmp_path, steps, step, cuts, flushing):
    rows = rows_of(steps, step)
    options = {"coarse": True, "stamp": "end"} if step == 180 else {}
    single, bulk = (LiveClassifier(SITE, step=step, **options) for _ in range(2))
    final = []
    edges = [0, *sorted(cuts), len(rows)]
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        for part in map(slice, edges, edges[1:]):
            update = bulk.update_many(
                [row[0] for row in rows[part]], [row[1] for row in rows[part]]
            )
            assert (update.minutes, update.final) == replay(single, rows[part])
            final += update.final
            if flushing:
                final += (rest := bulk.flush())
                assert rest == single.flush()
            bulk.save(tmp_path / "state.json")
            bulk = LiveClassifier.load(tmp_path / "state.json")
        final += (rest := bulk.flush())
        assert (rest, bulk.counts) == (single.flush(), single.counts)

    stamps = [minute.time for minute in final]
    assert len(stamps) == len(set(stamps))
    if step != 20:
        counts = bulk.counts
        assert len(final) + counts.late + counts.repeated + counts.ahead == len(rows)
    punctual = all(time.second == 0 for time in stamps)
    if not (caught or flushing or step == 20) and punctual and len(final) > 60:
        assert final == archive([minute[:2] for minute in final], **options)


@settings(max_examples=15)
@given(STEPS, CUTS)
def test_the_command_gives_no_minute_twice(tmp_path_factory, steps, cuts):
    folder = tmp_path_factory.mktemp("feed")
    source, output = folder / "roof.csv", folder / "sky.jsonl"
    rows = rows_of([[1] * 20, *steps], None)
    source.write_text("time,ghi\n")
    edges = [0, *sorted(cuts), len(rows)]
    for part in map(slice, edges, edges[1:]):
        append(source, csv_lines(rows[part]))
        options = ("--state", folder / "state", "-o", output, "--finals-only")
        assert live(source, "--once", *options, *AT_SITE).exit_code == 0
    found = [json.loads(line)["time"] for line in output.read_text().splitlines()]
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        expected = replay(LiveClassifier(SITE), rows)[1]
    assert found == [f"{minute.time:%Y-%m-%dT%H:%M:%S}Z" for minute in expected]
    assert len(found) == len(set(found))

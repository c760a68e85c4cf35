"""The audit on the reference stations, sound and with planted faults."""

from datetime import timedelta

import polars as pl
import pytest

import fastsky
from tests.audit.faults import TIME, days_of, labels_returned, late, scaled
from tests.support import STATIONS, reference

YEARS = [name for name in STATIONS if "alice" not in name]


def clock_and_gain(frame, site):
    return fastsky.qc.audit(frame, site).filter(pl.col("kind").is_in(["clock", "gain"]))


@pytest.mark.filterwarnings("error::fastsky.InputWarning")
@pytest.mark.parametrize("columns", [["ghi"], ["ghi", "sza", "ghics", "ghicda"]])
@pytest.mark.parametrize("station", STATIONS)
def test_a_sound_record_raises_no_alarm_whole_or_by_month(station, columns):
    record, site = reference(station).select("time", *columns), STATIONS[station]
    for part in (record, *(month for _, month in record.group_by(TIME.dt.month()))):
        fastsky.classify(part, site)
        assert clock_and_gain(part, site).is_empty()


@pytest.mark.filterwarnings("ignore::fastsky.InputWarning")
@pytest.mark.parametrize("first", [100, 190])
@pytest.mark.parametrize(
    ("kind", "size", "days", "tolerance", "returned"),
    [
        ("clock", 60, 7, 3, 0.97),
        ("clock", -60, 90, 3, 0.97),
        ("clock", 12, 90, 4, 0.97),
        ("gain", 0.8, 90, 0.04, 0.94),
    ],
)
@pytest.mark.parametrize("station", YEARS)
def test_a_planted_fault_is_found_and_undone(station, kind, size, days, tolerance, returned, first):
    sound, site = reference(station).select("time", "ghi"), STATIONS[station]
    span = days_of(sound, site, first, days)
    frame, planted = (
        (late if kind == "clock" else scaled)(sound, span, size),
        sound.filter(span)["time"],
    )
    (found,) = clock_and_gain(frame, site).rows(named=True)
    assert (found["kind"], found["size"]) == (kind, pytest.approx(size, abs=tolerance))
    if abs(size) >= 60:
        assert max(abs(found["start"] - planted[0]), abs(found["end"] - planted[-1])) < timedelta(3)
        with pytest.warns(fastsky.InputWarning, match="stamps run 1 h"):
            fastsky.classify(frame, site)
    result = fastsky.classify(frame, site, corrections=fastsky.qc.audit(frame, site))
    assert labels_returned(fastsky.classify(sound, site), result) >= returned

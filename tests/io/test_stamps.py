from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastsky
from fastsky import InputError
from fastsky.engine.batch import Batch
from fastsky.engine.job import InputNeeds
from fastsky.errors import Repairs
from fastsky.io import ReadOptions, open_table
from fastsky.io.time.dates import STAMP_PARSER
from fastsky.io.time.zones import find_zone
from tests.io.tables import GHI, assert_clean_rows, clock, in_utc, read, write

ZURICH = ZoneInfo("Europe/Zurich")


def unix(stamp):
    return int(stamp.replace(tzinfo=UTC).timestamp())


def table(folder, header, spell, stamps=None):
    stamps = stamps or clock()
    cells = (spell(stamp) if callable(spell) else stamp.strftime(spell) for stamp in stamps)
    rows = (f"{cell};{GHI[row % 20]}" for row, cell in enumerate(cells))
    return write(folder, [f"{header};ghi", *rows])


def instants(frame, **options):
    source = open_table(pa.table(frame), ReadOptions(**options), InputNeeds())
    return (Batch.concat(list(source.batches(Repairs()))).time // 10**6).tolist()


def day_ends_at_24(stamp):
    if (stamp.hour, stamp.minute) == (0, 0):
        return f"{stamp - timedelta(days=1):%F} 24:00:00"
    return str(stamp)


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("time", "%Y-%m-%dT%H:%M:%SZ"),
        ("time", "%Y-%m-%d %H:%M:%S.000000000 UTC"),
        ("time", lambda stamp: f"{stamp + timedelta(hours=5.5):%FT%T}+05:30"),
        ("time", lambda stamp: f"{stamp - timedelta(hours=7):%m/%d/%Y %H:%M} -0700"),
        ("time", day_ends_at_24),
        ("Timestamp", "%d/%m/%Y %H:%M"),
        ("Timestamp", "%-m/%-d/%Y %-I:%M:%S %p"),
        ("Timestamp", "%d.%m.%y %H:%M"),
        ("Timestamp", "%y/%m/%d %H:%M"),
        ("Timestamp", "%d-%b-%Y %H:%M"),
        ("Timestamp", "%a, %B %d, %Y %H:%M"),
        ("Timestamp", lambda stamp: f"{stamp:%m/%d/%Y %-H:%M}".removesuffix(" 0:00")),
        ("", "%Y/%m/%d %H:%M"),
        ("time", "%Y%m%d%H%M"),
        ("time", "%Y%m%dT%H%M%S"),
        ("time", unix),
        ("epoch", lambda stamp: unix(stamp) * 10**3),
        ("time", lambda stamp: unix(stamp) * 10**6),
        ("time", lambda stamp: unix(stamp) * 10**9),
        ("time", lambda stamp: f"{unix(stamp) / 86400 + 25569:.6f}".replace(".", ",")),
        ("Date;Time", "%F;%T"),
        ("Datum;Uhrzeit", "%d.%m.%Y;%H:%M"),
        ("Date;Time", "%Y%m%d;%-H%M"),
        ("Date;Time", lambda stamp: day_ends_at_24(stamp).replace(" ", ";")),
        ("Year;DOY;HHMM", "%Y;%j;%H%M"),
        ("year;day of year;minute of day", lambda t: f"{t:%Y;%j};{t.hour * 60 + t.minute}"),
        ("Year;Month;Day;Hour;Minute;Second", "%Y;%m;%d;%H;%M;%S"),
        ("Local time;Time (UTC)", lambda stamp: f"{stamp + timedelta(hours=2)};{stamp}"),
        ("Date Time (GMT-07:00)", lambda stamp: str(stamp - timedelta(hours=7))),
    ],
)
def test_every_spelling_gives_the_same_instants(tmp_path, header, spell):
    record, warning = read(table(tmp_path, header, spell))
    assert_clean_rows(record)
    assert not warning


@pytest.mark.parametrize(
    "columns",
    [
        *({"time": pa.array(clock(), pa.timestamp(unit))} for unit in ("s", "ms", "us", "ns")),
        {"when": pa.array(in_utc(clock()), pa.timestamp("ms", "Asia/Tokyo"))},
        {"time": [unix(stamp) for stamp in clock()]},
        {"time": [float(unix(stamp)) for stamp in clock()]},
        {"time": pa.array([str(stamp) for stamp in clock()], pa.string_view())},
        {"date": [stamp.date() for stamp in clock()], "time": [stamp.time() for stamp in clock()]},
        {
            part: [getattr(t, part) for t in clock()]
            for part in ["year", "month", "day", "hour", "minute"]
        },
    ],
)
def test_a_frame_is_read_alike(columns):
    assert instants({**columns, "ghi": GHI}) == [unix(stamp) for stamp in clock()]


@given(st.lists(st.datetimes(datetime(1800, 1, 1), datetime(2200, 1, 1)), min_size=1))
def test_the_parser_agrees_with_the_standard_library(stamps):
    times = STAMP_PARSER.parse(pa.array([stamp.isoformat() for stamp in stamps]))
    assert times.valid.all()
    assert times.time.astype("datetime64[us]").tolist() == stamps


def test_impossible_dates_are_not_rolled_over():
    texts = ["2023-02-29 10:00", "2024-13-01 10:00", "2024-06-01 24:01", "2024-06-01 10:60", ""]
    assert not STAMP_PARSER.parse(pa.array(texts)).valid.any()


@pytest.mark.parametrize("spell", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_the_field_that_advances_at_midnight_is_the_day(tmp_path, spell):
    stamps = clock(1450, datetime(2016, 2, 1))
    record = fastsky.read(table(tmp_path, "time", spell, stamps))
    assert record.data["time"].to_list() == in_utc(stamps)


def test_an_unsettled_day_and_month_need_the_option_or_the_header(tmp_path):
    stamps = clock(20, datetime(2016, 2, 1, 12))
    path = table(tmp_path, "time", "%d/%m/%Y %H:%M", stamps)
    with pytest.raises(InputError, match=r"'01/02/2016 12:00'.*time_format=.%d/%m/%Y."):
        fastsky.read(path)
    for time_format in ("%d/%m/%Y", "%d/%m/%Y %H:%M"):
        assert fastsky.read(path, time_format=time_format).data["time"].to_list() == in_utc(stamps)
    path = table(tmp_path, "DATE (DD/MM/YYYY);Time", "%d/%m/%Y;%H:%M", stamps)
    assert fastsky.read(path).data["time"].to_list() == in_utc(stamps)


@pytest.mark.parametrize("spell", ["%Y-%d-%m %H:%M", "%Y day %j at %H.%M", "%H:%M %d %b %y"])
def test_time_format_reads_anything_else(tmp_path, spell):
    stamps = clock(20, datetime(2016, 2, 1, 12))
    record = fastsky.read(table(tmp_path, "time", spell, stamps), time_format=spell)
    assert record.data["time"].to_list() == in_utc(stamps)


def test_a_wrong_time_format_is_refused_and_not_half_obeyed(tmp_path):
    path = table(tmp_path, "time", "%d/%m/%Y %H:%M", clock(400, datetime(2016, 2, 12, 22)))
    with pytest.raises(InputError, match=r"line 122: '13/02/2016 00:00'.*time_format="):
        fastsky.read(path, time_format="%m/%d/%Y %H:%M")


@pytest.mark.parametrize(
    ("header", "spell", "message"),
    [
        ("time", "noon on the %dth", "'noon on the 13th'.*time_format="),
        ("Date;Time", "%F;0.5%M", "'Time' cannot be read as a time of day"),
        ("Logged time;Sent time", "%F %T;%F %T", "'Logged time'.*'Sent time'.*columns=..time"),
        ("count", "%M", "columns=..time"),
    ],
)
def test_a_time_is_never_guessed(tmp_path, header, spell, message):
    with pytest.raises(InputError, match=message):
        fastsky.read(table(tmp_path, header, spell))


def test_stamps_with_and_without_offsets_are_refused(tmp_path):
    path = table(tmp_path, "time", lambda t: f"{t}{'' if t.minute == 5 else '+02:00'}")
    with pytest.raises(InputError, match=r"line 17: this stamp has no offset"):
        fastsky.read(path)


def test_daily_stamps_before_1900(tmp_path):
    days = clock(20, datetime(1887, 12, 25), timedelta(days=1))
    record = fastsky.read(table(tmp_path, "time", "%Y-%m-%d", days))
    assert (record.data["time"].to_list(), record.step) == (in_utc(days), timedelta(days=1))


def autumn(step=1):
    true = in_utc(clock(300 // step, datetime(2024, 10, 26, 22), timedelta(minutes=step)))
    return true, [stamp.astimezone(ZURICH).replace(tzinfo=None) for stamp in true]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("step", [1, 60])
@pytest.mark.parametrize("rows", [1, 7, 1000])
def test_the_repeated_hour_is_settled_by_order_wherever_chunks_end(order, step, rows):
    true, local = autumn(step)
    whole = pa.table({"time": local[::order], "ghi": [0.0] * len(local)})
    chunked = pa.Table.from_batches(whole.to_batches(rows))
    assert instants(chunked, tz="Europe/Zurich") == [stamp.timestamp() for stamp in true[::order]]


@pytest.mark.parametrize("part", [slice(0, 150), slice(200, None), slice(130, 220)])
def test_a_record_that_starts_or_ends_in_the_repeated_hour(part):
    true, local = autumn()
    frame = {"time": local[part], "ghi": [0.0] * len(local[part])}
    assert instants(frame, tz="Europe/Zurich") == [stamp.timestamp() for stamp in true[part]]


def test_interleaved_stations_each_have_their_repeated_hour():
    true, local = autumn()
    frame = {"time": np.repeat(np.array(local, "M8[us]"), 2), "station": ["a", "b"] * 300}
    found = instants({**frame, "ghi": [0.0] * 600}, tz="Europe/Zurich")
    assert found[::2] == found[1::2] == [stamp.timestamp() for stamp in true]


@pytest.mark.parametrize("arrange", [sorted, lambda local: sorted(set(local))])
def test_a_repeated_hour_that_order_cannot_settle_is_refused(arrange):
    local = arrange(autumn()[1])
    with pytest.raises(InputError, match="2024-10-27 02:00:00 twice"):
        instants({"time": local, "ghi": [0.0] * len(local)}, tz="Europe/Zurich")


def test_a_stamp_in_the_skipped_hour_is_refused():
    frame = {"time": clock(20, datetime(2024, 3, 31, 1, 50)), "ghi": GHI}
    with pytest.raises(InputError, match=r"02:01:00 does not exist.*standard time.*tz=.\+01:00"):
        instants(frame, tz="Europe/Zurich")


@pytest.mark.parametrize(
    "zone", ["Europe/Zurich", "America/Sao_Paulo", "Australia/Lord_Howe", "Africa/Casablanca"]
)
def test_zones_agree_with_polars(zone):
    true = pl.datetime_range(date(2010, 1, 1), date(2021, 1, 1), "29m", time_zone="UTC", eager=True)
    local = true.dt.convert_time_zone(zone).dt.replace_time_zone(None)
    found = find_zone(zone).instants(local.to_physical().to_numpy())
    for ours, ambiguous in zip(found, ("earliest", "latest"), strict=True):
        theirs = local.dt.replace_time_zone(zone, ambiguous=ambiguous).to_physical().to_numpy()
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(("tz", "hours"), [("-07:00", -7), ("UTC+8", 8), ("+0530", 5.5)])
def test_tz_moves_naive_stamps_and_leaves_aware_ones(tz, hours):
    expected = [unix(stamp) for stamp in clock()]
    assert instants({"time": clock(), "ghi": GHI}, tz=tz) == [t - hours * 3600 for t in expected]
    assert instants({"time": in_utc(clock()), "ghi": GHI}, tz=tz) == expected


@pytest.mark.parametrize("tz", ["Mars/Olympus", "../etc", "+25:00", "Europe", ""])
def test_an_unknown_zone_is_refused(tz):
    with pytest.raises(InputError, match="tz="):
        ReadOptions(tz=tz)


@pytest.mark.parametrize(
    ("period", "rows"),
    [
        ({"end": "2024-06-13"}, slice(0, 10)),
        ({"start": date(2024, 6, 14)}, slice(10, None)),
        ({"start": "2024-06-13T23:55", "end": datetime(2024, 6, 14, 0, 1)}, slice(5, 12)),
        ({"start": "2024-06-14T02:00+02:00", "end": "2024-06"}, slice(10, None)),
        ({"end": "2023"}, slice(0, 0)),
    ],
)
def test_from_and_to(period, rows):
    assert instants({"time": clock(), "ghi": GHI}, **period) == list(map(unix, clock()))[rows]


@pytest.mark.parametrize("period", [{"start": "soon"}, {"start": "2025", "end": "2024"}])
def test_a_senseless_period_is_refused(period):
    with pytest.raises(InputError, match="start="):
        instants({"time": clock(), "ghi": GHI}, **period)


def test_a_name_that_says_utc_overrules_a_column_of_zones(tmp_path):
    lines = ["time_utc,utc_offset,ghi", *(f"{stamp},+02:00,5" for stamp in clock())]
    assert fastsky.read(write(tmp_path, lines)).data["time"].to_list() == in_utc(clock())


@pytest.mark.parametrize("number", [str, int])
@pytest.mark.parametrize(
    "options", [{}, {"time_format": "%Y%m%d %H%M%S"}, {"columns": {"clock": "time"}}]
)
def test_a_clock_of_six_digits(tmp_path, number, options):
    stamps = clock(1440, datetime(2024, 6, 1))
    lines = ["date,time,ghi", *(f"{t:%Y%m%d},{number(f'{t:%H%M%S}')},5" for t in stamps)]
    assert fastsky.read(write(tmp_path, lines), **options).data["time"].to_list() == in_utc(stamps)

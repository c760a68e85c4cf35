"""`LiveClassifier`: the Python interface to live labels, with what it takes and gives."""

from __future__ import annotations

import functools
import math
import operator
from datetime import datetime, timedelta
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastsky.caelus.sky_types import SkyType
from fastsky.caelus.thresholds import Settings, Thresholds
from fastsky.engine import arrays
from fastsky.engine.batch import DAY, Batch
from fastsky.engine.values import PLAUSIBLE
from fastsky.errors import InputError
from fastsky.io.time.dates import FIRST_YEAR, LAST_YEAR, DateParser
from fastsky.io.time.stamps import StampReader
from fastsky.io.time.zones import EPOCH, Zone, find_zone
from fastsky.live import state
from fastsky.live.feed_steps import ask_for_stamp, averaging_step
from fastsky.live.settling import NO_LABELS
from fastsky.live.tracker import LiveOptions, Tracker
from fastsky.site import as_site

SKY_TYPES = {int(sky_type): sky_type for sky_type in SkyType}
_MICROSECOND = datetime.resolution
# Up to here, plain Python is quicker than setting up array operations.
_FEW_ROWS = 8


class Minute(NamedTuple):
    """One labelled minute: `time` is aware and in UTC; `ghi` is in W/m², or None if unusable."""

    time: datetime
    ghi: float | None
    sky_type: SkyType


class Update:
    """What one record, or a burst of them, has brought. Its lists are made when first read."""

    def __init__(self, provisional: SkyType | None, received: Batch, final: Batch) -> None:
        self.provisional = provisional
        """The provisional label of the newest minute. None if every record was skipped."""
        self._received, self._final = received, final

    @functools.cached_property
    def minutes(self) -> list[Minute]:
        """The minutes that have just been received, each with its provisional label."""
        return to_minutes(self._received)

    @functools.cached_property
    def final(self) -> list[Minute]:
        """The minutes that have just settled, each with its final label."""
        return to_minutes(self._final)

    def __repr__(self) -> str:
        sizes = f"{len(self._received)} minutes, {len(self._final)} final"
        return f"<Update: provisional {self.provisional and self.provisional.name}, {sizes}>"


def to_minutes(rows: Batch) -> list[Minute]:
    """Labelled rows as Python objects."""
    if rows is NO_LABELS:
        return []
    time, ghi, codes = rows.time, rows["ghi"], rows["sky_type"].tolist()
    if len(codes) <= _FEW_ROWS:
        return [
            Minute(EPOCH + _MICROSECOND * at, value if value == value else None, SKY_TYPES[code])
            for at, value, code in zip(time.tolist(), ghi.tolist(), codes, strict=True)
        ]
    values = ghi.astype(object)
    values[np.isnan(ghi)] = None
    times = map(operator.add, repeat(EPOCH), time.view("m8[us]").tolist())
    return list(map(Minute, times, values.tolist(), map(SKY_TYPES.__getitem__, codes)))


class LiveClassifier:
    """Label a feed of global horizontal irradiance as its minutes arrive.

    Each minute gets a provisional label at once, from the past alone, and later one final label:
    the one that `classify` gives for the same rows. A late record is used unless a final label
    depends on its absence. Other late ones, repeats and those without a readable stamp are counted
    and skipped. Use one instance from one thread at a time.

    Parameters
    ----------
    site : Site or pvlib Location, optional
        Not needed if every record supplies `sza`, `ghics` and `ghicda`.
    step : float or timedelta, optional
        The seconds between samples that come less than 50 s apart. They are averaged over clock
        minutes, which are stamped at the centre, and end when a later one's sample is accepted.
    tz : str, optional
        The zone of stamps that have none: an IANA name or an offset such as "-07:00". UTC if
        left out. In autumn's repeated hour, a stamp is the instant nearer to the one before.
    stamp : {"start", "center", "end"}, optional
        The instant of its interval that a stamp marks; the centre if left out.
    filters, atmosphere, thresholds
        As for `classify`.
    provisional : {"forecast", "paper"}
        Apply the rules to a forecast of the centred indices, or to the last 30 minutes.
        `min_coverage` is held against the last 15 minutes, or the last 30.
    coarse : bool
        Also take records 2 to 15 minutes apart, as `classify` does. It needs `stamp`.

    Attributes
    ----------
    counts : Counts
        `late`, `repeated`, `unreadable` and `ahead` records, and `impossible` values, so far.
    position : JSON value
        Yours, to note how far you have read and written. It is saved with the state.

    References
    ----------
    Ruiz-Arias and Gueymard 2023, Solar Energy 263, 111895, doi:10.1016/j.solener.2023.111895.

    Examples
    --------
    A synthetic dull hour:

    >>> import fastsky
    >>> live = fastsky.LiveClassifier(fastsky.Site.bsrn("PAY"))
    >>> for minute in range(60):
    ...     update = live.update(f"2024-06-01T09:{minute:02}Z", 120.0 + minute % 2)
    >>> update.provisional.name
    'OVERCAST'
    >>> last = live.flush()[-1]
    >>> last.time.isoformat(), last.sky_type.name
    ('2024-06-01T09:59:00+00:00', 'OVERCAST')
    """

    def __init__(
        self,
        site: Any = None,
        *,
        step: float | timedelta | None = None,
        tz: str | None = None,
        stamp: str | None = None,
        filters: str = "reference",
        atmosphere: str = "paper",
        thresholds: Thresholds | None = None,
        provisional: str = "forecast",
        coarse: bool = False,
    ) -> None:
        settings = Settings(filters, atmosphere, Thresholds() if thresholds is None else thresholds)
        if coarse and stamp is None:
            raise ask_for_stamp()
        stamp = "center" if stamp is None else stamp
        options = LiveOptions(
            as_site(site),
            averaging_step(step, coarse),
            tz,
            stamp,
            settings,
            provisional,
            bool(coarse),
        )
        self._wrap(Tracker(options), None)

    def _wrap(self, tracker: Tracker, position: Any) -> None:
        options = tracker.options
        self.site, self.step, self.tz = options.site, options.step, options.tz
        self.stamp, self.counts, self.position = options.stamp, tracker.counts, position
        self._tracker, self._zone = tracker, find_zone(options.tz or "UTC")

    @property
    def options(self) -> dict[str, Any]:
        """The site and the settings, as JSON values."""
        return self._tracker.options.describe()

    def update(
        self,
        time: Any,
        ghi: float | None,
        *,
        ghics: float | None = None,
        ghicda: float | None = None,
        sza: float | None = None,
    ) -> Update:
        """Take one record.

        Parameters
        ----------
        time : datetime, pandas Timestamp, NumPy datetime64 or ISO 8601 text
        ghi : float or None
            W/m². None, NaN and an impossible value are missing, and make the minute `UNKNOWN`.
        ghics, ghicda, sza : float, optional
            W/m², W/m² and degrees, in place of the built-in ones. The first record decides which
            are supplied; after it, one that is left out is missing.

        Returns
        -------
        Update
            `provisional`, the `SkyType` of this minute (with `step`, of the last whole one), or
            None if the record was skipped; `minutes`, the same as a list of records; and `final`,
            the minutes that have just settled. Each has `time`, `ghi` and `sky_type`.
        """
        stamp = read_stamp(time, self._zone, self._tracker.previous)
        if stamp == UNREADABLE:
            self.counts.unreadable += 1
            return Update(None, NO_LABELS, NO_LABELS)
        given = {"ghi": read_value(ghi)}
        for name, value in (("sza", sza), ("ghics", ghics), ("ghicda", ghicda)):
            if value is not None:
                given[name] = read_value(value)
        columns = {}
        for name in self._tracker.columns_for(given):
            number, (low, high) = given.get(name, math.nan), PLAUSIBLE[name]
            if number < low or number > high:
                number = math.nan
                self.counts.impossible += 1
            columns[name] = np.array([number])
        self._tracker.previous = stamp
        return self._as_update(*self._tracker.push(Batch(np.array([stamp]), columns)))

    def update_many(
        self, times: Any, ghi: Any, *, ghics: Any = None, ghicda: Any = None, sza: Any = None
    ) -> Update:
        """Take a burst of records, with the same result as `update` for each in turn.

        Parameters
        ----------
        times, ghi, ghics, ghicda, sza : sequences of one length
            As for `update`. NumPy, pandas, Polars and Arrow columns are the quickest.

        Returns
        -------
        Update
            `minutes` and `final` for the whole burst, and the newest minute's `provisional`.
        """
        time = read_stamps(times, self._zone, self._tracker.previous)
        curves = {"sza": sza, "ghics": ghics, "ghicda": ghicda}
        given = {"ghi": ghi} | {name: curve for name, curve in curves.items() if curve is not None}
        columns = {name: read_values(name, given[name], len(time)) for name in given}
        records = Batch(time, columns)
        if len(readable := np.flatnonzero(time != UNREADABLE)) < len(time):
            records = records.take(readable)
        results = self._tracker.update(records)
        self.counts.unreadable += len(time) - len(records)
        return self._as_update(*results)

    def flush(self) -> list[Minute]:
        """The record has ended: give every minute that is still waiting its final label.

        Records that come afterwards start a new record, and cannot repeat a minute of this one.
        """
        return to_minutes(self._tracker.flush()[1])

    def save(self, path: state.FilePath) -> None:
        """Write the whole state as JSON. The file is replaced at once or not at all."""
        state.save(path, self._tracker, self.position)

    @classmethod
    def load(cls, path: state.FilePath, *, like: LiveClassifier | None = None) -> LiveClassifier:
        """The classifier that was saved in a file, which goes on exactly as it would have.

        Parameters
        ----------
        path : path
        like : LiveClassifier, optional
            Refuse the state unless it has the site and the settings of this one.

        Raises
        ------
        InputError
            If the state is absent, damaged, newer than this fastsky, or unlike `like`.
        """
        live = cls()
        live._wrap(*state.load(path))
        if like is not None:
            state.check_alike(path, live.options, like.options)
        return live

    def _as_update(self, received: Batch, final: Batch) -> Update:
        label = None
        if self._tracker.accepted:
            label = SKY_TYPES[self._tracker.newest_label or SkyType.UNKNOWN]
        return Update(label, received, final)


UNREADABLE = -(2**63)
"""Stands for a stamp that cannot be used. It is also NumPy's NaT."""
_EARLIEST, _LATEST = (
    int(np.datetime64(str(year), "us").astype(np.int64)) for year in (FIRST_YEAR, LAST_YEAR + 1)
)
_NAIVE_EPOCH = EPOCH.replace(tzinfo=None)


def read_stamp(time: Any, zone: Zone, previous: int | None) -> int:
    """Microseconds UTC, or `UNREADABLE`. `previous` is the last stamp that could be read."""
    reading, aware = _clock_reading(time)
    if not _EARLIEST <= reading < _LATEST:
        return UNREADABLE
    offset = 0 if aware else _steady_offset(zone, reading // DAY)
    if offset is not None:
        return reading - offset
    return int(_instants(np.array([reading]), False, zone, previous)[0])


def read_stamps(times: Any, zone: Zone, previous: int | None) -> np.ndarray:
    """`read_stamp` for a sequence."""
    readings, aware = _clock_readings(times)
    time = np.full(len(readings), UNREADABLE)
    real = (readings >= _EARLIEST) & (readings < _LATEST)
    aware = np.broadcast_to(aware, len(readings))[real]
    time[real] = _instants(readings[real], aware, zone, previous)
    return time


def read_value(value: Any) -> float:
    """NaN for any kind of missing value; infinity, which is impossible, for other text."""
    if value is None or value is np.ma.masked:
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.inf
    except ValueError:
        return math.inf if str(value).strip() else math.nan
    except TypeError:
        if type(value).__name__ in ("NAType", "NaTType"):
            return math.nan
        raise InputError(
            f"a value is a {type(value).__name__}, not a number. "
            "Pass one record to update, and sequences to update_many."
        ) from None


def read_values(name: str, values: Any, count: int) -> np.ndarray:
    """`read_value` for a sequence, as a copy that the caller cannot change later."""
    if isinstance(values, str) or not hasattr(values, "__len__") or len(values) != count:
        raise InputError(f"{name} must be a sequence of {count:,} values, one for each stamp.")
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        numbers = np.asarray(values).astype(np.float64)
        if numbers.ndim == 1:
            return numbers
    except (TypeError, ValueError, OverflowError):
        pass
    return np.fromiter(map(read_value, values), np.float64, count)


def _clock_reading(time: Any) -> tuple[int, bool]:
    """Microseconds since 1970 on the stamp's own clock, and whether that is known to be UTC."""
    if isinstance(time, str):
        try:
            time = datetime.fromisoformat(time)
        except ValueError:
            # Loggers also write 24:00:00.
            parsed = DateParser().parse(
                arrays.from_strings([time.encode(errors="replace").decode()])
            )
            return int(parsed.time[0]) if parsed.valid[0] else UNREADABLE, bool(parsed.aware[0])
    aware = getattr(time, "tzinfo", None) is not None
    # A pandas Timestamp's own arithmetic is slow.
    time = getattr(time, "asm8", time)
    if isinstance(time, datetime):
        return (time - (EPOCH if aware else _NAIVE_EPOCH)) // datetime.resolution, aware
    if isinstance(time, np.datetime64):
        return int(np.asarray(time, "M8[us]").view(np.int64)), aware
    if (
        time is None
        or type(time).__name__ == "NAType"
        or (isinstance(time, float) and time != time)
    ):
        return UNREADABLE, False
    raise InputError(
        f"a stamp is a {type(time).__name__}. Pass a datetime, a pandas Timestamp, a NumPy "
        "datetime64 or ISO 8601 text; for sequences of them, call update_many."
    )


def _clock_readings(times: Any) -> tuple[np.ndarray, Any]:
    if isinstance(times, str) or not hasattr(times, "__len__"):
        raise InputError("times must be a sequence of stamps. For one record, call update.")
    if isinstance(times, np.ndarray) and times.dtype.kind == "M" and times.ndim == 1:
        return times.astype("M8[us]").view(np.int64), False
    # NumPy would drop the zone of a pandas, Polars or Arrow column.
    if hasattr(times, "to_arrow"):
        times = times.to_arrow()
    if isinstance(times, pa.Array) or hasattr(times, "tz"):
        times = pa.chunked_array([times])
    if hasattr(times, "__arrow_c_stream__") and getattr(times, "dtype", None) != np.dtype(object):
        column = pa.chunked_array(times).combine_chunks()
        if pa.types.is_timestamp(column.type):
            time, valid, aware = StampReader({"time": 0}).read({0: column})
            return np.where(valid, time, UNREADABLE), aware
        times = column.to_pylist()
    pairs = np.fromiter(map(_clock_reading, times), np.dtype((np.int64, 2)), len(times))
    return pairs[:, 0], pairs[:, 1] == 1


def _instants(readings: np.ndarray, aware: Any, zone: Zone, previous: int | None) -> np.ndarray:
    time, exists = zone.follow(readings, previous, aware)
    return np.where(exists, time, UNREADABLE)


@functools.lru_cache(maxsize=16)
def _steady_offset(zone: Zone, day: int) -> int | None:
    """The zone's offset on a day of its own calendar, or None if its clocks change then."""
    ends = np.array([day, day + 1]) * DAY
    offsets = {offset for instants in zone.instants(ends) for offset in (ends - instants).tolist()}
    return offsets.pop() if len(offsets) == 1 else None

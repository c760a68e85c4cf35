"""The classifier for a feed."""

from __future__ import annotations

import math
from dataclasses import asdict
from datetime import timedelta
from typing import Any

import numpy as np

from fastsky.caelus.sky_types import SkyType
from fastsky.caelus.stream import CURVE_NAMES
from fastsky.caelus.thresholds import Settings, Thresholds
from fastsky.engine.batch import Batch
from fastsky.engine.values import PLAUSIBLE, plausible
from fastsky.io.time.zones import find_zone
from fastsky.live import readings, state
from fastsky.live.options import Options, averaging_step
from fastsky.live.readings import UNREADABLE
from fastsky.live.records import NO_LABELS, SKY_TYPES, Counts, Minute, Update, to_minutes
from fastsky.live.tracker import Tracker
from fastsky.site import Site, as_site


class LiveClassifier:
    """Label a feed of global horizontal irradiance as its minutes arrive.

    Each minute gets a provisional label at once, from the past alone, and later one final label:
    the one that `classify` gives for the same rows. Late and repeated records, and those without
    a readable stamp, are counted and skipped. Use one instance from one thread at a time.

    Parameters
    ----------
    site : Site or pvlib Location, optional
        Not needed if every record supplies `sza`, `ghics` and `ghicda`.
    step : float or timedelta, optional
        The seconds between samples that come faster than a minute. They are averaged over clock
        minutes, which are stamped at the centre.
    tz : str, optional
        The zone of stamps that have none: an IANA name or an offset such as "-07:00". UTC if
        left out.
    stamp : {"start", "center", "end"}, optional
        The instant of its interval that a stamp marks; the centre if left out.
    filters, atmosphere, thresholds
        As for `classify`.
    provisional : {"forecast", "paper"}
        Apply the rules to a forecast of the centred indices, or to the last 30 minutes.

    Attributes
    ----------
    counts : Counts
        `late`, `repeated`, `unreadable` and `ahead` records, and `impossible` values, so far.
    position : JSON value
        Yours, to note how far you have read and written. It is saved with the state.

    References
    ----------
    Ruiz-Arias and Gueymard 2023, Solar Energy 263, 111895, doi:10.1016/j.solener.2023.111895.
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
    ) -> None:
        settings = Settings(filters, atmosphere, Thresholds() if thresholds is None else thresholds)
        stamp = "center" if stamp is None else stamp
        options = Options(as_site(site), averaging_step(step), tz, stamp, settings, provisional)
        self.site, self.step, self.tz, self.stamp = options.site, options.step, options.tz, stamp
        self.counts = Counts()
        self.position: Any = None
        self._options, self._zone = options, find_zone(options.tz or "UTC")
        self._tracker = Tracker(options, self.counts)
        self._previous: int | None = None

    @property
    def options(self) -> dict[str, Any]:
        """The site and the settings, as JSON values."""
        return self._options.describe()

    @property
    def _latest(self) -> int | None:
        """The stamp of the last record that was not skipped, in microseconds UTC."""
        return self._tracker.gate.latest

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
        stamp = readings.read_stamp(time, self._zone, self._previous)
        if stamp == UNREADABLE:
            self.counts.unreadable += 1
            return Update(None, NO_LABELS, NO_LABELS)
        given = {"ghi": readings.read_value(ghi)}
        for name, value in (("sza", sza), ("ghics", ghics), ("ghicda", ghicda)):
            if value is not None:
                given[name] = readings.read_value(value)
        columns = {}
        for name in self._tracker.columns_for(given):
            number, (low, high) = given.get(name, math.nan), PLAUSIBLE[name]
            if number < low or number > high:
                number = math.nan
                self.counts.impossible += 1
            columns[name] = np.array([number])
        self._previous = stamp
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
        time = readings.read_stamps(times, self._zone, self._previous)
        curves = {"sza": sza, "ghics": ghics, "ghicda": ghicda}
        given = {"ghi": ghi} | {name: curve for name, curve in curves.items() if curve is not None}
        columns = {name: readings.read_values(name, given[name], len(time)) for name in given}
        records = Batch(time, columns)
        if len(readable := np.flatnonzero(time != UNREADABLE)) < len(time):
            records = records.take(readable)
        results = self._update_batch(records)
        self.counts.unreadable += len(time) - len(records)
        return self._as_update(*results)

    def _update_batch(self, records: Batch) -> tuple[Batch, Batch]:
        """`update_many` for stamps in UTC; the provisional rows and the final ones."""
        columns = {}
        if len(records):
            given = [name for name in CURVE_NAMES if name in records]
            for name in self._tracker.columns_for(given):
                values = records[name] if name in records else np.full(len(records), np.nan)
                columns[name], impossible = plausible(name, values)
                self.counts.impossible += int(impossible)
            self._previous = int(records.time[-1])
        return self._tracker.push(Batch(records.time, columns))

    def flush(self) -> list[Minute]:
        """The record has ended: give every minute that is still waiting its final label.

        Records that come afterwards start a new record, and cannot repeat a minute of this one.
        """
        return to_minutes(self._flush_batch()[1])

    def _flush_batch(self) -> tuple[Batch, Batch]:
        """`flush`, in the form of `_update_batch`."""
        return self._tracker.flush()

    def save(self, path: state.FilePath) -> None:
        """Write the whole state as JSON. The file is replaced at once or not at all."""
        content = {
            "options": self.options,
            "counts": asdict(self.counts),
            "position": self.position,
            "previous": self._previous,
        }
        state.write(path, content | state.describe(self._tracker))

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
        saved = state.read(path)
        try:
            options = dict(saved["options"])
            site, thresholds = options.pop("site"), Thresholds(**options.pop("thresholds"))
            live = cls(site and Site(**site), thresholds=thresholds, **options)
            vars(live.counts).update(asdict(Counts(**saved["counts"])))
            live.position, live._previous = saved["position"], saved["previous"]
            state.restore(live._tracker, saved)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise state.damaged(path, f"a part is missing or wrong ({error})") from None
        if like is not None:
            state.check_alike(path, live.options, like.options)
        return live

    def _as_update(self, received: Batch, final: Batch) -> Update:
        label = None
        if self._tracker.accepted:
            label = SKY_TYPES[self._tracker.newest_label or SkyType.UNKNOWN]
        return Update(label, received, final)

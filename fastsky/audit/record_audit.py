"""The audit of one station's record, which every job runs on the way in."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Iterator

import numpy as np

from fastsky.audit.clock import (
    ABOUT_AN_HOUR,
    MIN_IMPOSSIBLE,
    TAKEN_AS_UTC,
    ClockError,
    clock_findings,
    daily_lates,
    find_clock_errors,
    mistaken_sites,
    zone_cause,
)
from fastsky.audit.days import (
    CALM,
    CALM_BITS,
    DAY,
    FIRST,
    HIGH_SUN,
    IMPOSSIBLE,
    LAST,
    LONGEST_TIMED_STEP,
    MEASURED,
    NIGHT_LIGHT,
    RANGE,
    SHAPE_LATE,
    STEP,
    TOO_BRIGHT,
    TOO_DARK,
    TWILIGHT_LATE,
    Days,
    compare_with_clear_sky,
    describe_days,
)
from fastsky.audit.findings import Doubt, Finding, spans_of
from fastsky.audit.sensor import DimLight, dead_findings, fitting_unit, gain_findings, step_findings
from fastsky.audit.supplied_curves import clear_sky_doubts, level_doubts, sun_doubt
from fastsky.engine import threads
from fastsky.engine.batch import MINUTE, Batch, to_center
from fastsky.engine.grid import Grid
from fastsky.engine.job import Reading
from fastsky.engine.steps import coarse_remedy
from fastsky.errors import Either, Message, Option, first_few
from fastsky.site import Site
from fastsky.sky.clear_sky import Sky
from fastsky.sky.model import ABSENT, SkyModel
from fastsky.sky.solar_days import MINUTES_A_DAY, solar_offset

CURVES = ("sza", "ghics", "ghicda")
_TOLD_OF_A_KIND = 3
_UNKNOWN_LATES = np.empty(0)
_SEE_AUDIT = Either(
    "fastsky.qc.audit lists all findings, and corrections= applies its table",
    "`fastsky audit -o TABLE` lists all findings, and --corrections TABLE applies them",
)


class RecordAudit:
    """Takes a station's rows in time order, at most one to a slot, and says what is wrong.

    The grid is fitted to rows `step` minutes apart, whose stamps mark their `reading.stamp`.
    `steps` are those that the job can work with, in minutes.
    """

    def __init__(
        self,
        site: Site | None,
        grid: Grid,
        reading: Reading,
        *,
        step: int = 1,
        steps: Collection[int] = (1,),
        threads: int = 1,
    ) -> None:
        self.site, self.grid, self._reading = site, grid, reading
        self._step, self._steps, self._threads = step, steps, threads
        self._lead = solar_offset(site) // MINUTE if site else 0
        self._sky = _sky_at(site)
        self._parts: list[Days] = []
        self._open_day: Batch | None = None
        self._columns: Collection[str] = ()
        self._dim = DimLight()

    def add(self, batch: Batch) -> None:
        if not len(batch) or "ghi" not in batch:
            return
        rows = Batch(
            batch.time,
            {name: batch[name] for name in ("ghi", *CURVES) if len(_floats(batch, name))},
        )
        self.watch_unit(rows)
        if self._open_day is not None:
            end = self._day_begins(rows, int(self._open_day.time[0]), 1)
            self._open_day = Batch.concat([self._open_day, rows.slice(0, end)])
            if end == len(rows):
                return
            self.describe(self._open_day, 0, len(self._open_day))
            rows = rows.slice(end)
        whole = self._day_begins(rows, int(rows.time[-1]), 0)
        edges = threads.split(0, whole, self._threads)
        threads.map_ranges(functools.partial(self.describe, rows), edges)
        self._open_day = rows.take(np.arange(whole, len(rows)))

    def describe(self, rows: Batch, start: int, stop: int) -> None:
        """Take the days that begin in a range of `rows`, which hold them whole. Any thread may."""
        if start == stop:
            return
        time, center = rows.time, self.grid.center / MINUTE
        span = (int(time[stop - 1]) - int(time[start])) // (MINUTES_A_DAY * MINUTE)
        days = Days.empty(min(stop - start, span + 2))
        sza, ghics, ghicda = (_floats(rows, name) for name in CURVES)
        sun = sza if len(sza) else None
        skies = (ghics, ghicda) if len(ghics) or len(ghicda) else None
        place = (self.grid.origin, self._lead, center, self._sky, start, stop)
        count = describe_days(
            time, rows["ghi"], sun, skies, *place, days.marks, days.numbers, days.blocks
        )
        if count:
            days = days.take(slice(count))
            self._compare(days, self._sky, _UNKNOWN_LATES)
            self._parts.append(days)

    def watch_unit(self, rows: Batch) -> None:
        """For rows that go to `describe` and not to `add`."""
        self._columns = [name for name in CURVES if len(_floats(rows, name))]
        if self._has_sun:
            sun = Batch(rows.time, {} if self.site else {"sza": rows["sza"]})
            self._dim.add(
                rows["ghi"], lambda: SkyModel(self.site).curves(sun, self.grid, ["mu"])["mu"]
            )

    @functools.cached_property
    def days(self) -> Days:
        """Each day's numbers, once the record has ended."""
        if self._open_day is not None:
            self.describe(self._open_day, 0, len(self._open_day))
        parts, self._parts, self._open_day = self._parts, [], None
        days = Days.concat(sorted(parts, key=lambda part: part.marks[0, DAY]) or [Days.empty(0)])
        if (days[STEP] > 1).any():
            self._allow_for_steps(days)
        return days

    def _allow_for_steps(self, days: Days) -> None:
        # A dark day does not show its step, so it takes that of the nearest day that does.
        known = np.flatnonzero(days[STEP] > 0)
        nearest = np.searchsorted((known[:-1] + known[1:]) / 2, np.arange(len(days)))
        steps = days[STEP][known[nearest]]
        if (long := steps > LONGEST_TIMED_STEP).any():
            days.numbers[long, TWILIGHT_LATE] = np.nan
            self._compare(days, self._sky, _UNKNOWN_LATES)
            # Long means make clouds look calm, so only a day that is calm throughout counts.
            days.marks[long & ~(days[CALM] >= 0.8 * days[HIGH_SUN]), CALM_BITS] = 0
            self._compare(days, self._sky, _UNKNOWN_LATES)
            # They also spread the dawn into the night.
            spread = long & (days[IMPOSSIBLE] <= 2 * steps)
            days.numbers[spread, IMPOSSIBLE] = days.numbers[spread, NIGHT_LIGHT] = 0
        if self._reading.stamp in ("start", "end"):
            # A longer interval's centre lies farther from its stamp.
            longer = np.maximum(steps - self._step, 0) * to_center(self._reading.stamp, 2) / 2
            days.numbers[:, [TWILIGHT_LATE, SHAPE_LATE]] += longer[:, None]

    @functools.cached_property
    def findings(self) -> list[Finding]:
        """All that the days show, in order of time."""
        days = self.days
        if not len(days):
            return []
        found = list(step_findings(days, self._steps))
        explained = np.zeros(len(days), bool)
        if self.site is not None:
            if not self.unstated_stamp():
                found += clock_findings(days, self._clock_errors, self.site)
            for error in self._clock_errors:
                explained[error.span] = self.true_days[TOO_BRIGHT][error.span] < 2
                # The day on which the clock changed is partly of each kind.
                for edge in {error.span.start, error.span.stop} - {0, len(days)}:
                    explained[edge - 1 : edge + 1] = True
        if self.site is not None or {"sza", "ghics"} <= {*self._columns}:
            for span, finding in gain_findings(self.true_days):
                explained[span] |= finding.size > 1.3
                found.append(finding)
            found += dead_findings(self.true_days)
        at_night = days[NIGHT_LIGHT] > 0
        impossible = ((days[IMPOSSIBLE] >= MIN_IMPOSSIBLE) | at_night) & ~explained
        # Once or twice a year, clouds that the sun lights from below pass the limit for a while.
        is_rare = np.count_nonzero(impossible) <= 2.5 * max(len(days) / 365, 1)
        for span in spans_of(days, impossible, explained, apart=7) if impossible.any() else ():
            minutes = int(days[IMPOSSIBLE][span][impossible[span]].sum())
            text = (
                f"{minutes:,} minute{'s have' if minutes > 1 else ' has'} more light than the sun "
                "can give"
            )
            is_brief = minutes < 45 and is_rare and not at_night[span].any()
            found.append(Finding.over(days, span, "impossible_light", minutes, text, not is_brief))
        return sorted(found, key=lambda finding: (finding.start, finding.kind))

    @functools.cached_property
    def true_days(self) -> Days:
        """The days as they would be under a true clock."""
        if not self._clock_errors:
            return self.days
        return self._seen_from(self._sky, self._lates)

    def extent(self) -> tuple[int, int, int]:
        """The first and last stamp of a record that has rows, and how many have a GHI."""
        marks = self.days.marks
        return int(marks[0, FIRST]), int(marks[-1, LAST]), int(self.days[MEASURED].sum(dtype=float))

    def curve_doubts(self) -> list[Doubt]:
        """What is wrong with a supplied sun or clear sky."""
        if not len(self.days):
            return []
        doubts = list(clear_sky_doubts(self.days, self._columns, self._has_sun))
        doubts = doubts or list(level_doubts(self.days, self._columns))
        if "sza" in self._columns and (doubt := sun_doubt(self.days)):
            return [doubt] if doubt.refuses else [doubt, *doubts]
        return doubts

    def stamp_that_fits(self, step: int) -> str | None:
        """The instant of a longer interval that the stamps mark, if the sun can tell."""
        twilight, shape = (
            self.days[column][self.days[STEP] == step] for column in (TWILIGHT_LATE, SHAPE_LATE)
        )
        seen = [np.nanmedian(lates) for lates in (twilight, shape) if np.isfinite(lates).any()]
        if not seen or abs(late := float(np.mean(seen))) > step:
            return None
        return "center" if abs(late) < step / 4 else "end" if late > 0 else "start"

    def unstated_stamp(self) -> str | None:
        """The end of its interval that a stamp marks, if that is all the clock's error."""
        if self._reading.stamp is not None or not self._clock_errors:
            return None
        lates, reach = self._lates, self.usual_step / 2 + max(3, self.usual_step / 4)
        if np.abs(lates).max() > reach or max(np.mean(lates > 0), np.mean(lates < 0)) <= 0.9:
            return None
        return "end" if lates.sum() > 0 else "start"

    def doubts(self, *, refuses_coarse: bool = False, modelled: bool = False) -> list[Doubt]:
        """What every job tells its user of the record; of a `modelled` one, its clock and unit."""
        days = self.days
        if not len(days):
            return []
        doubts = self.curve_doubts()
        if not self._dim.is_watts and (
            doubt := self._dim.doubt(days, self.usual_step, self._reading)
        ):
            return [*doubts, doubt]
        told = [finding for finding in self.findings if finding.warns]
        if modelled:
            told = [f for f in told if f.kind in ("clock", "impossible_light")]
        if cause := self.cause:
            # A wrong site gives rise to every kind of finding.
            told = [f for f in told if f.kind != "gain" or self._clock_errors]
        kinds: dict[str, list[str]] = {}
        for finding in told:
            kinds.setdefault(finding.kind, []).append(finding.message)
        for kind, messages in kinds.items():
            text = first_few(messages, _TOLD_OF_A_KIND, "; ")
            if cause and kind == ("clock" if "clock" in kinds else "impossible_light"):
                doubts.append(Doubt(Message("{}. {}", text, cause.message), cause.refuses))
            elif kind == "gain" and (unit := self._unit_of_intervals(told)):
                doubts.append(Doubt(Message("{}. Or it is each interval's energy. {}", text, unit)))
            elif kind == "coarse" and refuses_coarse and self.usual_step > 1:
                doubts.append(
                    Doubt(Message("{}. {}", text, coarse_remedy(self.usual_step, True)), True)
                )
            elif kind == "coarse" and refuses_coarse and (days[STEP] > 1).any():
                doubts.append(
                    Doubt(Message("{}. {}", text, coarse_remedy(int(np.nanmax(days[STEP])), True)))
                )
            else:
                doubts.append(Doubt(text))
        if cause and not kinds.keys() & {"clock", "impossible_light"}:
            doubts.append(Doubt(Message("its days are shorter than the sun's. {}", cause.message)))
        if modelled:
            return doubts
        if kinds.keys() & {"clock", "gain"} or any(
            len(m) > _TOLD_OF_A_KIND for m in kinds.values()
        ):
            doubts.append(Doubt(Message("{}", _SEE_AUDIT)))
        return doubts

    @functools.cached_property
    def usual_step(self) -> int:
        """The minutes between the values of most days."""
        steps = self.days[STEP]
        return int(np.median(steps[steps > 0])) if 2 * (steps > 1).sum() > (steps > 0).sum() else 1

    @functools.cached_property
    def cause(self) -> Doubt | None:
        """One wrong zone or site that explains the whole record."""
        days, site, reading = self.days, self.site, self._reading
        if site is None or not len(days) or self.unstated_stamp():
            return None
        lit = int(np.count_nonzero(days[RANGE] > 16))
        is_often = 4 * int(np.count_nonzero(days[IMPOSSIBLE] >= MIN_IMPOSSIBLE)) >= max(lit, 1)
        too_short = 2 * np.count_nonzero((days[TOO_DARK] >= 3) & (days[RANGE] > 100)) > max(lit, 2)
        if not (self._clock_errors or is_often or too_short):
            return None
        timed = np.flatnonzero(np.isfinite(days[TWILIGHT_LATE]) | np.isfinite(days[SHAPE_LATE]))
        zone = len(timed) and zone_cause(days.marks[timed, DAY], self._lates[timed], site, reading)
        # No site explains a clock that changes with the seasons.
        is_seasonal = zone and np.ptp(self._lates[timed]) >= ABOUT_AN_HOUR
        causes = [] if is_seasonal else list(self._site_causes(site))
        if zone:
            causes.insert(0 if zone[1] else len(causes), zone[0])
        if not causes:
            return None
        place = f"latitude {site.latitude:g}, longitude {site.longitude:g}"
        text = Message("Likely cause at {}: {}.", place, Message.joined("; or ", causes))
        if reading.zone is not None:
            return Doubt(text)
        # With its own sun, a record can have the right labels under a wrong clock.
        refuses = bool(zone) and is_often and "sza" not in self._columns
        return Doubt(
            Message("{} {}", text, TAKEN_AS_UTC),
            refuses and np.abs(self._lates).max() >= ABOUT_AN_HOUR,
        )

    def _unit_of_intervals(self, told: list[Finding]) -> str | None:
        """The energy of a longer interval is near enough to W/m² to pass for a low gain."""
        gain, *others = (finding for finding in told if finding.kind == "gain")
        first, last, _ = self.extent()
        is_whole = not others and gain.end - gain.start > 0.9 * (last - first)
        if not is_whole or self.usual_step == 1 or self._reading.units_stated:
            return None
        return fitting_unit(gain.size, self.usual_step, self._reading)

    def _site_causes(self, site: Site) -> Iterator[str]:
        def misfit(place: Site) -> float:
            days = self._seen_from(_sky_at(place), np.zeros(len(self.days)))
            return float(np.sum(days[TOO_BRIGHT] + days[TOO_DARK] * (days[RANGE] > 16)))

        now = misfit(site)
        for slip, meant in mistaken_sites(site):
            if now > 0 and 5 * misfit(meant) <= now:
                yield Message("{} ({} would fit)", slip, Option("site", meant))

    @property
    def _has_sun(self) -> bool:
        return self.site is not None or "sza" in self._columns

    @functools.cached_property
    def _clock_errors(self) -> list[ClockError]:
        errors = find_clock_errors(self.days, self.site) if self.site else []
        # Hourly means cannot show a few minutes.
        return [error for error in errors if abs(error.minutes) > self.usual_step / 4]

    @functools.cached_property
    def _lates(self) -> np.ndarray:
        return daily_lates(self.days, self._clock_errors)

    def _seen_from(self, sky: Sky, lates: np.ndarray) -> Days:
        days = Days(self.days.marks, self.days.numbers.copy(), self.days.blocks)
        self._compare(days, sky, lates)
        return days

    def _compare(self, days: Days, sky: Sky, lates: np.ndarray) -> None:
        if self.site is not None:
            center = self.grid.center / MINUTE
            compare_with_clear_sky(
                days.marks, days.numbers, days.blocks, self._lead, center, sky, lates
            )

    def _day_begins(self, rows: Batch, stamp: int, later: int) -> int:
        """The first of the rows in or after the solar day that is `later` than a stamp's."""
        day = (self.grid.slots(stamp) + self._lead) // MINUTES_A_DAY + later
        return int(
            rows.time.searchsorted(self.grid.origin + (day * MINUTES_A_DAY - self._lead) * MINUTE)
        )


def _sky_at(site: Site | None) -> Sky:
    if site is None:
        return SkyModel(None).for_kernels(["sza"], [])._replace(latitude=math.nan)
    return SkyModel(site).for_kernels([], ["ghics"])


def _floats(rows: Batch, name: str) -> np.ndarray:
    column = rows.columns.get(name)
    return column if isinstance(column, np.ndarray) else ABSENT

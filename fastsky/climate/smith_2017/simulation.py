"""Hourly irradiance drawn from the okta fits, for given oktas or a Markov chain of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.climate.geometry import BANDS, MAX_CLEARNESS, hourly_sun
from fastsky.climate.measurements import Measurements, naming_column
from fastsky.climate.method import FrameInput
from fastsky.climate.series import table, whole_numbers
from fastsky.climate.smith_2017.distributions import Distribution
from fastsky.climate.station_input import StationInput
from fastsky.engine.arrays import frozen
from fastsky.engine.batch import DAY, HOUR
from fastsky.engine.jit import kernel
from fastsky.engine.job import InputNeeds
from fastsky.errors import Either, InputError, Message, Option, Repairs
from fastsky.frames.libraries import like
from fastsky.io.time.period import parse_instant
from fastsky.site import Site
from fastsky.validation import check_choice, check_count

OKTAS = range(10)


def hourly_oktas(record: Measurements) -> np.ndarray:
    """Whole oktas, with 9 for an obscured sky and NaN for none."""
    if not record.has("cloud"):
        raise record.refusal(
            Message("it has no cloud cover. Name the column with {}.", naming_column("okta"))
        )
    eighths = 8 * record.rows["cloud"]
    okta = np.floor(eighths + 0.5)
    record.repairs.count("cloud amounts rounded to whole oktas", np.sum(abs(okta - eighths) > 1e-6))
    return np.where(record.rows["obscured"] > 0.5, 9, okta)


def transition_counts(time: np.ndarray, okta: np.ndarray) -> np.ndarray:
    """How often each okta (the row) is followed by each an hour later, by day or night."""
    pairs = (okta[:-1] * len(OKTAS) + okta[1:])[np.diff(time) == HOUR]
    counts = np.bincount(pairs[np.isfinite(pairs)].astype(np.int64), minlength=len(OKTAS) ** 2)
    return counts.reshape(len(OKTAS), -1)


@dataclass(frozen=True)
class Simulator:
    """Draws hours from the fits, which go by observer, okta and place in `BANDS`."""

    site: Site | None
    """None where the oktas' record is to give it."""
    lag: int
    supplied_clear_sky: bool
    fits: dict[tuple[str, int, int], Distribution]
    transitions: dict[str, np.ndarray]

    @property
    def needs(self) -> InputNeeds:
        return InputNeeds(required=(), optional=("okta", "cloud_fraction", "ghics"))

    def for_observer(self, observer: str | None) -> Simulator:
        """The simulator of one observer, which is the kind that can draw."""
        if observer is None and len(self.transitions) == 1:
            return self
        check_choice("observer", observer, self.transitions)
        fits = {key: fit for key, fit in self.fits.items() if key[0] == observer}
        return replace(
            self, fits=fits, transitions={str(observer): self.transitions[str(observer)]}
        )

    def simulate(
        self, frame: Any, library_of: Any, start: Any, hours: int | None, seed: int, **reading: Any
    ) -> Any:
        """Hours for a frame's oktas; or else from the chain, as a frame like `library_of`."""
        if (frame is None) == (start is None) or (start is None) != (hours is None):
            raise InputError("give either a frame of oktas, or both start and hours.")
        if frame is None:
            return like(library_of, self.from_chain(start, hours, seed))
        caller = FrameInput(frame, self.site, self.needs, **reading)
        drawn = self.from_oktas(caller.station, seed)
        caller.station.repairs.warn(caller.station.source)
        return caller.hand_back(drawn)

    def from_oktas(self, station: StationInput, seed: int) -> pa.Table:
        record = station.measurements(HOUR)
        if record.step == DAY:
            raise record.refusal("it has a row a day, and a simulation needs hourly oktas.")
        okta, ghics = hourly_oktas(record), record.rows.columns.get("ghics")
        centers = record.instants(record.rows.time) - self.lag
        drawn = self._draw(centers, record.site, okta, ghics, _random(seed), record.repairs)
        return table({"time": record.stamps(), **drawn})

    def from_chain(self, start: Any, hours: Any, seed: int) -> pa.Table:
        check_count("hours", hours, 1)
        if self.site is None:
            raise InputError(Message("hours from the chain need a site. Give {}.", Option("site")))
        (counts,) = self.transitions.values()
        if not counts.any():
            raise InputError("no two oktas of the record are an hour apart, so it has no chain.")
        # A last, extra row starts the walk, and restarts it from an okta that was never followed.
        rows = np.vstack([counts, np.zeros(len(OKTAS))])
        cumulative = np.where(rows.any(axis=1, keepdims=True), rows, counts.sum(axis=1)).cumsum(
            axis=1
        )
        random, repairs = _random(seed), Repairs()
        chances = frozen(cumulative / cumulative[:, -1:])
        okta = walk_chain(chances, len(OKTAS), frozen(random.random(hours))).astype(float)
        time = (
            parse_instant(Either(f"start {start!r}", f"the start {start!r}"), start)
            + np.arange(hours) * HOUR
        )
        drawn = self._draw(time + HOUR // 2, self.site, okta, None, random, repairs)
        repairs.warn("the simulation")
        return table({"time": time, **drawn})

    def _draw(
        self,
        centers: np.ndarray,
        site: Site,
        okta: np.ndarray,
        ghics: np.ndarray | None,
        random: np.random.Generator,
        repairs: Repairs,
    ) -> dict[str, Any]:
        sun = hourly_sun(centers, site)
        if self.supplied_clear_sky != (ghics is not None):
            repairs.note(
                "the fits and the simulation use different clear skies, one supplied and one "
                "built in, so the GHI is biased by the ratio of the two"
            )
        ghics = sun.ghics if ghics is None else ghics
        lit = (sun.top > 0) & (ghics > 0)
        shares, bands = 1 - random.random(len(centers)), sun.bands()
        kc = np.full(len(centers), np.nan)
        for cover in OKTAS:
            fitted = {key[2]: fit for key, fit in self.fits.items() if key[1] == cover}
            for band in range(len(BANDS)):
                rows = np.flatnonzero(lit & (okta == cover) & (bands == band))
                if not fitted:
                    repairs.count("hours left null because their okta has no fit", len(rows))
                    continue
                nearest = min(fitted, key=lambda other: (abs(other - band), -other))
                if nearest != band:
                    repairs.count("hours drawn from the nearest band that has a fit", len(rows))
                # The fits saw no hour clearer than this, and their tails know no such limit.
                highest = fitted[nearest].cdf(MAX_CLEARNESS * sun.top[rows] / ghics[rows])
                share = np.clip(shares[rows] * highest, 1e-300, 1 - 1e-12)
                kc[rows] = fitted[nearest].quantile(share)
        night = (sun.top == 0) | (ghics <= 0)
        return {
            "okta": whole_numbers(okta),
            "elevation": sun.elevation,
            "ghics": ghics,
            "kc": kc,
            "ghi": np.where(night, 0, kc * ghics),
        }


def _random(seed: int) -> np.random.Generator:
    check_count("seed", seed, 0)
    return np.random.default_rng(seed)


@kernel
def walk_chain(cumulative: np.ndarray, state: int, draws: np.ndarray) -> np.ndarray:
    """The states that follow `state`, one for each draw from [0, 1).

    Row i of `cumulative` is the running sum of the chances of leaving i, and ends in exactly 1.
    """
    states = np.empty(len(draws), np.int64)
    for step in range(len(draws)):
        following = 0
        while draws[step] >= cumulative[state, following]:
            following += 1
        states[step] = state = following
    return states

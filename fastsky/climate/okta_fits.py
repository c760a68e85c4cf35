"""Distributions of the hourly clear-sky index by cloud cover (Smith et al. 2017)."""

from __future__ import annotations

import dataclasses
import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.climate import kasten_czeplak
from fastsky.climate.distributions import Burr, Distribution, GeneralisedGamma, chi_square
from fastsky.climate.frames import FrameInput
from fastsky.climate.hourly_sun import BANDS, MAX_CLEARNESS, hourly_sun
from fastsky.climate.kasten_czeplak import KastenCzeplak
from fastsky.climate.measurements import OBSERVERS
from fastsky.climate.reading import StationInput
from fastsky.climate.simulation import OKTAS, Simulator, hourly_oktas, transition_counts
from fastsky.climate.tables import table, whole_numbers
from fastsky.engine.batch import DAY, HOUR, MINUTE
from fastsky.engine.job import InputNeeds
from fastsky.errors import InputError
from fastsky.frames import like
from fastsky.validation import check_number

MIN_HOURS = 30
_LAST_BURR_OKTA = {"automatic": 3, "human": 5}
# Three parameters cannot be drawn from a handful of different values.
_MIN_DIFFERENT_VALUES = 10
_FIT_COLUMNS = ("a", "c", "k", "p", "d", "log_likelihood", "chi2", "p_value", "mean")


@dataclass(frozen=True, eq=False)
class Oktas:
    """The result of `oktas`.

    Attributes
    ----------
    data : frame
        A row for each `observer`, `okta` and `band` (the lower edge of the elevation, in degrees):
        the hours `n`; the `family`, "burr" with `a`, `c`, `k` or "gengamma" with `a`, `p`, `d`;
        `log_likelihood`, `chi2` and `p_value`; the `mean` clear-sky index; and `kasten_czeplak`,
        their index for that okta. A bin of under 30 hours has no parameters.
    hourly : frame
        A row an hour: `time`, `observer`, `okta`, the effective `elevation`, `band`, `ghi`,
        `ghics`, the clearness index `kt`, the clear-sky index `kc` (null where the hour was not
        used) and `ghi_kasten_czeplak`.
    transitions : dict
        For each observer, ten rows of ten: the chances of each okta an hour after each. The row
        of an okta that was never followed is None.
    kasten_czeplak : KastenCzeplak or None
        How that formula fares here.
    """

    data: Any
    hourly: Any
    transitions: dict[str, tuple[tuple[float, ...] | None, ...]]
    kasten_czeplak: KastenCzeplak | None
    _simulator: Simulator = field(repr=False)

    def simulate(
        self,
        frame: Any = None,
        *,
        start: Any = None,
        hours: int | None = None,
        seed: int = 0,
        observer: str | None = None,
        tz: str | None = None,
        stamp: str | None = None,
    ) -> Any:
        """Draw hourly irradiance from the fits, at the same site.

        Parameters
        ----------
        frame : frame, optional
            Hourly `time` and `okta`, and `ghics` if the fits were made with a supplied clear sky.
        start : datetime or str, optional
            Without `frame`: when the first hour begins, in UTC unless it has a zone. The oktas are
            then drawn from the fitted Markov chain.
        hours : int, optional
            Without `frame`: how many hours to draw.
        seed : int
            The same seed gives the same result.
        observer : {"automatic", "human"}, optional
            Whose fits to use, if there are both.
        tz, stamp : str, optional
            How to read the stamps of `frame`, as in `oktas`.

        Returns
        -------
        frame
            `time`, `okta`, `elevation`, `ghics`, `kc` and `ghi` (W/m², zero at night).
        """
        if (frame is None) == (start is None) or (start is None) != (hours is None):
            raise InputError("give either a frame of oktas, or both start and hours.")
        simulator = self._simulator.for_observer(observer)
        if frame is None:
            return like(self.hourly, simulator.from_chain(start, hours, seed))
        caller = FrameInput(frame, simulator.site, simulator.needs, tz, stamp)
        return caller.hand_back(simulator.from_oktas(caller.station, seed))


@dataclass(frozen=True)
class OktasMethod:
    """The options of `oktas`, checked."""

    observer: str = "automatic"
    lag: float = 0.0

    def __post_init__(self) -> None:
        check_number("lag", self.lag, -60, 60)
        if not isinstance(self.observer, str):
            raise InputError(
                f"observer is {self.observer!r}. Give automatic, human or the name of a column."
            )

    @property
    def needs(self) -> InputNeeds:
        keep = () if self.observer in OBSERVERS else (self.observer,)
        return InputNeeds(
            required=("ghi",), optional=("okta", "cloud_fraction", "ghics"), keep=keep
        )

    def apply(self, station: StationInput) -> Oktas:
        record = station.measurements(HOUR)
        if record.step == DAY:
            raise record.refusal(
                "it has a row a day, and the okta fits need hours. For daily means use clear-days."
            )
        okta, rows, lag = hourly_oktas(record), record.rows, round(self.lag * MINUTE)
        sun = hourly_sun(rows.time - lag, record.site)
        if np.isnan(sun.elevation).all():
            raise record.refusal("the sun never rises in it (polar night?), so there is no index.")
        ghi, ghics = rows["ghi"], rows.columns.get("ghics", sun.ghics)
        kt = ghi / np.where(sun.top > 0, sun.top, np.nan)
        kc = ghi / np.where((ghics > 0) & np.isfinite(kt), ghics, np.nan)
        bright, dark = (kt > MAX_CLEARNESS) & np.isfinite(kc), kc <= 0
        record.repairs.count(f"hours left out for a clearness over {MAX_CLEARNESS}", bright.sum())
        record.repairs.count("sunlit hours left out for a GHI of zero or less", dark.sum())
        kc[bright | dark] = np.nan

        human = rows["human"] if "human" in rows else np.full(len(rows), self.observer == "human")
        kinds = {name: np.round(human) == code for code, name in enumerate(OBSERVERS)}
        kinds = {name: own for name, own in kinds.items() if own.any()}
        bands, used = sun.bands(), np.isfinite(kc)
        samples = {
            (name, cover, band): kc[used & kinds[name] & (okta == cover) & (bands == band)]
            for name, cover, band in itertools.product(kinds, OKTAS, range(len(BANDS)))
        }
        fits = {key: fit for key, x in samples.items() if (fit := _fit(x, *key[:2]))}
        if not fits:
            raise record.refusal(
                f"every bin of okta and elevation is empty or has under {MIN_HOURS} usable hours "
                f"(there are {sum(map(len, samples.values()))} in all). Give a longer record."
            )
        record.repairs.count(
            f"bins of okta and elevation with no fit, being empty or under {MIN_HOURS} hours",
            len(samples) - len(fits),
        )

        counts = {
            name: transition_counts(rows.time, np.where(own, okta, np.nan))
            for name, own in kinds.items()
        }
        hourly = {
            "time": record.stamps(),
            "observer": table({"names": OBSERVERS})[0].take(whole_numbers(np.round(1.0 * human))),
            "okta": whole_numbers(okta),
            "elevation": sun.elevation,
            "band": whole_numbers(np.where(sun.elevation > 0, np.take(BANDS, bands), np.nan)),
            "ghi": ghi,
            "ghics": ghics,
            "kt": kt,
            "kc": kc,
            "ghi_kasten_czeplak": kasten_czeplak.irradiance(okta, sun.elevation),
        }
        return Oktas(
            data=_fit_table(samples, fits),
            hourly=table(hourly),
            transitions={name: _chances(matrix) for name, matrix in counts.items()},
            kasten_czeplak=kasten_czeplak.compare(okta, sun.elevation, ghi, kc),
            _simulator=Simulator(record.site, lag, "ghics" in rows, fits, counts),
        )


def _family(observer: str, okta: int) -> type[Burr] | type[GeneralisedGamma]:
    return Burr if okta <= _LAST_BURR_OKTA[observer] else GeneralisedGamma


def _fit(kc: np.ndarray, observer: str, okta: int) -> Distribution | None:
    if len(kc) < MIN_HOURS or len(np.unique(kc.round(6))) < _MIN_DIFFERENT_VALUES:
        return None
    return _family(observer, okta).fit(kc)


def _fit_table(
    samples: dict[tuple[str, int, int], np.ndarray], fits: dict[tuple[str, int, int], Distribution]
) -> pa.Table:
    results = []
    for key, kc in samples.items():
        result = {}
        if fit := fits.get(key):
            result = dataclasses.asdict(fit) | {"mean": kc.mean()}
            result["log_likelihood"] = fit.log_density(kc).sum()
            result["chi2"], result["p_value"] = chi_square(kc, fit)
        results.append(result)
    observers, oktas, bands = zip(*samples, strict=True)
    return table(
        {
            "observer": observers,
            "okta": np.array(oktas),
            "band": np.take(BANDS, bands),
            "n": np.array([len(kc) for kc in samples.values()]),
            "family": [_family(*key[:2]).family for key in samples],
            **{name: np.array([row.get(name, np.nan) for row in results]) for name in _FIT_COLUMNS},
            "kasten_czeplak": kasten_czeplak.clear_sky_index(np.array(oktas)),
        }
    )


def _chances(counts: np.ndarray) -> tuple[tuple[float, ...] | None, ...]:
    return tuple(tuple((row / row.sum()).tolist()) if row.any() else None for row in counts)

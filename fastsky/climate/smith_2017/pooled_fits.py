"""Okta fits pooled over stations and kept in a file, for sites that report only cloud."""

from __future__ import annotations

import dataclasses
import json
import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from fastsky.climate.geometry import BANDS
from fastsky.climate.measurements import OBSERVERS
from fastsky.climate.presentation import (
    FLUX,
    PALE,
    RED,
    SLATE,
    finish_axes,
    label_dates,
    labelled,
    sheet,
    stamps_of,
)
from fastsky.climate.series import numbers, table
from fastsky.climate.smith_2017.distributions import Burr, GeneralisedGamma
from fastsky.climate.smith_2017.okta_fits import (
    Oktas,
    Samples,
    fit_bins,
    fit_table,
    transition_chances,
)
from fastsky.climate.smith_2017.simulation import OKTAS, Simulator
from fastsky.climate.station_input import StationInput
from fastsky.engine.batch import MINUTE
from fastsky.engine.job import InputNeeds
from fastsky.errors import Either, InputError, Message
from fastsky.frames import like, to_table
from fastsky.frames.signatures import Stamp
from fastsky.io.writers.atomic import atomic_path
from fastsky.site import as_site
from fastsky.validation import check_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMAT, _VERSION = "fastsky okta fits", 1
_FAMILIES: dict[str, Any] = {family.family: family for family in (Burr, GeneralisedGamma)}
_TEXT_COLUMNS, _COUNT_COLUMNS = ("observer", "family"), ("okta", "band", "n")
_MOST_BYTES = 2**20
_HOURS_SHOWN = 14 * 24


@dataclass(frozen=True, eq=False)
class OktaFits:
    """Distributions of the clear-sky index by okta that belong to no one site.

    Make them with `pool`, or `load` them.

    Attributes
    ----------
    data : frame
        The fits, as in `Oktas.data`.
    transitions : dict
        The Markov chain of the oktas, as in `Oktas.transitions`.

    References
    ----------
    Smith, Bright and Crook 2017, as for `oktas`.

    Examples
    --------
    >>> import numpy as np, polars as pl, fastsky
    >>> time = np.arange("2021-03", "2021-07", dtype="datetime64[h]").astype("datetime64[us]")
    >>> sun = fastsky.Site(0, 0, 0)
    >>> height = -np.cos(np.arange(len(time)) * np.pi / 12)  # A synthetic sun at the equator.
    >>> ghi = 500 * height.clip(0) * np.random.default_rng(0).beta(4, 3, len(time))
    >>> frame = pl.DataFrame({"time": time, "ghi": ghi, "okta": 8})
    >>> fitted = fastsky.climate.oktas(frame, sun, stamp="center")
    >>> fastsky.climate.OktaFits.pool([fitted]).save("fits.json")
    >>> fits = fastsky.climate.OktaFits.load("fits.json")
    >>> fits.simulate(frame.drop("ghi"), fastsky.Site(10, 5, 0), stamp="center").height
    2928
    """

    data: Any
    transitions: dict[str, tuple[tuple[float, ...] | None, ...]]
    _simulator: Simulator = field(repr=False)

    @classmethod
    def pool(cls, results: Oktas | Iterable[Oktas]) -> OktaFits:
        """Fit the hours of one or more stations together.

        Parameters
        ----------
        results : Oktas, or several
            Each station's result of `oktas`. `data` comes in the library of the first.
        """
        stations = list(results) if isinstance(results, Iterable) else [results]
        if not stations or not all(isinstance(one, Oktas) for one in stations):
            raise InputError("pooling takes one or more results of fastsky.climate.oktas.")
        supplied = {one._simulator.supplied_clear_sky for one in stations}
        if len(supplied) > 1:
            raise InputError(
                "some stations have a supplied clear sky and others the built-in one, so their "
                "indices cannot be pooled. Supply one for all, or for none."
            )
        samples: Samples = {}
        counts: dict[str, np.ndarray] = {}
        for one in stations:
            for key, kc in one._samples.items():
                samples[key] = np.concatenate([samples.get(key, kc[:0]), kc])
            for observer, own in one._simulator.transitions.items():
                counts[observer] = counts.get(observer, 0) + own
        samples = dict(sorted(samples.items()))
        fits = fit_bins(samples) if len(stations) > 1 else stations[0]._simulator.fits
        simulator = Simulator(None, 0, supplied.pop(), fits, counts)
        return cls._of(like(stations[0].data, fit_table(samples, fits)), simulator)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fits to a JSON file, all or nothing."""
        content = {
            "format": _FORMAT,
            "version": _VERSION,
            "supplied_clear_sky": self._simulator.supplied_clear_sky,
            "fits": [
                {name: value for name, value in row.items() if not _is_blank(value)}
                for row in to_table(self.data).select(_columns()).to_pylist()
            ],
            "transitions": {
                name: own.tolist() for name, own in self._simulator.transitions.items()
            },
        }
        with atomic_path(Path(path)) as temporary:
            Path(temporary).write_text(json.dumps(content) + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> OktaFits:
        """Read fits that `save` wrote. Their `data` is a Polars frame."""
        import polars as pl

        remedy = Message("Write one with {}.", Either("`OktaFits.save`", "--save-fits"))
        try:
            with open(path, "rb") as file:
                content = json.loads(file.read(_MOST_BYTES))
            if content["format"] != _FORMAT:
                raise ValueError
        except OSError as error:
            raise InputError(
                f"{path}: it cannot be read: {error.strerror}. Check the path."
            ) from None
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(
                f"{path}: it is not a whole file of saved okta fits.", remedy
            ) from None
        if content.get("version") != _VERSION:
            raise InputError(f"{path}: a later fastsky saved these fits. Upgrade to read them.")
        try:
            data, simulator = _parsed(content)
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError):
            raise InputError(f"{path}: its okta fits are damaged.", remedy) from None
        return cls._of(pl.DataFrame(data), simulator)

    def simulate(
        self,
        frame: Any = None,
        site: Any = None,
        *,
        start: Any = None,
        hours: int | None = None,
        seed: int = 0,
        observer: str | None = None,
        lag: float = 0.0,
        tz: str | None = None,
        stamp: Stamp | None = None,
    ) -> Any:
        """Draw hourly irradiance (W/m²) at any site, for its oktas or from the Markov chain.

        Parameters
        ----------
        frame, start, hours, seed, observer, tz, stamp
            As in `Oktas.simulate`.
        site : Site or pvlib Location, optional
            Not needed if the record states it.
        lag : float
            As in `oktas`, for the stamps of `frame`.

        Returns
        -------
        frame
            As from `Oktas.simulate`.
        """
        simulator = replace(self._drawing(observer, lag), site=as_site(site))
        return simulator.simulate(frame, self.data, start, hours, seed, tz=tz, stamp=stamp)

    def _drawing(self, observer: str | None, lag: float) -> Simulator:
        lag = round(check_number("lag", lag, -60, 60) * MINUTE)
        return replace(self._simulator.for_observer(observer), lag=lag)

    @classmethod
    def _of(cls, data: Any, simulator: Simulator) -> OktaFits:
        chances = {name: transition_chances(own) for name, own in simulator.transitions.items()}
        return cls(data, chances, simulator)


def _columns() -> list[str]:
    return list(fit_table({(OBSERVERS[0], 0, 0): np.empty(0)}, {}).column_names)


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, float) and not math.isfinite(value))


def _parsed(content: dict[str, Any]) -> tuple[pa.Table, Simulator]:
    """The table and the simulator of a file's content. Raises a built-in error if it is unsound."""
    counts = {name: np.array(own, np.int64) for name, own in content["transitions"].items()}
    rows, fits = content["fits"], {}
    for row in rows:
        if "a" in row:
            family = _FAMILIES[row["family"]]
            values = [float(row[shape.name]) for shape in dataclasses.fields(family)]
            if not all(0 < value < math.inf for value in values) or row["observer"] not in counts:
                raise ValueError
            fits[row["observer"], OKTAS.index(row["okta"]), BANDS.index(row["band"])] = family(
                *values
            )
    square = (len(OKTAS), len(OKTAS))
    if not fits or any(own.shape != square or own.min() < 0 for own in counts.values()):
        raise ValueError
    columns: dict[str, Any] = {}
    for name in _columns():
        if name in _TEXT_COLUMNS:
            columns[name] = [str(row[name]) for row in rows]
        else:
            kind = np.int64 if name in _COUNT_COLUMNS else float
            columns[name] = np.array([row.get(name, np.nan) for row in rows], kind)
    return table(columns), Simulator(None, 0, bool(content["supplied_clear_sky"]), fits, counts)


@dataclass(frozen=True)
class DrawnHours:
    """Hours drawn for one station's oktas, in the columns of `Oktas.simulate`."""

    data: pa.Table


class DrawingMethod:
    """The method that draws a station's hours from saved fits."""

    def __init__(self, fits: OktaFits, observer: str | None, lag: float, seed: int) -> None:
        self._simulator, self._seed = fits._drawing(observer, lag), seed

    @property
    def needs(self) -> InputNeeds:
        return self._simulator.needs

    def apply(self, station: StationInput) -> DrawnHours:
        return DrawnHours(self._simulator.from_oktas(station, self._seed))

    def summary(self, result: DrawnHours) -> Iterator[str]:
        ghi = numbers(result.data, "ghi")
        drawn = ghi[np.isfinite(ghi)]
        yield labelled("Hours drawn", f"{len(drawn):,} of {len(ghi):,}")
        if len(drawn):
            yield labelled("Their mean GHI", f"{drawn.mean():.1f} {FLUX}")

    def figure(self, result: DrawnHours, title: str) -> Figure:
        figure, axes = sheet(title, "a;b", 6, sharex=True, height_ratios=(3, 1))
        hours = result.data[-_HOURS_SHOWN:]
        time = stamps_of(hours).astype("datetime64[us]")
        axes["a"].plot(time, numbers(hours, "ghics"), color=PALE, lw=1, label="Clear sky")
        axes["a"].plot(time, numbers(hours, "ghi"), color=RED, lw=1, label="Drawn")
        finish_axes(axes["a"], "Hourly GHI, of the last two weeks at most", ylabel=FLUX)
        axes["b"].plot(time, numbers(hours, "okta"), ".", ms=3, color=SLATE)
        label_dates(axes["b"])
        axes["b"].set_yticks(OKTAS[::2])
        finish_axes(axes["b"], "Cloud cover", ylabel="Oktas")
        return figure

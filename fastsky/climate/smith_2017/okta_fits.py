"""Distributions of the hourly clear-sky index by cloud cover (Smith et al. 2017)."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from fastsky.climate.geometry import BANDS, MAX_CLEARNESS, hourly_sun
from fastsky.climate.measurements import OBSERVERS
from fastsky.climate.method import run_method_on_frame
from fastsky.climate.presentation import (
    BLUE,
    RED,
    SLATE,
    finish_axes,
    labelled,
    rows_of,
    sheet,
    table_lines,
)
from fastsky.climate.series import Groups, numbers, table, whole_numbers
from fastsky.climate.smith_2017.distributions import (
    Burr,
    Distribution,
    GeneralisedGamma,
    chi_square,
)
from fastsky.climate.smith_2017.simulation import OKTAS, Simulator, hourly_oktas, transition_counts
from fastsky.climate.station_input import StationInput
from fastsky.engine.batch import DAY, HOUR, MINUTE
from fastsky.engine.job import InputNeeds
from fastsky.errors import Either, InputError, Message
from fastsky.frames.signatures import Stamp
from fastsky.io.units import Units
from fastsky.plot.style import FONT_SIZE, INK, MUTED, tidy
from fastsky.validation import check_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MIN_HOURS = 30
_LAST_BURR_OKTA = {"automatic": 3, "human": 5}
# Three parameters cannot be drawn from a handful of different values.
_MIN_DIFFERENT_VALUES = 10
_FIT_COLUMNS = ("a", "c", "k", "p", "d", "log_likelihood", "chi2", "p_value", "mean")

Bin = tuple[str, int, int]
"""An observer, an okta and a place in `BANDS`."""
Samples = dict[Bin, np.ndarray]
ATTENUATION, EXPONENT = 0.75, 3.4
MIN_ELEVATION = 5.0
_MIN_HOURS_COMPARED = 100
_MIN_DIFFERENT_OKTAS = 4
_COLORS = {"automatic": BLUE, "human": RED}
_EDGES = np.linspace(0, 1.5, 46)
_BAND_NAMES = [f"{band}–{band + 10}°" for band in BANDS[:-1]] + [f"Over {BANDS[-1]}°"]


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
    _samples: Samples = field(repr=False)

    def simulate(
        self,
        frame: Any = None,
        *,
        start: Any = None,
        hours: int | None = None,
        seed: int = 0,
        observer: str | None = None,
        tz: str | None = None,
        stamp: Stamp | None = None,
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
        simulator = self._simulator.for_observer(observer)
        return simulator.simulate(frame, self.hourly, start, hours, seed, tz=tz, stamp=stamp)


def oktas(
    frame: Any,
    site: Any = None,
    *,
    observer: str = "automatic",
    lag: float = 0.0,
    tz: str | None = None,
    stamp: Stamp | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    units: Units = None,
    factor: float | None = None,
    corrections: Any = None,
) -> Oktas:
    """Fit the distribution of the hourly clear-sky index for each okta and solar elevation.

    Parameters
    ----------
    frame : Polars or pandas frame, Arrow table, or Record; or a list, joined by time
        One station's `time`, `ghi` (W/m²) and `okta` (0 to 9), at a step of an hour or less.
        A column `ghics` (W/m²) replaces the built-in clear sky.
    site : Site or pvlib Location, optional
        Not needed if the record states it.
    observer : str
        "automatic", "human", or the name of a column that holds one of these for each row.
    lag : float
        Minutes by which each interval precedes its stamp; 10 for the UK Met Office.
    tz, stamp : str, optional
        As in `transmission`.
    columns, units, factor, corrections : optional
        As in `fastsky.read`. `units` may name a role, as in {"sunshine": "min"}.

    Returns
    -------
    Oktas
        Its `data` has a row for each okta and band, in the library of `frame`, and its `simulate`
        draws hourly irradiance.

    References
    ----------
    Smith, Bright and Crook 2017, Solar Energy 144, 10, doi:10.1016/j.solener.2016.12.055.

    Examples
    --------
    >>> import numpy as np, polars as pl, fastsky
    >>> time = np.arange("2021-03", "2021-05", dtype="datetime64[h]").astype("datetime64[us]")
    >>> height = -np.cos(np.arange(len(time)) * np.pi / 12)  # A synthetic sun at the equator.
    >>> ghi = 500 * height.clip(0) * np.random.default_rng(0).beta(4, 3, len(time))
    >>> frame = pl.DataFrame({"time": time, "ghi": ghi, "okta": 8})
    >>> result = fastsky.climate.oktas(frame, fastsky.Site(0, 0, 0), stamp="center")
    >>> result.data.filter(okta=8, band=50)["family"].item()
    'gengamma'
    """
    return run_method_on_frame(
        OktasMethod(observer, lag),
        frame,
        site,
        tz=tz,
        stamp=stamp,
        columns=columns,
        units=units,
        factor=factor,
        corrections=corrections,
    )


@dataclass(frozen=True)
class OktasMethod:
    """The method of `oktas`, with its options checked."""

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
            required=(), optional=("ghi", "okta", "cloud_fraction", "ghics"), keep=keep
        )

    def summary(self, result: Oktas) -> Iterator[str]:
        return _summary(result)

    def figure(self, result: Oktas, title: str) -> Figure:
        return _figure(result, title)

    def apply(self, station: StationInput) -> Oktas:
        record = station.measurements(HOUR)
        if record.step == DAY:
            raise record.refusal(
                "it has a row a day, and the okta fits need hours.",
                Message("For daily means use {}.", Either("clear_days", "clear-days")),
            )
        if "ghi" not in record.rows:
            saved = Either("`OktaFits.load`", "--fits FILE (which --save-fits writes)")
            remedy = Message("; or draw GHI from another station's fits, with {}", saved)
            raise station.lacking("ghi", remedy=remedy)
        okta, rows, lag = hourly_oktas(record), record.rows, round(self.lag * MINUTE)
        sun = hourly_sun(record.instants(rows.time) - lag, record.site)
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
        fits = fit_bins(samples)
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
            "ghi_kasten_czeplak": kasten_czeplak_ghi(okta, sun.elevation),
        }
        return Oktas(
            data=fit_table(samples, fits),
            hourly=table(hourly),
            transitions={name: transition_chances(matrix) for name, matrix in counts.items()},
            kasten_czeplak=compare_kasten_czeplak(okta, sun.elevation, ghi, kc),
            _simulator=Simulator(record.site, lag, "ghics" in rows, fits, counts),
            _samples=samples,
        )


def _family(observer: str, okta: int) -> type[Burr] | type[GeneralisedGamma]:
    return Burr if okta <= _LAST_BURR_OKTA[observer] else GeneralisedGamma


def fit_bins(samples: Samples) -> dict[Bin, Distribution]:
    """The distribution of each bin that has enough hours."""
    return {key: fit for key, kc in samples.items() if (fit := _fit(kc, *key[:2]))}


def _fit(kc: np.ndarray, observer: str, okta: int) -> Distribution | None:
    if len(kc) < MIN_HOURS or len(np.unique(kc.round(6))) < _MIN_DIFFERENT_VALUES:
        return None
    return _family(observer, okta).fit(kc)


def fit_table(samples: Samples, fits: dict[Bin, Distribution]) -> pa.Table:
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
            "kasten_czeplak": kasten_czeplak_index(np.array(oktas)),
        }
    )


def transition_chances(counts: np.ndarray) -> tuple[tuple[float, ...] | None, ...]:
    return tuple(tuple((row / row.sum()).tolist()) if row.any() else None for row in counts)


def fit_table_lines(data: pa.Table) -> Iterator[str]:
    """A table of fits, as lines for a terminal."""
    formats = {"observer": "s", "okta": "d", "band": "d", "n": ",d", "family": "s"}
    formats |= dict.fromkeys("ackpd", ".4g") | {"mean": ".3f", "p_value": ".3f"}
    yield f"A band is the 10° of solar elevation above its number, or all above {BANDS[-1]}°"
    yield from table_lines(formats, rows_of(data, formats))


def _summary(result: Oktas) -> Iterator[str]:
    yield from fit_table_lines(result.data)
    if (formula := result.kasten_czeplak) is not None:
        errors = (
            f"bias {formula.bias:+.1f}, RMSE {formula.rmse:.1f} W/m² on {formula.hours:,} hours"
        )
        yield labelled("Kasten-Czeplak", errors)
        if formula.attenuation is not None:
            refitted = f"Kc = 1 - {formula.attenuation:.3f} (okta/8)^{formula.exponent:.2f}"
            yield labelled("  refitted", refitted)


@dataclass(frozen=True)
class KastenCzeplak:
    """How well `Kc = 1 - attenuation * (okta / 8) ** exponent` does, with the sun above 5°.

    Attributes
    ----------
    hours : int
        How many hours were compared.
    bias, rmse : float
        Of the published formula (0.75 and 3.4, with its own clear sky) minus the GHI, in W/m².
    attenuation, exponent : float or None
        The coefficients that suit this record's clear-sky index best, in least squares.
    """

    hours: int
    bias: float
    rmse: float
    attenuation: float | None
    exponent: float | None


def kasten_czeplak_index(
    okta: np.ndarray, attenuation: float = ATTENUATION, exponent: float = EXPONENT
) -> np.ndarray:
    """Kasten and Czeplak's (1980) clear-sky index, the paper's Eq. 1. NaN for okta 9."""
    return np.where(okta <= 8, 1 - attenuation * (okta / 8) ** exponent, np.nan)


def kasten_czeplak_ghi(okta: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    clear = 910 * np.sin(np.radians(elevation)) - 30
    return np.where(elevation > MIN_ELEVATION, clear * kasten_czeplak_index(okta), np.nan)


def compare_kasten_czeplak(
    okta: np.ndarray, elevation: np.ndarray, ghi: np.ndarray, kc: np.ndarray
) -> KastenCzeplak | None:
    miss = kasten_czeplak_ghi(okta, elevation) - ghi
    used = np.isfinite(miss + kc)
    if used.sum() < _MIN_HOURS_COMPARED:
        return None
    bias, rmse = float(miss[used].mean()), float(np.sqrt(np.mean(miss[used] ** 2)))
    oktas, which, hours = np.unique(okta[used], return_inverse=True, return_counts=True)
    if len(oktas) < _MIN_DIFFERENT_OKTAS:
        return KastenCzeplak(int(used.sum()), bias, rmse, None, None)
    # The attenuation is linear once the exponent is fixed, so every exponent can be tried.
    exponents = np.arange(10, 2001) / 100
    shapes = (oktas / 8) ** exponents[:, None]
    products, squares = shapes @ np.bincount(which, 1 - kc[used]), shapes**2 @ hours
    best = np.argmax(products**2 / squares)
    attenuation = float(products[best] / squares[best])
    return KastenCzeplak(int(used.sum()), bias, rmse, attenuation, float(exponents[best]))


def _figure(result: Oktas, title: str) -> Figure:
    """The paper's Fig. 2, 6 and 7, and the means beside Kasten and Czeplak's."""
    figure, axes = sheet(title, "abc;ddd", 14, height_ratios=(1, 4.5))
    okta, band, kc = (numbers(result.hourly, name) for name in ("okta", "band", "kc"))
    observers = np.array(result.hourly["observer"].to_pylist())
    used = {name: (observers == name) & np.isfinite(kc + okta) for name in result.transitions}
    used = {name: rows for name, rows in used.items() if rows.any()}

    for place, (name, rows) in enumerate(used.items()):
        color, oktas, width = _COLORS[name], Groups(okta[rows]), 0.8 / len(used)
        _histogram(axes["a"], kc[rows], color, name.capitalize())
        shares = 100 * oktas.count(kc[rows]) / rows.sum()
        axes["b"].bar(oktas.keys + (place + 0.5) * width - 0.4, shares, width, color=color)
        axes["c"].plot(oktas.keys, oktas.mean(kc[rows]), "o", ms=4, color=color)
    cover = np.linspace(0, 8)
    axes["c"].plot(cover, kasten_czeplak_index(cover), c=SLATE, label="Kasten-Czeplak")
    for name in "bc":
        axes[name].set_xticks(OKTAS)
    finish_axes(axes["a"], "All hours", "Clear-sky index", "Density")
    finish_axes(axes["b"], "Cloud cover by day", "Oktas", "% of hours")
    finish_axes(axes["c"], "Mean clear-sky index", "Oktas")

    area = axes["d"].get_subplotspec()
    assert area is not None
    axes["d"].remove()
    grid = area.subgridspec(len(OKTAS), len(BANDS)).subplots(sharex=True, squeeze=False)
    for fit in result.data.to_pylist():
        if fit["n"]:
            rows = used[fit["observer"]] & (okta == fit["okta"]) & (band == fit["band"])
            _bin(grid[fit["okta"], BANDS.index(fit["band"])], kc[rows], fit)
    for (row, column), ax in np.ndenumerate(grid):
        label = "" if column else "Obscured" if row == 9 else f"{row} okta{'s' * (row != 1)}"
        tidy(ax, xlabel="Clear-sky index" if row == 9 else "", ylabel=label, grid=False)
        ax.set(yticks=[], xlim=(0, _EDGES[-1]), xticks=(0, 0.5, 1))
        if row == 0:
            ax.set_title(_BAND_NAMES[column], size=FONT_SIZE + 1, color=INK)
    return figure


def _histogram(ax: Axes, kc: np.ndarray, color: str, label: str = "") -> None:
    density = np.histogram(kc, _EDGES)[0] / len(kc) / _EDGES[1]
    ax.stairs(density, _EDGES, fill=True, color=color, alpha=0.35, label=label)


def _bin(ax: Axes, kc: np.ndarray, fit: dict[str, Any]) -> None:
    color = _COLORS[fit["observer"]]
    _histogram(ax, kc, color)
    if fit["a"] is not None:
        family, shapes = (Burr, "ck") if fit["family"] == Burr.family else (GeneralisedGamma, "pd")
        curve = family(fit["a"], *(fit[name] for name in shapes))
        x = np.linspace(0.005, _EDGES[-1], 300)
        ax.plot(x[1:] - 0.0025, np.diff(curve.cdf(x)) / np.diff(x), color=color, lw=1)
    height = 0.85 - 0.2 * len(ax.texts)
    shade = MUTED if fit["a"] is None else color
    ax.text(1, height, f"{fit['n']:,} h", transform=ax.transAxes, ha="right", size=8, color=shade)

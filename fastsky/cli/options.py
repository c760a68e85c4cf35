"""The options that commands share, so that each has one spelling and one meaning.

A group of options hands the command ready-made objects in place of its raw values.
"""

from __future__ import annotations

import dataclasses
import functools
import inspect
import logging
from collections.abc import Callable, Iterable
from typing import Any

import click

from fastsky.caelus.thresholds import ATMOSPHERES, FILTERS, Settings, Thresholds
from fastsky.errors import InputError
from fastsky.validation import STAMPS

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


def _together(*decorators: Decorator) -> Decorator:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _group(name: str, *options: Decorator) -> Callable[[Callable[..., Any]], Decorator]:
    """Make a function of these options into a decorator that passes its result as `name`."""

    def from_builder(build: Callable[..., Any]) -> Decorator:
        def convert(command: Command) -> Command:
            @functools.wraps(command)
            def converted(*arguments: Any, **values: Any) -> Any:
                raw = {key: values.pop(key) for key in inspect.signature(build).parameters}
                return command(*arguments, **values, **{name: build(**raw)})

            return converted

        return _together(*options, convert)

    return from_builder


def _pairs(option: str, form: str, texts: Iterable[str], blanks: bool = False) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        key, sign, value = (part.strip() for part in text.partition("="))
        if not key or not (value or (sign and blanks)):
            raise InputError(f"{option} {text!r} is not of the form {form}.")
        if pairs.setdefault(key.lower(), value) != value:
            raise InputError(f"{option} gives {key} twice. Give it once.")
    return pairs


def _columns(
    context: click.Context, option: click.Parameter, texts: Iterable[str]
) -> dict[str, str | None]:
    pairs = _pairs("--column", "ROLE=NAME", texts, blanks=True)
    return {role: column or None for role, column in pairs.items()}


def _units(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
    if not texts:
        return None
    from fastsky.io.units import units_from_texts

    return units_from_texts(texts)


def _hush(context: click.Context, option: click.Parameter, quiet: bool) -> bool:
    """Keep the notice of compilation back, too."""
    if quiet:
        logger = logging.getLogger("fastsky")
        context.call_on_close(functools.partial(logger.setLevel, logger.level))
        logger.setLevel(logging.ERROR)
    return quiet


inputs_argument = click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
quiet_option = click.option(
    "-q", "--quiet", is_flag=True, callback=_hush, help="Print only warnings and errors."
)
threads_option = click.option(
    "--threads",
    type=click.IntRange(min=1),
    metavar="N",
    help="Threads to use.  [default: all cores]",
)
tz_option = click.option(
    "--tz", metavar="ZONE", help="Zone of stamps that state none: Europe/Zurich, or -07:00."
)
stamp_option = click.option(
    "--stamp",
    type=click.Choice(STAMPS),
    help="The instant of its interval that a stamp marks.  [default: the format's, else center]",
)
column_option = click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="ROLE=NAME",
    callback=_columns,
    help="Which column, by name or position from 1, holds time, station, ghi, dni, dhi, ghics, "
    "dnics, dhics, ghicda, sza, sunshine, cloud_fraction or okta, or a part of the time: date, "
    "year, month, day, doy, clock, hour, minute, second, hhmm, minute_of_day. With no name, as in "
    "dni=, the role is left unused. May repeat.",
)
units_option = click.option(
    "--units",
    multiple=True,
    metavar="[ROLE=]UNIT",
    callback=_units,
    help="Unit of irradiance: W/m2, kW/m2, or Wh/m2, kJ/m2, MJ/m2 a step. Or of one role: "
    "sunshine=min, sunshine=0.1h, cloud_fraction=%. May repeat.",
)
factor_option = click.option(
    "--factor",
    type=float,
    metavar="N",
    help="Multiply GHI by this before all else: W/m2 for each millivolt, say.",
)
corrections_option = click.option(
    "--corrections",
    metavar="TABLE",
    help="Apply the clock, gain and spike rows of a table such as `fastsky audit` writes.",
)
time_format_option = click.option(
    "--time-format", metavar="FORMAT", help="How stamps are written, such as '%d/%m/%Y %H:%M'."
)
clear_sky_option = click.option(
    "--clear-sky",
    metavar="FILE",
    help="Take clear-sky GHI from a CAMS McClear file or any table with time and ghics.",
)
sites_option = click.option(
    "--sites",
    metavar="TABLE",
    help="For many stations: a table of station, latitude, longitude and elevation.",
)


def output_option(*, required: bool = False) -> Decorator:
    """Passes `output`, for a command whose result is a table with a row a minute."""
    return click.option(
        "-o",
        "--output",
        metavar="OUT",
        required=required,
        help="A .parquet, .csv or .arrow file; a folder, ending in /, for a file a station; "
        "or - for CSV on standard output.",
    )


@_group(
    "site",
    click.option("--lat", type=float, metavar="DEGREES", help="Latitude, north positive."),
    click.option("--lon", type=float, metavar="DEGREES", help="Longitude, east positive."),
    click.option(
        "--elevation", type=float, metavar="METRES", help="Above sea level.  [default: looked up]"
    ),
    click.option("--bsrn", metavar="CODE", help="The site of a BSRN station, such as PAY."),
)
def one_site_options(
    lat: float | None, lon: float | None, elevation: float | None, bsrn: str | None
) -> Any:
    """Passes `site`, a `Site` or None."""
    from fastsky.site import Site

    if bsrn is not None:
        if lat is not None or lon is not None:
            raise InputError("--bsrn and --lat, --lon both give the site. Use one of them.")
        site = Site.bsrn(bsrn)
        return site if elevation is None else Site(site.latitude, site.longitude, elevation)
    if lat is None and lon is None and elevation is None:
        return None
    if lat is None or lon is None:
        raise InputError("a site needs both --lat and --lon, in degrees north and east.")
    return Site(lat, lon, elevation)


@_group(
    "options",
    tz_option,
    stamp_option,
    column_option,
    units_option,
    factor_option,
    corrections_option,
    time_format_option,
    click.option(
        "--input-format", metavar="FORMAT", help="The files' format.  [default: by their content]"
    ),
    click.option("--from", "start", metavar="TIME", help="Read from this date or time on."),
    click.option("--to", "end", metavar="TIME", help="Read up to this date or time."),
    click.option(
        "--chunk-rows",
        type=click.IntRange(min=1),
        metavar="N",
        help="The most rows that the reader hands on at a time. It never affects a result, and "
        "hardly memory: files are read in blocks of a few MB in any case.",
    ),
)
def reading_options(
    tz: str | None,
    stamp: str | None,
    columns: dict[str, str | None],
    units: str | dict[str, str] | None,
    factor: float | None,
    corrections: str | None,
    time_format: str | None,
    input_format: str | None,
    start: str | None,
    end: str | None,
    chunk_rows: int | None,
) -> Any:
    """Passes `options`, a `ReadOptions`."""
    given = {name: value for name, value in locals().items() if value is not None}
    from fastsky.io import ReadOptions

    return ReadOptions(**given)


atmosphere_option = click.option(
    "--atmosphere",
    type=click.Choice(ATMOSPHERES),
    default=Settings.atmosphere,
    show_default=True,
    help="The clean, dry atmosphere: as the paper defines it, or as caelus-solar computes it.",
)


@_group(
    "settings",
    click.option(
        "--filters",
        type=click.Choice(FILTERS),
        default=Settings.filters,
        show_default=True,
        help="The clean-up of short runs: as in the authors' code, as in their paper, or none.",
    ),
    atmosphere_option,
    click.option(
        "--threshold",
        multiple=True,
        metavar="NAME=VALUE",
        help="Change a limit of the rules, such as cloudless_max_kv=0.04. May repeat.",
    ),
)
def method_options(filters: str, atmosphere: str, threshold: tuple[str, ...]) -> Settings:
    """Passes `settings`, a `Settings`."""
    known = [field.name for field in dataclasses.fields(Thresholds)]
    limits = {}
    for name, text in _pairs("--threshold", "NAME=VALUE", threshold).items():
        if name not in known:
            raise InputError(f"--threshold {name} does not exist. Choose from: {', '.join(known)}.")
        try:
            limits[name] = float(text)
        except ValueError:
            raise InputError(f"--threshold {name} is {text!r}. Give a number.") from None
    return Settings(filters, atmosphere, Thresholds(**limits))


site_options = _together(one_site_options, sites_option)
"""Passes `site` and `sites`."""

running_options = _together(
    threads_option,
    click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Spread the stations over this Dask cluster, whose workers see the same files.",
    ),
    click.option(
        "--skip-bad", is_flag=True, help="Carry on past unusable files, and list them at the end."
    ),
    quiet_option,
)
"""Passes `threads`, `scheduler`, `skip_bad` and `quiet`."""

archive_options = _together(
    inputs_argument, site_options, reading_options, clear_sky_option, running_options
)
"""Passes all that `fastsky.cli.running.run_job` takes beside the job and the output."""

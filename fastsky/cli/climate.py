"""`fastsky climate`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click
from click.core import ParameterSource

from fastsky.cli.options import (
    Command,
    clear_sky_option,
    inputs_argument,
    quiet_option,
    reading_options,
    site_options,
    threads_option,
)
from fastsky.errors import InputError


@click.group("climate")
def command() -> None:
    """Clear-sky climatology from hourly, daily or sunshine records.

    Each method also takes minute data, and prints its thresholds, coefficients and trends. Files
    that hold one variable each are joined by time; --column ROLE=FILE:NAME says which has which.
    """


def _method(name: str, *tables: str) -> Callable[[Command], click.Command]:
    """Make a subcommand, with the options that all have. `tables` are its further tables."""
    shared = [
        inputs_argument,
        click.option(
            "-o",
            "--output",
            metavar="OUT",
            help="The main table: a .parquet, .csv or .arrow file, or - for standard output.",
        ),
        click.option(
            "--table",
            "tables",
            type=(click.Choice(tables), str),
            multiple=True,
            metavar="NAME OUT",
            help=f"Also write this table: {', '.join(tables)}. May repeat.",
        ),
        click.option("--plot", metavar="FILE", help="Draw the key figures: .png, .svg or .pdf."),
        site_options,
        reading_options,
        threads_option,
        click.option(
            "--skip-bad",
            is_flag=True,
            help="Carry on past unusable files, and list them at the end.",
        ),
        quiet_option,
    ]

    def decorate(function: Command) -> click.Command:
        for option in reversed(shared):
            function = option(function)
        return command.command(name)(function)

    return decorate


def _numbers(option: str, text: str, form: str) -> list[float]:
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        raise InputError(f"{option} is {text!r}. Give {form}.") from None


@_method("transmission", "samples", "annual")
@click.option(
    "--quantile", type=float, default=0.85, show_default=True, help="The quantile to fit."
)
@click.option(
    "--resamples",
    type=int,
    default=200,
    show_default=True,
    help="Bootstrap draws for the slope's error; 0 for none.",
)
def transmission(quantile: float, resamples: int, **shared: Any) -> None:
    """Monthly clear-sky transmission and cloud effect, from GHI (Renner 2019).

    Takes GHI at a step of an hour or less, and writes a row a month.

    \b
    Example:
      fastsky climate transmission hourly.csv --bsrn LIN --stamp end -o months.csv
    """
    from fastsky.cli.climate_run import run
    from fastsky.climate.renner_2019 import TransmissionMethod

    run("transmission", TransmissionMethod(quantile, resamples), **shared)


@_method("clear-days", "monthly", "annual", "agreement")
@click.option(
    "--thresholds",
    metavar="T[,T...]",
    help="One transmittance, or twelve from January on, in place of a calibration.",
)
def clear_days(thresholds: str | None, **shared: Any) -> None:
    """Clear days and the clear-sky trend, from daily GHI (Correa 2022).

    Takes GHI with eight or more years of cloud_fraction (0 to 1) or okta, and writes a row a day.

    \b
    Example:
      fastsky climate clear-days daily.csv --lat 46.22 --lon 7.33 -o days.csv
    """
    from fastsky.cli.climate_run import run
    from fastsky.climate.correa_2022 import ClearDaysMethod

    given: Any = None
    if thresholds is not None:
        given = _numbers("--thresholds", thresholds, "one number, or twelve with commas between")
        given = given[0] if len(given) == 1 else given
    run("clear_days", ClearDaysMethod(given), **shared)


@_method("sunshine", "annual", "errors")
@click.option(
    "--coefficients",
    metavar="MODEL",
    help="classes (a fit for each fraction of clear sky), overall (one fit), paper, or "
    "SLOPE,INTERCEPT.  [default: classes; without GHI, paper]",
)
@click.option(
    "--fit-years",
    type=(int, int),
    metavar="FIRST LAST",
    help="Fit to these years only, and take the errors from the others.",
)
@click.option(
    "--max-sunshine",
    type=float,
    metavar="HOURS",
    help="The sunshine that makes a fraction of clear sky of 100 %.  [default: the day's length]",
)
@click.option(
    "--recorder-changes",
    metavar="WHEN[,WHEN...]",
    help="The first year or day of each new sunshine recorder. Each period gets its own lines.",
)
def sunshine(
    coefficients: Any,
    fit_years: tuple[int, int] | None,
    max_sunshine: float | None,
    recorder_changes: str | None,
    **shared: Any,
) -> None:
    """Daily GHI rebuilt from sunshine, with its change points (García 2014).

    Takes sunshine (hours) or minute DNI, and GHI where it was measured. Writes a row a day.

    \b
    Example:
      fastsky climate sunshine daily.csv --lat 46.22 --lon 7.33 -o days.csv
    """
    from fastsky.cli.climate_run import run
    from fastsky.climate.garcia_2014.reconstruction import SunshineMethod

    if coefficients is not None and "," in coefficients:
        coefficients = _numbers("--coefficients", coefficients, "SLOPE,INTERCEPT")
    changes = None if recorder_changes is None else recorder_changes.split(",")
    run("sunshine", SunshineMethod(coefficients, fit_years, max_sunshine, changes), **shared)


@_method("calibration", "daily", "corrections")
@clear_sky_option
def calibration(**shared: Any) -> None:
    """A pyranometer's calibration factor over time (García 2014).

    Compares minute GHI with a supplied clear sky on cloudless minutes, and writes a row a month.

    \b
    Example:
      fastsky climate calibration logger/ --bsrn PAY --clear-sky mcclear.csv -o factor.csv
    """
    from fastsky.cli.climate_run import run
    from fastsky.climate.garcia_2014.recalibration import CalibrationMethod

    run("calibration", CalibrationMethod(), **shared)


@_method("oktas", "hourly", "pooled")
@clear_sky_option
@click.option(
    "--observer",
    default="automatic",
    show_default=True,
    metavar="KIND",
    help="Who reports the cloud: automatic, human, or the name of a column that says which.",
)
@click.option(
    "--lag",
    type=float,
    default=0,
    metavar="MINUTES",
    help="By how much each hour precedes its stamp; 10 at the UK Met Office.",
)
@click.option(
    "--save-fits", metavar="FILE", help="Save the fits, pooled over all stations, as JSON."
)
@click.option(
    "--fits",
    metavar="FILE",
    help="Fit nothing, but draw hourly GHI for the input's oktas from these saved fits.",
)
@click.option(
    "--simulate", metavar="OUT", help="Write hourly GHI drawn from the fits to this file."
)
@click.option("--simulate-oktas", metavar="FILE", help="Draw for the hourly oktas in this file.")
@click.option(
    "--simulate-chain",
    type=(str, click.IntRange(min=1)),
    metavar="START HOURS",
    help="Or draw the oktas too, from the fitted Markov chain.",
)
@click.option(
    "--simulate-observer",
    type=click.Choice(["automatic", "human"]),
    help="Whose fits to draw from, if there are both.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, help="The seed of the draws.")
def oktas(
    observer: str,
    lag: float,
    save_fits: str | None,
    fits: str | None,
    simulate: str | None,
    simulate_oktas: str | None,
    simulate_chain: tuple[str, int] | None,
    simulate_observer: str | None,
    seed: int,
    **shared: Any,
) -> None:
    """Distributions of the hourly clear-sky index by okta (Smith 2017).

    Takes GHI and okta at a step of an hour or less, and writes a row for each okta and band of
    solar elevation. With --fits it takes only okta, and writes a row an hour.

    \b
    Example:
      fastsky climate oktas hourly.csv --lat 52.1 --lon 5.18 --stamp end -o fits.csv
    """
    from fastsky.cli.climate_run import Simulation, run
    from fastsky.climate.smith_2017.okta_fits import OktasMethod

    if fits is not None:
        from fastsky.climate.smith_2017.pooled_fits import DrawingMethod, OktaFits

        if save_fits or simulate_oktas or simulate_chain or shared["tables"]:
            raise InputError(
                "--fits draws for the input's own oktas, and writes them with -o. It does not go "
                "with --save-fits, --table, --simulate-oktas or --simulate-chain."
            )
        source = click.get_current_context().get_parameter_source("observer")
        whose = simulate_observer or (None if source is ParameterSource.DEFAULT else observer)
        method = DrawingMethod(OktaFits.load(fits), whose, lag, seed)
        shared["tables"] = [] if simulate is None else [("data", simulate)]
        run("oktas", method, other_inputs=[fits], **shared)
        return
    if (simulate_oktas is not None) + (simulate_chain is not None) != (simulate is not None):
        raise InputError("--simulate goes with one of --simulate-oktas and --simulate-chain.")
    simulation = None
    if simulate is not None:
        simulation = Simulation(simulate, simulate_oktas, simulate_chain, simulate_observer, seed)
    run("oktas", OktasMethod(observer, lag), simulation=simulation, save_fits=save_fits, **shared)

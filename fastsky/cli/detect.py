"""`fastsky detect`."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import click
from click.core import ParameterSource

from fastsky.cli.options import Command, archive_options, output_option
from fastsky.cli.terminal import print_flags, print_run, run_job
from fastsky.detect.parameters import METHODS, VARIANTS, LongAckerman, Parameters
from fastsky.errors import InputError


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _detector_options(command: Command) -> Command:
    """An option for each field of each method."""
    for method in reversed(METHODS.values()):
        for option in reversed(fields(method)):
            default = option.default
            form: dict[str, Any] = {"default": default, "show_default": True}
            if isinstance(default, bool):
                form = {"is_flag": True}
            elif isinstance(default, str):
                form["type"] = click.Choice(VARIANTS)
            else:
                form |= {"type": int if isinstance(default, int) else float, "metavar": "N"}
            text = f"{method.title}: {option.metadata['help']}"
            command = click.option(_flag(option.name), help=text, **form)(command)
    return command


@click.command("detect")
@click.option(
    "--method",
    "names",
    type=click.Choice(list(METHODS)),
    multiple=True,
    required=True,
    help="The detector. May repeat.",
)
@output_option()
@click.option(
    "--details",
    is_flag=True,
    help="Add Reno-Hansen's scale, and Long-Ackerman's clear-sky curves and cloud effect.",
)
@click.option(
    "--daily-fits",
    is_flag=True,
    help="Write Long-Ackerman's coefficients, a row a day, in place of the minutes.",
)
@_detector_options
@archive_options
def command(
    names: tuple[str, ...], output: str | None, details: bool, daily_fits: bool, **options: Any
) -> None:
    """Find the clear minutes by Reno-Hansen, BRIGHT-SUN or Long-Ackerman.

    Writes time and a column for each method, such as clear_reno_hansen, which is null where the
    method cannot judge. BRIGHT-SUN and Long-Ackerman need diffuse irradiance (dhi). Without
    --output, only the summary is printed.

    \b
    Examples:
      fastsky detect logger.csv --lat 46.815 --lon 6.944 --method reno-hansen -o clear.csv
      fastsky detect bsrn/ --method bright-sun --method long-ackerman --details -o clear/
    """
    from fastsky.detect.detection import DailyFitsJob, DetectJob
    from fastsky.tallies import FlagCounts

    methods = _take_methods(names, options)
    job: DetectJob | DailyFitsJob = DetectJob(methods, details)
    headings = ("Minutes", "Clear", "Not clear", "Not judged", "Clear share")
    if daily_fits:
        if len(methods) > 1 or not isinstance(methods[0], LongAckerman) or details:
            raise InputError(
                "--daily-fits writes a table of its own. Give it with --method long-ackerman "
                "alone, and without --details."
            )
        job = DailyFitsJob(methods[0])
        headings = ("Days", "Own fit", "Filled in", "Not judged", "Share")
    run = run_job(job, output, tally=FlagCounts, **options)
    if not options["quiet"]:
        print_run(run, err=output is not None)
        print_flags(
            {"": [station.tally for station in run.stations]}, headings, err=output is not None
        )


def _take_methods(names: tuple[str, ...], options: dict[str, Any]) -> tuple[Parameters, ...]:
    """The chosen methods, in the order given. Removes every method's options from `options`."""
    source = click.get_current_context().get_parameter_source
    chosen = {}
    for name, method in METHODS.items():
        values = {option.name: options.pop(option.name) for option in fields(method)}
        if name in names:
            chosen[name] = method(**values)
        elif given := [key for key in values if source(key) is ParameterSource.COMMANDLINE]:
            raise InputError(
                f"{_flag(given[0])} is an option of {method.title}. "
                f"Add --method {name}, or leave it out."
            )
    return tuple(chosen[name] for name in dict.fromkeys(names))

"""Pins what users' programs and files rely on. A line of the record may be added, never changed.

The stored formats are pinned by the files in `samples/`, which other tests open.
After adding to the interface, renew the record: `python -m tests.test_public_surface`.
"""

import dataclasses
import enum
import inspect
from pathlib import Path

import click
import polars as pl
import pytest

import fastsky
from fastsky import synth
from fastsky.cli.app import app
from fastsky.engine.batch import Batch
from tests.climate import support as records

RECORD = Path(__file__).with_name("public_surface.txt")
MODULES = (fastsky, fastsky.qc, fastsky.detect, fastsky.climate, fastsky.plot)
# The other classes are results, whose fields are public and whose constructors are not.
MADE_BY_USERS = ("Site", "Thresholds", "LiveClassifier", "Coefficients", "Threshold")


def signature_lines(path, function):
    """The positional parameters on one line, and each keyword on its own, so that more can come."""
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    positional = [p for p in bare if p.kind != p.KEYWORD_ONLY]
    yield f"{path}{found.replace(parameters=positional, return_annotation=found.empty)}"
    yield from (f"{path} takes {p}" for p in bare if p.kind == p.KEYWORD_ONLY)


def class_lines(path, kind):
    if issubclass(kind, enum.Enum):
        yield from (f"{path}.{member.name} = {member.value}" for member in kind)
    elif issubclass(kind, Exception):
        yield f"{path} is a {kind.__base__.__name__}"
    else:
        yield from signature_lines(path, kind) if kind.__name__ in MADE_BY_USERS else [path]
        if dataclasses.is_dataclass(kind):
            yield from (f"{path}.{f.name}" for f in dataclasses.fields(kind) if f.name[0] != "_")
        for name, member in inspect.getmembers(kind):
            if name[0] != "_" and isinstance(member, property):
                yield f"{path}.{name}"
            elif name[0] != "_" and (inspect.isfunction(member) or inspect.ismethod(member)):
                yield from signature_lines(f"{path}.{name}", member)


def python_lines():
    for module in MODULES:
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            if inspect.isclass(value):
                yield from class_lines(path, value)
            else:
                yield from signature_lines(path, value) if callable(value) else [path]


def command_lines(command, path):
    for parameter in command.params:
        choices = getattr(parameter.type, "choices", None) or [None]
        for spelling in parameter.opts:
            yield from (f"$ {path} {spelling}" + (f" {c}" if c else "") for c in choices)
    yield f"$ {path}"
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from command_lines(command.get_command(context, name), f"{path} {name}")


def minute_results():
    site = fastsky.Site.bsrn("PAY")
    frame = pl.DataFrame(Batch.concat(list(synth.generate(2880, site))).to_arrow())
    return {
        "classify": fastsky.classify(frame, site, indices=True),
        "qc.audit": fastsky.qc.audit(frame, site),
        "qc.check": fastsky.qc.check(frame, site),
        "detect.reno_hansen": fastsky.detect.reno_hansen(frame, site, scale=1, details=True),
        "detect.bright_sun": fastsky.detect.bright_sun(frame, site),
        "detect.long_ackerman": fastsky.detect.long_ackerman(frame, site),
        "detect.long_ackerman_fits": fastsky.detect.long_ackerman_fits(frame, site),
    }


def plot_tables(results):
    sky = results["classify"]
    return {
        "plot.shares_table": fastsky.plot.shares_table(sky),
        "plot.transitions_table": fastsky.plot.transitions_table(sky),
        "plot.qc_table": fastsky.plot.qc_table(results["qc.check"]),
        "plot.contingency_table": fastsky.plot.contingency_table(sky, results["detect.bright_sun"]),
    }


def climate_tables():
    climate, site = fastsky.climate, records.ALPS
    results = {
        "transmission": climate.transmission(records.intervals(), site, stamp="start", resamples=0),
        "clear_days": climate.clear_days(records.days(), site),
        "sunshine": climate.sunshine(records.days(), site),
        "calibration": climate.calibration(records.minutes_with_clear_sky(), site),
        "oktas": climate.oktas(records.hours(), site, stamp="start"),
    }
    tables = {
        f"climate.{method}.{name}": value
        for method, result in results.items()
        for name, value in vars(result).items()
        if isinstance(value, pl.DataFrame)
    }
    drawn = results["oktas"].simulate(start="2030-01-01", hours=24)
    return tables | {"climate.Oktas.simulate": drawn}


def column_lines():
    results = minute_results()
    for name, result in (results | plot_tables(results) | climate_tables()).items():
        yield from (f"{name} gives {column}: {kind}" for column, kind in result.schema.items())


def surface():
    return sorted({*python_lines(), *command_lines(app, "fastsky"), *column_lines()})


@pytest.mark.filterwarnings("ignore::fastsky.InputWarning")
def test_the_interface_is_as_recorded():
    recorded, present = set(RECORD.read_text().splitlines()), set(surface())
    assert sorted(recorded - present) == [], "gone or changed, which breaks users' programs"
    assert sorted(present - recorded) == [], "new: record it, if it is meant to stay for good"


if __name__ == "__main__":
    RECORD.write_text("\n".join(surface()) + "\n")

"""`fastsky demo`."""

from __future__ import annotations

from pathlib import Path

import click

from fastsky.cli import classify

SAMPLE = "synthetic-sample.parquet"
PICTURE = "fastsky-demo.png"

_NEXT = f"""
Wrote {PICTURE}. The sample is synthetic: no instrument measured it.

Next, make a synthetic year and see its report:
  fastsky synth --rows 525600 -o year.parquet
  fastsky report year.parquet --bsrn PAY -o report.html

Or use a file of your own:
  fastsky inspect FILE
  fastsky classify FILE --lat DEGREES --lon DEGREES -o sky.csv --plot sky.png"""


def sample_path() -> Path:
    """Inside the package when installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).parent.parent
    installed = package / "data" / SAMPLE
    return installed if installed.exists() else package.parent / "data" / SAMPLE


@click.command("demo")
@click.pass_context
def command(context: click.Context) -> None:
    """Classify the bundled synthetic sample, plot it, and say what to try next."""
    click.echo("Classifying three synthetic days.", err=True)
    arguments = [str(sample_path()), "--bsrn", "PAY", "--indices", "--plot", PICTURE]
    with classify.command.make_context("classify", arguments, parent=context) as classifying:
        classify.command.invoke(classifying)
    click.echo(_NEXT)

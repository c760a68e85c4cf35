"""The command group, and the turning of errors into messages and exit codes."""

from __future__ import annotations

import gc
import importlib
import io
import os
import sys
import warnings
from typing import Any

import click

from fastsky.cli.terminal import printable
from fastsky.errors import InputError, InputWarning, for_command
from fastsky.version import __version__

COMMANDS = (
    "demo",
    "classify",
    "inspect",
    "audit",
    "live",
    "qc",
    "detect",
    "report",
    "climate",
    "synth",
)
EXIT_FAILURE, EXIT_BAD_INPUT = 1, 2


class _Commands(click.Group):
    """Imports a subcommand only when it is asked for, to keep start-up short."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command = importlib.import_module(f"fastsky.cli.{cmd_name}").command
        # Left to itself, Click cuts each summary off at the end of a line.
        for listed in (command, *getattr(command, "commands", {}).values()):
            listed.short_help = listed.help.strip().partition("\n")[0]
        return command

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except InputError as error:
                _complain("error", error)
                ctx.exit(EXIT_BAD_INPUT)
            except BrokenPipeError:
                # The reader has gone, as with `| head`; Python must not flush to it at exit.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                ctx.exit(EXIT_FAILURE)
            except OSError as error:
                _complain("error", error.args[0] if len(error.args) == 1 else error)
                ctx.exit(EXIT_FAILURE)


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    _complain("warning", message)


def _complain(kind: str, message: object) -> None:
    lines = f"{kind}: {for_command(message)}".split("\n")
    click.echo("\n".join(map(printable, lines)), err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="fastsky")
def app() -> None:
    """Label every minute of measured irradiance with one of CAELUS's six sky types.

    Start with `fastsky demo`.
    """


def main() -> None:
    # Numba's start-up makes a great many lasting objects. Collecting among them, then and again
    # at exit, would take a quarter of a short run.
    gc.set_threshold(100_000)
    # No matrix here is large, and BLAS's idle threads spin on the cores that the kernels need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        # A pipe on Windows has an 8-bit code page, which lacks letters that names and help have.
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")
    try:
        # On Windows Click expands a pattern once, but `live` must see the files that come later.
        app(prog_name="fastsky", windows_expand_args=sys.argv[1:2] != ["live"])
    finally:
        gc.freeze()

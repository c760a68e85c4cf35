"""The `fastsky` command. A subcommand is a module of this package with a `command` in it."""

from fastsky.cli.app import main

__all__ = ["main"]

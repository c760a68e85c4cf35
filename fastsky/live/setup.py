"""What the operator asked of a feed, and the checks on where its results go."""

from __future__ import annotations

import contextlib
import os
import sys
from dataclasses import dataclass
from pathlib import Path

from fastsky.caelus.thresholds import Settings
from fastsky.errors import InputError
from fastsky.io import ReadOptions
from fastsky.io.writers.atomic import check_writable
from fastsky.live.classifier import LiveClassifier
from fastsky.live.journal import FileOutput, Output, StreamOutput
from fastsky.site import Site

_TABLE_SUFFIXES = (".parquet", ".csv", ".arrow", ".dat")


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The options of `fastsky live`, under their names."""

    source: str
    output: str | None
    """A path, "-" for standard output, or None for nowhere."""
    state: Path | None
    once: bool
    publish: str | None
    site: Site | None
    options: ReadOptions
    step: float | None
    settings: Settings
    provisional: str
    stale_after: float

    def classifier(self, stamp: str | None = None, step: float | None = None) -> LiveClassifier:
        """A new classifier. `stamp` and `step` are the feed's own, which an option overrides."""
        return LiveClassifier(
            self.site,
            step=step if self.step is None else self.step,
            tz=None if self.options.tz is None else str(self.options.tz),
            stamp=self.options.stamp or stamp,
            filters=self.settings.filters,
            atmosphere=self.settings.atmosphere,
            thresholds=self.settings.thresholds,
            provisional=self.provisional,
        )

    def check_paths(self) -> None:
        """Refuse a state or an output that is the source or the other, under any name."""
        files = {"the source": _identity(self.source, sys.stdin)}
        for option, path in (("--state", self.state), ("the output", self.output)):
            if path is None:
                continue
            identity = _identity(str(path), sys.stdout)
            for other, known in files.items():
                if identity is not None and identity == known:
                    raise InputError(
                        f"{path}: {option} is the same file as {other}, which writing would "
                        "damage. Give it another name."
                    )
            files[option] = identity
        if self.state is not None:
            check_writable(self.state)
        if self.output and self.output.lower().endswith(_TABLE_SUFFIXES):
            raise InputError(
                f"{self.output}: `fastsky live` writes JSON Lines. Give a name that ends in .jsonl."
            )

    def open_output(self, stack: contextlib.ExitStack) -> Output:
        if self.output in (None, "-"):
            return StreamOutput(sys.stdout.buffer if self.output else None)
        path = Path(str(self.output))
        if path.is_fifo() or path.is_char_device():
            return StreamOutput(stack.enter_context(path.open("wb")))
        return FileOutput(path)


def _identity(path: str, standard: object) -> object:
    """What is equal for two names of one regular file, existing or not; None for anything else."""
    if path == "-":
        try:
            path = standard.fileno()  # type: ignore[attr-defined]
        except (AttributeError, OSError):
            return None
    if os.path.isfile(path):
        status = os.stat(path)
        return status.st_dev, status.st_ino
    return None if os.path.exists(path) else os.path.realpath(path)

"""What `fastsky live` shows on a terminal: the sky now, and the last hours minute by minute."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

from rich.console import Console, ConsoleOptions
from rich.live import Live
from rich.text import Text

from fastsky.caelus.sky_types import SkyType
from fastsky.cli.terminal import printable
from fastsky.engine.batch import MINUTE, SECOND, Batch, format_time
from fastsky.live.alerts import describe_seconds
from fastsky.plot.style import COLORS, KNOWN_TYPES

_ROWS = 3
_MARGIN = len("12:00 ")
_KEPT_MINUTES = _ROWS * 60
_LETTERS = dict(zip(SkyType, "-OKSNCE", strict=True))
_DARK = (SkyType.OVERCAST, SkyType.THICK_CLOUDS, SkyType.CLOUD_ENHANCEMENT)
_STYLES = {sky: f"{'white' if sky in _DARK else 'black'} on {COLORS[sky]}" for sky in KNOWN_TYPES}


class _Minute(NamedTuple):
    time: int
    ghi: float
    sky: SkyType
    final: bool


class SkyView:
    """Redraws itself each second on standard error, with messages scrolling above it."""

    def __init__(self, title: str, *, recorded: bool) -> None:
        self._title, self._recorded = title, recorded
        self._minutes: dict[int, _Minute] = {}
        self._stations: dict[str, _Minute] = {}
        """The newest minute of each, if there are several."""
        self.live = Live(self, console=Console(stderr=True), refresh_per_second=1)

    def add(self, provisional: Batch, final: Batch, station: str | None = None) -> None:
        if station is not None:
            if len(provisional):
                stamp, ghi, code = (
                    provisional.time[-1],
                    provisional["ghi"][-1],
                    provisional["sky_type"][-1],
                )
                self._stations = self._stations | {
                    station: _Minute(int(stamp), float(ghi), SkyType(code), False)
                }
            return
        # A new dictionary each time, because another thread draws from it.
        minutes = dict(self._minutes)
        for batch in (provisional, final):
            tail = batch.slice(-_KEPT_MINUTES)
            for stamp, ghi, code in zip(tail.time, tail["ghi"], tail["sky_type"], strict=True):
                minute = _Minute(int(stamp), float(ghi), SkyType(code), batch is final)
                minutes[minute.time] = minute
        self._minutes = dict(sorted(minutes.items())[-_KEPT_MINUTES:])
        self.live.refresh()

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[Text]:
        minutes = list(self._minutes.values())
        yield Text(printable(self._title), "bold", no_wrap=True, overflow="ellipsis")
        names = {printable(name): minute for name, minute in sorted(self._stations.items())}
        for name, minute in names.items():
            yield Text.assemble(name.ljust(max(map(len, names)) + 2), _now(minute))
        if minutes:
            yield from self._one_station(minutes, options)
        elif not names:
            yield Text("Waiting for the next minute.", "dim")
            return
        if not self._recorded:
            yield Text("The labels are not being kept: add -o FILE.", "dim")

    def _one_station(self, minutes: list[_Minute], options: ConsoleOptions) -> Iterator[Text]:
        yield _now(minutes[-1])
        width = next((span for span in (60, 30) if _MARGIN + span <= options.max_width), 15)
        bars = "_.,:;=*#" if options.ascii_only else "▁▂▃▄▅▆▇█"
        peak = max((minute.ghi for minute in minutes if minute.ghi > 100), default=100.0)
        yield from _hours(minutes, width, bars, peak)
        keys = [Text.assemble((_LETTERS[sky], _STYLES[sky]), " ", sky.name) for sky in KNOWN_TYPES]
        for first in range(0, len(keys), across := 3 if width == 60 else 2):
            yield Text("  ").join(keys[first : first + across])
        yield Text(
            f"Lower case is provisional. {bars[-1]} is {peak:.0f} W/m². Times are UTC.", "dim"
        )


def _now(minute: _Minute) -> Text:
    ghi = "no GHI" if math.isnan(minute.ghi) else f"{minute.ghi:.0f} W/m²"
    age = time.time() - minute.time / SECOND
    return Text.assemble(
        (f" {minute.sky.name} ", f"bold {_STYLES.get(minute.sky, 'reverse')}"),
        f"  {ghi}  {format_time(minute.time)[:16].replace('T', ' ')}",
        (f"  {describe_seconds(age)} ago" if age >= 120 else "", "dim"),
    )


def _hours(minutes: list[_Minute], width: int, bars: str, peak: float) -> Iterator[Text]:
    """For each stretch of `width` minutes, a line of GHI above a line of sky types."""
    newest = minutes[-1].time
    # Counted back from the newest, so that a logger's jitter leaves no holes.
    by_number = {newest // MINUTE - round((newest - m.time) / MINUTE): m for m in minutes}
    last_row = newest // MINUTE // width
    for row in range(max(last_row - _ROWS + 1, min(by_number) // width), last_row + 1):
        light = Text(" " * _MARGIN)
        types = Text.assemble((format_time(row * width * MINUTE)[11:16], "dim"), " ")
        for number in range(row * width, (row + 1) * width):
            minute = by_number.get(number)
            if minute is None or math.isnan(minute.ghi):
                light.append(" ")
            else:
                light.append(bars[round(max(minute.ghi, 0) / peak * (len(bars) - 1))])
            if minute is None:
                types.append(" ")
            else:
                letter = _LETTERS[minute.sky]
                types.append(letter if minute.final else letter.lower(), _STYLES.get(minute.sky))
        yield light
        yield types

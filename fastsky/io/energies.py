"""The time over which each energy was gathered, which only the stamps of its neighbours show.

A lost row does not lengthen the next interval, so only a steady run of equal steps counts.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fastsky.engine import arrays
from fastsky.engine.batch import DAY, MINUTE, SECOND, Batch, format_time
from fastsky.engine.steps import FAST_STEP, usual_step
from fastsky.errors import InputError, Repairs

_ROWS_FOR_STEP = 200_000
_STEADY_STEPS = 4
# A longer step than the usual one is steady once chance would have had to lose so many rows.
_ROWS_NOT_LOST = 20
# A key is a row's time in milliseconds, with its station's number in the bits above these.
_TIME_BITS, _TICK = 45, 1000
_HIGHEST_CODE = -99


class Intervals:
    """An input's usual step, and the runs in which a role's values keep to a step."""

    def __init__(
        self, name: str, units: Mapping[str, str], stamp: str | None, batches: Iterator[Batch]
    ) -> None:
        """`units` names the unit of each role that is an energy. `batches` are not yet scaled."""
        self.units, self._name, self._stamp = dict(units), name, stamp
        self.stations: dict[str, int] = {}
        head: list[Batch] = []
        for batch in batches:
            head.append(batch)
            if sum(map(len, head)) >= _ROWS_FOR_STEP:
                break
        own = [batch.time[self._keys(batch) >> _TIME_BITS == 0] for batch in head]
        time = np.unique(np.concatenate([np.empty(0, np.int64), *own]))
        self.start = int(time[0]) if len(time) else 0
        self.step = usual_step(time)
        found = {role: [np.empty((0, 3), np.int64)] for role in units}
        for batch in itertools.chain(head, batches) if self.step else ():
            keys = self._keys(batch)
            for role, runs in found.items():
                runs.append(_steady_runs(keys[batch[role] > _HIGHEST_CODE], self.step or 0))
        self._runs = {role: _joined(np.concatenate(runs)) for role, runs in found.items()}
        self.is_known = (self.step or 0) >= DAY or any(map(len, self._runs.values()))
        """False if the step rests on so few rows that a station's other files know better."""
        self._is_even = len(time) > 2 and bool(np.all(np.diff(time) == self.step))

    def of(self, role: str, rows: Batch, repairs: Repairs) -> np.ndarray | int:
        """Each row's interval in microseconds; NaN where it lies between two steps."""
        step, runs = self.require_step(), self._runs[role]
        remedy = "If that is wrong, convert the values to W/m²"
        if not (self.is_known or self._is_even or step == MINUTE):
            repairs.note(
                f"{role} is in {self.units[role]} a step, and the rows of {self._name} keep to "
                f"none, so each was taken to cover {_spelled(step)}. {remedy}"
            )
        if np.all(runs[:, 2] == step):
            return step
        first, _, other = runs[np.argmax(runs[:, 2] != step)].tolist()
        since = format_time((first % 2**_TIME_BITS - 2 ** (_TIME_BITS - 1)) * _TICK)
        repairs.note(
            f"the rows of {self._name} are mostly {_spelled(step)} apart, but from "
            f"{since.removesuffix('Z')} its {role} values are {_spelled(other)} apart, and each "
            f"was taken as the energy of its own step. {remedy}"
        )
        keys = self._keys(rows)
        # The runs on either side of a row; both are its own if it lies within one.
        before = runs[np.maximum(np.searchsorted(runs[:, 0], keys, "right") - 1, 0)]
        after = runs[np.minimum(np.searchsorted(runs[:, 1], keys), len(runs) - 1)]
        early, late = (
            np.where(run[:, 0] >> _TIME_BITS == keys >> _TIME_BITS, run[:, 2], 0)
            for run in (before, after)
        )
        steps = np.where(early * 1.0 * late == 0, np.maximum(early, late), np.nan)
        steps = np.where(early == late, early, steps)
        # A row that ends one run and begins the next covers the side that its stamp does not mark.
        if self._stamp in ("start", "end"):
            shared = (before[:, 0] == keys) & (after[:, 1] == keys)
            steps = np.where(shared, early if self._stamp == "start" else late, steps)
        unknown = np.count_nonzero(np.isnan(steps) & ~np.isnan(rows[role]))
        repairs.count(f"{role} energies between two steps taken as missing", int(unknown))
        return np.where(steps == 0, step, steps)

    def require_step(self) -> int:
        if self.step is None:
            role, unit = next(iter(self.units.items()))
            raise InputError(
                f"{self._name}: {role} is in {unit} a step, and with under two stamps the step is "
                "unknown. Give more rows, or values in W/m²."
            )
        return self.step

    def edge_step(self, at: int) -> int | None:
        """The step of its first rows, for 0, or of its last, for -1."""
        runs = next(iter(self._runs.values()))
        return int(runs[at, 2]) if len(runs) and len(self.stations) < 2 else self.step

    def _keys(self, rows: Batch) -> np.ndarray:
        keys = rows.time // _TICK + 2 ** (_TIME_BITS - 1)
        if "station" not in rows or not len(rows):
            return keys
        names = rows["station"].dictionary.to_pylist()
        codes = arrays.raw_values(rows["station"].indices, np.int32)
        self.stations.setdefault(names[codes[0]], len(self.stations))
        numbers = [self.stations.setdefault(name, len(self.stations)) for name in names]
        return keys + (np.array(numbers, np.int64)[codes] << _TIME_BITS)


def share_steps(files: Sequence[Intervals]) -> None:
    """Give each of a station's files that shows no steady step that of its neighbours in time."""
    known = sorted((file for file in files if file.is_known), key=lambda file: file.start)
    steps = Counter(file.step for file in files if file.step)
    if not known and steps and steps[shortest := min(steps)] >= _STEADY_STEPS:
        known = [next(file for file in files if file.step == shortest)]
    starts = np.array([file.start for file in known], np.int64)
    for file in [file for file in files if not file.is_known]:
        at = int(starts.searchsorted(file.start))
        around = {other.edge_step(-1) for other in known[max(at - 1, 0) : at]}
        around |= {other.edge_step(0) for other in known[at : at + 1]}
        # No interval is longer than the time between its rows.
        if len(around) == 1 and (step := around.pop()) and step <= 1.2 * (file.step or step):
            file.step, file.is_known = step, True


def _steady_runs(keys: np.ndarray, usual: int) -> np.ndarray:
    """A row for each run of equal steps: its first key, its last, and the step."""
    keys = np.sort(keys)
    keys = keys[np.diff(keys, prepend=-1) > 0]
    if len(keys) < 2:
        return np.empty((0, 3), np.int64)
    steps = np.where(np.diff(keys >> _TIME_BITS), 0, np.diff(keys)) * _TICK
    # A clock's jitter, or the length of a month, is no change of step.
    minutes = (steps + MINUTE // 2) // MINUTE * MINUTE
    steps = np.where((steps >= FAST_STEP) & (abs(steps - minutes) <= 10 * SECOND), minutes, steps)
    steps[abs(steps - usual) <= usual / 8] = usual
    firsts = np.flatnonzero(np.diff(steps, prepend=-1))
    counts, steps = np.diff(firsts, append=len(steps)), steps[firsts]
    unlikely = (steps <= usual) | (counts * (steps / usual - 1) >= _ROWS_NOT_LOST)
    steady = (steps > 0) & (counts >= _STEADY_STEPS) & unlikely
    return np.column_stack([keys[firsts], keys[firsts + counts], steps])[steady]


def _joined(runs: np.ndarray) -> np.ndarray:
    """The runs in order, and as one where a station's next has the same step."""
    runs = runs[np.argsort(runs[:, 0], kind="stable")]
    is_new = np.diff(runs[:, 2], prepend=0) | np.diff(runs[:, 0] >> _TIME_BITS, prepend=-1)
    firsts = np.flatnonzero(is_new)
    joined = runs[firsts]
    if len(runs):
        joined[:, 1] = np.maximum.accumulate(np.maximum.reduceat(runs[:, 1], firsts))
    return joined


def _spelled(step: int) -> str:
    return f"{step / MINUTE:g} min"

"""Methods written for a whole record, run on a stream with the same result."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from fastsky.batch import Batch
from fastsky.stream.job import Stage
from fastsky.stream.threads import map_ranges, split


class Sliding:
    """A stage for a method whose result at a row depends on at most `margin` rows either side.

    `compute` takes consecutive rows as if they were the whole record, and gives a row for each.
    It gets about `piece` rows at most, which bounds its scratch arrays.
    """

    def __init__(
        self, compute: Callable[[Batch], Batch], margin: int, threads: int, piece: int = 2**17
    ) -> None:
        self._span = piece * threads
        self._compute, self._margin, self._threads = compute, margin, threads
        self._held: list[Batch] = []
        self._given = 0  # held rows that only serve as context
        self._waiting = 0

    def push(self, batch: Batch) -> Iterator[Batch]:
        seam = 2 * self._margin
        if self._held and len(batch) > 4 * seam:
            # Only the seam is copied: beyond it, the batch is its own context.
            self._held.append(batch.slice(0, seam))
            yield from self._advance(self._margin)
            self._held = []
        self._held.append(batch)
        self._waiting += len(batch)
        if self._waiting >= seam:
            yield from self._advance(self._margin)

    def finish(self) -> Iterator[Batch]:
        return self._advance(0)

    def _advance(self, unready: int) -> Iterator[Batch]:
        rows = Batch.concat(self._held)
        start, stop = self._given, len(rows) - unready
        self._given, self._waiting = min(stop, self._margin), unready
        self._held = [rows.slice(stop - self._given)]

        def work(first: int, last: int) -> Batch:
            context = min(first, self._margin)
            result = self._compute(rows.slice(first - context, last + self._margin))
            return result.slice(context, context + last - first)

        span = self._span
        for first in range(start, max(stop, start + 1), span):
            yield from map_ranges(work, split(first, min(first + span, stop), self._threads))


def run_stage(stage: Stage, batches: Iterable[Batch]) -> Iterator[Batch]:
    """Everything that a stage gives for a whole record."""
    for batch in batches:
        yield from stage.push(batch)
    yield from stage.finish()

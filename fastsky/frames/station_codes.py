"""A long column of stations' names as a dictionary, several times sooner than Arrow makes one.

A name is read as 8-byte words straight from the column's buffers, a block of rows at a time.
"""

from __future__ import annotations

import threading

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays, threads
from fastsky.engine.jit import helper, kernel

# With fewer rows, loading the kernel takes longer than it saves.
MIN_ROWS = 200_000
BLOCK_ROWS = 2**17
_TEXT_TYPES = (pa.string(), pa.large_string(), pa.string_view())
_VIEW_BYTES, _INLINE_BYTES = 16, 12
_NO_OFFSETS = arrays.frozen(np.empty(0, np.int64))
_SLOT_BITS = 13
_MOST_NAMES, _MOST_PROBES = 2**_SLOT_BITS // 2, 64
_MASKS = np.array([2 ** (8 * count) - 1 for count in range(9)], np.uint64)
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def encoded(column: pa.ChunkedArray, thread_count: int) -> pa.Array | pa.ChunkedArray:
    """Text without nulls as dictionary<int32, string>, in any order; else the column as it is."""
    if column.type not in _TEXT_TYPES or column.null_count or len(column) < MIN_ROWS:
        return column
    codes, lock = arrays.empty(len(column), np.int32), threading.Lock()
    known: dict[str, int] = {}

    def encode(start: int, stop: int) -> None:
        for block in filter(len, column.slice(start, stop - start).chunks):
            own = codes[start : start + len(block)]
            names = _number(block, own)
            with lock:
                shared = [known.setdefault(name, len(known)) for name in names]
            if len(shared) == 1:
                own[:] = shared[0]
            elif shared != list(range(len(shared))):
                own[:] = np.array(shared, np.int32).take(own)
            start += len(block)

    threads.map_ranges(encode, [*range(0, len(column), BLOCK_ROWS), len(column)], thread_count)
    names = arrays.from_strings(list(known))
    return pa.DictionaryArray.from_arrays(arrays.from_numpy(codes), names, safe=False)


def _number(block: pa.Array, codes: np.ndarray) -> list[str]:
    """Fill `codes` with each row's place among the distinct names, and give those."""
    rows, buffers = slice(block.offset, block.offset + len(block) + 1), block.buffers()
    if block.type == pa.string_view():
        # A short name lies within its view, whose bytes then stand for it.
        data = np.frombuffer(buffers[1], np.uint8)[_VIEW_BYTES * block.offset :]
        data, offsets = data[: _VIEW_BYTES * len(block)], _NO_OFFSETS
        lengths = data.view(np.int32)[:: _VIEW_BYTES // 4]
        if lengths[0] > _INLINE_BYTES:
            return _number(block.cast(pa.large_string()), codes)
    else:
        width = np.int32 if block.type == pa.string() else np.int64
        offsets = np.frombuffer(buffers[1], width, rows.stop)[rows].astype(np.int64, copy=False)
        data, offsets = np.frombuffer(buffers[2] or b"", np.uint8), arrays.frozen(offsets)
    count, firsts = -1, np.empty(_MOST_NAMES, np.int64)
    if len(data) > 8:
        data = arrays.frozen(data)
        words = np.ndarray(len(data) - 7, np.uint64, data, strides=(1,))
        count = _number_rows(words, offsets, codes, firsts)
    firsts = firsts[: max(count, 0)]
    if not len(offsets):
        if count < 0 or lengths[firsts].max() > _INLINE_BYTES:
            return _number(block.cast(pa.large_string()), codes)
        starts = _VIEW_BYTES * firsts + 4
        stops = starts + lengths[firsts]
    elif count < 0:
        distinct = block.dictionary_encode()
        codes[:] = arrays.raw_values(distinct.indices, np.int32)
        return distinct.dictionary.to_pylist()
    else:
        starts, stops = offsets[firsts], offsets[firsts + 1]
    return [str(data.data[name], "utf-8") for name in map(slice, starts.tolist(), stops.tolist())]


@helper
def _word(words: np.ndarray, at: int, end: int) -> np.uint64:
    """The bytes from `at` to `end`, eight at most. A word begins at every byte but the last 7."""
    within = min(at, len(words) - 1)
    word = words[np.uint64(within)] >> np.uint64(8 * min(at - within, 7))
    return word & _MASKS[np.uint64(min(end - at, 8))]


@kernel
def _number_rows(
    words: np.ndarray, offsets: np.ndarray, codes: np.ndarray, firsts: np.ndarray
) -> int:
    """Number the rows' bytes by a hash table. Gives the count of names, or -1 if they overfill it.

    Without `offsets`, each row is a view. `firsts` gets each name's first row.
    """
    slots = np.empty(2**_SLOT_BITS, np.int32)
    for slot in range(len(slots)):
        slots[slot] = -1
    starts, sizes = np.empty(_MOST_NAMES, np.int64), np.empty(_MOST_NAMES, np.int64)
    heads, tails = np.empty(_MOST_NAMES, np.uint64), np.empty(_MOST_NAMES, np.uint64)
    count, code, last_size = 0, 0, -1
    last_head = last_tail = np.uint64(0)
    for row in range(len(codes)):
        if len(offsets):
            start, end = offsets[row], offsets[row + 1]
            head = _word(words, start, end)
            tail = words[np.uint64(end - 8)] if end - start > 8 else head
        else:
            start, end = _VIEW_BYTES * row, _VIEW_BYTES * (row + 1)
            head, tail = words[np.uint64(start)], words[np.uint64(start + 8)]
        size = end - start
        if (head != last_head) | (tail != last_tail) | (size != last_size) | (size > 16):
            last_head, last_tail, last_size = head, tail, size
            mixed = head * _MIXER + tail
            for at in range(start + 8, end - 8, 8):
                mixed = (mixed ^ (mixed >> np.uint64(32))) * _MIXER + words[np.uint64(at)]
            home = ((mixed ^ (mixed >> np.uint64(32))) * _MIXER) >> np.uint64(64 - _SLOT_BITS)
            for probe in range(_MOST_PROBES + 1):
                place = (home + np.uint64(probe)) & np.uint64(2**_SLOT_BITS - 1)
                code = slots[place]
                if probe == _MOST_PROBES or (code < 0 and count == _MOST_NAMES):
                    return -1
                if code < 0:
                    starts[count], sizes[count], firsts[count] = start, size, row
                    heads[count], tails[count], slots[place] = head, tail, count
                    code, count = count, count + 1
                    break
                name = np.uint64(code)
                same = (heads[name] == head) & (tails[name] == tail) & (sizes[name] == size)
                for at in range(8, size - 8 if same else 0, 8):
                    same &= words[starts[name] + at] == words[start + at]
                if same:
                    break
        codes[row] = code
    return count

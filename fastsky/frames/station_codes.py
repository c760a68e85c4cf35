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
_SLOT_BITS, _GROUP_ROWS = 13, 256
_MOST_NAMES, _MOST_PROBES = 2**_SLOT_BITS // 2, 64
_MASKS = np.array([2 ** (8 * count) - 1 for count in range(9)], np.uint64).view(np.int64)
_MIXER = -0x61C8864680B583EB
# What is known of a name: first and last word, its bytes' count and place, and its latest row.
_HEAD, _TAIL, _SIZE, _START, _LAST_ROW = range(5)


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
            if shared != list(range(len(shared))):
                _renumber(own, np.array(shared, np.int32))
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
        words = np.ndarray(len(data) - 7, np.int64, data, strides=(1,))
        count = _number_rows(data, words, offsets, codes, firsts)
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


@kernel
def _renumber(codes: np.ndarray, numbers: np.ndarray) -> None:
    for i in range(len(codes)):
        codes[i] = numbers[np.uint32(codes[i])]


@helper
def _is_echo(data: np.ndarray, offsets: np.ndarray, start: int, stop: int, lag: int) -> bool:
    """Whether these rows have the names of those `lag` rows before them."""
    first, last, shift, differs = _VIEW_BYTES * start, _VIEW_BYTES * stop, _VIEW_BYTES * lag, False
    if len(offsets):
        first, last, shift = offsets[start], offsets[stop], offsets[start] - offsets[start - lag]
        for i in range(stop - start + 1):
            differs |= offsets[np.uint64(start + i)] - offsets[np.uint64(start - lag + i)] != shift
    for i in range(last - first):
        differs |= data[np.uint64(first + i)] != data[np.uint64(first - shift + i)]
    return not differs


@kernel
def _number_rows(
    data: np.ndarray, words: np.ndarray, offsets: np.ndarray, codes: np.ndarray, firsts: np.ndarray
) -> int:
    """Number the rows by their bytes. Gives the count of names, or -1 if they overfill its table.

    One of `words` begins at every byte of `data` but the last seven. Without `offsets`, each row
    is a view. `firsts` gets each name's first row.
    """
    slots, known = np.empty(2**_SLOT_BITS, np.int32), np.empty((_MOST_NAMES, 5), np.int64)
    for slot in range(len(slots)):
        slots[slot] = -1
    count = lag = 0
    for group in range(0, len(codes), _GROUP_ROWS):
        stop = min(group + _GROUP_ROWS, len(codes))
        # Stations mostly come round in the same order, or one goes on: then no hash is needed.
        if 0 < lag <= group and _is_echo(data, offsets, group, stop, lag):
            for i in range(stop - group):
                codes[np.uint64(group + i)] = codes[np.uint64(group - lag + i)]
            continue
        for row in range(group, stop):
            if len(offsets):
                start, end = offsets[row], offsets[row + 1]
                within = min(start, len(words) - 1)
                head = words[np.uint64(within)] >> 8 * min(start - within, 7)
                head &= _MASKS[np.uint64(min(end - start, 8))]
            else:
                start, end = _VIEW_BYTES * row, _VIEW_BYTES * (row + 1)
                head = words[np.uint64(start)]
            size, at = end - start, 8
            tail = words[np.uint64(end - 8)] if size > 8 else head
            mixed = head * _MIXER + tail
            while at < size - 8:
                mixed, at = (mixed ^ (mixed >> 32)) * _MIXER + words[start + at], at + 8
            place = np.uint64((mixed ^ (mixed >> 32)) * _MIXER) >> np.uint64(64 - _SLOT_BITS)
            same, probes, code = False, 0, np.uint32(0)
            while not same:
                place, probes = (place + np.uint64(1)) & np.uint64(2**_SLOT_BITS - 1), probes + 1
                if probes > _MOST_PROBES or (slots[place] < 0 and count == _MOST_NAMES):
                    return -1
                if slots[place] < 0:
                    known[count, _HEAD], known[count, _TAIL], known[count, _SIZE] = head, tail, size
                    known[count, _START], known[count, _LAST_ROW], firsts[count] = start, row, row
                    slots[place], count = count, count + 1
                code, at = np.uint32(slots[place]), 8
                same = (known[code, _HEAD] == head) & (known[code, _TAIL] == tail)
                same &= known[code, _SIZE] == size
                while same and at < size - 8:
                    same, at = words[known[code, _START] + at] == words[start + at], at + 8
            codes[row], lag, known[code, _LAST_ROW] = code, row - known[code, _LAST_ROW], row
        # A longer lag lets the copying of codes vectorise.
        lag *= 1 + 64 // max(lag, 1)
    return count

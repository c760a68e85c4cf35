"""Columns of text: their encoding, and the numbers that they spell."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays

_MISSING = (
    r"^(?i:[+-]?(?:nan|inf(?:inity)?)|n/?[as]|n\.?[ad]\.?|<na>|null|none|missing|m"
    r"|#.*[!?]|#n/?[av]|[-*/?.]+)$"
)
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_PROBE_ROWS = 100
_GROUPED = r"^[+-]?[1-9]\d{{0,2}}({0}\d{{3}})+{1}$"


def decode(raw: bytes) -> str:
    """Bytes as text: UTF-8 if they are that, else Windows-1252."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def is_text(kind: pa.DataType) -> bool:
    return kind in _TEXT_TYPES


_TEXT_TYPES = frozenset(
    (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary())
) | {pa.binary_view()}


def to_strings(array: pa.Array) -> pa.Array:
    """Any column as text without the spaces around it; null where nothing is left."""
    import pyarrow.compute as pc

    try:
        strings = array.cast(pa.string())
    except pa.ArrowNotImplementedError:
        return pa.nulls(len(array), pa.string())
    except pa.ArrowInvalid:
        distinct = array.dictionary_encode()
        decoded = [decode(raw) for raw in distinct.dictionary.to_pylist()]
        strings = arrays.from_strings(decoded).take(distinct.indices)
    strings = pc.utf8_trim_whitespace(strings)
    filled = arrays.to_bools(pc.binary_length(strings).cast(pa.bool_()))
    if filled.all():
        return strings
    return pc.if_else(arrays.from_numpy(filled), strings, pa.nulls(len(strings), pa.string()))


def matching(strings: pa.Array, pattern: str) -> np.ndarray:
    import pyarrow.compute as pc

    return arrays.to_bools(pc.match_substring_regex(strings, pattern))


def equal_in_any_case(column: pa.Array, text: str) -> np.ndarray:
    import pyarrow.compute as pc

    wanted = pc.utf8_lower(arrays.from_strings([text]))
    return arrays.to_bools(pc.is_in(pc.utf8_lower(to_strings(column)), wanted))


@dataclass
class Numbers:
    values: np.ndarray
    marked: int
    """How many cells said that the value is missing, as NAN and N/A do. Empty ones do not."""
    unreadable: np.ndarray
    """The rows whose cell is neither a number nor such a mark."""


def parse_numbers(array: pa.Array) -> Numbers:
    """Read text as numbers, whichever of point and comma is the decimal mark."""
    strings = to_strings(array)
    # A cast that fails is slow, so it is tried on a few rows first.
    with contextlib.suppress(pa.ArrowInvalid):
        strings[:_PROBE_ROWS].cast(pa.float64())
        values = arrays.to_floats(strings)
        marks = np.count_nonzero(values != values) - strings.null_count
        return Numbers(values, int(marks), np.empty(0, np.int64))
    distinct = strings.dictionary_encode(null_encoding="encode")
    rows = arrays.raw_values(distinct.indices, np.int32)
    texts = distinct.dictionary
    plain = texts
    readable = matching(plain, _NUMBER)
    if matching(texts.filter(arrays.from_numpy(~readable)), r"\d|[^ -~]").any():
        plain = _plain_spelling(texts)
        readable = matching(plain, _NUMBER)
    values = np.full(len(texts), np.nan)
    values[readable] = arrays.to_floats(plain.filter(arrays.from_numpy(readable)))
    marked = matching(texts, _MISSING)
    unreadable = ~readable & ~marked & matching(texts, ".")
    return Numbers(values[rows], int(marked[rows].sum()), np.flatnonzero(unreadable[rows]))


def without_thousands_points(cells: pa.Array) -> pa.Array:
    """Remove the point from 1.012 in a file of decimal commas, unless the column has true ones."""
    import pyarrow.compute as pc

    grouped = matching(cells, _GROUPED.format(r"\.", r"(,\d*)?"))
    if not grouped.any() or (matching(cells, r"\d\.\d") & ~grouped).any():
        return cells
    return pc.replace_substring(cells, ".", "")


def may_hide_thousands(values: np.ndarray) -> bool:
    """Whether numbers are whole and reach the hundreds, but for some that may be 1.012 or 1.000."""
    odd = (values >= 1) & (values < 3)
    if not odd.any() or np.any((values > np.floor(values)) & ~odd & (values > -99)):
        return False
    high = (values >= 100) & (values < 1000)
    is_jump = np.any(odd[1:] & high[:-1]) or np.any(odd[:-1] & high[1:])
    return bool(is_jump or (high.any() and np.any(values[odd] % 1)))


def has_thousands_points(cells: pa.Array) -> bool:
    """Whether a column has hundreds such as 998, and points only as in 1.012."""
    pointed = matching(cells, r"\d\.\d") & ~matching(cells, r"^-99")
    grouped = pointed.any() and matching(cells, r"^\s*[12]\.\d{3}\s*$")[pointed].all()
    return bool(grouped and matching(cells, r"^\s*\d{3}\s*$").any())


def join_thousands(cells: pa.Array) -> pa.Array:
    import pyarrow.compute as pc

    return pc.replace_substring_regex(cells, r"^\s*([12])\.", r"\1")


def _plain_spelling(texts: pa.Array) -> pa.Array:
    """Rewrite "1.234,5", "1,234.5", "1 234,5" and "−1,5" as a program would write them."""
    import pyarrow.compute as pc

    # No number is so long, and the time to normalise a text grows with the square of its length.
    texts = pc.replace_substring_regex(texts, "(?s)^.{100}.*", "?")
    texts = pc.replace_substring(pc.utf8_normalize(texts, "NFKC"), "−", "-")
    texts = pc.replace_substring_regex(texts, r"^([+-]?\d{1,3})[ '’](\d{3}(?:[.,]\d*)?)$", r"\1\2")
    grouped = {mark: matching(texts, _GROUPED.format(f"[{mark}]", "")) for mark in ",."}
    # "1,012" can be either; the column's other cells show which mark is the decimal one.
    decimal = {
        mark: (matching(texts, rf"^[+-]?[\d,.]*[{mark}]\d+$") & ~grouped[mark]).any()
        for mark in ",."
    }
    if not decimal[","] and not decimal["."]:
        only_thousands = not matching(texts, r"^[+-]?([3-9]|\d\d+),|^-\d,").any()
        decimal[","] = not (only_thousands and matching(texts, r"^\d{3}$").any())
    commas_group = matching(texts, _GROUPED.format(",", r"\.\d*"))
    points_group = matching(texts, _GROUPED.format(r"\.", r",\d*"))
    if not decimal[","]:
        commas_group |= grouped[","]
    elif not decimal["."]:
        points_group |= grouped["."]
    for mark, groups in ((",", commas_group), (".", points_group)):
        texts = pc.if_else(arrays.from_numpy(groups), pc.replace_substring(texts, mark, ""), texts)
    return pc.replace_substring(texts, ",", ".")


def station_names(column: pa.Array) -> pa.Array:
    """Any column as dictionary<int32, string> with distinct entries; null where it is blank."""
    if not pa.types.is_dictionary(column.type):
        nested = pa.types.is_nested(column.type)
        column = (to_strings(column) if nested else column).dictionary_encode()
    spelled = to_strings(column.dictionary).to_pylist()
    names = list(dict.fromkeys(name for name in spelled if name))
    indices = column.indices
    if names != spelled:
        codes = {name: code for code, name in enumerate(names)}
        new = np.array([codes.get(name, -1) for name in spelled], np.int32)
        indices = arrays.from_numpy(new, valid=new >= 0).take(indices)
    if indices.type == pa.uint32():
        indices = indices.view(pa.int32())
    elif indices.type != pa.int32():
        indices = indices.cast(pa.int32(), safe=False)
    return pa.DictionaryArray.from_arrays(indices, arrays.from_strings(names), safe=False)


def pickable(column: pa.Array) -> pa.Array:
    """The column in a type whose rows Arrow can pick, which its view types are not."""
    kind = column.type
    if pa.types.is_dictionary(kind) and pa.types.is_string_view(kind.value_type):
        names = column.dictionary.cast(pa.large_string())
        return pa.DictionaryArray.from_arrays(column.indices, names, ordered=kind.ordered)
    if pa.types.is_string_view(kind):
        return column.cast(pa.large_string())
    return column.cast(pa.large_binary()) if pa.types.is_binary_view(kind) else column

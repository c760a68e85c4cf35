"""A last line with no line end may have been cut short: 812.4 may have become 81."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

from fastsky.errors import Repairs
from fastsky.io.fields import SPACES, split_line
from fastsky.io.layout import Use
from fastsky.io.text import Block

_LINES_COMPARED = 10
_NUMBER = re.compile(r"[+-]?[0-9]{1,30}(?:[.,]([0-9]*))?")
# With one more digit, a whole number beyond these could not be an irradiance.
_WHOLE_BELOW, _WHOLE_ABOVE = -5, 250


def end_last_line(
    block: Block, delimiter: str, width: int, wanted: Mapping[int, Use], repairs: Repairs
) -> Block:
    """The block with as much of its unended line as can be shown to be whole."""
    *earlier, last = block.data.rsplit(b"\n", _LINES_COMPARED + 1)
    before = block.data[: -len(last)]
    cells = split_line(last, delimiter)
    if any(cells) and b"\0" not in last and Use.SETTING not in wanted.values():
        rows = (split_line(line, delimiter) for line in earlier[-_LINES_COMPARED:])
        above = [row[-1] for row in rows if len(row) == len(cells)]
        use = wanted.get(len(cells) - 1)
        quoted = last.rstrip().endswith(b'"') and last.count(b'"') % 2 == 0
        if len(cells) < width or not (use is None or quoted or _is_whole(cells[-1], above, use)):
            spare = use in (Use.SPARE_NUMBER, Use.KEPT) and len(cells) >= width
            if not spare or delimiter == SPACES or last.count(b'"') % 2:
                repairs.count("last lines skipped that have no line end and may be cut short")
                return replace(block, data=before)
            repairs.count("last values left out that have no line end and may be cut short")
            last = last[: last.rfind(delimiter.encode()) + 1]
    return replace(block, data=before + last + b"\n", lines=block.lines + 1)


def _is_whole(cell: str, above: list[str], use: Use) -> bool:
    """Whether a field is complete, to judge by the same field of the lines above it."""
    if use in (Use.STAMP, Use.STAMP_TEXT):
        return bool(above) and len(cell) >= len(above[-1])
    number = _NUMBER.fullmatch(cell)
    if use is Use.STATION or not number:
        return cell in above or (use in (Use.NUMBER, Use.SPARE_NUMBER) and cell.isalpha())
    if above[-2:] == [cell, cell]:
        return True
    decimals = [len(found[1] or "") for found in map(_NUMBER.fullmatch, above) if found]
    if not decimals or number[1] == "":
        return False
    if number[1]:
        return len(number[1]) >= max(decimals)
    return not any(decimals) and (cell == "0" or not _WHOLE_BELOW <= int(cell) <= _WHOLE_ABOVE)

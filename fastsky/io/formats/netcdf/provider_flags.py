"""A provider's own verdicts on its values: ARM's bits and codes, and CF's flags (CF 3.5)."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastsky.io.formats.netcdf.packing import as_rows, stored_values
from fastsky.io.formats.netcdf.storage import Block, Dataset, Variable, numbers_of, text_of

_FLAG_NAMES = ("qc_{}", "qc_flag_{}", "{}_qc", "{}_flag", "{}_qc_flag", "QC", "qc_flag")
_ALL_BITS = -1
# SERI QC's codes in ARM's older files. From 9 to 93 the components disagree, whichever is at fault.
_DQMS_BAD, _DQMS_DOUBTED = (7, 8, 94, 95, 96, 97, 99), range(9, 94)
_GOOD = re.compile(r"(?<!not )\b(good|ok|passed|valid data)\b|\b(no|not) (?!good|valid|usable)")
_DOUBTED = re.compile(
    r"\b(suspect|suspicious|questionable|doubtful|indeterminate|probably|rare|erl|comparison)\b"
)
_BAD = re.compile(
    r"\b(bad|fail\w*|invalid|incorrect|missing|erroneous|error|impossible|physical\w*|ppl|rejected"
    r"|malfunction|unusable|not (good|valid|usable)|out of range|outside (\w+ )?range)\b"
)
# One variable may hold the flags of all three components, as libinsitu's does.
_COMPONENTS = {"ghi": {"ghi"}, "dni": {"dni", "bni"}, "dhi": {"dhi", "dif"}}


@dataclass(frozen=True)
class _Verdict:
    """It holds where the flag's bits under `mask` equal `value`, or without one, are not all 0."""

    mask: int
    value: int | None
    bad: bool
    """If not, the value is only doubted."""


class ProviderFlags:
    """The flags of one variable. A flag whose meaning the file does not state is passed over."""

    def __init__(self, dataset: Dataset, data: Variable, role: str | None) -> None:
        own = data.name.rpartition("/")[2]
        names = [*data.text("ancillary_variables").split(), *(n.format(own) for n in _FLAG_NAMES)]
        self._flags = [
            (flag, verdicts)
            for flag in filter(None, map(dataset.variables.get, dict.fromkeys(names)))
            if flag is not data and flag.numeric and set(flag.dimensions) <= set(data.dimensions)
            if (verdicts := list(_arm_verdicts(dataset, flag)) or list(_cf_verdicts(flag, role)))
        ]

    def judge(self, block: Block, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """Which of the block's rows are bad, and which are doubted."""
        bad, doubted = np.zeros((2, rows), bool)
        for flag, verdicts in self._flags:
            stored, filled = (as_rows(flag, part, block) for part in stored_values(flag, block))
            known = ~filled & (np.abs(stored.astype(np.float64)) < 2.0**63)
            codes = np.where(known, stored, 0).astype(np.int64)
            distinct, which = np.unique(codes, return_inverse=True)
            holds = np.zeros((2, len(distinct)), bool)
            for verdict in verdicts:
                bits = distinct & verdict.mask
                holds[int(verdict.bad)] |= (
                    bits != 0 if verdict.value is None else bits == verdict.value
                )
            doubted |= known & holds[0][which]
            bad |= known & holds[1][which]
        return bad, doubted & ~bad


def _arm_verdicts(dataset: Dataset, flag: Variable) -> Iterator[_Verdict]:
    stated = {key: flag.text(key) for key in flag.attributes if key.endswith("_assessment")}
    if not stated and flag.name.startswith("qc_") and "flag_meanings" not in flag.attributes:
        shared = dataset.attributes
        if text_of(shared, "qc_method") == "DQMS":
            codes = (*_DQMS_BAD, *_DQMS_DOUBTED)
            yield from (_Verdict(_ALL_BITS, code, code in _DQMS_BAD) for code in codes)
            return
        stated = {key[3:]: text_of(shared, key) for key in shared if key.startswith("qc_bit_")}
    for key, assessment in stated.items():
        found = re.fullmatch(r"(bit|flag)_(\d{1,9})_assessment", key)
        if found and (bad := _is_bad(assessment)) is not None:
            if found[1] == "flag":
                yield _Verdict(_ALL_BITS, int(found[2]), bad)
            elif 1 <= int(found[2]) < 64:
                yield _Verdict(1 << int(found[2]) - 1, None, bad)


def _cf_verdicts(flag: Variable, role: str | None) -> Iterator[_Verdict]:
    masks, values = (
        [int(n) for n in numbers_of(flag.attributes, key).tolist() if abs(n) < 2**63]
        for key in ("flag_masks", "flag_values")
    )
    meanings = (flag.text("flag_assessments") or flag.text("flag_meanings")).split()
    if {len(masks), len(values)} - {0} != {len(meanings)}:
        return
    for number, meaning in enumerate(meanings):
        bad, named = _is_bad(meaning), set(meaning.lower().split("_"))
        about = {component for component, names in _COMPONENTS.items() if named & names}
        # Each of libinsitu's bits is a failed test, though most do not say so.
        if bad is None and flag.name == "QC" and masks and not _GOOD.search(_spaced(meaning)):
            bad = False
        if bad is not None and (not about or role in about):
            yield _Verdict(
                masks[number] if masks else _ALL_BITS, values[number] if values else None, bad
            )


def _is_bad(meaning: str) -> bool | None:
    """True if a meaning condemns a value, False if it doubts it, and None if it does neither."""
    text = _spaced(meaning)
    if text.startswith("bad"):
        return True
    if _GOOD.search(text):
        return None
    return False if _DOUBTED.search(text) else True if _BAD.search(text) else None


def _spaced(meaning: str) -> str:
    return re.sub(r"[\W_]+", " ", meaning.lower())

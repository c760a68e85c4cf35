"""From stored numbers to values: CF's fill values, valid ranges and packing (CF 2.5.1 and 8.1)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fastsky.io.formats.netcdf.storage import Block, Variable, numbers_of

# What the netCDF library leaves where nothing was written. Bytes have no such value.
_DEFAULT_FILLS = {
    "i2": -(2**15) + 1,
    "i4": -(2**31) + 1,
    "i8": -(2**63) + 2,
    "u2": 2**16 - 1,
    "u4": 2**32 - 1,
    "u8": 2**64 - 2,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def stored_values(variable: Variable, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """The stored numbers, and which of them stand for no value."""
    stored = variable.stored(block)
    fills = [*numbers_of(variable.attributes, "_FillValue").tolist()]
    if not fills and stored.dtype.str[1:] in _DEFAULT_FILLS:
        fills.append(_DEFAULT_FILLS[stored.dtype.str[1:]])
    fills += numbers_of(variable.attributes, "missing_value").tolist()
    numbers = _unsigned(variable, stored)
    filled = np.zeros(stored.shape, bool)
    with np.errstate(over="ignore"):
        for fill in fills:
            filled |= (stored if fill < 0 else numbers) == fill
    return numbers, filled


def is_packed(variable: Variable) -> bool:
    return _packing(variable) != (1, 0)


def unpack(variable: Variable, stored: np.ndarray, filled: np.ndarray) -> np.ndarray:
    scale, offset = _packing(variable)
    with np.errstate(all="ignore"):
        values = stored.astype(np.float64)
        if is_packed(variable):
            values = values * scale + offset
    return np.where(filled, np.nan, values)


def values_of(variable: Variable, block: Block) -> np.ndarray:
    """The unpacked values, with NaN for each fill value."""
    return unpack(variable, *stored_values(variable, block))


def out_of_range(variable: Variable, stored: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Which values lie outside the variable's valid range."""
    attributes = variable.attributes
    both = numbers_of(attributes, "valid_range")
    limits = [numbers_of(attributes, name) for name in ("valid_min", "valid_max")]
    if len(both) == 2:
        limits = [both[:1], both[1:]]
    compared = stored if _limits_are_packed(variable, stored.dtype, limits) else values
    outside = np.zeros(stored.shape, bool)
    for limit, beyond in zip(limits, (np.less, np.greater), strict=True):
        if len(limit):
            with np.errstate(over="ignore"):
                outside |= beyond(compared, _unsigned(variable, limit)[0].item())
    return outside


def _limits_are_packed(variable: Variable, kind: np.dtype, limits: Sequence[np.ndarray]) -> bool:
    """CF wants them packed, in the stored type. Those of another type may be either."""
    given = [limit[0] for limit in limits if len(limit)]
    if not is_packed(variable) or all(limit.dtype == variable.dtype for limit in given):
        return True
    scale, offset = _packing(variable)
    return kind.kind != "f" and max(given) > np.iinfo(kind).max * abs(scale) + offset


def as_rows(variable: Variable, values: np.ndarray, block: Block) -> np.ndarray:
    """One value for each of the block's rows, whose last dimension varies fastest."""
    order: Sequence[str] = [name for name in block if name in variable.dimensions]
    axes = [variable.dimensions.index(name) for name in order]
    values = np.moveaxis(values, axes, range(len(axes)))
    values = values.reshape([len(span) if name in order else 1 for name, span in block.items()])
    return np.broadcast_to(values, [len(span) for span in block.values()]).ravel()


def _packing(variable: Variable) -> tuple[float, float]:
    scale, offset = (numbers_of(variable.attributes, key) for key in ("scale_factor", "add_offset"))
    return shortest(scale[0]) if len(scale) else 1, shortest(offset[0]) if len(offset) else 0


def shortest(number: np.number) -> float:
    """The number as its writer typed it: 0.1, where single precision holds 0.10000000149."""
    return float(str(number))


def _unsigned(variable: Variable, numbers: np.ndarray) -> np.ndarray:
    """Classic files have no unsigned types, and mark a signed one that stands in."""
    same_type = numbers.dtype.kind == "i" and numbers.dtype.itemsize == variable.dtype.itemsize
    if same_type and variable.text("_Unsigned").lower() == "true":
        return numbers.view(numbers.dtype.str.replace("i", "u"))
    return numbers

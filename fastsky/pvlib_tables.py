"""pvlib's altitude and Linke turbidity tables, read without the second it takes to import pvlib."""

from __future__ import annotations

import importlib.util
from pathlib import Path

import numpy as np

_CELLS_PER_DEGREE = 12
_NO_ALTITUDE = 255
_MONTH_DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


def altitude(latitude: float, longitude: float) -> float:
    """Ground elevation in metres, in steps of 28 m; 0 over the sea."""
    code = int(_cell("Altitude.h5", "Altitude", latitude, longitude))
    return 0.0 if code == _NO_ALTITUDE else code * 28.0 - 450.0


def daily_turbidity(latitude: float, longitude: float) -> np.ndarray:
    """Linke turbidity as `[is_leap_year, day_of_year - 1]`, linear between mid-months."""
    monthly = _cell("LinkeTurbidities.h5", "LinkeTurbidity", latitude, longitude) / 20.0
    table = np.empty((2, 366))
    for leap in (0, 1):
        lengths = np.array(_MONTH_DAYS, dtype=float)
        lengths[1] += leap
        middles = np.cumsum(lengths) - lengths / 2
        table[leap] = np.interp(np.arange(1, 367), middles, monthly, period=365 + leap)
    return table


def _cell(file_name: str, table: str, latitude: float, longitude: float) -> np.ndarray:
    import h5py

    spec = importlib.util.find_spec("pvlib")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("fastsky needs pvlib's data tables: pip install pvlib")
    half_cell = 0.5 / _CELLS_PER_DEGREE
    row = round((90 - half_cell - latitude) * _CELLS_PER_DEGREE)
    column = round((longitude - (half_cell - 180)) * _CELLS_PER_DEGREE)
    with h5py.File(Path(spec.origin).parent / "data" / file_name, "r", locking=False) as file:
        rows, columns = file[table].shape[:2]
        return file[table][min(max(row, 0), rows - 1), min(max(column, 0), columns - 1)]

"""Clear-sky climatology from records that are coarser and longer than minute data."""

from fastsky.climate.angstrom import Coefficients
from fastsky.climate.change_points import ChangePoint
from fastsky.climate.clear_day_series import ClearDays, Threshold
from fastsky.climate.kasten_czeplak import KastenCzeplak
from fastsky.climate.methods import calibration, clear_days, oktas, sunshine, transmission
from fastsky.climate.monthly_transmission import Transmission
from fastsky.climate.okta_fits import Oktas
from fastsky.climate.recalibration import Calibration
from fastsky.climate.reconstruction import Sunshine
from fastsky.climate.series import Trend

__all__ = [
    "Calibration",
    "ChangePoint",
    "ClearDays",
    "Coefficients",
    "KastenCzeplak",
    "Oktas",
    "Sunshine",
    "Threshold",
    "Transmission",
    "Trend",
    "calibration",
    "clear_days",
    "oktas",
    "sunshine",
    "transmission",
]

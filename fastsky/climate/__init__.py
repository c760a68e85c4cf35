"""Clear-sky climatology from records that are coarser and longer than minute data."""

from fastsky.climate.correa_2022 import ClearDays, Threshold, clear_days
from fastsky.climate.garcia_2014.angstrom import Coefficients
from fastsky.climate.garcia_2014.recalibration import Calibration, calibration
from fastsky.climate.garcia_2014.reconstruction import Sunshine, sunshine
from fastsky.climate.renner_2019 import Transmission, transmission
from fastsky.climate.smith_2017.okta_fits import KastenCzeplak, Oktas, oktas
from fastsky.climate.smith_2017.pooled_fits import OktaFits
from fastsky.climate.trends import ChangePoint, Trend

__all__ = [
    "Calibration",
    "ChangePoint",
    "ClearDays",
    "Coefficients",
    "KastenCzeplak",
    "OktaFits",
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

"""The six sky types, with the codes of the published CAELUS data set."""

from enum import IntEnum


class SkyType(IntEnum):
    """A minute's sky (Ruiz-Arias and Gueymard 2023, doi:10.1016/j.solener.2023.111895)."""

    UNKNOWN = 1
    OVERCAST = 2
    THICK_CLOUDS = 3
    SCATTER_CLOUDS = 4
    THIN_CLOUDS = 5
    CLOUDLESS = 6
    CLOUD_ENHANCEMENT = 7

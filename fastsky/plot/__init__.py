"""The report's figures on matplotlib axes, and its tables as frames."""

from fastsky.plot.axes import (
    carpet,
    clearness_density,
    cloudless_density,
    contingency,
    diffuse_fraction,
    ghi,
    indices,
    monthly_shares,
    pooled_shares,
    qc_failures,
    transitions,
)
from fastsky.plot.tables import (
    contingency_table,
    pooled_shares_table,
    qc_table,
    shares_table,
    transitions_table,
)

__all__ = [
    "carpet",
    "clearness_density",
    "cloudless_density",
    "contingency",
    "contingency_table",
    "diffuse_fraction",
    "ghi",
    "indices",
    "monthly_shares",
    "pooled_shares",
    "pooled_shares_table",
    "qc_failures",
    "qc_table",
    "shares_table",
    "transitions",
    "transitions_table",
]

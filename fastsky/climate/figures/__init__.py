"""Each paper's key figures, drawn from a result whose tables are Arrow."""

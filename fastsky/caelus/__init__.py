"""The CAELUS method (Ruiz-Arias and Gueymard 2023, doi:10.1016/j.solener.2023.111895).

In the paper's order: `indices` (Kcs, Km, Kv and Kvf), `thresholds` and `rules` (Table 3), which
give the `sky_types`, and `filters`. `stream` runs them on a record that comes in chunks.
"""

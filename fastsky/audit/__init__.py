"""Checks of a record's clock and sensor against the sun.

`days` boils each day down to a few numbers. `clock`, `sensor` and `supplied_curves` judge those,
and `record_audit` puts their findings together. `intervals` checks the clock of hourly means.
"""

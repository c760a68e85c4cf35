"""Checks of a record's clock and sensor against the sun."""

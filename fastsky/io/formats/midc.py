"""NREL's Measurement and Instrumentation Data Center.

Its files are delimited text whose clock column is named after its zone. That is understood in any
table, so they need no reader of their own.
"""

SIGNATURE = rb"[^\n]*(DOY|DATE \(MM/DD/YYYY\)),(?:[ECMPH]|AK)ST,"

"""The release number, in one place."""

__version__ = "1.1.0"

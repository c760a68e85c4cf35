"""Figures and tables of classified records."""

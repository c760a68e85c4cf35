"""Stamps to a minute grid, and the state that carries a record from chunk to chunk."""

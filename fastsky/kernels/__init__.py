"""Numba functions from arrays to arrays. They know nothing of frames, zones or settings."""

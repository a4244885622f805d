"""Fitting: scaling, search, refinement, uncertainty, chunks, devices and the result."""

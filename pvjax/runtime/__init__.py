"""Runs any pure function over many rows: blocks, devices, compilation, Dask and progress."""

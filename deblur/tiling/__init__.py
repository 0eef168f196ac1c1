"""Runs a job tile by tile: within a memory budget, at once or as a Dask graph."""

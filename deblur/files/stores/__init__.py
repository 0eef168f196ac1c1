"""Zarr and OME-Zarr, as Dask arrays."""

from deblur.files.stores.reading import read_zarr
from deblur.files.stores.writing import check_zarr, write_zarr

__all__ = ["check_zarr", "read_zarr", "write_zarr"]

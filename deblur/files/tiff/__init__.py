"""TIFF, with ImageJ's and OME's axes and calibration."""

from deblur.files.tiff.reading import read_tiff
from deblur.files.tiff.writing import check_tiff, write_tiff

__all__ = ["check_tiff", "read_tiff", "write_tiff"]

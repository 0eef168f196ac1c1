"""A Dask array, restored tile by tile into a Zarr store. It needs the extra `dask`."""

from pathlib import Path

import dask.array as da

import deblur

DATA = Path(__file__).parents[1] / "data"

image = da.from_array(deblur.read(DATA / "blurred.png").data, chunks=128)
lazy = deblur.restore(image, DATA / "motion.png", tile=256).image

Path("out").mkdir(exist_ok=True)
deblur.write("out/lazy.zarr", lazy)  # the work is done here
deblur.write("out/lazy.png", deblur.read("out/lazy.zarr").data / 255, depth=8)

"""A batch that stays on the GPU from blur to result, or on the CPU if there is no GPU."""

from pathlib import Path

import numpy as np
from skimage import data

import deblur

batch = data.camera().reshape(4, 128, 4, 128).swapaxes(1, 2).reshape(16, 128, 128) / np.float32(255)
try:
    import cupy

    batch = cupy.asarray(batch)
except (ImportError, RuntimeError):
    print("No GPU, so the batch stays in NumPy")

psf = np.eye(9) / 9
result = deblur.restore(deblur.Blur(psf, (128, 128)) @ batch, psf, boundary="reflect")
print(f"{len(batch)} pictures in {result.report.seconds:.2f} s on {result.report.device}")

Path("out").mkdir(exist_ok=True)
mosaic = result.image.reshape(4, 4, 128, 128).swapaxes(1, 2).reshape(512, 512)
deblur.write("out/gpu_batch.png", mosaic, depth=8)

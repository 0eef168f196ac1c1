"""A shaken photograph, restored with its PSF and without it."""

from pathlib import Path

import numpy as np

import deblur

DATA = Path(__file__).parents[1] / "data"

photo = deblur.read(DATA / "shaken.jpg")
known = deblur.restore(photo, DATA / "shake.png")
blind = deblur.restore(photo, "auto")
print("Without the PSF it found", blind.report.estimate)

Path("out").mkdir(exist_ok=True)
deblur.write("out/photo.png", np.hstack([photo.data, known.image, blind.image]) / 255, depth=8)

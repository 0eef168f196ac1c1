"""Hollow vesicles in a 3-D stack of photon counts, seen from above and from the side."""

from pathlib import Path

import numpy as np
from scipy import ndimage

import deblur

random, places = np.random.default_rng(0), np.indices((32, 96, 96)).T
centres = [(16, 48, 48), *random.uniform((10, 12, 12), (22, 84, 84), (12, 3))]
specimen = sum(np.exp(-((np.linalg.norm(places - c, axis=-1) - 5) ** 2)).T for c in centres)
counts = random.poisson(2000 * ndimage.gaussian_filter(specimen, (3, 1.5, 1.5)) + 10)

result = deblur.restore(counts, "gaussian:sigma=1.5,sigma_z=3")
print(result.report.method, "because it is", result.report.reason)

views = [np.vstack([stack[16], stack[:, 48]]) / stack.max() for stack in (counts, result.image)]
Path("out").mkdir(exist_ok=True)
deblur.write("out/stack.png", np.hstack(views), depth=8)

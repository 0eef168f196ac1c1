"""Your own operator in `solve`: here a blur that grows from the centre outward."""

from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator
from skimage import data

import deblur

sharp = data.camera()[60:316, 130:386] / 255
outward = (np.hypot(*np.indices(sharp.shape) - 128) / 128).clip(0, 1)


def lens(x):
    centre, edge = (ndimage.gaussian_filter(x.reshape(sharp.shape), s) for s in (1.2, 2.5))
    return ((1 - outward) * centre + outward * edge).ravel()


A = LinearOperator((sharp.size, sharp.size), lens, dtype=float)  # no adjoint is needed
noise = 0.002 * np.random.default_rng(0).standard_normal(sharp.size)
b = A @ sharp.ravel() + noise
solution = deblur.solve(
    A, b, method="rrgmres", noise_norm=np.linalg.norm(noise), x_true=sharp.ravel()
)
print(f"{solution.stop} after {solution.steps} steps, with the error {solution.errors[-1]:.3f}")

Path("out").mkdir(exist_ok=True)
deblur.write(
    "out/own_operator.png",
    np.hstack([b.reshape(sharp.shape), solution.x.reshape(sharp.shape)]),
    depth=8,
)

"""One step in a scikit-image pipeline: edges before and after deblurring."""

from pathlib import Path

import numpy as np
from skimage import data, feature, filters, util

import deblur

soft = util.random_noise(filters.gaussian(data.coins(), sigma=3), var=1e-5, rng=0)
sharp = deblur.restore(soft, "gaussian:sigma=3").image
rows = [[soft, sharp], [feature.canny(soft), feature.canny(sharp)]]

Path("out").mkdir(exist_ok=True)
deblur.write("out/pipeline.png", np.block(rows), depth=8)

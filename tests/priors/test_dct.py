import numpy as np
from scipy import fft

from deblur.backend import host


def test_block_shrinkage_equals_a_plain_loop(random):
    x = random.random((13, 170))
    total, weights = np.zeros((2, *x.shape))
    for corner in np.ndindex(x.shape):
        block = np.ix_(*((at + np.arange(8)) % n for at, n in zip(corner, x.shape, strict=True)))
        spectrum = fft.dctn(x[block], norm="ortho")
        gain = np.minimum((spectrum / 0.5) ** 2, 1)
        gain[0, 0] = 1
        total[block] += fft.idctn(gain * spectrum, norm="ortho") / (1.5 + gain.sum()) ** 2
        weights[block] += 1 / (1.5 + gain.sum()) ** 2
    out = np.empty((1, *x.shape))
    host().shrink_blocks(x[None], np.array([0.5]), out)
    np.testing.assert_allclose(out[0], total / weights, rtol=1e-10)

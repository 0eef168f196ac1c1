"""A PSF that varies over the picture: its cost beside one PSF, and what it gains.

python benchmarks/fields.py [--quality]
"""

import sys
import warnings
from functools import partial

import numpy as np
from common import grey, medians, print_table, psnr, scene
from scipy import ndimage

import deblur
from deblur.estimate.camera import POSES, CameraPath
from deblur.estimate.lens import Lens
from deblur.estimate.spots import pairs_of, places_in
from deblur.operators.field import centres_of

CELLS, SIDE, MARGIN = (7, 7), 1024, 24
PICTURES = "astronaut", "camera", "coffee", "chelsea", "rocket", "brick", "gravel", "grass"
TIME = np.linspace(-1, 1, POSES)
HOOK = np.c_[5 * TIME, 5 * TIME**2, 5 * TIME - 2 * TIME**3]
BLURS = {"turning camera": CameraPath(HOOK).centred(), "soft lens": Lens(0.5, 5, 2, power=2)}
WIDE = {"very soft lens": Lens(6, 25, 15, power=2)}


def field_of(blur, shape):
    psfs = blur.kernels(places_in(shape, pairs_of(*centres_of(CELLS, shape))))
    return deblur.PsfField(psfs.reshape(*CELLS, *psfs.shape[1:]))


def photographed(sharp, blur, sigma=0.003):
    """The border is mirrored, so scores leave it out."""
    field = field_of(blur, sharp.shape)
    noise = sigma * np.random.default_rng(0).standard_normal(sharp.shape)
    return (deblur.Blur(field, sharp.shape) @ sharp + noise).astype(np.float32), field


def costs(blur):
    """Beside the PSF of a cell that lies halfway to a corner."""
    image, field = photographed(scene(SIDE, SIDE), blur)
    one = field.psfs[1, 1]
    A, F = deblur.Blur(field, image.shape), deblur.Blur(one, image.shape, evaluation="fft")
    products = (partial(operator.__matmul__, image) for operator in (A, A.H, F))
    (forward, adjoint, fft), _ = medians(*products, repeats=15)
    even = F @ scene(SIDE, SIDE) + (image - A @ scene(SIDE, SIDE))  # with the same noise
    restorations = partial(deblur.restore, image, field), partial(deblur.restore, even, one)
    (varied, plain), _ = medians(*restorations)
    return {
        "taps": "{} × {}".format(*one.shape),
        "way": A.evaluation,
        "product, ms": 1e3 * forward,
        "times one FFT product": forward / fft,
        "the adjoint": adjoint / fft,
        "restore, s": varied,
        "times one PSF's": varied / plain,
    }


def score(image, truth):
    """After the best shift by half pixels: an estimated PSF has no centre of its own."""
    inside, shifts = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN], pairs_of(*[np.arange(-4, 5) / 2] * 2)
    return max(psnr(ndimage.shift(image, one, order=1)[inside], truth[inside]) for one in shifts)


def qualities(blur):
    rows = []
    for name in PICTURES:
        image, field = photographed(truth := grey(name), blur)
        found = deblur.estimate_psf(image)
        psfs = {
            "true field": field,
            "its middle PSF": field.psfs[CELLS[0] // 2, CELLS[1] // 2],
            "auto": found,
            "auto, one PSF": deblur.estimate_psf(image, field=False),
        }
        scores = {key: score(deblur.restore(image, psf).image, truth) for key, psf in psfs.items()}
        rows.append({"input": score(image, truth), **scores, "fields": found.field is not None})
    means = {key: f"{np.mean([row[key] for row in rows]):.1f}" for key in rows[0]}
    return means | {"fields": f"{sum(row['fields'] for row in rows)} of {len(rows)}"}


if __name__ == "__main__":
    warnings.simplefilter("ignore", deblur.DeblurWarning)
    measure, blurs = (qualities, BLURS) if "--quality" in sys.argv else (costs, BLURS | WIDE)
    print_table([{"blur": name} | measure(blur) for name, blur in blurs.items()])

"""PSNR of every method beside scikit-image and PyLops, on pictures that anyone can generate.

deblur gets the picture and the PSF only. Each peer gets the best of several settings, picked with
the truth, and a mirrored margin.
"""

import io
import os
import warnings

import numpy as np
from common import PSFS, grey, photographed, print_table, psnr
from PIL import Image
from skimage import data, restoration

import deblur
from deblur.methods import METHODS
from deblur.psf.spec import from_spec

os.environ["CUPY_PYLOPS"] = "0"
MARGIN = 32


def photographs():
    for i, name in enumerate(("camera", "astronaut", "coins", "rocket")):
        for j, psf in enumerate(PSFS.values()):
            yield (
                *photographed(grey(name)[:300, 50:380], psf, (0.003, 0.01, 0.03)[(i + j) % 3]),
                psf,
            )


def jpegs():
    for name, psf in zip(("astronaut", "coffee", "chelsea"), PSFS.values(), strict=False):
        blurred, truth = photographed(getattr(data, name)()[:280, 120:400] / 255, psf)
        Image.fromarray(np.rint(255 * blurred.clip(0, 1)).astype(np.uint8)).save(
            file := io.BytesIO(), "JPEG", quality=90
        )
        yield np.asarray(Image.open(file), np.float32) / 255, truth, psf


def lights():
    random = np.random.default_rng(0)
    for psf in PSFS.values():
        sharp = 0.8 * grey("camera")[50:350, 100:430]
        sharp[tuple(random.integers(20, 280, (2, 12)))] = 200
        blurred, truth = photographed(sharp, psf, 0.005)
        yield (
            np.where(random.random(blurred.shape) < 1e-3, 1, blurred.clip(0, 1)),
            truth.clip(0, 1),
            psf,
        )


def skies():
    psf = from_spec("moffat:fwhm=4")
    mean, truth = photographed(grey("hubble_deep_field")[500:850, 500:880], psf, 0)
    for photons in (300, 5000):
        yield (
            (np.random.default_rng(0).poisson(photons * mean) / photons).astype(np.float32),
            truth,
            psf,
        )


def pylops_tv(image, psf, weight):
    import pylops

    A = pylops.signalprocessing.Convolve2D(image.shape, psf, offset=np.array(psf.shape) // 2)
    slopes = [pylops.FirstDerivative(image.shape, axis, kind="forward") for axis in (0, 1)]
    options = {
        "niter_outer": 10,
        "niter_inner": 2,
        "mu": weight,
        "epsRL1s": [0.3] * 2,
        "iter_lim": 5,
    }
    padded = (A @ np.ones(image.size)) * image.ravel()  # as a zero boundary would show the margin
    x = pylops.optimization.sparsity.splitbregman(A, padded, slopes, x0=image.ravel(), **options)[0]
    return x.reshape(image.shape)


PEERS = {
    "scikit-image Wiener": (
        lambda y, k, s: restoration.wiener(y, k, s, clip=False),
        np.geomspace(1e-3, 3, 8),
    ),
    "scikit-image RL": (
        lambda y, k, s: restoration.richardson_lucy(y.clip(1e-6), k, s),
        (5, 15, 40, 80),
    ),
    "PyLops TV": (pylops_tv, (10, 50, 250, 1200)),
}


def tuned(method, settings, image, truth, psf):
    planes = [
        np.pad(plane, MARGIN, "symmetric") for plane in np.atleast_3d(image).transpose(2, 0, 1)
    ]
    runs = (np.dstack([method(plane, psf, setting) for plane in planes]) for setting in settings)
    return max(
        psnr(run[MARGIN:-MARGIN, MARGIN:-MARGIN].reshape(truth.shape), truth) for run in runs
    )


def main():
    warnings.simplefilter("ignore", deblur.DeblurWarning)
    sets = {cases.__name__: list(cases()) for cases in (photographs, jpegs, lights, skies)}
    entrants = {"input": lambda image, truth, psf: psnr(image, truth)}
    for options in [{"method": m} for m in ("auto", *METHODS) if m not in ("sky", "stack")] + [
        {"method": "tsvd", "precond": "M1"}
    ]:
        entrants[" with ".join(options.values())] = lambda y, x, k, o=options: psnr(
            deblur.restore(y, k, **o).image, x
        )
    entrants |= {name: lambda *case, p=peer: tuned(*p, *case) for name, peer in PEERS.items()}
    print_table(
        [
            {"mean PSNR, dB": name}
            | {
                f"{kind} ({len(cases)})": float(np.mean([score(*c) for c in cases]))
                for kind, cases in sets.items()
            }
            for name, score in entrants.items()
        ]
    )


if __name__ == "__main__":
    main()

"""What `gpu.py` times. Each entry of its tables makes a `Work` for pictures of a given side."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import NamedTuple

import numpy as np
from common import PSFS, photographed, picture, scene
from specimens import OPTICS, exposed, vesicles_and_fibres

import deblur
from deblur.backend import backend_of

PSF = PSFS["line"].astype(np.float32)
STEPS = 28

BLUR, ARNOLDI, GMRES = "Blur", f"{STEPS} Arnoldi steps", f"{STEPS} GMRES steps"
LONG_GMRES, DEFAULT, RL = "50 GMRES steps", "Default restoration", "30 Richardson–Lucy steps"

PRECONDITIONERS = {
    "C1": "the nearest circulant",
    "C2": "the best circulant inverse",
    "C3": "a sampled circulant",
    "M1": "a low-rank adjoint",
    "M2": "a completed low-rank adjoint",
    "M3": "a low-rank blur",
    "M4": "a completed low-rank blur",
    "flip": "a flip",
    "adjoint": "the adjoint",
}


class Work(NamedTuple):
    picture: np.ndarray
    run: Callable  # takes a batch of such pictures, and gives a result for each
    sweeps: int | None = None  # about how often it reads or writes the batch
    prepare: Callable = lambda batch: batch  # what `run` takes in the batch's place; not timed
    agreement: float = 0.02  # float32 runs drift apart a little; a wrong kernel is far worse


def on_a_blur(run, sweeps=None):
    def work(side):
        return Work(picture(side, PSF)[0], partial(run, deblur.Blur(PSF, (side, side))), sweeps)

    return work


def solving(sweeps=None, **options):
    return on_a_blur(lambda A, b: deblur.solve(A, b, **options).x, sweeps)


def restored(psf, batch, **options):
    return deblur.restore(batch, psf, device=backend_of(batch).name, **options).image


def restoring(colour=False, **options):
    return lambda side: Work(picture(side, PSF, colour)[0], partial(restored, PSF, **options))


def masked(side):
    mask = np.random.default_rng(0).random((side, side)) < 0.001
    return restoring(mask=mask)(side)


def toned(side):
    light = photographed(scene(side + len(PSF) - 1, side + len(PSF) - 1) ** 2.2, PSF, 0.001)[0]
    return Work(light.clip(0) ** (1 / 2.2), partial(restored, PSF, gamma=2.2))


def sky(side):
    random, psf = np.random.default_rng(0), deblur.make_psf("moffat:fwhm=3.5,size=21")
    stars = (random.random((side, side)) < 0.001) * 10 ** random.uniform(3.5, 5.5, (side, side))
    frame = exposed(stars + 500, psf)
    return Work(frame.astype(np.float32), partial(restored, psf, method="sky"))


def stack(side):
    """With as many voxels as a picture of that side has pixels, or enough to hold a fibre."""
    psf = deblur.make_psf(f"widefield:{OPTICS},size=15,depth=9")
    specimen = vesicles_and_fibres((16, max(side // 4, 56), max(side // 4, 56)))
    slices = exposed(2000 * specimen, psf).astype(np.float32)
    return Work(slices, partial(restored, psf, method="stack"))


def field():
    """Of a lens that is softer toward its corners."""
    sigmas = 0.8 + 0.5 * np.hypot(*np.mgrid[-2:3, -2:3])
    psfs = [[deblur.make_psf(f"gaussian:sigma={s},size=13") for s in row] for row in sigmas]
    return deblur.PsfField(psfs)


def blur_by_a_field(side):
    A = deblur.Blur(field(), (side, side))
    return Work(scene(side, side), lambda batch: A @ batch)


def restoring_a_field(side):
    sharp, blur = blur_by_a_field(side)[:2]
    noise = 0.003 * np.random.default_rng(0).standard_normal(sharp.shape, np.float32)
    return Work(blur(sharp) + noise, partial(restored, field()))


def window(side):
    return Work(
        picture(side, PSF)[0],
        lambda restorer: restorer.restore((side // 3, side // 3, side // 4, side // 4)).image,
        prepare=lambda batch: deblur.Restorer(batch, PSF, device=backend_of(batch).name),
    )


def blind(side):
    """Estimates differ in size and centre, so they are compared by what they leave of each wave."""

    def response(batch):
        psf = deblur.estimate_psf(batch[0], device=backend_of(batch).name).psf
        return abs(np.fft.rfft2(psf, (side, side)))[None]

    # Rounding tips some edges over their threshold.
    return Work(picture(side, PSFS["shake"])[0], response, agreement=0.2)


def preconditioned(names):
    options = {"kp": 8, "iterations": 8, "damping": 0.03}
    return {
        f"8 GMRES steps, helped by {PRECONDITIONERS[name]}": solving(precond=name, **options)
        for name in names
    }


IN_BATCHES = {
    BLUR: on_a_blur(lambda A, b: A @ b, 2),
    "Adjoint of the blur": on_a_blur(lambda A, b: A.H @ b, 2),
    ARNOLDI: on_a_blur(lambda A, b: deblur.arnoldi(A, b, STEPS).hessenberg, 15 * STEPS),
    GMRES: solving(16 * STEPS, iterations=STEPS),
    "Restoration by a truncated SVD": restoring(precond="M1"),
    RL: restoring(method="rl", iterations=30),
    DEFAULT: restoring(),
}

ALONE = {
    LONG_GMRES: solving(iterations=50),
    "20 steps of hybrid LSQR": solving(method="hybrid", iterations=20, mu=1e-3),
    "Photograph, finished by the neural network": restoring(prior="learned"),
    "Photograph, finished by cosine-transform denoising": restoring(prior="dct"),
    "Default restoration in colour": restoring(colour=True),
    "Default restoration with 0.1% of pixels masked": masked,
    "Default restoration through a tone curve": toned,
    "Star field": sky,
    "Microscope stack with as many values": stack,
    "Blur that varies over the picture": blur_by_a_field,
    "Restoration of a blur that varies": restoring_a_field,
    "Preview of a sixteenth of the picture": window,
    "Finding an unknown blur": blind,
}


def peer_of(label, backend):
    """Another library's name, and its function of one picture; or None."""
    scipy, images = (
        ("cupyx.scipy", "cucim.skimage") if backend.asynchronous else ("scipy", "skimage")
    )
    psf = backend.asarray(PSF)

    def blur(x):
        padded = backend.xp.pad(x, len(PSF) // 2, "symmetric")
        return import_module(f"{scipy}.signal").fftconvolve(padded, psf, "valid")

    def gmres(b):
        linalg = import_module(f"{scipy}.sparse.linalg")
        A = linalg.LinearOperator(
            (b.size,) * 2, lambda x: blur(x.reshape(b.shape)).ravel(), dtype=b.dtype
        )
        most = STEPS if backend.asynchronous else 1  # cupyx counts steps, and SciPy restarts
        return linalg.gmres(A, b.ravel(), restart=STEPS, maxiter=most)[0].reshape(b.shape)

    if label != RL:
        return {BLUR: (scipy, blur), GMRES: (scipy, gmres)}.get(label)
    try:
        rl = import_module(f"{images}.restoration").richardson_lucy
    except ImportError:
        return None
    return images, partial(rl, psf=psf, num_iter=30)

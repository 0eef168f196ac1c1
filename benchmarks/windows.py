"""A 256² window of a 1024² picture, beside the same part of the whole restoration."""

from functools import partial

import numpy as np
from common import PSFS, medians, photographed, print_table, psnr, scene

import deblur

SIDE, WINDOW = 1024, 256
CORNERS = [(384, 384), (0, 0), (100, 600), (700, 200), (768, 500), (60, 130), (500, 760)]
CASES = PSFS | {"long shake": deblur.make_psf("shake:size=31,seed=2")}


def cell(image, truth, psf, method):
    """The loss in dB in the middle window and in the worst one, and how much sooner one comes."""
    restorer = deblur.Restorer(image, psf, method=method, device="cpu")
    middle = partial(restorer.restore, (*CORNERS[0], WINDOW, WINDOW))
    (slow, quick), (whole, _) = medians(restorer.restore, middle)
    losses = []
    for top, left in CORNERS:
        part = np.s_[top : top + WINDOW, left : left + WINDOW]
        window = restorer.restore(part).image
        losses.append(psnr(whole.image[part], truth[part]) - psnr(window, truth[part]))
    return f"{abs(losses[0]):.2f}, {np.abs(losses).max():.2f} ({slow / quick:.1f})"


def main():
    rows = []
    for sigma in (0.003, 0.01):
        for name, psf in CASES.items():
            sharp = scene(SIDE + psf.shape[0] - 1, SIDE + psf.shape[1] - 1)
            image, truth = photographed(sharp, psf, sigma)
            cells = {m: cell(image, truth, psf, m) for m in ("photo", "tv", "wiener", "rl")}
            rows.append({"PSF": name, "noise": sigma} | cells)
    print_table(rows)

    image = photographed(scene(SIDE + 16, SIDE + 16), PSFS["line"])[0]
    restorer = deblur.Restorer(image, PSFS["line"], device="cpu")
    names, rows = ("Restorer, ms", "with_psf, ms", "restore, ms"), []
    for kind, psf in {"true": PSFS["line"], "too wide": PSFS["disk"]}.items():
        anew = partial(deblur.Restorer, image, psf, device="cpu")
        times, _ = medians(anew, partial(restorer.with_psf, psf), anew().restore, repeats=9)
        rows.append({"PSF": kind} | dict(zip(names, 1e3 * np.array(times), strict=True)))
    print_table(rows)


if __name__ == "__main__":
    main()

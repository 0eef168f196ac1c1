"""What restoring does to a sky's flux, positions and noise; and the time for a large frame.

python benchmarks/sky.py [--speed]
"""

import sys
import warnings

import numpy as np
from common import medians, peak_bytes, print_table
from scipy import optimize, signal
from skimage.restoration import richardson_lucy

import deblur

SKY, FWHM, CELL = 500, 3.5, 48
FLUXES = (3e3, 1e4, 1e5, 1e6)
ROWS = 40
Y, X = np.mgrid[-20:21, -20:21]
RADII = np.hypot(Y, X)


def star(dy=0.0, dx=0.0, fwhm=FWHM):
    taps = (1 + (2 ** (1 / 3) - 1) * 4 * ((Y - dy) ** 2 + (X - dx) ** 2) / fwhm**2) ** -3
    return taps / taps.sum()


def stamp(image, row, column):
    y, x = CELL * row + CELL // 2, CELL * column + CELL // 2
    return image[y - 20 : y + 21, x - 20 : x + 21]


def star_field(random):
    """A column of stars for each flux, between pixels; and a last column of empty sky."""
    light = np.zeros((CELL * ROWS, CELL * (len(FLUXES) + 2)))
    offsets = random.uniform(-0.5, 0.5, (ROWS, len(FLUXES), 2))
    for row, column in np.ndindex(offsets.shape[:2]):
        stamp(light, row, column)[:] = FLUXES[column] * star(*offsets[row, column])
    frame = random.poisson(light + SKY) + 5 * random.standard_normal(light.shape)
    return frame.astype(np.float32)


def measured(cut):
    """The flux within 7 pixels; and the centre and FWHM of the Gaussian that fits best."""
    cut = cut - np.median(cut[RADII > 12])

    def misfit(p):
        squares = ((Y - p[1]) ** 2 + (X - p[2]) ** 2) / p[3] ** 2
        return (p[0] * 0.5 ** (4 * squares) - cut)[RADII <= 4]

    _, y, x, width = optimize.least_squares(misfit, [cut.max(), 0, 0, 2.5]).x
    return cut[RADII <= 7].sum(), y, x, abs(width)


def stars_of(image):
    places = np.ndindex(ROWS, len(FLUXES))
    return np.reshape([measured(stamp(image, *place)) for place in places], (ROWS, -1, 4)).T


def quality():
    frame = star_field(np.random.default_rng(0))
    results = {
        "input": frame,
        "`sky`": deblur.restore(frame, star()).image,
        "`sky`, PSF 10% too wide": deblur.restore(frame, star(fwhm=1.1 * FWHM)).image,
        "`rl`": deblur.restore(frame, star(), method="rl").image,
    }
    before, rows = stars_of(frame), []
    for name, image in results.items():
        flux, y, x, width = stars_of(image)
        moved = np.hypot(y - before[1], x - before[2])
        figures = {
            "flux, of the truth": np.mean(flux, axis=1) / FLUXES,
            "centre moved, pixels": np.sqrt(np.mean(moved**2, axis=1)),
            "FWHM, pixels": np.median(width, axis=1),
        }
        empty = image[:, -CELL:]
        rows.append(
            {"": name}
            | {key: " / ".join(f"{v:.2f}" for v in values) for key, values in figures.items()}
            | {"sky": f"{np.median(empty):.0f} ± {empty.std():.0f}"}
        )
    print_table(rows)


def speed():
    random, psf = np.random.default_rng(0), star().astype(np.float32)
    scene = np.zeros((4096, 4096), np.float32)
    scene[tuple(random.integers(0, 4096, (2, 20_000)))] = 500 * random.random(20_000) ** -0.9
    frame = random.poisson(signal.oaconvolve(scene, psf, "same").clip(0) + SKY).astype(np.float32)

    def ours():
        return deblur.restore(frame, psf, device="cpu", threads=1).report.method

    times, (method, _) = medians(
        ours, lambda: richardson_lucy(frame, psf, 30, clip=False).shape, repeats=3
    )
    row = {"method": method, "seconds": times[0], "scikit-image, 30 steps": times[1]}
    print_table([row | {"MiB": peak_bytes(ours) / 2**20}])


if __name__ == "__main__":
    warnings.simplefilter("ignore", deblur.DeblurWarning)
    speed() if "--speed" in sys.argv else quality()

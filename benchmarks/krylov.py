"""What each preconditioner gains on the samples, and how the cost grows with the steps."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import PSFS, medians, photographed, picture, print_table, psnr
from skimage import data

import deblur
from deblur.krylov.catalog import PRECONDITIONERS

DATA = Path(__file__).parents[1] / "data"


def cell(image, truth, psf, **options):
    with warnings.catch_warnings(action="ignore", category=deblur.DeblurWarning):
        result = deblur.restore(image, psf, method="tsvd", device="cpu", **options)
    report = result.report
    kp = f", kP {report.kp}" if report.kp else ""
    failed = " †" if any("restored" in text for text in report.warnings) else ""
    return f"{psnr(result.image, truth):.1f} ({report.steps}{kp}){failed}"


def preconditioners():
    """TSVD's PSNR and steps, with a dagger where it warns that it failed."""
    blurred, sharp = (deblur.read(DATA / f"{name}.png").data / 255 for name in ("blurred", "sharp"))
    shake = deblur.read(DATA / "shake.png").data.astype(float)
    samples = {
        "line": (blurred, sharp, DATA / "motion.png"),
        "shake": (*photographed(data.camera() / 255, shake / shake.sum()), shake),
    }
    columns = {
        f"{name}, {boundary}": (sample, boundary)
        for name, sample in samples.items()
        for boundary in ("auto", "reflect")
    }
    inputs = {title: psnr(*sample[:2]) for title, (sample, _) in columns.items()}
    rows = [{"preconditioner": "the input"} | inputs]
    for precond in PRECONDITIONERS:
        cells = {
            title: cell(*sample, precond=precond, boundary=boundary)
            for title, (sample, boundary) in columns.items()
        }
        rows.append({"preconditioner": precond} | cells)
    print_table(rows)


def growth():
    rows = []
    for side in (64, 256):
        b = picture(side, PSFS["line"])[0]
        A, noise = deblur.Blur(PSFS["line"], b.shape), 0.003 * side
        runs = {"arnoldi": lambda steps, A=A, b=b: deblur.arnoldi(A, b, steps)}
        for method in ("tikhonov", "tsvd"):
            solve = partial(deblur.solve, A, b, method=method, noise_norm=noise)
            runs[method] = lambda steps, solve=solve: solve(iterations=steps)
        for name, run in runs.items():
            few, many = 1e3 * np.array(medians(partial(run, 50), partial(run, 500))[0])
            times = {"50 steps, ms": few, "500 steps, ms": many, "ratio": many / few}
            rows.append({"picture": f"{side}²", "work": name} | times)
    print_table(rows)


if __name__ == "__main__":
    preconditioners()
    growth()

"""What `stack` does to a measurement, and its speed. `--large` adds a stack of 100 × 1024²."""

import json
import subprocess
import sys
import tempfile

import numpy as np
from common import medians, print_table, psnr
from large import MEASURED
from scipy import ndimage
from skimage import restoration
from specimens import OPTICS, exposed, vesicles_and_fibres

import deblur

Z, Y, X = np.indices((24, 96, 96))
CELL = ((Z - 12) / 5) ** 2 + ((Y - 66) / 18) ** 2 + ((X - 48) / 34) ** 2 < 1
COLUMNS = np.arange(12, 96, 18)
SPOTS = ndimage.gaussian_filter(1.0 * (Z == 12) * (Y == 14) * np.isin(X, COLUMNS), (0.5, 0.8, 0.8))
SKY, PEER_STEPS = 10, 3


def measurements():
    psf, rows = deblur.make_psf(f"widefield:{OPTICS},depth=47"), []
    sky = np.random.default_rng(1).poisson(SKY, CELL.shape)
    for flux, level in ((1e4, 100), (1e5, 1000), (1e6, 10000)):
        stack = exposed(flux * SPOTS + level * CELL, psf) + sky
        for method in ("none", "rl", "stack"):
            image = deblur.restore(stack, psf, method=method).image - 100 - SKY
            spots = np.mean([image[10:15, 12:17, x - 2 : x + 3].sum() for x in COLUMNS])
            inside = image[ndimage.binary_erosion(CELL, iterations=2)] / level
            rows.append(
                {
                    "photons in a spot, and in a voxel of the cell": f"{flux:,.0f}; {level:,}",
                    "method": "input" if method == "none" else f"`{method}`",
                    "spot": f"{spots / flux:.2f}",
                    "inside of the cell": f"{inside.mean():.2f} ± {inside.std():.2f}",
                    "its brightest voxel": f"{image[CELL].max() / level:.2f}",
                }
            )
    print_table(rows)


def speed():
    truth, psf = (
        vesicles_and_fibres((40, 256, 256)),
        deblur.make_psf(f"widefield:{OPTICS},depth=79"),
    )
    stack, psf = exposed(1e4 * truth, psf).astype(np.float32), psf.astype(np.float32)
    (ours, peer), (result, _) = medians(
        lambda: deblur.restore(stack, psf, device="cpu"),
        lambda: restoration.richardson_lucy(stack, psf, PEER_STEPS, clip=False),
        repeats=2,
    )
    before, after = (psnr((one - 100) / 1e4, truth) for one in (stack, result.image))
    row = {"stack": "40 × 256 × 256", "steps": result.report.steps, "s": ours}
    row |= {"µs a voxel": 1e6 * ours / stack.size, "PSNR": f"{before:.1f} to {after:.1f}"}
    return row | {"in steps of scikit-image": ours / peer * PEER_STEPS}


def large():
    truth, psf = vesicles_and_fibres((100, 1024, 1024)), f"widefield:{OPTICS}"
    stack = exposed(2e4 * truth, deblur.make_psf(f"{psf},depth=199"))
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/in.npy", stack)
        flags = f"--psf {psf} --max-memory 4GiB --depth 32 --device cpu --json -o out.npy"
        command = [sys.executable, "-c", MEASURED, "restore", "in.npy", *flags.split()]
        report, peak = subprocess.check_output(command, cwd=folder).splitlines()
        image, report = np.load(f"{folder}/out.npy"), json.loads(report)
    before, after = (psnr((one - 100.0) / 2e4, truth) for one in (stack, image))
    row = {"stack": "100 × 1024 × 1024", "steps": report["steps"], "s": report["seconds"]}
    row |= {"µs a voxel": 1e6 * row["s"] / stack.size, "PSNR": f"{before:.1f} to {after:.1f}"}
    row |= {"tiles": report["tiles"], "the process's peak, GiB": int(peak) / 2**20}
    return row | evenness((image - 100.0) / 2e4, truth)


def evenness(image, truth):
    """The share of the true light in bands of 16 rows or columns, away from the borders."""
    row = {}
    for name, part in {"objects": truth > 0.2, "faint ground": truth < 0.0101}.items():
        found, true = ((one * part).sum(axis=0) for one in (image, truth))
        shares = [
            (found.sum(axis).reshape(-1, 16).sum(1) / true.sum(axis).reshape(-1, 16).sum(1))[4:-4]
            for axis in (0, 1)
        ]
        row[name] = f"{np.min(shares):.2f} to {np.max(shares):.2f}"
    return row


if __name__ == "__main__":
    measurements()
    print_table([speed(), large()] if "--large" in sys.argv else [speed()])

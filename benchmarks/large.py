"""Peak memory and time of the whole command on large pictures. It needs about 1 GB of disk."""

import json
import subprocess
import sys
import tempfile

import dask.array as da
import numpy as np
from common import PSFS, photographed, picture, print_table, psnr, scene

import deblur

PSF = PSFS["line"]
# A forked child starts with its parent's peak, so the command reads its own from the kernel.
MEASURED = (
    "import sys; from deblur.cli.app import main; main(sys.argv[1:])\n"
    "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
)


def command(label, folder, name):
    arguments = ["restore", name, "--psf", "psf.npy", "--device", "cpu", "--json"]
    report, peak = subprocess.check_output(
        [sys.executable, "-c", MEASURED, *arguments], cwd=folder
    ).splitlines()
    report = json.loads(report)
    per_value = 1e6 * report["seconds"] / np.prod(report["shape"])
    return {
        "picture": label,
        "tiles": report["tiles"],
        "peak, GiB": int(peak) / 2**20,
        "s per million values": per_value,
    }


def main():
    image, truth = picture(1024, PSF, colour=True)
    runs = [deblur.restore(image, PSF, device="cpu") for _ in range(3)]
    rows = [
        {
            "picture": "1024², colour, in memory",
            "tiles": 1,
            "s per million values": 1e6 * runs[-1].report.seconds / image.size,
        }
    ]
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/psf.npy", PSF)
        deblur.write(
            f"{folder}/photo.png", photographed(scene(4016, 6016, colour=True), PSF)[0], depth=8
        )
        rows.append(command("24 megapixels, colour, PNG", folder, "photo.png"))
        period = np.rint(60000 * picture(1024, PSF)[0].clip(0, 1)).astype(np.uint16)
        deblur.write(
            f"{folder}/slide.zarr", da.tile(da.from_array(period), (15, 16))[:15000, :16000]
        )
        rows.append(command("240 megapixels, grey, Zarr", folder, "slide.zarr"))
    print_table(rows)
    ways = {
        "whole": (image, None),
        "4 tiles": (image, 512),
        "4 tiles on Dask": (da.from_array(image, 200), 512),
        "16 tiles": (image, 256),
    }
    results = {name: deblur.restore(a, PSF, tile=tile).image for name, (a, tile) in ways.items()}
    print_table([{name: f"{psnr(np.asarray(x), truth):.2f} dB" for name, x in results.items()}])


if __name__ == "__main__":
    main()

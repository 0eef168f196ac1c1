"""Pictures, PSFs and timing that the benchmarks share. Anyone can generate all of them."""

import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
from scipy import signal
from skimage import color, data

sys.path.insert(0, str(Path(__file__).parents[1]))  # measure this checkout, installed or not

from deblur.psf.spec import from_spec

PSFS = {
    "line": np.eye(17) / 17,
    "shake": from_spec("shake:size=19,seed=1"),
    "gaussian": from_spec("gaussian:sigma=2,size=15"),
    "disk": from_spec("disk:radius=9"),
}
OUT = Path("out")


def scene(height, width, colour=False):
    """A photograph, mirrored over and over to the size."""
    photo = (data.astronaut() if colour else data.camera()).astype(np.float32) / 255
    pads = [(0, max(height - 512, 0)), (0, max(width - 512, 0)), (0, 0)][: photo.ndim]
    return np.pad(photo, pads, "symmetric")[:height, :width]


def grey(name):
    photo = getattr(data, name)()
    return color.rgb2gray(photo) if photo.ndim == 3 else photo / 255


def photographed(sharp, psf, sigma=0.003, seed=0):
    """The noisy blurred inside of a scene, for which no boundary rule is true, and its truth."""
    kernel = psf.reshape(psf.shape + (1,) * (sharp.ndim - psf.ndim)).astype(sharp.dtype)
    blurred = signal.oaconvolve(sharp, kernel, "valid").astype(np.float32)
    blurred += sigma * np.random.default_rng(seed).standard_normal(blurred.shape, np.float32)
    return blurred, sharp[
        tuple(slice(p // 2, n - p // 2) for p, n in zip(psf.shape, sharp.shape, strict=False))
    ]


def picture(side, psf, colour=False):
    return photographed(scene(side + psf.shape[0] - 1, side + psf.shape[1] - 1, colour), psf)


def psnr(image, truth):
    return float(-10 * np.log10(np.mean((np.clip(image, 0, 1) - truth) ** 2)))


def wait_until_idle():
    """The threads of OpenBLAS spin for a tenth of a second after their work, on our cores."""
    for _ in range(20):
        before = time.process_time()
        time.sleep(0.03)
        if time.process_time() - before < 0.003:
            return


def medians(*functions, repeats=5):
    """Each function's median time and its result. They take turns, after one run to warm up."""
    results, times = [function() for function in functions], []
    for _ in range(repeats):
        for function in functions:
            wait_until_idle()
            start = time.perf_counter()
            function()
            times.append(time.perf_counter() - start)
    return np.median(np.reshape(times, (repeats, -1)), axis=0).tolist(), results


def peak_bytes(function):
    """The most that NumPy's arrays take at once during the call."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def print_table(rows):
    """As Markdown, so that it can go into the docs as it is."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    cells = [
        [
            f"{float(f'{v:.3g}'):g}" if isinstance(v := row.get(n, ""), float) else str(v)
            for n in names
        ]
        for row in rows
    ]
    print(
        "",
        *("| " + " | ".join(line) + " |" for line in [names, ["---"] * len(names), *cells]),
        sep="\n",
        flush=True,
    )


def bar_chart(path, labels, values, axis_label):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 1 + 0.27 * len(labels)), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel=axis_label)
    axes.bar_label(axes.barh(range(len(labels)), values, tick_label=labels), fmt=" %.3g")
    axes.axvline(1, color="black")
    axes.margins(x=0.1, y=0.01)
    axes.invert_yaxis()
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90)

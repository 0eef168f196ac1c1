"""deblur beside its peers on the CPU, in turn in one run: `make bench`.

Name sections to run only those: python benchmarks/cpu.py blur gmres
"""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
from common import OUT, PSFS, bar_chart, medians, peak_bytes, picture, print_table, psnr
from scipy import signal
from scipy.sparse import linalg
from skimage import restoration

import deblur
from deblur.backend import host, threads
from deblur.psf.spec import from_spec

os.environ["CUPY_PYLOPS"] = "0"
LINE = PSFS["line"].astype(np.float32)
restore = partial(deblur.restore, device="cpu")


def race(work, peer, ours, theirs, check, repeats=5, calls=1):
    """`check` gets both results, raises unless they did the same work, and describes that."""
    (mine, other), results = medians(
        *(lambda f=f: [f() for _ in range(calls)][-1] for f in (ours, theirs)), repeats=repeats
    )
    return {
        "work": work,
        "peer": peer,
        "deblur, ms": round(1e3 * mine / calls, 1),
        "peer, ms": round(1e3 * other / calls, 1),
        "times faster": other / mine,
        "MiB": f"{peak_bytes(ours) / 2**20:.0f} / {peak_bytes(theirs) / 2**20:.0f}",
        "check": check(*results),
    }


def same_within(tolerance, measure, what):
    def check(ours, theirs):
        gap = np.abs(measure(ours) - measure(theirs)).max() / np.abs(measure(theirs)).max()
        assert gap < tolerance, f"the {what} differ by {gap}"
        return f"{what} within {gap:.0e}"

    return check


def scores(truth):
    return lambda ours, theirs: f"{psnr(ours, truth):.1f} / {psnr(theirs, truth):.1f} dB"


def by_fft(x, psf):
    return signal.fftconvolve(
        np.pad(x, [(p // 2, p // 2) for p in psf.shape], "symmetric"), psf, "valid"
    )


def by_opencv(x, psf):
    import cv2

    return cv2.filter2D(x, -1, psf[::-1, ::-1].copy(), borderType=cv2.BORDER_REFLECT)


def scipy_gmres(b, psf, product):
    A = linalg.LinearOperator(
        (b.size,) * 2, lambda x: product(x.reshape(b.shape), psf).ravel(), dtype=b.dtype
    )
    return linalg.gmres(A, b.ravel(), rtol=0, restart=50, maxiter=1)[0].reshape(b.shape)


def skimage_rl(image, psf):
    return restoration.richardson_lucy(image, psf, num_iter=30, clip=False)


def blur():
    x = picture(1024, LINE)[0]
    for name, psf in PSFS.items():
        A, psf, check = (
            deblur.Blur(psf, x.shape),
            psf.astype(np.float32),
            same_within(1e-5, np.asarray, "pixels"),
        )
        yield race(
            f"one blur, {name}",
            "OpenCV filter2D",
            partial(A.__matmul__, x),
            partial(by_opencv, x, psf),
            check,
            9,
            10,
        )


def gmres():
    for name, peer, product in (
        ("line", "fftconvolve", by_fft),
        ("line", "filter2D", by_opencv),
        ("disk", "fftconvolve", by_fft),
    ):
        psf = PSFS[name].astype(np.float32)
        b = picture(1024, psf)[0]
        check = same_within(
            0.02, lambda x, b=b, psf=psf: np.linalg.norm(b - by_fft(x, psf)), "residuals"
        )
        ours = partial(
            lambda b, psf: deblur.solve(deblur.Blur(psf, b.shape), b, iterations=50).x, b, psf
        )
        yield race(
            f"50 GMRES steps, {name}",
            f"SciPy gmres on {peer}",
            ours,
            partial(scipy_gmres, b, psf, product),
            check,
        )


def batch():
    b = picture(1024, LINE)[0].reshape(16, 64, 16, 64).swapaxes(1, 2).reshape(256, 64, 64)
    A = deblur.Blur(LINE, (64, 64))
    yield race(
        "50 GMRES steps, 256 of 64²",
        "a loop over SciPy",
        lambda: deblur.solve(A, b, iterations=50).x,
        lambda: np.array([scipy_gmres(one, LINE, by_fft) for one in b]),
        same_within(0.02, lambda x: np.linalg.norm(b - A @ x), "residuals"),
        repeats=3,
    )


def whole():
    import pylops

    image, truth = picture(1024, LINE)
    runs = {
        "TSVD with M1": {"precond": "M1"},
        "default": {},
        "30 RL steps": {"method": "rl", "iterations": 30},
    }
    for name, options in runs.items():
        ours = partial(lambda options: restore(image, LINE, **options).image, options)
        yield race(
            f"restore, {name}",
            "scikit-image RL, 30 steps",
            ours,
            partial(skimage_rl, image, LINE),
            scores(truth),
        )
    colour, colours = picture(1024, LINE, colour=True)
    yield race(
        "restore, default, colour",
        "the same on each channel",
        lambda: restore(colour, LINE).image,
        lambda: np.dstack(
            [skimage_rl(np.ascontiguousarray(one), LINE) for one in colour.transpose(2, 0, 1)]
        ),
        scores(colours),
    )
    A = pylops.signalprocessing.Convolve2D(image.shape, LINE, offset=(8, 8), dtype="float32")
    yield race(
        "25 LSQR steps, zero boundary",
        "PyLops cgls",
        lambda: (
            deblur.solve(
                deblur.Blur(LINE, image.shape, "zero"), image, method="lsqr", iterations=25
            ).x
        ),
        lambda: pylops.optimization.basic.cgls(
            A, image.ravel(), 0 * image.ravel(), niter=25, tol=0
        )[0],
        same_within(0.05, lambda x: np.linalg.norm(image.ravel() - A @ x.ravel()), "residuals"),
    )


def stack():
    psf = from_spec(
        "widefield:na=1.4,wavelength=520,index=1.515,pixel=100,step=250,size=63,depth=31"
    ).astype(np.float32)
    random = np.random.default_rng(0)
    beads = 5e4 * (random.random((64, 256, 256)) < 1e-3) + 10
    counts = random.poisson(deblur.Blur(psf, beads.shape) @ beads).astype(np.float32)
    yield race(
        "30 RL steps, 64×256×256",
        "scikit-image RL, 30 steps",
        lambda: restore(counts, psf, method="rl", iterations=30).image,
        lambda: skimage_rl(counts, psf),
        # Within the PSF's reach of a face, the two assume different scenes beyond it.
        same_within(0.1, lambda image: image[15:-15, 31:-31, 31:-31].sum(), "inner fluxes"),
        repeats=1,
    )


def command():
    script = (
        "import imageio.v3 as iio; from skimage.restoration import richardson_lucy as rl\n"
        "y, k = iio.imread('in.png') / 255, iio.imread('psf.png').astype('f4')\n"
        "iio.imwrite('theirs.png', (255 * rl(y.astype('f4'), k / k.sum(), 30)).astype('u1'))"
    )
    image, truth = picture(512, LINE)
    with tempfile.TemporaryDirectory() as folder:

        def python(*arguments, **variables):
            return partial(
                subprocess.run,
                [sys.executable, *arguments],
                cwd=folder,
                # As for any installed package, Python keeps the bytecode of this checkout.
                env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | variables,
                check=True,
                capture_output=True,
            )

        def check(*_):
            return scores(truth)(
                *(deblur.read(f"{folder}/{n}.png").data / 255 for n in ("in_restored", "theirs"))
            )

        deblur.write(f"{folder}/in.png", image, depth=8)
        deblur.write(f"{folder}/psf.png", LINE * 17, depth=8)
        job = ("-m", "deblur", "restore", "in.png", "--psf", "psf.png", "--device", "cpu")
        yield race(
            "the whole command, 512² PNG",
            "a script with that RL",
            python(*job),
            python("-c", script),
            check,
        ) | {"MiB": ""}
        starts = (
            python("-c", "import numpy"),
            python("-c", "import deblur"),
            python("-m", "deblur", "--help"),
        )
        names = "import numpy", "import deblur", "deblur --help"
        rows = [
            {"start-up": n, "seconds": t} for n, t in zip(names, medians(*starts)[0], strict=True)
        ]

        def first_run():
            with tempfile.TemporaryDirectory() as cache:
                python(*job, NUMBA_CACHE_DIR=cache)()

        print_table(
            [
                *rows,
                {
                    "start-up": "the first run, which compiles",
                    "seconds": medians(first_run, repeats=1)[0][0],
                },
            ]
        )


def scaling():
    rows = []
    for side in (512, 1021, 1024, 2048, 4096):
        run = partial(restore, picture(side, LINE)[0], LINE, max_memory="8GiB")
        (seconds,), _ = medians(run, repeats=3)
        rows.append(
            {
                "default on a side of": side,
                "s per megapixel": 1e6 * seconds / side**2,
                "pictures of memory": peak_bytes(run) / (4 * side**2),
            }
        )
    print_table(rows)
    image = picture(1024, LINE)[0]
    (one, two), _ = medians(*(partial(restore, image, LINE, threads=n) for n in (1, 2)))
    pictures = peak_bytes(partial(restore, image, LINE, precond="M1")) / image.nbytes
    print(f"\nTwo threads are {one / two:.2f} times as fast as one on the default.")
    print(f"TSVD with M1 peaks at {pictures:.1f} pictures of memory, of which 51 are the basis.")
    return ()


def blind():
    """The estimate of a PSF, in units of the default restoration of 1024²."""
    psf, rows = PSFS["shake"], []
    default = partial(restore, picture(1024, psf)[0], psf)
    for side in (1024, 4096):
        estimate = partial(deblur.estimate_psf, picture(side, psf)[0], device="cpu")
        (seconds, unit), _ = medians(estimate, default, repeats=3)
        rows.append({"estimate on a side of": side, "s": seconds, "defaults": seconds / unit})
    print_table(rows)
    return ()


def floors():
    """Each stage beside the time that memory bandwidth and the FFT alone would take."""
    x, rows = picture(1024, LINE)[0], np.ones((2, 1 << 25), np.float32)
    padded, A = np.ones((1080, 1080), np.float32), deblur.Blur(LINE, x.shape)
    (reading, pair), _ = medians(
        lambda: host().norms(rows),
        lambda: host().irfft(host().rfft(padded, 2), padded.shape),
        repeats=9,
    )
    sweep = reading * x.nbytes / rows.nbytes
    print(
        f"\n{threads.cores()} threads read {rows.nbytes / reading / 1e9:.0f} GB/s; "
        f"an FFT and its inverse take {1e3 * pair:.1f} ms."
    )
    stages = {
        "one blur, line": (lambda: A @ x, "2 sweeps", 2 * sweep),
        "50 Arnoldi steps": (lambda: deblur.arnoldi(A, x, 50), "1,000 sweeps", 1000 * sweep),
        "wiener": (partial(restore, x, LINE, method="wiener"), "10 FFT pairs", 10 * pair),
        "tv": (
            partial(restore, x, LINE, method="tv"),
            "21 FFT pairs, 420 sweeps",
            21 * pair + 420 * sweep,
        ),
        "photo with the DCT": (
            partial(restore, x, LINE, prior="dct"),
            "29 FFT pairs, 520 sweeps",
            29 * pair + 520 * sweep,
        ),
    }
    print_table(
        [
            {"stage": name, "floor": what, "times the floor": medians(run)[0][0] / floor}
            for name, (run, what, floor) in stages.items()
        ]
    )
    return ()


SECTIONS = {
    f.__name__: f for f in (blur, gmres, batch, whole, stack, command, scaling, blind, floors)
}

RUNS = {"gmres": 3, "batch": 3, "whole": 3, "command": 3}  # of the others, one


def middle_rows(name):
    """For each race of a section, the run with the median ratio."""
    runs = [list(SECTIONS[name]()) for _ in range(RUNS.get(name, 1))]
    for rows in zip(*runs, strict=True):
        ranked = sorted(rows, key=lambda row: row["times faster"])
        ends = (f"{ranked[end]['times faster']:.1f}" for end in (0, -1))
        yield ranked[len(rows) // 2] | {"range": " to ".join(ends) if rows[1:] else ""}


if __name__ == "__main__":
    if races := [row for name in sys.argv[1:] or SECTIONS for row in middle_rows(name)]:
        print_table(races)
        labels = [f"{row['work']} | {row['peer']}" for row in races]
        bar_chart(
            OUT / "cpu.png",
            labels,
            [row["times faster"] for row in races],
            "times faster than the peer",
        )

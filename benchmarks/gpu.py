"""deblur on a GPU, beside deblur on the CPU, cupyx and cuCIM. Writes a table, JSON and a plot."""

import argparse
import json
import time
import warnings
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
from common import OUT, PSFS, bar_chart, picture, print_table

import deblur
from deblur.backend import backend_of, host, move, select
from deblur.krylov.catalog import PRECONDITIONERS

PSF = PSFS["line"].astype(np.float32)
STEPS = 28
AGREEMENT = 0.02  # float32 Krylov runs drift apart a little; a wrong kernel is far worse


def seconds(backend, function, repeats):
    """The median time after a warm-up, by the device's events; and the result, on the host."""
    result, times = function(), []
    for _ in range(repeats):
        if backend.asynchronous:
            start, end = backend.xp.cuda.Event(), backend.xp.cuda.Event()
            start.record()
            function()
            end.record()
            end.synchronize()
            times.append(backend.xp.cuda.get_elapsed_time(start, end) / 1e3)
        else:
            began = time.perf_counter()
            function()
            times.append(time.perf_counter() - began)
    return float(np.median(times)), move(result, host())


def works(side, quick):
    """Each work's name, a function of the batch, and the sweeps over the batch that it needs."""
    A = deblur.Blur(PSF, (side, side))

    def solve(name, b):
        return deblur.solve(A, b, precond=name, kp=8, iterations=8, damping=0.03).x

    def restore(options, b):
        return deblur.restore(b, PSF, device=backend_of(b).name, **options).image

    yield "blur", lambda b: A @ b, 2
    yield "adjoint", lambda b: A.H @ b, 2
    yield "arnoldi", lambda b: deblur.arnoldi(A, b, STEPS).hessenberg, 15 * STEPS
    yield "gmres", lambda b: deblur.solve(A, b, iterations=STEPS).x, 16 * STEPS
    for name in ("C2", "M1") if quick else list(PRECONDITIONERS)[1:]:
        yield f"gmres with {name}", partial(solve, name), None
    yield "restore, tsvd with M1", partial(restore, {"precond": "M1"}), None
    yield "restore, 30 rl steps", partial(restore, {"method": "rl", "iterations": 30}), None
    yield "restore, default", partial(restore, {}), None


def peers(backend):
    """Functions of one picture, from cupyx and cuCIM; or from SciPy and scikit-image on the CPU."""
    scipy, images = (
        ("cupyx.scipy", "cucim.skimage") if backend.asynchronous else ("scipy", "skimage")
    )
    signal, linalg = import_module(f"{scipy}.signal"), import_module(f"{scipy}.sparse.linalg")
    psf = backend.asarray(PSF)

    def blur(x):
        return signal.fftconvolve(backend.xp.pad(x, len(PSF) // 2, "symmetric"), psf, "valid")

    def gmres(b):
        A = linalg.LinearOperator(
            (b.size,) * 2, lambda x: blur(x.reshape(b.shape)).ravel(), dtype=b.dtype
        )
        most = STEPS if backend.asynchronous else 1  # cupyx counts steps, and SciPy restarts
        return linalg.gmres(A, b.ravel(), restart=STEPS, maxiter=most)[0].reshape(b.shape)

    found = {"blur": (f"{scipy} fftconvolve", blur), "gmres": (f"{scipy} gmres", gmres)}
    try:
        rl = import_module(f"{images}.restoration").richardson_lucy
    except ImportError:
        return found
    return found | {"restore, 30 rl steps": (images, partial(rl, psf=psf, num_iter=30))}


def measure(backend, side, members, bandwidth, quick):
    one, repeats = picture(side, PSF)[0], 2 if quick else 5
    batch, others = backend.asarray(np.broadcast_to(one, (members, side, side))), peers(backend)
    for name, work, sweeps in works(side, quick):
        took, result = seconds(backend, partial(work, batch), repeats)
        on_cpu, expected = seconds(host(), partial(work, one[None]), 1)
        gap = float(np.linalg.norm(result[-1] - expected[0]) / np.linalg.norm(expected))
        row = {"work": name, "side": side, "batch": members, "ms": 1e3 * took}
        row |= {
            "times the CPU": members * on_cpu / took,
            "differs by": gap,
            "agrees": gap < AGREEMENT,
        }
        if sweeps:
            row["share of bandwidth"] = sweeps * batch.nbytes / took / bandwidth
        if name in others:
            row["peer"], theirs = others[name]
            row["times the peer"] = (
                members * seconds(backend, partial(theirs, batch[0]), repeats)[0] / took
            )
        yield row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--quick", action="store_true", help="small sizes only")
    parser.add_argument("--out", type=Path, default=OUT)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", deblur.DeblurWarning)
    try:
        backend, _ = select(arguments.device, None)
    except deblur.InputError as error:
        parser.error(str(error))
    cases = [(side, members) for side in (256, 512, 1024, 2048, 4096) for members in (1, 8, 64)]
    if arguments.quick:
        cases = [(256, 1), (256, 4)] + [(1024, 1)] * backend.asynchronous
    with backend.active():
        source, target = backend.xp.ones((2, 1 << 25), np.float32)
        bandwidth = (
            2
            * source.nbytes
            / seconds(backend, lambda: backend.xp.add(source, 1, out=target)[:1], 5)[0]
        )
        cases = [(n, m) for n, m in cases if 4 * 45 * m * n * n < backend.free_bytes()]
        rows = [
            row for case in cases for row in measure(backend, *case, bandwidth, arguments.quick)
        ]
    card = backend.description() if backend.asynchronous else "the CPU"
    print(
        f"On {card}, at {bandwidth / 1e9:.0f} GB/s. "
        "The CPU's and the peers' times are one picture's, times the batch."
    )
    print_table(rows)
    labels = [f"{row['work']}, {row['batch']} of {row['side']}²" for row in rows]
    bar_chart(
        arguments.out / "gpu.png",
        labels,
        [row["times the CPU"] for row in rows],
        f"{card}: times the CPU",
    )
    (arguments.out / "gpu.json").write_text(
        json.dumps({"device": card, "bytes per second": bandwidth, "rows": rows}, indent=1)
    )
    return 0 if all(row["agrees"] for row in rows) else 1


if __name__ == "__main__":
    raise SystemExit(main())

"""`deblur.restore`: check the request, run it, and report."""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from deblur.backend import Array, backend_of, is_lazy, move, select
from deblur.backend import threads as cpu_threads
from deblur.errors import DeblurWarning, InputError, check_count
from deblur.estimate.choice import PsfEstimate
from deblur.pipeline import lazy, psfs
from deblur.pipeline.arrangement import arranged
from deblur.pipeline.blind import estimate_quietly
from deblur.pipeline.execution import execute
from deblur.pipeline.job import Job
from deblur.pipeline.ledger import Ledger
from deblur.pipeline.options import Options
from deblur.pipeline.report import Report, Restoration
from deblur.pipeline.source import Source
from deblur.pipeline.tiles import bytes_in
from deblur.progress import Listener, listening

_PROGRESS_TOTAL = 1000
_ESTIMATE_ERROR = 0.006  # of the contrast; a free kernel is wrong in ways that the spectrum hides
_WASTEFUL = 3  # tiles that take this many times the work of the whole get a warning


def restore(
    image: Any,
    psf: Any,
    *,
    method: str = "auto",
    precond: str | None = "auto",
    boundary: str = "auto",
    noise: float | str | None = None,
    gain: float | None = None,
    background: float | None = None,
    strength: float = 1,
    kp: int | str | None = None,
    iterations: int | None = None,
    damping: float | None = None,
    seed: int | None = None,
    mask: Any = None,
    saturation: float | None = None,
    psf_clean: bool = False,
    channel_axis: int | str | None = "auto",
    device: str = "auto",
    dtype: Any = None,
    tile: int | None = None,
    max_memory: float | str | None = None,
    threads: int | None = None,
    denoiser: Callable[[Array, float], Array] | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Restoration:
    """Deblur a picture. Whatever is left out is estimated or chosen.

    Args:
        image: A NumPy, CuPy or Dask array, or a `Picture` from `read`. The PSF spans its last
            spatial axes; those before are a batch of separate pictures. It is never modified.
        psf: An array, a file, a model such as `"gaussian:sigma=2"`, a list with one for each
            channel, or `"auto"` to estimate it. It is centred on `shape // 2`, and normalized.
        method: `auto`, `wiener`, `tv`, `rl`, `gmres`, `tikhonov`, `tsvd`, `rrgmres` or `lsqr`.
        precond: For the last five: `auto`, `none`, `C1` to `C3`, `M1` to `M4`, `flip`, `adjoint`.
        boundary: `auto` assumes nothing beyond the border. `reflect` and `periodic` are taken
            literally, and so are `zero`, `nearest` and `antireflect`, by the last five methods.
        noise: A standard deviation in the image's units, a share such as `"1%"`, or `"poisson"`.
        gain: The image's units for one photon.
        background: An offset that the blur did not touch.
        strength: Above 1 smoother, below 1 sharper.
        kp: The Arnoldi steps behind M1 to M4, or a rule: `auto`, `singular` or `subdiagonal`.
        iterations: The solver's steps.
        damping: For C1 to C3, as in `solve`. By default it is fitted to the noise.
        seed: For C3.
        mask: True where a pixel is to be ignored. NaN and infinite pixels always are.
        saturation: The level at which the sensor clips; infinity if it does not.
        psf_clean: Remove a measured PSF's floor, and recentre it.
        channel_axis: An axis or None; `auto` takes a last axis of 3 or 4 for colour.
        device: `auto`, `cpu`, `cuda` or `cuda:N`.
        dtype: `float32` or `float64`; by default the latter only for float64 input.
        tile: The side of a tile, without its halo.
        max_memory: The working memory, in bytes or as `"2GiB"`, above which tiles are used.
        threads: The most CPU threads.
        denoiser: `denoiser(image, sigma)` takes the place of the polish's own. It gets one
            padded picture, channels last, scaled to about [0, 1].
        progress: Called as `progress(done, total)`.

    Raises:
        InputError: If an argument cannot be used, or is of no use to the chosen method.

    Example:
        >>> restore(np.full((20, 30), 200, np.uint8), "disk:radius=3").image.mean().item()
        200.0
    """
    start = time.perf_counter()
    asked = Options(
        method, precond or "none", boundary, noise, gain, background, strength, kp, iterations,
        damping, seed, saturation, psf_clean, denoiser,
    )  # fmt: skip
    options = asked.checked()
    tile = None if tile is None else check_count("tile", tile, 8)
    threads = None if threads is None else check_count("threads", threads)
    budget = None if max_memory is None else bytes_in(max_memory)
    estimate = psf if isinstance(psf, PsfEstimate) else None
    if psfs.is_auto(psf):
        with cpu_threads.limit(threads):
            estimate = psf = estimate_quietly(image, "auto", None, None, channel_axis, device)
    opened = psfs.opened(psf)
    array, layout, given, mask = arranged(image, opened, mask, channel_axis)
    kernels, doubts = psfs.prepared(given, layout, options.psf_clean)
    if estimate:
        options = replace(options, least_noise=_ESTIMATE_ERROR * (estimate.kind == "shake"))
        doubts = [f"{estimate}, so the picture is left as it is"] * (estimate.kind == "unknown")
    job, ledger = Job(options, kernels, layout, _precision(dtype, array)), Ledger(layout)
    backend, fallback = select(device, array)
    tiling, together = job.divide(
        backend, tile, budget, cpu_threads.cores() if is_lazy(array) else 1
    )
    if tiling.overhead > _WASTEFUL:
        doubts.append(
            f"the halo {tiling.halo} that this PSF needs dwarfs the tiles, which makes "
            f"{tiling.overhead:.0f} times the work; allow larger tiles or more memory"
        )
    _warn(doubts)
    with backend_of(array).active():
        frames = layout.frames(array)
    if estimate and estimate.psf.size == 1:
        ledger.add_details(
            slice(None),
            dict.fromkeys(["stop", "steps", "noise"]) | {"method": "none", "reason": str(estimate)},
        )
        restored = array.astype(job.dtype)
    elif is_lazy(array):
        worker = lazy.Worker(job, tiling, device, threads)
        restored = layout.picture(lazy.execute(worker, frames, mask, ledger)).rechunk(array.chunks)
    else:
        with (
            backend.active(),
            cpu_threads.limit(threads),
            cpu_threads.serial_blas,
            listening(_listener(progress)),
        ):
            frames = execute(
                job, Source(frames, mask, backend, job.dtype), tiling, together, ledger
            )
        restored = move(layout.picture(frames), backend_of(array))
    _warn(ledger.warnings)
    ledger.warnings[:0] = doubts
    ledger.notes += [fallback] * bool(fallback) + psfs.notes_on_rows(opened, image, kernels)
    how = {
        "channel_axis": layout.channel_axis,
        "tile": tile,
        "max_memory": budget,
        "threads": threads,
    }
    report = Report(
        boundary=options.boundary,
        device=backend.name,
        dtype=job.dtype.name,
        shape=layout.shape,
        batch=layout.batch,
        tiles=len(tiling),
        estimate=str(estimate) if estimate else None,
        settings=options.to_dict()
        | how
        | {"mask": mask is not None, "psf": psf if isinstance(psf, str) else None},
        seconds=time.perf_counter() - start,
        **ledger.fields(),
    )
    used = kernels[0] if len(kernels) == 1 else list(kernels)
    return Restoration(restored, used, report)


def _precision(dtype: Any, array: Array) -> np.dtype[Any]:
    if dtype is None:
        return np.dtype(
            np.float64 if array.dtype.kind == "f" and array.dtype.itemsize >= 8 else np.float32
        )
    try:
        if np.dtype(dtype).name in ("float32", "float64"):
            return np.dtype(np.dtype(dtype).name)
    except TypeError:
        pass
    raise InputError(f"dtype must be float32 or float64; got {dtype!r}")


def _listener(progress: Callable[[int, int], object] | None) -> Listener | None:
    """Whole numbers that only rise."""
    if progress is None:
        return None
    if not callable(progress):
        raise InputError("progress must be a function of (done, total)")
    told = 0

    def tell(share: float) -> None:
        nonlocal told
        if (done := round(share * _PROGRESS_TOTAL)) > told:
            progress(told := done, _PROGRESS_TOTAL)

    return tell


def _warn(texts: list[str]) -> None:
    for text in dict.fromkeys(texts):
        warnings.warn(text, DeblurWarning, stacklevel=3)

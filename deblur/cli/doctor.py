"""`deblur doctor`."""

import platform
from typing import TYPE_CHECKING

from typer import Exit

from deblur import __version__

if TYPE_CHECKING:
    from deblur.backend import Backend

_LIBRARIES = (
    "numpy",
    "scipy",
    "numba",
    "pillow",
    "tifffile",
    "imagecodecs",
    "astropy",
    "dask",
    "zarr",
    "rawpy",
    "pi-heif",
    "nd2",
    "czifile",
    "liffile",
    "mrc",
)


def doctor() -> None:
    """Print versions, threads and devices, and check the GPU's kernels, FFT and products."""
    from importlib import metadata

    from deblur.backend import cuda, memory, probe, selftest, threads

    print(f"deblur {__version__}, Python {platform.python_version()}, {platform.platform()}")
    for name in _LIBRARIES:
        versions = (found.version for found in metadata.distributions(name=name))
        print(f"{name}: {next(versions, 'not installed')}")
    print(f"cpu: {threads.cores()} threads, {memory.in_words(memory.free_bytes())} free")
    try:
        devices = [probe.working_device(index) for index in range(max(probe.device_count(), 1))]
    except cuda.Unavailable as error:
        print(f"gpu: none, so everything runs on the CPU. {error}")
        return
    failed = False
    for device in devices:
        print(f"{device.name}: {device.description()}, {memory.in_words(device.free_bytes())} free")
        for name in selftest.CASES:
            verdict = _verdict(name, device)
            print(f"  {name}: {verdict}", flush=True)
            failed |= not verdict.startswith("ok")
    raise Exit(int(failed))


def _verdict(name: str, device: "Backend") -> str:
    from deblur.backend import cuda, host, selftest

    try:
        gaps = [selftest.difference(name, device, host(), dtype) for dtype in cuda.C_TYPES]
    except Exception as error:  # the other checks may tell where the fault lies
        return f"FAILED with {type(error).__name__}: {cuda.gist(error)}"
    agrees = all(gap <= selftest.ROUNDING for gap in gaps)
    return f"{'ok' if agrees else 'WRONG'}, off by {max(gaps):.2g} epsilon"

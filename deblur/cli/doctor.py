"""`deblur doctor`."""

import platform

from typer import Exit

from deblur import __version__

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
    """Print versions, threads and devices, and check each GPU kernel against its CPU twin."""
    from importlib import metadata

    from deblur.backend import cuda, host, memory, selftest, threads

    print(f"deblur {__version__}, Python {platform.python_version()}, {platform.platform()}")
    for name in _LIBRARIES:
        versions = (found.version for found in metadata.distributions(name=name))
        print(f"{name}: {next(versions, 'not installed')}")
    print(f"cpu: {threads.cores()} threads, {memory.in_words(memory.free_bytes())} free")
    try:
        devices = [cuda.working_device(index) for index in range(max(cuda.device_count(), 1))]
    except cuda.Unavailable as error:
        print(f"gpu: none, so everything runs on the CPU. {error}")
        return
    failed = False
    for device in devices:
        print(f"{device.name}: {device.description()}, {memory.in_words(device.free_bytes())} free")
        for kernel in (name for names in cuda.KERNELS.values() for name in names):
            gaps = [selftest.difference(kernel, device, host(), dtype) for dtype in cuda.C_TYPES]
            agrees = all(gap <= selftest.ROUNDING for gap in gaps)
            print(f"  {kernel}: {'ok' if agrees else 'WRONG'}, off by {max(gaps):.2g} epsilon")
            failed |= not agrees
    raise Exit(int(failed))

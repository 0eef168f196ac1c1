"""An output is whole or absent, and an input that is not whole is refused."""

import errno
import os
import resource
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from deblur import InputError, read, write
from deblur.cli.app import main
from tests import scenes
from tests.files import samples
from tests.files.samples import DEEP, RANDOM, RGB, WRITTEN, files_in

NOISE = RANDOM.integers(0, 256, (90, 110), np.uint8)


@contextmanager
def files_of_at_most(size):
    """As on a full disk, the write that passes this size ends short, and the next one fails."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("suffix", [*WRITTEN, ".ome.tif", ".ome.zarr"])
def test_a_write_that_ends_short_leaves_the_earlier_output(suffix):
    write(f"whole{suffix}", NOISE)
    size = max(map(len, files_in(".").values()))
    write(name := f"out{suffix}", NOISE[:20])
    before = files_in(".")
    for room in (size - 1, size - 700, size // 2):
        with files_of_at_most(room), pytest.raises(OSError, match=name):
            write(name, NOISE)
        assert files_in(".") == before


@pytest.mark.parametrize("command", ["blur in.npy -o out.jpg", "compare in.npy --methods wiener"])
def test_a_full_disk_gives_one_line_and_status_1(command, capsys):
    np.save("in.npy", NOISE)
    words = [*command.split(), "--psf", "box:size=3", "-o", "out.jpg"]
    assert main(words) == 0
    before = files_in(".")
    capsys.readouterr()
    with files_of_at_most(len(before["out.jpg"]) * 3 // 4):
        assert main(words) == 1
    assert capsys.readouterr().err == "error: out.jpg: File too large\n"
    assert files_in(".") == before


def test_a_kill_or_a_late_error_leaves_the_earlier_output_whole(monkeypatch):
    write("out.png", RGB)
    script = (
        "import os, deblur; os.fsync = lambda _: os.kill(os.getpid(), 9)\n"
        "deblur.write('out.png', [[True]])"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == -9
    left = set(os.listdir())

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        write("out.png", RGB[::-1])
    assert set(os.listdir()) == left
    np.testing.assert_array_equal(read("out.png").data, RGB)


def test_a_replaced_file_keeps_its_permissions():
    write("private.png", RGB)
    os.chmod("private.png", 0o600)
    write("private.png", RGB[::-1])
    assert os.stat("private.png").st_mode & 0o777 == 0o600


def test_a_drive_without_file_numbers_permissions_or_flushing(monkeypatch):
    write("a.png", RGB)
    write("b.png", RGB[:5])
    stat = os.stat

    def unnumbered(path, **how):
        found = stat(path, **how)
        return os.stat_result((found[0], 0, *found[2:])) if str(path).endswith(".png") else found

    def refuse(*_, **__):
        raise OSError(errno.ENOTSUP, "Operation not supported")

    for name, function in (("stat", unnumbered), ("chmod", refuse), ("fsync", refuse)):
        monkeypatch.setattr(os, name, function)
    blur = ["blur", "a.png", "--psf", "box:size=1", "-o"]
    assert (main([*blur, "b.png"]), main([*blur, "./a.png"])) == (0, 2)
    np.testing.assert_array_equal(read("b.png").data, RGB)


def test_damaged_files_give_one_line_and_status_2_within_2_gib():
    """One process tries them all. A flipped byte in the pixels cannot always be noticed."""
    flat, stack = (255 * scenes.grey(40, 50)).astype(np.uint8), DEEP.transpose(2, 0, 1).copy()
    colour = np.dstack([NOISE] * 3)
    for suffix in set(WRITTEN) - {".zarr", ".csv"}:
        write(f"whole{suffix}", NOISE if suffix == ".fits.fz" else flat)
    tifffile.imwrite("imagej.tif", stack, imagej=True)
    tifffile.imwrite(
        "pages.tif", stack, photometric="minisblack", compression="zlib", metadata=None
    )
    Image.fromarray(NOISE).save("a.gif")
    write("deep.ppm", DEEP[..., :3])
    write("deep.jp2", DEEP)
    samples.write_heic("a.heic", colour, tile_size=64)
    samples.write_dng("a.dng", colour / 255)
    samples.write_dv("a.dv", stack[None, None], [500])
    samples.write_lif("a.lif", {"cells": np.tile(NOISE, (1, 2, 2, 1, 1))})
    samples.write_czi("a.czi", [(NOISE, {"plane": {"C": c}}) for c in range(2)])
    Path("a.nd2").write_bytes(b"\xda\xce\xbe\x0a" + NOISE.tobytes())  # none can be written whole
    names = []
    for name, raw in files_in(".").items():
        broken = {f"cut{n}": raw[:n] for n in (0, 20, len(raw) // 4, 2 * len(raw) // 3)}
        broken |= {
            f"hit{n}": raw[:n] + b"\xff\x7f\xff\x7f" + raw[n + 4 :] for n in range(4, 180, 16)
        }
        for prefix, content in broken.items():
            names.append(f"{prefix}-{name}")
            Path(names[-1]).write_bytes(content)
    script = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))\n"
        "from deblur.cli.app import main\n"
        "for name in sys.argv[1:]:\n"
        "    print(main(['blur', name, '--psf', 'box:size=1', '-o', 'out.npy']))"
    )
    run = subprocess.run(
        [sys.executable, "-c", script, *names], capture_output=True, text=True, timeout=120
    )
    statuses = dict(zip(names, run.stdout.split(), strict=True))
    assert [name for name in names if name.startswith("cut") and statuses[name] != "2"] == []
    assert set(statuses.values()) == {"0", "2"}
    lines = [line for line in run.stderr.splitlines() if not line.startswith("note: ")]
    assert len(lines) == len(names), run.stderr


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_blocks": 1}])
def test_a_jpeg_may_lack_its_end_marker_but_no_pixels(options):
    Image.fromarray(NOISE[:16, :32]).save("whole.jpg", **options)
    raw, whole = Path("whole.jpg").read_bytes(), read("whole.jpg").data
    for lost in (1, 2):
        Path("cut.jpg").write_bytes(raw[:-lost])
        np.testing.assert_array_equal(read("cut.jpg").data, whole)
    for lost in range(4, 45):
        Path("cut.jpg").write_bytes(raw[:-lost])
        with pytest.raises(InputError, match="cut short"):
            read("cut.jpg")

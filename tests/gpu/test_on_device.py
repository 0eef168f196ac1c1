"""Every method on the device, against the CPU."""

import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from deblur import Blur, InputError, PsfField, Restorer, arnoldi, estimate_psf, restore, solve
from deblur.backend import cuda, host
from deblur.cli.app import main
from deblur.estimate.camera import CameraPath
from deblur.estimate.camera_fit import refined
from deblur.estimate.edges import Recipe
from deblur.estimate.lens import lens_in
from deblur.estimate.pyramid import Level
from deblur.estimate.spot_judges import SpotJudges
from deblur.estimate.spots import Spots
from deblur.krylov.catalog import PRECONDITIONERS
from deblur.methods import METHODS
from deblur.stack.stretch import stretched
from tests import fields, scenes
from tests.gpu import standin
from tests.krylov import relation
from tests.scenes import HOOK, relative
from tests.sky import skies
from tests.stack import specimens

pytestmark = pytest.mark.filterwarnings("ignore::deblur.DeblurWarning")
BLURRED = scenes.photographed(scenes.grey(40, 47), HOOK)[0]
BATCH = np.stack([BLURRED, BLURRED[::-1] ** 2])


@pytest.mark.parametrize("evaluation", ["direct", "separable", "fft"])
@pytest.mark.parametrize("boundary", ["reflect", "antireflect"])
def test_blur(cupy, random, evaluation, boundary):
    psf, x = np.einsum("i,j,k", *random.random((3, 4)))[:2], random.random((2, 3, 9, 35))
    A = Blur(psf, x.shape[1:], boundary, evaluation=evaluation)
    for operator in (A, A.H):
        assert relative(cupy.asnumpy(operator @ cupy.asarray(x)), operator @ x) < 1e-13


@pytest.mark.parametrize("evaluation", ["direct", "fft"])
@pytest.mark.parametrize("boundary", ["reflect", "antireflect"])
def test_blur_by_a_field(cupy, random, evaluation, boundary):
    field, x = PsfField(random.random((2, 3, 4, 5))), random.random((2, 19, 35))
    A = Blur(field, x.shape[1:], boundary, evaluation=evaluation)
    for operator in (A, A.H):
        assert relative(cupy.asnumpy(operator @ cupy.asarray(x)), operator @ x) < 1e-13


@pytest.mark.parametrize("name", PRECONDITIONERS)
@pytest.mark.parametrize("method", ["gmres", "tikhonov", "tsvd", "rrgmres", "lsqr", "hybrid"])
def test_solve(cupy, method, name):
    A, b = Blur(HOOK, BLURRED.shape), BATCH.astype(float)
    options = {"method": method, "precond": name, "kp": 8, "iterations": 8, "noise_norm": [0.5, 2]}
    if method in ("lsqr", "hybrid") and name.startswith("M"):
        options["precond"] = A.H
    found, expected = (
        solve(A, cupy.asarray(b), x_true=b, **options),
        solve(A, b, x_true=b, **options),
    )
    assert relative(cupy.asnumpy(found.x), expected.x) < 1e-7
    np.testing.assert_allclose(found.errors, expected.errors, rtol=1e-6)


@pytest.mark.parametrize("method", ["tikhonov", "hybrid"])
def test_a_start_a_smoothing_operator_and_gcv(cupy, method):
    A, b, seen = Blur(HOOK, BLURRED.shape), BATCH.astype(float), []
    options = {"method": method, "L": "gradient", "rule": "gcv", "iterations": 7, "x0": b[0]}
    found = cupy.asnumpy(solve(A, cupy.asarray(b), callback=seen.append, **options).x)
    assert relative(found, solve(A, b, **options).x) < 1e-5
    assert relative(cupy.asnumpy(seen[-1]), found) < 1e-12


def test_a_rectangular_matrix(cupy, random):
    A, b = random.random((14, 9)), random.random(14)
    found = solve(cupy.asarray(A), cupy.asarray(b), method="lsqr").x
    assert relative(cupy.asnumpy(found), np.linalg.lstsq(A, b)[0]) < 1e-9


@pytest.mark.parametrize(
    ("seed", "dtype", "steps"), [(0, "f4", 500), (5, "f4", 200), (10, "f8", 250)]
)
def test_the_arnoldi_relation_holds_for_hundreds_of_steps(cupy, seed, dtype, steps):
    """The last two problems make blocks drift fast, and their short blocks are slow to emulate."""
    A, b = relation.random_problem(seed, (30, 37))
    found = arnoldi(A, cupy.asarray(b.astype(dtype)), steps)
    gap, skew = relation.gaps(A, cupy.asnumpy(found.basis), found.hessenberg)
    assert gap < 1000
    assert skew < 50


def test_a_complex_matrix(cupy, random):
    A, b = random.random((12, 12)) + 1j * np.eye(12), random.random(12)
    found = solve(cupy.asarray(A), cupy.asarray(b), precond="C2", iterations=5).x
    assert relative(cupy.asnumpy(found), solve(A, b, precond="C2", iterations=5).x) < 1e-10


@pytest.mark.parametrize(
    "options",
    [{"method": m} for m in ("auto", *METHODS)]
    + [{"precond": p, "iterations": 9} for p in PRECONDITIONERS]
    + [{"precond": p, "boundary": "reflect", "iterations": 4} for p in ("C2", "C3")]
    + [{"prior": "learned"}, {"prior": "learned", "boundary": "periodic", "gamma": "srgb"}]
    + [{"prior": "dct", "gamma": 2.2}, {"method": "rl", "gamma": 2.2}]
    + [{"method": "tv", "boundary": "reflect", "iterations": 3}, {"method": "wiener", "tile": 20}],
    ids=str,
)
def test_restore(cupy, options):
    result = restore(cupy.asarray(BATCH), HOOK, **options)
    assert result.report.device == "cuda:0"
    assert (
        relative(cupy.asnumpy(result.image), restore(BATCH, HOOK, device="cpu", **options).image)
        < 2e-3
    )


@pytest.mark.parametrize(
    "options",
    [{"method": m} for m in ("auto", "wiener", "rl", "sky", "tsvd")]
    + [{"precond": "M1", "kp": 6}, {"method": "gmres", "boundary": "reflect"}],
    ids=str,
)
def test_restore_with_a_field(cupy, options):
    psfs = fields.turning((60, 70), 8, (3, 3), 7)
    image = fields.photographed(scenes.colour(74, 84), psfs)[0]
    found, expected = (
        restore(image, PsfField(psfs), device=d, iterations=3, **options) for d in ("cuda", "cpu")
    )
    assert relative(found.image, expected.image) < 2e-3


def test_a_sky_with_every_fault(cupy):
    image = skies.exposed(skies.starlight((3e4, 1e6), rows=1)).clip(0, 9000)
    image[5, 90:95], image[30, 100], image[:, -9:] = 5000, np.nan, image[:, -9:] / 2
    image, options = np.dstack([image, 0.8 * image]), {"channel_axis": -1, "iterations": 3}
    psfs = [skies.PSF[10:-10, 10:-10], skies.moffat(3.4)[10:-10, 10:-10]]
    found, expected = (restore(image, psfs, device=d, gain=1, **options) for d in ("cuda", "cpu"))
    assert found.report.method == "sky"
    assert np.nanmax(found.image[:, :40]) > 1.5 * np.nanmax(image[:, :40])
    np.testing.assert_allclose(found.image, expected.image, rtol=2e-3, atol=2)


def test_a_colour_picture_with_every_fault(cupy):
    image = scenes.photographed(scenes.colour(36, 45), HOOK)[0].clip(0, 0.8)
    image[3, 4], image[20, 20] = np.nan, 0
    options = {"mask": np.eye(28, 35, dtype=bool), "iterations": 4}
    found, expected = (
        restore(image, [HOOK, HOOK, HOOK**2], device=d, **options) for d in ("cuda", "cpu")
    )
    assert isinstance(found.image, np.ndarray)
    assert found.report.clipped == expected.report.clipped > 0
    np.testing.assert_allclose(found.image, expected.image, atol=2e-3)


@pytest.mark.parametrize(
    "kind", ["defects", "a row", "texture", "maps", "mosaic", "ramp", "photons", "sun"]
)
def test_what_the_sensor_finds(cupy, random, kind):
    psf, (y, x), options = scenes.bell(1.5, 4), np.indices((56, 62)), {"iterations": 3}
    image = scenes.photographed(0.2 + 0.7 * scenes.grey(64, 70), psf)[0]
    if kind == "defects":
        image[:, :9], image[30, 20:50] = 0, 2
    elif kind == "a row":
        image[30] = 0
    elif kind == "texture":
        psf, image = scenes.bell(0.35, 1), random.random(x.shape)
    elif kind == "maps":
        options |= {"noise": 0.004 + y / 2000, "background": x / 300, "method": "wiener"}
    elif kind == "mosaic":
        image *= 1 + y % 2 + x % 2
    elif kind == "ramp":
        image = x / 70 + 0.001 * random.standard_normal(x.shape)
    elif kind == "photons":
        image = random.poisson(300 * image**3).astype("f4")
    else:
        image[20:29, 30:39] += 1e4 * psf
    found, expected = (restore(image, psf, device=d, **options) for d in ("cuda", "cpu"))
    assert found.report.outliers == expected.report.outliers
    assert found.report.check == pytest.approx(expected.report.check, rel=0.05)
    assert relative(found.image, expected.image) < 1e-3


def test_a_window_and_its_cast(cupy):
    image = (255 * BLURRED.clip(0, 1)).astype(np.uint8)
    found, expected = (
        Restorer(array, HOOK, method="wiener", device=device).restore((3, 5, 10, 12), 1.2).cast()
        for array, device in ((cupy.asarray(image), "cuda"), (image, "cpu"))
    )
    np.testing.assert_allclose(cupy.asnumpy(found).astype(int), expected, atol=1)
    assert restore(cupy.asarray(1 + BLURRED), HOOK, method="none").cast().min() > 1


def test_a_stack(cupy, random):
    stack, psf = random.poisson(40, (6, 14, 17)).astype(">u2"), scenes.bell(1, 2, ndim=3)
    assert relative(*(restore(stack, psf, device=d).image for d in ("cuda:0", "cpu"))) < 1e-4


@pytest.mark.parametrize("method", ["tv", "rl", "stack"])
def test_whole_numbers_serve_as_options(cupy, random, method):
    stack, psf = random.poisson(40, (6, 14, 17)), scenes.bell(1, 2, ndim=3)
    options = {"method": method, "strength": 2, "noise": 3, "iterations": 3}
    assert (
        relative(*(restore(stack, psf, device=d, **options).image for d in ("cuda", "cpu"))) < 1e-4
    )


def test_a_series_of_stacks_with_every_fault(cupy):
    lamp = 1 + 0.1 * np.cos(2.5 * np.arange(12))[:, None, None]
    stack = specimens.exposed(specimens.SPECIMEN[3:15, :48, :48], lamp=lamp).astype(np.float32)
    stack[11], stack[:, 4, 5], stack[5, 20, 20] = 0, 5000, np.nan
    series, psf = np.stack([stack, stack[:, ::-1]]), specimens.PSF[1:-1, 8:-8, 8:-8]
    found, expected = (
        restore(series, psf, axes="TZYX", device=d, iterations=3) for d in ("cuda", "cpu")
    )
    assert found.report.outliers == expected.report.outliers > stack[11].size
    np.testing.assert_allclose(found.image, expected.image, rtol=2e-3)


def test_the_stretch_of_a_cone(cupy):
    stack = specimens.exposed(3000 * specimens.CELL[3:15, :48, :48])
    psf = stretched(specimens.PSF, 1.3)
    found, expected = (Restorer(stack, psf, device=d) for d in ("cuda", "cpu"))
    found, expected = (one.restore((0, 0, 1, 1), 1e3).report.notes for one in (found, expected))
    assert "along z" in found[0] == expected[0]


def test_doctor_checks_every_kernel(cupy, capsys):
    assert main(["doctor"]) == 0
    checks = 2 + sum(map(len, cuda.KERNELS.values()))  # with the FFT and the product
    assert capsys.readouterr().out.count(": ok") == checks * cupy.cuda.runtime.getDeviceCount()


def waits(function, *arguments, **keywords):
    before = standin.state.waits
    function(*arguments, **keywords)
    return standin.state.waits - before


@pytest.mark.cuda
@pytest.mark.parametrize("members", [1, 3])
def test_waits_for_the_device(emulated, members):
    """Single steps need none. A block needs two, for its two factorizations on the host."""
    for shape, per_twelve in (((20, 25), 0), ((32, 37), 2)):
        A, b = Blur(scenes.LINE, shape), emulated.asarray(np.stack([scenes.grey(*shape)] * members))
        assert waits(arnoldi, A, b, 28) - waits(arnoldi, A, b, 16) == per_twelve
        for method in ("gmres", "lsqr"):
            short, long = (
                waits(solve, A, b, method=method, iterations=n, noise_norm=0) for n in (4, 16)
            )
            assert long - short <= 12
        assert waits(solve, A, b, method="lsqr", iterations=3) == waits(
            solve, A, b, method="lsqr", iterations=9
        )
    for method in ("wiener", "tv", "photo", "rl"):
        for psf in (HOOK, PsfField([[HOOK, HOOK[::-1]]])):
            assert len({waits(restore, b, psf, method=method, iterations=n) for n in (2, 5)}) == 1


@pytest.mark.cuda
def test_only_samples_of_a_batch_cross_to_the_host(emulated, monkeypatch):
    sizes, fetch = [], emulated.asnumpy
    monkeypatch.setattr(
        emulated, "asnumpy", lambda array: sizes.append(array.nbytes) or fetch(array)
    )
    image = np.tile(BLURRED, (20, 18))
    restore(emulated.asarray(np.stack([image, image])), HOOK, precond="M1", kp=2)
    assert sum(sizes) < 2 * image.nbytes / 3


@pytest.mark.cuda
def test_a_full_device_splits_the_batch_and_at_last_says_what_is_needed(emulated):
    batch, options = np.concatenate([BATCH, BATCH]), {"method": "gmres", "iterations": 15}
    standin.state.largest_array = 50 * BLURRED.nbytes  # one basis, on the larger grid
    assert (
        relative(*(restore(batch, HOOK, device=d, **options).image for d in ("cuda", "cpu"))) < 1e-3
    )
    standin.state.largest_array = 25 * BLURRED.nbytes
    with pytest.raises(MemoryError, match=r"needs about .* MiB"):
        restore(batch, HOOK, device="cuda", **options)


@pytest.mark.cuda
def test_dlpack_and_a_missing_device(emulated):
    tensor = SimpleNamespace(array=emulated.asarray(BLURRED), __dlpack_device__=lambda: (2, 0))
    assert isinstance(restore(tensor, HOOK, method="wiener").image, emulated.ndarray)
    with pytest.raises(InputError, match="no GPU number 3"):
        restore(BLURRED, HOOK, device="cuda:3")


@pytest.mark.cuda
def test_a_missing_cuda_library_falls_back(emulated):
    def broken(*_, **__):
        raise ImportError("libcufft.so.12: cannot open shared object file")

    emulated.fft.rfftn = broken
    assert "libcufft" in restore(BLURRED, HOOK).report.notes[0]
    with pytest.raises(InputError, match=r"libcufft.*pip install"):
        restore(BLURRED, HOOK, device="cuda")


@pytest.mark.cuda
def test_the_real_cupy_without_a_device_falls_back(tmp_path, monkeypatch):
    pytest.importorskip("cupy")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    np.save(tmp_path / "in.npy", BLURRED)
    command = [
        sys.executable,
        "-m",
        "deblur",
        "restore",
        tmp_path / "in.npy",
        "--psf",
        "disk:radius=2",
    ]
    report = json.loads(subprocess.check_output([*command, "--precond", "M1", "--json"]))
    assert report["device"] == "cpu"
    assert "finds no GPU" in report["notes"][0]
    run = subprocess.run([*command, "--device", "cuda"], capture_output=True, text=True)
    assert (run.returncode, run.stderr.count("\n")) == (2, 1)
    assert "pip install" in run.stderr


def test_without_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert restore(BLURRED, HOOK).report.notes == ("ran on the CPU, because CuPy is not installed",)


def test_estimating_the_psf(cupy):
    image = scenes.photographed(scenes.grey(70, 75), scenes.bell(1.5, 4))[0]
    for kind in ("shake", "gaussian"):
        found, expected = (estimate_psf(image, kind, 9, device=d).psf for d in ("cuda", "cpu"))
        assert relative(found, expected) < 0.1  # rounding tips some edges over their threshold


def test_fitting_a_cameras_path_and_a_lens(cupy):
    shape = (150, 170)
    image = fields.photographed(scenes.grey(172, 192), psfs := fields.turning(shape, 4))[0]

    def fitted(backend):
        level = Level(
            *(backend.asarray(one[None], "f4") for one in (image, image, *[0 * image] * 2))
        )
        path = CameraPath.through(psfs[2, 2, None])
        path = refined(path, spots := Spots.of(level, 10), Recipe((4e-3, 2e-3), 0.05, rounds=1))
        return path.turn, SpotJudges(spots).score(psfs[2, 2]), *lens_in(level)[0]

    assert fitted(cuda.device(0)) == pytest.approx(fitted(host()), rel=0.05)


@pytest.mark.parametrize("gamma", ["auto", 2.2])
def test_a_colour_photograph_with_a_curve_lights_and_a_wide_psf(cupy, gamma):
    psf = np.kron(HOOK, np.ones((3, 3))) / 9
    light = scenes.photographed(scenes.colour(110, 126) ** 2.2, psf, 0.001)[0]
    image = (1.3 * light.clip(0) ** (1 / 2.2)).clip(0, 1)
    found, expected = (
        restore(image, psf, prior="learned", gamma=gamma, device=d) for d in ("cuda", "cpu")
    )
    assert found.report.gamma == expected.report.gamma
    assert relative(found.image, expected.image) < 1e-3

"""A few steps of training, and that deblur runs the network that was trained."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image
from skimage import data

from deblur.backend import host
from deblur.priors import learned
from deblur.sensor.curve import Curve
from deblur.variational import stages
from deblur.variational.data_term import DataTerm
from deblur.variational.domain import Domain
from deblur.variational.periodic import PeriodicBlur
from training import examples, loop, model, scenes, winograd

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("photographs")
    Image.fromarray(data.coffee()).save(folder / "a cup.JPG")
    Image.fromarray(257 * data.camera().astype("u2")).save(folder / "deep.png")
    (folder / "notes.txt").write_text("no photograph")
    return folder


@pytest.fixture(scope="module")
def some(folder):
    rng, paths = np.random.default_rng(1), scenes.photographs_in(folder)
    found = [one for _ in range(24) for one in examples.examples_of_one_picture(rng, paths, 96)[:1]]
    kinds = {(bool(one.is_colour), one.curve[0] != 1) for one in found}
    assert len(kinds) == 4
    assert any(one.bounds.any() for one in found)
    assert not all(one.inside.all() for one in found)
    return [one.turned(rng) for one in found]


def as_batch(some):
    return examples.Example(*map(torch.from_numpy, examples.stacked(some)))


def train(folder, tmp_path, *flags):
    files = "--checkpoint", tmp_path / "state.pt", "-o", tmp_path / "weights.npz"
    command = [sys.executable, "-m", "training", folder, *files, *flags]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


def by_deblur(one, arrays):
    channels = 3 if one.is_colour else 1
    start, data, weights, bounds = (
        x[None, :channels].copy() for x in (one.start, one.data, one.weights, one.bounds)
    )
    ones = np.ones((1, channels))
    curve = Curve(*(float(value) * ones for value in one.curve), zero=ones, span=ones, slope=ones)
    domain = Domain(data.shape[2:], data.shape[2:], mirrored=False)
    blur = PeriodicBlur(np.fft.fftshift(one.psf, (1, 2)), domain, like=data)
    term = DataTerm(
        blur, data, weights, bounds.astype("i1"), curve if curve.is_bent.all() else None
    )
    net = learned.Network(learned.Weights(arrays, host(), channels), one.conditions[None])
    return stages.run_stages(term, start, stages.Scales(*one.scales[:, None]), net)[0]


def assert_twins_agree(some, weights, arrays):
    with torch.no_grad():
        trained = model.restored(weights, as_batch(some)).numpy()
    for one, expected in zip(some, trained, strict=True):
        assert np.std(by_deblur(one, arrays) - expected) < 0.02 * np.std(expected - one.start)


def test_it_trains_resumes_and_exports_what_it_trained(folder, some, tmp_path):
    assert "step 4 of 4" in train(folder, tmp_path, "--steps", "4", "--processes", "2").stdout
    early = torch.load(tmp_path / "state.pt")
    assert "step 30 of 30" in train(folder, tmp_path, "--steps", "30", "--processes", "1").stdout
    late = torch.load(tmp_path / "state.pt")
    assert late["optimizer"]["steps"] == 30
    assert late["seconds"] > early["seconds"]
    with torch.no_grad():
        batch = as_batch(some)
        before, after = (model.loss(model.restored(s["mean"], batch), batch) for s in (early, late))
    assert after.mean() < before.mean() - 0.1
    assert_twins_agree(some, late["mean"], learned.read_weights(tmp_path / "weights.npz"))


def test_the_last_steps_weights_are_averaged():
    history, mean = torch.rand(100, 5, generator=torch.manual_seed(0)), {"taps": torch.zeros(5)}
    for done, taps in enumerate(history, start=1):
        loop.fold_in(mean, {"taps": taps}, done, steps=100)
    torch.testing.assert_close(mean["taps"], history[-15:].mean(0))


def test_the_twins_agree_on_the_shipped_weights(some):
    arrays = learned.read_weights(learned.SHIPPED)
    assert_twins_agree(some, {name: torch.from_numpy(one) for name, one in arrays.items()}, arrays)


def test_the_fast_filter_has_the_gradients_of_the_plain_one(some):
    arrays, batch = learned.read_weights(learned.SHIPPED), as_batch(some[:4])
    weights = {name: torch.from_numpy(one).requires_grad_() for name, one in arrays.items()}
    plain, fast = (
        torch.autograd.grad(
            model.loss(model.restored(weights, batch, way), batch).sum(), [*weights.values()]
        )
        for way in (model.filtered, winograd.Filter.apply)
    )
    assert max((a - b).norm() / a.norm() for a, b in zip(plain, fast, strict=True)) < 0.01


def test_an_example_s_data_are_the_blur_of_its_truth(some):
    """However it was turned. The camera's noise and its other faults remain."""
    batch = as_batch(some)
    tolerance, transfer = torch.ones(len(some), 1, 1, 1), torch.fft.rfft2(batch.psf)
    gaps = model.residual(batch.truth, batch, transfer, tolerance).std((1, 2, 3))
    noise = batch.scales[:, 1] * 2 * batch.scales[:, 0] ** 2
    assert (gaps / noise.sqrt()).median() < 1.3


def test_sixteen_bits_are_scaled(folder):
    rng = np.random.default_rng(0)
    means = [scenes.random_scene(rng, [folder / "deep.png"], 64).mean() for _ in range(20)]
    assert 0.2 < np.median(means) < 0.7


@pytest.mark.parametrize(
    ("name", "cause"), [("a.txt", "holds no photographs"), ("a.png", "a.png cannot be read")]
)
def test_a_bad_folder_is_refused(tmp_path, name, cause):
    (tmp_path / name).write_text("text")
    run = train(tmp_path, tmp_path)
    assert (run.returncode, run.stderr.count("\n")) == (2, 1)
    assert cause in run.stderr

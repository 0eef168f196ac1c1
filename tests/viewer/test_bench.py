"""Previews of a batch, against the restoration of all of it."""

from pathlib import Path

import numpy as np
import pytest

import deblur
from deblur.files import request
from deblur.viewer.bench import Bench
from deblur.viewer.document import Document
from deblur.viewer.inputs import Input
from deblur.viewer.recipe import Recipe
from tests import scenes

MODEL = "gaussian:sigma=1.2"
PLANE = scenes.photographed(scenes.grey(310, 130), deblur.make_psf(MODEL))[0]
STACK = np.stack([PLANE + 10 * z for z in range(5)])
RECIPE = Recipe.of({"psfs": [MODEL], "options": {"method": "wiener"}}, None)


def opened(name):
    deblur.write(name, deblur.Picture(STACK, "ZYX"))
    return Document.of(Input(Path(name), name), None, "ZYX")


def previewed(bench, document, plane, rows):
    columns = [0, STACK.shape[2]]
    place = {"plane": plane, "index": [2, 100, 0], "steps": [1, 1], "divider": 0}
    view = document.view(place | {"rows": rows, "columns": columns})
    image = np.full(STACK.shape, np.nan)
    for restored in bench.preview(RECIPE, view, lambda share: None):
        image[restored.block.box] = restored.block.values
    return image, view.box


def test_a_side_view_after_a_slice_has_each_slice_in_its_place():
    document = opened("stack.npy")
    bench, whole = Bench(document), deblur.restore(STACK, MODEL, method="wiener").image
    for plane, rows in [("YX", [70, 120]), ("ZX", [0, 5])]:
        image, box = previewed(bench, document, plane, rows)
        np.testing.assert_allclose(image[box], whole[box], atol=0.02)
        assert np.isnan(image[:, 200:]).all()  # what is not in view has not been restored


def test_a_view_of_a_store_that_would_not_fit_in_memory_is_refused(monkeypatch):
    document = opened("stack.zarr")
    monkeypatch.setattr(request, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(request, "free_bytes", lambda: 1000)
    with pytest.raises(deblur.InputError, match="zoom in"):
        previewed(Bench(document), document, "ZX", [0, 5])

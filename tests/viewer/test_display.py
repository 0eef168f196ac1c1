"""The screen's colours, against what other viewers show."""

import io
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

from deblur import Picture
from deblur.viewer.display import Display, Look
from deblur.viewer.document import Document
from deblur.viewer.inputs import Input

BYTES = np.random.default_rng(0).integers(0, 256, (30, 40, 3), np.uint8)


def shown(picture):
    """With the usual stretch, from a file or a `Picture`."""
    if isinstance(picture, str):
        document = Document.of(Input(Path(picture), picture), None, None)
    else:
        document = Document(None, None, None, picture, ())
    display, index = Display(document), [0] * len(document.shape)
    rows, columns = ([0, document.shape[axis]] for axis in document.plane_axes)
    place = {"plane": "YX", "index": index, "steps": [1, 1], "divider": 0}
    view = document.view(place | {"rows": rows, "columns": columns})
    look = Look(None, display.usual_stretch, 0, 0, None)
    image = display.image(document.block.within(view.box), view, look, display.levels)
    return np.asarray(image)[..., :3].astype(int)


@pytest.mark.parametrize(
    "picture",
    [
        Picture(BYTES),
        Picture(BYTES / 255),
        Picture(BYTES * np.uint16(257), "YXS"),
        Picture(BYTES.transpose(2, 1, 0), "SXY"),
        Picture(np.rint(BYTES / 255 * 4095).astype(np.uint16), "YXS", metadata={"bits": 12}),
    ],
)
def test_a_photograph_looks_the_same_in_any_type(picture):
    np.testing.assert_array_equal(shown(picture), BYTES)


def test_linear_light_gets_the_screens_curve():
    light = np.where(BYTES > 10, ((BYTES / 255 + 0.055) / 1.055) ** 2.4, BYTES / 255 / 12.92)
    np.testing.assert_array_equal(shown(Picture(light, "YXS", metadata={"linear": True})), BYTES)


def test_a_colour_profile_is_applied():
    profile = imagecodecs.cms_profile("adobergb")
    Image.fromarray(BYTES).save("wide.png", icc_profile=profile)
    srgb = ImageCms.createProfile("sRGB")
    expected = np.asarray(
        ImageCms.profileToProfile(Image.fromarray(BYTES), io.BytesIO(profile), srgb)
    )
    assert abs(expected - BYTES.astype(int)).max() > 20
    np.testing.assert_array_equal(shown("wide.png"), expected)


def test_transparent_pixels_are_grey():
    alpha = np.tri(30, 40, dtype=np.uint8) * 255
    Image.fromarray(np.dstack([BYTES, alpha])).save("cut.png")
    np.testing.assert_array_equal(shown("cut.png"), np.where(alpha[..., None], BYTES, 128))


def test_white_is_zero():
    tifffile.imwrite("scan.tif", BYTES[..., 0], photometric="miniswhite")
    np.testing.assert_array_equal(shown("scan.tif")[..., 0], 255 - BYTES[..., 0])


@pytest.mark.parametrize("metadata", [{}, {"fits_header": None}])
def test_levels_follow_the_values_whatever_their_units_and_gaps(metadata):
    values = np.random.default_rng(0).lognormal(size=(30, 40))
    values[3, 4], values[5, 6] = np.nan, np.inf
    plain, *others = (
        shown(Picture(one, metadata=metadata))
        for one in (values, 1e-17 * values, 1e6 * values - 1e7)
    )
    assert (plain[3, 4, 0], plain[5, 6, 0], plain.std() > 10) == (0, 255, True)
    assert all(abs(one - plain).max() <= 1 for one in others)
    assert shown(Picture(np.full((9, 9), np.nan), metadata=metadata)).max() == 0

"""The priors of `photo`: which one serves, and what the learned one must cope with."""

import numpy as np
import pytest
from scipy import ndimage

from deblur import InputError, Picture, restore
from tests import scenes
from tests.scenes import HOOK, photographed

GREY, COLOUR = scenes.grey(190, 230), scenes.colour(170, 200)
BLURRED = photographed(GREY[:60, :70], HOOK)[0]


@pytest.mark.parametrize("scene", [GREY, COLOUR], ids=["grey", "colour"])
def test_strength_goes_from_sharper_to_smoother(scene):
    image = photographed(scene, HOOK, 0.01)[0]
    results = (
        restore(image, HOOK, prior="learned", strength=s).image for s in (0.3, 0.7, 1, 1.5, 3, 10)
    )
    roughness = [np.std(np.diff(one, 2, axis=1)) for one in results]
    assert (np.diff(np.log(roughness)) < -0.02).all()


UNFIT = {
    "a stack": (np.stack([BLURRED] * 8), np.stack([HOOK] * 3), {}),
    "2 channels": (np.dstack([BLURRED] * 2), HOOK, {"channel_axis": -1}),
    "PSFs of their own": (np.dstack([BLURRED] * 3), [HOOK, HOOK, HOOK**1.1], {}),
}


@pytest.mark.parametrize("kind", UNFIT)
def test_the_dct_serves_where_the_network_cannot(kind):
    image, psf, options = UNFIT[kind]
    assert restore(image, psf, method="photo", **options).report.prior == "dct"
    with pytest.raises(InputError, match=f"prior learned is not for .*{kind}"):
        restore(image, psf, prior="learned", **options)


def test_dyes_are_grey_pictures():
    dyes = Picture(np.stack([BLURRED, 50 * BLURRED[::-1, ::-1]]), "CYX")
    result = restore(dyes, [HOOK, HOOK[::-1, ::-1]], prior="learned")
    assert result.report.prior == "learned"
    np.testing.assert_allclose(
        result.image[0], restore(BLURRED, HOOK, prior="learned").image, atol=1e-3
    )


def test_a_denoiser_takes_the_place_of_the_dct():
    def smooth(image, sigma):
        return ndimage.gaussian_filter(image, 0.5)

    results = [
        restore(BLURRED, HOOK, denoiser=smooth, **o)
        for o in ({}, {"prior": "dct"}, {"method": "tv"})
    ]
    assert {one.report.prior for one in results} == {"custom"}
    np.testing.assert_array_equal(results[0].image, results[2].image)
    with pytest.raises(InputError, match="denoiser is of no use to prior learned"):
        restore(BLURRED, HOOK, denoiser=smooth, prior="learned")


def test_only_photo_has_a_prior():
    assert restore(BLURRED, HOOK, method="wiener").report.prior is None
    with pytest.raises(InputError, match="prior is of no use to method wiener; it is for photo"):
        restore(BLURRED, HOOK, method="wiener", prior="dct")

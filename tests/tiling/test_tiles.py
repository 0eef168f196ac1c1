import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from deblur import DeblurWarning, InputError, restore
from deblur.backend import host
from deblur.methods import METHODS
from deblur.tiling.tiles import Tiling
from tests import scenes
from tests.scenes import HOOK, photographed, psnr, relative

BLURRED, TRUTH = photographed(scenes.grey(260, 300), HOOK)
PSF = "gaussian:sigma=1,sigma_z=1"


@st.composite
def spans(draw):
    length = draw(st.integers(1, 300))
    start = draw(st.integers(0, length - 1) | st.just(0))
    return length, slice(start, draw(st.integers(start + 1, length) | st.just(length)))


@given(spans(), spans(), st.integers(8, 99), st.integers(1, 50))
def test_the_tiles_of_any_region_add_up_to_it(rows, columns, side, halo):
    shape, region = zip(rows, columns, strict=True)
    picture = np.random.default_rng(0).random(shape)
    tiling = Tiling.single(shape, region, (halo, halo)).with_side(side)
    total, owners = np.zeros_like(picture[region]), np.zeros(shape, int)
    for tile in tiling:
        assert np.less_equal(picture[tile.window].shape, tiling.window_shape).all()
        total[tile.place] += picture[tile.window][tile.inner] * tile.weights(like=picture)
        owners[tile.window][tile.core] += 1
    np.testing.assert_allclose(total, picture[region])
    assert (owners[region] == 1).all()
    assert owners.sum() == total.size


@pytest.mark.filterwarnings("ignore::deblur.DeblurWarning")
@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_tiles_show_no_seam(method):
    whole, tiled = (restore(BLURRED, HOOK, method=method, tile=tile) for tile in (None, 150))
    assert (tiled.report.tiles, tiled.report.noise) == (4, whole.report.noise)
    assert psnr(tiled.image, TRUTH) > psnr(whole.image, TRUTH) - (0.1 if method == "auto" else 0.5)
    jumps = abs(np.diff(tiled.image - whole.image, axis=1)).mean(axis=0)
    assert jumps[140:150].max() <= 1.5 * np.delete(jumps, slice(140, 150)).max() + 1e-4


@pytest.mark.filterwarnings("ignore:the halo")
def test_a_tile_of_empty_sky_and_a_tiled_stack(random):
    sky = np.pad(scenes.counted(scenes.stars(), HOOK)[0], [(0, 0), (0, 200)])
    assert relative(restore(sky, HOOK, tile=110).image, restore(sky, HOOK).image) < 0.01
    stack = scenes.counted(scenes.stars((50, 70, 80)), scenes.bell(1, 2, 3))[0]
    tiled, whole = (restore(stack, PSF, tile=tile, iterations=8).image for tile in (40, None))
    assert relative(tiled, whole) < 0.01


def test_the_memory_budget():
    assert restore(BLURRED, HOOK, method="wiener", max_memory="3MiB").report.tiles > 1
    with pytest.raises(InputError, match=r"needs .* MiB"):
        restore(BLURRED, HOOK, max_memory="50kB")
    with pytest.warns(DeblurWarning, match="dwarfs"):
        restore(BLURRED[:100, :100], HOOK, method="wiener", tile=25)


def test_a_result_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(type(host()), "free_bytes", lambda self: 100 << 20)
    with pytest.raises(InputError, match=r"the result needs .* Dask"):
        restore(np.broadcast_to(BLURRED, (900, *BLURRED.shape)), HOOK, device="cpu")


def test_a_batch_that_runs_out_of_memory_goes_on_in_halves():
    batch, calls = np.stack([BLURRED[:70, :130] * scale for scale in (1, 2, 3)]), []

    def denoiser(image, sigma):
        calls.append(sigma)
        if len(calls) == 40:  # in the second tile
            raise MemoryError
        return image

    found = restore(batch, HOOK, denoiser=denoiser, tile=70)
    expected = restore(batch, HOOK, denoiser=lambda image, sigma: image, tile=70)
    np.testing.assert_allclose(found.image, expected.image, atol=1e-4)
    assert len(calls) > 3 * 2 * 9

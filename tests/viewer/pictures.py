"""The files that the viewer's tests open, written into the current folder."""

import numpy as np
from PIL import Image
from skimage import data

import deblur
from tests import scenes
from tests.scenes import HOOK, photographed

SCENE = data.astronaut()[20:268, 100:410] / 255  # 240 × 300 are left under HOOK


def photo(name="photo.png", scene=SCENE, psf=HOOK, **saving):
    """Return its pixels as they are read. The PSF goes to `psf.npy`."""
    levels = np.rint(255 * photographed(scene, psf)[0].clip(0, 1)).astype(np.uint8)
    Image.fromarray(levels).save(name, **saving)
    np.save("psf.npy", psf)
    return np.asarray(Image.open(name))


def large_photo(name="large.png"):
    """Of 1200 × 1600 pixels, which is more than a preview takes at once."""
    return photo(name, np.pad(data.camera() / 255, [(0, 696), (0, 1098)], "symmetric"))


def sky(name="sky.fits"):
    frame = scenes.counted(scenes.stars((212, 252), count=40), scenes.bell(1.4, 6))[0]
    deblur.write(name, frame)
    return frame


def series_of_stacks(name="cells.ome.tif"):
    """TZCYX, with other spots at each time and in each channel, and voxels three times as deep."""
    random, spots = np.random.default_rng(0), np.full((2, 2, 12, 48, 64), 30.0)
    spots[tuple(random.integers(0, n, 120) for n in spots.shape)] = 40_000
    psf = deblur.make_psf("gaussian:sigma=1.3,sigma_z=1")
    counts = random.poisson(deblur.Blur(psf, spots.shape[2:]) @ spots).astype(np.uint16)
    spacing = {"Z": 300, "Y": 100, "X": 100}
    deblur.write(name, deblur.Picture(counts.swapaxes(1, 2), "TZCYX", spacing=spacing))
    return deblur.read(name)


def restored(name, psf, **options):
    """As the screen should show it."""
    return deblur.restore(deblur.read(name), psf, **options).cast()

"""The noise where a field is softest.

JPEG leaves its errors at middle frequencies. Under a field's sharp cells they pass for the scene,
but its soft cells amplify them.
"""

import numpy as np

from deblur.backend import Array
from deblur.psf.placed import Psf, is_nearly_a_point
from deblur.sensor.patches import patch_windows
from deblur.sensor.power import Power
from deblur.sensor.quiet import has_bright_points
from deblur.sensor.spectrum import fit_spectrum
from deblur.windows import Shape, Window

_TRUSTED = 0.5  # of one patch's noise; the rest may be the PSF's change within it


def least_noise(patches: Array, psf: Psf, space: Shape) -> np.ndarray:
    """For each member. The `patches` are one channel's, and so is the field."""
    psfs = [_typical_in(window, psf) for window in patch_windows(space, psf.taps)]
    softest = int(np.argmin([np.sum(one**2) for one in psfs]))
    noise = fit_spectrum(Power.of(patches[:, softest, None]), psfs[softest]).noise
    tells = ~has_bright_points(patches) & (not is_nearly_a_point(psfs[softest]))
    return _TRUSTED * noise * tells


def _typical_in(window: Window, psf: Psf) -> np.ndarray:
    rows, columns = (np.linspace(span.start, span.stop, 3) for span in window)
    cells = np.array([[psf.at(y, x)[0] for x in columns] for y in rows])
    return Psf(cells[None], (rows, columns)).typical[0]

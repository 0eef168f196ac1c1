"""What each tuned constant is worth: the change in mean PSNR when it is made smaller or larger.

A constant counts as tuned if its line's comment begins with that word. To refit one, change it
toward the better side and run this again. Arguments keep only the modules that they name.
"""

import inspect
import re
import sys
import warnings
from importlib import import_module
from unittest.mock import patch

import numpy as np
from common import photographed, print_table, psnr
from quality import jpegs, lights, photographs, skies
from scipy import ndimage

import deblur

FACTORS = (0.7, 1.4)


def stacks():
    """Hollow and solid blobs under a widefield PSF."""
    psf = deblur.make_psf(
        "widefield:na=1.2,wavelength=520,index=1.33,pixel=110,step=300,size=21,depth=15"
    )
    random = np.random.default_rng(0)
    field = ndimage.gaussian_filter(random.standard_normal((44, 100, 110)), (1.5, 4, 4))
    sharp = 0.02 + 0.9 * np.exp(-(((field / field.std() - 1.8) / 0.4) ** 2))
    mean, truth = photographed(sharp, psf, 0)
    for photons in (100, 2000):
        yield (random.poisson(photons * mean) / photons).astype(np.float32), truth, psf


# Each module that has tuned constants, with options that use them and the cases to judge it on.
MODULES = {
    "variational.wiener": ({"method": "wiener"}, (photographs, jpegs)),
    "variational.tv": ({"method": "photo"}, (photographs, jpegs, lights)),
    "variational.polish": ({"prior": "dct"}, (photographs, jpegs)),
    "variational.lights": ({"method": "photo"}, (lights,)),
    "variational.outskirts": ({"method": "photo"}, (photographs,)),
    "methods.photo": ({"method": "photo"}, (photographs, jpegs)),
    "variational.rl": ({"method": "rl"}, (photographs, skies, stacks)),
    "priors.dct": ({"prior": "dct"}, (photographs, jpegs)),
    "sensor.spectrum": ({"method": "photo"}, (photographs, jpegs)),
    "methods.rl": ({"method": "rl"}, (stacks,)),
    "methods.krylov.method": ({"method": "tsvd"}, (photographs, jpegs)),
}


def mean_psnr(options, cases):
    return np.mean([psnr(deblur.restore(y, k, **options).image, x) for y, x, k in cases])


def main():
    warnings.simplefilter("ignore", deblur.DeblurWarning)
    for path in sys.argv[1:] or MODULES:
        module, (options, sets) = import_module(f"deblur.{path}"), MODULES[path]
        cases = [case for generate in sets for case in generate()]
        usual, rows = mean_psnr(options, cases), []
        for name in re.findall(r"^(\w+) = .*# tuned", inspect.getsource(module), re.MULTILINE):
            value = getattr(module, name)
            rows.append({path: name, "value": value})
            for factor in FACTORS:
                changed = round(factor * value) if isinstance(value, int) else factor * value
                with patch.object(module, name, changed):
                    rows[-1][f"dB at {factor} times"] = f"{mean_psnr(options, cases) - usual:+.2f}"
        print_table(rows)


if __name__ == "__main__":
    main()

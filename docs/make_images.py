"""Make the manual's pictures: `make samples`."""

import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import deblur
from deblur.psf.chart import chart_of
from deblur.study.comparison import Comparison
from deblur.study.convergence import save_convergence

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))

from fields import BLURS, photographed
from specimens import OPTICS as STACK_OPTICS
from specimens import exposed, vesicles_and_fibres

HERE = Path(__file__).parent
OPTICS = "na=1.2,wavelength=520,index=1.33,pixel=80,step=160,size=31,depth=21"
MODELS = [
    "gaussian:sigma=4,sigma_y=2,angle=30",
    "motion:length=21,angle=30",
    "disk:radius=6.5",
    "box:size=7",
    "moffat:fwhm=4",
    "airy:fwhm=3",
    "shake:size=21,seed=3",
    f"widefield:{OPTICS}",
    f"confocal:{OPTICS}",
]

blurred = deblur.read(HERE.parent / "data/blurred.png")
restored = deblur.restore(blurred, HERE.parent / "data/motion.png").image
pair = np.hstack([image[30:290, 50:450] for image in (blurred.data, restored)])
deblur.write(HERE / "images/before-after.png", pair / 255, depth=8)

random = np.random.default_rng(4)
clouds = np.fft.irfft2(
    np.fft.rfft2(random.standard_normal((260, 400)))
    * (np.hypot(*np.ix_(np.fft.fftfreq(260), np.fft.rfftfreq(400))) + 0.008) ** -1.9
)
scene = 150 * np.exp(clouds / clouds.std()) * (np.arange(400) / 400) ** 3 + 500
places = random.normal((130, 150), (60, 90), (500, 2)).astype(int) % scene.shape
scene[tuple(places.T)] += 1500 * random.random(500) ** -1.05
frame = random.poisson(deblur.Blur(deblur.make_psf("moffat:fwhm=4"), scene.shape) @ scene)
pair = np.hstack([frame, deblur.restore(frame, "auto").image])
deblur.write(HERE / "images/sky.png", np.arcsinh((pair - 440) / 90) / 4.5, depth=8)

z, y, x = np.ogrid[-20:20, -90:90, -130:130]
nucleus = (z / 7) ** 2 + ((y + 10) / 30) ** 2 + ((x - 20) / 42) ** 2 < 1
body = (z / 12) ** 2 + (y / 80) ** 2 + (x / 120) ** 2 < 1
cell = 1e4 * np.where(nucleus, 0.25, body * vesicles_and_fibres(body.shape))
stack = exposed(cell, deblur.make_psf(f"widefield:{STACK_OPTICS},depth=79"))
stacks = [one - 100.0 for one in (stack, deblur.restore(stack, f"widefield:{STACK_OPTICS}").image)]
views = [np.vstack([one[20], one[:, 85].repeat(2, axis=0)]) / one[20].max() for one in stacks]
deblur.write(HERE / "images/stack.png", np.hstack(views).clip(0, 1) ** 0.7, depth=8)

sharp = deblur.read(HERE.parent / "data/sharp.png")
turned, field = photographed(sharp.data[:380, 60:440] / 255, BLURS["turning camera"])
with warnings.catch_warnings(action="ignore"):  # that one PSF does not explain the picture
    results = [deblur.restore(turned, psf).image for psf in (field.psfs[3, 3], field)]
chart = np.asarray(Image.fromarray(chart_of([field.psfs])).resize(turned.shape[::-1])) / 255
deblur.write(HERE / "images/field.png", np.block([[chart, turned], results]).clip(0, 1), depth=8)

comparison = Comparison(blurred, HERE.parent / "data/motion.png", sharp, {})
for precond in ("none", "C1", "M1"):
    comparison.add("tsvd", precond)
with (HERE / "images/convergence.png").open("wb") as file:
    save_convergence(comparison, file, ".png")

figure = Figure(figsize=(12, 5.4), layout="constrained")
for i, model in enumerate(MODELS, start=1):
    psf = deblur.make_psf(model)
    if psf.ndim == 3:
        psf, model = psf[:, 15], model.partition(":")[0] + ", seen from the side"
    axes = figure.add_subplot(2, 5, i, xticks=[], yticks=[])
    axes.imshow(np.pad(psf, 2) ** 0.4, "gray")
    axes.set_title(model.replace(":", ":\n"), fontsize=10)
figure.savefig(HERE / "images/models.png", dpi=75)

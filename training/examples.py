"""Training examples: small periodic problems, in the state in which the network meets them.

A whole simulated picture is measured by deblur's own survey, so that the network learns to read the
noise as that reports it. Parts of its scene are then shot again, with a periodic blur, and get
deblur's own first fit.
"""

from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from deblur.backend import Array, host, per_member
from deblur.methods import photo
from deblur.operators import evaluation
from deblur.priors.conditions import Conditions
from deblur.psf.placed import Psf
from deblur.sensor.curve import Curve
from deblur.sensor.doubt import PsfDoubt
from deblur.sensor.inspection import Givens, Inspection
from deblur.sensor.lines import Lines
from deblur.sensor.source import Maps, Source
from deblur.sensor.stated import StatedNoise
from deblur.sensor.survey import Survey
from deblur.variational import stages, tv
from deblur.variational.data_term import DataTerm
from deblur.variational.domain import GAP, Domain
from deblur.variational.sketch import sketch, with_loose_ceiling
from training.camera import Camera
from training.scenes import log_uniform, random_scene

_WHOLE = 320  # the side of a picture
_AREA = 6 * 96**2  # of all the parts that are taken from it
_SEAM = 8  # pixels over which a part fades into its other end
_PSF_ERROR = 0.006  # as `deblur.estimate` gives it for a free kernel
_POOL = 1500 * 96**2  # pixels of examples that are kept, from which batches are drawn: 1 GB
_USES = 8
_FIRST_BATCHES = 10


class Example(NamedTuple):
    """Pictures have three channels, which are the same in a grey one. White is about 1.

    In a batch, each array has an axis of members in front, and may be a tensor.
    """

    start: Array
    truth: Array
    data: Array
    weights: Array
    bounds: Array
    lacking: Array  # this and the next two have one channel
    inside: Array  # true where the picture is
    psf: Array  # centred on the first pixel
    ceiling: Array  # above which no error counts, for each channel
    curve: Array  # exponent, origin and knee
    conditions: Array
    scales: Array
    is_colour: Array
    usual_error: Array  # the start's mean square error, over the parts of the whole picture

    def turned(self, rng: Generator) -> "Example":
        """Moved, and mirrored about its first pixel, in which the network should see no change."""
        side, swaps = self.start.shape[-1], rng.random() < 0.5
        rows, columns = (rng.choice([-1, 1]) * np.arange(side) for _ in range(2))

        def moved(x: np.ndarray, down: int = 0, across: int = 0) -> np.ndarray:
            x = x.take(rows + down, 1, mode="wrap").take(columns + across, 2, mode="wrap")
            return x.swapaxes(1, 2) if swaps else x

        shift = rng.integers(side, size=2)
        pictures = [moved(x, *shift) for x in self[:7]]
        return Example._make([*pictures, moved(self.psf), *self[8:]])


def batches(rng: Generator, photographs: list[Path], size: int, side: int) -> Iterator[Example]:
    """Without end. An example takes longer to make than to learn from, so it is used many times."""
    pool: deque[Example] = deque(maxlen=_POOL // side**2)
    owed = float(_FIRST_BATCHES * size)
    while True:
        while owed > 0:
            fresh = examples_of_one_picture(rng, photographs, side)
            pool.extend(fresh)
            owed -= len(fresh)
        yield stacked([pool[i].turned(rng) for i in rng.choice(len(pool), size, replace=False)])
        owed += size / (_USES if len(pool) == pool.maxlen else _USES / 3)


def stacked(examples: list[Example]) -> Example:
    return Example(*(np.stack(field) for field in zip(*examples, strict=True)))


def examples_of_one_picture(rng: Generator, photographs: list[Path], side: int) -> list[Example]:
    """None, if the network would not be given that picture."""
    camera = Camera.random(rng)
    sharp = camera.sharp(random_scene(rng, photographs, _WHOLE)).astype(np.float32)
    survey = _surveyed(rng, camera, camera.shot(rng, sharp, is_periodic=False))
    if survey.levels.has_trend.any() or (not survey.sensor.is_colour.all() and camera.is_colour):
        return []
    count = max(1, round(_AREA / side**2))
    truth = np.stack([_periodic_part(rng, sharp, side) for _ in range(count)])
    shots = np.stack([camera.shot(rng, one, is_periodic=True) for one in truth])
    return _examples(rng, camera, survey, truth, shots)


def _source(frames: np.ndarray, mask: np.ndarray | None = None) -> Source:
    return Source(frames.astype(np.float32), Maps(mask=mask), host(), np.dtype(np.float32))


def _surveyed(rng: Generator, camera: Camera, picture: np.ndarray) -> Survey:
    source, stated = _source(picture[None]), StatedNoise()
    if not camera.quality and not camera.photon_noise and rng.random() < 0.08:
        stated = StatedNoise(sigma=max(camera.read_noise, 0.0012 * camera.clips))
    psf, givens = Psf.even(camera.believed_psf[None]), Givens(keeps_trend=False)
    error = _PSF_ERROR * camera.admits_doubt
    survey = Survey.of(
        source, Lines.of(source), Inspection(False), psf, givens, stated, PsfDoubt(error=error)
    )
    levels = survey.levels
    return survey.through(Curve.of(camera.believed_gamma, levels.black, levels.contrast, 1))


def _periodic_part(rng: Generator, sharp: np.ndarray, side: int) -> np.ndarray:
    """The busier of two. Its ends are blended, so that they join."""
    span = side + _SEAM
    corners = rng.integers(_WHOLE - span + 1, size=(2, 2))
    parts = (sharp[:, top : top + span, left : left + span] for top, left in corners)
    part = max(parts, key=lambda one: one.std()).copy()
    share = (np.arange(_SEAM, dtype=np.float32) + 0.5) / _SEAM
    for _ in range(2):
        part[..., :_SEAM] += (1 - share) * (part[..., side:] - part[..., :_SEAM])
        part = part[..., :side].swapaxes(1, 2)
    return part


def _random_mask(rng: Generator, shape: tuple[int, ...]) -> np.ndarray | None:
    if rng.random() > 0.05:
        return None
    size = log_uniform(rng, 0.3, 5)
    field = ndimage.gaussian_filter(rng.random((shape[0], 1, *shape[2:])), (0, 0, size, size))
    return np.broadcast_to(field < np.quantile(field, log_uniform(rng, 0.003, 0.2)), shape)


def _examples(
    rng: Generator, camera: Camera, survey: Survey, truth: np.ndarray, shots: np.ndarray
) -> list[Example]:
    (count, channels, side, _), psf = shots.shape, survey.psf
    each = np.zeros(count, int)
    sensor, defects = survey.sensor.of_members(each), survey.defects.of_members(each)
    prepared = photo.Photo(prior="learned").prepare(survey).of_members(each)
    # Beyond a border, a scene goes on unseen. The grid leaves room for that, if it can.
    rows, columns = (
        side - min(taps + GAP, side // 2 - GAP) * (rng.random() < 0.17) for taps in psf.taps
    )
    shots = shots[..., :rows, :columns]
    seen = sensor.observe(_source(shots, _random_mask(rng, shots.shape)), defects, psf)
    domain = Domain((rows, columns), (side, side), mirrored=False)
    term = with_loose_ceiling(DataTerm.of(seen, domain), prepared.loose_ceiling)

    noise = prepared.joint_noise(log_uniform(rng, 0.93, 1.07))
    settings = tv.Settings.for_noise(noise, channels, round(log_uniform(rng, 4.5, 16.5)), psf.area)
    first = sketch(
        term, settings._replace(data_penalty=photo.BRIEF_PENALTY), prepared.ceiling, noise, psf
    )
    start, term, levels = first.apart_from_lights()[0], first.term, sensor.levels
    truth = (truth - per_member(levels.black, truth)) / per_member(levels.contrast, truth)
    ceiling = (
        (1 - levels.black) / levels.contrast if camera.clips else np.full((count, channels), 3)
    )
    inside = domain.padded(np.ones((count, 1, rows, columns)), bool)
    limit = per_member(ceiling, truth)
    errors = (np.minimum(start, limit) - np.minimum(truth, limit))[domain.inside] ** 2
    if not errors.mean() < 0.1:  # a ruin teaches nothing
        return []

    transfer = evaluation.transfer(psf.middle[0], domain.shape, host(), np.float32)
    psf = host().irfft(transfer, domain.shape)[None]
    curve = sensor.curve or Curve.of(1, levels.black, levels.contrast, 1)
    pictures = [
        x.repeat(3 // channels, 1) for x in (start, truth, term.data, term.weights, term.bounds)
    ]
    fields = [
        *pictures,
        stages.lacking(term),
        inside,
        [psf] * count,
        ceiling.repeat(3 // channels, 1),
        np.column_stack([one[:, 0] for one in (curve.exponent, curve.origin, curve.knee)]),
        Conditions.of(survey).of_members(each).rows(noise),
        np.column_stack(stages.Scales.for_noise(noise)),
        [camera.is_colour] * count,
        [errors.mean()] * count,
    ]
    return [Example(*(np.asarray(field[i], np.float32) for field in fields)) for i in range(count)]

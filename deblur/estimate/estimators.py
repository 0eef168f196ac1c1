"""The table of estimators. Each proposes kernels for one stage, and the judges choose."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import fft, ndimage, optimize

from deblur.estimate import kernels
from deblur.estimate.spectrum import gaussian_width
from deblur.estimate.stage import Candidate, Model, Proposal, Stage
from deblur.estimate.starts import one_path
from deblur.estimate.trails import trails_in
from deblur.estimate.trials import free_kernels

Estimator = Callable[[Stage], Iterator[Proposal]]

_LEAST_SIDE = 64  # of a level on which ripples can tell a model's size
_TRAIL_AREAS = 50_000, 1_500_000  # of the levels that are searched for trails
_SOFT_LEVELS = 0, 3  # on which a Gaussian is fitted
_OVAL, _NARROWEST = 0.72, 0.6  # a Gaussian is round unless its σ have a lower ratio; and in pixels
_WIDER = 1.35  # fine detail makes a Gaussian seem narrower, so a wider one is proposed too
_AGREEING = 0.9, 1.5  # ratios between two estimates of one σ
_TRAILS_HEARD = 3  # those that ripples favour
_RADII = np.geomspace(1.6, 7, 24)  # larger disks come up from coarser levels


def _trail(stage: Stage) -> Iterator[Proposal]:
    if _TRAIL_AREAS[0] < stage.whole.stored.size < _TRAIL_AREAS[1] or stage.number == 0:
        yield partial(_best_trail, stage)


def _best_trail(stage: Stage) -> Candidate:
    level = stage.whole if stage.whole.stored.size < _TRAIL_AREAS[1] else stage.parts
    planes = stage.canvas.backend.to_host(level.light(stage.is_bent))
    reach = min(stage.most_reach, stage.ripple.side // 5)
    trails = sorted(trails_in(np.vstack(list(planes)), reach), key=stage.ripple)
    thinned = [one_path(one) for one in trails[-1:]]  # a clipped trail is too thick
    best = [Candidate("trail", one) for one in trails[-_TRAILS_HEARD:] + thinned or [kernels.POINT]]
    return max(best, key=lambda one: stage.heard(one).score)


def _disk(stage: Stage) -> Iterator[Proposal]:
    if _is_due(stage, "disk"):
        yield partial(_best_disk, stage)


def _best_disk(stage: Stage) -> Candidate:
    def loss(radius: float) -> float:
        return -stage.ripple(Candidate.of(Model("disk", radius)).kernel)

    radii = [*_RADII, *(one.size for one in _models(stage, "disk"))]
    radii += [2 * kernels.widest(one.kernel)[0] for one in stage.parents[:1]]
    best = min(np.clip(radii, 1, stage.most_reach), key=loss)
    reach = min(0.06 * best, 0.6)
    bounds = best - reach, min(best + reach, stage.most_reach + 0.5)
    found = optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 0.02})
    return Candidate.of(Model("disk", found.x))


def _motion(stage: Stage) -> Iterator[Proposal]:
    if _is_due(stage, "motion"):
        yield partial(_best_line, stage)


def _best_line(stage: Stage) -> Candidate:
    def line(at: np.ndarray) -> Candidate:
        return Candidate.of(Model("motion", np.clip(at[0], 1, 2 * stage.most_reach), at[1]))

    def loss(at: np.ndarray) -> float:
        return -stage.ripple(line(at).kernel)

    starts = _dips(stage.ripple.logs, stage.ripple.side, 2 * stage.most_reach)
    starts += [(one.size, one.angle) for one in _models(stage, "motion")]
    for spread, angle in (kernels.widest(one.kernel) for one in stage.parents):
        starts.append((12**0.5 * spread, angle))
    start = min(np.array(starts, float), key=loss)
    simplex = start + np.array([[0, 0], [0.6, 0], [0, 35 / max(start[0], 3)]])
    options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": 1e-3, "maxfev": 30}
    return line(optimize.minimize(loss, start, method="Nelder-Mead", options=options).x)


def _dips(logs: np.ndarray, side: int, longest: int) -> list[tuple[float, float]]:
    """A line's zeros make a dip in the cepstrum, at its own length and angle."""
    y, x = np.ix_(*[fft.fftfreq(side, 1 / side)] * 2)
    lengths, angles = np.hypot(y, x), np.degrees(np.arctan2(-y, x))
    allowed = (lengths >= 3) & (lengths <= max(longest, 3)) & (angles >= 0) & (angles < 180)
    depth = fft.irfft2(logs, (side, side)) * np.sqrt(lengths) * allowed
    dips = np.where(depth == ndimage.minimum_filter(depth, 3, mode="wrap"), depth, 0)
    return [(lengths.flat[i], angles.flat[i]) for i in np.argsort(dips, axis=None)[:4]]


def _gaussian(stage: Stage) -> Iterator[Proposal]:
    if stage.number in _SOFT_LEVELS:
        yield from _gaussians(stage)


def _gaussians(stage: Stage) -> list[Candidate]:
    """Steps tell its width roughly. The spectrum tells it well, unless the scene misleads it."""

    def in_doubt(model: Model) -> list[Candidate]:
        return [Candidate.of(model), Candidate.of(model).enlarged(_WIDER, stage.most_reach)]

    by_spectrum = gaussian_width(stage.canvas.pictures, stage.most_reach / 2)
    ellipse = stage.edges.ellipse()
    if ellipse is None or stage.edges.are_lines:
        return in_doubt(Model("gaussian", by_spectrum))
    larger, smaller, angle = ellipse
    if smaller < _OVAL * larger and larger > _NARROWEST:
        ratio = max(smaller, _NARROWEST / 2) / larger
        return in_doubt(Model("gaussian", min(larger, stage.most_reach / 2), angle, ratio))
    by_edges = float(np.clip((larger + smaller) / 2, _NARROWEST / 2, stage.most_reach / 2))
    if _AGREEING[0] < by_spectrum / by_edges < _AGREEING[1]:
        return [Candidate.of(Model("gaussian", by_spectrum))]
    return in_doubt(Model("gaussian", by_edges))


def _is_due(stage: Stage, kind: str) -> bool:
    """A model is sought on every other level, and refined on each if it has survived."""
    is_sought = stage.number % 2 == 0 and min(stage.whole.shape) >= _LEAST_SIDE
    return is_sought or stage.number == 0 or bool(_models(stage, kind))


def _models(stage: Stage, kind: str) -> list[Model]:
    return [one.model for one in stage.parents if one.model and one.kind == kind]


ESTIMATORS: dict[str, Estimator] = {
    "shake": free_kernels,
    "trail": _trail,
    "disk": _disk,
    "motion": _motion,
    "gaussian": _gaussian,
}


def estimators_for(kind: str) -> list[Estimator]:
    """A light's trail is shake too."""
    names = {"auto": list(ESTIMATORS), "shake": ["shake", "trail"]}.get(kind, [kind])
    return [ESTIMATORS[name] for name in names]

"""Wiener, total variation and Richardson-Lucy, with their settings taken from the survey."""

from collections.abc import Callable
from typing import Any

import numpy as np

from deblur import progress
from deblur.backend import Array, adopt
from deblur.errors import InputError
from deblur.pipeline.options import Options
from deblur.pipeline.report import Outcome
from deblur.pipeline.sensor import Observation
from deblur.pipeline.survey import Survey
from deblur.variational import rl, tv, wiener
from deblur.variational.grid import Grid
from deblur.variational.lights import Lights
from deblur.variational.polish import Denoiser, block_denoiser, polish

_TOLERANCE = (4, 0.02)  # a datum loses weight beyond this many times the noise, plus this
_STACK_STEPS = 0.72  # of those that predict best; along z, noise grows where no datum shows it


def run_wiener(seen: Observation, survey: Survey, options: Options) -> Outcome:
    grid = Grid(seen.data, seen.kinds, survey.psfs, options.boundary)
    weight, steps = survey.smoothing * options.strength**2, options.iterations or wiener.STEPS
    x, _ = wiener.wiener(grid, weight, steps)
    return Outcome(x[grid.inside], {"steps": steps, "parameter": weight, "stop": "iterations"})


def run_tv(seen: Observation, survey: Survey, options: Options) -> Outcome:
    grid = Grid(seen.data, seen.kinds, survey.psfs, options.boundary)
    noise = np.sqrt(np.mean(survey.noise**2, axis=1)) * options.strength
    settings = tv.Settings(
        weight=tv.weight_for(noise, channels=seen.data.shape[1]),
        tolerance=_TOLERANCE[0] * noise + _TOLERANCE[1],
        steps=options.iterations or tv.STEPS * (2 if grid.mirrored else 1),  # the mirrors lag
    )
    levels = survey.levels
    clip = (levels.clip - levels.black) / levels.contrast
    lights = Lights(grid, clip, noise) if survey.lit.any() else None
    polished = options.polish and (options.denoiser is not None or grid.height >= 8)
    with progress.part(0, 0.5 if polished else 1):
        x = tv.total_variation(grid, settings)
    if polished:
        denoise = _wrapped(options.denoiser, grid) if options.denoiser else block_denoiser(grid)
        with progress.part(0.5, 1):
            x = polish(grid, x, noise, settings.tolerance, denoise)
    if lights:
        x = lights.restored(x)
    details = {"steps": settings.steps, "parameter": settings.weight, "stop": "iterations"}
    return Outcome(x[grid.inside], details | {"polished": polished})


def _wrapped(denoiser: Callable[..., Any], grid: Grid) -> Denoiser:
    """A user's denoiser sees one picture at a time, with any channels last."""
    xp, grey = grid.backend.xp, grid.data.shape[1] == 1

    def denoise(x: Array, level: np.ndarray) -> Array:
        out = xp.empty_like(x)
        for member, sigma in enumerate(level.tolist()):
            picture = (x[member, 0] if grey else xp.moveaxis(x[member], 0, -1)).copy()
            result = grid.backend.asarray(adopt(denoiser(picture, sigma)), x.dtype)
            if result.shape != picture.shape or not xp.isfinite(result).all():
                raise InputError(
                    f"denoiser must return finite values in its input's shape, {picture.shape}"
                )
            out[member] = result if grey else xp.moveaxis(result, -1, 0)
        return out

    return denoise


def prepare_rl(sample: Observation, survey: Survey, options: Options) -> np.ndarray:
    """The number of steps for each member and channel."""
    if options.iterations:
        steps = np.full(survey.steps.shape, options.iterations)
    else:
        grid = _counts(sample, survey, options)
        steps = rl.best_steps(grid, survey.noise, survey.steps)
        steps = steps * (_STACK_STEPS if grid.depth > 1 else 1)
    return np.maximum(np.rint(steps / options.strength), 1).astype(int)


def run_rl(seen: Observation, survey: Survey, options: Options) -> Outcome:
    grid = _counts(seen, survey, options)
    x = rl.richardson_lucy(grid, survey.noise, survey.steps)
    black, contrast = survey.levels.black[:, None], survey.levels.contrast[:, None]
    background = black + contrast * survey.background
    background *= abs(background) > 1e-9 * abs(black)  # a zero that went through the scaling
    details = {
        "steps": survey.steps,
        "stop": "iterations" if options.iterations else "validation",
        "background": background,
        "gain": options.gain or contrast * survey.noise**2 / survey.signal,
    }
    return Outcome(x[grid.inside] + grid.each(survey.background), details, least=background)


def _counts(seen: Observation, survey: Survey, options: Options) -> Grid:
    """The grid of the counts above the background."""
    grid = Grid(seen.data, seen.kinds, survey.psfs, options.boundary, gap=0)
    grid.data -= grid.each(survey.background)
    return grid

"""The stages in PyTorch: the twin of `deblur/variational/stages.py`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from deblur.backend import host
from deblur.operators import evaluation
from deblur.priors import network
from deblur.variational import stages
from training.examples import Example

Weights = dict[str, Tensor]
# Takes features, weights, a bias for each member, what to add onto, and whether to rectify.
Filtering = Callable[[Tensor, Tensor, Tensor, Tensor | None, bool], Tensor]

_QUIET = 0.1  # filters that write onto features start this much smaller
_FLAT_PARTS = 0.5  # of the usual error is added to each part's, so that a clear sky counts less


def first_weights(seed: int) -> Weights:
    """The last filters start at zero, so the untrained stages only step toward the data."""
    random, weights = torch.Generator().manual_seed(seed), {}
    for name, shape in network.SHAPES.items():
        spread = 1 / math.sqrt(math.prod(shape[:-1]))
        if name.endswith("write") or name == "dense.2":
            spread = 0
        elif name.endswith("second"):
            spread *= _QUIET
        weights[name] = spread * torch.randn(shape, generator=random)
    return weights


def filtered(x: Tensor, taps: Tensor, bias: Tensor, onto: Tensor | None, rectified: bool) -> Tensor:
    """A `Filtering` for any device."""
    x = functional.pad((x.relu() if rectified else x).permute(0, 3, 1, 2), [1] * 4, "circular")
    out = functional.conv2d(x, taps.permute(3, 2, 0, 1)).permute(0, 2, 3, 1) + bias[:, None, None]
    return out if onto is None else onto + out


def restored(weights: Weights, batch: Example, filtering: Filtering = filtered) -> Tensor:
    """The scenes, from a batch of tensors."""
    shape = tuple(batch.start.shape[2:])
    tuning = network.tuning(weights, batch.conditions)

    def layer(name: str, x: Tensor, onto: Tensor | None, rectified: bool) -> Tensor:
        return filtering(x, network.taps_of(weights, name), tuning[name], onto, rectified)

    penalties = network.penalties(tuning)[..., [0, 1, 1], None, None]
    unit, usual_penalty, tolerance = batch.scales.T[..., None, None, None]
    in_use = torch.stack([batch.is_colour**0, batch.is_colour, batch.is_colour], 1)[..., None, None]
    roughness = np.log(evaluation.laplacian(shape, host(), np.float32) + stages.FLATTEST)
    roughness = batch.start.new_tensor(roughness)
    transfer = torch.fft.rfft2(batch.psf)
    power = transfer.abs() ** 2

    x, kept = in_use * _mixed(batch.start, stages.TO_OPPONENT), None
    for stage in range(network.STAGES):
        factor, tilt = penalties[:, stage].unbind(1)
        penalty = usual_penalty * torch.exp(factor + (stages.USUAL_TILT + tilt) * roughness)
        gaps = residual(_mixed(x, stages.TO_COLOURS), batch, transfer, tolerance)
        spectrum = torch.fft.rfft2(_mixed(gaps, stages.TO_OPPONENT)) * transfer.conj()
        step = torch.fft.irfft2(spectrum * (in_use / (power + penalty)), shape)
        x = x + step
        brightness = x[:, :1].detach().clip(*stages.BRIGHTNESS_RANGE)
        pairs = (torch.stack([x, step], 2) / unit[..., None]).flatten(1, 2)
        planes = torch.cat([brightness, batch.lacking, pairs], 1)
        packed = functional.pixel_unshuffle(planes, 2).permute(0, 2, 3, 1).contiguous()
        packed, kept = network.stage(layer, stage, packed, kept)
        x = x + (in_use * unit) * functional.pixel_shuffle(packed.permute(0, 3, 1, 2), 2)[:, :3]
    return _mixed(x, stages.TO_COLOURS)


def errors(scene: Tensor, batch: Example) -> Tensor:
    """Each member's mean square. Above the ceiling, one brightness is as right as another."""
    ceiling = batch.ceiling[..., None, None]
    gaps = torch.where(batch.truth < ceiling, scene - batch.truth, (scene - ceiling).clip(max=0))
    return (gaps**2 * batch.inside).mean((1, 2, 3)) / batch.inside.mean((1, 2, 3))


def loss(scene: Tensor, batch: Example) -> Tensor:
    """For each member, in dB over that of its start. It is the error alone."""
    floor = _FLAT_PARTS * batch.usual_error
    return 10 * torch.log10((errors(scene, batch) + floor) / (errors(batch.start, batch) + floor))


def _mixed(x: Tensor, matrix: np.ndarray) -> Tensor:
    return (x.new_tensor(matrix) @ x.flatten(2)).reshape(x.shape)


def residual(scene: Tensor, batch: Example, transfer: Tensor, tolerance: Tensor) -> Tensor:
    """As `DataTerm.residual` has it. No gradient flows through the weights."""
    exponent, origin, knee = batch.curve.T[..., None, None, None]
    light = _Bent.apply(scene - origin, exponent, knee)
    blurred = torch.fft.irfft2(torch.fft.rfft2(light) * transfer, scene.shape[2:])
    gap = batch.data - origin - _Bent.apply(blurred, 1 / exponent, knee**exponent)
    with torch.no_grad():
        faded = batch.weights / (batch.weights * (gap / tolerance) ** 2).clip(min=1)
        faded *= batch.bounds * gap >= 0
    return faded * gap


class _Bent(torch.autograd.Function):
    """A power, which goes on along its tangent below a knee."""

    @staticmethod
    def forward(context: Any, x: Tensor, exponent: Tensor, knee: Tensor) -> Tensor:
        above = torch.maximum(x, knee)
        ratio = (above.log() * (exponent - 1)).exp_()
        context.slope = exponent * ratio
        return torch.addcmul(ratio * above, context.slope, x - above)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return gradient * context.slope, None, None

"""SOAP: Adam, in the eigenbases of each weight's gradients along each of its axes.

Vyas and others (2024), "SOAP: improving and stabilizing Shampoo using Adam".
"""

from typing import Any

import torch
from torch import Tensor

from training.model import Weights

_RATE = 1.5e-3
_MOMENTUM, _MEMORY = 0.95, 0.99
_BETWEEN_BASES = 20  # steps
_LONGEST = 200  # a longer axis keeps its own basis


class Optimizer:
    def __init__(self, weights: Weights) -> None:
        self._weights = weights
        self.state: dict[str, Any] = {"steps": 0}
        self.state |= {name: _first_state(one) for name, one in weights.items()}

    @torch.no_grad()
    def step(self, gradients: Weights, share: float) -> None:
        """At this share of the full rate."""
        self.state["steps"] = steps = self.state["steps"] + 1
        rate = share * _RATE * (1 - _MEMORY**steps) ** 0.5 / (1 - _MOMENTUM**steps)
        for name, own in self._weights.items():
            state = self.state[name]
            gradient = gradients[name].reshape(state["mean"].shape)
            for axis, covariance in state["covariances"].items():
                rows = gradient.movedim(axis, 0).flatten(1)
                covariance.addmm_(rows, rows.T, beta=_MEMORY, alpha=1 - _MEMORY)
            if steps % _BETWEEN_BASES == 0 or steps < _BETWEEN_BASES:
                _renew_bases(state)
            turned = _turned(gradient, state["bases"])
            state["mean"].lerp_(turned, 1 - _MOMENTUM)
            state["square"].lerp_(turned * turned, 1 - _MEMORY)
            direction = state["mean"] / (state["square"].sqrt() + 1e-10)
            back = {axis: basis.T for axis, basis in state["bases"].items()}
            own.sub_(_turned(direction, back).reshape(own.shape), alpha=rate)


def _first_state(weights: Tensor) -> dict:
    """A filter's taps count as one axis."""
    like = weights.detach().flatten(0, 1) if weights.ndim == 4 else weights.detach()
    sides = {axis: n for axis, n in enumerate(like.shape) if n <= _LONGEST}
    return {
        "mean": torch.zeros_like(like),
        "square": torch.zeros_like(like),
        "covariances": {axis: like.new_zeros(n, n) for axis, n in sides.items()},
        "bases": {axis: torch.eye(n, device=like.device) for axis, n in sides.items()},
    }


def _renew_bases(state: dict) -> None:
    """The moments are carried over, the second as if its entries were independent."""
    changes = {}
    for axis, covariance in state["covariances"].items():
        basis = torch.linalg.eigh(covariance.double()).eigenvectors.float()
        changes[axis], state["bases"][axis] = state["bases"][axis].T @ basis, basis
    state["mean"] = _turned(state["mean"], changes)
    state["square"] = _turned(state["square"], {axis: one**2 for axis, one in changes.items()})


def _turned(x: Tensor, bases: dict[int, Tensor]) -> Tensor:
    for axis, basis in bases.items():
        x = (x.movedim(axis, -1) @ basis).movedim(-1, axis)
    return x.contiguous()

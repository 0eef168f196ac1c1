"""The layers of a network, as typed methods.

Features are float32 arrays (members, height, width, channels) on a periodic grid. Their channels
are a multiple of 16.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from deblur.backend.pointwise import Array

SIDE_STEP = 4  # the sides of features that are filtered are a multiple of this


class Filter(NamedTuple):
    """The weights of a 3 by 3 filter, on a device and in the order that suits it."""

    weights: Array
    inputs: int
    outputs: int


class FeatureKernels(ABC):
    """The part of `Backend` that runs `loops/network.py`, or its twin `kernels/network.cu`."""

    @abstractmethod
    def filter_of(self, weights: np.ndarray) -> Filter:
        """From float32 weights (3, 3, inputs, outputs)."""

    def filter_features(
        self, x: Array, filter: Filter, bias: Array, out: Array, *, rectified: bool, adds: bool
    ) -> None:
        """out[m, i, j] = bias[m] + Σ x[m, i + a - 1, j + b - 1] @ weights[a, b].

        If `rectified`, negative values of x count as 0. If it `adds`, it does so to `out`.
        """
        members, height, width, inputs = x.shape
        if height % SIDE_STEP or width % SIDE_STEP or inputs != filter.inputs:
            raise TypeError(f"a filter of {filter.inputs} inputs cannot take {x.shape}")
        floor = 0.0 if rectified else -np.inf
        arguments = x, filter.weights, bias, out, height, width, inputs, filter.outputs, floor, adds
        self._filter_features(members * height * width, filter, *arguments)

    def pack(self, planes: Array, out: Array) -> None:
        """out[m, i, j, 4p + 2a + b] = planes[m, p, 2i + a, 2j + b]."""
        self._regroup(planes, out, packs=True)

    def unpack(self, x: Array, out: Array) -> None:
        """The inverse of `pack`. It takes as many channels as the planes of `out` need."""
        self._regroup(out, x, packs=False)

    @abstractmethod
    def _filter_features(self, pixels: int, filter: Filter, *arguments: Array | float) -> None: ...

    @abstractmethod
    def _regroup(self, planes: Array, features: Array, packs: bool) -> None: ...

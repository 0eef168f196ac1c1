"""The trained network, run on a backend."""

import math
from functools import cache
from pathlib import Path

import numpy as np

from deblur.backend import Array, Backend
from deblur.backend.features import Filter
from deblur.errors import InputError
from deblur.priors import network

SHIPPED = Path(__file__).with_name("weights.npz")


def read_weights(path: Path) -> dict[str, np.ndarray]:
    """As float32. The file is a zip of float16 arrays, whose checksums show any damage."""
    try:
        with np.load(path, allow_pickle=False) as file:
            weights = {name: file[name].astype(np.float32) for name in file.files}
        if {name: one.shape for name, one in weights.items()} != network.SHAPES:
            raise ValueError("they are those of another network")
        if not all(np.isfinite(one).all() for one in weights.values()):
            raise ValueError("some are not finite")
    except Exception as error:  # unzipping and parsing meet damage with errors of every kind
        raise InputError(
            f"the network's weights in {path} are damaged ({error}); "
            "install deblur again, or use --prior dct"
        ) from None
    return weights


class Weights:
    """Ready for one device, for grey pictures or for colour."""

    def __init__(self, arrays: dict[str, np.ndarray], backend: Backend, channels: int) -> None:
        self.backend = backend
        self.dense = {name: one for name, one in arrays.items() if name.startswith("dense")}
        self.filters: dict[str, Filter] = {}
        for name in network.FILTERS:
            inputs = 4 * (2 + 2 * channels) if name.endswith("read") else None
            self.filters[name] = backend.filter_of(network.taps_of(arrays, name)[:, :, :inputs])


@cache
def shipped(backend: Backend, channels: int) -> Weights:
    return Weights(read_weights(SHIPPED), backend, channels)


class Network:
    """One run, through all the stages in turn."""

    def __init__(self, weights: Weights, conditions: np.ndarray) -> None:
        self._backend, self._filters = weights.backend, weights.filters
        self._tuning = network.tuning(weights.dense, conditions)
        biases = [self._tuning[name].ravel() for name in self._filters]
        ends = np.cumsum([bias.size for bias in biases]).tolist()
        uploaded = self._backend.asarray(np.concatenate(biases))  # all at once
        parts = zip(self._filters, [0, *ends], ends, strict=False)
        self._biases = {name: uploaded[begin:end] for name, begin, end in parts}
        self._kept: Array | None = None
        self._spare: Array | None = None

    @property
    def penalties(self) -> np.ndarray:
        return network.penalties(self._tuning)

    def change(self, stage: int, planes: Array) -> Array:
        """What this stage adds to the scene. `planes` are periodic, and of any size."""
        backend, (members, count, *shape) = self._backend, planes.shape
        margins, planes = [_margins(n) for n in shape], backend.asarray(planes, np.float32)
        if np.any(margins):
            planes = backend.asarray(backend.xp.pad(planes, [(0, 0), (0, 0), *margins], "wrap"))
        height, width = planes.shape[2:]
        packed = self._borrowed(members, height // 2, width // 2, 4 * count)
        backend.pack(planes, packed)
        packed, self._kept = network.stage(self._filtered, stage, packed, self._kept)
        change = backend.xp.empty((members, count // 2 - 1, height, width), np.float32)
        backend.unpack(packed, change)
        (top, _), (left, _) = margins
        return change[..., top : top + shape[0], left : left + shape[1]]

    def _filtered(self, name: str, x: Array, onto: Array | None, rectified: bool) -> Array:
        own, bias = self._filters[name], self._biases[name]
        out, adds, shape = onto, onto is not None, (*x.shape[:3], own.outputs)
        if out is None:
            is_kept = name.endswith("read")
            out = self._backend.empty(shape, np.float32) if is_kept else self._borrowed(*shape)
        self._backend.filter_features(x, own, bias, out, rectified=rectified, adds=adds)
        return out

    def _borrowed(self, *shape: int) -> Array:
        """Each filter reads or writes the kept features, so all others can share their memory."""
        if self._spare is None:
            self._spare = self._backend.empty([math.prod(shape[:3]) * network.WIDTH], np.float32)
        return self._spare[: math.prod(shape)].reshape(shape)


def padded(side: int) -> int:
    """The side on which the network works."""
    return side + sum(_margins(side))


def _margins(side: int) -> tuple[int, int]:
    """Before and after. They make the side one that it takes, and keep the new seam away."""
    margin, lacking = network.STAGES * network.REACH // 2, -side % network.SIDE_STEP
    return (margin, margin + lacking) if lacking else (0, 0)

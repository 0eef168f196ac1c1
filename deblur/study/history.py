"""A Krylov run's residual and error at each step, over all channels and tiles of a picture."""

import time
from collections.abc import Callable

import numpy as np

from deblur.backend import Array, backend_of
from deblur.job.plan import Piece
from deblur.job.tile import Tile
from deblur.methods.base import Replay
from deblur.sensor.levels import Levels


class History:
    """A `Watcher`. A part of the picture that stops early keeps its last value.

    Args:
        truth: The true frames, or None.
        as_scored: What is done to a picture before it is compared with the truth.
    """

    def __init__(
        self, truth: np.ndarray | None, as_scored: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self.truth, self.as_scored = truth, as_scored
        self.seconds = 0.0  # spent on watching, which is no part of a method's time
        self._target = 0.0  # squared, like the histories, each of which begins before any step
        self._residuals: list[np.ndarray] = []
        self._errors: list[np.ndarray] = []

    def __call__(self, members: slice, tile: Tile, levels: Levels, piece: Piece) -> None:
        start = time.perf_counter()
        for channel, replay in enumerate(piece.replays):
            truth = None if self.truth is None else self.truth[members, channel][:, *tile.place]
            self._add(replay, truth, tile, levels.of_channels(slice(channel, channel + 1)))
        self.seconds += time.perf_counter() - start

    @property
    def residuals(self) -> list[float]:
        """‖b - A x‖ / τδ after each step."""
        return _total(self._residuals, self._target)

    @property
    def errors(self) -> list[float]:
        """‖x - truth‖ / ‖truth‖ after each step."""
        return [] if self.truth is None else _total(self._errors, np.sum(self.truth**2))

    def _add(self, replay: Replay, truth: np.ndarray | None, tile: Tile, levels: Levels) -> None:
        axes, errors = tuple(range(1, len(tile.ramps) + 1)), []
        black, contrast = (np.expand_dims(a[:, 0], axes) for a in (levels.black, levels.contrast))
        share = tile.weights(like=levels.black)  # of each pixel, where tiles overlap

        def see(pictures: Array) -> None:
            image = backend_of(pictures).to_host(pictures[(..., *tile.inner)])
            gap = self.as_scored(image * contrast + black) - truth
            errors.append((share * gap**2).sum(axis=axes))

        residuals = replay.run(None if truth is None else see) * levels.contrast
        self._target += np.sum((replay.target * levels.contrast[:, 0]) ** 2)
        for member, steps in enumerate(replay.steps):
            own = residuals[member, : steps + 1]
            own = own[np.isfinite(own)]
            self._residuals.append(own**2)
            self._errors.append(np.array([step[member] for step in errors[: len(own)]]))


def _total(squares: list[np.ndarray], unit: float) -> list[float]:
    if not squares or not unit > 0:
        return []
    longest = max(map(len, squares))
    total = sum(np.pad(part, (0, longest - len(part)), "edge") for part in squares)
    return np.sqrt(total / unit)[1:].tolist()

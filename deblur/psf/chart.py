"""A field as a picture: its PSFs side by side, each where it holds."""

from collections.abc import Sequence

import numpy as np

_SIDE = 900  # pixels that the longer side is enlarged toward
_VISIBLE = 0.01  # of a cell's peak; fainter wings are cut off
_RULE = 0.25  # the grey of the lines between cells


def chart_of(fields: Sequence[np.ndarray], side: int = _SIDE) -> np.ndarray:
    """In 8 bits, from (rows, columns, height, width) for each channel. Channels lie side by side.

    Each PSF has white for its own peak, and shows the square root so that its wings are seen.
    """
    charts = [_chart(one, side // len(fields)) for one in fields]
    height = max(len(one) for one in charts)
    charts = [np.pad(one, [(0, height - len(one)), (0, 0)]) for one in charts]
    return np.rint(255 * np.hstack(charts)).astype(np.uint8)


def _chart(psfs: np.ndarray, side: int) -> np.ndarray:
    cells = abs(psfs) / abs(psfs).max(axis=(2, 3), keepdims=True)
    taps = np.array(cells.shape[2:])
    lit = np.argwhere(cells.max(axis=(0, 1)) > _VISIBLE) - taps // 2
    reach = int(abs(lit).max()) + 1
    top, left = taps // 2 + 1  # of the square, in cells that are padded by one more than the reach
    cells = np.pad(np.sqrt(cells), [(0, 0), (0, 0), *[(reach + 1, reach + 1)] * 2])
    cells = cells[..., top : top + 2 * reach + 1, left : left + 2 * reach + 1]
    zoom = max(side // (max(cells.shape[:2]) * (2 * reach + 1)), 1)
    cells = cells.repeat(zoom, axis=2).repeat(zoom, axis=3)
    cells = np.pad(cells, [(0, 0), (0, 0), (1, 1), (1, 1)], constant_values=_RULE)
    return np.block([list(row) for row in cells])

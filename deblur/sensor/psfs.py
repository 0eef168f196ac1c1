"""A picture's PSFs lie along the first axis of one array: one for all channels, or one for each."""

import numpy as np

_ONE_POINT = 0.7  # of the light, in one tap


def psf_of_channel(psfs: np.ndarray, channel: int) -> np.ndarray:
    return psfs[channel if len(psfs) > 1 else 0]


def psfs_of_channels(psfs: np.ndarray, which: slice) -> np.ndarray:
    return psfs[which] if len(psfs) > 1 else psfs


def is_nearly_a_point(psfs: np.ndarray) -> bool:
    """Then it has no light to gather, and its inverse does not amplify rounding."""
    return bool(psfs.max() >= _ONE_POINT)


def area_of(psfs: np.ndarray) -> float:
    """Over how many pixels they spread a point."""
    return float(len(psfs) / np.sum(psfs**2))


def spread_of(psfs: np.ndarray) -> float:
    """How far their light lies from its centre within a plane, as a root mean square."""
    plane = psfs.reshape(-1, *psfs.shape[1:][-2:]).sum(axis=0) / len(psfs)
    light, places = plane.ravel(), np.indices(plane.shape).reshape(plane.ndim, -1)
    offsets = places - (places @ light)[:, None]
    return float(np.sqrt(abs((offsets**2 @ light).sum())))

"""The paper's test problems. Each is a `Problem`, and `Problem.noisy` adds the noise."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from deblur.errors import InputError, check_count, check_positive
from deblur.operators.blur import Blur

__all__ = [
    "Problem",
    "baart",
    "cyclic_shift",
    "diagonal_motion",
    "downshift",
    "heat",
    "two_direction_motion",
]


class Problem(NamedTuple):
    """A x = b, exactly."""

    A: Any
    b: np.ndarray
    x: np.ndarray

    def noisy(self, level: float, seed: int = 0) -> tuple[np.ndarray, float]:
        """b + e for white noise with ‖e‖ = `level` · ‖b‖, and ‖e‖."""
        norm = check_positive("level", level, or_zero=True) * float(np.linalg.norm(self.b))
        noise = np.random.default_rng(seed).standard_normal(self.b.shape)
        return self.b + noise * (norm / np.linalg.norm(noise)), norm


def baart(m: int = 200) -> Problem:
    """∫ exp(s cos t) x(t) dt on [0, π], for s in [0, π/2], with the solution sin t.

    Galerkin's method with orthonormal box functions: exact in s, and Simpson's rule in t.
    """
    ds, dt = np.pi / (2 * check_count("m", m, 2)), np.pi / m
    cosines = np.cos(np.linspace(0, np.pi, 2 * m + 1))  # at π/2 this is tiny, but not zero
    over_s = np.exp(np.outer(ds * np.arange(m), cosines)) * np.expm1(ds * cosines) / cosines
    A = (over_s[:, :-1:2] + 4 * over_s[:, 1::2] + over_s[:, 2::2]) * dt / 6 / np.sqrt(ds * dt)
    return _posed(A, -np.diff(cosines[::2]) / np.sqrt(dt))


def heat(m: int = 200) -> Problem:
    """The inverse heat equation, a Volterra equation on [0, 1], by the midpoint rule."""
    t = (np.arange(check_count("m", m, 2)) + 0.5) / m
    column = t**-1.5 * np.exp(-1 / (4 * t)) / (2 * np.sqrt(np.pi) * m)
    u = 20 * np.arange(1, m + 1) / m
    pieces = [0.75 * u**2 / 4, 0.75 + (u - 2) * (3 - u), 0.75 * np.exp(-2 * (u - 3))]
    return _posed(np.tril(linalg.toeplitz(column)), np.select([u < 2, u < 3, u <= 10], pieces))


def downshift(m: int = 200) -> Problem:
    """Ones below the diagonal, with b = e₂. GMRES never leaves zero."""
    return _posed(np.eye(check_count("m", m, 2), k=-1), np.eye(m)[0])


def cyclic_shift(m: int = 200) -> Problem:
    """The same with a one in the corner. GMRES stays at zero until step m."""
    return _posed(np.roll(np.eye(check_count("m", m, 2)), 1, axis=0), np.eye(m)[0])


def two_direction_motion() -> Problem:
    """Bright shapes on black, 64 by 64, moved along two directions at a right angle."""
    y, x = np.indices((64, 64))
    picture = np.zeros((64, 64))
    picture[((y - 19) / 9) ** 2 + ((x - 21) / 13) ** 2 <= 1] = 0.5
    picture[((y - 21) / 4) ** 2 + ((x - 23) / 7) ** 2 <= 1] = 1
    picture[(y <= 55) & (x >= 9) & (y - x >= 27)] = 0.75
    picture[(abs(y - 44) <= 1) & (abs(x - 46) <= 9) | (abs(y - 44) <= 9) & (abs(x - 46) <= 1)] = 1
    picture[10:22, 44:55] = 0.6
    psf = np.zeros((5, 5))
    psf[0] = psf[:, 0] = 1 / 9
    return _posed(Blur(psf, picture.shape), picture)


def diagonal_motion(picture: Any = None, *, centred: bool = False) -> Problem:
    """A grey photograph, by default scikit-image's camera, under a 17 by 17 diagonal PSF.

    The motion starts at the PSF's centre, which makes the very unsymmetric blur that the paper
    describes. If `centred`, it runs along the whole diagonal, and the blur is nearly symmetric.
    """
    if picture is None:
        from skimage.data import camera

        picture = camera().reshape(256, 2, 256, 2).mean(axis=(1, 3)) / 255
    picture = np.asarray(picture, float)
    if picture.ndim != 2:
        raise InputError(f"picture must be grey and 2-D; got the shape {picture.shape}")
    path = np.arange(17) >= (0 if centred else 8)
    return _posed(Blur(np.diag(path) / path.sum(), picture.shape), picture)


def _posed(A: Any, x: np.ndarray) -> Problem:
    return Problem(A, A @ x, x)

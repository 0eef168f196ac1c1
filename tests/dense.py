"""The paper's definitions as dense matrices, written without the package."""

from functools import reduce

import numpy as np
from scipy import linalg, ndimage, optimize

MODES = {"reflect": "reflect", "periodic": "wrap", "zero": "constant", "nearest": "nearest"}


def convolved(x, psf, boundary):
    """SciPy's own `reflect` is unreliable once the PSF is wider than the picture, so pad first."""
    mode = {"reflect": "symmetric", "nearest": "edge", "antireflect": "reflect"}.get(boundary)
    odd = {"reflect_type": "odd"} if boundary == "antireflect" else {}
    padded = np.pad(x, [(p, p) for p in psf.shape], mode or MODES[boundary], **odd)
    return ndimage.convolve(padded, psf)[tuple(slice(p, -p) for p in psf.shape)]


def matrix(psf, shape, boundary="reflect"):
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.array([convolved(unit, psf, boundary).ravel() for unit in units]).T


def shares(cells, length):
    """Of each cell in each pixel of an axis: tents, which stay level beyond the outer centres."""
    places = np.clip((np.arange(length) + 0.5) * cells / length - 0.5, 0, cells - 1)
    return (1 - abs(places - np.arange(cells)[:, None])).clip(0)


def spread(x, psfs, boundary="reflect"):
    """By a field: each cell's PSF blurs that cell's share of the scene."""
    down, across = map(shares, psfs.shape, x.shape)
    cells = np.ndindex(psfs.shape[:2])
    return sum(convolved(np.outer(down[i], across[j]) * x, psfs[i, j], boundary) for i, j in cells)


def field_matrix(psfs, shape, boundary="reflect"):
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.array([spread(unit, psfs, boundary).ravel() for unit in units]).T


def arnoldi(A, b, steps):
    V, H = [b / np.linalg.norm(b)], np.zeros((steps + 1, steps), np.result_type(A, b))
    for k in range(steps):
        w = A @ V[k]
        for i in [*range(k + 1)] * 2:
            H[i, k] += (along := np.vdot(V[i], w))
            w = w - along * V[i]
        H[k + 1, k] = np.linalg.norm(w)
        V.append(w / H[k + 1, k])
    return np.array(V).T, H


def nearest_circulant(A, shape):
    W = reduce(np.kron, [linalg.dft(n, "sqrtn").conj() for n in shape])
    return W @ np.diag(np.diag(W.conj().T @ A @ W)) @ W.conj().T


def preconditioner(name, A, b, shape, kp, seed=0):
    one = np.eye(len(A))
    if name.startswith("M"):
        V, H = arnoldi(A, b, kp)
        low, rest = V @ H @ V[:, :kp].conj().T, one - V[:, :kp] @ V[:, :kp].conj().T
        return {"M1": low.conj().T, "M2": low.conj().T + rest, "M3": low, "M4": low + rest}[name]
    if name == "C1":
        return np.linalg.inv(nearest_circulant(A, shape))
    if name == "C2":
        gram, star = nearest_circulant(A @ A.conj().T, shape), nearest_circulant(A.conj().T, shape)
        return np.linalg.inv(gram @ np.linalg.inv(star))
    if name == "C3":
        W = reduce(np.kron, [linalg.dft(n, "sqrtn").conj() for n in shape])
        x = np.random.default_rng(seed).standard_normal(len(A))
        return W @ np.diag((W.conj().T @ x) / (W.conj().T @ A @ x)) @ W.conj().T
    return {"none": one, "flip": one[::-1], "adjoint": A.conj().T}[name]


def solution(method, A, M, b, steps, target=None):
    V, H = arnoldi(A @ M, b, steps)
    right = np.linalg.norm(b) * np.eye(steps + 1)[0]

    def residual(z):
        return np.linalg.norm(H @ z - right)

    def tikhonov(log_mu):
        stacked = np.vstack([H, np.exp(log_mu / 2) * np.eye(steps)])
        return linalg.lstsq(stacked, np.pad(right, (0, steps)))[0]

    z = linalg.lstsq(H, right)[0]
    if method == "tikhonov":
        z = tikhonov(optimize.brentq(lambda t: residual(tikhonov(t)) - target, -60, 30, xtol=1e-13))
    if method == "tsvd":
        U, s, Wh = np.linalg.svd(H, full_matrices=False)
        ranks = (Wh[:j].conj().T @ (U[:, :j].conj().T @ right / s[:j]) for j in range(1, steps + 1))
        z = next(z for z in ranks if residual(z) <= target)
    return M @ V[:, :steps] @ z

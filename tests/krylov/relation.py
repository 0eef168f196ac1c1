"""Random blurs, and how well their Arnoldi decompositions hold. Both backends' tests use this."""

import numpy as np
from threadpoolctl import threadpool_limits

from deblur import Blur
from deblur.operators.boundary import BOUNDARIES
from deblur.psf.spec import from_spec
from tests import scenes


def random_problem(seed, shape):
    """Seeds 0 to 29 give each kind of PSF with each boundary rule."""
    random = np.random.default_rng(seed)
    psfs = [
        from_spec(f"disk:radius={random.uniform(2, 9):.1f}"),
        from_spec(f"gaussian:sigma={random.uniform(0.4, 3):.1f}"),
        from_spec(f"motion:length={random.integers(4, 20)},angle={random.integers(180)}"),
        from_spec(f"shake:size={random.integers(7, 20)},seed={seed}"),
        random.standard_normal(random.integers(2, 8, 2)),
        np.ones(random.integers(2, 12, 2)),
    ]
    A = Blur(psfs[seed % 6], shape, list(BOUNDARIES)[seed % 5])
    return A, A @ scenes.grey(*shape) + 10 ** random.uniform(-5, -1) * random.normal(size=shape)


@threadpool_limits.wrap(limits=1)  # idle BLAS threads spin, and slow the tests beside this one
def gaps(A, basis, hessenberg):
    """The worst column of A V - V H over ‖H‖, and the worst entry of V* V - I, both in ε."""
    V = basis.reshape(len(basis), -1).astype(float)
    relation = np.linalg.norm(A @ V[:-1] - hessenberg.T @ V, axis=1).max()
    V = V[V.any(axis=1)]
    orthogonality = abs(V @ V.T - np.eye(len(V))).max()
    epsilon = np.finfo(basis.dtype).eps
    return relation / np.linalg.norm(hessenberg, 2) / epsilon, orthogonality / epsilon

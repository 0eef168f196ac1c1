"""A blur that varies over a periodic grid. No FFT inverts it, but a few Krylov steps do."""

from collections.abc import Sequence
from functools import cached_property

from deblur.backend import Array, backend_of
from deblur.krylov.conjugate import Iterate, Map, NormalEquations
from deblur.operators import varying
from deblur.operators.local import LocalCirculants
from deblur.psf.placed import Psf
from deblur.variational.domain import Domain
from deblur.variational.periodic import PeriodicBlur
from deblur.windows import Shape

_STEPS = 2  # tuned for time as well; from a start that is far from the solution
_LATER_STEPS = 1  # likewise, from the solution of the last, nearly equal system
_ARRAYS, _ARRAYS_BY_CHANNEL = 10, 16  # of the grid's size; the tests hold these against the peak


def memory(window: Shape, taps: Shape, channels: int) -> int:
    """The values that a field needs beyond one PSF: its patches' spectra, and the iterates."""
    return (_ARRAYS + _ARRAYS_BY_CHANNEL * channels) * Domain.around(window, taps, "auto").size


class VaryingBlur:
    """A `SceneBlur`, for arrays on the device and in the precision of `like`."""

    def __init__(self, psf: Psf, domain: Domain, like: Array) -> None:
        self.domain, self.backend = domain, backend_of(like)
        self._typical = PeriodicBlur(psf.typical, domain, like)
        self._mixes = [psf.mix(channel, domain.places) for channel in range(psf.channels)]
        self._blurs = [
            varying.WAYS[varying.cheapest(mix)](mix, self.backend, like.dtype)
            for mix in self._mixes
        ]

    @property
    def power(self) -> Array:
        return self._typical.power

    def apply(self, x: Array) -> Array:
        return _by_channel([blur.forward for blur in self._blurs], x)

    def adjoint(self, x: Array) -> Array:
        return self.domain.tied(_by_channel([blur.adjoint for blur in self._blurs], x))

    def solver(self, penalty: Array, start: Array | None = None) -> "KrylovSolver":
        domain, inverses = self.domain, []
        for c, circulants in enumerate(self._circulants):
            is_own = len(self._circulants) > 1 and penalty.ndim == 4 and penalty.shape[1] > 1
            inverses.append(circulants.inverse(penalty[:, c, None] if is_own else penalty).filtered)
        equations = NormalEquations(
            self.apply,
            self.adjoint,
            penalty=lambda x: self.backend.filtered(x, penalty, domain.shape),
            preconditioner=lambda x: domain.tied(_by_channel(inverses, domain.tied(x))),
        )
        return KrylovSolver(equations, start)

    @cached_property
    def _circulants(self) -> list[LocalCirculants]:
        return [LocalCirculants(mix, self.backend, self._typical.dtype) for mix in self._mixes]


def _by_channel(maps: Sequence[Map], x: Array) -> Array:
    """One map for all channels, or one for each."""
    if len(maps) == 1:
        return maps[0](x)
    backend = backend_of(x)
    parts = [own(backend.asarray(x[:, c, None])) for c, own in enumerate(maps)]
    return backend.xp.concatenate(parts, axis=1)


class KrylovSolver:
    """A `Solver` that goes on from its last solution, so that its errors fade from call to call."""

    def __init__(self, equations: NormalEquations, start: Array | None) -> None:
        self._equations, self._steps = equations, _STEPS
        self._last = None if start is None else equations.at(start.copy())

    def scene(self, u: Array, pull: Array | None = None) -> Array:
        return self._solved(u, pull).x.copy()

    def scene_and_blur(self, u: Array, pull: Array | None = None) -> tuple[Array, Array]:
        found = self._solved(u, pull)
        return found.x.copy(), found.blurred.copy()

    def blurred_scene(self, u: Array) -> Array:
        return self._solved(u, None).blurred.copy()

    @property
    def last_scene(self) -> Array | None:
        return None if self._last is None else self._last.x

    def _solved(self, u: Array, pull: Array | None) -> Iterate:
        self._last = self._equations.improved(self._last, u, pull, self._steps)
        self._steps = _LATER_STEPS
        return self._last

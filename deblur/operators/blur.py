"""The blur as a matrix-free operator."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from deblur.backend import Array, Backend, adopt, backend_of
from deblur.errors import InputError, check_choice, check_count
from deblur.operators import varying
from deblur.operators.base import Operator, by_parts
from deblur.operators.boundary import BOUNDARIES
from deblur.operators.evaluation import EVALUATIONS, Evaluation, cheapest, is_separable, prepared
from deblur.operators.field import Mix, PsfField, centres_of

_AS_FIELD = "; give a field as deblur.PsfField(psfs), or as the array named field in an .npz"


class Blur(Operator):
    """Convolution with a point-spread function, as `scipy.ndimage.convolve` computes it.

    `A @ x` blurs and `A.H @ x` applies the exact adjoint, in the precision and on the device of
    `x`, whose shape is `(..., *shape)` or `(..., N)`.

    Args:
        psf: A real array of 1, 2 or 3 axes, centred on `psf.shape // 2`; or a `PsfField`.
            It is not normalized.
        shape: The picture's shape, with as many axes as the PSF.
        boundary: `reflect`, `periodic`, `zero`, `nearest` or `antireflect`.
        evaluation: `direct`, `separable` or `fft`; `auto` takes the FFT only for a large PSF.
            The FFT leaves rounding errors where zeros should be, and spreads a NaN everywhere.

    Attributes:
        psf: The taps on the host; of a field, their mean over the picture.

    Example:
        >>> Blur([0.5, 0.5, 0.0], (4,)) @ np.array([0.0, 2.0, 4.0, 8.0])
        array([1., 3., 6., 8.])
    """

    cheap = True
    mix: Mix | None = None  # of a field. An older pickle has none of its own
    _may_choose = False  # whether a solver may take another evaluation

    def __init__(
        self, psf: Any, shape: Sequence[int], boundary: str = "reflect", *, evaluation: str = "auto"
    ) -> None:
        self.image_shape = tuple(check_count("a side of shape", n) for n in np.atleast_1d(shape))
        if isinstance(psf, PsfField):
            centres = centres_of(psf.psfs.shape[:2], self.image_shape)
            psf = Mix.of(psf.psfs, centres, [np.arange(n) for n in self.image_shape])
        if isinstance(psf, Mix):
            self.mix = psf
        self.psf = checked_taps(self.mix.mean if self.mix else psf)
        self.dtype = self.psf.dtype
        if len(self.image_shape) != self.psf.ndim:
            raise InputError(
                f"shape {self.image_shape} must have as many axes as the psf, {self.psf.shape}; "
                "leave batch and colour axes out"
            )
        self.boundary = check_choice("boundary", boundary, BOUNDARIES)
        self.evaluation = check_choice("evaluation", evaluation, ["auto", *EVALUATIONS])
        if self.evaluation == "auto":
            mix, shape = self.mix, self.image_shape
            self.evaluation = varying.cheapest(mix) if mix else cheapest(self.psf, shape, 2, True)
            self._may_choose = not mix
        elif self.evaluation == "separable" and (self.mix or not is_separable(self.psf)):
            raise InputError("evaluation='separable' needs one psf that is an outer product")
        self._prepared: dict[tuple[Backend, Any, str], Evaluation] = {}

    def __repr__(self) -> str:
        taps = self.mix.psfs if self.mix else self.psf
        return f"<Blur of {self.image_shape} by {taps.shape}, {self.boundary}, {self.evaluation}>"

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_prepared": {}}  # these belong to this process's devices

    def for_solver(self) -> "Blur":
        if not self._may_choose:
            return self
        other = object.__new__(type(self))  # which shares what is prepared
        vars(other).update(vars(self))
        other.evaluation = cheapest(self.psf, self.image_shape, 2, False)
        return other

    def averaged(self) -> "Blur":
        """By the one PSF that is a field's mean."""
        return Blur(self.psf, self.image_shape, self.boundary) if self.mix else self

    def apply(self, x: Array) -> Array:
        out = backend_of(x).xp.empty_like(x)
        self.apply_into(x, out)
        return out

    def apply_into(self, x: Array, out: Array) -> None:
        if x.dtype.kind == "c":
            out[...] = by_parts(self.apply, x)
        else:
            self._for(x).forward(self._pictures(x), self._pictures(out))

    def apply_adjoint(self, x: Array) -> Array:
        if x.dtype.kind == "c":
            return by_parts(self.apply_adjoint, x)
        out = backend_of(x).xp.empty_like(x)
        self._for(x).adjoint(self._pictures(x), self._pictures(out))
        return out

    def _pictures(self, x: Array) -> Array:
        return x.reshape(len(x), *self.image_shape)

    def _for(self, x: Array) -> Evaluation:
        key = backend_of(x), x.dtype, self.evaluation
        if key not in self._prepared:
            self._prepared[key] = self._prepare(backend_of(x), x.dtype)
        return self._prepared[key]

    def _prepare(self, backend: Backend, dtype: Any) -> Evaluation:
        if self.mix:
            return varying.Bounded(self.mix, self.evaluation, self.boundary, backend, dtype)
        return prepared(self.evaluation, self.psf, self.image_shape, self.boundary, backend, dtype)


def checked_taps(psf: Any) -> np.ndarray:
    """A read-only copy of the PSF on the host: float32 if it is that, else float64."""
    psf = adopt(psf)
    taps = backend_of(psf).to_host(psf)
    if taps.dtype.kind not in "biuf":
        raise InputError(f"psf must hold real numbers; its type is {taps.dtype}")
    if not 1 <= taps.ndim <= 3 or taps.size == 0:
        hint = _AS_FIELD if taps.ndim == 4 else ""
        raise InputError(
            f"psf must have 1, 2 or 3 axes, none of them empty; got {taps.shape}{hint}"
        )
    if not np.isfinite(taps).all():
        raise InputError("psf holds NaN or infinite values")
    taps = taps.astype(np.float32 if taps.dtype.char == "f" else np.float64)
    taps.flags.writeable = False
    return taps

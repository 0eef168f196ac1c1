"""The public face: `restore`, `Restorer` and `estimate_psf`."""

import copy
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Generic, Literal, Self, Unpack, overload

from numpy.typing import NDArray

from deblur.assembly import Assembly, Subject, needs_estimate
from deblur.errors import warn
from deblur.estimate import Hints, PsfKind
from deblur.estimate.result import PsfEstimate, warning_about
from deblur.job.axes import NamedImage
from deblur.job.options import Options, Progress, PsfLike, Values, checked, showing_options
from deblur.progress import counting_for, listening, part
from deblur.report import Pixels, Restoration

Rectangle = Sequence[int] | Sequence[slice]  # (top, left, height, width), or a slice for Y and X

_ESTIMATING = 0.85  # of the progress of `restore`, if it has to


class Restorer(Generic[Pixels]):
    """A picture that is checked, measured and planned once, and can then be restored many times.

    It keeps the picture without copying it, so do not change that array meanwhile. Several threads
    may use one `Restorer` at once.

    Example:
        >>> import numpy as np
        >>> restorer = Restorer(np.full((200, 300), 0.5), "disk:radius=3")
        >>> restorer.restore(window=(10, 20, 30, 40), strength=1.3).image.shape
        (30, 40)
    """

    @overload
    def __init__(
        self: "Restorer[NDArray[Any]]",
        image: NDArray[Any],
        psf: PsfLike,
        **options: Unpack[Options],
    ) -> None: ...

    @overload
    def __init__(
        self: "Restorer[Any]", image: Values, psf: PsfLike, **options: Unpack[Options]
    ) -> None: ...

    @showing_options
    def __init__(self, image: Values, psf: PsfLike, **options: Unpack[Options]) -> None:
        """It takes the arguments of `deblur.restore`."""
        self._assembly = _assembled(Subject.of(image, options), psf)

    def restore(
        self,
        window: Rectangle | None = None,
        strength: float | None = None,
        *,
        progress: Progress | None = None,
    ) -> Restoration[Pixels]:
        """Restore the picture, or a part of it.

        Args:
            window: `(top, left, height, width)`, or two slices. It cuts Y and X, and keeps every
                other axis. The method also sees a halo of the picture around it.
            strength: In place of the option, for this call.
            progress: Likewise.
        """
        options = self._assembly.subject.options
        own = {"strength": strength, "progress": progress}
        options = checked({**options, **{k: v for k, v in own.items() if v is not None}})
        with listening(counting_for(options["progress"])):
            return self._assembly.restore(window, options["strength"])

    def with_psf(self, psf: PsfLike) -> Self:
        """Another `Restorer` for the same picture. It keeps what does not depend on the PSF."""
        other = copy.copy(self)
        other._assembly = _assembled(self._assembly.subject, psf)
        return other


@overload
def restore(
    image: NDArray[Any], psf: PsfLike, **options: Unpack[Options]
) -> Restoration[NDArray[Any]]: ...


@overload
def restore(image: Values, psf: PsfLike, **options: Unpack[Options]) -> Restoration[Any]: ...


@showing_options
def restore(image: Values, psf: PsfLike, **options: Unpack[Options]) -> Restoration[Any]:
    """Deblur a picture. Whatever is left out is estimated or chosen.

    Args:
        image: A NumPy, CuPy, Dask or xarray array, or a `Picture` from `read`. The PSF spans its
            last spatial axes; the others are a batch of separate pictures. It is never modified.
        psf: An array, a file, a model such as `"gaussian:sigma=2"`, a list with one for each
            channel, or `"auto"` to estimate it. It is centred on `shape // 2`, and normalized.
        **options

    Raises:
        InputError: If an argument cannot be used, or is of no use to the chosen method.

    Example:
        >>> import numpy as np
        >>> restore(np.full((20, 30), 200, np.uint8), "disk:radius=3").image.mean().item()
        200.0
    """
    start = time.perf_counter()
    subject, share = Subject.of(image, options), _ESTIMATING if needs_estimate(psf) else 0
    with listening(counting_for(subject.options["progress"])):
        with part(0, share):
            assembly = Assembly(subject, psf)
        with part(share, 1):
            result = assembly.restore(None, subject.options["strength"])
    seconds = time.perf_counter() - start  # with the planning
    reports = tuple(replace(one, seconds=seconds / len(result.reports)) for one in result.reports)
    return replace(result, report=replace(result.report, seconds=seconds), reports=reports)


def estimate_psf(
    image: Values,
    kind: PsfKind = "auto",
    size: int | None = None,
    region: Rectangle | None = None,
    *,
    axes: str | None = None,
    channel_axis: int | Literal["auto"] | None = "auto",
    device: str = "auto",
    mask: Values | None = None,
    gamma: float | Literal["auto", "srgb"] = "auto",
    bead: float | None = None,
    field: bool | Literal["auto"] = "auto",
    threads: int | None = None,
    progress: Progress | None = None,
) -> PsfEstimate:
    """Estimate a picture's PSF from the picture alone. The result is always the same.

    Args:
        image: A picture, or a stack of beads. Channels share one PSF. Of a batch, the middle
            picture is used.
        kind: `auto`, `shake`, `trail`, `gaussian`, `disk`, `motion` or `points`.
        size: A bound on the PSF's side, in pixels. It is never more than a third of the picture's.
        region: The part to use, as `(top, left, height, width)` or two slices. By default it is
            the whole frame. For the kind `trail`, it is a box round one light.
        axes: As in `restore`.
        channel_axis: As in `restore`.
        device: As in `restore`.
        mask: As in `restore`.
        gamma: As in `restore`.
        bead: The beads' diameter in nm, which is then taken out of their mean. It needs a
            `Picture` with a spacing.
        field: Whether the PSF may vary over the picture. Under `auto` it does where that is
            clearly better than one PSF. With `True` it does wherever a field can be fitted.
        threads: As in `restore`.
        progress: As in `restore`.
    """
    from deblur.estimate.region import estimate_for  # slow to import, and often not needed

    options = checked(
        {"device": device, "mask": mask, "gamma": gamma, "threads": threads, "progress": progress}
    )
    named = NamedImage.of(image, axes, channel_axis)
    with listening(counting_for(options["progress"])), part(0, 1):
        estimate = estimate_for(named, options, Hints(kind, size, region, bead, field))
    if doubt := warning_about(estimate, restores=False):
        warn(doubt)
    return estimate


def _assembled(subject: Subject, psf: PsfLike) -> Assembly:
    """An estimate takes long enough to report its own progress."""
    with listening(counting_for(subject.options["progress"]) if needs_estimate(psf) else None):
        return Assembly(subject, psf)

"""What `restore` hands back."""

import json
import math
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Generic, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

SCHEMA = 1

Value = TypeVar("Value")
# The kind of array: NumPy's, CuPy's or Dask's. Its default keeps a bare `Restoration` a valid type.
if TYPE_CHECKING:
    import typing_extensions

    from deblur.operators.field import PsfField

    Pixels = typing_extensions.TypeVar("Pixels", default=Any)
else:
    Pixels = TypeVar("Pixels")

# A tone curve: light is the stored value to this power, or as the sRGB standard has it.
Gamma: TypeAlias = float | Literal["srgb"]

# One value; or, where they differ, lists that are shaped like the batch and then the channels.
Each: TypeAlias = Value | list["Each[Value]"]


class Details(NamedTuple):
    """What a method did with one channel of one picture. `Report` has fields of the same names."""

    stop: str | None = None
    steps: int | None = None
    parameter: float | None = None
    polished: bool | None = None
    prior: str | None = None
    gain: float | None = None
    background: float | None = None
    fwhm: float | None = None
    target: float | None = None
    precond: str | None = None
    kp: int | None = None
    damping: float | None = None
    asymmetry: float | None = None
    residual: float | None = None
    residuals: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Report:
    """What was run, and why it stopped. `docs/api.md` describes each field.

    A value that differs between pictures or channels is a nested list, shaped like the batch and
    then the channels. A field that the method does not have is None.
    """

    method: Each[str]
    reason: Each[str]
    stop: Each[str | None]
    steps: Each[int | None]
    noise: Each[float | None]
    boundary: str
    device: str
    dtype: str
    shape: tuple[int, ...]
    batch: tuple[int, ...]
    seconds: float
    settings: dict[str, Any]
    missing: Each[int] = 0
    clipped: Each[int] = 0
    outliers: Each[int] = 0
    tiles: int = 1
    estimate: str | None = None
    precond: Each[str | None] = None
    kp: Each[int | None] = None
    damping: Each[float | None] = None
    parameter: Each[float | None] = None
    residual: Each[float | None] = None
    residuals: Each[tuple[float, ...] | None] = field(default=None, repr=False)
    asymmetry: Each[float | None] = None
    polished: Each[bool | None] = None
    gain: Each[float | None] = None
    background: Each[float | None] = None
    saturation: Each[float | None] = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    schema: int = SCHEMA
    window: tuple[int, int, int, int] | None = None
    check: Each[dict[str, float] | None] = None
    prior: Each[str | None] = None
    gamma: Each[Gamma | None] = None
    gamma_reason: Each[str | None] = None
    confidence: Each[float | None] = None
    fwhm: Each[float | None] = None
    target: Each[float | None] = None

    def to_dict(self) -> dict[str, Any]:
        """Plain values only, with None for NaN and infinity, so that it is valid JSON."""
        return {name: _plain(value) for name, value in asdict(self).items()}

    def to_json(self) -> str:
        return json.dumps(self.to_dict())


class PictureReport(Report):
    """The report on one picture of a batch. A list in it has an entry for each channel."""

    method: str
    reason: str
    missing: int
    clipped: int
    outliers: int
    precond: str | None
    polished: bool | None
    prior: str | None
    gamma: Gamma | None
    gamma_reason: str | None
    confidence: float | None
    saturation: float | None
    check: dict[str, float] | None


class Storage(NamedTuple):
    """How the input held its values."""

    dtype: np.dtype[Any]
    within_unit: Any = False  # whether floats lay in [0, 1]; Dask works that out only when asked


@dataclass(frozen=True, eq=False)
class Restoration(Generic[Pixels]):
    """The result of `restore`.

    Attributes:
        image: Floating point, in the input's shape and units and of its kind. Never clipped.
        psf: The PSF that was used, with sum 1; a list if the channels have their own. Where
            the pictures of a batch have estimates of their own, it is the middle one's.
        report: What was run.
        reports: The same for each picture of the batch by itself, in the order of `np.ndindex`.
        psfs: The PSF of each picture, in the same order.
        field: If a PSF that varies was used, that; a list if the channels have their own. `psf`
            is then that of its middle cell.
    """

    image: Pixels
    psf: np.ndarray | list[np.ndarray]
    report: Report
    reports: tuple[PictureReport, ...] = field(default=(), repr=False)
    _storage: Storage | None = field(default=None, repr=False)
    psfs: tuple[np.ndarray | list[np.ndarray], ...] = field(default=(), repr=False)
    field: "PsfField | list[PsfField] | None" = None

    def cast(self) -> Pixels:
        """A copy of the image in the input's type, for the next step of a pipeline.

        Integers are rounded, and clipped to their type's range. Floats are clipped to [0, 1] if the
        input lay in that range. NaN and infinity do not count for that, and stay as they are.
        """
        image: Any = self.image
        dtype, within_unit = self._storage or Storage(image.dtype)
        if dtype.kind == "b":
            return image >= 0.5
        if dtype.kind in "iu":
            limits = np.iinfo(dtype)
            image = image.round().clip(limits.min, _at_most(limits.max, image.dtype))
        elif within_unit:
            image = _clipped(image, 0, 1)
        elif dtype.itemsize < image.dtype.itemsize:
            largest = float(np.finfo(dtype).max)
            image = _clipped(image, -largest, largest)
        return image.astype(dtype)


def _clipped(image: Any, low: float, high: float) -> Any:
    """But for infinite values. CuPy and Dask each take NumPy's functions for their own."""
    return np.where(np.isinf(image), image, image.clip(low, high))


def _at_most(limit: int, dtype: np.dtype[Any]) -> float:
    """The largest float of this type that does not exceed `limit`. The nearest one may."""
    nearest = dtype.type(limit)
    return float(nearest if int(nearest) <= limit else np.nextafter(nearest, dtype.type(0)))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value

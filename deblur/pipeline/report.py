"""What `restore` hands back, and what a method hands to it."""

import json
import math
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from deblur.backend import Array

SCHEMA = 1


class Outcome(NamedTuple):
    """A method's result for some frames, in units of their contrast."""

    image: Array
    details: dict[str, Any]  # fields of `Report`: scalars, (members,) or (members, channels)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    least: np.ndarray | None = None  # a bound in the picture's units, which rounding must not cross
    replays: tuple[Any, ...] = ()  # a `watching.Replay` for each channel, if anyone is watching


@dataclass(frozen=True)
class Report:
    """What was run, and why it stopped. `docs/api.md` describes each field.

    A value that differs between pictures or channels is a nested list, shaped like the batch and
    then the channels. A field that the method does not have is None.
    """

    method: Any
    reason: Any
    stop: Any
    steps: Any
    noise: Any
    boundary: str
    device: str
    dtype: str
    shape: tuple[int, ...]
    batch: tuple[int, ...]
    seconds: float
    settings: dict[str, Any]
    missing: Any = 0
    clipped: Any = 0
    outliers: Any = 0
    tiles: int = 1
    estimate: str | None = None
    precond: Any = None
    kp: Any = None
    damping: Any = None
    parameter: Any = None
    residual: Any = None
    residuals: Any = field(default=None, repr=False)
    asymmetry: Any = None
    polished: Any = None
    gain: Any = None
    background: Any = None
    saturation: Any = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    schema: int = SCHEMA

    def to_dict(self) -> dict[str, Any]:
        """Plain values only, with None for NaN and infinity, so that it is valid JSON."""
        return {name: _plain(value) for name, value in asdict(self).items()}

    def to_json(self) -> str:
        return json.dumps(self.to_dict())


@dataclass(frozen=True, eq=False)
class Restoration:
    """The result of `restore`.

    Attributes:
        image: Floating point, in the input's shape and units and of its kind. Never clipped.
        psf: The PSF that was used, with sum 1; a list if the channels have their own.
        report: What was run.
    """

    image: Array
    psf: Any
    report: Report


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value

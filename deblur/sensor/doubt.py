"""How far a restoration can rely on its PSF."""

from typing import NamedTuple


class PsfDoubt(NamedTuple):
    """The defaults are those of a PSF that the caller has given."""

    is_estimate: bool = False
    error: float = 0  # the least noise that the PSF's own error makes, of the contrast
    misfit: float = 0  # 0 if it fits the whole frame, 1 if only roughly, and up to 3 for a guess
    is_snapshot: bool = False  # shaken, and with a tone curve: for looking at, not for measuring

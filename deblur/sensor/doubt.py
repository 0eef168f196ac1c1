"""How far a restoration can rely on its PSF."""

from typing import NamedTuple


class PsfDoubt(NamedTuple):
    """The defaults are those of a PSF that the caller has given."""

    is_estimate: bool = False
    error: float = 0  # the least noise that the PSF's own error makes, of the contrast
    misfit: float = 0  # from 0, if it fits the whole frame, to 1, if it fits only roughly
    is_snapshot: bool = False  # shaken, and with a tone curve: for looking at, not for measuring

"""A few whole rows and columns, which show what a sample of scattered pairs cannot."""

from typing import NamedTuple

from deblur.backend import Array
from deblur.sensor.source import Source

_MOST = 48  # along each axis: a scale bar a tenth of the picture wide still meets several
_LEAST_SPACING = 7


class Lines(NamedTuple):
    """Each is (members, channels, lines, length), on the device. Missing pixels are NaN."""

    rows: Array
    columns: Array

    @classmethod
    def of(cls, source: Source) -> "Lines":
        """A stack shows its middle slice. A signal is one row, and has no columns."""
        source = source.without_background()
        if len(source.space) == 1:
            row = source.light()[:, :, None]
            return cls(row, row[:, :, :0])
        *depth, height, width = source.space
        middle, every = [slice(n // 2, n // 2 + 1) for n in depth], slice(None)
        rows = source.within((*middle, _spread_over(height), every)).light()
        columns = source.within((*middle, every, _spread_over(width))).light()
        rows, columns = (a.reshape(*a.shape[:2], *a.shape[-2:]) for a in (rows, columns))
        return cls(rows, source.backend.asarray(columns.swapaxes(-1, -2)))

    def of_members(self, which: slice) -> "Lines":
        return Lines(self.rows[which], self.columns[which])


def _spread_over(length: int) -> slice:
    """With an odd step, so that the lines meet every colour of a mosaic."""
    step = max(length // _MOST, _LEAST_SPACING) | 1
    return slice(min(step, length) // 2, None, step)

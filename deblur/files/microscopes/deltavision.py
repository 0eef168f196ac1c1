"""DeltaVision's DV, through the library mrc."""

from pathlib import Path

from deblur.files.microscopes import common
from deblur.files.picture import Channel, Picture, optics_of
from deblur.files.request import Request

_INDICES = {"Air": 1.0, "Water": 1.333, "Glycerol": 1.473, "Oil": 1.515}


def read_dv(path: Path, request: Request) -> Picture:
    lenses = common.library("mrc.lenses", "DV").D
    with common.library("mrc", "DV").DVFile(path) as file:
        request.admit(file.shape, file.dtype.itemsize)
        header = file.hdr
        lens = lenses.get(header.lens_num, {})
        waves = [getattr(header, f"wave{n}", 0) for n in range(1, header.nc + 1)]
        return common.picture(
            file.data,
            file.sizes,
            {"Z": 1000 * header.dz, "Y": 1000 * header.dy, "X": 1000 * header.dx},
            [Channel(f"{wave} nm" if wave else None) for wave in waves],
            optics_of(lens.get("lensNA"), _INDICES.get(lens.get("immersion")), waves),
        )

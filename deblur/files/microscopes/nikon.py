"""Nikon's ND2, through the library nd2."""

from pathlib import Path
from typing import Any

from deblur.files.microscopes import common
from deblur.files.picture import Channel, Picture, optics_of, positive
from deblur.files.request import Request


def read_nd2(path: Path, request: Request) -> Picture:
    with common.library("nd2", "ND2").ND2File(path) as file:
        sizes = dict(file.sizes)
        parts = {name or "0": place for name, place in common.parts(sizes).items()}
        place = parts[request.choose(dict.fromkeys(parts, common.own_shape(sizes)))]
        position = place.pop("P", None)  # the library can read one position alone
        request.admit([n for axis, n in sizes.items() if axis != "P"], 2 * file.dtype.itemsize)
        data = common.part_of(file.asarray(position), sizes, place)
        stated = file.metadata.channels or []
        channels = [one.channel for one in stated]
        lens = stated[0].microscope if stated else None
        optics = optics_of(
            lens and lens.objectiveNumericalAperture,
            lens and lens.immersionRefractiveIndex,
            [one.emissionLambdaNm for one in channels],
            [one.excitationLambdaNm for one in channels],
        )
        shown = [Channel(one.name, tuple(one.color[:3])) for one in channels]
        spacing = _spacing(stated[0].volume) if stated else {}
        if sizes.get("S") == 3:  # stored as blue, green, red
            data = data[..., ::-1]
        return common.picture(data, sizes, spacing, shown, optics, _interval(file.experiment))


def _spacing(volume: Any) -> dict[str, float]:
    """An axis that was never calibrated states 1."""
    axes = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    return {axis: 1000 * micrometres for axis, micrometres, calibrated in axes if calibrated}


def _interval(loops: list[Any]) -> float | None:
    periods = (loop.parameters.periodMs for loop in loops if loop.type == "TimeLoop")
    return positive(next(periods, 0) / 1000)

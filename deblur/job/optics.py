"""What a picture's file tells a PSF model, and what a microscope's model tells the job."""

import numpy as np

from deblur.errors import InputError
from deblur.files.picture import Picture, per_channel
from deblur.job.axes import NamedImage
from deblur.job.layout import named_space
from deblur.psf.microscope import finest_sides
from deblur.psf.sampling import MOST_SIDE
from deblur.psf.spec import from_spec, parsed

COARSE_NOTE = "the sampling is too coarse for the finest detail"  # how that note begins

_MICROSCOPES = "widefield", "confocal"
_NEEDED = {
    "na": "the numerical aperture",
    "wavelength": "the emission's, in nm",
    "index": "the immersion's refractive index",
    "pixel": "its side, in nm",
    "step": "the distance between slices, in nm",
}
_COARSE = 1.5  # times Nyquist's distance; up to there, hardly any light lies in what is missed


def model_psfs(text: str, image: NamedImage, channel: int | None, deep: bool) -> list[np.ndarray]:
    """That of one `channel`; or else one for each, if they differ.

    A widefield PSF that is `deep` links the stack's first slice to its last.
    """
    name, given = parsed(text)
    if name not in _MICROSCOPES:
        return [from_spec(text)]
    stated = _stated(image.picture)
    stated = stated if channel is None or channel >= len(stated) else [stated[channel]]
    space = named_space(image.letters)
    slices = image.array.shape[space[0]] if len(space) == 3 else 1
    found: dict[tuple[float, ...], np.ndarray] = {}
    keys = []
    for number, own in enumerate(stated):
        values = own | given
        # A model that states its own optics, but no step, asks for planes.
        wants_step = slices > 1 and "Z" in image.letters and "na" not in given
        missing = [key for key in _NEEDED if key not in values and (key != "step" or wants_step)]
        if missing:
            is_alone = missing == ["wavelength"] and any("wavelength" in one for one in stated)
            raise _lacking(name, missing, number if is_alone else None)
        if len(space) < 3 and "step" not in given:
            values.pop("step", None)
        if name == "widefield" and deep and slices > 1 and "step" in values:
            values.setdefault("depth", min(2 * slices - 1, MOST_SIDE))
        keys.append(tuple(values.values()))
        if keys[-1] not in found:
            found[keys[-1]] = from_spec(text, values)
    return [found[key] for key in (keys if len(found) > 1 or channel is not None else keys[:1])]


def voxel_of(psfs: list[object], picture: Picture) -> tuple[float, float, float] | None:
    """Its sides along z, y and x, as a model or either file states them."""
    for values in _described(psfs, picture):
        if "pixel" in values and "step" in values:
            return abs(values["step"]), values["pixel"], values["pixel"]
    return None


def notes_on_sampling(psfs: list[object], picture: Picture, ndim: int) -> list[str]:
    """If the voxels are too large to hold the detail of the bluest channel."""
    known = [one for one in _described(psfs, picture) if {"na", "wavelength", "index"} <= set(one)]
    if not known:
        return []
    values = min(known, key=lambda one: one["wavelength"])
    limits = finest_sides(values["na"], values["wavelength"], values["index"])
    sides = zip(("pixel", "step")[: max(ndim - 1, 1)], limits, strict=False)
    coarse = [
        f"a {name} of {limit:.0f} nm, not {abs(values[name]):.0f}"
        for name, limit in sides
        if abs(values.get(name, 0)) > _COARSE * limit
    ]
    if not coarse:
        return []
    return [f"{COARSE_NOTE}, which needs {', and '.join(coarse)}"]


def _described(psfs: list[object], picture: Picture) -> list[dict[str, float]]:
    """All that is known of the optics, for each channel."""
    stated = _stated(picture)
    described = []
    for number in range(max(len(psfs), len(stated))):
        psf, own = psfs[number % len(psfs)], stated[number % len(stated)]
        if isinstance(psf, Picture):  # which is resampled, if the picture states another voxel
            own = _stated(psf)[0] | own
        elif isinstance(psf, str) and parsed(psf)[0] in _MICROSCOPES:
            own = own | parsed(psf)[1]
        described.append(own)
    return described


def _stated(picture: Picture) -> list[dict[str, float]]:
    """The models' parameters that the file states, for each channel."""
    optics, spacing = picture.optics, picture.spacing
    shared = {"na": optics.get("na"), "index": optics.get("index")}
    shared |= {"pixel": spacing.get("X"), "step": spacing.get("Z")}
    waves = (per_channel(picture, optics.get(name)) for name in ("wavelengths", "excitations"))
    channels = [shared | {"wavelength": a, "excitation": b} for a, b in zip(*waves, strict=True)]
    return [{key: value for key, value in one.items() if value is not None} for one in channels]


def _lacking(name: str, missing: list[str], channel: int | None) -> InputError:
    listing = "; ".join(f"{key} ({_NEEDED[key]})" for key in missing)
    example = f"{name}:{','.join(f'{key}=…' for key in missing)}"
    if channel is None:
        return InputError(
            f"{name} needs what the file does not state: {listing}. Add it as in {example}"
        )
    return InputError(
        f"{name} needs a wavelength, which the file does not state for channel {channel + 1}; "
        f"give a --psf for each channel, and {example} for that one"
    )

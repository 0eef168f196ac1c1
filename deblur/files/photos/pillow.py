"""Pillow's way to and from a `Picture`; and WebP and BMP, which need nothing more."""

import io
from pathlib import Path
from typing import IO, Any

import numpy as np
from PIL import BmpImagePlugin, Image, WebPImagePlugin

from deblur.errors import InputError
from deblur.files.atomic import Output
from deblur.files.photos.png import ANIMATION
from deblur.files.photos.tags import carried, photograph
from deblur.files.picture import Picture, with_alpha
from deblur.files.request import Request


def read_webp(path: Path, request: Request) -> Picture:
    return photograph(*decoded(WebPImagePlugin.WebPImageFile, path, request))


def write_webp(output: Output, picture: Picture, note: str) -> None:
    save(output, with_alpha(picture)[0], "WEBP", lossless=True, exact=True, **carried(picture))


def read_bmp(path: Path, request: Request) -> Picture:
    return photograph(*decoded(BmpImagePlugin.BmpImageFile, path, request))


def write_bmp(output: Output, picture: Picture, note: str) -> None:
    save(output, picture.data, "BMP", **carried(picture))


def decoded(
    decoder: Any, source: Path | IO[bytes], request: Request
) -> tuple[np.ndarray, dict[Any, Any]]:
    """The samples and Pillow's `info`. A plugin, unlike `Image.open`, leaves the limit to us."""
    with decoder(source) as image:
        admit(image, request)
        image.load()
        info = dict(image.info)
        if image.mode == "CMYK":
            image = cmyk_to_rgb(image, info.pop("icc_profile", None))
        elif image.mode not in ("L", "RGB", "RGBA"):
            image = image.convert(
                "L" if image.mode == "1" else "RGBA" if image.has_transparency_data else "RGB"
            )
        return np.asarray(image), info


def admit(image: Image.Image, request: Request) -> None:
    request.admit((image.height, image.width, len(image.getbands())), 3)
    if getattr(image, "n_frames", 1) > 1:
        raise InputError(ANIMATION)


def save(output: Output, samples: np.ndarray, kind: str, **options: Any) -> None:
    with output.open() as file:
        Image.fromarray(samples).save(file, kind, **options)


def cmyk_to_rgb(image: Image.Image, profile: bytes | None) -> Image.Image:
    """Through the file's profile to sRGB, where it has one."""
    if not profile:
        return image.convert("RGB")
    from PIL import ImageCms

    srgb = ImageCms.createProfile("sRGB")
    return ImageCms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode="RGB") or image

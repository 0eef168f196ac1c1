"""PNG, JPEG, WebP and BMP. Pillow cuts 16-bit colour to 8 bits, so libpng does PNG's pixels."""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import BmpImagePlugin, ExifTags, Image, JpegImagePlugin, PngImagePlugin, WebPImagePlugin

from deblur.errors import InputError
from deblur.files.picture import Picture, Request, split_alpha, upright, with_alpha

JPEG_QUALITY = 95

_ORIENTATION = ExifTags.Base.Orientation
_KEPT_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"tEXt", b"zTXt", b"iTXt")
_NOTE_KEY = "deblur"


def read_png(path: Path, request: Request) -> Picture:
    raw = path.read_bytes()
    chunks = list(_chunks(raw))
    with _opened(PngImagePlugin.PngImageFile, path, request) as header:
        # EXIF may follow the pixels, where Pillow finds it only by decoding them.
        info = header.info | {"exif": dict(chunks).get(b"eXIf")}
    samples = imagecodecs.png_decode(raw)
    kept = [
        (k, body) for k, body in chunks if k in _KEPT_CHUNKS and not body.startswith(b"deblur\0")
    ]
    return _picture(samples, info, png_chunks=kept)


def write_png(path: Path, picture: Picture, note: str) -> None:
    """Pillow writes the metadata around one pixel, and those chunks go in after libpng's header."""
    texts, stub = PngImagePlugin.PngInfo(), io.BytesIO()
    if note:
        texts.add_text(_NOTE_KEY, note)
    Image.new("L", (1, 1)).save(stub, "PNG", pnginfo=texts, **_save_options(picture))
    extra = [chunk for chunk in _chunks(stub.getvalue()) if chunk[0][:1].islower()]
    encoded = imagecodecs.png_encode(np.ascontiguousarray(with_alpha(picture)[0]), level=3)
    with path.open("wb") as file:
        file.write(encoded[:33])
        for kind, body in [*extra, *picture.metadata.get("png_chunks", ())]:
            file.write(
                struct.pack(">I", len(body))
                + kind
                + body
                + struct.pack(">I", zlib.crc32(kind + body))
            )
        file.write(memoryview(encoded)[33:])


def read_jpeg(path: Path, request: Request) -> Picture:
    return _read(JpegImagePlugin.JpegImageFile, path, request)


def write_jpeg(path: Path, picture: Picture, note: str) -> None:
    if picture.data.shape[2:] == (4,):
        raise InputError("JPEG cannot hold four channels; write a .png or .tif")
    own = [
        line
        for line in picture.metadata.get("comment", b"").splitlines()
        if not line.startswith(b"deblur ")
    ]
    comment = b"\n".join([*own, *filter(None, [note.encode()])])[:60000]
    options = _save_options(picture) | {
        "quality": JPEG_QUALITY,
        "subsampling": 0,
        "comment": comment,
    }
    Image.fromarray(picture.data).save(path, "JPEG", **options)


def read_webp(path: Path, request: Request) -> Picture:
    return _read(WebPImagePlugin.WebPImageFile, path, request)


def write_webp(path: Path, picture: Picture, note: str) -> None:
    image = Image.fromarray(with_alpha(picture)[0])
    image.save(path, "WEBP", lossless=True, exact=True, **_save_options(picture))


def read_bmp(path: Path, request: Request) -> Picture:
    return _read(BmpImagePlugin.BmpImageFile, path, request)


def write_bmp(path: Path, picture: Picture, note: str) -> None:
    Image.fromarray(picture.data).save(path, "BMP", **_save_options(picture))


def cmyk_to_rgb(image: Image.Image, profile: bytes | None) -> Image.Image:
    """Through the file's profile to sRGB, where it has one."""
    if not profile:
        return image.convert("RGB")
    from PIL import ImageCms

    srgb = ImageCms.createProfile("sRGB")
    return ImageCms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode="RGB") or image


def _opened(decoder: Any, path: Path, request: Request) -> Image.Image:
    """The plugin itself, unlike `Image.open`, leaves the limit on pixels to us."""
    image: Image.Image = decoder(path)
    try:
        request.admit((image.height, image.width, len(image.getbands())), 2)
        if getattr(image, "n_frames", 1) > 1:
            raise InputError("it is an animation; save its frames as files, or as a TIFF stack")
    except InputError:
        image.close()
        raise
    return image


def _read(decoder: Any, path: Path, request: Request) -> Picture:
    with _opened(decoder, path, request) as image:
        image.load()
        info = dict(image.info)
        if image.mode == "CMYK":
            image = cmyk_to_rgb(image, info.pop("icc_profile", None))
        elif image.mode not in ("L", "RGB", "RGBA"):
            image = image.convert(
                "L" if image.mode == "1" else "RGBA" if image.has_transparency_data else "RGB"
            )
        return _picture(np.asarray(image), info)


def _picture(samples: np.ndarray, info: dict[Any, Any], **metadata: Any) -> Picture:
    metadata |= {name: info[name] for name in ("icc_profile", "dpi", "xmp") if info.get(name)}
    if isinstance(info.get("comment"), bytes):
        metadata["comment"] = info["comment"]
    exif, orientation = Image.Exif(), 1
    if info.get("exif"):
        exif.load(info["exif"])
        metadata["exif"], orientation = info["exif"], exif.get(_ORIENTATION, 1)
    if orientation != 1:
        exif[_ORIENTATION] = 1
        metadata["exif"] = exif.tobytes()
    if orientation in (5, 6, 7, 8) and "dpi" in metadata:
        metadata["dpi"] = metadata["dpi"][::-1]
    has_alpha = samples.shape[2:] in ((2,), (4,))
    return upright(
        split_alpha(samples, "YXS"[: samples.ndim], has_alpha, metadata=metadata), orientation
    )


def _save_options(picture: Picture) -> dict[str, Any]:
    options = {
        k: v for k, v in picture.metadata.items() if k in ("icc_profile", "dpi", "exif", "xmp")
    }
    if "exif" in options and not options["exif"].startswith(b"Exif\0\0"):
        options["exif"] = b"Exif\0\0" + options["exif"]
    return options


def _chunks(png: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Each chunk's kind and body, but for the pixels."""
    at = 8
    while at + 12 <= len(png):
        length, kind = struct.unpack_from(">I4s", png, at)
        if kind == b"IEND":
            return
        if kind != b"IDAT":
            yield kind, png[at + 8 : at + 8 + length]
        at += 12 + length
    raise ValueError("it ends too early")

"""A camera's RAW file, through LibRaw. It needs the extra `camera`."""

import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import imagecodecs

from deblur.errors import InputError, imported
from deblur.files.photos.tags import photograph
from deblur.files.picture import Picture
from deblur.files.request import Request
from deblur.files.tiff import photo_tags

_SRGB_PRIMARIES = (0.64, 0.33, 0.30, 0.60, 0.15, 0.06)
_D65 = (0.3127, 0.3290)
_COMPLAINT = re.compile(rb"[^\r\n]*: (Unexpected end of file|data corrupted at -?[0-9]+)\r?\n")

_standard_error = threading.Lock()


def read_raw(path: Path, request: Request) -> Picture:
    """Developed to linear sRGB in 16 bits, with the camera's white balance and no brightening."""
    rawpy = imported("rawpy", "camera RAW", "camera")
    try:
        with rawpy.RawPy() as raw:
            raw.open_file(str(path))
            request.admit((raw.sizes.raw_height, raw.sizes.raw_width, 3), 8)
            with _complaints_raised():
                raw.unpack()
            samples = raw.postprocess(
                gamma=(1, 1),
                output_bps=16,
                use_camera_wb=True,
                no_auto_bright=True,
                adjust_maximum_thr=0,
            )
    except rawpy.LibRawFileUnsupportedError:
        raise InputError(
            "it is no RAW file that LibRaw knows: it may be damaged, or from a newer camera"
        ) from None
    except (rawpy.LibRawUnsufficientMemoryError, rawpy.LibRawTooBigError):
        raise MemoryError from None
    except rawpy.LibRawError as error:
        raise ValueError(os.fsdecode(error.args[0])) from None
    if samples.shape[-1] == 1:
        samples = samples[..., 0]
        profile = imagecodecs.cms_profile("gray", whitepoint=_D65, gamma=1.0)
    else:
        profile = imagecodecs.cms_profile(
            "rgb", whitepoint=_D65, primaries=_SRGB_PRIMARIES, gamma=1.0
        )
    info = {"exif": photo_tags.exif_of(path), "icc_profile": profile}
    return photograph(samples, info, is_upright=True, linear=True)


@contextmanager
def _complaints_raised() -> Iterator[None]:
    """LibRaw tells of damage only on standard error, and may go on with wrong pixels.

    What other threads print meanwhile is passed on afterwards.
    """
    with _standard_error, tempfile.TemporaryFile() as heard:
        original = os.dup(2)
        os.dup2(heard.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(original, 2)
            os.close(original)
            heard.seek(0)
            text = heard.read()
            if rest := _COMPLAINT.sub(b"", text):
                os.write(2, rest)
            if complaint := _COMPLAINT.search(text):
                raise ValueError(complaint[1].decode())

"""`--noise` and `--background` as maps: a file, or an array in each picture's own file."""

import os
from pathlib import Path
from typing import Any

from deblur.cli.flags import read_picture
from deblur.errors import InputError

_NAMES = ("noise", "background")
_WITH_SEVERAL_ARRAYS = ("FITS", "gzipped FITS", "NumPy archive", "MATLAB")


class MapFlags:
    """Takes the flags that name maps out of `options`, and leaves numbers in them."""

    def __init__(self, options: dict[str, Any], max_pixels: float | None) -> None:
        self.texts = {name: options[name] for name in _NAMES if _names_a_map(options.get(name))}
        self.files = {name: Path(text) for name, text in self.texts.items() if os.path.exists(text)}
        self.options = options | dict.fromkeys(self.texts)
        if level := self.options.get("background"):
            self.options["background"] = _number(level)
        self._max_pixels, self._read = max_pixels, dict[str, Any]()

    def maps_for(self, image: Path) -> dict[str, Any]:
        """The options that are maps, for the picture in this file."""
        from deblur.files.formats import format_of

        maps = {}
        for name, text in self.texts.items():
            if name in self.files:
                if name not in self._read:
                    self._read[name] = read_picture(self.files[name], None, None, self._max_pixels)
                maps[name] = self._read[name].data
            elif format_of(image).name in _WITH_SEVERAL_ARRAYS and not Path(text).suffix:
                maps[name] = read_picture(image, text, None, self._max_pixels).data
            else:
                raise InputError(
                    f"--{name} must be a level, a file, or the name of an array in the picture's "
                    f"own file; {text!r} is none of these"
                )
        return maps


def _names_a_map(text: str | None) -> bool:
    if text is None or text.strip().lower() == "poisson":
        return False
    try:
        float(text.strip().removesuffix("%"))
    except ValueError:
        return True
    return False


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--background must be a number or a map; got {text!r}") from None

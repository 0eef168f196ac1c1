"""The network's shape, described once for restoring and for training.

It has several stages, with a step toward the data before each. A stage works on blocks of 2 by 2
pixels, as in Zhang, Zuo and Zhang (2018), "FFDNet". It adds what it reads to the features that the
stage before has left, passes them through a residual block, and writes a change to the scene.
"""

from typing import Any, Protocol, TypeVar

from deblur.backend import features

Features = TypeVar("Features")

STAGES = 4
WIDTH = 48  # channels
SIDE_STEP = 2 * features.SIDE_STEP  # the sides of its planes are a multiple of this
REACH = 8  # pixels, of one stage

# What a stage sees: the brightness, the lack of data, and then the scene and the step for luminance
# and for each chroma. A grey picture has only the first four.
PLANES = 8
SCENE, STEP = slice(2, None, 2), slice(3, None, 2)
_CHANGES = 4  # planes that it writes: luminance, both chromas, and one to fill the vector

CONDITIONS = 11  # numbers that describe a whole picture; see `priors.conditions`
_HIDDEN = 48  # numbers that are made of those, and that set every filter's bias
_PENALTY_TERMS = 4  # of each step: a factor and a tilt, for luminance and for chroma
_MOST_PENALTY = 6  # in size, of such a term

# The inputs and outputs of each stage's filters, which are all 3 by 3.
_SIZES = {
    "read": (4 * PLANES, WIDTH),
    "first": (WIDTH, WIDTH),
    "second": (WIDTH, WIDTH),
    "write": (WIDTH, 4 * _CHANGES),
}
FILTERS = {f"{n}.{name}": sizes for n in range(STAGES) for name, sizes in _SIZES.items()}

# How many numbers the conditions set: each filter's bias, and the penalties.
_TUNED = {name: outputs for name, (_, outputs) in FILTERS.items()}
_TUNED["penalties"] = STAGES * _PENALTY_TERMS
_DENSE = CONDITIONS, _HIDDEN, _HIDDEN, sum(_TUNED.values())

# Of all the weights. The last row of a dense layer is its bias.
SHAPES: dict[str, tuple[int, ...]] = {name: (3, 3, *sizes) for name, sizes in FILTERS.items()}
SHAPES |= {f"dense.{n}": (_DENSE[n] + 1, _DENSE[n + 1]) for n in range(3)}


class Filtering(Protocol[Features]):
    def __call__(self, name: str, x: Features, onto: Features | None, rectified: bool) -> Features:
        """A filter with its bias, added `onto` other features if there are any.

        It may overwrite those. If `rectified`, negative values of x count as 0.
        """


def stage(
    filtered: Filtering[Features], number: int, planes: Features, kept: Features | None
) -> tuple[Features, Features]:
    """From packed planes: the packed change to the scene, and the features to keep."""
    kept = filtered(f"{number}.read", planes, kept, rectified=False)
    inner = filtered(f"{number}.first", kept, None, rectified=False)
    kept = filtered(f"{number}.second", inner, kept, rectified=True)
    return filtered(f"{number}.write", kept, None, rectified=True), kept


def tuning(weights: dict[str, Any], conditions: Any) -> dict[str, Any]:
    """Each filter's bias, and the `penalties`, from a row of conditions for each member."""
    x = conditions
    for n in range(3):
        matrix = weights[f"dense.{n}"]
        x = (x.clip(min=0) if n else x) @ matrix[:-1] + matrix[-1]
    parts, start = {}, 0
    for name, size in _TUNED.items():
        parts[name], start = x[:, start : start + size], start + size
    return parts


def penalties(tuning: dict[str, Any]) -> Any:
    """(members, stages, the factor's logarithm or the tilt, luminance or chroma)."""
    return tuning["penalties"].reshape(-1, STAGES, 2, 2).clip(-_MOST_PENALTY, _MOST_PENALTY)


def taps_of(weights: dict[str, Any], name: str) -> Any:
    """A filter's weights. One that reads the planes is made blind to a constant in the scene.

    The scene is scaled up by its noise, so its level would drown its detail.
    """
    if not name.endswith("read"):
        return weights[name]
    by_plane = weights[name].reshape(9, PLANES, 4, WIDTH)
    taps = by_plane * 1  # a copy, in any array library
    taps[:, SCENE] -= by_plane[:, SCENE].mean(axis=(0, 2), keepdims=True)
    return taps.reshape(SHAPES[name])

"""What a sharp scene is likely to look like, as denoisers."""

from collections.abc import Callable

import numpy as np

from deblur.backend import Array

# Takes periodic scenes (members, channels, *space) and a noise level for each member.
# It returns a new array.
Denoiser = Callable[[Array, np.ndarray], Array]

"""Fast image deblurring on the CPU and the GPU.

`restore` takes a picture and chooses everything. `Blur`, `arnoldi` and `solve` guess nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from deblur.errors import DeblurWarning, InputError

if TYPE_CHECKING:
    from deblur.estimate.result import PsfEstimate
    from deblur.files.access import read, write
    from deblur.files.picture import Picture
    from deblur.krylov.decomposition import Decomposition, arnoldi
    from deblur.krylov.outcome import Solution, Stop
    from deblur.krylov.solve import solve
    from deblur.operators.blur import Blur
    from deblur.operators.field import PsfField
    from deblur.psf.spec import make_psf
    from deblur.report import Report, Restoration
    from deblur.restorer import Restorer, estimate_psf, restore

__version__ = "0.1.0"

__all__ = [
    "Blur",
    "DeblurWarning",
    "Decomposition",
    "InputError",
    "Picture",
    "PsfEstimate",
    "PsfField",
    "Report",
    "Restoration",
    "Restorer",
    "Solution",
    "Stop",
    "arnoldi",
    "estimate_psf",
    "make_psf",
    "read",
    "restore",
    "solve",
    "write",
]

# Imported on first use, so that `import deblur` and `deblur --help` are quick.
_HOMES = {
    "Blur": "operators.blur",
    "Decomposition": "krylov.decomposition",
    "Picture": "files.picture",
    "PsfEstimate": "estimate.result",
    "PsfField": "operators.field",
    "Report": "report",
    "Restoration": "report",
    "Restorer": "restorer",
    "Solution": "krylov.outcome",
    "Stop": "krylov.outcome",
    "arnoldi": "krylov.decomposition",
    "estimate_psf": "restorer",
    "make_psf": "psf.spec",
    "read": "files.access",
    "restore": "restorer",
    "solve": "krylov.solve",
    "write": "files.access",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'deblur' has no attribute {name!r}")
    return getattr(import_module(f"deblur.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

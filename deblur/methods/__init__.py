"""The table of methods. Reading it imports none of them, so that `deblur --help` is quick."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, get_args

if TYPE_CHECKING:
    from deblur.methods.base import Method

# Each name is a module of this package, whose `METHOD` is its class.
MethodName = Literal[
    "photo", "sky", "stack", "tv", "wiener", "rl", "gmres", "tikhonov", "tsvd", "rrgmres", "lsqr"
]

METHODS: tuple[str, ...] = get_args(MethodName)


def method_named(name: str) -> "type[Method[Any]]":
    return import_module(f"{__name__}.{name}").METHOD

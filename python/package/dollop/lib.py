"""Dollop's builtins, for thunks: `lib.sum(_0) / lib.len(_0)`. Each builtin of the reference is here by its name."""

import functools
from typing import Any

from . import _native
from ._errors import Error
from ._recipe import Recipe
from ._thunk import Thunk, lifted


class Builtin(Thunk):
    """Calling it builds a thunk. It can also be the callback of another, as in `lib.map(_, lib.sum)`."""

    __slots__ = ("_name",)

    def __init__(self, name: str) -> None:
        super().__init__(f"builtin({name})")
        self._name = name

    def __call__(self, *arguments: Any) -> Thunk:
        return lifted(f"{self._name}({len(arguments)})", *arguments)


def __getattr__(name: str) -> Builtin:
    return _builtin(name)


@functools.cache
def _builtin(name: str) -> Builtin:
    missing = AttributeError(f"Dollop has no builtin `{name}`")
    if name.startswith("_") or not name.isidentifier():
        raise missing
    builtin = Builtin(name)
    try:
        _native.run(Recipe.of(builtin.stack_code, name="builtin.stk", level=0))
    except Error:
        raise missing from None
    return builtin

"""`compile` and `run`."""

import warnings
from typing import Any, Unpack

from . import _native
from ._errors import CompileWarning
from ._recipe import Options, Recipe
from ._thunk import Thunk


def compile(program: str | Thunk, /, **options: Unpack[Options]) -> _native.Function:
    """The function that a program ends in.

    Options:
        name: what errors call the program. One that ends in `.stk` makes it stack code.
        rules: rewrite rules, as text or `Rules`, or a list of those.
        functions: Python functions that the program can call, by name. See also `pure`.
        modules: the texts that it can import, by path.
        read: gives `read_csv` and the like the bytes for a path. Without it, the program can read no file.
        level: 0 for plain code, 1 for the optimizer, and 2, the default, for SIMD, machine code and threads too.
        threads: how many share a long loop. The default is all cores.
        max_memory: in bytes. The default is three quarters of the machine's or the container's.
        max_steps: for each call. It turns the work of level 2 off.
    """
    result = _result(recipe_of(program, options))
    if not isinstance(result, _native.Function):
        raise TypeError("this program does not end in a function: `dollop.run` gives any result")
    return result


def run(program: str | Thunk, /, **options: Unpack[Options]) -> Any:
    """A program's result, which may be or hold functions. The options are those of `compile`."""
    return _result(recipe_of(program, options))


def recipe_of(program: str | Thunk, options: Options) -> Recipe:
    if isinstance(program, Thunk):
        return program._recipe(options)
    return Recipe.of(program, **options)


def _result(recipe: Recipe) -> Any:
    result, _, texts = _native.run(recipe)
    for text in texts:
        warnings.warn(text, CompileWarning, stacklevel=3)
    return result

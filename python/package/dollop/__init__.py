"""Dollop, a tacit array language, compiled and called from Python.

>>> import dollop
>>> mean = dollop.compile("sum / len")
>>> mean([1, 2, 6])
3.0
"""

import os
from importlib.metadata import version

from . import _native, lib
from ._compile import compile, run
from ._errors import CompileWarning, Error, Location
from ._laboratory import Explanation, Rules, Verdict, Verdicts, equiv, explain
from ._native import Function
from ._recipe import pure
from ._thunk import Thunk, _, _0, _1, _2, _3, arg

__version__ = version("dollop-lang")

__all__ = [
    "CompileWarning",
    "Error",
    "Explanation",
    "Function",
    "Location",
    "Rules",
    "Thunk",
    "Verdict",
    "Verdicts",
    "_",
    "_0",
    "_1",
    "_2",
    "_3",
    "arg",
    "compile",
    "equiv",
    "explain",
    "lib",
    "pure",
    "run",
]

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_native.after_fork)

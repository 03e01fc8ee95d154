"""Thunks that Python's operators build.

An operator puts its operands' words in a row, and then its own word. That is stack code, in which a word on a
placeholder lifts, so the compiler concatenates the thunk just as it does for `$ + 1`.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NoReturn

from . import _native
from ._errors import Error
from ._recipe import Options, Recipe

# A thunk that is used twice is written out twice, so its length can double with each operation.
MOST_WORDS = 1 << 22

UFUNC_WORDS = {
    "add": "plus",
    "subtract": "minus",
    "multiply": "times",
    "divide": "div",
    "floor_divide": "idiv",
    "remainder": "mod",
    "power": "pow",
    "negative": "neg",
    "absolute": "abs",
    "maximum": "max",
    "minimum": "min",
    "equal": "_eq",
    "not_equal": "_ne",
    "less": "_lt",
    "less_equal": "_le",
    "greater": "_gt",
    "greater_equal": "_ge",
    "bitwise_and": "_and",
    "bitwise_or": "_or",
    "invert": "_not",
    "log": "ln",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
} | {name: name for name in ("sqrt", "exp", "log2", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh")}
MASK_WORDS = {word for word in UFUNC_WORDS.values() if word.startswith("_")}


def _binary(ufunc: str) -> Callable[["Thunk", Any], "Thunk"]:
    return lambda self, other: lifted(UFUNC_WORDS[ufunc], self, other)


def _reflected(ufunc: str) -> Callable[["Thunk", Any], "Thunk"]:
    return lambda self, other: lifted(UFUNC_WORDS[ufunc], other, self)


def _equality(ufunc: str) -> Callable[["Thunk", Any], Any]:
    # Libraries look for a function in a list of others, which must not build a thunk.
    return lambda self, other: NotImplemented if _is_foreign(other) else lifted(UFUNC_WORDS[ufunc], self, other)


def _is_foreign(value: Any) -> bool:
    return callable(value) and not isinstance(value, Thunk)


def _unary(ufunc: str) -> Callable[["Thunk"], "Thunk"]:
    return lambda self: lifted(UFUNC_WORDS[ufunc], self)


class Thunk:
    """A function that grows from the placeholders `_` and `_0`, `_1`, … by operators, NumPy's ufuncs and `dollop.lib`.

    The operators mean what they do in Dollop. Comparisons, `&`, `|` and `~` go element by element, as in NumPy.
    """

    __module__ = "dollop"
    __slots__ = ("_function", "_operands", "_size", "_word")

    def __init__(self, word: str, operands: tuple["Thunk", ...] = ()) -> None:
        """Stack code, after that of the operands."""
        self._word, self._operands = word, operands
        self._size: int = 1 + sum(operand._size for operand in operands)
        self._function: _native.Function | None = None
        if self._size > MOST_WORDS:
            raise ValueError(f"a thunk may have at most {MOST_WORDS} words: in source, `let` names a part that recurs")

    def __call__(self, *arguments: Any) -> Any:
        """Calls it. The first call compiles it."""
        if self._function is None:
            function = _native.run(self._recipe({}))[0]
            if not isinstance(function, _native.Function):
                raise TypeError("this thunk has no placeholder left to take an argument: `dollop.run` gives its value")
            self._function = function
        return self._function(*arguments)

    @property
    def stack_code(self) -> str:
        """The words that build it."""
        words, waiting = [], [self]
        while waiting:
            thunk = waiting.pop()
            words.append(thunk._word)
            waiting.extend(thunk._operands)
        return " ".join(reversed(words))

    def _recipe(self, options: Options) -> Recipe:
        named = options | {"name": options.get("name", "<thunk>").removesuffix(".stk") + ".stk"}
        return Recipe.of(f"{self.stack_code} seal", **named)

    def __repr__(self) -> str:
        return f"dollop.Thunk({self.stack_code!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Flat, so that pickling need not recurse. The last word stays apart, since it tells a mask.
        operands = " ".join(operand.stack_code for operand in self._operands)
        return Thunk, (self._word, (Thunk(operands),) if operands else ())

    def __getitem__(self, key: Any) -> "Thunk":
        if isinstance(key, tuple):
            return functools.reduce(_index, key, self)
        if not isinstance(key, slice):
            return _index(self, key)
        if key.step is not None:
            raise TypeError("a slice of a thunk can have no step: see `dollop.lib.reverse` and `dollop.lib.select`")
        return lifted("slice", self, 0 if key.start is None else key.start, 2**63 - 1 if key.stop is None else key.stop)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        word = UFUNC_WORDS.get(ufunc.__name__)
        return lifted(word, *operands) if word and method == "__call__" and not options else NotImplemented

    def __array_function__(self, function: Any, *_: Any) -> NoReturn:
        raise TypeError(f"of NumPy, only the ufuncs take a thunk, and `{function.__name__}` is none: see `dollop.lib`")

    def __pos__(self) -> "Thunk":
        return self

    def __bool__(self) -> NoReturn:
        raise TypeError("a thunk is neither true nor false: write `&`, `|` and `~` for `and`, `or` and `not`")

    def __iter__(self) -> NoReturn:
        raise TypeError("a thunk has no elements yet: use `dollop.lib.sum`, `dollop.lib.map` and the like")

    __add__, __radd__ = _binary("add"), _reflected("add")
    __sub__, __rsub__ = _binary("subtract"), _reflected("subtract")
    __mul__, __rmul__ = _binary("multiply"), _reflected("multiply")
    __truediv__, __rtruediv__ = _binary("divide"), _reflected("divide")
    __floordiv__, __rfloordiv__ = _binary("floor_divide"), _reflected("floor_divide")
    __mod__, __rmod__ = _binary("remainder"), _reflected("remainder")
    __pow__, __rpow__ = _binary("power"), _reflected("power")
    __and__, __rand__ = _binary("bitwise_and"), _reflected("bitwise_and")
    __or__, __ror__ = _binary("bitwise_or"), _reflected("bitwise_or")
    __lt__, __le__ = _binary("less"), _binary("less_equal")
    __gt__, __ge__ = _binary("greater"), _binary("greater_equal")
    __eq__, __ne__ = _equality("equal"), _equality("not_equal")
    __neg__, __abs__, __invert__ = _unary("negative"), _unary("absolute"), _unary("invert")
    __hash__ = object.__hash__


def arg(index: int) -> Thunk:
    """`$0`, `$1` and so on: that argument, as often as it is wanted."""
    if not 0 <= operator.index(index) <= 65535:
        raise ValueError(f"a placeholder's number must be from 0 to 65535, not {index}")
    return Thunk(f"${operator.index(index)}")


def lifted(word: str, *operands: Any) -> Thunk:
    return Thunk(word, tuple(it if isinstance(it, Thunk) else Thunk(_literal(it)) for it in operands))


def _index(container: Thunk, key: Any) -> Thunk:
    if isinstance(key, slice):
        raise TypeError("a slice of a thunk must be its only index")
    is_mask = isinstance(key, Thunk) and key._word in MASK_WORDS
    return lifted("keep" if is_mask else "index", container, key)


def _literal(value: Any) -> str:
    text: str = _spelling()(value)
    if not isinstance(value, int | float | str):
        try:
            _native.run(Recipe.of(text, name="constant.stk", level=0))
        except Error:
            raise TypeError("this value cannot be a constant of a thunk: pass it as an argument") from None
    return text


@functools.cache
def _spelling() -> _native.Function:
    function: _native.Function = _native.run(Recipe.of("repr"))[0]
    return function


_ = Thunk("$")
_0, _1, _2, _3 = map(arg, range(4))

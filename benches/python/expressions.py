"""Times expressions that return arrays, called from Python: Dollop beside NumPy, numexpr and numba.

    pip install ./python numexpr numba
    python benches/python/expressions.py [--sizes N ...] [--without-numba] [NAME ...]

Every call makes a new result, and each answer is checked against NumPy's. The rivals take turns, and the quickest round
counts. A first call includes compiling. numba gets NumPy's expression or a ufunc, and all cores for long arrays.
"""

import argparse
import functools
import importlib
import math
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numexpr
import numpy as np

import dollop

ROUNDS = 5
LONG = 1_000_000
# A round of short calls is repeated until it has met about so many elements.
ELEMENTS_PER_ROUND = 20_000

Function = Callable[..., Any]
Rivals = dict[str, Callable[["Expression"], Function]]


@dataclass
class Expression:
    """`x` and `y` are floats around 0, `i` and `j` are ints below 1000, and `m` is a matrix of floats."""

    name: str
    parameters: str
    dollop: str
    numpy: str
    # The spellings for numexpr and for one element, where NumPy's does not serve.
    numexpr: str | None = None
    scalar: str | None = None


EXPRESSIONS = [
    Expression("add", "x, y", "x + y", "x + y"),
    Expression("scale", "x", "x * 2 + 1", "x * 2 + 1"),
    Expression("blend", "x, y", "2 * x + 3 * y", "2 * x + 3 * y"),
    Expression("cubic", "x", "0.25 * x ^ 3 + 0.75 * x ^ 2 - 1.5 * x - 2", "0.25*x**3 + 0.75*x**2 - 1.5*x - 2"),
    Expression("horner", "x", "((0.25 * x + 0.75) * x - 1.5) * x - 2", "((0.25 * x + 0.75) * x - 1.5) * x - 2"),
    Expression("distance", "x, y", "sqrt(x * x + y * y)", "sqrt(x * x + y * y)"),
    Expression("sigmoid", "x", "1 / (1 + exp(-x))", "1 / (1 + exp(-x))"),
    Expression("waves", "x, y", "sin(x) ^ 2 + cos(y) ^ 2", "sin(x) ** 2 + cos(y) ** 2"),
    Expression("log_ratio", "x, y", "ln(abs(x) + 1) / (abs(y) + 1)", "log(abs(x) + 1) / (abs(y) + 1)"),
    Expression("mask", "x, y", "x * y - 4.1 * x .> 2.5 * y", "x * y - 4.1 * x > 2.5 * y"),
    Expression("relu", "x", "max(x, 0)", "maximum(x, 0)", "where(x > 0, x, 0)", "max(x, 0.0)"),
    Expression(
        "choose",
        "x, y",
        "zip_with(x, y, (a, b) -> if a > b { a - b } else { a * b })",
        "where(x > y, x - y, x * y)",
        scalar="x - y if x > y else x * y",
    ),
    Expression("ints", "i, j", "(i * 3 + j) % 7", "(i * 3 + j) % 7"),
    Expression("mixed", "i, x", "i * x + i / 2", "i * x + i / 2"),
    Expression("matrix", "m", "m * m - m / 2", "m * m - m / 2"),
    Expression("centre", "x", "x - mean(x)", "x - x.mean()", "evaluate('x - c', {'x': x, 'c': x.mean()})"),
    Expression("select", "x", "filter(x, $ > 0) * 2", "x[x > 0] * 2", "x[evaluate('x > 0', {'x': x})] * 2"),
]

NAMES = {name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "where", "maximum")}


def with_numpy(it: Expression) -> Function:
    function: Function = eval(f"lambda {it.parameters}: {it.numpy}", dict(NAMES))
    return function


def with_dollop(it: Expression) -> Function:
    return dollop.compile(f"({it.parameters}) -> {it.dollop}")


def with_numexpr(it: Expression) -> Function:
    text = it.numexpr or it.numpy
    if "evaluate" not in text:
        variables = ", ".join(f"'{name}': {name}" for name in it.parameters.split(", "))
        text = f"evaluate({text!r}, {{{variables}}})"
    function: Function = eval(f"lambda {it.parameters}: {text}", {"evaluate": numexpr.evaluate})
    return function


def with_numba(it: Expression, parallel: bool) -> Function:
    numba = importlib.import_module("numba")

    if it.scalar:
        types = ", ".join("f8" for _ in it.parameters.split())
        scalar = eval(f"lambda {it.parameters}: {it.scalar}")
        function: Function = numba.vectorize([f"f8({types})"], target="parallel" if parallel else "cpu")(scalar)
    else:
        function = numba.njit(parallel=parallel)(with_numpy(it))
    return function


def seconds(function: Function, arguments: list[Any], calls: int) -> float:
    start = time.perf_counter()
    for _ in range(calls):
        function(*arguments)
    return (time.perf_counter() - start) / calls


def measure(it: Expression, arrays: dict[str, Any], rivals: Rivals) -> dict[str, float]:
    arguments = [arrays[name] for name in it.parameters.split(", ")]
    expected, functions, times = with_numpy(it)(*arguments), {}, {}
    for name, make in rivals.items():
        start = time.perf_counter()
        functions[name] = make(it)
        answer = functions[name](*arguments)
        times[f"{name} first"] = time.perf_counter() - start
        assert answer.shape == expected.shape and np.allclose(answer, expected, rtol=1e-9), (it.name, name)
        del answer
    calls = math.ceil(ELEMENTS_PER_ROUND / arguments[0].size)
    rounds = [
        {name: seconds(function, arguments, calls) for name, function in functions.items()} for _ in range(ROUNDS)
    ]
    return times | {name: min(each[name] for each in rounds) for name in functions}


def report(size: int, expressions: list[Expression], rivals: Rivals) -> None:
    random = np.random.default_rng(1)
    arrays: dict[str, Any] = {name: random.standard_normal(size) for name in "xy"}
    arrays |= {name: random.integers(0, 1000, size) for name in "ij"}
    arrays["m"] = arrays["x"].reshape(-1, math.gcd(size, 1000))
    unit, scale = ("ms", 1e3) if size >= LONG else ("µs", 1e6)
    firsts = [f"{name} first" for name in ("dollop", "numba") if name in rivals]
    print(
        f"\n{size:,} elements, in {unit}; first calls in ms. The ratio is Dollop's time over NumPy's or numexpr's, if less"
    )
    print(f"{'':10}" + "".join(f"{name:>14}" for name in [*rivals, "ratio", *firsts]))
    rows = []
    for it in expressions:
        times = measure(it, arrays, rivals)
        ratio = times["dollop"] / min(times["numpy"], times["numexpr"])
        rows.append([*(times[name] * scale for name in rivals), ratio, *(times[name] * 1e3 for name in firsts)])
        print(f"{it.name:10}" + "".join(f"{cell:14.2f}" for cell in rows[-1]), flush=True)
    print(
        f"{'geo. mean':10}"
        + "".join(f"{statistics.geometric_mean(column):14.2f}" for column in zip(*rows, strict=True))
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="the expressions to time; all by default")
    parser.add_argument("--sizes", nargs="+", type=int, default=[10_000_000, 10])
    parser.add_argument("--without-numba", action="store_true")
    options = parser.parse_args()
    rivals: Rivals = {"dollop": with_dollop, "numpy": with_numpy, "numexpr": with_numexpr}
    for size in options.sizes:
        if not options.without_numba:
            rivals["numba"] = functools.partial(with_numba, parallel=size >= LONG)
        report(size, [it for it in EXPRESSIONS if it.name in options.names or not options.names], rivals)


if __name__ == "__main__":
    main()

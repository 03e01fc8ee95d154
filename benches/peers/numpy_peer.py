"""The pipelines in NumPy. Prints `name<TAB>best seconds<TAB>result` for the workloads named, or for all."""

import sys
from collections.abc import Callable
from time import perf_counter

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Polynomial = Callable[[Floats], Floats | float]

N, P = 10_000_000, 1_000_003
i = np.arange(N, dtype=np.int64)
h = (31 * i * i + 7919 * i) % P
vs, xs = h % 1000, h / P
ys = xs[::-1].copy()
del i, h


def even_squares() -> object:
    evens = vs.compress(vs & 1 == 0)
    return evens @ evens


def map_chain() -> object:
    # One expression, so that NumPy reuses its temporary in place.
    return ((((xs + 1.5) * 0.5 - 0.25) ** 2 + 2.0) * 1.25 - 1.0).sum()


def filter_chain() -> object:
    return len(xs.compress((xs > 0.1) & (xs < 0.9) & (xs * xs > 0.2)))


def dot() -> object:
    return xs @ ys  # BLAS, on every core


def variance() -> object:
    return xs @ xs / N - xs.mean() ** 2


def cart() -> object:
    return np.outer(vs[:1_000_000], vs[:10]).sum()


def drawdown() -> object:
    p = np.cumsum(xs - 0.5)
    return (np.maximum.accumulate(p) - p).max()


def gauss() -> object:
    return (np.exp(-xs * xs) * np.sin(ys)).sum()


def horner() -> object:
    def then(g: Polynomial, c: float) -> Polynomial:
        return lambda x: g(x) * x + c

    def zero(_: Floats) -> Floats | float:
        return 0.0

    f: Polynomial = zero
    for c in xs[1000:1016].tolist():
        f = then(f, c)
    return np.sum(f(xs))


for work in (even_squares, map_chain, filter_chain, dot, variance, cart, drawdown, gauss, horner):
    if sys.argv[1:] and work.__name__ not in sys.argv[1:]:
        continue
    best = float("inf")
    for _ in range(5):
        start = perf_counter()
        result = work()
        best = min(best, perf_counter() - start)
        if best > 2:
            break
    print(f"{work.__name__}\t{best:.6f}\t{result}", flush=True)

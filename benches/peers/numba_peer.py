"""The workloads as Numba loops. Prints `name<TAB>best seconds<TAB>result` for those named, or for all.

With --parallel: only the loops that are a plain prange reduction, on every core.
Compilation is not timed, except in horner_closures, where compiling is how the function is built.
There is no curry or build: a compiled function cannot return a closure.
"""

import math
import sys
from collections.abc import Callable
from importlib import import_module
from time import perf_counter
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])

# Numba has no types of its own, so the two names that are used get theirs here.
numba = import_module("numba")
prange: Callable[..., range] = numba.prange


def njit(*signature: str, **options: object) -> Callable[[Function], Function]:
    compiler: Callable[[Function], Function] = numba.njit(*signature, **options)
    return compiler


PARALLEL = "--parallel" in sys.argv
wanted = [a for a in sys.argv[1:] if a != "--parallel"]
# fastmath lets float sums be reordered, and so vectorized.
fast = njit(fastmath=True, error_model="numpy", parallel=PARALLEL)

N, P = 10_000_000, 1_000_003
index = np.arange(N, dtype=np.int64)
h = (31 * index * index + 7919 * index) % P
VS, XS = h % 1000, h / P
YS = XS[::-1].copy()
del index, h


@fast
def even_squares(vs: Ints) -> int:
    s = 0
    for i in prange(len(vs)):
        v = vs[i]
        s += v * v if v & 1 == 0 else 0
    return s


@fast
def map_chain(xs: Floats) -> float:
    s = 0.0
    for i in prange(len(xs)):
        t = (xs[i] + 1.5) * 0.5 - 0.25
        s += (t * t + 2.0) * 1.25 - 1.0
    return s


@njit()
def filter_into(xs: Floats, out: Floats) -> Floats:
    k = 0
    for i in range(len(xs)):
        x = xs[i]
        out[k] = x
        k += (x > 0.1) & (x < 0.9) & (x * x > 0.2)
    return out[:k]


def filter_chain(xs: Floats) -> int:
    return len(filter_into(xs, np.empty_like(xs)))


@fast
def dot(xs: Floats, ys: Floats) -> float:
    s = 0.0
    for i in prange(len(xs)):
        s += xs[i] * ys[i]
    return s


@fast
def variance(xs: Floats) -> float:
    s = q = 0.0
    for i in prange(len(xs)):
        s += xs[i]
        q += xs[i] * xs[i]
    return q / len(xs) - (s / len(xs)) ** 2


@fast
def cart(xs: Ints, ys: Ints) -> int:
    s = 0
    for i in prange(len(xs)):
        for j in range(len(ys)):
            s += xs[i] * ys[j]
    return s


@njit()
def drawdown(xs: Floats) -> float:
    p, peak, worst = 0.0, -np.inf, 0.0
    for i in range(len(xs)):
        p += xs[i] - 0.5
        peak = max(peak, p)
        worst = max(worst, peak - p)
    return worst


@fast
def gauss(xs: Floats, ys: Floats) -> float:
    s = 0.0
    for i in prange(len(xs)):
        s += math.exp(-xs[i] * xs[i]) * math.sin(ys[i])
    return s


@njit(fastmath={"contract"})
def polynomial(x: float, cs: Floats) -> float:
    # The coefficients come at run time, but their number is fixed: only then does the caller vectorize.
    acc = 0.0
    for k in range(16):
        acc = acc * x + cs[k]
    return acc


@fast
def horner(xs: Floats, cs: Floats) -> float:
    s = 0.0
    for i in prange(len(xs)):
        s += polynomial(xs[i], cs)
    return s


def horner_closures(xs: Floats, cs: Floats) -> float:
    def then(g: Callable[[float], float], c: float) -> Callable[[float], float]:
        return njit(fastmath=True)(lambda x: g(x) * x + c)

    f: Callable[[float], float] = njit()(lambda x: 0.0)
    for c in cs:
        f = then(f, c)

    @fast
    def total(xs: Floats) -> float:
        s = 0.0
        for i in range(len(xs)):
            s += f(xs[i])
        return s

    return total(xs)


@njit("int64(int64)")
def fib(n: int) -> int:
    return n if n < 2 else fib(n - 1) + fib(n - 2)


@fast
def collatz(limit: int) -> int:
    most = 0
    for start in prange(1, limit):
        n, steps = np.int64(start), 0
        while n != 1:
            n = n >> 1 if n & 1 == 0 else 3 * n + 1
            steps += 1
        most = max(most, steps)
    return most


@njit(error_model="numpy", parallel=PARALLEL)  # no fastmath: the count depends on the rounding
def mandelbrot(n: int) -> int:
    count = 0
    for i in prange(n):
        cr = 2.0 * i / n - 1.5
        for j in range(n):
            ci = 2.0 * j / n - 1.0
            zr = zi = 0.0
            inside = 1
            for _ in range(100):
                zr, zi = zr * zr - zi * zi + cr, 2.0 * zr * zi + ci
                if zr * zr + zi * zi > 4.0:
                    inside = 0
                    break
            count += inside
    return count


@fast
def times(u: Floats, transposed: bool) -> Floats:
    out = np.empty_like(u)
    for row in prange(len(u)):
        i, s = np.int64(row), 0.0
        for j in range(len(u)):
            s += u[j] / (((i + j) * (i + j + 1) >> 1) + (j if transposed else i) + 1)
        out[i] = s
    return out


def spectral(n: int) -> float:
    u = np.ones(n)
    for _ in range(10):
        v = times(times(u, False), True)
        u = times(times(v, False), True)
    return math.sqrt((u @ v) / (v @ v))


@njit()
def queens(n: int, placed: Ints) -> int:
    row = len(placed)
    if row == n:
        return 1
    count = 0
    for q in range(n):
        for r in range(row - 1, -1, -1):
            if placed[r] == q or abs(placed[r] - q) == row - r:
                break
        else:
            longer = np.empty(row + 1, np.int64)
            for r in range(row):
                longer[r] = placed[r]
            longer[row] = q
            count += queens(n, longer)
    return count


CS = XS[1000:1016]
SERIAL_ONLY = (filter_chain, drawdown, horner_closures, fib, queens)
WORKLOADS: tuple[tuple[Any, ...], ...] = (
    (even_squares, VS), (map_chain, XS), (filter_chain, XS), (dot, XS, YS), (variance, XS),
    (cart, VS[:1_000_000], VS[:10]), (drawdown, XS), (gauss, XS, YS), (horner, XS, CS),
    (horner_closures, XS, CS), (fib, 35), (collatz, 1_000_000), (mandelbrot, 1000), (spectral, 1000),
    (queens, 10, np.empty(0, np.int64)),
)
for work, *args in WORKLOADS:
    if (wanted and work.__name__ not in wanted) or (PARALLEL and work in SERIAL_ONLY):
        continue
    work(*args)  # compiles
    best = float("inf")
    for _ in range(5):
        start = perf_counter()
        result = work(*args)
        best = min(best, perf_counter() - start)
        if best > 2:
            break
    print(f"{work.__name__}\t{best:.6f}\t{result}", flush=True)

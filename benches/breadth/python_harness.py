"""Times the rows of operations.tsv. sweep.py adds a call of `time_rows`, and passes the size of the input."""

import datetime
import math
import pathlib
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

size = int(sys.argv[1])
positions = np.arange(size)
ints = (17 * positions * positions + 104_729 * positions) % 999_983
floats = ints / 999_983
words = [f"w{v % 5000}" for v in ints.tolist()]
days = [str(datetime.date(2000, 1, 1) + datetime.timedelta(day)) for day in range(9000)]

MAKERS: dict[str, Callable[[], Any]] = {
    "ints": lambda: ints,
    "floats": lambda: floats,
    "words": lambda: words,
    "digits": lambda: ints % 10,
    "matrix": lambda: floats.reshape(math.isqrt(size), -1),
    "text": lambda: " ".join(words),
    "rows": lambda: pl.DataFrame({"name": words, "k": ints % 100, "v": floats}),
    "gaps": lambda: pl.Series([v if v % 10 else None for v in ints.tolist()]),
    "numerals": lambda: pl.Series([f"{v % 5000}.25" for v in ints.tolist()]),
    "dates": lambda: pl.Series([days[v % 9000] for v in ints.tolist()]),
    "dict": lambda: dict(zip(range(0, 2 * size, 2), ints.tolist(), strict=True)),
    "csv": lambda: pathlib.Path("rows.csv").read_text(),
    "json": lambda: pathlib.Path("rows.json").read_text(),
    "file": lambda: "rows",
}


def time_rows(rows: list[tuple[str, str, Callable[[Any], Any]]]) -> None:
    np.seterr(all="ignore")
    for name, maker, work in rows:
        x, best = MAKERS[maker](), math.inf
        for _ in range(5):
            start = time.perf_counter()
            result = work(x)
            best = min(best, time.perf_counter() - start)
        print("timed", name, best, len(result) if hasattr(result, "__len__") else float(result))

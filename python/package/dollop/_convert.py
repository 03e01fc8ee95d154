"""Turns any value into one that `src/import.rs` can read, or says why it cannot."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """The same value in a simpler type. Its parts may still need this."""
    if isinstance(value, np.ma.MaskedArray):
        return value.tolist() if np.ma.is_masked(value) else value.data
    if isinstance(value, np.ndarray | np.generic):
        return _plain_array(np.asarray(value))
    if isinstance(value, float):
        return float(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return value._asdict()
    if isinstance(value, bytes | bytearray):
        raise TypeError("Dollop has no bytes: decode them, or pass them through `numpy.frombuffer`")
    if hasattr(value, "__array__") and hasattr(value, "columns"):
        return _rows(value)
    if hasattr(value, "__array__") or isinstance(value, memoryview):
        return _column(value)
    if isinstance(value, Sequence):
        return list(value)
    if callable(value):
        raise TypeError(
            "only a function of the same program can be an argument: give others to `compile` in `functions`"
        )
    raise TypeError(f"Dollop has no value like a {type(value).__name__}")


def _rows(frame: Any) -> list[dict[Any, Any]]:
    """The rows of a data frame. As one array it would lose its names, and the type of each column."""
    names = list(frame.columns)
    if len(set(names)) < len(names):
        raise TypeError("two columns of this data frame have the same name")
    columns = (_column(frame[name]) for name in names)
    cells = [column if isinstance(column, list) else _plain_array(column) for column in columns]
    return [dict(zip(names, row, strict=True)) for row in zip(*cells, strict=True)]


def _column(column: Any) -> Any:
    """Its array, unless it has ints with gaps, which that would round to floats."""
    array = np.asarray(column)
    if array.dtype.kind == "f" and str(getattr(column, "dtype", "")).lower().startswith(("int", "uint")):
        return [None if is_gap else int(cell) for cell, is_gap in zip(column, np.isnan(array), strict=True)]
    return array


def _plain_array(array: np.ndarray[Any, Any]) -> Any:
    dtype = array.dtype
    if dtype.names is not None:
        return list(array) if array.ndim > 0 else {name: array[name] for name in dtype.names}
    if dtype.kind not in "biufOUT" or (dtype.kind == "f" and dtype.itemsize > 8):
        raise TypeError(f"Dollop has no values like those of {dtype}: convert them with `astype`")
    if dtype.kind in "OUT" or array.ndim == 0 or array.size == 0:
        return array.tolist()
    if dtype.kind == "u" and dtype.itemsize == 8 and array.max() > np.uint64(2**63 - 1):
        raise OverflowError(f"{array.max()} does not fit in a signed int of 64 bits")
    return np.require(array, {"b": "bool", "f": "float64"}.get(dtype.kind, "int64"), ["C", "A"])

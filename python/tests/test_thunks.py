"""Thunks from Python's operators."""

import functools
import math
import operator

import numpy as np
import pytest

import dollop
from dollop import _, _0, _1, lib
from dollop._thunk import UFUNC_WORDS


def test_each_placeholder_is_the_next_argument_unless_it_has_a_number():
    assert ((1 + _) * _)(10, 4) == 44
    assert (_1 - _0 * _0)(3, 10) == 1
    assert dollop.arg(5)(*range(6)) == 5
    step = _ + 1
    assert (step * step)(2, 3) == 12


def test_a_thunk_compiles_as_its_source_does():
    assert ((1 + _) * _).stack_code == "1 $ plus $ times"
    [main] = dollop.explain((1 + _) * _).data["functions"]
    assert main["after"]["stack_code"] == "func([1 arg(0) plus arg(1) times], 2, 1)"


@pytest.mark.parametrize(
    "name", ["add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "lt", "le", "gt", "ge", "eq", "ne"]
)
def test_operators_agree_with_numpy(name):
    op, xs, ys = getattr(operator, name), np.array([-7, 2, 3]), np.array([2, 2, 5])
    for result in (op(_0, _1)(xs, ys), op(_, ys)(xs), op(xs, _)(ys)):
        assert result.tolist() == op(xs, ys).tolist()
    assert (op(7, _)(2), op(_, 2)(7), op(np.int64(7), _)(2)) == (op(7, 2),) * 3


@pytest.mark.parametrize("name", UFUNC_WORDS)
def test_each_ufunc_means_what_it_does_in_numpy(name):
    ufunc, is_logic = getattr(np, name), name in ("bitwise_and", "bitwise_or", "invert")
    arguments = np.array([[True, False], [True, True]] if is_logic else [[0.25, 0.75], [0.5, 0.125]])[: ufunc.nin]
    np.testing.assert_allclose(ufunc(*[_] * ufunc.nin)(*arguments), ufunc(*arguments), rtol=1e-14)


def test_masks_ufuncs_and_indexes():
    xs = np.array([-4.0, 1.0, 9.0])
    assert (~((_0 > 0) & (_0 < 5)) | False)(xs).tolist() == [True, False, True]
    assert np.sqrt(abs(-_))(xs).tolist() == [2.0, 1.0, 3.0]
    assert _0[_0 > 0](xs).tolist() == [1.0, 9.0]
    assert (_0[1:] - _0[:-1])(xs).tolist() == [5.0, 8.0]
    assert (_0["grid"][1, -1] * _0["by"])({"grid": [[1, 2], [3, 4]], "by": 10}) == 40


def test_a_builtin_takes_a_thunk_or_a_builtin_as_its_callback():
    assert lib.sum(lib.map(lib.filter(_, _ % 2 == 1), _0 * _0))([1, 2, 3]) == 10
    assert lib.map(_, lib.sum)([[1, 2], [3, 4]]).tolist() == [3, 7]
    assert (lib.sum / lib.len)([1, 2, 6]) == 3.0
    assert not hasattr(lib, "summ") and not hasattr(lib, "sum) (")


@pytest.mark.parametrize(
    "value", [None, True, -(2**63), 5e-324, 1e300, -math.inf, 'a" plus \\(1)\n\0é#', {"a b": ["c"]}]
)
def test_a_constant_stays_as_it_is(value):
    assert lib.last(lib.append(_, value))([None]) == value


def test_a_long_thunk_grows_from_either_side():
    left = functools.reduce(lambda total, n: total + n, range(1, 2001), _0)
    right = functools.reduce(lambda total, n: n + total, range(1, 2001), _0)
    assert (left + right)(1) == 2000 * 2001 + 2


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: 0 < _ < 1, "neither true nor false"),
        (lambda: sum(_), "no elements"),
        (lambda: np.mean(_), "only the ufuncs"),
        (lambda: _[::2], "no step"),
        (lambda: _ + {1: 2}, "cannot be a constant"),
        (lambda: _ + object(), "no value like"),
        (lambda: dollop.arg(-1), "from 0"),
        (lambda: lib.range(3)(), "no placeholder"),
        (lambda: functools.reduce(lambda x, _: x * x, range(99), _0), "at most"),
    ],
)
def test_misuse_is_explained(misuse, message):
    with pytest.raises((TypeError, ValueError), match=message):
        misuse()


def test_a_fault_points_at_its_word():
    thunk = 1 // _ + 1
    with pytest.raises(dollop.Error) as caught:
        thunk(0)
    assert thunk.stack_code[caught.value.location.column - 1 :].startswith("idiv")

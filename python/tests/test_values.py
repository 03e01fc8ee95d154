"""What goes in and what comes out."""

import collections
import enum
import gc
import inspect
import weakref

import numpy as np
import pandas as pd
import pytest

import dollop

same = dollop.compile("x -> x")
double = dollop.compile("x -> x * 2")


def assert_array(actual, expected, dtype):
    assert type(actual) is np.ndarray and actual.dtype == dtype
    assert actual.tolist() == np.asarray(expected).tolist()


@pytest.mark.parametrize(
    "value", [None, True, -(2**63), 2.5, "", "é😀", ["a", None], {}, {"a": {"b": 1}}, {1: "a", (2, 3): "b"}]
)
def test_a_plain_value_passes_unchanged(value):
    assert same(value) == value and type(same(value)) is type(value)


def test_numbers_and_bools_in_a_list_come_out_as_an_array():
    assert_array(same([1, 2]), [1, 2], np.int64)
    assert_array(same((1, 2.5)), [1.0, 2.5], np.float64)
    assert_array(same([[True], [False]]), [[True], [False]], np.bool_)
    assert_array(same([]), [], np.float64)
    assert [row.tolist() for row in same([[1], [2, 3]])] == [[1], [2, 3]]
    assert same([2**53 + 1, 0.5]) == [2**53 + 1, 0.5]
    assert same([1, True]) == [1, True]


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "i8", ">i8", "u1", "u4", "u8", "f2", "f4", "f8", ">f8"])
def test_each_type_of_number_converts(dtype):
    wide = np.float64 if "f" in dtype else np.int64
    assert_array(double(np.array([1, 100], dtype)), [2, 200], wide)
    assert double(np.dtype(dtype).type(100)) == 200


@pytest.mark.parametrize("size", [2, 40])
def test_each_layout_converts(size):
    cube = np.arange(float(size**3)).reshape(size, size, size)
    unaligned = np.frombuffer(b"\0" + cube.tobytes(), offset=1)
    for array in [
        cube,
        cube.T,
        cube[1],
        cube[::-1, 0],
        cube[:, 1, ::2],
        np.broadcast_to(cube[0, 0], (3, size)),
        unaligned,
    ]:
        assert_array(double(array), array * 2, np.float64)
        assert_array(same(array > 3), array > 3, np.bool_)


def test_other_containers_convert():
    point = collections.namedtuple("point", "x y")
    assert same(point(1, "a")) == {"x": 1, "y": "a"}
    assert same(collections.OrderedDict(a=enum.IntEnum("e", "one").one)) == {"a": 1}
    assert same(np.array(["a", "bc"])) == ["a", "bc"]
    assert same(np.array([(1, 0.5)], [("n", "i4"), ("x", "f8")])) == [{"n": 1, "x": 0.5}]
    assert same(np.ma.array([1, 2], mask=[False, True])) == [1, None]
    assert same(np.array(3)) == 3
    assert_array(same(range(3)), [0, 1, 2], np.int64)
    assert dollop.compile("x -> count(x)")(np.array([0, 1, 2, 255], np.uint8).view(bool)) == 3


@pytest.mark.parametrize(
    ("value", "kind", "message"),
    [
        (2**63, OverflowError, "argument 1: this int does not fit"),
        (np.array([2**63], np.uint64), OverflowError, "9223372036854775808 does not fit"),
        ([0, {"a": {1}}], TypeError, r"argument 1\[1\]\['a'\]: Dollop has no value like a set"),
        (np.array([1j]), TypeError, "complex128"),
        (np.array(["2020-01-01"], "datetime64[D]"), TypeError, "datetime64"),
        (b"a", TypeError, "decode"),
        ("\ud800", ValueError, "surrogate"),
        (len, TypeError, "`functions`"),
        (double, TypeError, "another program"),
    ],
    ids=repr,
)
def test_what_cannot_convert_is_refused_with_its_place(value, kind, message):
    with pytest.raises(kind, match=message):
        same(value)


def test_an_endless_value_is_refused():
    circle, tree = [], [0]
    circle.append(circle)
    with pytest.raises(ValueError, match="holds itself"):
        same(circle)
    for _ in range(100):
        tree = [tree, tree]
    with pytest.raises(dollop.Error, match="max_memory"):
        dollop.compile("len", max_memory=1 << 20)(tree)


def test_keys_that_python_cannot_tell_apart_are_refused():
    with pytest.raises(ValueError, match="one key"):
        dollop.run("put(put(dict(), 1, 0), true, 0)")
    with pytest.raises(TypeError, match="cannot hash"):
        dollop.run("put(dict(), {a: 1}, 0)")


@pytest.mark.parametrize("dtype", [np.float64, np.int64])
@pytest.mark.parametrize("shape", [(1 << 20,), (1 << 10, 1 << 10)])
def test_long_arrays_are_not_copied(dtype, shape):
    # There is room for the result, but for no copy of it or of the argument.
    function = dollop.compile("x -> x + x", max_memory=12 << 20)
    result = function(np.ones(shape, dtype))
    assert not result.flags.owndata and result.flags.writeable and result.flags.c_contiguous
    assert result.dtype == dtype and result.shape == shape and (result == 2).all()


@pytest.mark.parametrize("size", [10, 100_000])
def test_a_result_is_the_callers_alone(size):
    program = dollop.run(f"let ramp = range({size} + len(args())); {{ramp: () -> ramp, twice: x -> {{a: x, b: x}}}}")
    program["ramp"]()[:] = -1
    assert_array(program["ramp"](), range(size), np.int64)

    given = np.zeros(size)
    both = program["twice"](given)
    both["a"][:] = 1
    assert not both["b"].any() and not given.any()


def test_results_outlive_their_function_and_later_calls():
    function = dollop.compile("x -> x * 2")
    results = [function(np.full(300_000, n))[1:] for n in range(5)]
    del function
    gc.collect()
    double(np.full(300_000, -1))
    assert [set(result) for result in results] == [{0}, {2}, {4}, {6}, {8}]


def test_a_closure_keeps_the_values_that_it_was_given():
    items = np.arange(100_000.0)
    getter = dollop.compile("xs -> at -> xs[at]")(items)
    items[:] = 0
    del items
    assert getter(7) == 7.0


def test_functions_go_back_into_their_program():
    program = dollop.run("{adder: n -> x -> x + n, twice: (f, x) -> f(f(x)), square: x -> x * x}")
    assert program["twice"](program["adder"](5), 1) == 11
    assert program["twice"](program["square"], 3) == 81


def test_parameters_have_names():
    line = dollop.compile("fn line(x, slope, offset = 0) { slope * x + offset }; line")
    assert repr(line) == "<dollop.Function line(x, slope, offset=None)>"
    assert (line(2, offset=1, slope=3), line(2)(3)) == (7, 6)
    assert str(inspect.signature(dollop.compile("fn([a, b], from, c, ...more) { a }"))) == "(_0, _1, /, c, *more)"
    with pytest.raises(dollop.Error, match="no parameter named `slop`"):
        line(2, slop=3)


def test_a_cycle_through_a_callback_is_collected():
    class Owner:
        def one(self):
            return 1

    owner = Owner()
    owner.function = dollop.compile("x -> x + one()", functions={"one": owner.one})
    assert owner.function(1) == 2
    reference = weakref.ref(owner)
    del owner
    gc.collect()
    assert reference() is None


@pytest.mark.parametrize(
    "source",
    [
        "x -> max(x, 0)",
        "fn clip(v) { if v > 0 { v } else { 0 } }; map($, clip)",
        "let low = len(args()); x -> max(x, low)",
    ],
)
def test_the_dtype_of_a_result_does_not_depend_on_the_values(source):
    clip = dollop.compile(source)
    assert_array(clip(np.array([-1.5, -2.5])), [0, 0], np.float64)
    assert_array(clip(np.array([-1, -2])), [0, 0], np.int64)
    rows = np.array([[-1.5, -2.5], [0.5, 1.75]])
    assert_array(np.apply_along_axis(clip, 1, rows), [[0, 0], [0.5, 1.75]], np.float64)


def test_a_thunk_a_matrix_and_a_total_keep_to_floats_too():
    negative = np.array([-1.5, -2.5])
    assert_array(np.maximum(dollop._, 0)(negative), [0, 0], np.float64)
    assert_array(dollop.compile("x -> max(x, 0)")(negative.reshape(2, 1)), [[0], [0]], np.float64)
    assert type(dollop.compile("x -> sum(filter(x, $ > 0))")(negative)) is float


@pytest.mark.parametrize("source", ["x -> floor(x)", "x -> grade(x)", "x -> where(x .< 0)", "x -> int(x .< 0)"])
def test_ints_that_are_made_from_floats_stay_ints(source):
    assert dollop.compile(source)(np.array([-1.5, -2.5])).dtype == np.int64


def test_an_empty_result_has_the_type_of_its_cells():
    none = np.array([], dtype=np.int64)
    assert_array(double(none), [], np.int64)
    assert_array(dollop.compile("x -> x .> 0")(none), [], np.bool_)
    assert_array(dollop.compile("x -> where(x .> 9)")(np.array([0.5])), [], np.int64)


def test_a_data_frame_is_an_array_of_records_with_exact_ints():
    big = 2**53 + 1
    frame = pd.DataFrame({"id": [big, 2], "price": [0.5, 1.5], "gaps": pd.array([big, None], dtype="Int64")})
    assert same(frame) == [{"id": big, "price": 0.5, "gaps": big}, {"id": 2, "price": 1.5, "gaps": None}]
